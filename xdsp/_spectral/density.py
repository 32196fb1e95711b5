"""Spectral densities, averaged over frames."""

from math import nan
from typing import Literal, NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    Padded,
    Sliding,
    Windowed,
    check_at_least,
    check_fixed,
    is_symbolic,
    public,
    typical_length,
)

from .._core.annotations import ArrayT, Detrend, Input, NanPolicy
from .._core.arrays import from_last, join, power, to_last
from .._core.checks import as_axis, as_choice, as_positive, as_size, check_result, omits_nans
from .._core.dtypes import DOUBLE, DType, complex_of, promoted_dtype, real_of, working_dtype
from .._core.inputs import as_signal, backend_of, broadcast_batch, other_axes
from .._core.plans import constants
from .._core.running import RowWork, on_rows, within_memory
from .._core.scaling import unit_scale
from .._core.statistics import median, median_of
from .._core.units import split_unit, with_unit
from .._fourier.windows import Window, if_array
from .framing import (
    FrameOptions,
    Framing,
    as_framing,
    as_window,
    folded,
    plan_window,
    run_framed,
    spectra,
)
from .gaps import counted, mean_of_counted, whole_frames, without_nans

Scaling = Literal["density", "spectrum"]
Average = Literal["mean", "median"]


class _Estimator(NamedTuple):
    fs: object
    scaling: object
    axis: int
    #: "mean", "median", "coherence" of the means, or the "whole" signal as one frame.
    kind: str
    nan_policy: object = "propagate"


class _Frames(NamedTuple):
    """The operands of a kernel."""

    window: Array
    framing: Framing
    #: (..., 1, 1) for each signal: what it is multiplied by first.
    scales: tuple[Array, ...] = ()
    #: Whether frames with a NaN are left out. Each frame then has one more bin; see `counted`.
    omits: bool = False


def _cross(be: Backend, x: Array, y: Array) -> Array:
    return be.xp.conj(x) * y


def _products(be: Backend, segments: tuple[Array, ...], _: Sliding, frames: _Frames) -> Array:
    """(..., frames, bins): |X|^2 of one signal, or conj(X) Y of two."""
    if frames.omits:
        clean, plain = tuple(without_nans(be, x) for x in segments), frames._replace(omits=False)
        is_whole = whole_frames(be, segments, frames.framing)
        return counted(be, _products(be, clean, _, plain), is_whole)
    if len(segments) == 1:
        return spectra(be, segments[0], frames.window, frames.framing, "power")
    return be.fused(_cross, *(spectra(be, x, frames.window, frames.framing) for x in segments))


def _summed(be: Backend, segments: tuple[Array, ...], _: Sliding, frames: _Frames) -> Array:
    if frames.omits:
        return be.sum(_products(be, segments, _, frames), -2)[..., 0, :]
    if len(segments) == 1:
        return spectra(be, segments[0], frames.window, frames.framing, "total power")
    values = [spectra(be, segment, frames.window, frames.framing) for segment in segments]
    return be.fused(_cross, *values, summed=True)


def _auto_and_cross(be: Backend, segments: tuple[Array, ...], _: Sliding, frames: _Frames) -> Array:
    """(..., 3, bins): the sums of conj(X) X, conj(Y) Y and conj(X) Y, in any scale."""
    clean = (without_nans(be, x) if frames.omits else x for x in segments)
    x, y = (spectra(be, segment, frames.window, frames.framing) for segment in clean)
    if frames.omits:
        is_whole = whole_frames(be, segments, frames.framing)
        x, y = (be.xp.where(is_whole, z, 0.0) for z in (x, y))
    if frames.scales:
        x, y = x * frames.scales[0], y * frames.scales[1]
    else:
        x, y = be.cast(x, complex_of(DOUBLE)), be.cast(y, complex_of(DOUBLE))
    sums = [be.fused(_cross, *pair, summed=True)[..., None, :] for pair in ((x, x), (y, y), (x, y))]
    return join(be, *sums, axis=-2)


def _magnitudes(be: Backend, segments: tuple[Array], _: Sliding, dtype: DType) -> Array:
    sizes = without_nans(be, be.xp.abs(be.cast(segments[0], dtype)))
    return be.sum(be.xp.sqrt(sizes), -1)  # roots do not overflow


def _unit_scale(be: Backend, x: Padded, dtype: DType) -> Array:
    """(..., 1, 1): a power of two that brings the samples near 1. It has no gradient."""
    n = x.signal.shape[-1]
    root = be.reduce(Windowed(_magnitudes, (x,), Sliding(n, 1, 1), dtype))[..., None] / n
    return unit_scale(be, root * root)


def _coherence(be: Backend, work: Windowed) -> Array:
    """Squares of tiny or huge samples leave the range, though their ratio is the same."""
    dtype = work.operands.framing.dtype
    # Chunks would all be held until the scale is known, and they have float64.
    if be.holds_whole_rows():
        scales = tuple(_unit_scale(be, x, dtype) for x in work.signals)
        work = work._replace(operands=work.operands._replace(scales=scales))
    sums = be.reduce(work)
    norm = be.xp.sqrt(be.xp.real(sums[..., 0, :])) * be.xp.sqrt(be.xp.real(sums[..., 1, :]))
    return be.cast(power(be, sums[..., 2, :] / norm), real_of(dtype))


def _median_biases(most: int) -> Array:
    """For each count up to `most`: the expected median of exponential variables of mean 1."""
    even = 2.0 * np.arange(1, most // 2 + 1)
    sums = np.cumsum([1, *(1 / (even + 1) - 1 / even)])
    return sums[np.maximum(np.arange(most + 1) - 1, 0) // 2]


def _median_of_counted(be: Backend, each: Array) -> Array:
    """(..., bins + 1, frames) -> (..., bins)."""
    values, is_whole, xp = each[..., :-1, :], each[..., -1:, :] != 0, be.xp
    biases = constants(be, be.dtype_of(each), _median_biases, each.shape[-1])
    bias = be.take(biases, xp.sum(be.cast(is_whole, be.default_int), axis=-1))
    has_overflowed = xp.any(xp.isnan(values), axis=-1)
    return xp.where(has_overflowed, nan, median_of(be, values, is_whole)[..., 0] / bias)


def _estimate(
    be: Backend, arrays: tuple[Array, ...], window: Array, framing: Framing, estimator: _Estimator
) -> Array:
    axis = estimator.axis
    x, *others = (to_last(be, x, axis) if x.ndim > 1 else x for x in arrays)
    frames = _Frames(window, framing, omits=estimator.nan_policy == "omit")
    operands = tuple(y[..., None, :] for y in others), frames, estimator.kind
    # Only a mean needs no more memory than its pieces do.
    weight = framing.weight * len(arrays) if estimator.kind in ("whole", "median") else 0
    return from_last(be, within_memory(be, _averaged, x, operands, weight=weight), axis)


def _averaged(be: Backend, x: Array, operands: tuple[tuple[Array, ...], _Frames, str]) -> Array:
    others, frames, kind = operands
    signals, framing = (Padded(x), *(Padded(y[..., 0, :]) for y in others)), frames.framing
    length = framing.size if kind == "whole" else max(x.signal.shape[-1] for x in signals)
    windows, weight = framing.windows(length), framing.weight_on(be) * len(signals)
    work = Windowed(_summed, signals, windows, frames, weight)
    if kind == "coherence":
        return _coherence(be, work._replace(kernel=_auto_and_cross))
    if kind == "median":
        check_result(be, (*work.batch, framing.bins), windows.count)
        each = be.overlap_last(work._replace(kernel=_products))
        if frames.omits:
            return folded(be, _median_of_counted(be, each), framing)
        density = on_rows(be, each, RowWork(median, be.dtype_of(each)))[..., 0]
        density = density / float(_median_biases(windows.count)[-1])
    elif frames.omits:
        density = mean_of_counted(be, be.reduce(work))
    else:
        density = be.reduce(work) / windows.count
    return folded(be, density, framing)


def mean_density(be: Backend, x: Array, window: Array, framing: Framing) -> Array:
    """Along the last axis, for a scaled window or a batch of them, (..., 1, size)."""
    return _averaged(be, x, ((), _Frames(window, framing), "mean"))


def _density(
    signals: dict[str, object], options: FrameOptions, estimator: _Estimator
) -> tuple[Array, Array]:
    window, (fs, scaling, axis, kind, nan_policy) = options.window, estimator
    (fs, unit), omits = split_unit(fs), omits_nans(nan_policy)
    be = backend_of(**signals, window=if_array(window))
    arrays = {name: as_signal(be, value, name) for name, value in signals.items()}
    axis, fs = as_axis(axis, max(x.ndim for x in arrays.values())), as_positive(fs, "fs")
    axes = {name: as_axis(axis, x.ndim) if x.ndim > 1 else -1 for name, x in arrays.items()}
    for name, x in arrays.items() if kind != "mean" or len(arrays) > 1 else ():
        check_fixed(x.shape, axes[name])
    batch = broadcast_batch(**{name: other_axes(x, axes[name]) for name, x in arrays.items()})
    lengths = [x.shape[axes[name]] for name, x in arrays.items()]
    density = as_choice(scaling, "scaling", ("density", "spectrum")) == "density"
    dtype, n = promoted_dtype(be, *arrays.values()), max(lengths)
    if min(map(typical_length, lengths)) == 0:
        result = complex_of if len(arrays) == 2 and kind != "coherence" else real_of
        shape = list(batch)
        shape.insert(len(batch) + 1 + axis, 0)
        return be.zeros(tuple(shape), real_of(dtype)), be.zeros(tuple(shape), result(dtype))
    if kind == "whole":
        n = n if options.nfft is None else min(n, as_size(options.nfft, "nfft"))
        options = options._replace(nperseg=n)
    samples = as_window(be, window, options.nperseg, None if is_symbolic(n) else n)
    if is_symbolic(n):
        check_at_least(n, samples.shape[0])
    dtype = complex_of(dtype) if working_dtype(be, samples).kind == "c" else dtype
    framing = as_framing(samples.shape[0], options, dtype)
    check_result(be, batch, framing.nfft)
    scaled = plan_window(be, dtype, samples, density, fs)
    omits = omits and any(be.dtype_of(x).kind in "fc" for x in arrays.values())
    checked = _Estimator(None, None, axis, kind, "omit" if omits else "propagate")
    values = run_framed(be, framing, _estimate, tuple(arrays.values()), scaled, framing, checked)
    return with_unit(framing.frequencies(be, fs), unit), values


@public
def periodogram(
    x: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = "boxcar",
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
) -> tuple[ArrayT, ArrayT]:
    """The power spectral density from one frame, `P[k] = |fft(w x)[k]|^2 / (fs sum(w^2))`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or a weight for each sample.
    nfft
        The length of the FFT, to which `x` is cropped or zero-padded; by default its own.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal.
    scaling
        `"density"` is power per unit of frequency, such as V^2/Hz. `"spectrum"` is power, such as
        V^2.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    f : array
        The frequencies, `(bins,)`, in the units of `fs`. There are `nfft // 2 + 1` if one-sided, or
        else `nfft`.
    P : array
        Real, in the unit of `scaling`: the shape of `x`, with the bins along `axis`.

    Examples
    --------
    >>> xdsp.periodogram([1, 0, -1, 0], scaling="spectrum")
    (array([0.  , 0.25, 0.5 ]), array([0. , 0.5, 0. ]))
    """
    window = "boxcar" if window is None else window
    options = FrameOptions(window, None, 0, nfft, detrend, return_onesided)
    return _density({"x": x}, options, _Estimator(fs, scaling, axis, "whole"))


@public
def welch(
    x: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    average: Average = "mean",
    *,
    nan_policy: NanPolicy = "propagate",
) -> tuple[ArrayT, ArrayT]:
    """The power spectral density as a mean over frames, `P = mean_t |X_t|^2 / (fs sum(w^2))`.

    Frames share half their samples by default. `average="median"` resists outliers, and is
    corrected for its bias; unlike the mean, it holds all frames in memory.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame: those of an array `window`, or else 256, by default. With a warning,
        it shrinks to the length of a shorter signal.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal.
    scaling
        `"density"` is power per unit of frequency, such as V^2/Hz. `"spectrum"` is power, such as
        V^2.
    axis
        The time axis. All others are a batch.
    average
        `"mean"` or `"median"`, over the frames.
    nan_policy
        `"omit"` averages only the frames that have no NaN, row by row; a row with none gives
        NaN. With `"propagate"`, one NaN makes its row NaN.

    Returns
    -------
    f : array
        The frequencies, `(bins,)`, in the units of `fs`. There are `nfft // 2 + 1` if one-sided, or
        else `nfft`.
    P : array
        Real, in the unit of `scaling`: the shape of `x`, with the bins along `axis`.

    Examples
    --------
    >>> f, P = xdsp.welch(np.sin(np.pi / 2 * np.arange(4096)), fs=8000, scaling="spectrum")
    >>> float(f[P.argmax()]), round(float(P.max()), 6)
    (2000.0, 0.5)
    """
    options = FrameOptions(window, nperseg, noverlap, nfft, detrend, return_onesided)
    kind = as_choice(average, "average", ("mean", "median"))
    return _density({"x": x}, options, _Estimator(fs, scaling, axis, kind, nan_policy))


@public
def csd(
    x: Input[ArrayT],
    y: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    average: Average = "mean",
    *,
    nan_policy: NanPolicy = "propagate",
) -> tuple[ArrayT, ArrayT]:
    """The cross spectral density, `Pxy = mean_t conj(X_t) Y_t / (fs sum(w^2))`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    y
        The second signal. The shorter of the two is zero-padded, and their other axes broadcast.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame: those of an array `window`, or else 256, by default. With a warning,
        it shrinks to the length of a shorter signal.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal.
    scaling
        `"density"` is power per unit of frequency, such as V^2/Hz. `"spectrum"` is power, such as
        V^2.
    axis
        The time axis. All others are a batch.
    average
        `"mean"` or `"median"`, over the frames.
    nan_policy
        `"omit"` averages only the frames in which neither signal has a NaN, row by row; a row with
        none gives NaN. With `"propagate"`, one NaN makes its row NaN.

    Returns
    -------
    f : array
        The frequencies, `(bins,)`, in the units of `fs`. There are `nfft // 2 + 1` if one-sided, or
        else `nfft`.
    Pxy : array
        Complex, in the unit of `scaling`: the broadcast batch, with the bins along `axis`.

    Examples
    --------
    >>> x = np.sin(np.pi / 2 * np.arange(4096))
    >>> f, Pxy = xdsp.csd(x, np.roll(x, 1))
    >>> round(float(np.angle(Pxy[64], deg=True)))
    -90
    """
    options = FrameOptions(window, nperseg, noverlap, nfft, detrend, return_onesided)
    kind = as_choice(average, "average", ("mean", "median"))
    return _density({"x": x, "y": y}, options, _Estimator(fs, scaling, axis, kind, nan_policy))


@public
def coherence(
    x: Input[ArrayT],
    y: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    axis: int = -1,
    *,
    nan_policy: NanPolicy = "propagate",
) -> tuple[ArrayT, ArrayT]:
    """The magnitude-squared coherence, `C = |Pxy|^2 / (Pxx Pyy)`, from 0 to 1.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    y
        The second signal. The shorter of the two is zero-padded, and their other axes broadcast.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame: those of an array `window`, or else 256, by default. With a warning,
        it shrinks to the length of a shorter signal.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    axis
        The time axis. All others are a batch.
    nan_policy
        `"omit"` averages only the frames in which neither signal has a NaN, row by row; a row with
        none gives NaN. With `"propagate"`, one NaN makes its row NaN.

    Returns
    -------
    f : array
        The frequencies, `(bins,)`, in the units of `fs`. There are `nfft // 2 + 1` if one-sided, or
        else `nfft`.
    C : array
        From 0 to 1: the broadcast batch, with the bins along `axis`.

    Examples
    --------
    >>> x = np.random.default_rng(0).standard_normal(4096)
    >>> xdsp.coherence(x, -2 * x)[1][:3]
    array([1., 1., 1.])
    """
    options = FrameOptions(window, nperseg, noverlap, nfft, detrend, onesided=True)
    return _density(
        {"x": x, "y": y}, options, _Estimator(fs, "spectrum", axis, "coherence", nan_policy)
    )
