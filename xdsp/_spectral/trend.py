"""Removing a mean or a line."""

from itertools import pairwise
from math import sqrt
from typing import Literal

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import join
from .._core.checks import as_choice, as_flag, as_int, as_tuple
from .._core.dtypes import SINGLE, real_of, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, is_host
from .._core.plans import constants
from .._core.running import rowwise

TRENDS = {"linear": "linear", "l": "linear", "constant": "constant", "c": "constant"}


def _unit_slope(n: int) -> Array:
    """The norm is in closed form, since BLAS may take milliseconds to wake its threads for one."""
    return (np.arange(n) - (n - 1) / 2) / sqrt(n * (n * n - 1) / 12)


def without_trend(be: Backend, x: Array, trend: str) -> Array:
    n = x.shape[-1]
    x = x - be.sum(x, -1) / max(n, 1)
    if trend == "constant" or n < 2:
        return x
    slope = constants(be, be.dtype_of(x), _unit_slope, n)  # orthogonal to a constant
    return x - be.sum(x * slope, -1) * slope


def _piecewise(be: Backend, x: Array, trend: str, bounds: tuple[int, ...], twice: bool) -> Array:
    if len(bounds) > 2:
        parts = (_piecewise(be, x[..., a:b], trend, (), twice) for a, b in pairwise(bounds))
        return join(be, *parts)
    x = without_trend(be, x, "constant") if twice else x
    return without_trend(be, x, trend)


@public
def detrend(
    data: Input[ArrayT],
    axis: int = -1,
    type: Literal["linear", "constant"] = "linear",
    bp: int | AnyInput = 0,
    overwrite_data: bool = False,
) -> ArrayT:
    """Subtract the least-squares line, `y[m] = data[m] - (c0 + c1 m)`, or the mean alone.

    Parameters
    ----------
    data
        The signal, of any shape with time along `axis`.
    axis
        The time axis. All others are a batch.
    type
        `"linear"` or `"constant"`.
    bp
        Indices at which a new line begins. They do not apply to `"constant"`.
    overwrite_data
        Allows `data` to be overwritten, which it never is.

    Returns
    -------
    y : array
        The shape of `data`.

    Examples
    --------
    >>> xdsp.detrend([1, 2, 6], type="constant")
    array([-2., -1.,  3.])
    """
    be = backend_of(data=data)
    data = as_signal(be, data, "data")
    axis, trend = axis_of(data, axis), TRENDS[as_choice(type, "type", TRENDS)]
    as_flag(overwrite_data, "overwrite_data")
    n = data.shape[axis]
    bounds = sorted({0, n, *(as_int(point, "bp", 0) for point in as_tuple(bp))})
    if bounds[-1] > n:
        raise ValueError(f"bp must not exceed the length of data, {n}; got {bp!r}")
    pieces = tuple(bounds) if trend == "linear" else ()
    dtype = working_dtype(be, data)
    # A mean is rounded relative to an offset, so it goes twice, unless it is SciPy's to the bit.
    twice = real_of(dtype) == SINGLE and (trend == "linear" or not is_host(data))
    # NumPy subtracts a mean with no temporary, so pieces would only add a copy.
    weight = 0 if trend == "constant" and is_host(data) and data.dtype == dtype else 2
    return rowwise(be, _piecewise, data, axis, dtype, trend, pieces, twice, weight=weight)
