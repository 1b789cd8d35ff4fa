"""The primal-dual barrier method of Waechter and Biegler (2006), with a crossover to a working set."""
