"""The methods that take steps. Each knows `base.py`, and no other phase."""
