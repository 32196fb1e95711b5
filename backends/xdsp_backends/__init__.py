"""Adapters between xdsp and the array libraries. Private to xdsp.

An adapter is imported only when an array or the namespace of its library is seen.
"""

from .base import Backend
from .discovery import Found, Missing, discover, try_compiler
from .engines import centred, squared_modulus
from .entry import is_reading_bytecode, public
from .layout import (
    Array,
    DType,
    Padded,
    Shape,
    Sliding,
    SparseRows,
    WindowSupport,
    arrays_in,
    batch_shape,
    head,
    map_arrays,
    select,
    split_rows,
    times,
    was_host,
)
from .lookup import for_array, for_namespace
from .numpy_ import HOST, WORKERS, allowed_threads
from .patterns import Kernel, Recursion, Windowed
from .sizes import (
    SYMBOLIC_LENGTHS,
    SymbolicSizeError,
    between,
    blocks_for,
    broadcast_shapes,
    check_at_least,
    check_fixed,
    is_symbolic,
    is_symbolic_argument,
    simplified,
    typical,
    typical_length,
    typical_size,
)
from .stacks import Cut, Mix, Pass, Stack, View
from .steps import StageFormula, Steps
from .trees import Static, Tree

__all__ = [
    "HOST",
    "SYMBOLIC_LENGTHS",
    "WORKERS",
    "Array",
    "Backend",
    "Cut",
    "DType",
    "Found",
    "Kernel",
    "Missing",
    "Mix",
    "Padded",
    "Pass",
    "Recursion",
    "Shape",
    "Sliding",
    "SparseRows",
    "Stack",
    "StageFormula",
    "Static",
    "Steps",
    "SymbolicSizeError",
    "Tree",
    "View",
    "WindowSupport",
    "Windowed",
    "allowed_threads",
    "arrays_in",
    "batch_shape",
    "between",
    "blocks_for",
    "broadcast_shapes",
    "centred",
    "check_at_least",
    "check_fixed",
    "discover",
    "for_array",
    "for_namespace",
    "head",
    "is_reading_bytecode",
    "is_symbolic",
    "is_symbolic_argument",
    "map_arrays",
    "public",
    "select",
    "simplified",
    "split_rows",
    "squared_modulus",
    "times",
    "try_compiler",
    "typical",
    "typical_length",
    "typical_size",
    "was_host",
]
