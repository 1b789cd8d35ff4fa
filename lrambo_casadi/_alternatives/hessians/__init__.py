"""The dense Hessian models, and L-SR1 as published."""
