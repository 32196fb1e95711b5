"""Every SciPy name that takes a signal, on one channel of each length, with new coefficients."""

from collections.abc import Callable
from itertools import count
from math import isqrt
from statistics import median, median_low
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

import xdsp

from .harness import delegations

LENGTHS = (300, 3000, 30_000, 300_000, 3_000_000)
DTYPES = ("float64", "float32")
SCIPY = SimpleNamespace(**vars(scipy.fft) | vars(scipy.signal))

_SOS, (_B, _A) = scipy.signal.butter(4, 0.1, output="sos"), scipy.signal.butter(4, 0.1)
_TAPS = scipy.signal.firwin(61, 0.3)
_CALLS = count(1)


def _new(coefficients: Any, x: Any) -> Any:
    """Values that no call has had, in the signal's precision so that SciPy works in that."""
    values = np.array(coefficients, x.dtype)
    values.flat[0] *= 1 + next(_CALLS) % 2**20 * 2.0**-22
    return values


def _image(x: Any) -> Any:
    side = isqrt(x.size)
    return x[: side * side].reshape(side, side)


def _complex(x: Any) -> Any:
    return x + 1j * x[::-1]


def _half(x: Any) -> Any:
    return _complex(x[: x.size // 2 + 1])


def _wave(x: Any) -> Any:
    return scipy.signal.sosfilt(_SOS, x).astype(x.dtype)


def _with_peaks(x: Any) -> tuple[Any, Any]:
    return _wave(x), scipy.signal.find_peaks(_wave(x))[0]


def _sliding(lib: Any) -> Any:
    return lib.ShortTimeFFT(np.hanning(130)[1:-1], 64, 1.0)


class Row(NamedTuple):
    """`function(*arguments(prepare(x)), **options)`. Only the function is timed."""

    name: str
    arguments: Callable[[Any], tuple[Any, ...]] = lambda x: (x,)
    prepare: Callable[[Any], Any] = lambda x: x
    options: dict[str, Any] | None = None
    note: str = ""
    #: From the library and the length, where the function is not the name itself.
    function: Callable[[Any, int], Any] | None = None
    longest: int = LENGTHS[-1]

    @property
    def title(self) -> str:
        return f"`{self.name}`, {self.note}" if self.note else f"`{self.name}`"


def _with(*others: Any) -> Callable[[Any], tuple[Any, ...]]:
    return lambda x: (x, *others)


def _with_taps(x: Any) -> tuple[Any, ...]:
    return x, _new(_TAPS, x)


def _with_tenth(x: Any) -> tuple[Any, ...]:
    return x, _new(x[: x.size // 10], x)


def _plant(x: Any, shift: float = 0) -> tuple[Any, ...]:
    A, B, C = np.random.default_rng(0).standard_normal((3, 8, 8))
    return _new(A / 5 + shift * np.eye(8), x), B[:, :1], C[:1], 0


ROWS = [
    Row("sosfilt", lambda x: (_new(_SOS, x), x), note="order 4"),
    Row("sosfilt", lambda x: (_new(_SOS, x), x, -1, np.ones((2, 2), x.dtype)), note="with `zi`"),
    Row("lfilter", lambda x: (_new(_B, x), _A.astype(x.dtype), x), note="order 4"),
    Row(
        "lfilter",
        lambda x: (_new(_B, x), _A.astype(x.dtype), x, -1, np.ones(4, x.dtype)),
        note="with `zi`",
    ),
    Row("lfilter", lambda x: (_new(_TAPS, x), np.ones(1, x.dtype), x), note="61 taps"),
    Row("lfilter", lambda x: (_new([1, -0.97], x), np.ones(1, x.dtype), x), note="2 taps"),
    Row("sosfiltfilt", lambda x: (_new(_SOS, x), x), note="order 4"),
    Row("filtfilt", lambda x: (_new(_B, x), _A.astype(x.dtype), x), note="order 4"),
    Row("filtfilt", lambda x: (_new(_TAPS, x), np.ones(1, x.dtype), x), note="61 taps"),
    Row(
        "filtfilt",
        lambda x: (_new(_B, x), _A.astype(x.dtype), x),
        options={"method": "gust", "irlen": 400},
        note="Gustafsson",
    ),
    Row("deconvolve", lambda x: (x, _new([1, 0.5, 0.2], x)), longest=3000),  # SciPy is quadratic
    Row("decimate", _with(4)),
    Row("decimate", _with(4, None, "fir"), note="FIR"),
    Row("upfirdn", lambda x: (_new(_TAPS, x), x, 3, 2), note="3/2"),
    Row("resample_poly", lambda x: (x, 2, 3, 0, _new(_TAPS, x)), note="2/3"),
    Row("resample", lambda x: (x, x.size * 2 // 3)),
    *(Row(name, _with_taps, note="61 taps") for name in ("convolve", "correlate", "oaconvolve")),
    Row("convolve", _with_tenth, note="by a tenth"),
    Row("correlate", lambda x: (x, _new(x, x)), note="equal lengths"),
    Row("fftconvolve", _with_taps, note="61 taps"),
    Row("fftconvolve", _with_tenth, note="by a tenth"),
    *(
        Row(name, lambda x: (x, _new(_image(_TAPS[18:43]), x)), _image, note="5 x 5")
        for name in ("convolve2d", "correlate2d")
    ),
    Row("savgol_filter", _with(21, 3), note="21 points"),
    *(Row("medfilt", _with(size), note=f"{size} points") for size in (5, 51)),
    Row("medfilt2d", prepare=_image),
    Row("wiener"),
    Row("dlsim", lambda x: ((*_plant(x), 1), x), note="8 states", longest=30_000),
    Row("lsim", lambda x: (_plant(x, -1), x, np.arange(x.size)), note="8 states", longest=30_000),
    Row("detrend"),
    Row("detrend", _with(-1, "constant"), note="constant"),
    Row("find_peaks", prepare=_wave),
    Row("find_peaks", prepare=_wave, options={"height": 0, "distance": 30}, note="distance"),
    Row("find_peaks", prepare=_wave, options={"prominence": 0.1, "width": 2}, note="prominence"),
    *(Row(name, tuple, _with_peaks) for name in ("peak_prominences", "peak_widths")),
    *(Row(name, prepare=_wave) for name in ("argrelmax", "argrelmin")),
    Row("argrelextrema", _with(np.greater, 0, 5), _wave, note="order 5"),
    *(Row(name) for name in ("periodogram", "welch", "spectrogram", "stft")),
    *(Row(name, lambda x: (x, x[::-1])) for name in ("csd", "coherence")),
    Row("istft", prepare=lambda x: scipy.signal.stft(x)[2]),
    Row("ShortTimeFFT.stft", function=lambda lib, n: _sliding(lib).stft),
    Row(
        "ShortTimeFFT.istft",
        prepare=lambda x: _sliding(xdsp).stft(x),
        function=lambda lib, n: _sliding(lib).istft,
    ),
    Row(
        "lombscargle",
        tuple,
        lambda x: (np.cumsum(abs(x)), x, np.linspace(0.1, 3, 100, dtype=x.dtype)),
        note="100 frequencies",
        longest=30_000,
    ),
    *(Row(name) for name in ("hilbert", "envelope")),
    Row("hilbert2", prepare=_image),
    Row("czt", lambda x: (x, 256, np.exp(-0.01j * _new([1], x).item())), note="256 points"),
    Row("zoom_fft", lambda x: (x, _new([0.1, 0.3], x).tolist(), 256), note="256 points"),
    Row("CZT", function=lambda lib, n: lib.CZT(n, 256), note="256 points"),
    Row("ZoomFFT", function=lambda lib, n: lib.ZoomFFT(n, 0.3, 256), note="256 points"),
    *(Row(name) for name in ("rfft", "ihfft", "dct", "idct", "dst", "idst")),
    Row("fft", note="real"),
    *(Row(name, prepare=_complex) for name in ("fft", "ifft")),
    *(Row(name, prepare=_half) for name in ("irfft", "hfft")),
    *(Row(name, prepare=_image) for name in ("fft2", "fftn", "rfft2", "rfftn")),
    *(Row(name, prepare=_image) for name in ("dctn", "idctn", "dstn", "idstn")),
    *(Row(name, prepare=lambda x: _complex(_image(x))) for name in ("ifft2", "ifftn")),
    *(Row(name, prepare=lambda x: scipy.fft.rfft2(_image(x))) for name in ("irfft2", "irfftn")),
    *(Row(name) for name in ("fftshift", "ifftshift")),
]


class Cell(NamedTuple):
    """The median seconds of each process."""

    ours: tuple[float, ...]
    scipys: tuple[float, ...]
    is_delegated: bool

    @property
    def speedups(self) -> list[float]:
        return [theirs / ours for ours, theirs in zip(self.ours, self.scipys, strict=True)]

    @property
    def typical(self) -> tuple[float, float]:
        """Our time and SciPy's, in the process with the median ratio."""
        middle = self.speedups.index(median_low(self.speedups))
        return self.ours[middle], self.scipys[middle]

    @property
    def speedup(self) -> float:
        return median_low(self.speedups)


def measure(row: Row, length: int, dtype: str, seconds: float = 0.04) -> Cell:
    """The two take turns call by call, for about `seconds` and at least three times."""
    data = row.prepare(np.random.default_rng(0).standard_normal(length).astype(dtype))
    functions = [
        row.function(lib, length) if row.function else getattr(lib, row.name)
        for lib in (xdsp, SCIPY)
    ]
    times: tuple[list[float], ...] = ([], [])
    options = row.options or {}
    with delegations() as routines:
        functions[0](*row.arguments(data), **options)
    stop = perf_counter() + seconds
    while len(times[0]) < 3 or perf_counter() < stop:
        for which in (0, 1) if len(times[0]) % 2 else (1, 0):
            arguments = row.arguments(data)
            start = perf_counter()
            functions[which](*arguments, **options)
            times[which].append(perf_counter() - start)
    return Cell((median(times[0]),), (median(times[1]),), bool(routines))


#: For each length, a cell of each dtype.
Measured = list[list[Cell]]


def measure_row(row: Row) -> Measured:
    lengths = [length for length in LENGTHS if length <= row.longest]
    return [[measure(row, length, dtype) for dtype in DTYPES] for length in lengths]


def combined(runs: tuple[Measured, ...]) -> Measured:
    def joined(*cells: Cell) -> Cell:
        ours, scipys, are_delegated = zip(*cells, strict=True)
        return Cell(sum(ours, ()), sum(scipys, ()), any(are_delegated))

    return [list(map(joined, *pairs)) for pairs in zip(*runs, strict=True)]
