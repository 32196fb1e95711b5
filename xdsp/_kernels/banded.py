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

from xdsp_backends import Array, Backend

from .._core.arrays import merge
from .._core.checks import check_fits
from .._core.plans import constants

_WIDTHS = (1, 2, 4, 8, 16, 24, 32, 48, 64, 128, 256)
# The cost of reading one element of a window, in multiply-adds.
_READ_VIEW, _READ_COPY, _READ_GATHER = 14, 100, 140
# The cost per output of having several groups, whose results must be interleaved.
_GROUP_VIEW, _GROUP_COPY = 8, 300
_LONGEST_REPEAT = 4096
_LARGE_BLOCKS = 2**22


class Geometry(NamedTuple):
    """The shape of a filtering job and of its blocks. Hashable."""

    taps: int
    up: int
    down: int
    skew: int
    #: One repeat takes `hop` inputs, out of `span` that begin at `start`, to `outputs` samples.
    hop: int
    span: int
    start: int
    outputs: int
    groups: int = 1
    width: int = 1
    depth: int = 1
    #: From one group's window to the next; 0 if they are unevenly spaced and must be gathered.
    step: int = 0
    #: Whether a repeat is one FFT of length `span` (overlap-save) and has no blocks.
    spectral: bool = False

    def first_inputs(self, m: Array) -> Array:
        """The earliest input that each output `m` depends on."""
        return -((self.taps - 1 - self.skew - m * self.down) // self.up)

    def last_inputs(self, m: Array) -> Array:
        return (m * self.down + self.skew) // self.up


@lru_cache(maxsize=1024)
def geometry(taps: int, up: int, down: int, skew: int, views: bool, length: int) -> Geometry:
    """The cheapest blocks for rows of about `length` outputs. See `multiplies_views`."""
    common = gcd(up, down)
    period, ratio = up // common, down / up
    check_fits(period * (-(-taps // up) + 1), f"up={up} with {taps} taps", "use a smaller ratio")
    options = []
    whole = [period * (size // period + 1) for size in (0, 31, 127) if period <= 2 * _WIDTHS[-1]]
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
            cost = min(even, gathered) * groups / outputs + (
                _GROUP_VIEW if views else _GROUP_COPY
            ) * (groups > 1)
            cost *= 1 + outputs / (2 * length)  # the last repeat is partly wasted
            cost *= 1 + groups * depth * width / _LARGE_BLOCKS
            options.append((cost, outputs, width, groups, max(step, 1) if even <= gathered else 0))
    _, outputs, width, groups, step = min(options)
    shape = Geometry(
        taps, up, down, skew, outputs * down // up, 0, 0, outputs, groups, width, 0, step
    )
    starts, depth = _windows(shape)
    check_fits(groups * depth * width, f"up={up}, down={down}", "use a smaller ratio")
    start = int(starts[0])
    return shape._replace(start=start, depth=depth, span=int(starts[-1]) + depth - start)


def _windows(shape: Geometry) -> tuple[Array, int]:
    """Where each group's window begins, and their common length."""
    group = np.arange(shape.groups)
    starts = shape.first_inputs(group * shape.width)
    if shape.step:
        starts = (starts - group * shape.step).min() + group * shape.step
    lasts = shape.last_inputs(np.minimum((group + 1) * shape.width, shape.outputs) - 1)
    return starts, max(int((lasts - starts).max()) + 1, 1)


def _inputs(shape: Geometry) -> Array:
    """(groups, depth): the inputs of each group, counted from the start of the span."""
    return _windows(shape)[0][:, None] + np.arange(shape.depth) - shape.start


def _tap_positions(shape: Geometry) -> Array:
    """(groups * depth, width): which tap goes where; one past the last stands for zero."""
    m = np.arange(shape.groups * shape.width).reshape(shape.groups, 1, shape.width)
    tap = m * shape.down + shape.skew - (_inputs(shape)[..., None] + shape.start) * shape.up
    tap[(tap < 0) | (tap > shape.taps)] = shape.taps
    return tap.reshape(-1, shape.width)


def blocks(be: Backend, h: Array, shape: Geometry) -> Array:
    """(..., taps) -> (..., groups * depth, width)."""
    return be.take(be.pad(h, 0, 1), constants(be, be.default_float, _tap_positions, shape))


def apply(be: Backend, segment: Array, blocks: Array, shape: Geometry) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    rows = be.frames(segment, shape.span, shape.hop)  # (..., repeats, span)
    if shape.groups == 1:
        return merge(be, be.matmul(rows, blocks)[..., : shape.outputs])
    if shape.step:
        windows = be.frames(rows, shape.depth, shape.step)  # (..., repeats, groups, depth)
    else:
        windows = be.take(rows, constants(be, be.default_float, _inputs, shape))
    blocks = be.reshape(blocks, (*blocks.shape[:-2], shape.groups, shape.depth, shape.width))
    grouped = be.matmul(be.exchange(windows, -2, -3), blocks)  # (..., groups, repeats, width)
    return merge(be, merge(be, be.exchange(grouped, -3, -2))[..., : shape.outputs])
