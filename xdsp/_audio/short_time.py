"""The short-time Fourier transform of librosa and PyTorch: unscaled, with centred frames."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Padded,
    between,
    check_at_least,
    check_fixed,
    is_symbolic,
    is_symbolic_argument,
    public,
)

from .._core import edges
from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import swap
from .._core.checks import as_choice, as_flag, as_size
from .._core.dtypes import is_complex, real_of, working_dtype
from .._core.inputs import as_reals, as_signal, backend_of, check_not_empty, destination, resized
from .._core.plans import planned
from .._core.running import run
from .._fourier.windows import Window, if_array, is_named, window_samples
from .._spectral.framing import Framing
from .._spectral.inverse import Inverse, Spectra, Synthesis, overlap, resynthesised
from .._spectral.short_time import Frames, frames_of

AudioWindow: TypeAlias = Window | AnyInput | Callable[[int], Any]
_PAD_MODES = {
    mode: mode for mode in ("constant", "reflect", "symmetric", "edge", "linear_ramp")
} | {"empty": "constant"}


class FrameArguments(NamedTuple):
    """As the caller gave them."""

    n_fft: object
    hop_length: object
    win_length: object
    window: Any
    center: object
    pad_mode: object = "constant"

    @property
    def array(self) -> object:
        """The window, if it may belong to a library."""
        return None if callable(self.window) else if_array(self.window)

    def checked(self, be: Backend, dtype: DType) -> tuple[Array, Framing, int]:
        """The planned window, the framing, and the padding at each end."""
        n_fft, window = as_size(self.n_fft, "n_fft"), self.window
        size = n_fft if self.win_length is None else as_size(self.win_length, "win_length")
        hop = as_size(size // 4 if self.hop_length is None else self.hop_length, "hop_length")
        if size > n_fft:
            raise ValueError(f"win_length must be at most n_fft={n_fft}, got {size}")
        if is_named(window):
            samples = window_samples(window, size, True)
        else:
            samples = as_reals(be, window(size) if callable(window) else window, "window")
            check_fixed(samples.shape, *range(samples.ndim))
        if tuple(samples.shape) != (size,):
            raise ValueError(
                f"window must have win_length={size} samples, got shape {tuple(samples.shape)}"
            )
        framing = Framing(n_fft, hop, n_fft, True, None, dtype)
        return (
            planned(be, dtype, _centred, samples, n_fft),
            framing,
            n_fft // 2 * as_flag(self.center, "center"),
        )


def _centred(be: Backend, window: Array, n_fft: int) -> Array:
    spare = n_fft - window.shape[0]
    return be.pad(window, spare // 2, spare - spare // 2)


class Analysis(NamedTuple):
    window: Array
    frames: Frames
    ends: edges.Ends

    @classmethod
    def of(cls, be: Backend, y: Array, arguments: FrameArguments, dtype: DType) -> "Analysis":
        check_not_empty(y, -1, "y", may_be_symbolic=True)
        if is_complex(be, y):
            raise TypeError("y must be real, got complex values; xdsp.stft takes those")
        window, framing, pad = arguments.checked(be, dtype)
        n, mode = y.shape[-1], _PAD_MODES[as_choice(arguments.pad_mode, "pad_mode", _PAD_MODES)]
        if is_symbolic(n):
            check_at_least(n, framing.size - 2 * pad)
        elif n + 2 * pad < framing.size:
            raise ValueError(
                f"y must have at least n_fft={framing.size} samples without center, got {n}"
            )
        return cls(
            window, Frames(framing.windows(n + 2 * pad, -pad), framing), edges.Ends(mode, pad, pad)
        )

    def extended(self, be: Backend, y: Array) -> Padded:
        return edges.extend(be, y, self.ends, self.frames.framing.dtype)


def _spectra(be: Backend, y: Array, analysis: Analysis) -> Array:
    return frames_of(be, analysis.extended(be, y), analysis.window, analysis.frames)


def _precision(be: Backend, x: Array, dtype: Any, out: object) -> DType:
    if out is not None:
        raise ValueError("out must be None, since not every library's arrays can be written to")
    return real_of(
        working_dtype(be, x) if dtype is None else destination(None, None, dtype, x=x)[1]
    )


@public
def stft(
    y: Input[ArrayT],
    *,
    n_fft: int = 2048,
    hop_length: int | None = None,
    win_length: int | None = None,
    window: AudioWindow = "hann",
    center: bool = True,
    dtype: Any = None,
    pad_mode: str = "constant",
    out: None = None,
) -> ArrayT:
    """The spectra `D[k, t] = sum_m w[m] y[t hop + m - n_fft // 2] exp(-2j pi k m / n_fft)`.

    With `pad_mode="reflect"` and the same window, these are the values of `torch.stft`.

    Parameters
    ----------
    y
        The real signal, `(..., samples)`.
    n_fft
        The length of the FFT, and of a frame.
    hop_length
        The samples from one frame to the next; `win_length // 4` by default.
    win_length
        The length of the window, which is centred in the frame; `n_fft` by default.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, a function of the length, or the
        samples.
    center
        Whether the signal is continued by half a frame, so that frame `t` is centred at `t hop`.
    dtype
        The complex type of the result; by default that of the signal's precision.
    pad_mode
        How: by zeros (`"constant"`), `"reflect"`, `"symmetric"`, `"edge"` or `"linear_ramp"`.
    out
        Must be None; results are new arrays.

    Returns
    -------
    D : array
        Complex, `(..., n_fft // 2 + 1, frames)`.

    Examples
    --------
    >>> xdsp.audio.stft(np.ones(16000), n_fft=400, hop_length=160).shape
    (201, 101)
    """
    arguments = FrameArguments(n_fft, hop_length, win_length, window, center, pad_mode)
    be = backend_of(y=y, window=arguments.array)
    x = as_signal(be, y, "y")
    return run(be, _spectra, x, Analysis.of(be, x, arguments, _precision(be, x, dtype, out)))


def _samples(be: Backend, D: Array, window: Array, framing: Framing, kept: range) -> Array:
    least, count = float(np.finfo(framing.dtype).tiny), D.shape[-1]
    inverse = Inverse(Synthesis(window, window * window), framing, least_cover=least)
    if not is_symbolic(count + kept.stop) and count > (used := -(-kept.stop // framing.hop) or 1):
        D, count = D[..., :used], used
    spectra = Spectra(swap(be, D), be.zeros((count,), framing.dtype) + 1)
    y = resynthesised(be, spectra, inverse, between(0, count + overlap(framing) - 1))
    return be.cut(Padded(y), kept.start, kept.stop)


@public
def istft(
    stft_matrix: Input[ArrayT],
    *,
    hop_length: int | None = None,
    win_length: int | None = None,
    n_fft: int | None = None,
    window: AudioWindow = "hann",
    center: bool = True,
    dtype: Any = None,
    length: int | None = None,
    out: None = None,
) -> ArrayT:
    """The inverse of `stft`: `y[m] = sum_t w[m - t hop] y_t[m - t hop] / sum_t w[m - t hop]^2`.

    Parameters
    ----------
    stft_matrix
        The spectra, `(..., bins, frames)`.
    hop_length
        The samples from one frame to the next; `win_length // 4` by default.
    win_length
        The length of the window, which is centred in the frame; `n_fft` by default.
    n_fft
        The length of a frame; `2 (bins - 1)` by default.
    window
        The window that the spectra were made with.
    center
        Whether the signal was continued by half a frame, which is then dropped.
    dtype
        The real type of the result; by default that of the spectra's precision.
    length
        The length to crop or pad the result to.
    out
        Must be None; results are new arrays.

    Returns
    -------
    y : array
        Real, `(..., samples)`.

    Examples
    --------
    >>> xdsp.audio.istft(xdsp.audio.stft([1, 2, 3, 4, 5], n_fft=4), length=5)
    array([1., 2., 3., 4., 5.])
    """
    arguments = FrameArguments(n_fft, hop_length, win_length, window, center)
    be = backend_of(stft_matrix=stft_matrix, window=arguments.array)
    D = as_signal(be, stft_matrix, "stft_matrix", 2)
    for axis in (-2, -1):
        check_not_empty(D, axis, "stft_matrix", may_be_symbolic=axis == -1)
    bins, count = D.shape[-2:]
    arguments = arguments._replace(n_fft=2 * (bins - 1) if n_fft is None else n_fft)
    samples, framing, pad = arguments.checked(be, _precision(be, D, dtype, out))
    size = framing.size + (count - 1) * framing.hop - 2 * pad
    if length is not None:
        is_given = is_symbolic_argument(length)  # as that of the signal which was analysed
        size = length if is_given else resized(be, D[..., 0, :], -1, length, "length")
    return run(be, _samples, D, samples, framing, between(pad, pad + size))
