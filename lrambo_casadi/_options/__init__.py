"""The options: their declaration, their combinations, and Ipopt's names for them."""
