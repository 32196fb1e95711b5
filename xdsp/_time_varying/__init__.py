"""Filters whose coefficients change with time."""
