"""`python -m lrambo_casadi`, which runs an unchanged script with lrambo in Ipopt's place."""
