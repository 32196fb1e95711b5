"""The continuous wavelet transform, by FFTs of blocks that all the wavelets share."""

from math import nan, pi, sqrt, tau
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, DType, Padded, Sliding, Windowed, check_fixed, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import cis, join, merge, ramp, running_count, split, to_complex, to_last
from .._core.checks import as_positive, check_fits, check_result, warn
from .._core.dtypes import is_complex, working_dtype
from .._core.inputs import as_reals, at_least_1d, backend_of, is_host, other_axes, take_signal
from .._core.plans import planned
from .._core.running import run
from .._kernels import fft, nonfinite
from .._kernels.fft.twiddles import smooth_length

# A wavelet's half length in standard deviations, where it has fallen to 1.5e-8.
_DEVIATIONS = 6
# The distance from its frequency, in bandwidths, at which a wavelet's response has fallen to 1%.
_NEAREST_IMAGE = 3
# A block's length in lengths of the longest wavelet, unless that leaves the cache.
_BLOCK, _SHORTEST_BLOCK, _CACHED_BLOCK = 8, 2**10, 2**14


class _Bank(NamedTuple):
    #: (frequencies, 1, block), over the length of a block.
    spectra: Array
    #: (frequencies, 1, 1): how far each wavelet reaches, in samples.
    reaches: Array


class _Blocks(NamedTuple):
    size: int
    reach: int
    fs: float


def _morlet(be: Backend, frequencies: Array, cycles: Array, blocks: _Blocks) -> _Bank:
    xp, (size, reach, fs) = be.xp, blocks
    w, cycles = xp.broadcast_arrays(frequencies[:, None, None] * (tau / fs), cycles[:, None, None])
    deviation, time = cycles / w, ramp(be, 2 * reach + 1, w) - reach
    # The sum of a Gaussian over all integers, by Poisson's formula; or directly if it is narrow.
    aliases = xp.sum(
        xp.exp(-2 * (pi * deviation * (ramp(be, 5, w) - 2)) ** 2), axis=-1, keepdims=True
    )
    direct = xp.sum(xp.exp(-0.5 * ((ramp(be, 9, w) - 4) / deviation) ** 2), axis=-1, keepdims=True)
    total = xp.where(deviation < 0.5, direct, sqrt(tau) * deviation * aliases)
    envelope = xp.where(
        xp.abs(time) <= _DEVIATIONS * deviation, xp.exp(-0.5 * (time / deviation) ** 2), 0.0
    )
    wavelets = to_complex(be, 2 * envelope / total) * cis(be, w * time)
    reaches = xp.sum(be.cast(envelope > 0, be.default_int), axis=-1, keepdims=True) // 2
    return _Bank(fft.fft(be, wavelets / size, size), be.cast(reaches, be.default_int))


def _distances(be: Backend, bad: Array, far: int) -> Array:
    """From each sample to the nearest that is `bad`, which is over `far` if there is none."""
    padded = join(be, ~be.zeros((1,), be.dtype_of(bad)), be.pad(bad, far, far))
    counts = running_count(be, padded)
    own, time = counts[..., far + 1 : far + 1 + bad.shape[-1]], be.arange(bad.shape[-1]) + far + 1
    last, following = be.search_sorted(counts, own), be.search_sorted(counts, own + 1)
    return be.fused(_nearer, time, last, following)


def _nearer(be: Backend, time: Array, last: Array, following: Array) -> Array:
    return be.xp.minimum(time - last, following - time)


def _within_reach(be: Backend, y: Array, distance: Array, reach: Array) -> Array:
    return be.xp.where(distance <= reach, nan, y)


def _convolved(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[_Bank, DType]
) -> Array:
    (bank, dtype), (count, hop, size, _) = operands, windows
    segment, spare = be.cast(segments[0], dtype), size - int(hop)

    def filtered(x: Array) -> Array:  # (..., frequencies, count, hop)
        spectra = fft.fft(be, be.frames(x, size, int(hop))) * bank.spectra
        return fft.ifft(be, spectra, "forward")[..., spare:]

    def mark(y: Array, bad: Array) -> Array:
        distance = _distances(be, bad, spare)[..., spare // 2 : spare // 2 + count * int(hop)]
        return be.fused(_within_reach, y, split(be, distance, count, int(hop)), bank.reaches)

    if be.known_finite(segment):
        return merge(be, filtered(segment))
    return merge(be, nonfinite.guarded(be, (segment,), filtered, mark))


def _transform(
    be: Backend, x: Array, bank: _Bank, blocks: _Blocks, how: tuple[int, DType]
) -> Array:
    (axis, dtype), hop = how, blocks.size - 2 * blocks.reach
    n, signal = x.shape[axis], Padded(to_last(be, x, axis)[..., None, :])
    windows = Sliding(-(-n // hop), hop, blocks.size, -blocks.reach)
    weight = (2 if be.pays_per_operation else 3) * blocks.size / hop
    return be.overlap(Windowed(_convolved, (signal,), windows, (bank, dtype), weight), n)


def _warn_of_images(frequencies: Array, cycles: Array, fs: float) -> None:
    """A real tone at f is also one at -f and at fs - f. A wavelet's bandwidth is f / cycles."""
    distance = np.minimum(2 * frequencies, fs - 2 * frequencies) * cycles / frequencies
    if (are_near := distance < _NEAREST_IMAGE).any():
        warn(
            f"the wavelets at {np.broadcast_to(frequencies, distance.shape)[are_near]} also take "
            f"in the mirror image of a real tone, so its magnitude beats by over 1%; raise cycles, "
            f"stay further below the Nyquist frequency {fs / 2}, or pass hilbert(x) / 2"
        )


@public
def cwt(
    x: Input[ArrayT],
    frequencies: Input[ArrayT],
    fs: float,
    *,
    cycles: Input[ArrayT] = 7,
    axis: int = -1,
) -> ArrayT:
    """The Morlet transform, `W[f, n] = 2 sum_m g[m] exp(2j pi f m / fs) x[n - m] / sum(g)`.

    Here `g` is a Gaussian whose deviation is `cycles / (2 pi f)` seconds, out to six of those. So a
    cosine of amplitude 1 gives magnitude 1 at its frequency. The signal is zero beyond its ends,
    and a NaN propagates to the outputs whose wavelet reaches it.

    A wavelet has a bandwidth of `f / cycles`, which sets two limits. Above
    `fs / (2 + 3 / cycles)`, 0.41 `fs` by default, or below 1.5 cycles, it also takes in the mirror
    image of a real tone, whose magnitude then beats; host frequencies give a warning there. And a
    constant gives `2 exp(-cycles^2 / 2)` times its value, 2% at 3 cycles, so with few cycles
    remove an offset first.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    frequencies
        One axis of them, above 0 and up to `fs / 2`. A library's cannot be read, so each of their
        wavelets is taken to be as long as the signal, which is slower.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    cycles
        For all frequencies or for each. More resolve frequency better, and time worse.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    W : array
        Complex: the other axes of `x`, then `(frequencies, n)`.

    Examples
    --------
    >>> x = 3 * np.cos(2 * np.pi * 10 * np.arange(1000) / 250)
    >>> abs(xdsp.cwt(x, [10, 40], 250)[:, 500])
    array([3., 0.])
    """
    be = backend_of(x=x, frequencies=frequencies, cycles=cycles)
    x, axis, n = take_signal(be, x, "x", axis)
    f = as_reals(be, frequencies, "frequencies")
    c = as_reals(be, cycles, "cycles")
    fs = as_positive(fs, "fs")
    f, c = (at_least_1d(values) for values in (f, c))
    if f.ndim > 1 or not f.shape[0] or c.shape not in ((1,), f.shape):
        raise ValueError(
            f"frequencies must have one axis and not be empty, and cycles be one number or as "
            f"many; got shapes {tuple(f.shape)} and {tuple(c.shape)}"
        )
    check_fixed(f.shape, 0)
    if is_host(f) and not np.all((f > 0) & (f <= fs / 2)):
        raise ValueError(f"frequencies must lie above 0 and up to fs/2 = {fs / 2}, got {f}")
    if is_host(c) and not np.all((c > 0) & np.isfinite(c)):
        raise ValueError(f"cycles must be positive, got {c}")
    reach = n - 1
    if is_host(f) and is_host(c):
        if not is_complex(be, x):
            _warn_of_images(f, c, fs)
        reach = int(min(reach, np.max(_DEVIATIONS * c * fs / (tau * f)) + 1))
    size = max(min(_BLOCK * 2 * reach, max(_CACHED_BLOCK, 6 * reach)), _SHORTEST_BLOCK)
    blocks = _Blocks(smooth_length(-(-n // -(-n // (size - 2 * reach))) + 2 * reach), reach, fs)
    check_fits(
        f.shape[0] * blocks.size,
        f"{f.shape[0]} wavelets of {2 * reach + 1} samples",
        "pass fewer frequencies at once",
    )
    check_result(be, (*other_axes(x, axis), f.shape[0]), n)
    dtype = working_dtype(be, x)
    return run(be, _transform, x, planned(be, dtype, _morlet, f, c, blocks), blocks, (axis, dtype))
