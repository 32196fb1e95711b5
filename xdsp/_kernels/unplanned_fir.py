"""A short FIR call, with next to no set-up.

It is one block of the banded matrix, of a fixed width, on the calling thread. So there is no
layout to choose, no work to cut up, and no plan to cache.
"""

from functools import lru_cache
from math import gcd, prod

import numpy as np

from xdsp_backends import Array, Backend, Extended, Shape

from .._core.arrays import merge
from .fir_sum import FirSum

_WIDTH = 16
# Beyond so many multiply-adds, or elements of the block, a plan saves more than it costs.
_MOST_PRODUCTS, _LARGEST_BLOCK = 2**22, 2**15
# For one row, up to so many dot products are the quicker: beside a block, beside the plan of a long
# filter, and for so few taps that the library has a loop of their own.
_FEW_DOTS, _DOTS_FOR_A_PLAN, _MOST_DOTS = 1200, 2**13, 2**20
_FEW_TAPS = 11


@lru_cache(maxsize=256)
def _block_shape(fir_sum: FirSum) -> tuple[int, int]:
    """The inputs and outputs of a block, which holds whole periods of the ratio."""
    period = fir_sum.up // gcd(fir_sum.up, fir_sum.down)
    width = _WIDTH + -_WIDTH % period
    return max(fir_sum.last_inputs(width - 1) + 1 - fir_sum.first_inputs(0), 1), width


@lru_cache(maxsize=32)
def _positions(fir_sum: FirSum) -> Array:
    """(depth, width): where the block finds its elements in the taps, with a zero at each end."""
    (taps, up, down, skew), (depth, width) = fir_sum, _block_shape(fir_sum)
    lowest = skew + 1 - (fir_sum.first_inputs(0) + np.arange(depth)[:, None]) * up
    return np.minimum(np.maximum(lowest + np.arange(width) * down, 0), taps + 1)


def _dots_pay(fir_sum: FirSum, batch: Shape, count: int) -> bool:
    taps, up, down, _ = fir_sum
    if batch or up > 1 or down > 1:
        return False
    is_deep = taps * _WIDTH > _LARGEST_BLOCK or taps * count > _MOST_PRODUCTS
    most = _MOST_DOTS if taps <= _FEW_TAPS else _DOTS_FOR_A_PLAN if is_deep else _FEW_DOTS
    return count <= most


def suits(be: Backend, h: Array, fir_sum: FirSum, batch: Shape, count: int) -> bool:
    """For `count` outputs in each row."""
    if not (be.reads_freely and h.ndim == 1 and count) or 0 in batch:
        return False
    if _dots_pay(fir_sum, batch, count):
        return True
    depth, width = _block_shape(fir_sum)
    return prod(batch) * count * depth <= _MOST_PRODUCTS and depth * width <= _LARGEST_BLOCK


def apply(be: Backend, x: Extended, h: Array, fir_sum: FirSum, count: int) -> Array | None:
    """The first `count` outputs, in the dtype of `h`. None if the block would spread a NaN."""
    (_, up, down, skew), start = fir_sum, fir_sum.first_inputs(0)
    if _dots_pay(fir_sum, x.signal.shape[:-1], count):
        segment = be.cast(be.cut(x, start, skew + count), h.dtype)
        return be.window_dots(segment, be.reverse(h))
    depth, width = _block_shape(fir_sum)
    hop = width * down // up
    segment = be.cast(be.cut(x, start, start + (count - 1) // width * hop + depth), h.dtype)
    if not be.known_finite(segment):
        return None
    block = be.take(be.pad(h, 1, 1), _positions(fir_sum))
    return merge(be, be.matmul(be.frames(segment, depth, hop), block))[..., :count]
