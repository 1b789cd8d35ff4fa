"""The outer loop: its start, search, restoration and termination."""
