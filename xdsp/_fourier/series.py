"""The DFT with its bookkeeping, and the Fourier series of periodic signals."""

from math import tau
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import roll, take_rows, wrap
from .._core.checks import as_int, as_size
from .._core.dtypes import working_dtype
from .._core.inputs import (
    as_times,
    backend_of,
    broadcast_batch,
    is_host,
    other_axes,
    resized,
    take_signal,
)
from .._core.plans import constants, deliver
from .._core.running import at_points, rowwise
from .._kernels import fft


def _dft(be: Backend, x: Array, n: int, n0: int, scale: Any, centre: int = 0) -> Array:
    spectrum = fft.fft(be, roll(be, wrap(be, x, n) * scale, n0))
    return roll(be, spectrum, centre) if centre else spectrum


def dft(x: Array, n: int | None = None, *, n0: int = 0, periods: int = 1, axis: int = -1) -> Array:
    """The DFT of a signal that starts at `n0`: `X[k] = sum_m x[m] W^(k (n0 + m)) / periods`.

    Here `W = exp(-2j pi / n)`. So samples at negative times go to the end, with the padding
    between the two parts, and a signal longer than `n` is wrapped around, not cropped.

    Examples
    --------
    >>> xdsp.dft([1, 2, 1], 4, n0=-1).real
    array([4., 2., 0., 2.])

    Parameters
    ----------
    x
        The signal.
    n
        The number of bins; by default that of samples.
    n0
        The time index of the first sample.
    periods
        How many whole periods `x` holds. Every `periods`-th bin is then the DFT of one.
    axis
        The time axis.
    """
    be = backend_of(x=x)
    x, axis, length = take_signal(be, x, "x", axis)
    n, periods = resized(be, x, axis, n, "n"), as_size(periods, "periods")
    if length % periods:
        raise ValueError(f"periods={periods} must divide the length of x, which is {length}")
    return rowwise(be, _dft, x, axis, working_dtype(be, x), n, as_int(n0, "n0") % n, 1 / periods)


def _idft(be: Backend, spectrum: Array, n0: int, periods: int, length: int) -> Array:
    return be.take(fft.ifft(be, spectrum), (be.arange(length) + n0) % spectrum.shape[-1]) * periods


def idft(
    X: Array, *, n0: int = 0, periods: int = 1, length: int | None = None, axis: int = -1
) -> Array:
    """The inverse of `dft`: `x[m] = periods sum_k X[k] exp(2j pi k (n0 + m) / n) / n`.

    The result has `length` samples from time `n0` on; by default as many as there are bins.

    Examples
    --------
    >>> xdsp.idft([4, 2, 0, 2], n0=-1, length=3).real
    array([1., 2., 1.])
    """
    be = backend_of(X=X)
    X, axis, n = take_signal(be, X, "X", axis)
    n0, periods = as_int(n0, "n0") % n, as_size(periods, "periods")
    length = resized(be, X, axis, length, "length")
    return rowwise(be, _idft, X, axis, working_dtype(be, X), n0, periods, length)


def _averaging(length: int, period: int) -> Array:
    occurrences = (length + period - 1 - np.arange(period)) // period
    return 1 / (period * np.maximum(occurrences, 1))


def fourier_series(x: Array, *, period: int | None = None, n0: int = 0, axis: int = -1) -> Array:
    """The coefficients `c[k] = sum_m x[m] exp(-2j pi k (n0 + m) / N) / N`, over one period `N`.

    `period` defaults to the length of `x`. A shorter `x` is followed by zeros up to the period.
    Of a longer one, samples a period apart are averaged.

    Examples
    --------
    >>> xdsp.fourier_series([1], period=4).real
    array([0.25, 0.25, 0.25, 0.25])
    """
    be = backend_of(x=x)
    x, axis, length = take_signal(be, x, "x", axis)
    period, dtype = resized(be, x, axis, period, "period"), working_dtype(be, x)
    scale = constants(be, dtype, _averaging, length, period)
    return rowwise(be, _dft, x, axis, dtype, period, as_int(n0, "n0") % period, scale)


def as_phases(be: Backend, times: Array, period: int) -> Array:
    """Integer times as an operand, (..., 1, points). Host ones are reduced, so they fit 32 bits."""
    times = deliver(be, be.default_float, times % period) if is_host(times) else times
    return times[..., None, :] if times.ndim else times[None, None]


def _synthesis(be: Backend, c: Array, times: Array) -> Array:
    period = fft.ifft(be, c, "forward")
    if times is None:
        return period
    return take_rows(be, period, be.cast(times[..., 0, :], be.default_int) % c.shape[-1])


def fourier_synthesis(c: Array, times: Array = None, *, axis: int = -1) -> Array:
    """The periodic signal `x[t] = sum_k c[k] exp(2j pi k t / N)`, by default at 0 to `N - 1`.

    `times` are any integers, laid out like `w` in `dtft`.

    Examples
    --------
    >>> xdsp.fourier_synthesis([0, 0.5, 0, 0.5], [-2, -1, 0]).real
    array([-1.,  0.,  1.])
    """
    be = backend_of(c=c, times=times)
    c, axis, n = take_signal(be, c, "c", axis)
    single = False
    if times is not None:
        times = as_times(be, times)
        broadcast_batch(c=other_axes(c, axis), times=times.shape[:-1])
        single, times = times.ndim == 0, as_phases(be, times, n)
    return at_points(be, _synthesis, c, axis, working_dtype(be, c), single, times)


def line_spectrum(x: Array, *, n0: int = 0, axis: int = -1) -> tuple[Array, Array]:
    """The DTFT of the signal with period `x`: impulses of weight `2 pi c[k]` at `2 pi k / N`.

    Returns `(w, weights)`, with `w` rising over `[-pi, pi)`.

    Examples
    --------
    >>> w, weights = xdsp.line_spectrum([1, 0, -1, 0])
    >>> w / np.pi, weights.real / np.pi
    (array([-1. , -0.5,  0. ,  0.5]), array([0., 1., 0., 1.]))
    """
    be = backend_of(x=x)
    x, axis, n = take_signal(be, x, "x", axis)
    dtype = working_dtype(be, x)
    weights = rowwise(be, _dft, x, axis, dtype, n, as_int(n0, "n0") % n, tau / n, n // 2)
    return deliver(be, dtype, (np.arange(n) - n // 2) / n * tau), weights
