"""A short FIR call on the host, with next to no set-up.

It is one block of the banded matrix, of a fixed width, on the calling thread. So there is no
search for a layout, no work to cut up, and no plan to cache.
"""

from functools import lru_cache
from math import gcd, prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Padded, Shape

from ..._core.arrays import merge, reverse
from .fir_sum import FirSum, Repeat

_WIDTH = 16
# Beyond so many multiply-adds, or elements of the block, a plan saves more than it costs.
_MOST_PRODUCTS, _LARGEST_BLOCK = 2**22, 2**15
# For one row, up to so many dot products are the quicker: beside a block, and beside the plan of a
# long filter.
_FEW_DOTS, _DOTS_FOR_A_PLAN = 2500, 2**13
# For so few real taps the library has an unrolled loop, which beats a matrix product at any length.
_FEW_TAPS = 11
# More samples than this go in pieces.
_MOST_AT_ONCE = 2**20


class Short(NamedTuple):
    """A repeat is one block, or a dot product if it has one output."""

    sum: FirSum
    repeat: Repeat


@lru_cache(maxsize=256)
def _block(fir_sum: FirSum, least_width: int) -> Short:
    """It holds whole periods of the ratio."""
    period, start = fir_sum.up // gcd(fir_sum.up, fir_sum.down), fir_sum.first_inputs(0)
    width = least_width + -least_width % period
    depth = max(fir_sum.last_inputs(width - 1) + 1 - start, 1)
    return Short(fir_sum, Repeat(width * fir_sum.down // fir_sum.up, depth, start, width))


@lru_cache(maxsize=32)
def _positions(shape: Short) -> Array:
    """(depth, width): where the block finds its elements in the taps, with a zero at each end."""
    (taps, up, down, skew), (_, depth, start, width) = shape
    lowest = skew + 1 - (start + np.arange(depth)[:, None]) * up
    return np.minimum(np.maximum(lowest + np.arange(width) * down, 0), taps + 1)


def layout(fir_sum: FirSum, batch: Shape, count: int) -> Short | None:
    """For `count` outputs in each row. None if that many would repay a plan."""
    taps, up, down, _ = fir_sum
    if not count or 0 in batch:
        return None
    if up == down == 1:
        is_deep = taps * _WIDTH > _LARGEST_BLOCK or taps * count > _MOST_PRODUCTS
        if taps <= _FEW_TAPS or (
            not batch and count <= (_DOTS_FOR_A_PLAN if is_deep else _FEW_DOTS)
        ):
            return _block(fir_sum, 1)
    shape = _block(fir_sum, _WIDTH)
    _, depth, _, width = shape.repeat
    fits = prod(batch) * count * depth <= _MOST_PRODUCTS and depth * width <= _LARGEST_BLOCK
    return shape if fits else None


def is_unrolled(shape: Short, h: Array) -> bool:
    return shape.repeat.outputs == 1 and h.size <= _FEW_TAPS and h.dtype.kind == "f"


def apply(be: Backend, x: Padded, h: Array, shape: Short, count: int) -> Array | None:
    """The first `count` outputs, in the dtype of `h`. None if pieces or a plan must take over."""
    hop, depth, start, width = shape.repeat
    if depth <= _FEW_TAPS and width == 1:
        most = _MOST_AT_ONCE if is_unrolled(shape, h) else _DOTS_FOR_A_PLAN
        if x.signal.size > most:
            return None
    is_bare = x.before is None and x.after is None and start - x.origin == 1 - depth
    if width == 1 and is_bare and count == x.signal.shape[-1] + depth - 1:
        # Zeros would be half the work of a full convolution of equal lengths.
        return be.window_dots(be.cast(x.signal, h.dtype), reverse(be, h), overhang=True)
    segment = be.cast(be.cut(x, start, start + (count - 1) // width * hop + depth), h.dtype)
    if width == 1:
        return be.window_dots(segment, reverse(be, h))
    if not be.known_finite(segment):  # the block would spread a NaN
        return None
    block = be.take(be.pad(h, 1, 1), _positions(shape))
    return merge(be, be.matmul(be.frames(segment, depth, hop), block))[..., :count]
