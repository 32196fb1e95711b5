"""Resampling at any ratio: a filter whose taps are polynomials in the fractional position.

Time is cut in intervals of `stride` input samples, at most one sample of the lower rate. Within
one, the filtered signal is a polynomial. A bank of FIR filters gives its coefficients, and each
output evaluates it (Farrow's structure).
"""

from collections.abc import Callable
from fractions import Fraction
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import (
    HOST,
    SYMBOLIC_LENGTHS,
    Array,
    Backend,
    Padded,
    Sliding,
    SparseRows,
    Windowed,
    between,
    blocks_for,
    is_symbolic,
    map_arrays,
    typical_size,
)

from ..._core.arrays import merge, split, to_length
from ..._core.dtypes import SINGLE, DType, real_of, widest
from ..._core.plans import constants
from ..._core.running import Numerics
from .. import fir, nonfinite
from ..fir import banded
from ..fir.banded import Banded
from ..fir.choice import LONG_ROW
from ..fir.fir_sum import FirSum

# The outputs of a block, and the ratio from which its matrix would be too large.
_BLOCK, _LEAST_RATIO_WITHOUT_BLOCKS = 128, 4


class Farrow(NamedTuple):
    """Output m is at the input time m ratio. Hashable."""

    #: The continuous filter; its argument is in samples of the lower rate.
    lowpass: Callable[[Array], Array]
    #: How far the filter reaches to either side, in input samples.
    reach: int
    terms: int
    ratio: Fraction
    #: Whether the rounding of single precision hides the error of the polynomials.
    is_close: bool = False

    @property
    def stride(self) -> int:
        return max(floor(self.ratio), 1)

    @property
    def margin(self) -> int:
        """How far the inputs of an output lie from its time."""
        return self.reach + self.stride

    @property
    def shape(self) -> FirSum:
        """Of the filter that gives one coefficient of each interval."""
        return FirSum(self.margin + self.reach + 1, down=self.stride, skew=self.margin)


def polynomial_taps(
    lowpass: Callable[[Array], Array], terms: int, stretch: float, offsets: Array, width: int = 1
) -> Array:
    """(terms, taps): row p is the coefficient of u^p, where u runs from -1 to 1 over an interval.

    The interval is `width` samples long, and begins `offsets` after each tap's sample.
    """
    nodes = np.cos(np.linspace(0, np.pi, terms))  # both ends are nodes, so the pieces join up
    time = (nodes[:, None] + 1) / 2 * width + offsets
    return np.linalg.solve(np.vander(nodes, increasing=True), lowpass(time / stretch) / stretch)


def _bank(lowpass: Callable[[Array], Array], terms: int, stretch: float, shape: Banded) -> fir.Fir:
    offsets = np.arange(shape.sum.taps) - shape.sum.skew
    return fir.build(HOST, polynomial_taps(lowpass, terms, stretch, offsets, shape.sum.down), shape)


def _wide_bank(
    lowpass: Callable[[Array], Array], terms: int, stretch: float, shape: Banded
) -> fir.Fir:
    """With the coefficients of each interval side by side: (depth, width * terms)."""
    blocks = _bank(lowpass, terms, stretch, shape).weights
    return fir.Fir(shape, merge(HOST, np.moveaxis(blocks, 0, -1)))


def progression(start: Fraction, step: Fraction, count: int) -> tuple[Array, Array]:
    """The whole and fractional parts of start + k step, exactly."""
    unit = start.denominator * step.denominator
    first, stride = int(start * unit), int(step * unit)
    parts = [divmod(first + k * stride, unit) for k in range(count)]
    return np.array([whole for whole, _ in parts]), np.array([rest / unit for _, rest in parts])


def _steps(step: Fraction, size: int) -> tuple[tuple[Array, Array], ...]:
    """`size` multiples of `size` steps, and of one."""
    return progression(Fraction(0), step * size, size), progression(Fraction(0), step, size)


def _placed(be: Backend, coarse: Any, fine: Any, start: tuple[int, float]) -> tuple[Array, Array]:
    whole, part = coarse[0] + fine[0] + start[0], coarse[1] + fine[1] + start[1]
    # A sum that rounds to just a whole number may be short of it, so it stays in its interval.
    slack = 8 * float(np.finfo(be.dtype_of(part)).eps)
    carried = be.xp.where(part > slack, be.xp.ceil(part - slack) - 1, 0.0)
    return whole + be.cast(carried, be.dtype_of(whole)), 2 * (part - carried) - 1


def _positions(
    be: Backend, start: Fraction, step: Fraction, count: int, dtype: DType
) -> tuple[Array, Array]:
    """Each output's interval and its u. Two short exact tables add up to them: no drift."""
    bits = (SYMBOLIC_LENGTHS - 1 if is_symbolic(count) else count - 1).bit_length()
    size, origin = 1 << (bits + 1) // 2, (floor(start), float(start % 1))
    coarse, fine = constants(be, widest(be), _steps, step, size)
    rows = be.arange(blocks_for(count, size))
    coarse = map_arrays(lambda table: be.take(table, rows % size)[:, None], coarse)
    both = be.fused(_placed, coarse, fine, origin)
    interval, u = (to_length(be, merge(be, table), count) for table in both)
    return interval, be.cast(u, real_of(dtype))


def _suits_blocks(be: Backend, design: Farrow, dtype: DType) -> bool:
    is_hidden = design.is_close and real_of(dtype) == SINGLE
    return be.pays_per_operation and is_hidden and design.ratio < _LEAST_RATIO_WITHOUT_BLOCKS


def _block_tables(design: Farrow) -> tuple[Array, Array, Array]:
    """The matrix, (span, terms * block), and each output's whole and partial intervals."""
    ratio, reach = float(design.ratio), design.reach
    span = ceil(_BLOCK * ratio) + 2 * design.margin + 1
    offsets = np.arange(_BLOCK) * ratio + reach - np.arange(span)[:, None]
    taps = polynomial_taps(
        design.lowpass, design.terms, max(ratio, 1), offsets.ravel(), design.stride
    )
    matrix = merge(HOST, taps.reshape(-1, span, _BLOCK).swapaxes(0, 1))
    return matrix, *progression(Fraction(0), design.ratio / design.stride, _BLOCK)


def _in_blocks(
    be: Backend, signal: Padded, start: Fraction, count: int, operands: tuple[Farrow, Numerics]
) -> Array:
    """A block's outputs lie at fixed distances, so all are polynomials in the first one's u.

    Then nothing is gathered for each output, which would be most of the passes on a GPU.
    """
    (design, numerics), blocks = operands, blocks_for(count, _BLOCK)
    stride, dtype, step = design.stride, numerics.dtype, design.ratio / design.stride * _BLOCK
    matrix, whole, part = constants(be, dtype, _block_tables, design)
    (interval, u), span = _positions(be, start, step, blocks, dtype), matrix.shape[0]
    stop = floor(start + blocks * step + 1) * stride + span
    segment = be.cast(be.cut(signal, -design.reach, stop), dtype)
    powers = be.cast(u[:, None, None] ** be.cast(be.arange(design.terms), be.dtype_of(u)), dtype)

    def evaluated(x: Array) -> Array:
        terms = be.matmul(be.windows_at(x, interval * stride, span), be.cast(matrix, dtype))
        return be.matmul(powers, split(be, terms, design.terms, _BLOCK))[..., 0, :]

    def mark(y: Array, bad: Array) -> Array:
        reached = nonfinite.any_within(be, bad, design.shape.taps)[..., ::stride]
        near = be.windows_at(reached, interval, ceil(step) + 1)
        is_next = part > (1 - u[:, None]) / 2
        is_lost = be.xp.where(is_next, be.take(near, whole + 1), be.take(near, whole))
        return nonfinite.with_nans(be, y, is_lost)

    y = (
        nonfinite.guarded(be, (segment,), evaluated, mark)
        if numerics.isolate
        else evaluated(segment)
    )
    return merge(be, y)[..., :count]


def _interpolated(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[Farrow, Numerics]
) -> Array:
    design, numerics = operands
    stride, step = design.stride, design.ratio / design.stride
    first, start = divmod(Fraction(windows.start + design.margin) / stride, 1)
    signal = Padded(segments[0], origin=floor(windows.start) - first * stride)
    if _suits_blocks(be, design, numerics.dtype):
        return _in_blocks(be, signal, start, windows.count, operands)
    intervals = floor(start + (windows.count - 1) * step) + 1
    positions = _positions(be, start, step, windows.count, numerics.dtype)
    return _evaluated(be, signal, intervals, positions, operands)


def _evaluated(
    be: Backend,
    signal: Padded,
    intervals: int,
    positions: tuple[Array, Array],
    operands: tuple[Farrow, Numerics],
) -> Array:
    """At positions within the first `intervals` from time 0."""
    (design, numerics), (interval, u) = operands, positions
    shape = banded.cheapest(design.shape, be.window_support, LONG_ROW)
    stretch, dtype = max(float(design.ratio), 1), numerics.dtype
    build = _wide_bank if be.pays_per_operation else _bank
    bank = constants(be, dtype, build, design.lowpass, design.terms, stretch, shape)
    if be.pays_per_operation:
        covered = shape.repeat.covering(0, intervals).reach()
        segment = be.cast(be.cut(signal, *covered), dtype)
        return _by_sparse_product(be, segment, bank, positions, numerics.isolate)
    signal = signal._replace(signal=signal.signal[..., None, :])
    picked = be.take(fir.apply(be, signal, bank, numerics, between(0, intervals)), interval)
    y = picked[..., -1, :]  # of (..., terms, outputs)
    for p in reversed(range(design.terms - 1)):
        y = y * u + picked[..., p, :]
    return y


def _by_sparse_product(
    be: Backend, segment: Array, bank: fir.Fir, positions: tuple[Array, Array], isolate: bool
) -> Array:
    """One product gives each interval's coefficients side by side, and a sparse one evaluates."""
    (shape, blocks), (interval, u) = bank, positions
    assert isinstance(shape, Banded)
    terms = blocks.shape[-1] // shape.width
    repeat = shape.repeat._replace(outputs=shape.repeat.outputs * terms)
    dtype = be.dtype_of(segment)
    wide = shape._replace(width=shape.width * terms, repeat=repeat)
    blocks = be.cast(blocks, dtype)
    powers = be.arange(terms)[:, None]
    weights = be.cast(u ** be.cast(powers, be.dtype_of(u)), dtype)
    rows = SparseRows(interval[None, :] * terms, weights)

    def evaluated(x: Array) -> Array:
        return be.sparse_product(banded.apply(be, x, blocks, wide), rows, 0, u.shape[0])

    def mark(y: Array, bad: Array) -> Array:
        return nonfinite.with_nans(be, y, be.take(fir.reached(be, bad, shape), interval))

    return nonfinite.guarded(be, (segment,), evaluated, mark) if isolate else evaluated(segment)


def apply(be: Backend, x: Padded, design: Farrow, numerics: Numerics, outputs: range) -> Array:
    """The part `outputs` of the result."""
    first, length = outputs.start, outputs.stop - outputs.start
    if is_symbolic(length):  # they begin at 0, and end with the signal
        step, n = design.ratio / design.stride, x.origin + x.signal.shape[-1]
        positions = _positions(be, Fraction(0), step, length, numerics.dtype)
        return _evaluated(be, x, n // design.stride + 2, positions, (design, numerics))
    if length <= 0:
        return be.zeros((*x.signal.shape[:-1], 0), numerics.dtype)
    start = first * design.ratio - design.margin
    windows = Sliding(length, design.ratio, 2 * design.margin + 1, start)
    weight = max(design.terms / 2 / float(design.ratio), 1)
    if be.pays_per_operation:  # there the tables of positions count too, and one row has them alone
        rows = max(typical_size(x.signal.shape[:-1]), 1)
        weight *= 1.5 if be.compiles("fused") else 3
        weight += design.terms / rows / float(design.ratio)
    return be.overlap(Windowed(_interpolated, (x,), windows, (design, numerics), weight), length)
