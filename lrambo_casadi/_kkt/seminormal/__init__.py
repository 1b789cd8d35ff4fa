"""The step from Jacobian-vector products alone."""
