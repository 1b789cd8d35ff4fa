"""What users touch: nlpsol, Opti and the log."""
