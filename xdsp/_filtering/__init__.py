"""Running a time-invariant filter over a signal."""
