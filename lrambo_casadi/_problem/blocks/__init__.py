"""Nodes of an MX graph whose sweeps BLAS and LAPACK do faster: large products, and long recurrences.

The solver takes many sweeps at one point. A block keeps what they share, where CasADi would compute it anew.
"""
