"""Adapters between xdsp and the array libraries. Private to xdsp.

An adapter is imported only when an array or the namespace of its library is seen.
"""

from .base import Backend
from .discovery import Found, Missing, discover
from .entry import public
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
from .sizes import broadcast_shapes, check_fixed, typical, typical_size
from .trees import Static, Tree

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
    "Tree",
    "WindowSupport",
    "Windowed",
    "arrays_in",
    "batch_shape",
    "broadcast_shapes",
    "check_fixed",
    "discover",
    "for_array",
    "for_namespace",
    "map_arrays",
    "public",
    "typical",
    "typical_size",
]
