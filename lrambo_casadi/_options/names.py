"""The names under which both hosts find the solver."""

NAME = "lrambo"
IPOPT = "ipopt"
