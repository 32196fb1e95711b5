"""From short-time spectra back to a signal."""

from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Extended, Sliding, Windowed

from .._core.arrays import conj, fit, from_last, merge, power, split
from .._core.checks import as_axis, as_choice, as_flag, as_positive, as_size, warn
from .._core.dtypes import DType, complex_of, real_of, working_dtype
from .._core.inputs import as_signal, backend_of, check_not_empty, is_host
from .._core.plans import planned
from .._core.running import run
from .._fourier.windows import Window, is_named
from .._kernels import fft
from .framing import Framing, as_hop, as_nfft, as_window, window_gain

# Where the squared windows add up to less than this, a sample cannot be recovered.
_LEAST_COVER = 1e-10
_MOST_SLICES = 8


class Synthesis(NamedTuple):
    #: What each inverse frame is multiplied by, and the squared window.
    window: Array
    cover: Array


def synthesis(be: Backend, window: Array, density: bool, fs: float) -> Synthesis:
    return Synthesis(conj(be, window) * window_gain(be, window, density, fs), power(be, window))


def inverse_framing(
    bins: int, size: int, noverlap: Any, nfft: Any, onesided: bool, dtype: DType
) -> Framing:
    natural = 2 * (bins - 1) if onesided else bins
    if nfft is None:
        nfft = size if onesided and size == natural + 1 else natural
    return Framing(size, as_hop(size, noverlap), as_nfft(size, nfft), onesided, None, dtype)


def overlap(framing: Framing) -> int:
    """How many frames cover one hop."""
    return -(-framing.size // framing.hop)


def overlap_add(be: Backend, frames: Array, framing: Framing) -> Array:
    """(..., overlap - 1 + count, size) -> (..., count * hop): the hops with all their frames."""
    depth, hop = overlap(framing), framing.hop
    count = frames.shape[-2] - depth + 1
    parts = split(be, fit(be, frames, depth * hop), depth, hop)
    if depth <= _MOST_SLICES:
        shifted = [parts[..., depth - 1 - j : depth - 1 - j + count, j, :] for j in range(depth)]
        return merge(be, sum(shifted[1:], shifted[0]))
    # Reading rows of a padded array one hop short shifts each row by one hop more than the last.
    length = frames.shape[-2] * hop
    rows = be.pad(merge(be, be.xp.moveaxis(parts, -2, -3)), 0, hop)
    skewed = split(be, merge(be, rows)[..., : depth * length], depth, length)
    return be.sum(skewed[..., (depth - 1) * hop :], -2)[..., 0, :]


def _piece(be: Backend, segments: tuple[Array], windows: Sliding, job: Any) -> Array:
    window, framing = job
    bins = int(windows.hop)
    values = split(be, segments[0], segments[0].shape[-1] // bins, bins)
    values = be.cast(values, complex_of(framing.dtype))
    frames = fft.backward(be, values, framing.nfft, framing.onesided)
    return overlap_add(be, frames[..., : framing.size] * window, framing)


def _cover_piece(be: Backend, segments: tuple[Array], _: Sliding, job: Any) -> Array:
    cover, framing = job
    total = overlap_add(be, segments[0][..., None] * cover, framing)
    return be.xp.where(total > _LEAST_COVER, total, 1.0)


def resynthesised(
    be: Backend, values: Array, present: Array, plan: Synthesis, framing: Framing, hops: range
) -> Array:
    """Some hops of the signal of (..., frames, bins). `present` is 1 for each frame that counts."""
    depth, bins, length = overlap(framing), values.shape[-1], len(hops) * framing.hop
    if not hops:
        dtype = (real_of if framing.onesided else complex_of)(framing.dtype)
        return be.zeros((*values.shape[:-2], 0), dtype)
    first = hops.start - depth + 1
    flat = (Extended(merge(be, values)),)
    windows = Sliding(len(hops), bins, depth * bins, first * bins)
    total = be.overlap(Windowed(_piece, flat, windows, (plan.window, framing), 2), length)
    windows, job = Sliding(len(hops), 1, depth, first), (plan.cover, framing)
    return total / be.overlap(
        Windowed(_cover_piece, (Extended(present),), windows, job, framing.size), length
    )


def _istft(
    be: Backend,
    Z: Array,
    axes: tuple[int, int],
    plan: Synthesis,
    framing: Framing,
    keep: range,
    fs: float,
) -> tuple[Array, Array]:
    values = be.xp.moveaxis(Z, axes, (-2, -1))
    present = be.zeros(values.shape[-2:-1], real_of(framing.dtype)) + 1
    hops = range(values.shape[-2] + overlap(framing) - 1)
    x = resynthesised(be, values, present, plan, framing, hops)[..., keep.start : keep.stop]
    times = be.cast(be.arange(len(keep)), real_of(framing.dtype)) / fs
    return times, from_last(be, x, axes[0] + (axes[0] < axes[1]))


def warn_if_gaps(window: Array, framing: Framing, frames: int, trim: int) -> None:
    """For a host window: whether some sample of the result is in no frame."""
    if not is_host(window):
        return
    depth = overlap(framing)
    frames = min(frames, 2 * depth + 1)
    present = np.pad(np.ones(frames), depth - 1)
    cover = overlap_add(HOST, present[:, None] * power(HOST, window), framing)
    if (cover[trim : framing.size + (frames - 1) * framing.hop - trim] <= _LEAST_COVER).any():
        message = "the windows leave gaps (NOLA fails), so some samples cannot be recovered"
        warn(message + ("" if trim else "; the cause may be boundary=False"))


def istft(
    Zxx: Array,
    fs: float = 1.0,
    window: Window | Array = "hann_periodic",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    input_onesided: bool = True,
    boundary: bool = True,
    time_axis: int = -1,
    freq_axis: int = -2,
    scaling: Literal["spectrum", "psd"] = "spectrum",
) -> tuple[Array, Array]:
    """The inverse of `stft`: `x[m] = sum_t w[m - t hop] x_t[m - t hop] / sum_t w[m - t hop]^2`.

    Here `x_t` is the inverse FFT of frame `t`. Returns `(t, x)`; `x` ends with any padding that
    `stft` added.

    Examples
    --------
    >>> f, t, Z = xdsp.stft([1, 2, 3, 4, 5, 6], nperseg=4)
    >>> xdsp.istft(Z)[1]
    array([1., 2., 3., 4., 5., 6.])

    Parameters
    ----------
    Zxx
        The spectra.
    fs, window, noverlap, nfft, scaling
        As given to `stft`.
    nperseg
        As given to `stft`. The default is the even length that fits the number of bins.
    input_onesided
        Whether `Zxx` lacks the negative frequencies. The result is then real.
    boundary
        Whether `stft` continued the signal at its ends.
    time_axis, freq_axis
        The axes of `Zxx`.
    """
    be = backend_of(Zxx=Zxx, window=None if is_named(window) else window)
    Zxx, fs = as_signal(be, Zxx, "Zxx", 2), as_positive(fs, "fs")
    axes = as_axis(time_axis, Zxx.ndim, "time_axis"), as_axis(freq_axis, Zxx.ndim, "freq_axis")
    if axes[0] == axes[1]:
        raise ValueError(f"time_axis and freq_axis must differ, got {time_axis} and {freq_axis}")
    for axis in axes:
        check_not_empty(Zxx, axis, "Zxx")
    frames, bins = (Zxx.shape[axis] for axis in axes)
    onesided, dtype = as_flag(input_onesided, "input_onesided"), working_dtype(be, Zxx)
    natural = 2 * (bins - 1) if onesided else bins
    samples = as_window(be, window, as_size(natural, "nperseg") if nperseg is None else nperseg)
    framing = inverse_framing(bins, samples.shape[0], noverlap, nfft, onesided, dtype)
    density = as_choice(scaling, "scaling", ("spectrum", "psd")) == "psd"
    trim = framing.size // 2 if as_flag(boundary, "boundary") else 0
    warn_if_gaps(samples, framing, frames, trim)
    keep = range(trim, framing.size + (frames - 1) * framing.hop - trim)
    plan = planned(be, dtype, synthesis, samples, density, fs)
    t, x = run(be, _istft, Zxx, axes, plan, framing, keep, fs)
    return t, x
