"""Opti, on top of nlpsol."""
