"""From a Pyomo model to a CasADi graph."""
