"""The Pyomo front of lrambo."""
