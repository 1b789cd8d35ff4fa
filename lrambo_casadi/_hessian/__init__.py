"""Quasi-Newton models B of the Hessian of the Lagrangian."""
