"""Convolution and FIR filters."""
