"""Sparse FIR filters: few taps far apart, at a cost in proportion to those taps."""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Padded, Sliding, Windowed, batch_shape, map_arrays

from ..._core import extended
from ..._core.arrays import merge, split, take_rows
from ..._core.running import Numerics


class SparseFir(NamedTuple):
    """y[t] = sum_k weights[k] x[t - lags[k]]. Each filter of a batch has its own lags."""

    #: (..., 1, taps) each.
    lags: Array
    weights: extended.Extended
    #: The largest lag.
    reach: int


def most_taps(h: Array) -> int:
    """The most that any filter of a host batch has, not counting zeros."""
    return int(np.count_nonzero(h, axis=-1).max(initial=0))


def build(h: Array, double: bool) -> SparseFir:
    """From host taps, (..., taps), with weights in extended precision."""
    lags = np.argsort(h == 0, axis=-1, kind="stable")[..., : max(most_taps(h), 1)]
    weights = np.take_along_axis(h, lags, axis=-1)
    # A spare one repeats its filter's last, so that it passes no other NaN on.
    used = np.where(weights == 0, 0, lags)
    reach, last = int(used.max()), used.max(axis=-1, keepdims=True)
    lags = np.where(weights == 0, np.where(last > 0, last, reach), lags)
    return SparseFir(lags[..., None, :], extended.from_host(weights[..., None, :], double), reach)


def positions(be: Backend, taps: SparseFir, count: int) -> Array:
    """(..., taps * count): what `count` outputs read of a signal that begins `reach` earlier."""
    return merge(be, (taps.reach - taps.lags[..., 0, :, None]) + be.arange(count))


def summed(be: Backend, x: Array, where: Array, taps: SparseFir) -> extended.Extended:
    """The outputs that read `x` at the `positions` `where`. They have the weights' precision."""
    count = taps.lags.shape[-1]
    delayed = split(be, take_rows(be, x, where), count, where.shape[-1] // count)
    if isinstance(taps.weights, extended.DoubleSingle):
        delayed = extended.widened(be, delayed, double=False)
    return extended.times_matrix(be, map_arrays(lambda w: w[..., 0, :], taps.weights), delayed)


def _windows(
    be: Backend, segments: tuple[Array, ...], windows: Sliding, operands: tuple[SparseFir, Numerics]
) -> Array:
    taps, numerics = operands
    x = be.cast(segments[0], numerics.dtype)
    y = summed(be, x, positions(be, taps, x.shape[-1] - taps.reach), taps)
    return extended.narrowed(be, y, numerics.dtype)


def apply(be: Backend, x: Padded, taps: SparseFir, numerics: Numerics, outputs: range) -> Array:
    """As `fir.apply`. Only the taps pass a NaN on, so it needs no care."""
    if not outputs:
        return be.zeros((*batch_shape(x, taps), 0), numerics.dtype)
    count = outputs.stop - outputs.start
    windows = Sliding(count, 1, taps.reach + 1, outputs.start - taps.reach)
    work = Windowed(_windows, (x,), windows, (taps, numerics), 3 * taps.lags.shape[-1])
    return be.overlap(work, count)
