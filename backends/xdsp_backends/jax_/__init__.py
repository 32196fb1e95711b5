"""The adapter for JAX."""

from .adapter import for_array, for_namespace, register

__all__ = ["for_array", "for_namespace", "register"]
