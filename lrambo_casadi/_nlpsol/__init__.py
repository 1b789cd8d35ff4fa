"""nlpsol: the Function, its options, pickles and sensitivities."""
