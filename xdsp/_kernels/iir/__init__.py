"""Linear recurrences: the direct form, and state-space systems that run in blocks."""
