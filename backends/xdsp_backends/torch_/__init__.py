"""The adapter for PyTorch."""

from .adapter import for_array, for_namespace

__all__ = ["for_array", "for_namespace"]
