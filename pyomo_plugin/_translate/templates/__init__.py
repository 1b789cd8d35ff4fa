"""A model as sums over a few repeated templates, each of which is differentiated once."""
