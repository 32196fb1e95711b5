"""The streaming short-time Fourier transform and its inverse."""

from collections.abc import Hashable
from typing import Any, Literal

from xdsp_backends import Array, Backend, Kernel, Sliding, public

from .._core.annotations import AnyInput, Detrend
from .._core.arrays import join, swap
from .._core.checks import as_choice, as_flag, as_int, as_positive, as_size
from .._core.dtypes import DOUBLE, DType, complex_of, real_of
from .._core.edges import Ends
from .._core.inputs import backend_of
from .._core.plans import planned
from .._core.running import run
from .._fourier.windows import Window, if_array, is_named
from .._spectral import inverse
from .._spectral.framing import FrameOptions, as_framing, as_hop, as_window, plan_window, run_framed
from .._spectral.inverse import Inverse, Spectra
from .._spectral.short_time import BOUNDARIES, Frames, frames_of, stft_windows
from .history import Emitter, WithHistory
from .processor import Arrays, Header, Processor, Stepped, snapshot


class Framed(WithHistory):
    """A processor whose items are the spectra of frames."""

    def _describe(self, options: FrameOptions, fs: object, is_density: bool) -> None:
        window = options.window
        be = backend_of(window=if_array(window))
        self._window = snapshot(as_window(be, window, options.nperseg))
        self._data = () if is_named(window) else ("_window",)
        self._framing = as_framing(self._window.shape[0], options, DOUBLE)
        self._fs, self._density, self._repeat = as_positive(fs, "fs"), is_density, self._framing.hop

    def _trials(self, example: int) -> set[int]:
        return {*super()._trials(example), self._framing.hop}

    def _frames(self, be: Backend, dtype: DType, start: int, count: int, mode: str) -> Emitter:
        """For `count` frames from the sample `start` on."""
        framing = self._framing.for_signal(dtype)
        window = plan_window(be, dtype, self._window, self._density, self._fs)
        windows = Sliding(count, framing.hop, framing.size, start)
        return Emitter(frames_of, (window, Frames(windows, framing, mode)))

    def _run(self, be: Backend, kernel: Kernel, *args: Any) -> Any:
        return run_framed(be, self._framing, kernel, *args)


class STFT(Framed):
    """`stft` in blocks: samples in, spectra `(..., bins, frames)` out, one frame for each hop.

    Parameters
    ----------
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame. It never shrinks for a short signal.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal.
    boundary
        How the signal is continued by half a frame: by `"zeros"`, `"even"` or `"odd"` reflection,
        its `"constant"` end values, or not at all (None).
    padded
        Add zeros at the end, so that the last samples are in a whole frame.
    scaling
        `"spectrum"` gives amplitudes, and `"psd"` the roots of a density.
    axis
        The time axis of a block. As in `stft`, the bins take its place, and the frames come last.

    Examples
    --------
    >>> p = xdsp.stream.STFT(nperseg=256)
    >>> Z, state = p.step(np.ones(512), p.init(np.ones(512)))
    >>> Z.shape, p.latency, p.flush(state).shape
    ((129, 4), 0, (129, 1))
    """

    _axes_out = 2

    @public
    def __init__(
        self,
        *,
        fs: float = 1.0,
        window: Window | AnyInput = "hann_periodic",
        nperseg: int | None = 256,
        noverlap: int | None = None,
        nfft: int | None = None,
        detrend: Detrend = False,
        return_onesided: bool = True,
        boundary: Literal["zeros", "even", "odd", "constant"] | None = "zeros",
        padded: bool = True,
        scaling: Literal["spectrum", "psd"] = "spectrum",
        axis: int = -1,
    ) -> None:
        super().__init__(axis)
        options = FrameOptions(window, nperseg, noverlap, nfft, detrend, return_onesided)
        self._describe(options, fs, as_choice(scaling, "scaling", ("spectrum", "psd")) == "psd")
        self._padded = as_flag(padded, "padded")
        size, hop = self._framing.size, self._framing.hop
        pad = 0 if boundary is None else size // 2
        self._ends = Ends(BOUNDARIES[as_choice(boundary, "boundary", BOUNDARIES)], pad, pad)
        self._latency = (max(size - pad, self._ends.needed) - 1) // hop
        self._history = (self._latency + 1) * hop + pad

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._framing.size

    def _items(self, samples: int) -> int:
        return samples // self._framing.hop

    def _total(self, samples: int) -> int:
        return stft_windows(self._framing, samples, self._ends.before, self._padded).count

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        start = (first - self._latency) * self._framing.hop - self._ends.before
        return self._frames(be, dtype, start, count, "complex")


def _overlap_add(be: Backend, block: Array, past: Spectra, plan: Inverse, behind: int) -> Stepped:
    kept, n = past.values.shape[-2], block.shape[-1]
    values = join(be, past.values, swap(be, be.cast(block, be.dtype_of(past.values))), axis=-2)
    present = join(be, past.present, be.zeros((n,), be.dtype_of(past.present)) + 1)
    hops = range(kept - behind, kept - behind + n)
    y = inverse.resynthesised(be, Spectra(values, present), plan, hops)
    return y, (be.copy(values[..., n:, :]), be.copy(present[n:]))


def _rest(be: Backend, past: Spectra, plan: Inverse, behind: int, length: int) -> Array:
    first = past.values.shape[-2] - behind
    hops = range(first, first - (-length // plan.framing.hop))
    return inverse.resynthesised(be, past, plan, hops)[..., :length]


class ISTFT(Processor):
    """`istft` in blocks: spectra `(..., bins, frames)` in, and a hop of samples out for each frame.

    `latency` depends on the length of a frame, so pass `nperseg`, `nfft` or an array `window`
    unless it is `STFT`'s default, 256.

    Parameters
    ----------
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        The window that the spectra were made with: a name, a tuple or the samples.
    nperseg
        The samples in a frame; by default those of an array `window`, or `nfft`, or 256.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT that made them; by default it follows from the number of bins.
    input_onesided
        Whether the spectra lack the negative frequencies. The output is then real.
    boundary
        Whether the signal was continued by half a frame at both ends, which is then dropped.
    scaling
        Whether the spectra are amplitudes (`"spectrum"`) or roots of a density (`"psd"`).
    axis
        The time axis of the output. A block has its bins there and its frames last, as from `STFT`.

    Examples
    --------
    >>> p = xdsp.stream.ISTFT(nperseg=4)
    >>> Z = xdsp.stft([1, 2, 3, 4], nperseg=4)[2]
    >>> y, state = p.step(Z, p.init(Z))
    >>> y[p.latency :]
    array([1., 2., 3., 4.])
    """

    _axes_in = 2

    @public
    def __init__(
        self,
        *,
        fs: float = 1.0,
        window: Window | AnyInput = "hann_periodic",
        nperseg: int | None = None,
        noverlap: int | None = None,
        nfft: int | None = None,
        input_onesided: bool = True,
        boundary: bool = True,
        scaling: Literal["spectrum", "psd"] = "spectrum",
        axis: int = -1,
    ) -> None:
        super().__init__(axis)
        be = backend_of(window=if_array(window))
        self._onesided = as_flag(input_onesided, "input_onesided")
        self._sized = nperseg is not None or not is_named(window)
        if not self._sized:
            nperseg = 256 if nfft is None else as_size(nfft, "nfft")
        self._window = snapshot(as_window(be, window, nperseg))
        self._data = () if is_named(window) else ("_window",)
        self._fs = as_positive(fs, "fs")
        given = {"nperseg": nperseg, "noverlap": noverlap, "nfft": nfft}
        sizes = [None if value is None else as_int(value, name) for name, value in given.items()]
        self._options = FrameOptions(None, sizes[0], sizes[1], sizes[2], None, self._onesided)
        self._density = as_choice(scaling, "scaling", ("spectrum", "psd")) == "psd"
        size = self._window.shape[0]
        hop = as_hop(size, noverlap)
        self._trim = size // 2 if as_flag(boundary, "boundary") else 0
        # Hops that are held back, as they may turn out to be the padding at the end.
        self._behind = max(-(-(self._trim + hop - size) // hop), 0)
        self._latency = self._trim + self._behind * hop

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._window.shape[0]

    def _trials(self, example: int) -> set[int]:
        return {1, min(example, 64) or 1}

    def _plan(self, be: Backend, header: Header) -> Inverse:
        bins, size, dtype = header.channels[-1], self._window.shape[0], header.dtype
        synthesis = planned(be, dtype, inverse.synthesis, self._window, self._density, self._fs)
        return Inverse(synthesis, inverse.inverse_framing(bins, size, self._options, dtype))

    def _initial(self, be: Backend, header: Header) -> Arrays:
        *channels, bins = header.channels
        natural = 2 * (bins - 1) if self._onesided else bins
        if not self._sized and natural != self._window.shape[0]:
            raise ValueError(
                f"block has {bins} bins, and the default is frames of {self._window.shape[0]} "
                f"samples; pass nperseg={natural} to ISTFT, since its latency depends on that"
            )
        framing = self._plan(be, header).framing
        inverse.warn_if_gaps(self._window, framing, 2 * framing.size, self._trim)
        kept = inverse.overlap(framing) - 1 + self._behind
        history = be.zeros((*channels, kept, bins), complex_of(header.dtype))
        return history, be.zeros((kept,), real_of(header.dtype))

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        return run(be, _overlap_add, block, Spectra(*arrays), self._plan(be, header), self._behind)

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        plan = self._plan(be, header)
        length = plan.framing.size + (self._behind - 1) * plan.framing.hop - self._trim
        return run(be, _rest, Spectra(*arrays), plan, self._behind, length)
