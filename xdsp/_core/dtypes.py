"""Which dtype a computation runs in. Dtypes are named by their NumPy equivalents."""

from functools import reduce

import numpy as np

from xdsp_backends import Array, Backend, DType

__all__ = ["DOUBLE", "SINGLE", "DType"]

SINGLE: DType = np.dtype("float32")
DOUBLE: DType = np.dtype("float64")
_COMPLEX: dict[DType, DType] = {SINGLE: np.dtype("complex64"), DOUBLE: np.dtype("complex128")}


def real_of(dtype: DType) -> DType:
    """float32 or float64: the precision that `dtype` computes in."""
    return SINGLE if dtype.itemsize <= (8 if dtype.kind == "c" else 4) else DOUBLE


def complex_of(dtype: DType) -> DType:
    return _COMPLEX[real_of(dtype)]


def at_precision(dtype: DType, precision: DType) -> DType:
    """`precision`, real or complex as `dtype` is."""
    real = precision if precision is DOUBLE or precision is SINGLE else real_of(precision)
    return _COMPLEX[real] if dtype.kind == "c" else real


def widest(be: Backend) -> DType:
    return DOUBLE if be.has_float64 else SINGLE


def affordable(be: Backend, dtype: DType) -> DType:
    """The widest precision worth its cost for a result of `dtype`. Most GPUs are slow in double."""
    return real_of(dtype) if be.pays_per_operation and be.has_float64 else widest(be)


def is_complex(be: Backend, x: Array) -> bool:
    return be.dtype_of(x).kind == "c"


def working_dtype(be: Backend, signal: Array, *coefficients: Array) -> DType:
    """The signal's precision; complex if it or any of the coefficients is."""
    dtype = be.dtype_of(signal)
    if dtype is not DOUBLE and dtype is not SINGLE:
        dtype = dtype if dtype.kind in "fc" else be.default_float
        dtype = at_precision(dtype, dtype if be.has_float64 else SINGLE)
    for array in coefficients:
        if array is not None and be.dtype_of(array).kind == "c":
            return complex_of(dtype)
    return dtype


def promoted_dtype(be: Backend, *signals: Array) -> DType:
    """The dtype for arrays of equal standing."""
    return reduce(np.promote_types, [working_dtype(be, signal) for signal in signals])
