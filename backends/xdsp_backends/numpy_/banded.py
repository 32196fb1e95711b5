"""Forward substitution in a banded triangular matrix whose columns repeat."""

from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..layout import Array

# LAPACK wants every column stored, so a long system is solved in segments of this many elements.
_MOST_ELEMENTS = 2**17
_FEWEST_PERIODS = 32


@cache
def _tbtrs(char: str) -> Any:
    from scipy.linalg.lapack import get_lapack_funcs

    return get_lapack_funcs("tbtrs", dtype=np.dtype(char))


def _substituted(stored: Array, u: Array) -> Array:
    """For the band (n, 1 + width) of a lower matrix with a unit diagonal, and `u` (..., n)."""
    return _tbtrs(u.dtype.char)(stored.T, u.T, "L", "N", "U")[0].T


def solve(bands: Array, u: Array) -> Array:
    """See `Backend.solve_banded`."""
    if bands.ndim == 2 and u.ndim == 1:
        return _one_matrix(bands, u)
    batch, n = np.broadcast_shapes(bands.shape[:-2], u.shape[:-1]), u.shape[-1]
    count, core = prod(batch), bands.shape[-2:]
    u = np.broadcast_to(u, (*batch, n)).reshape(count, n)
    if count == 0:
        return np.zeros((*batch, n), u.dtype)
    if bands.size == prod(core):
        return _one_matrix(bands.reshape(core), u).reshape(*batch, n)
    bands = np.broadcast_to(bands, (*batch, *core)).reshape(count, *core)
    return np.reshape(list(map(_one_matrix, bands, u)), (*batch, n))


def _one_matrix(bands: Array, u: Array) -> Array:
    """(period, 1 + width), for `u` of one or two axes."""
    (period, columns), n = bands.shape, u.shape[-1]
    width, segment = columns - 1, max(_MOST_ELEMENTS // bands.size, _FEWEST_PERIODS) * period
    if n <= segment:
        return _substituted(_stored(bands, n), u)
    stored, rows = _stored(bands, segment), _rows(bands)[:, :-1].copy()
    y = np.zeros((*u.shape[:-1], width + n), u.dtype)
    windows = sliding_window_view(y, width, axis=-1)
    for start in range(0, n, segment):
        right = u[..., start : start + segment].copy()
        count = right.shape[-1]
        # The first rows reach back into earlier segments. This one is still zero in `y`.
        reached = min(width + -width % period, count)
        past = windows[..., start : start + reached, :].reshape(*u.shape[:-1], -1, period, width)
        known = np.einsum("...pk,pk->...p", past, rows)
        right[..., :reached] -= known.reshape(*u.shape[:-1], reached)
        y[..., width + start : width + start + count] = _substituted(stored[:count], right)
    return y[..., width:]


def _rows(bands: Array) -> Array:
    """The same matrix by rows, each from its oldest unknown to the diagonal."""
    period, columns = bands.shape[-2:]
    lag = np.arange(columns)[::-1]
    return bands[..., (np.arange(period)[:, None] - lag) % period, lag]


def _stored(bands: Array, n: int) -> Array:
    """(n, 1 + width): the band of a system of `n` equations, as LAPACK wants it."""
    if bands.shape[1] > n:
        bands = bands[:, :n]
    if len(bands) == n:
        return bands
    if len(bands) == 1:
        return bands.repeat(n, 0)
    return bands[None].repeat(n // len(bands), 0).reshape(n, -1)
