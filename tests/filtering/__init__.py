"""Time-invariant filters and their planner."""
