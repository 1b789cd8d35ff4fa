"""The programs of Pyomo's sensitivity toolbox, and the derivatives of a solution that they need."""
