"""Ways to solve the KKT system of a working set, one per file."""
