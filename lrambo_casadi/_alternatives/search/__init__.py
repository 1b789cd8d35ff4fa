"""Other merit functions and line searches."""
