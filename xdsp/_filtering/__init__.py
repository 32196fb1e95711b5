"""Running a filter over a signal."""
