"""The adapter for NumPy, which is also where plans are made."""

from .adapter import HOST, PIECE, SERIAL

__all__ = ["HOST", "PIECE", "SERIAL"]
