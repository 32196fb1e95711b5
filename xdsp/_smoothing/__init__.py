"""Median, Wiener and Savitzky-Golay filters."""
