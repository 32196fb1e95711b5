"""A running estimate of the spectral density."""

from collections.abc import Hashable
from math import nan
from typing import Literal

from xdsp_backends import Array, Backend, DType, Padded, Shape, public

from .._core import extended
from .._core.annotations import AnyInput, Detrend, NanPolicy
from .._core.arrays import swap
from .._core.checks import as_choice, omits_nans
from .._core.dtypes import real_of, widest
from .._core.running import run
from .._fourier.windows import Window
from .._spectral.framing import FrameOptions
from .._spectral.gaps import counted, mean_of_counted, whole_frames, without_nans
from .._spectral.short_time import Frames, frames_of
from .history import Emitter
from .processor import Arrays, Header, Stepped
from .spectra import Framed


def _added(be: Backend, densities: Array, sums: Arrays) -> Stepped:
    """`sums` are the count and the `Extended` total of the frames from number 0 on."""
    count, *parts = sums
    new = densities.shape[-1]
    inside = be.xp.where(count + be.arange(new) >= 0, densities, 0.0)
    total = extended.from_parts(tuple(parts))
    more = extended.widened(be, be.sum(inside, -1)[..., 0], be.has_float64)
    total = total + more if be.has_float64 else extended.add(be, total, more)
    nothing = be.zeros((*densities.shape[:-2], 0), be.dtype_of(densities))
    return nothing, (count + new, *extended.parts(total))


def _counted_frames(be: Backend, x: Padded, window: Array, frames: Frames) -> Array:
    """As `frames_of`, with the bin of `counted`."""
    if not frames.windows.count:
        return be.zeros(
            (*x.signal.shape[:-1], frames.framing.bins + 1, 0), real_of(frames.framing.dtype)
        )
    is_whole = whole_frames(be, (be.cut(x, *frames.windows.reach()),), frames.framing)
    densities = frames_of(be, x._replace(signal=without_nans(be, x.signal)), window, frames)
    return swap(be, counted(be, swap(be, densities), is_whole))


def _mean(be: Backend, sums: Arrays, dtype: DType, omits: bool) -> Array:
    count = be.cast(sums[0], widest(be))
    total = extended.narrowed(be, extended.from_parts(sums[1:]), widest(be))
    if omits:
        return be.cast(mean_of_counted(be, total), dtype)
    return be.cast(total / be.xp.where(count > 0, count, nan), dtype)


def _nothing_yet(be: Backend, shape: Shape, first: int) -> Arrays:
    total = extended.widened(be, be.zeros(shape, widest(be)), be.has_float64)
    return be.zeros((), be.default_int) + first, *extended.parts(total)


class Welch(Framed):
    """`welch` in blocks. Each output is empty, and `flush` gives the density so far, `(..., bins)`.

    The state stays valid, so flush as often as you like. Before the first whole frame, the density
    is NaN. The frequencies are `rfftfreq(nfft, 1 / fs)`, or `fftfreq` for two sides.

    Parameters
    ----------
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame; 256 by default. It never shrinks for a short signal.
    noverlap
        How many samples two frames share; `nperseg // 2` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    detrend
        What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of frames `(..., frames, nperseg)`.
    return_onesided
        Leave out the negative frequencies of a real signal, and add their power.
    scaling
        A `"density"`, or the power `"spectrum"`.
    axis
        The time axis of a block. The bins take its place.
    nan_policy
        `"omit"` averages only the frames that have no NaN, channel by channel. With `"propagate"`,
        one NaN makes its channel NaN for good.

    Examples
    --------
    >>> p = xdsp.stream.Welch(nperseg=4, scaling="spectrum", detrend=False)
    >>> p.flush(p.step(np.full(9, 3), p.init([0]))[1])
    array([9. , 4.5, 0. ])
    """

    @public
    def __init__(
        self,
        *,
        fs: float = 1.0,
        window: Window | AnyInput = "hann_periodic",
        nperseg: int | None = None,
        noverlap: int | None = None,
        nfft: int | None = None,
        detrend: Detrend = "constant",
        return_onesided: bool = True,
        scaling: Literal["density", "spectrum"] = "density",
        axis: int = -1,
        nan_policy: NanPolicy = "propagate",
    ) -> None:
        super().__init__(axis)
        options = FrameOptions(window, nperseg, noverlap, nfft, detrend, return_onesided)
        is_density = as_choice(scaling, "scaling", ("density", "spectrum")) == "density"
        self._describe(options, fs, is_density)
        self._omits = omits_nans(nan_policy)
        self._history = self._framing.size - 1
        # The frames that end within the signal but begin before it.
        self._early = (self._framing.size - 1) // self._framing.hop

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._framing[:4], self._omits

    def _items(self, samples: int) -> int:
        return (samples - self._framing.size) // self._framing.hop + self._early + 1

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        emitter = self._frames(be, dtype, (first - self._early) * self._framing.hop, count, "psd")
        return emitter._replace(kernel=_counted_frames) if self._omits else emitter

    def _initial(self, be: Backend, header: Header) -> Arrays:
        shape = (*header.channels, self._framing.for_signal(header.dtype).bins + self._omits)
        return *super()._initial(be, header), *run(be, _nothing_yet, shape, -self._early)

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        densities, history = super()._step(be, block, header, arrays[:1])
        nothing, sums = run(be, _added, densities, arrays[1:])
        return nothing, (*history, *sums)

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        return run(be, _mean, arrays[1:], real_of(header.dtype), self._omits)
