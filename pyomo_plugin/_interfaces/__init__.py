"""The legacy and the contrib solver, with their results."""
