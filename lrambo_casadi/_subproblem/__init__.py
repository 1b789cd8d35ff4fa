"""The inner loop: the working set of the quadratic subproblem."""
