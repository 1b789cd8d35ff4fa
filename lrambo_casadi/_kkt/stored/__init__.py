"""Algorithm 2, the total quasi-Newton method: the Jacobian is approximated too."""
