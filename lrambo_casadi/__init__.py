"""A first-derivative SQP solver for smooth nonlinear programs, with a CasADi front."""
