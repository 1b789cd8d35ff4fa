"""External functions, in Python or in a compiled library, as nodes of an SX graph."""
