"""The DFT with its bookkeeping, and the Fourier series of periodic signals."""

from math import tau

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import roll, take_rows, wrap
from .._core.checks import as_int, as_size
from .._core.dtypes import working_dtype
from .._core.inputs import (
    as_times,
    at_least_1d,
    backend_of,
    is_host,
    other_axes,
    resized,
    result_batch,
    take_signal,
)
from .._core.plans import constants, deliver
from .._core.running import RowWork, at_points, rowwise
from .._kernels import fft


def _dft(be: Backend, x: Array, n: int, n0: int, scale: float | Array) -> Array:
    return fft.fft(be, roll(be, wrap(be, x, n) * scale, n0))


def _lines(be: Backend, x: Array, n0: int) -> Array:
    n = x.shape[-1]
    return roll(be, _dft(be, x, n, n0, tau / n), n // 2)


@public
def dft(
    x: Input[ArrayT], n: int | None = None, *, n0: int = 0, periods: int = 1, axis: int = -1
) -> ArrayT:
    """The DFT of a signal that starts at `n0`: `X[k] = sum_m x[m] W^(k (n0 + m)) / periods`.

    Here `W = exp(-2j pi / n)`. So samples at negative times go to the end, with the padding between
    the two parts, and a signal longer than `n` is wrapped around, not cropped.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    n
        The number of bins; by default that of samples.
    n0
        The time index of the first sample.
    periods
        How many whole periods `x` holds. Every `periods`-th bin is then the DFT of one.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    X : array
        Complex: the shape of `x`, with `n` bins along `axis`.

    Examples
    --------
    >>> xdsp.dft([1, 2, 1], 4, n0=-1).real
    array([4., 2., 0., 2.])
    """
    be = backend_of(x=x)
    x, axis, length = take_signal(be, x, "x", axis)
    n, periods = resized(be, x, axis, n, "n"), as_size(periods, "periods")
    if length % periods:
        raise ValueError(f"periods={periods} must divide the length of x, which is {length}")
    return rowwise(be, _dft, x, axis, working_dtype(be, x), n, as_int(n0, "n0") % n, 1 / periods)


def _idft(be: Backend, spectrum: Array, n0: int, periods: int, length: int) -> Array:
    return be.take(fft.ifft(be, spectrum), (be.arange(length) + n0) % spectrum.shape[-1]) * periods


@public
def idft(
    X: Input[ArrayT], *, n0: int = 0, periods: int = 1, length: int | None = None, axis: int = -1
) -> ArrayT:
    """The inverse of `dft`: `x[m] = periods sum_k X[k] exp(2j pi k (n0 + m) / n) / n`.

    The result has `length` samples from time `n0` on; by default as many as there are bins.

    Parameters
    ----------
    X
        The spectrum, with `n` bins along `axis`.
    n0
        The time index of the first sample.
    periods
        The `periods` that the spectrum was divided by.
    length
        The number of samples; by default that of bins.
    axis
        The frequency axis. All others are a batch.

    Returns
    -------
    x : array
        Complex: the shape of `X`, with `length` samples along `axis`.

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


@public
def fourier_series(
    x: Input[ArrayT], *, period: int | None = None, n0: int = 0, axis: int = -1
) -> ArrayT:
    """The coefficients `c[k] = sum_m x[m] exp(-2j pi k (n0 + m) / N) / N`, over one period `N`.

    `period` defaults to the length of `x`. A shorter `x` is followed by zeros up to the period. Of
    a longer one, samples a period apart are averaged.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    period
        The period `N`, in samples; by default the length of `x`.
    n0
        The time index of the first sample.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    c : array
        Complex: the shape of `x`, with `period` coefficients along `axis`.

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


@public
def fourier_synthesis(
    c: Input[ArrayT], times: Input[ArrayT] | None = None, *, axis: int = -1
) -> ArrayT:
    """The periodic signal `x[t] = sum_k c[k] exp(2j pi k t / N)`, by default at 0 to `N - 1`.

    Parameters
    ----------
    c
        The `N` coefficients, along `axis`.
    times
        Integer times in samples, `(..., points)`, which take the place of `axis`. Leading axes
        broadcast against the batch, and a scalar drops `axis`.
    axis
        The frequency axis. All others are a batch.

    Returns
    -------
    x : array
        Complex: the shape of `c`, with the points of `times` along `axis`.

    Examples
    --------
    >>> xdsp.fourier_synthesis([0, 0.5, 0, 0.5], [-2, -1, 0]).real
    array([-1.,  0.,  1.])
    """
    be = backend_of(c=c, times=times)
    c, axis, n = take_signal(be, c, "c", axis)
    phases = None
    if times is not None:
        times = as_times(be, times)
        result_batch(
            be, at_least_1d(times).shape[-1], c=other_axes(c, axis), times=times.shape[:-1]
        )
        phases = as_phases(be, times, n)
    return at_points(be, c, axis, RowWork(_synthesis, working_dtype(be, c), (phases,)), times)


@public
def line_spectrum(x: Input[ArrayT], *, n0: int = 0, axis: int = -1) -> tuple[ArrayT, ArrayT]:
    """The DTFT of the signal with period `x`: impulses of weight `2 pi c[k]` at `2 pi k / N`.

    Parameters
    ----------
    x
        One period of `N` samples, along `axis`.
    n0
        The time index of the first sample.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    w : array
        `(N,)`, in radians per sample, rising over `[-pi, pi)`.
    weights : array
        Complex, in the shape of `x`.

    Examples
    --------
    >>> w, weights = xdsp.line_spectrum([1, 0, -1, 0])
    >>> w / np.pi, weights.real / np.pi
    (array([-1. , -0.5,  0. ,  0.5]), array([0., 1., 0., 1.]))
    """
    be = backend_of(x=x)
    x, axis, n = take_signal(be, x, "x", axis)
    dtype = working_dtype(be, x)
    weights = rowwise(be, _lines, x, axis, dtype, as_int(n0, "n0") % n)
    return deliver(be, dtype, (np.arange(n) - n // 2) / n * tau), weights
