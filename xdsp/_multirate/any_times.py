"""A band-limited signal at any times.

Between two samples it is a polynomial in the time, whose coefficients are sums over the samples
around. So each output is one window times one matrix, and then that polynomial.
"""

from math import ceil

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Extended,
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
from .._core.running import evaluate, run
from .._kernels.farrow import polynomial_taps
from .pulses import Pulse, Quality, as_pulse


def _matrix(pulse: Pulse, bandwidth: float, reach: int) -> Array:
    """(2 reach, terms), for a window that has the interval in its middle."""
    return polynomial_taps(pulse, pulse.terms, 1 / bandwidth, reach - 1 - np.arange(2 * reach)).T


def _split(be: Backend, times: Array, n: int, reach: int) -> tuple[Array, Array]:
    """Each window's start in the padded signal, and the time within its interval from -1 to 1."""
    xp, whole = be.xp, be.xp.floor(be.detached(times))
    is_near = (whole >= -reach) & (whole < n + reach - 1)
    starts = be.cast(xp.where(is_near, whole, -reach - 1.0), be.default_int) + (reach + 1)
    return starts, 2 * (times - whole) - 1


def _values(
    be: Backend, segments: tuple[Array, Array], _: Sliding, operands: tuple[Array, Array]
) -> Array:
    (starts, u), (padded, matrix), size = segments, operands, operands[1].shape[-2]
    if starts.ndim == 1:
        windows = be.windows_at(padded[..., 0, :], starts, size)
    else:
        flat = take_rows(be, padded[..., 0, :], merge(be, starts[..., None] + be.arange(size)))
        windows = split(be, flat, starts.shape[-1], size)
    *lower, y = be.unstack(product(be, windows, matrix), -1)
    for coefficient in reversed(lower):
        y = be.add_product(coefficient, y, u)
    return y


def _sampled(
    be: Backend, x: Array, places: tuple[Array, Array], matrix: Array, how: tuple[int, bool, DType]
) -> Array:
    (axis, is_single, dtype), size, count = how, matrix.shape[-2], places[0].shape[-1]
    x = to_last(be, x, axis)
    if not count:
        return from_last(be, be.zeros((*batch_shape((x, places), ()), 0), dtype), axis)
    operands = be.pad(be.cast(x, dtype), size, size)[..., None, :], matrix
    weight = size * (0.5 if places[0].ndim == 1 else 3)
    y = be.overlap(
        Windowed(_values, tuple(map(Extended, places)), Sliding(count, 1, 1), operands, weight),
        count,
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
    beyond its ends, and a NaN spoils the outputs whose filter reaches it.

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
    x, pulse, share = as_signal(be, x, "x"), as_pulse(quality), as_positive(bandwidth, "bandwidth")
    if share > 1:
        raise ValueError(f"bandwidth must be at most 1, got {bandwidth}")
    axis, dtype, reach = axis_of(x, axis), working_dtype(be, x), ceil(pulse.reach / share)
    check_fits(16 * reach * pulse.terms, f"bandwidth={bandwidth}", "lower the rate first")
    given = as_reals(be, times, "times")
    each = at_least_1d(given)
    check_fixed(each.shape, -1)
    check_result(be, broadcast_batch(x=other_axes(x, axis), times=each.shape[:-1]), each.shape[-1])
    # Times are as long as a signal, so they are not worth a place in the cache.
    places = evaluate(be, dtype, _split, each, x.shape[axis], reach)
    matrix = constants(be, dtype, _matrix, pulse, share, reach)
    return run(be, _sampled, x, places, matrix, (axis, not given.ndim, dtype))
