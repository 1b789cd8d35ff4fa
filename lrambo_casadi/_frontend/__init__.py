"""What users touch: nlpsol, Opti, the log and the comparison."""
