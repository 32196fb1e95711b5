"""Spectral densities, averaged over frames."""

from typing import Any, Literal

import numpy as np

from xdsp_backends import Array, Backend, Extended, Sliding

from .._core.arrays import from_last, power, to_last
from .._core.checks import as_axis, as_choice, as_positive, as_size
from .._core.dtypes import complex_of, promoted_dtype, real_of, working_dtype
from .._core.inputs import as_signal, backend_of, broadcast_batch, other_axes
from .._core.running import on_rows
from .._core.statistics import median
from .._fourier.windows import Window, is_named
from .framing import (
    Framing,
    as_framing,
    as_hop,
    as_window,
    folded,
    plan_window,
    run_framed,
    spectra,
)

Scaling = Literal["density", "spectrum"]
Average = Literal["mean", "median"]
_Job = tuple[Array, Framing]


def _products(be: Backend, segments: tuple[Array, ...], _: Sliding, job: _Job) -> Array:
    """(..., frames, bins): |X|^2 of one signal, or conj(X) Y of two."""
    values = [spectra(be, segment, *job) for segment in segments]
    return power(be, values[0]) if len(values) == 1 else be.xp.conj(values[0]) * values[1]


def _summed(be: Backend, segments: tuple[Array, ...], windows: Sliding, job: _Job) -> Array:
    return be.xp.sum(_products(be, segments, windows, job), axis=-2)


def _all_three(be: Backend, segments: tuple[Array, ...], _: Sliding, job: _Job) -> Array:
    """(..., 3, bins): the sums of conj(X) X, conj(Y) Y and conj(X) Y."""
    x, y = (spectra(be, segment, *job) for segment in segments)
    sums = [be.xp.sum(be.xp.conj(a) * b, axis=-2) for a, b in ((x, x), (y, y), (x, y))]
    return be.xp.stack(be.xp.broadcast_arrays(*sums), axis=-2)


def _median_bias(count: int) -> float:
    """The expected median of `count` exponential variables of mean 1."""
    even = 2.0 * np.arange(1, (count - 1) // 2 + 1)
    return float(1 + np.sum(1 / (even + 1) - 1 / even))


def _estimate(
    be: Backend,
    arrays: tuple[Array, ...],
    axis: int,
    windows: Sliding,
    window: Array,
    framing: Framing,
    average: str,
) -> Array:
    signals = tuple(Extended(to_last(be, x, axis) if x.ndim > 1 else x) for x in arrays)
    job, weight = (window, framing), framing.weight * len(signals)
    if average == "coherence":
        sums = be.reduce(_all_three, signals, windows, job, weight)
        norm = be.xp.sqrt(be.xp.real(sums[..., 0, :])) * be.xp.sqrt(be.xp.real(sums[..., 1, :]))
        return from_last(be, power(be, sums[..., 2, :] / norm), axis)
    if average == "mean":
        density = be.reduce(_summed, signals, windows, job, weight) / windows.count
    else:
        each = be.overlap_last(_products, signals, windows, job, weight)
        density = on_rows(be, each, median, be.dtype_of(each), ())[..., 0]
        density = density / _median_bias(windows.count)
    return from_last(be, folded(be, density, framing), axis)


def _density(
    signals: dict[str, Any],
    fs: Any,
    window: Any,
    nperseg: Any,
    noverlap: Any,
    nfft: Any,
    detrend: Any,
    onesided: Any,
    scaling: Any,
    axis: Any,
    average: str,
    whole: bool = False,
) -> tuple[Array, Array]:
    be = backend_of(**signals, window=None if is_named(window) else window)
    arrays = {name: as_signal(be, value, name) for name, value in signals.items()}
    axis, fs = as_axis(axis, max(x.ndim for x in arrays.values())), as_positive(fs, "fs")
    axes = {name: as_axis(axis, x.ndim) if x.ndim > 1 else -1 for name, x in arrays.items()}
    batch = broadcast_batch(**{name: other_axes(x, axes[name]) for name, x in arrays.items()})
    lengths = [x.shape[axes[name]] for name, x in arrays.items()]
    density = as_choice(scaling, "scaling", ("density", "spectrum")) == "density"
    dtype, n = promoted_dtype(be, *arrays.values()), max(lengths)
    if min(lengths) == 0:
        kind = complex_of if len(arrays) == 2 and average != "coherence" else real_of
        shape = list(batch)
        shape.insert(len(batch) + 1 + axis, 0)
        return be.zeros(tuple(shape), real_of(dtype)), be.zeros(tuple(shape), kind(dtype))
    if whole:
        n = nperseg = n if nfft is None else min(n, as_size(nfft, "nfft"))
    samples = as_window(be, window, nperseg, n)
    size = samples.shape[0]
    dtype = complex_of(dtype) if working_dtype(be, samples).kind == "c" else dtype
    framing = as_framing(size, as_hop(size, noverlap), nfft, onesided, detrend, dtype)
    job = axis, framing.windows(n), plan_window(be, dtype, samples, density, fs), framing, average
    values = run_framed(be, framing, _estimate, tuple(arrays.values()), *job)
    return framing.frequencies(be, fs), values


def periodogram(
    x: Array,
    fs: float = 1.0,
    window: Window | Array = "boxcar",
    nfft: int | None = None,
    detrend: Any = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
) -> tuple[Array, Array]:
    """The power spectral density from one frame, `P[k] = |fft(w x)[k]|^2 / (fs sum(w^2))`.

    Returns `(f, P)`. An `nfft` below the length of `x` crops it. The other arguments are as for
    `spectrogram`.

    Examples
    --------
    >>> xdsp.periodogram([1, 0, -1, 0], scaling="spectrum")
    (array([0.  , 0.25, 0.5 ]), array([0. , 0.5, 0. ]))
    """
    window = "boxcar" if window is None else window
    options = nfft, detrend, return_onesided, scaling, axis
    return _density({"x": x}, fs, window, None, 0, *options, "mean", whole=True)


def welch(
    x: Array,
    fs: float = 1.0,
    window: Window | Array = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Any = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    average: Average = "mean",
) -> tuple[Array, Array]:
    """The power spectral density as a mean over frames, `P = mean_t |X_t|^2 / (fs sum(w^2))`.

    Returns `(f, P)`. Frames share half their samples by default. `average="median"` resists
    outliers, and is corrected for its bias; unlike the mean, it holds all frames in memory. The
    other arguments are as for `spectrogram`.

    Examples
    --------
    >>> f, P = xdsp.welch(np.sin(np.pi / 2 * np.arange(4096)), fs=8000, scaling="spectrum")
    >>> float(f[P.argmax()]), round(float(P.max()), 6)
    (2000.0, 0.5)
    """
    options = nperseg, noverlap, nfft, detrend, return_onesided, scaling, axis
    return _density(
        {"x": x}, fs, window, *options, as_choice(average, "average", ("mean", "median"))
    )


def csd(
    x: Array,
    y: Array,
    fs: float = 1.0,
    window: Window | Array = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Any = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    average: Average = "mean",
) -> tuple[Array, Array]:
    """The cross spectral density, `Pxy = mean_t conj(X_t) Y_t / (fs sum(w^2))`.

    Returns `(f, Pxy)`. The shorter signal is zero-padded, and the other axes broadcast. The other
    arguments are as for `welch`.

    Examples
    --------
    >>> x = np.sin(np.pi / 2 * np.arange(4096))
    >>> f, Pxy = xdsp.csd(x, np.roll(x, 1))
    >>> round(float(np.angle(Pxy[64], deg=True)))
    -90
    """
    options = nperseg, noverlap, nfft, detrend, return_onesided, scaling, axis
    checked = as_choice(average, "average", ("mean", "median"))
    return _density({"x": x, "y": y}, fs, window, *options, checked)


def coherence(
    x: Array,
    y: Array,
    fs: float = 1.0,
    window: Window | Array = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Any = "constant",
    axis: int = -1,
) -> tuple[Array, Array]:
    """The magnitude-squared coherence, `C = |Pxy|^2 / (Pxx Pyy)`, from 0 to 1.

    Returns `(f, C)`. Arguments as for `csd`.

    Examples
    --------
    >>> x = np.random.default_rng(0).standard_normal(4096)
    >>> xdsp.coherence(x, -2 * x)[1][:3]
    array([1., 1., 1.])
    """
    options = nperseg, noverlap, nfft, detrend, True, "spectrum", axis
    return _density({"x": x, "y": y}, fs, window, *options, "coherence")
