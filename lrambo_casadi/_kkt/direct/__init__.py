"""The step from the evaluated Jacobian and an exact factor."""
