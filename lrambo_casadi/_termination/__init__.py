"""When a point is a solution, and when a problem counts as infeasible or unbounded."""
