"""From short-time spectra back to a signal."""

from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Padded, Sliding, Windowed, public

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import conj, from_last, merge, power, swap, wrap
from .._core.checks import as_choice, as_flag, as_positive, as_real, as_size, warn
from .._core.dtypes import DOUBLE, DType, complex_of, real_of, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, check_not_empty, is_host
from .._core.plans import constants, planned
from .._core.running import evaluate, run, within_memory
from .._core.statistics import median
from .._fourier.windows import Window, if_array
from .._kernels import fft
from .._kernels.frames import covered_hops
from .framing import FrameOptions, Framing, as_hop, as_nfft, as_window, window_gain

# Where the squared windows add up to less than this, a sample cannot be recovered.
_LEAST_OVERLAP_SUM = 1e-10


class Synthesis(NamedTuple):
    #: What each inverse frame is multiplied by, and the squared window.
    window: Array
    overlap_sum: Array


def synthesis(be: Backend, window: Array, density: bool, fs: float) -> Synthesis:
    return Synthesis(conj(be, window) * window_gain(be, window, density, fs), power(be, window))


def inverse_framing(bins: int, size: int, options: FrameOptions, dtype: DType) -> Framing:
    onesided, nfft = as_flag(options.onesided, "input_onesided"), options.nfft
    natural = 2 * (bins - 1) if onesided else bins
    if nfft is None:
        nfft = size if onesided and size == natural + 1 else natural
    hop, nfft = as_hop(size, options.noverlap), as_nfft(size, nfft)
    return Framing(size=size, hop=hop, nfft=nfft, onesided=onesided, detrend=None, dtype=dtype)


def overlap(framing: Framing) -> int:
    """How many frames cover one hop."""
    return -(-framing.size // framing.hop)


class Inverse(NamedTuple):
    synthesis: Synthesis
    framing: Framing
    #: (bins,): what each spectrum is multiplied by first.
    weights: Array = None
    least_cover: float = _LEAST_OVERLAP_SUM


class Spectra(NamedTuple):
    #: (..., frames, bins)
    values: Array
    #: (frames,): 1 for each frame that counts.
    present: Array


class _Layout(NamedTuple):
    time_axis: int
    freq_axis: int
    #: Of the samples that the frames cover.
    kept: range
    fs: float


def _added_frames(be: Backend, segments: tuple[Array], windows: Sliding, inverse: Inverse) -> Array:
    bins, framing = int(windows.hop), inverse.framing
    values = be.frames(segments[0], bins, bins)
    values = be.cast(values, complex_of(framing.dtype))
    if inverse.weights is not None:
        values = values * inverse.weights
    frames = fft.backward(be, values, framing.nfft, framing.onesided)
    return covered_hops(be, frames[..., : framing.size] * inverse.synthesis.window, framing.hop)


def _added_windows(be: Backend, segments: tuple[Array], _: Sliding, inverse: Inverse) -> Array:
    total = covered_hops(
        be, segments[0][..., None] * inverse.synthesis.overlap_sum, inverse.framing.hop
    )
    return be.xp.where(total > inverse.least_cover, total, 1.0)


def added(be: Backend, values: Array, inverse: Inverse, hops: range) -> Array:
    """Some hops of the sum of the windowed frames, from their spectra (..., frames, bins)."""
    framing, bins = inverse.framing, values.shape[-1]
    if not hops:
        dtype = (real_of if framing.onesided else complex_of)(framing.dtype)
        return be.zeros((*values.shape[:-2], 0), dtype)
    count, depth = hops.stop - hops.start, overlap(framing)
    windows = Sliding(count, bins, depth * bins, (hops.start - depth + 1) * bins)
    work = Windowed(_added_frames, (Padded(merge(be, values)),), windows, inverse, 2)
    return be.overlap(work, count * framing.hop)


def resynthesised(be: Backend, spectra: Spectra, inverse: Inverse, hops: range) -> Array:
    """As `added`, over the sum of the squared windows."""
    total, framing = added(be, spectra.values, inverse, hops), inverse.framing
    if not hops:
        return total
    depth = overlap(framing)
    windows = Sliding(hops.stop - hops.start, 1, depth, hops.start - depth + 1)
    overlap_sum = Windowed(
        _added_windows, (Padded(spectra.present),), windows, inverse, framing.size
    )
    return total / be.overlap(overlap_sum, total.shape[-1])


def _kept_samples(be: Backend, values: Array, operands: tuple[Inverse, range]) -> Array:
    inverse, kept = operands
    present = be.zeros(values.shape[-2:-1], real_of(inverse.framing.dtype)) + 1
    first, skip = divmod(kept.start, inverse.framing.hop)
    hops = range(first, -(-kept.stop // inverse.framing.hop))
    return resynthesised(be, Spectra(values, present), inverse, hops)[..., skip : skip + len(kept)]


def _istft(be: Backend, Z: Array, inverse: Inverse, layout: _Layout) -> tuple[Array, Array]:
    (time_axis, freq_axis, kept, fs), framing = layout, inverse.framing
    if (time_axis, freq_axis) == (-1, -2):
        values = swap(be, Z)
    else:
        values = be.xp.moveaxis(Z, (time_axis, freq_axis), (-2, -1))
    x = within_memory(be, _kept_samples, values, (inverse, kept), weight=4, core=2)
    times = be.cast(be.arange(len(kept)), real_of(framing.dtype)) / fs
    return times, from_last(be, x, time_axis + (time_axis < freq_axis))


def _has_gaps(window: Array, framing: Framing, frames: int, trim: int) -> bool:
    present = HOST.pad(np.ones(frames), overlap(framing) - 1, overlap(framing) - 1)
    overlap_sum = covered_hops(HOST, present[:, None] * power(HOST, window), framing.hop)
    kept = overlap_sum[trim : framing.size + (frames - 1) * framing.hop - trim]
    return bool((kept <= _LEAST_OVERLAP_SUM).any())


def warn_if_gaps(window: Array, framing: Framing, frames: int, trim: int) -> None:
    """For a host window: whether some sample of the result is in no frame."""
    frames = min(frames, 2 * overlap(framing) + 1)
    if is_host(window) and constants(HOST, None, _has_gaps, window, framing, frames, trim):
        message = "the windows leave gaps (NOLA fails), so some samples cannot be recovered"
        warn(message + ("" if trim else "; the cause may be boundary=False"))


@public
def istft(
    Zxx: Input[ArrayT],
    fs: float = 1.0,
    window: Window | Input[ArrayT] = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    input_onesided: bool = True,
    boundary: bool = True,
    time_axis: int = -1,
    freq_axis: int = -2,
    scaling: Literal["spectrum", "psd"] = "spectrum",
) -> tuple[ArrayT, ArrayT]:
    """The inverse of `stft`: `x[m] = sum_t w[m - t hop] x_t[m - t hop] / sum_t w[m - t hop]^2`.

    Here `x_t` is the inverse FFT of frame `t`. `x` ends with any padding that `stft` added.

    Parameters
    ----------
    Zxx
        The spectra, with bins along `freq_axis` and frames along `time_axis`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        The window that the spectra were made with: a name, a tuple or the samples.
    nperseg
        The samples in a frame; by default the even length that fits the number of bins.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT that made them; by default it follows from the number of bins.
    input_onesided
        Whether `Zxx` lacks the negative frequencies. The result is then real.
    boundary
        Whether the signal was continued by half a frame at both ends, which is then dropped.
    time_axis
        The axis of the frames.
    freq_axis
        The axis of the bins.
    scaling
        Whether the spectra are amplitudes (`"spectrum"`) or roots of a density (`"psd"`).

    Returns
    -------
    t : array
        The time of each sample, in seconds if `fs` is in hertz.
    x : array
        The shape of `Zxx` without `time_axis`, and with the samples in place of the bins.

    Examples
    --------
    >>> f, t, Z = xdsp.stft([1, 2, 3, 4, 5, 6], nperseg=4)
    >>> xdsp.istft(Z)[1]
    array([1., 2., 3., 4., 5., 6.])
    """
    be = backend_of(Zxx=Zxx, window=if_array(window))
    Zxx, fs = as_signal(be, Zxx, "Zxx", 2), as_positive(fs, "fs")
    axes = axis_of(Zxx, time_axis, "time_axis"), axis_of(Zxx, freq_axis, "freq_axis")
    if axes[0] == axes[1]:
        raise ValueError(f"time_axis and freq_axis must differ, got {time_axis} and {freq_axis}")
    for axis in axes:
        check_not_empty(Zxx, axis, "Zxx")
    frames, bins = (Zxx.shape[axis] for axis in axes)
    onesided, dtype = as_flag(input_onesided, "input_onesided"), working_dtype(be, Zxx)
    natural = 2 * (bins - 1) if onesided else bins
    samples = as_window(be, window, as_size(natural, "nperseg") if nperseg is None else nperseg)
    options = FrameOptions(window, nperseg, noverlap, nfft, None, onesided)
    framing = inverse_framing(bins, samples.shape[0], options, dtype)
    density = as_choice(scaling, "scaling", ("spectrum", "psd")) == "psd"
    trim = framing.size // 2 if as_flag(boundary, "boundary") else 0
    warn_if_gaps(samples, framing, frames, trim)
    keep = range(trim, framing.size + (frames - 1) * framing.hop - trim)
    inverse = Inverse(planned(be, dtype, synthesis, samples, density, fs), framing)
    return run(be, _istft, Zxx, inverse, _Layout(*axes, keep, fs))


def _overlap_condition(
    be: Backend, window: Array, hop: int, tol: float, must_be_level: bool
) -> Array:
    total = wrap(be, window if must_be_level else power(be, window), hop)
    if must_be_level:
        return be.xp.max(be.xp.abs(total - median(be, total))) < tol
    return be.xp.min(total) > tol


def _verdict(window: object, sizes: tuple[object, object], tol: object, must_be_level: bool) -> Any:
    be = backend_of(window=if_array(window))
    samples = as_window(be, window, as_size(sizes[0], "nperseg"))
    hop = as_hop(samples.shape[0], as_size(sizes[1], "noverlap", 0))
    verdict = evaluate(
        be, DOUBLE, _overlap_condition, samples, hop, as_real(tol, "tol"), must_be_level
    )
    return bool(verdict) if is_host(samples) else verdict


@public
def check_COLA(window: Window | AnyInput, nperseg: int, noverlap: int, tol: float = 1e-10) -> Any:
    """Whether overlapping windows add up to a constant, `sum_t w[m - t hop] = c`.

    Parameters
    ----------
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame.
    noverlap
        How many samples two frames share.
    tol
        How far the sum may stray from its median.

    Returns
    -------
    verdict : bool
        For a library's window, as an array of that library.

    Examples
    --------
    >>> xdsp.check_COLA("hann", 8, 4), xdsp.check_COLA("hann", 8, 0)
    (True, False)
    """
    return _verdict(window, (nperseg, noverlap), tol, True)


@public
def check_NOLA(window: Window | AnyInput, nperseg: int, noverlap: int, tol: float = 1e-10) -> Any:
    """Whether every sample is in some window, `sum_t |w[m - t hop]|^2 > 0`, as `istft` needs.

    Parameters
    ----------
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame.
    noverlap
        How many samples two frames share.
    tol
        What the sum must exceed.

    Returns
    -------
    verdict : bool
        For a library's window, as an array of that library.

    Examples
    --------
    >>> xdsp.check_NOLA("hann", 8, 4), xdsp.check_NOLA("hann", 8, 0)
    (True, False)
    """
    return _verdict(window, (nperseg, noverlap), tol, False)
