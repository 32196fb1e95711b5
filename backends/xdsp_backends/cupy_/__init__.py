"""The adapter for CuPy."""

from .adapter import for_array, for_namespace

__all__ = ["for_array", "for_namespace"]
