"""Fractional resampling: a band-limited signal at any times.

Between two samples it is a polynomial in the time, whose coefficients are sums over the samples
around. So each output is one window times one matrix, and then that polynomial.

For many times it pays to double the rate first, with the sharp filter. The window is then short.
"""

from fractions import Fraction
from itertools import accumulate
from math import ceil
from operator import mul
from typing import NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Padded,
    Sliding,
    SparseRows,
    Windowed,
    batch_shape,
    check_fixed,
    public,
    typical_size,
)

from .._core import extended
from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, merge, product, split, take_rows, to_last
from .._core.checks import as_positive, check_fits
from .._core.dtypes import working_dtype
from .._core.extended import Extended
from .._core.inputs import (
    as_reals,
    as_signal,
    at_least_1d,
    axis_of,
    backend_of,
    broadcast_batch,
    is_host,
    other_axes,
    result_batch,
)
from .._core.plans import constants, deliver
from .._core.running import Numerics, evaluate, run
from .._kernels import nonfinite
from .._kernels.resampling.farrow import polynomial_taps
from . import oversampling
from .lowpass import Lowpass, Quality, as_lowpass
from .oversampling import Equalised
from .stages import Converter, convert

# The fewest output times, and the most samples for each, at which doubling the rate pays.
_MANY_TIMES, _SAMPLES_FOR_A_TIME = 2**13, 3
_ROW_WEIGHT = 16
# Only the windows are read if the signal is this many times larger than they are.
_SMALL_SHARE = 8


def window_matrix(lowpass: Lowpass, bandwidth: float, reach: int) -> Array:
    """(2 reach, terms), for a window that has the interval in its middle."""
    return polynomial_taps(
        lowpass, lowpass.terms, 1 / bandwidth, reach - 1 - np.arange(2 * reach)
    ).T


def _split(
    be: Backend, times: Extended, speed: Extended, factor: int, kept: range
) -> tuple[Array, Array]:
    """Each time's interval at `factor` times the rate, and its place within that from -1 to 1.

    Intervals count from 1 at the first of those `kept`. Any other is 0.
    """
    xp, rest = be.xp, 0
    if speed is not None and be.has_float64:
        times = times * speed
    elif speed is not None:
        times, rest = extended.multiply(
            be, *(extended.widened(be, v, False) for v in (times, speed))
        )
    times = times if factor == 1 else times * factor
    below = xp.floor(be.detached(times))
    place = times - below
    is_near = (below >= kept.start) & (below < kept.stop)
    starts = be.cast(xp.where(is_near, below, kept.start - 1.0), be.default_int) + (1 - kept.start)
    if isinstance(rest, int):
        return starts, 2 * place - 1
    place = place + xp.where(is_near, rest * factor, 0.0)
    carried = xp.where(is_near, xp.floor(be.detached(place)), 0.0)
    starts = starts + be.cast(carried, be.default_int)
    return xp.where((starts > 0) & (starts <= len(kept)), starts, 0), 2 * (place - carried) - 1


def _values(
    be: Backend, segments: tuple[Array, Array], _: Sliding, operands: tuple[Array, Array]
) -> Array:
    (starts, u), (padded, matrix), size = segments, operands, operands[1].shape[-2]
    if starts.ndim == 1 and be.pays_per_operation:  # the rows share each time's weights
        powers = accumulate([u] * (matrix.shape[-1] - 1), mul, initial=be.xp.ones_like(u))
        rows = SparseRows(starts[None, :], be.matmul(matrix, be.xp.stack(list(powers))))
        return be.sparse_product(padded[..., 0, :], rows, 0, u.shape[0])
    if starts.ndim == 1:
        windows = be.windows_at(padded[..., 0, :], starts, size)
    else:
        flat = take_rows(be, padded[..., 0, :], merge(be, starts[..., None] + be.arange(size)))
        windows = split(be, flat, starts.shape[-1], size)
    *lower, y = be.xp.unstack(product(be, windows, matrix), axis=-1)
    for coefficient in reversed(lower):
        y = be.add_product(coefficient, y, u)
    return y


class _Sampling(NamedTuple):
    #: (..., 1, times) each; see `_split`.
    starts: Array
    u: Array
    matrix: Array
    dtype: DType
    #: The filter with which the rate is doubled first, if it is.
    sharp: Lowpass | None
    #: How far the inputs of a time lie from it.
    reach: int


def _windows_alone(be: Backend, x: Array, starts: Array, size: int, dtype: DType) -> Array:
    """Those of the padded signal, end to end, without a copy of the rest."""
    times = merge(be, starts[:, None] + (be.arange(size) - size))
    is_inside = (times >= 0) & (times < x.shape[-1])
    return be.xp.where(is_inside, be.cast(be.take(x, be.xp.where(is_inside, times, 0)), dtype), 0.0)


def _interpolated(be: Backend, x: Array, sampling: _Sampling) -> Array:
    starts, u, matrix, dtype, *_ = sampling
    size, count, places = matrix.shape[-2], u.shape[-1], (starts[..., 0, :], u[..., 0, :])
    if places[0].ndim == 1 and count * size * _SMALL_SHARE < x.shape[-1] and be.holds_whole_rows():
        x = _windows_alone(be, x, places[0], size, dtype)
        places = be.arange(count) * size, places[1]
    else:
        x = be.pad(be.cast(x, dtype), size, size)
    return at_windows(be, x, places, matrix)


def at_windows(be: Backend, x: Array, places: tuple[Array, ...], matrix: Array) -> Array:
    """`places` are where each output's window begins in `x`, and its place from -1 to 1."""
    size, count = matrix.shape[-2], places[0].shape[-1]
    if not count:
        return be.zeros((*x.shape[:-1], 0), be.dtype_of(x))
    operands = x[..., None, :], matrix
    weight = (size + matrix.shape[-1]) * (0.5 if places[0].ndim == 1 else 3)
    if be.compiles("fused") and places[0].ndim == 1:  # no window is copied
        weight = 1 + weight / max(typical_size(x.shape[:-1]), 1)
    work = Windowed(_values, tuple(map(Padded, places)), Sliding(count, 1, 1), operands, weight)
    return be.overlap(work, count)


def _oversampled(be: Backend, x: Array, sampling: _Sampling) -> Array:
    starts, _, _, dtype, sharp, reach = sampling
    assert sharp is not None

    def values(x: Array) -> Array:
        x, design = be.pad(x, sharp.reach, sharp.reach), Converter(sharp, Fraction(1, 2))
        doubled = convert(be, x, design, Numerics(dtype, False), 2 * x.shape[-1])
        return _interpolated(be, doubled, sampling)

    def mark(y: Array, bad: Array) -> Array:
        """As far as the one filter reaches, and not the two."""
        first = (starts[0, :] - (2 * sharp.reach + oversampling.REACH + 1)) // 2 + (reach + 1)
        first = be.xp.where((first < 0) | (first > x.shape[-1] + 2 * reach), 0, first)
        within = nonfinite.any_within(be, be.pad(bad, 2 * reach, 2 * reach), 2 * reach)
        return nonfinite.with_nans(be, y, be.take(within, first))

    if be.dtype_of(x).kind not in "fc" or be.known_finite(x):
        return values(x)
    return nonfinite.guarded(be, (be.cast(x, dtype),), values, mark)


def _sampled(be: Backend, x: Array, axis: int, sampling: _Sampling, is_single: bool) -> Array:
    x = to_last(be, x, axis)
    if not sampling.u.shape[-1]:
        return from_last(be, be.zeros((*batch_shape(x, sampling), 0), sampling.dtype), axis)
    if sampling.sharp is None:
        y = _interpolated(be, x, sampling)
    else:  # row by row, so that the doubled signal is never held whole
        weight = _ROW_WEIGHT / (2 if be.pays_per_operation else 1)
        y = be.rows(_oversampled, x, sampling, weight * max(sampling.u.shape[-1] / x.shape[-1], 1))
    return y[..., 0] if is_single else from_last(be, y, axis)


@public
def resample_at(
    x: Input[ArrayT],
    times: Input[ArrayT],
    *,
    quality: Quality = "high",
    bandwidth: float = 1.0,
    speed: Input[ArrayT] | None = None,
    axis: int = -1,
) -> ArrayT:
    """The band-limited signal at any times: `y[m] = sum_i x[i] B g(B (times[m] - i))`.

    Here `g` is the windowed sinc of `resample_rate`, and `B` the `bandwidth`. The signal is zero
    beyond its ends, and a NaN propagates to the outputs whose filter reaches it. For many times, a
    finite float32 signal on a CPU goes through FFTs of blocks, and rounds as in `resample_rate`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    times
        In samples and in any order, `(..., m)`. Leading axes broadcast against the other axes of
        `x`. The result is differentiable in them. float32 holds a time of 10,000 only to 0.001, so
        pass long ones in float64.
    quality
        `"fast"`, `"high"` or `"best"`: flat up to 80%, 90% or 95% of the bandwidth, with aliases
        and images below -80, -125 or -160 dB.
    bandwidth
        The share of the Nyquist frequency to keep, at most 1. Where the times step by `s > 1`, `1 /
        s` prevents aliasing.
    speed
        Read at `times * speed`, with the product in extended precision; the two broadcast. So a
        traced float32 speed stays exact over a long clip. It does not change the `bandwidth`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        The shape of `x`, with `m` samples along `axis`; a single time drops that axis.

    Examples
    --------
    >>> xdsp.resample_at(np.sin(np.arange(400) / 10), [200.5]), np.sin([20.05])
    (array([0.9322]), array([0.9322]))
    """
    be = backend_of(x=x, times=times, speed=speed)
    x, lowpass = as_signal(be, x, "x"), as_lowpass(quality)
    share = as_positive(bandwidth, "bandwidth")
    if share > 1:
        raise ValueError(f"bandwidth must be at most 1, got {bandwidth}")
    axis, dtype, reach = axis_of(x, axis), working_dtype(be, x), ceil(lowpass.reach / share)
    check_fits(16 * reach * lowpass.terms, f"bandwidth={bandwidth}", "lower the rate first")
    given = as_reals(be, times, "times")
    rate = None if speed is None else as_reals(be, speed, "speed")
    shape = broadcast_batch(
        times=tuple(given.shape), speed=() if rate is None else tuple(rate.shape)
    )
    check_fixed(shape or (1,), -1)
    n, count = x.shape[axis], shape[-1] if shape else 1
    result_batch(be, count, x=other_axes(x, axis), times=shape[:-1])
    is_many = count >= max(_MANY_TIMES, (n + 2 * reach) // _SAMPLES_FOR_A_TIME) and len(shape) <= 1
    if is_many and n and lowpass.stop_band_rounds_away(dtype) and be.holds_whole_rows():
        sharp = Equalised.of(lowpass, share)
        matrix = constants(be, dtype, oversampling.window_matrix)
        factor, margin = 2, 2 * sharp.reach + oversampling.REACH
    else:
        matrix = constants(be, dtype, window_matrix, lowpass, share, reach)
        sharp, factor, margin = None, 1, reach
    # Times are as long as a signal, so they are not worth a place in the cache.
    kept = range(-margin, factor * n + margin - 1)
    factors: list[Array] = [
        None if v is None else at_least_1d(v)[..., None, :] for v in (given, rate)
    ]
    if rate is None or be.has_float64:
        starts, u = evaluate(be, dtype, _split, *factors, factor, kept)
    elif all(map(is_host, factors)):
        starts, u = evaluate(be, dtype, _split, factors[0] * factors[1], None, factor, kept)
    else:  # neither may be rounded first
        exact = (
            deliver(be, None, extended.from_host(v, False)) if is_host(v) else v for v in factors
        )
        starts, u = run(be, _split, *exact, factor, kept)
    sampling = _Sampling(starts, u, matrix, dtype, sharp, reach)
    return run(be, _sampled, x, axis, sampling, not shape)
