"""The DTFT at arbitrary frequencies: directly, or by a type-2 non-uniform FFT.

The signal is divided by a Gaussian and transformed on a grid twice as dense as it needs.
Smoothing that grid with the Gaussian's own transform, which is short, then gives the DTFT at any
frequency. A Gaussian is smooth everywhere, so derivatives in frequency are as good as values.
"""

from math import log2, pi, tau
from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, typical_size

from ..._core import extended, phases
from ..._core.arrays import join, merge, ramp, split, take_rows
from ..._core.dtypes import SINGLE, DType, real_of
from ..._core.extended import DoubleSingle, Extended
from ..._core.plans import constants
from . import power_sums, transforms
from .twiddles import smooth_length


class Gridding(NamedTuple):
    #: (..., points, width): the bins around each frequency, and their weights.
    bins: Array
    weights: Array
    #: (..., 1, points): from the centred signal's transform to that of the signal at n0.
    delay: Array


def _half_width(precision: DType) -> int:
    """The error falls by exp(-2 pi / 3) for each bin on either side."""
    return 8 if real_of(precision) == SINGLE else 16


def _grid_size(n: int) -> int:
    return smooth_length(max(2 * n, 64))


def _sharpness(half_width: int) -> float:
    """c in exp(-c d^2), for d in bins; it balances truncation against aliasing."""
    return 0.75 * pi / half_width


def _compensation(n: int, half_width: int) -> Array:
    c, time = _sharpness(half_width), np.arange(n) - n // 2
    return np.sqrt(c / pi) * np.exp((pi * time / _grid_size(n)) ** 2 / c)


class Signals(NamedTuple):
    """`rows` signals for each set of points, of `n` samples from time `n0` on."""

    n: int
    precision: DType
    n0: int = 0
    rows: int = 1


Plan: TypeAlias = Gridding | power_sums.Tables


def plan(be: Backend, w: Extended, signals: Signals) -> Plan:
    """The cheaper plan for the `phases.rate` of some frequencies, (..., points)."""
    n, precision, n0, rows = signals
    points, half, size = extended.parts(w)[0].shape[-1], _half_width(precision), _grid_size(n)
    tables = sum(power_sums.table_rows(n, points)) * points
    # In nanoseconds on one core; only the ratios matter.
    direct = 30 * tables + rows * (0.15 * n * points + tables)
    gridded = 30_000 + 20 * half * points + rows * (size * log2(size) + 8 * half * points)
    if direct <= gridded and tables <= max(2 * half * (n + points), 2**20):
        return power_sums.on_the_circle(be, w, n, n0)

    if isinstance(w, DoubleSingle):
        position, rest = extended.scaled(be, extended.fraction(be, w), size)
    else:
        position, rest = (w - tau * be.xp.round(w / tau)) * (size / tau), 0
    below, offsets = be.xp.floor(position), ramp(be, 2 * half, position) - (half - 1)
    weights = be.xp.exp(-_sharpness(half) * ((position - below + rest)[..., None] - offsets) ** 2)
    bins = (be.cast(below[..., None], be.default_int) + be.cast(offsets, be.default_int)) % size
    return Gridding(bins, weights, phases.table(be, phases.steps(be, -n0 - n // 2, 0, 1), w))


def apply(be: Backend, x: Array, plan: Plan) -> Array:
    """(..., n) -> (..., points)."""
    if isinstance(plan, power_sums.Tables):
        return power_sums.apply(be, x, plan)
    n, (points, width) = x.shape[-1], plan.bins.shape[-2:]
    x = x * constants(be, be.dtype_of(x), _compensation, n, width // 2)
    centred = join(be, be.pad(x[..., n // 2 :], 0, _grid_size(n) - n), x[..., : n // 2])
    around = split(
        be, take_rows(be, transforms.fft(be, centred), merge(be, plan.bins)), points, width
    )
    return be.xp.sum(around * plan.weights, axis=-1) * plan.delay[..., 0, :]


def dtft(be: Backend, x: Array, w: Extended) -> Array:
    """Plan and apply in one precision."""
    return apply(
        be, x, plan(be, w, Signals(x.shape[-1], be.dtype_of(x), rows=typical_size(x.shape[:-1])))
    )


def weight(be: Backend) -> float:
    """That of `apply`. A GPU holds several copies of the complex grid, which is twice as long."""
    return 5 if be.pays_per_operation else 2
