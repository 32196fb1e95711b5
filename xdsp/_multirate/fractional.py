"""Fractional resampling: a band-limited signal at any times.

Between two samples it is a polynomial in the time, whose coefficients are sums over the samples
around. So each output is one window times one matrix, and then that polynomial.

For many times it pays to double the rate first, with the sharp filter. The window is then short.
"""

from fractions import Fraction
from math import ceil
from typing import NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Padded,
    Sliding,
    Windowed,
    batch_shape,
    check_fixed,
    public,
)

from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, merge, product, split, take_rows, to_last
from .._core.checks import as_positive, check_fits, check_result
from .._core.dtypes import working_dtype
from .._core.inputs import (
    as_reals,
    as_signal,
    at_least_1d,
    axis_of,
    backend_of,
    broadcast_batch,
    other_axes,
)
from .._core.plans import constants
from .._core.running import Numerics, evaluate, run
from .._kernels.resampling.farrow import polynomial_taps
from . import oversampling
from .lowpass import Lowpass, Quality, as_lowpass
from .oversampling import Equalised
from .stages import Converter, convert

# Doubling the rate pays from so many times on, if there is one for every so many samples.
_MANY_TIMES, _SAMPLES_FOR_A_TIME = 2**13, 3
_ROW_WEIGHT = 16
# Only the windows are read if they are less than one part in so many of the signal.
_SMALL_SHARE = 8


def _matrix(lowpass: Lowpass, bandwidth: float, reach: int) -> Array:
    """(2 reach, terms), for a window that has the interval in its middle."""
    return polynomial_taps(
        lowpass, lowpass.terms, 1 / bandwidth, reach - 1 - np.arange(2 * reach)
    ).T


def _split(be: Backend, times: Array, factor: int, kept: range) -> tuple[Array, Array]:
    """Each time's interval at `factor` times the rate, and its place within that from -1 to 1.

    Intervals count from 1 at the first of those `kept`. Any other is 0.
    """
    times = times if factor == 1 else times * factor
    xp, below = be.xp, be.xp.floor(be.detached(times))
    is_near = (below >= kept.start) & (below < kept.stop)
    starts = be.cast(xp.where(is_near, below, kept.start - 1.0), be.default_int) + (1 - kept.start)
    return starts, 2 * (times - below) - 1


def _values(
    be: Backend, segments: tuple[Array, Array], _: Sliding, operands: tuple[Array, Array]
) -> Array:
    (starts, u), (padded, matrix), size = segments, operands, operands[1].shape[-2]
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


def _windows_alone(be: Backend, x: Array, starts: Array, size: int, dtype: DType) -> Array:
    """Those of the padded signal, end to end, without a copy of the rest."""
    times = merge(be, starts[:, None] + (be.arange(size) - size))
    is_inside = (times >= 0) & (times < x.shape[-1])
    return be.xp.where(is_inside, be.cast(be.take(x, be.xp.where(is_inside, times, 0)), dtype), 0.0)


def _interpolated(be: Backend, x: Array, sampling: _Sampling) -> Array:
    starts, u, matrix, dtype, sharp = sampling
    if sharp is not None:
        x, design = be.pad(x, sharp.reach, sharp.reach), Converter(sharp, Fraction(1, 2))
        x = convert(be, x, design, Numerics(dtype, False), 2 * x.shape[-1])
    size, count, places = matrix.shape[-2], u.shape[-1], (starts[..., 0, :], u[..., 0, :])
    if places[0].ndim == 1 and count * size * _SMALL_SHARE < x.shape[-1] and not be.is_chunked:
        x = _windows_alone(be, x, places[0], size, dtype)
        places = be.arange(count) * size, places[1]
    else:
        x = be.pad(be.cast(x, dtype), size, size)
    operands = x[..., None, :], matrix
    weight = (size + matrix.shape[-1]) * (0.5 if places[0].ndim == 1 else 3)
    work = Windowed(_values, tuple(map(Padded, places)), Sliding(count, 1, 1), operands, weight)
    return be.overlap(work, count)


def _sampled(be: Backend, x: Array, axis: int, sampling: _Sampling, is_single: bool) -> Array:
    x = to_last(be, x, axis)
    if not sampling.u.shape[-1]:
        return from_last(be, be.zeros((*batch_shape(x, sampling), 0), sampling.dtype), axis)
    if sampling.sharp is None:
        y = _interpolated(be, x, sampling)
    else:  # row by row, so that the doubled signal is never held whole
        y = be.rows(
            _interpolated, x, sampling, _ROW_WEIGHT * max(sampling.u.shape[-1] / x.shape[-1], 1)
        )
    return y[..., 0] if is_single else from_last(be, y, axis)


@public
def resample_at(
    x: Input[ArrayT],
    times: Input[ArrayT],
    *,
    quality: Quality = "high",
    bandwidth: float = 1.0,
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
    be = backend_of(x=x, times=times)
    x, lowpass = as_signal(be, x, "x"), as_lowpass(quality)
    share = as_positive(bandwidth, "bandwidth")
    if share > 1:
        raise ValueError(f"bandwidth must be at most 1, got {bandwidth}")
    axis, dtype, reach = axis_of(x, axis), working_dtype(be, x), ceil(lowpass.reach / share)
    check_fits(16 * reach * lowpass.terms, f"bandwidth={bandwidth}", "lower the rate first")
    given = as_reals(be, times, "times")
    each = at_least_1d(given)
    check_fixed(each.shape, -1)
    check_result(be, broadcast_batch(x=other_axes(x, axis), times=each.shape[:-1]), each.shape[-1])
    n, count = x.shape[axis], each.shape[-1]
    is_many = count >= max(_MANY_TIMES, (n + 2 * reach) // _SAMPLES_FOR_A_TIME) and each.ndim == 1
    # A NaN would reach further through two filters than through one.
    if is_many and n and lowpass.stop_band_rounds_away(dtype) and be.known_finite(x):
        sharp = Equalised.of(lowpass, share)
        matrix = constants(be, dtype, oversampling.window_matrix)
        factor, reach = 2, 2 * sharp.reach + oversampling.REACH
    else:
        sharp, matrix, factor = None, constants(be, dtype, _matrix, lowpass, share, reach), 1
    # Times are as long as a signal, so they are not worth a place in the cache.
    kept = range(-reach, factor * n + reach - 1)
    starts, u = evaluate(be, dtype, _split, each[..., None, :], factor, kept)
    return run(be, _sampled, x, axis, _Sampling(starts, u, matrix, dtype, sharp), not given.ndim)
