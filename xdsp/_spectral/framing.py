"""The one routine that cuts a signal in frames and transforms them, and its options."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    Kernel,
    Mix,
    Sliding,
    centred,
    check_fixed,
    squared_modulus,
    times,
)

from .._core.annotations import Detrend
from .._core.arrays import power
from .._core.checks import as_choice, as_flag, as_int, as_positive, as_size, warn
from .._core.dtypes import DType
from .._core.inputs import as_coefficients, as_signal, to_device
from .._core.plans import constants, deliver, planned, resolved
from .._core.running import run
from .._fourier.grids import signed_bins
from .._fourier.windows import is_named, window_samples
from .._kernels import fft
from .._kernels.fft import radix2
from .trend import TRENDS, without_trend

Spectra = Literal["complex", "power", "total power"]


class Framing(NamedTuple):
    size: int
    hop: int
    nfft: int
    onesided: bool
    #: None, "constant", "linear" or the caller's function.
    detrend: str | Callable[[Array], Array] | None
    dtype: DType

    @property
    def bins(self) -> int:
        return self.nfft // 2 + 1 if self.onesided else self.nfft

    @property
    def weight(self) -> float:
        """How many times its input the transform of a segment takes."""
        return 2 * self.nfft / self.hop

    def weight_on(self, be: Backend) -> float:
        """Half of that, where the windowed frames stay in the cache of a stack of stages."""
        is_stack = radix2.radices(self.nfft) and not radix2.weight(be)
        return self.weight / 2 if is_stack else self.weight

    def for_signal(self, dtype: DType) -> "Framing":
        return self._replace(dtype=dtype, onesided=self.onesided and dtype.kind != "c")

    def windows(self, length: int, start: int = 0) -> Sliding:
        """The whole frames in `length` samples from `start` on."""
        return Sliding((length - self.size) // self.hop + 1, self.hop, self.size, start)

    def frequencies(self, be: Backend, fs: float) -> Array:
        bins = np.arange(self.bins) if self.onesided else signed_bins(self.nfft)
        return deliver(be, self.dtype, bins * (fs / self.nfft))


class FrameOptions(NamedTuple):
    """The arguments that the spectra share, as the caller gave them."""

    window: object
    nperseg: object
    noverlap: object
    nfft: object
    detrend: Detrend
    onesided: object


def as_window(be: Backend, window: object, nperseg: object, length: int | None = None) -> Array:
    """The window's samples. A named one shrinks to a signal of `length` if it has to."""
    size = None if nperseg is None else as_size(nperseg, "nperseg")
    if is_named(window):
        size = size or 256
        if length is not None and size > length:
            warn(f"nperseg={size} is greater than the signal's length; using nperseg={length}")
            size = length
        return window_samples(window, size, True)
    samples = as_coefficients(be, window, "window")
    check_fixed(samples.shape, *range(samples.ndim))
    if samples.ndim != 1 or samples.shape[0] == 0:
        raise ValueError(f"window must be a name or a 1-D array, got shape {tuple(samples.shape)}")
    if size not in (None, samples.shape[0]):
        raise ValueError(f"window has {samples.shape[0]} samples, but nperseg={size}; drop nperseg")
    if length is not None and samples.shape[0] > length:
        raise ValueError(f"window has {samples.shape[0]} samples, more than the signal's {length}")
    return samples


def as_hop(size: int, noverlap: object, default_share: int = 2) -> int:
    overlap = size // default_share if noverlap is None else as_int(noverlap, "noverlap")
    if overlap >= size:
        raise ValueError(f"noverlap must be less than nperseg={size}, got {overlap}")
    return size - overlap


def as_nfft(size: int, nfft: object) -> int:
    checked = size if nfft is None else as_size(nfft, "nfft")
    if checked < size:
        raise ValueError(f"nfft must be at least nperseg={size}, got {checked}")
    return checked


def as_framing(size: int, options: FrameOptions, dtype: DType, default_share: int = 2) -> Framing:
    """For a window of `size` samples, which may have shrunk from `options.nperseg`."""
    noverlap = options.noverlap
    detrend: str | Callable[[Array], Array] | None = None
    asked = 256 if options.nperseg is None else as_size(options.nperseg, "nperseg")
    has_shrunk = is_named(options.window) and size < asked
    if has_shrunk and noverlap is not None and size <= as_int(noverlap, "noverlap"):
        raise ValueError(
            f"the signal has only {size} samples, too few for frames of nperseg={asked} that share "
            f"noverlap={noverlap}; lower both, or pass a longer signal"
        )
    if callable(options.detrend):
        detrend = options.detrend
    elif options.detrend is not None and options.detrend is not False:
        detrend = TRENDS[as_choice(options.detrend, "detrend", TRENDS)]
    hop, nfft = as_hop(size, noverlap, default_share), as_nfft(size, options.nfft)
    onesided = as_flag(options.onesided, "return_onesided") and dtype.kind != "c"
    return Framing(size, hop, nfft, onesided, detrend, dtype)


def window_gain(be: Backend, window: Array, density: bool, fs: float) -> Array:
    """What a spectrum is divided by: for its square to be a density, or for it to be amplitudes."""
    return be.xp.sqrt(fs * be.xp.sum(power(be, window))) if density else be.xp.sum(window)


def _scaled(be: Backend, window: Array, density: bool, fs: float) -> Array:
    return window / window_gain(be, window, density, fs)


def plan_window(be: Backend, dtype: DType, window: Array, density: bool, fs: object) -> Array:
    return planned(be, dtype, _scaled, window, density, as_positive(fs, "fs"))


def spectra(
    be: Backend, segment: Array, window: Array, framing: Framing, kind: Spectra = "complex"
) -> Array:
    """(..., samples) -> (..., frames, bins); a "total power" has no axis of frames."""
    frames = be.frames(be.cast(segment, framing.dtype), framing.size, framing.hop)
    windowed = Mix(times, (window,))
    if callable(framing.detrend):
        frames = to_device(
            be, as_signal(be, framing.detrend(be.copy(frames)), "detrend"), framing.dtype
        )
    elif framing.detrend == "constant":
        windowed = Mix(centred, (be.sum(frames, -1) / framing.size, window))
    elif framing.detrend is not None:
        frames = without_trend(be, frames, framing.detrend)
    wanted = fft.Transform("rfft" if framing.onesided else "fft", framing.nfft)
    after = () if kind == "complex" else (Mix(squared_modulus),)
    return fft.transform(be, frames, wanted, (windowed,), after, summed=kind == "total power")


def _doubling(nfft: int) -> Array:
    k = np.arange(nfft // 2 + 1)
    return np.where((k == 0) | (2 * k == nfft), 1.0, 2.0)


def folded(be: Backend, density: Array, framing: Framing) -> Array:
    """Add the power of the negative frequencies to a one-sided spectrum, (..., bins)."""
    if not framing.onesided:
        return density
    return density * constants(be, framing.dtype, _doubling, framing.nfft)


def run_framed(be: Backend, framing: Framing, kernel: Kernel, *args: Any) -> Any:
    """As `run`. A caller's function may read outside state, so it is never compiled and kept."""
    if callable(framing.detrend):
        return be.run(kernel, *resolved(be, args), compiled=False)
    return run(be, kernel, *args)
