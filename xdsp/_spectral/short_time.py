"""Spectra over time."""

from typing import Literal, NamedTuple

from xdsp_backends import Array, Backend, Padded, Sliding, Windowed, public, typical_length

from .._core import edges
from .._core.annotations import ArrayT, Detrend, Input
from .._core.arrays import angle, magnitude, move_axis, to_last
from .._core.checks import as_choice, as_flag, as_positive, check_result
from .._core.dtypes import complex_of, real_of, widest, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of
from .._core.units import split_unit, with_unit
from .._fourier.analytic import unwrapped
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

BOUNDARIES = {
    "zeros": "constant",
    "even": "reflect",
    "odd": "antireflect",
    "constant": "edge",
    None: "constant",
}
_MODES = ("psd", "complex", "magnitude", "angle", "phase")


class Frames(NamedTuple):
    """Which frames are wanted, and what of each."""

    windows: Sliding
    framing: Framing
    #: A `mode` of `spectrogram`.
    mode: str = "complex"


class _Timing(NamedTuple):
    axis: int
    fs: float
    #: Of the first frame, in samples.
    centre: float
    #: How the signal continues where the frames reach beyond it.
    edge_mode: str = "constant"


def _values(
    be: Backend, segments: tuple[Array], _: Sliding, operands: tuple[Array, Framing, str]
) -> Array:
    window, framing, mode = operands
    if mode == "psd":
        return folded(be, spectra(be, segments[0], window, framing, "power"), framing)
    values = spectra(be, segments[0], window, framing)
    if mode == "magnitude":
        return magnitude(be, values)
    if mode == "complex":
        return values
    return angle(be, values) if mode == "angle" else unwrapped(be, angle(be, values))


def frames_of(be: Backend, x: Padded, window: Array, frames: Frames) -> Array:
    """(..., bins, frames)."""
    windows, framing, mode = frames
    if typical_length(windows.count) <= 0:
        dtype = (complex_of if mode == "complex" else real_of)(framing.dtype)
        return be.zeros((*x.signal.shape[:-1], framing.bins, 0), dtype)
    check_result(be, (*x.signal.shape[:-1], framing.bins), windows.count)
    is_lean = be.pays_per_operation and mode == "complex" and framing.detrend is None
    weight = (
        framing.weight / 2 if is_lean else framing.weight_on(be)
    )  # half of it is then the result
    return be.overlap_last(Windowed(_values, (x,), windows, (window, framing, mode), weight))


def _transform(
    be: Backend, x: Array, window: Array, frames: Frames, timing: _Timing
) -> tuple[Array, Array]:
    """The times of the frames, and their values."""
    axis, framing = timing.axis, frames.framing
    pad = -int(frames.windows.start) if x.shape[axis] else 0
    ends = edges.Ends(timing.edge_mode, pad, pad)
    values = frames_of(
        be, edges.extend(be, to_last(be, x, axis), ends, framing.dtype), window, frames
    )
    samples = be.cast(be.arange(values.shape[-1]), widest(be)) * framing.hop + timing.centre
    times = be.cast(samples / timing.fs, real_of(framing.dtype))
    return times, move_axis(be, values, -2, axis - 1)


def stft_windows(framing: Framing, length: int, pad: int, padded: bool) -> Sliding:
    """The frames of a signal with `pad` samples at both ends, and zeros to fill the last one."""
    length += 2 * pad
    if padded:
        length += (framing.size - length) % framing.hop % framing.size
    return framing.windows(length, -pad)


@public
def stft(
    x: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = "hann_periodic",
    nperseg: int | None = 256,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = False,
    return_onesided: bool = True,
    boundary: Literal["zeros", "even", "odd", "constant"] | None = "zeros",
    padded: bool = True,
    axis: int = -1,
    scaling: Literal["spectrum", "psd"] = "spectrum",
) -> tuple[ArrayT, ArrayT, ArrayT]:
    """The short-time Fourier transform, `Z[k, t] = sum_m w[m] x[t hop + m] W^(k m) / sum(w)`.

    Here `W = exp(-2j pi / nfft)`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The length of a frame. With a warning, it shrinks to that of a shorter signal.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        `"constant"`, `"linear"`, False, or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal.
    boundary
        How `x` is continued by half a frame, so that the first frame is centred on time 0: by
        `"zeros"`, `"even"` or `"odd"` reflection, its `"constant"` end values, or not at all.
    padded
        Add zeros so that the last samples are in a whole frame.
    axis
        The time axis. All others are a batch.
    scaling
        `"spectrum"` gives amplitudes. `"psd"` divides by `sqrt(fs sum(w^2))`, so that `|Z|^2` is a
        density.

    Returns
    -------
    f : array
        The frequencies, `(bins,)`, in the units of `fs`. There are `nfft // 2 + 1` if one-sided, or
        else `nfft`.
    t : array
        The centre of each frame, `(frames,)`, in seconds if `fs` is in hertz.
    Z : array
        Complex: the shape of `x`, with the bins along `axis` and the frames as a new last axis.

    Examples
    --------
    >>> f, t, Z = xdsp.stft(np.ones(1024), nperseg=256)
    >>> Z.shape, float(Z[0, 4].real)
    ((129, 9), 1.0)
    """
    be = backend_of(x=x, window=if_array(window))
    x = as_signal(be, x, "x")
    fs, unit = split_unit(fs)
    axis, fs = axis_of(x, axis), as_positive(fs, "fs")
    n = x.shape[axis]
    samples = as_window(be, window, nperseg, n or None)
    size, dtype = samples.shape[0], working_dtype(be, x, samples)
    options = FrameOptions(window, nperseg, noverlap, nfft, detrend, return_onesided)
    framing = as_framing(size, options, dtype)
    edge_mode = BOUNDARIES[as_choice(boundary, "boundary", BOUNDARIES)]
    density = as_choice(scaling, "scaling", ("spectrum", "psd")) == "psd"
    pad = 0 if boundary is None else size // 2
    windows = stft_windows(framing, n, pad, as_flag(padded, "padded"))
    windows = windows if n else windows.part(0, 0)
    timing = _Timing(axis, fs, size / 2 if boundary is None else 0.0, edge_mode)
    scaled, frames = plan_window(be, dtype, samples, density, fs), Frames(windows, framing)
    times, values = run_framed(be, framing, _transform, x, scaled, frames, timing)
    return with_unit(framing.frequencies(be, fs), unit), with_unit(times, unit, -1), values


@public
def spectrogram(
    x: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = ("tukey_periodic", 0.25),
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Literal["density", "spectrum"] = "density",
    axis: int = -1,
    mode: Literal["psd", "complex", "magnitude", "angle", "phase"] = "psd",
) -> tuple[ArrayT, ArrayT, ArrayT]:
    """The power of each frame, `S[k, t] = |sum_m w[m] x[t hop + m] W^(k m)|^2 / (fs sum(w^2))`.

    There is no padding, and a one-sided power counts the negative frequencies too.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The length of a frame: that of an array `window`, or else 256, by default.
    noverlap
        How many samples two frames share; `nperseg // 8` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal.
    scaling
        `"density"` is power per hertz; `"spectrum"` is power, and divides by `sum(w)^2`.
    axis
        The time axis. All others are a batch.
    mode
        `"psd"` for power. Or the `"complex"` values, their `"magnitude"`, their `"angle"`, or that
        unwrapped along frequency, `"phase"`. All have a gradient of zero at silence.

    Returns
    -------
    f : array
        The frequencies, `(bins,)`, in the units of `fs`. There are `nfft // 2 + 1` if one-sided, or
        else `nfft`.
    t : array
        The centre of each frame, `(frames,)`, in seconds if `fs` is in hertz.
    S : array
        What `mode` asks for, with angles in radians: the shape of `x`, with the bins along `axis`
        and the frames as a new last axis.

    Examples
    --------
    >>> f, t, S = xdsp.spectrogram(np.sin(np.pi / 2 * np.arange(1000)), fs=8000)
    >>> f[S.argmax(axis=0)]
    array([2000., 2000., 2000., 2000.])
    """
    be = backend_of(x=x, window=if_array(window))
    x = as_signal(be, x, "x")
    fs, unit = split_unit(fs)
    axis, fs = axis_of(x, axis), as_positive(fs, "fs")
    samples = as_window(be, window, nperseg, x.shape[axis] or None)
    size, dtype = samples.shape[0], working_dtype(be, x, samples)
    options = FrameOptions(window, nperseg, noverlap, nfft, detrend, return_onesided)
    framing = as_framing(size, options, dtype, default_share=8)
    density = as_choice(scaling, "scaling", ("density", "spectrum")) == "density"
    frames = Frames(framing.windows(x.shape[axis]), framing, as_choice(mode, "mode", _MODES))
    scaled, timing = plan_window(be, dtype, samples, density, fs), _Timing(axis, fs, size / 2)
    times, values = run_framed(be, framing, _transform, x, scaled, frames, timing)
    return with_unit(framing.frequencies(be, fs), unit), with_unit(times, unit, -1), values
