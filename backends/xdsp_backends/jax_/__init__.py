"""The adapter for JAX."""

from .adapter import for_array, for_namespace, register_static

__all__ = ["for_array", "for_namespace", "register_static"]
