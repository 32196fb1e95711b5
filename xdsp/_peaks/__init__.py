"""Peaks and other local extrema."""
