"""Up-sampling, FIR filtering and down-sampling as one product with a banded matrix.

    y[m] = sum_i x[i] h[m down + skew - i up]

The matrix repeats: each `hop` inputs yield `outputs` samples. Those are split in groups of
`width`, and a group is one window of `depth` inputs times a small dense block. So zeros are never
inserted, dropped samples are never computed, and memory is linear in max(up, down).
"""

from functools import lru_cache
from math import gcd
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, WindowSupport, typical_size

from ..._core.arrays import join, merge
from ..._core.checks import check_fits
from ..._core.plans import constants
from .fir_sum import FirSum, Repeat

_WIDTHS = (1, 2, 4, 8, 16, 24, 32, 48, 64, 128, 256)
# The cost of reading one element of a window, in multiply-adds.
_READ_VIEW, _READ_COPY, _READ_GATHER = 14, 100, 140
# The cost per output of having several groups, whose results must be interleaved.
_GROUP_VIEW, _GROUP_COPY = 8, 300
_LONGEST_REPEAT = 4096
_LARGE_BLOCKS = 2**22
DEEPEST_COPY, _MOST_SLABS = 2048, 32


class Banded(NamedTuple):
    """The shape of the blocks."""

    sum: FirSum
    repeat: Repeat
    groups: int
    width: int
    depth: int
    #: From one group's window to the next; 0 if they are unevenly spaced and must be gathered.
    step: int


@lru_cache(maxsize=1024)
def cheapest(fir_sum: FirSum, support: WindowSupport, length: int) -> Banded:
    """The cheapest blocks for rows of about `length` outputs."""
    taps, up, down, _ = fir_sum
    common = gcd(up, down)
    period, ratio = up // common, down / up
    check_fits(period * (-(-taps // up) + 1), f"up={up} with {taps} taps", "use a smaller ratio")
    views, separate, options = support.multiplies_views, support.most_products, []
    whole = [period * (size // period + 1) for size in (0, 31, 127) if period <= 2 * _WIDTHS[-1]]
    whole += [-(-period // groups) for groups in range(2, separate + 1)]
    for width in (*_WIDTHS, *whole):
        exact = period * width // gcd(period, width)
        for outputs in {period, exact if exact <= _LONGEST_REPEAT else period}:
            groups = -(-outputs // width)
            depth = (taps + (width - 1) * down) / up + 1
            step = round(width * ratio)
            drift = abs(width * ratio - step) * (groups - 1)
            even = (depth + drift) * (width + (_READ_VIEW if views else _READ_COPY))
            gathered = depth * (width + _READ_GATHER)
            even = even if step or groups == 1 else 2 * gathered
            cost = min(even, gathered) * groups / outputs
            if groups > (separate if even <= gathered else 1):
                cost += _GROUP_VIEW if views else _GROUP_COPY
            cost *= 1 + outputs / (2 * length)  # the last repeat is partly wasted
            cost *= 1 + groups * depth * width / _LARGE_BLOCKS
            options.append((cost, outputs, width, groups, max(step, 1) if even <= gathered else 0))
    _, outputs, width, groups, step = min(options)
    # Each group's window must hold the inputs of all its outputs.
    group = np.arange(groups)
    starts = _window_starts(fir_sum, group, width, step)
    lasts = fir_sum.last_inputs(np.minimum((group + 1) * width, outputs) - 1)
    start, depth = int(starts[0]), max(int((lasts - starts).max()) + 1, 1)
    check_fits(groups * depth * width, f"up={up}, down={down}", "use a smaller ratio")
    span = int(starts[-1]) + depth - start
    repeat = Repeat(hop=outputs * down // up, span=span, start=start, outputs=outputs)
    return Banded(fir_sum, repeat, groups=groups, width=width, depth=depth, step=step)


def _window_starts(fir_sum: FirSum, group: Array, width: int, step: int) -> Array:
    starts = fir_sum.first_inputs(group * width)
    return (starts - group * step).min() + group * step if step else starts


def _inputs(shape: Banded) -> Array:
    """(groups, depth): the inputs of each group, counted from the start of the span."""
    starts = _window_starts(shape.sum, np.arange(shape.groups), shape.width, shape.step)
    return starts[:, None] + np.arange(shape.depth) - shape.repeat.start


def _tap_positions(shape: Banded) -> Array:
    """(groups * depth, width): which tap goes where; one past the last stands for zero."""
    taps, up, down, skew = shape.sum
    m = np.arange(shape.groups * shape.width).reshape(shape.groups, 1, shape.width)
    tap = m * down + skew - (_inputs(shape)[..., None] + shape.repeat.start) * up
    tap[(tap < 0) | (tap > taps)] = taps
    return tap.reshape(-1, shape.width)


def weights(be: Backend, h: Array, shape: Banded) -> Array:
    """The blocks: (..., taps) -> (..., groups * depth, width)."""
    size = typical_size(h.shape[:-1]) * shape.groups * shape.depth * shape.width
    check_fits(size, f"a batch of filters of shape {tuple(h.shape)}", "pass fewer at once")
    return be.take(be.pad(h, 0, 1), constants(be, be.default_float, _tap_positions, shape))


def _one_group(be: Backend, segment: Array, block: Array, repeat: Repeat) -> Array:
    """(..., repeats, width). A deep block goes in slabs, since a copy of its windows is large."""
    if be.window_support.multiplies_views or repeat.span <= DEEPEST_COPY:
        return be.matmul(be.frames(segment, repeat.span, repeat.hop), block)
    later = segment.shape[-1] - repeat.span  # from the first window to the last
    depth, total = -(-repeat.span // min(-(-repeat.span // DEEPEST_COPY), _MOST_SLABS)), 0
    for first in range(0, repeat.span, depth):
        stop = min(first + depth, repeat.span)
        windows = be.frames(segment[..., first : stop + later], stop - first, repeat.hop)
        total = total + be.matmul(windows, block[..., first:stop, :])
    return total


def apply(be: Backend, segment: Array, blocks: Array, shape: Banded) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    repeat = shape.repeat
    if shape.groups == 1:
        return merge(be, _one_group(be, segment, blocks, repeat)[..., : repeat.outputs])
    rows = be.frames(segment, repeat.span, repeat.hop)  # (..., repeats, span)
    if shape.step and shape.groups <= be.window_support.most_products:
        depth = shape.depth
        firsts = [(group * shape.step, group * depth) for group in range(shape.groups)]
        parts = (
            be.matmul(rows[..., i : i + depth], blocks[..., k : k + depth, :]) for i, k in firsts
        )
        return merge(be, join(be, *parts)[..., : repeat.outputs])
    if shape.step:
        windows = be.frames(rows, shape.depth, shape.step)  # (..., repeats, groups, depth)
    else:
        windows = be.take(rows, constants(be, be.default_float, _inputs, shape))
    blocks = be.xp.reshape(blocks, (*blocks.shape[:-2], shape.groups, shape.depth, shape.width))
    grouped = be.matmul(be.exchange(windows, -2, -3), blocks)  # (..., groups, repeats, width)
    return merge(be, merge(be, be.exchange(grouped, -3, -2))[..., : repeat.outputs])
