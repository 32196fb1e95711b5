"""The short-time Fourier transform as an object that knows its window, its frames and its axes."""

from math import sqrt
from types import GenericAlias
from typing import Any, Literal, Self, cast, get_args

import numpy as np
from numpy.typing import NDArray

from xdsp_backends import Array, Backend, public

from .._core.annotations import AnyInput, ArrayT, Detrend, Input
from .._core.checks import as_choice, as_flag, as_int, as_positive, as_size
from .._core.dtypes import is_complex, working_dtype
from .._core.inputs import as_coefficients, backend_of, is_host
from .._core.running import run
from .._fourier.windows import Window, window_samples
from .framing import as_hop, window_gain
from .short_time_fft_kernels import Settings, backward, dual_of, forward, geometry

FftMode = Literal["twosided", "centered", "onesided", "onesided2X"]
Padding = Literal["zeros", "edge", "even", "odd"]
Scaling = Literal["magnitude", "psd"]


def _as_window(value: object, name: str) -> Array:
    """A copy that later writes by the caller cannot reach."""
    be = backend_of(**{name: value})
    window = as_coefficients(be, value, name)
    if window.ndim != 1 or not window.shape[0]:
        raise ValueError(
            f"{name} must have one axis and not be empty, got shape {tuple(window.shape)}"
        )
    if is_host(window) and not np.isfinite(window).all():
        raise ValueError(f"{name} must be finite, got {window}")
    if is_host(window):
        return be.place(window.copy(), shared=True)
    return be.copy(be.cast(window, working_dtype(be, window)))


def _support(window: Array) -> tuple[int, int]:
    be, size = backend_of(win=window), window.shape[0]
    used: Array = () if be.is_traced(window) else np.flatnonzero(be.to_host(window))
    return (int(used[0]), int(used[-1]) + 1) if len(used) else (0, size)


def _over_gain(be: Backend, window: Array, density: bool, fs: float) -> Array:
    return 1 / be.xp.abs(window_gain(be, window, density, fs))


def _times_power(be: Backend, window: Array, factor: Array, exponent: int) -> Array:
    return window * factor**exponent


def _scaled(window: Array, factor: Array, exponent: int) -> Array:
    return run(backend_of(window=window, factor=factor), _times_power, window, factor, exponent)


class ShortTimeFFT:
    """`S[q, p] = sum_m x[p hop + m] conj(w[m]) exp(-2j pi q m / mfft)`, and its inverse.

    Here `m` counts from the middle of the window. The frames are those in which the window's
    nonzero part touches the signal; a traced window counts as nonzero throughout. A device's window
    is read once, here, to find that part.

    Parameters
    ----------
    win
        The window, `(m_num,)`. Results are differentiable in it.
    hop
        The samples from one frame to the next.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    fft_mode
        The bins: `"onesided"`, that with the negative frequencies added (`"onesided2X"`),
        `"twosided"`, or that in rising order (`"centered"`).
    mfft
        The length of the FFT, if frames are to be zero-padded.
    dual_win
        The window of the inverse; by default the one of least energy.
    scale_to
        Scale the window so that spectra are amplitudes (`"magnitude"`) or roots of a density
        (`"psd"`).
    phase_shift
        Which sample of a frame has phase zero, counted from its middle; None for its first.

    Examples
    --------
    >>> transform = xdsp.ShortTimeFFT.from_window("hann", 1000, 8, 6)
    >>> S = transform.stft(np.arange(20.0))
    >>> S.shape, transform.istft(S, k1=20)[-3:]
    ((5, 13), array([17., 18., 19.]))
    """

    __class_getitem__ = classmethod(GenericAlias)  # type: ignore[var-annotated]

    @public
    def __init__(
        self,
        win: AnyInput,
        hop: int,
        fs: float,
        *,
        fft_mode: FftMode = "onesided",
        mfft: int | None = None,
        dual_win: AnyInput | None = None,
        scale_to: Scaling | None = None,
        phase_shift: int | None = 0,
    ) -> None:
        self._win, self._dual = _as_window(win, "win"), None
        size = self._win.shape[0]
        is_complex_window = is_complex(backend_of(win=self._win), self._win)
        if dual_win is not None:
            self._dual = _as_window(dual_win, "dual_win")
            if self._dual.shape != self._win.shape:
                raise ValueError(
                    f"dual_win must have the {size} samples of win, got {self._dual.shape[0]}"
                )
        hop, fs = as_size(hop, "hop"), as_positive(fs, "fs")
        self._settings = Settings(
            size, *_support(self._win), is_complex_window, hop, fs, "twosided", size, None, None
        )
        self.mfft = size if mfft is None else mfft
        if scale_to is not None:
            self.scale_to(scale_to)
        self.fft_mode, self.phase_shift = fft_mode, phase_shift

    @classmethod
    def from_dual(
        cls,
        dual_win: AnyInput,
        hop: int,
        fs: float,
        *,
        fft_mode: FftMode = "onesided",
        mfft: int | None = None,
        scale_to: Scaling | None = None,
        phase_shift: int | None = 0,
    ) -> Self:
        """The transform whose inverse uses a given window.

        Parameters
        ----------
        dual_win
            The window of the inverse, `(m_num,)`.
        hop
            The samples from one frame to the next.
        fs
            The sample rate, in hertz or any other unit; frequencies are in the same.
        fft_mode
            The bins: `"onesided"`, that with the negative frequencies added (`"onesided2X"`),
            `"twosided"`, or that in rising order (`"centered"`).
        mfft
            The length of the FFT, if frames are to be zero-padded.
        scale_to
            Scale the window so that spectra are amplitudes (`"magnitude"`) or roots of a density
            (`"psd"`).
        phase_shift
            Which sample of a frame has phase zero, counted from its middle; None for its first.

        Returns
        -------
        transform : ShortTimeFFT
            Its own window is the dual of `dual_win`.
        """
        win = dual_of(_as_window(dual_win, "dual_win"), as_size(hop, "hop"))
        options: dict[str, Any] = {"fft_mode": fft_mode, "mfft": mfft, "phase_shift": phase_shift}
        return cls(win, hop, fs, dual_win=dual_win, scale_to=scale_to, **options)

    @classmethod
    def from_window(
        cls,
        win_param: Window,
        fs: float,
        nperseg: int,
        noverlap: int,
        *,
        symmetric_win: bool = False,
        fft_mode: FftMode = "onesided",
        mfft: int | None = None,
        scale_to: Scaling | None = None,
        phase_shift: int | None = 0,
    ) -> Self:
        """The transform with a named window.

        Parameters
        ----------
        win_param
            A name such as `"hann"`, or a tuple such as `("kaiser", 8.0)`.
        fs
            The sample rate, in hertz or any other unit; frequencies are in the same.
        nperseg
            The samples in a frame.
        noverlap
            How many samples two frames share.
        symmetric_win
            Take the symmetric window, and not the periodic one.
        fft_mode
            The bins: `"onesided"`, that with the negative frequencies added (`"onesided2X"`),
            `"twosided"`, or that in rising order (`"centered"`).
        mfft
            The length of the FFT, if frames are to be zero-padded.
        scale_to
            Scale the window so that spectra are amplitudes (`"magnitude"`) or roots of a density
            (`"psd"`).
        phase_shift
            Which sample of a frame has phase zero, counted from its middle; None for its first.

        Returns
        -------
        transform : ShortTimeFFT
            Its hop is `nperseg - noverlap`.
        """
        size = as_size(nperseg, "nperseg")
        win = window_samples(win_param, size, not as_flag(symmetric_win, "symmetric_win"))
        hop = as_hop(size, as_int(noverlap, "noverlap"))
        return cls(
            win, hop, fs, fft_mode=fft_mode, mfft=mfft, scale_to=scale_to, phase_shift=phase_shift
        )

    @classmethod
    def from_win_equals_dual(
        cls,
        desired_win: AnyInput,
        hop: int,
        fs: float,
        *,
        fft_mode: FftMode = "onesided",
        mfft: int | None = None,
        scale_to: Scaling | Literal["unitary"] | None = None,
        phase_shift: int | None = 0,
    ) -> Self:
        """The transform with one window for both directions, up to a factor.

        Parameters
        ----------
        desired_win
            The window to come closest to, `(m_num,)`.
        hop
            The samples from one frame to the next.
        fs
            The sample rate, in hertz or any other unit; frequencies are in the same.
        fft_mode
            The bins: `"onesided"`, that with the negative frequencies added (`"onesided2X"`),
            `"twosided"`, or that in rising order (`"centered"`).
        mfft
            The length of the FFT, if frames are to be zero-padded.
        scale_to
            `"magnitude"`, `"psd"`, or `"unitary"` for a transform that keeps inner products.
        phase_shift
            Which sample of a frame has phase zero, counted from its middle; None for its first.

        Returns
        -------
        transform : ShortTimeFFT
            Its window is `desired_win` over the root of its overlapping squares.
        """
        desired, hop = _as_window(desired_win, "desired_win"), as_size(hop, "hop")
        win = dual_of(desired, hop, 0.5)
        is_unitary = isinstance(scale_to, str) and scale_to == "unitary"
        size = sqrt(as_size(win.shape[0] if mfft is None else mfft, "mfft")) if is_unitary else 1.0
        scaling = None if is_unitary else cast(Scaling | None, scale_to)
        options: dict[str, Any] = {"fft_mode": fft_mode, "mfft": mfft, "phase_shift": phase_shift}
        win, dual = _scaled(win, size, -1), _scaled(win, size, 1)
        self = cls(win, hop, fs, dual_win=dual, scale_to=scaling, **options)
        if is_unitary:
            self._change(scaling="unitary")
        return self

    @property
    def _geometry(self) -> Any:
        return geometry(self._settings)

    def _change(self, **settings: Any) -> None:
        changed = self._settings._replace(**settings)
        geometry(changed)  # checks them
        self._settings = changed

    def _factor(self, scaling: str) -> Any:
        if self.scaling == scaling:
            return 1
        return run(backend_of(win=self._win), _over_gain, self._win, scaling == "psd", self.fs)

    @property
    def win(self) -> Any:
        """The window."""
        return self._win

    @property
    def dual_win(self) -> Any:
        """The window of the inverse. An error if there is none."""
        return dual_of(self._win, self.hop) if self._dual is None else self._dual

    @property
    def invertible(self) -> bool:
        """Whether there is a `dual_win`. For a library's window, only `hop` is looked at."""
        try:
            return self.dual_win is not None
        except ValueError:
            return False

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return self._settings.hop

    @property
    def fs(self) -> float:
        """The sample rate. It can be set."""
        return self._settings.fs

    @fs.setter
    def fs(self, value: float) -> None:
        self._change(fs=as_positive(value, "fs"))

    @property
    def T(self) -> float:
        """The time between samples. It can be set."""
        return 1 / self.fs

    @T.setter
    def T(self, value: float) -> None:
        self._change(fs=1 / as_positive(value, "T"))

    @property
    def fft_mode(self) -> FftMode:
        """Which bins there are. It can be set."""
        return cast(FftMode, self._settings.fft_mode)

    @fft_mode.setter
    def fft_mode(self, value: FftMode) -> None:
        self._change(fft_mode=as_choice(value, "fft_mode", get_args(FftMode)))

    @property
    def mfft(self) -> int:
        """The length of the FFT. It can be set."""
        return self._settings.mfft

    @mfft.setter
    def mfft(self, value: int) -> None:
        self._change(mfft=as_size(value, "mfft"))

    @property
    def phase_shift(self) -> int | None:
        """The sample of a frame with phase zero, from its middle. It can be set."""
        return self._settings.phase_shift

    @phase_shift.setter
    def phase_shift(self, value: int | None) -> None:
        self._change(phase_shift=None if value is None else as_int(value, "phase_shift"))

    @property
    def scaling(self) -> str | None:
        """What the window has been scaled to."""
        return self._settings.scaling

    @property
    def fac_magnitude(self) -> Any:
        """What turns the spectra into amplitudes."""
        return self._factor("magnitude")

    @property
    def fac_psd(self) -> Any:
        """What turns the spectra into roots of a density."""
        return self._factor("psd")

    @property
    def m_num(self) -> int:
        """The samples in the window."""
        return self._settings.size

    @property
    def m_num_mid(self) -> int:
        """The index of the window's middle."""
        return self._settings.size // 2

    @property
    def onesided_fft(self) -> bool:
        """Whether the negative frequencies are left out."""
        return self._geometry.onesided_fft

    @property
    def f_pts(self) -> int:
        """The number of bins."""
        return self._geometry.f_pts

    @property
    def f(self) -> NDArray[Any]:
        """The frequencies of the bins."""
        return np.array(self._geometry.f)

    @property
    def delta_f(self) -> float:
        """The distance between bins."""
        return self._geometry.delta_f

    @property
    def delta_t(self) -> float:
        """The time between frames."""
        return self._geometry.delta_t

    @property
    def p_min(self) -> int:
        """The first frame that touches the signal; at most 0."""
        return self._geometry.p_min

    @property
    def k_min(self) -> int:
        """The first sample of that frame."""
        return self._geometry.k_min

    @property
    def lower_border_end(self) -> tuple[int, int]:
        """The first sample and the first frame that the padding before the signal leaves alone."""
        return self._geometry.lower_border_end

    def p_max(self, n: int) -> int:
        """The end of the frames that touch a signal.

        Parameters
        ----------
        n
            The length of the signal.

        Returns
        -------
        p : int
            The number after that of the last frame.
        """
        return self._geometry.p_max(n)

    def k_max(self, n: int) -> int:
        """The end of the samples that those frames cover.

        Parameters
        ----------
        n
            The length of the signal.

        Returns
        -------
        k : int
            The index after that of the last sample.
        """
        return self._geometry.k_max(n)

    def p_num(self, n: int) -> int:
        """How many frames touch a signal.

        Parameters
        ----------
        n
            The length of the signal.

        Returns
        -------
        count : int
            That is `p_max(n) - p_min`.
        """
        return self._geometry.p_num(n)

    def upper_border_begin(self, n: int) -> tuple[int, int]:
        """Where the padding after a signal begins to matter.

        Parameters
        ----------
        n
            The length of the signal.

        Returns
        -------
        k, p : int
            The first such sample, and the first such frame.
        """
        return self._geometry.upper_border_begin(n)

    def p_range(self, n: int, p0: int | None = None, p1: int | None = None) -> tuple[int, int]:
        """A range of frames, checked.

        Parameters
        ----------
        n
            The length of the signal.
        p0, p1
            The first frame and the one after the last; by default all that touch the signal.

        Returns
        -------
        p0, p1 : int
            The same, with the defaults filled in.
        """
        return self._geometry.p_range(n, p0, p1)

    def t(
        self, n: int, p0: int | None = None, p1: int | None = None, k_offset: int = 0
    ) -> NDArray[Any]:
        """The times of the frames' middles.

        Parameters
        ----------
        n
            The length of the signal.
        p0, p1
            The first frame and the one after the last; by default all that touch the signal.
        k_offset
            The index of the sample at time zero.

        Returns
        -------
        t : array
            One for each frame, in NumPy.
        """
        return np.array(self._geometry.t(n, p0, p1, k_offset))

    def nearest_k_p(self, k: int, left: bool = True) -> int:
        """The nearest sample that is the middle of a frame.

        Parameters
        ----------
        k
            The index of any sample.
        left
            Look at or before it, or else at or after it.

        Returns
        -------
        k : int
            A multiple of `hop`.
        """
        return self._geometry.nearest_k_p(k, left)

    def extent(
        self, n: int, axes_seq: Literal["tf", "ft"] = "tf", center_bins: bool = False
    ) -> tuple[float, float, float, float]:
        """The edges of the spectra in time and frequency, for Matplotlib's `imshow`.

        Parameters
        ----------
        n
            The length of the signal.
        axes_seq
            Whether time comes first (`"tf"`) or frequency (`"ft"`).
        center_bins
            Put each value in the middle of its pixel.

        Returns
        -------
        extent : tuple
            The two ends of each axis.
        """
        return self._geometry.extent(n, axes_seq, center_bins)

    def scale_to(self, scaling: Scaling) -> None:
        """Scale the window in place, and its dual the other way.

        Parameters
        ----------
        scaling
            For amplitudes (`"magnitude"`), or for roots of a density (`"psd"`).

        Returns
        -------
        nothing : None
            The object itself has changed.
        """
        factor = self._factor(as_choice(scaling, "scaling", get_args(Scaling)))
        self._change(scaling=scaling)
        self._win = _as_window(_scaled(self._win, factor, 1), "win")
        if self._dual is not None:
            self._dual = _as_window(_scaled(self._dual, factor, -1), "dual_win")

    def stft(
        self,
        x: Input[ArrayT],
        p0: int | None = None,
        p1: int | None = None,
        *,
        k_offset: int = 0,
        padding: Padding = "zeros",
        axis: int = -1,
    ) -> ArrayT:
        """The spectra of a signal's frames.

        Parameters
        ----------
        x
            The signal, of any shape with time along `axis`.
        p0, p1
            The first frame and the one after the last; by default all that touch the signal.
        k_offset
            The index of the sample at time zero.
        padding
            How the signal continues: by `"zeros"`, its `"edge"` values, or `"even"` or `"odd"`
            reflection.
        axis
            The time axis. All others are a batch.

        Returns
        -------
        S : array
            The shape of `x` with `f_pts` bins along `axis`, and the frames on a new last axis.
        """
        options = None, p0, p1, k_offset, padding, axis
        return forward([x], self._win, tuple(self._settings), options, False)

    def stft_detrend(
        self,
        x: Input[ArrayT],
        detr: Detrend,
        p0: int | None = None,
        p1: int | None = None,
        *,
        k_offset: int = 0,
        padding: Padding = "zeros",
        axis: int = -1,
    ) -> ArrayT:
        """The spectra of a signal's frames, each without its trend.

        Parameters
        ----------
        x
            The signal, of any shape with time along `axis`.
        detr
            What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
            (None). Or a function of frames `(..., frames, m_num)`.
        p0, p1
            The first frame and the one after the last; by default all that touch the signal.
        k_offset
            The index of the sample at time zero.
        padding
            How the signal continues: by `"zeros"`, its `"edge"` values, or `"even"` or `"odd"`
            reflection.
        axis
            The time axis. All others are a batch.

        Returns
        -------
        S : array
            The shape of `x` with `f_pts` bins along `axis`, and the frames on a new last axis.
        """
        options = detr, p0, p1, k_offset, padding, axis
        return forward([x], self._win, tuple(self._settings), options, False)

    def spectrogram(
        self,
        x: Input[ArrayT],
        y: Input[ArrayT] | None = None,
        detr: Detrend = None,
        *,
        p0: int | None = None,
        p1: int | None = None,
        k_offset: int = 0,
        padding: Padding = "zeros",
        axis: int = -1,
    ) -> ArrayT:
        """The power of the spectra, `|Sx|^2`, or `Sx conj(Sy)` for two signals.

        Parameters
        ----------
        x
            The signal, of any shape with time along `axis`.
        y
            A second signal of the same shape.
        detr
            What to remove from each frame: its mean (`"constant"`), a line (`"linear"`), or nothing
            (None). Or a function of frames `(..., frames, m_num)`.
        p0, p1
            The first frame and the one after the last; by default all that touch the signal.
        k_offset
            The index of the sample at time zero.
        padding
            How the signal continues: by `"zeros"`, its `"edge"` values, or `"even"` or `"odd"`
            reflection.
        axis
            The time axis. All others are a batch.

        Returns
        -------
        P : array
            The shape of `x` with `f_pts` bins along `axis`, and the frames on a new last axis.
        """
        options = detr, p0, p1, k_offset, padding, axis
        return forward(
            [x] if y is None else [x, y], self._win, tuple(self._settings), options, True
        )

    def istft(
        self,
        S: Input[ArrayT],
        k0: int = 0,
        k1: int | None = None,
        *,
        f_axis: int = -2,
        t_axis: int = -1,
    ) -> ArrayT:
        """The signal, as the sum of the inverse FFTs times `dual_win`.

        Parameters
        ----------
        S
            The spectra, whose first frame is number `p_min`.
        k0, k1
            The first sample and the one after the last; by default from 0 to the end of the frames.
        f_axis, t_axis
            The axes of the bins and of the frames.

        Returns
        -------
        x : array
            The shape of `S` with one axis of time for those two. It is real if `onesided_fft`.
        """
        return backward(S, self.dual_win, tuple(self._settings), (k0, k1, f_axis, t_axis))
