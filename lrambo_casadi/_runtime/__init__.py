"""Warm solves in C, and their export.

The runtime in `c/` knows no model. `elements` finds the parts that a model repeats, `problem` turns them into
kernels and tables, and `source` joins those with the runtime in one file. `warm` compiles and calls that
file for a solver that is called again and again, and `export` writes it for the user.
"""
