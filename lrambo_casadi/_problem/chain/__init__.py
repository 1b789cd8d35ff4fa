"""Sparse derivatives of a flat, shallow SX graph by the chain rule on arrays, without a symbolic build.

CasADi copies the graph once for each colour of a matrix. Here the work is that of the products that are not
zero by structure, which grows linearly also with dense rows and columns.
"""
