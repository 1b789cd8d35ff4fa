"""The error that the CasADi front raises for input it cannot accept."""


class InputError(ValueError, RuntimeError):
    """Also a RuntimeError, because that is what scripts written for Ipopt catch."""
