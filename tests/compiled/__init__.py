"""Compiled formulas: their values, their safety, and life without them."""
