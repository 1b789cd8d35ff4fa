"""Models B of the Hessian of the Lagrangian: limited-memory and exact."""
