"""Designing, running and analysing filters."""
