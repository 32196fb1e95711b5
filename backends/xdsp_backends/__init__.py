"""Adapters between xdsp and the array libraries. Private to xdsp.

An adapter is imported only when an array or the namespace of its library is seen.
"""

from .base import Backend
from .discovery import Found, Missing, discover
from .layout import (
    Array,
    DType,
    Extended,
    Shape,
    Sliding,
    SparseRows,
    WindowSupport,
    arrays_in,
    batch_shape,
    map_arrays,
)
from .lookup import for_array, for_namespace
from .numpy_ import HOST
from .patterns import Kernel, Recursion, Windowed
from .static import Static

__all__ = [
    "HOST",
    "Array",
    "Backend",
    "DType",
    "Extended",
    "Found",
    "Kernel",
    "Missing",
    "Recursion",
    "Shape",
    "Sliding",
    "SparseRows",
    "Static",
    "WindowSupport",
    "Windowed",
    "arrays_in",
    "batch_shape",
    "discover",
    "for_array",
    "for_namespace",
    "map_arrays",
]
