"""Compiles costly CasADi Functions in the background, to code that gives the same bits."""
