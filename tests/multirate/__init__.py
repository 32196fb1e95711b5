"""Rate changes, mixing and filter banks."""
