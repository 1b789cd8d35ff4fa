"""The sizes of the variables, and the scales that follow from them."""
