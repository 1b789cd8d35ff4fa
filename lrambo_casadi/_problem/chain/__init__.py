"""Sparse derivatives by the chain rule on arrays, from the local derivatives of a shallow graph's nodes.

CasADi differentiates the whole graph once for each colour of a matrix. Here the work is that of the products
that are not zero by structure, which grows linearly also with dense rows and columns.
"""
