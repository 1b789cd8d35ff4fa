"""A model as sums over a few repeated shapes, each of which is differentiated once."""
