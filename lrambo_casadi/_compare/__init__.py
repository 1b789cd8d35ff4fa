"""Solve one model with several solvers, and report how they differ."""
