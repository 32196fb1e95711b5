"""The frequency response of a system."""

from collections.abc import Callable
from math import tau
from typing import Any

import numpy as np

from xdsp_backends import HOST, Array, Backend, Kernel, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import wrap
from .._core.coefficients import Cascade, as_sections, as_transfer_function, check_leading
from .._core.dtypes import working_dtype
from .._core.inputs import (
    analysis_precision,
    as_coefficients,
    at_least_1d,
    backend_of,
    check_not_empty,
    is_host,
    is_readable,
    other_axes,
    result_batch,
    take_signal,
)
from .._core.plans import planned
from .._core.running import evaluate, rowwise
from .._kernels import fft
from .._kernels.iir.state_space import with_shared_gain
from .frequency_grid import Grid, GridOptions, as_grid, spectrum


def _taps_first(be: Backend, taps: Array, grid: Grid) -> Array:
    """The spectrum of (taps, ...), where `...` broadcasts against the frequencies themselves."""
    if taps.ndim == 1:
        return spectrum(be, taps, grid)
    taps = be.xp.moveaxis(taps, 0, -1)
    if taps.shape[-2] == 1:
        return spectrum(be, taps[..., 0, :], grid)
    return spectrum(be, taps, Grid(grid.fs, grid.frequencies(be, taps)[..., None]))[..., 0]


def _freqz(be: Backend, b: Array, a: Array, grid: Grid) -> tuple[Array, Array]:
    w = grid.frequencies(be, b)
    if a.shape == (1,):  # the taps are cheaper to divide than the response
        return w, _taps_first(be, b / a, grid)
    return w, _taps_first(be, b, grid) / _taps_first(be, a, grid)


def _as_taps_first(be: Backend, value: object, name: str) -> Array:
    taps = at_least_1d(as_coefficients(be, value, name))
    check_not_empty(taps, 0, name)
    return taps


@public
def freqz(
    b: Input[ArrayT],
    a: Input[ArrayT] = 1,
    worN: Input[ArrayT] = 512,
    whole: bool = False,
    plot: Callable[[Any, Any], object] | None = None,
    fs: float = tau,
    include_nyquist: bool = False,
) -> tuple[ArrayT, ArrayT]:
    """The frequency response `H(w) = sum_m b[m] exp(-j w m) / sum_m a[m] exp(-j w m)`.

    Parameters
    ----------
    b, a
        The coefficients, with the taps on the first axis. Further axes broadcast against `worN`, so
        give them a last axis of size 1 for a batch.
    worN
        The number of evenly spaced frequencies, or the frequencies themselves.
    whole
        Space them up to `fs`, not to `fs / 2`.
    plot
        A function to call with `(w, H)`.
    fs
        The sample rate, in the units of the frequencies; by default they are radians per sample.
    include_nyquist
        End at `fs / 2`, not just before it. Applies to a number of frequencies without `whole`.

    Returns
    -------
    w : array
        The frequencies, `(points,)` or as given, in the units of `fs`.
    H : array
        The complex response, `(..., points)`.

    Examples
    --------
    >>> w, h = xdsp.freqz([1, 1], worN=2)
    >>> abs(h)
    array([2.    , 1.4142])
    """
    be = backend_of(b=b, a=a, worN=worN)
    precision = analysis_precision(be, b, a, worN)
    b, a = _as_taps_first(be, b, "b"), _as_taps_first(be, a, "a")
    check_leading(a, a[0, ...])
    grid = as_grid(be, GridOptions(worN, "worN", whole, fs, include_nyquist))
    points = (grid.count,) if grid.given is None else grid.given.shape
    result_batch(be, 1, b=b.shape[1:], a=a.shape[1:], worN=points)
    if plot is not None and not callable(plot):
        raise TypeError(f"plot must be a function of (w, h) or None, got {plot!r}")
    w, h = evaluate(be, precision, _freqz, b, a, grid)
    if plot is not None:
        plot(w, h)
    return w, h


def _freqz_sos(be: Backend, sos: Array, grid: Grid) -> tuple[Array, Array]:
    b, a = (spectrum(be, taps, grid.expanded()) for taps in (sos[..., :3], sos[..., 3:]))
    return grid.frequencies(be, sos), be.xp.prod(b / a, axis=-2)


def analyse_sections(formula: Kernel, sos: object, options: GridOptions) -> tuple[Array, Array]:
    w, name = options.points, options.name
    be = backend_of(sos=sos, **{name: w})
    precision = analysis_precision(be, sos, w)
    sos, grid = as_sections(be, sos), as_grid(be, options)
    result_batch(be, grid.length, sos=sos.shape[:-2], **{name: grid.batch})
    if (
        is_host(sos) and not be.has_float64
    ):  # float32 has too little range for a gain in one section
        sos = np.concatenate(with_shared_gain(HOST, Cascade(sos[..., :3], sos[..., 3:]))[0], -1)
    return evaluate(be, precision, formula, sos, grid)


@public
def freqz_sos(
    sos: Input[ArrayT], worN: Input[ArrayT] = 512, whole: bool = False, fs: float = tau
) -> tuple[ArrayT, ArrayT]:
    """The frequency response `H(w) = prod_k B_k(w) / A_k(w)` of sections `(..., sections, 6)`.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.
    worN
        The number of evenly spaced frequencies, or the frequencies themselves, `(..., points)`, in
        the units of `fs`.
    whole
        Space a number of frequencies up to `fs`, not to `fs / 2`.
    fs
        The sample rate, in the units of the frequencies; by default they are radians per sample.

    Returns
    -------
    w : array
        The frequencies, `(points,)` or as given, in the units of `fs`.
    H : array
        The complex response, `(..., points)`.

    Examples
    --------
    >>> w, h = xdsp.freqz_sos(xdsp.butter(4, 0.5, output="sos"), [0, np.pi / 2])
    >>> abs(h)
    array([1.    , 0.7071])
    """
    return analyse_sections(_freqz_sos, sos, GridOptions(worN, "worN", whole, fs))


@public
def sosfreqz(
    sos: Input[ArrayT], worN: Input[ArrayT] = 512, whole: bool = False, fs: float = tau
) -> tuple[ArrayT, ArrayT]:
    """The older name of `freqz_sos`: the response `H(w) = prod_k B_k(w) / A_k(w)` of sections.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.
    worN
        The number of evenly spaced frequencies, or the frequencies themselves, `(..., points)`, in
        the units of `fs`.
    whole
        Space a number of frequencies up to `fs`, not to `fs / 2`.
    fs
        The sample rate, in the units of the frequencies; by default they are radians per sample.

    Returns
    -------
    w : array
        The frequencies, `(points,)` or as given, in the units of `fs`.
    H : array
        The complex response, `(..., points)`.

    Examples
    --------
    >>> w, h = xdsp.sosfreqz(xdsp.butter(4, 0.5, output="sos"), [0, np.pi / 2])
    >>> abs(h)
    array([1.    , 0.7071])
    """
    return analyse_sections(_freqz_sos, sos, GridOptions(worN, "worN", whole, fs))


def _harmonics(be: Backend, b: Array, a: Array, n: int, onesided: bool) -> Array:
    numerator, denominator = (fft.forward(be, wrap(be, p, n), n, onesided) for p in (b, a))
    if is_readable(be, denominator) and not np.all(denominator):
        raise ValueError(
            f"a={a} has a pole on a harmonic of the period {n}, so there is no steady state"
        )
    return (numerator / denominator)[..., None, :]


@public
def periodic_response(
    b: Input[ArrayT], a: Input[ArrayT], x: Input[ArrayT], *, axis: int = -1
) -> ArrayT:
    """One period of the steady output for an input with period `x`: `Y[k] = H(2 pi k / N) X[k]`.

    No transient is simulated. The system should be stable.

    Parameters
    ----------
    b
        The numerator, `(..., taps)`. Leading axes broadcast against the other arguments' batch.
    a
        The denominator, `(..., taps)`, likewise. `a[..., 0]` must not be zero.
    x
        One period of the input, along `axis`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        One period of the output. The shape of `x`, broadcast against any batch of filters.

    Examples
    --------
    >>> xdsp.periodic_response([1], [1, -0.5], [1, 0])
    array([1.3333, 0.6667])
    """
    be = backend_of(b=b, a=a, x=x)
    b, a = as_transfer_function(be, b, a)
    x, axis, n = take_signal(be, x, "x", axis)
    result_batch(be, n, x=other_axes(x, axis), b=b.shape[:-1], a=a.shape[:-1])
    dtype = working_dtype(be, x, b, a)
    response = planned(be, dtype, _harmonics, b, a, n, dtype.kind != "c")
    return rowwise(be, fft.times_spectrum, x, axis, dtype, response, n)
