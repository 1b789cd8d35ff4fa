"""The outer loop, the working-set inner loop and their parts."""
