"""Leaving out the frames that hold a NaN, without reading a value."""

from functools import reduce
from math import nan

from xdsp_backends import Array, Backend

from .._core.arrays import join
from .framing import Framing


def without_nans(be: Backend, x: Array) -> Array:
    return be.xp.where(be.xp.isnan(x), be.xp.zeros_like(x[..., :1]), x)


def whole_frames(be: Backend, segments: tuple[Array, ...], framing: Framing) -> Array:
    """(..., frames, 1): whether a frame has no NaN in any of the signals."""
    gaps = reduce(be.xp.logical_or, map(be.xp.isnan, segments))
    return ~be.xp.any(be.frames(gaps, framing.size, framing.hop), axis=-1, keepdims=True)


def counted(be: Backend, values: Array, is_whole: Array) -> Array:
    """(..., frames, bins) with a last bin of 1, or all zeros for a frame that is left out.

    So a sum over the frames also counts them.
    """
    ones = be.xp.ones_like(values[..., :1])
    return be.xp.where(is_whole, join(be, values, ones), 0 * ones)


def mean_of_counted(be: Backend, total: Array) -> Array:
    """(..., bins + 1) -> (..., bins). With no frames it is NaN, and its gradient is zero."""
    count, xp = total[..., -1:], be.xp
    return xp.where(count == 0, nan, total[..., :-1] / xp.where(count == 0, 1.0, count))
