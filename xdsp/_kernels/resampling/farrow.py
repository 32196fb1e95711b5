"""Resampling at any ratio: a filter whose taps are polynomials in the fractional position.

Time is cut in intervals of `stride` input samples, at most one sample of the lower rate. Within
one, the filtered signal is a polynomial. A bank of FIR filters gives its coefficients, and each
output evaluates it (Farrow's structure).
"""

from collections.abc import Callable
from fractions import Fraction
from math import floor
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

from ..._core.arrays import merge, to_length
from ..._core.dtypes import DType, real_of, widest
from ..._core.plans import constants
from ..._core.running import Numerics
from .. import fir, nonfinite
from ..fir import banded
from ..fir.banded import Banded
from ..fir.choice import LONG_ROW
from ..fir.fir_sum import FirSum


class Farrow(NamedTuple):
    """Output m is at the input time m ratio. Hashable."""

    #: The continuous filter; its argument is in samples of the lower rate.
    lowpass: Callable[[Array], Array]
    #: How far the filter reaches to either side, in input samples.
    reach: int
    terms: int
    ratio: Fraction

    @property
    def stride(self) -> int:
        return max(floor(self.ratio), 1)

    @property
    def margin(self) -> int:
        """How far the inputs of an output lie from its time."""
        return self.reach + self.stride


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


def _interpolated(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[Farrow, Numerics]
) -> Array:
    design, numerics = operands
    stride, step = design.stride, design.ratio / design.stride
    first, start = divmod(Fraction(windows.start + design.margin) / stride, 1)
    signal = Padded(segments[0], origin=floor(windows.start) - first * stride)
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
    """At positions within so many intervals from time 0 on."""
    (design, numerics), (interval, u) = operands, positions
    fir_sum = FirSum(design.margin + design.reach + 1, down=design.stride, skew=design.margin)
    shape = banded.cheapest(fir_sum, be.window_support, LONG_ROW)
    stretch, dtype = max(float(design.ratio), 1), numerics.dtype
    bank = constants(be, dtype, _bank, design.lowpass, design.terms, stretch, shape)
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
    (shape, blocks), (interval, u), terms = bank, positions, bank.weights.shape[0]
    assert isinstance(shape, Banded)
    repeat = shape.repeat._replace(outputs=shape.repeat.outputs * terms)
    dtype = be.dtype_of(segment)
    wide = shape._replace(width=shape.width * terms, repeat=repeat)
    blocks = be.cast(merge(be, be.xp.moveaxis(blocks, 0, -1)), dtype)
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
