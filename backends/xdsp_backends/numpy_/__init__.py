"""The adapter for NumPy, which is also where plans are made."""

from .adapter import HOST, PIECE, SERIAL
from .threads import WORKERS, allowed_threads

__all__ = ["HOST", "PIECE", "SERIAL", "WORKERS", "allowed_threads"]
