"""LAPACK's triangular banded solver, which lets other threads run while it works."""

import ctypes
import re
from functools import cache
from typing import Any

import numpy as np

from ..layout import Array

# Below so many unknowns, a call through ctypes costs more than another thread could gain.
_FEWEST_UNKNOWNS = 2**13
_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
_SIGNATURE = re.compile(rb"void \((char \*, ){3}(int \*, ){3}(\w+ \*, int \*, ){2}int \*\)")


@cache
def _wrapped(char: str) -> Any:
    from scipy.linalg.lapack import get_lapack_funcs

    return get_lapack_funcs("tbtrs", dtype=np.dtype(char))


@cache
def _unlocked(char: str) -> Any:
    """SciPy's Python wrapper holds the GIL, and its C entry does not. None if that differs."""
    from scipy.linalg import cython_lapack

    capsule = getattr(cython_lapack, "__pyx_capi__", {}).get(f"{_PREFIXES[char]}tbtrs")
    if capsule is None or not hasattr(ctypes, "pythonapi"):
        return None
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not _SIGNATURE.fullmatch(signature):
        return None
    address = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)


def substituted(stored: Array, u: Array) -> Array:
    """For the band (n, 1 + width) of a lower matrix with a unit diagonal, and `u` (..., n)."""
    char, (n, columns) = u.dtype.char, stored.shape
    suits = u.size >= _FEWEST_UNKNOWNS and max(u.size, stored.size) < 2**31  # it counts in an int
    if not suits or (routine := _unlocked(char)) is None:
        return _wrapped(char)(stored.T, u.T, "L", "N", "U")[0].T
    band, y = np.require(stored, char, ["C", "A"]), np.array(u, char, order="C").reshape(-1, n)
    size, width, rows, stride, status = (
        ctypes.byref(ctypes.c_int(value)) for value in (n, columns - 1, len(y), columns, 0)
    )
    matrix, right = band.ctypes.data, y.ctypes.data
    routine(b"L", b"N", b"U", size, width, rows, matrix, stride, right, size, status)
    return y.reshape(u.shape)
