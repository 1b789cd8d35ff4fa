"""The QP solver. It keeps no state: the working set is an argument and a result."""
