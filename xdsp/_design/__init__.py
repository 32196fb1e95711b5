"""Filter design."""
