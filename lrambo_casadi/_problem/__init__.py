"""From a CasADi graph to values and derivative products on NumPy arrays."""
