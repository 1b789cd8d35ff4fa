"""The loop of one solve, and the policy that says which phase runs next."""
