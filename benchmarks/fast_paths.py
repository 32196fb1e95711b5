"""Turn each fast path off in turn, and print how many times longer a call that suits it takes.

A path that gains less than about 20% here, and in the counts, is not worth its code.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from math import inf
from pkgutil import resolve_name
from statistics import median
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import signal

import xdsp
from xdsp import stream
from xdsp_backends import Backend, WindowSupport
from xdsp_backends.cache import CACHE

from .harness import median_times

_NUMPY = "xdsp_backends.numpy_.adapter.NumPyPiece"
_COMPILED = "xdsp_backends.numpy_.compiled"


class FastPath(NamedTuple):
    name: str
    #: Setting this attribute to `off` disables the path.
    switch: str
    off: Any
    call: Callable[[], Any]

    def disabled(self) -> AbstractContextManager[Any]:
        owner, _, attribute = self.switch.rpartition(".")
        return patch.object(resolve_name(owner), attribute, self.off)


def _never(*_: Any) -> None:
    return None


def fast_paths() -> Iterator[FastPath]:
    long = np.random.default_rng(0).standard_normal(2**21)
    short, row, audio = long[:300], long[:400_000], long.astype("f4").reshape(8, -1)
    image, rows, walk = (
        audio[0].reshape(512, 512),
        long.view(complex).reshape(-1, 1024),
        row.cumsum(),
    )
    sos, (b, a), taps = signal.butter(4, 0.1, output="sos"), signal.butter(4, 0.1), short[:61]
    times = np.arange(audio.shape[1]) / 1.0001
    uneven, grid, echo = abs(long[:2000]).cumsum(), np.linspace(0.01, 3, 2000), np.eye(1, 4000)[0]
    for name, switch, off, call in [
        ("four-step FFT", "_kernels.fft.four_step.suits", _never, lambda: xdsp.hilbert(long)),
        (
            "chirp z in blocks",
            "_fourier.chirp_z._FEWEST_BLOCKS",
            10**9,
            lambda: xdsp.zoom_fft(row, 0.3, 256),
        ),
        (
            "short FIR call",
            "_kernels.fir.direct_sum._FEW_PRODUCTS",
            0,
            lambda: xdsp.convolve(short, taps),
        ),
        (
            "image tiles",
            "_kernels.fir.image_tiles.suits",
            _never,
            lambda: xdsp.convolve2d(image, image[:9, :9]),
        ),
        (
            "tiny images",
            "_convolution.images._FEW_TERMS",
            0,
            lambda: xdsp.convolve2d(image[:17, :17], image[:5, :5]),
        ),
        (
            "sparse FIR",
            "_recurrence.structure._SPARSE_TAPS",
            10**9,
            lambda: xdsp.lfilter(echo + echo[::-1], 1, audio),
        ),
        ("short IIR call", "_filtering.state._as_given", _never, lambda: xdsp.lfilter(b, a, short)),
        (
            "short svf call",
            "_time_varying.state_variable._as_given",
            _never,
            lambda: xdsp.svf(short, abs(short[::-1]), 0.7, fs=20),
        ),
        (
            "short stream steps",
            "_stream.history._SHORT_STEP",
            0,
            lambda: [
                p.step(short, s)[0] for p in [stream.Resampler(3, 2)] for s in [p.init(short)] * 99
            ],
        ),
        (
            "short mixer steps",
            "_stream.radio._SHORT_BLOCK",
            0,
            lambda: [
                p.step(short, s)[0]
                for p in [stream.FrequencyShift(1, 7)]
                for s in [p.init(short)] * 99
            ],
        ),
        (
            "zero phase without a copy",
            "_filtering.zero_phase._MOST_JOINED",
            inf,
            lambda: xdsp.sosfiltfilt(sos, long.reshape(-1, 64), axis=0),
        ),
        (
            "Gustafsson by SciPy",
            "_filtering.gustafsson._SHORT_CALL",
            0,
            lambda: xdsp.filtfilt(
                b + 1e-12 * np.random.default_rng().random(), a, short, method="gust"
            ),
        ),
        (
            "rate change by FFT",
            "_kernels.resampling.fft_blocks.layout",
            _never,
            lambda: xdsp.resample_rate(audio, 48000, 44099.7),
        ),
        (
            "oversampled resample_at",
            "_multirate.fractional._MANY_TIMES",
            inf,
            lambda: xdsp.resample_at(audio, times),
        ),
        (
            "mel filters in groups",
            "_audio.features._GROUP",
            1000,
            lambda: xdsp.audio.melspectrogram(y=audio),
        ),
        (
            "Horner's rule",
            "_response.frequency_grid._HORNER_TAPS",
            0,
            lambda: xdsp.freqz(b, a, long[:512]),
        ),
        (
            "Lomb-Scargle on a grid",
            "_spectral.lomb_scargle._FEWEST_ON_A_GRID",
            inf,
            lambda: xdsp.lombscargle(uneven, long[:2000], grid),
        ),
        ("short find_peaks", "_peaks.short_call.suits", _never, lambda: xdsp.find_peaks(short)),
        (
            "peaks on threads",
            "_peaks.delegated._FEW_PEAKS",
            inf,
            lambda: xdsp.find_peaks(long, prominence=0.5, width=1),
        ),
        (
            "peaks of a random walk",
            "_peaks.delegated._SEARCH",
            inf,
            lambda: xdsp.find_peaks(walk, prominence=1),
        ),
        (
            "peaks row by row",
            "_peaks.measures._LONG_ROW",
            inf,
            lambda: xdsp.find_peaks(audio[:, :9000], prominence=1, size=9),
        ),
    ]:
        yield FastPath(name, f"xdsp.{switch}", off, call)
    for name, switch, off, call in [
        (
            "compiled stages",
            f"{_NUMPY}.stack",
            Backend.stack,
            lambda: xdsp.fft(rows, method="radix2"),
        ),
        (
            "compiled FIR sums",
            f"{_NUMPY}.window_support",
            WindowSupport(True),
            lambda: xdsp.lfilter(taps[:31], 1, audio),
        ),
        (
            "sums by segments",
            f"{_COMPILED}.windows._MANY_TERMS",
            inf,
            lambda: xdsp.resample_poly(audio, 147, 160, axis=-1),
        ),
        (
            "short rows as segments",
            f"{_COMPILED}.windows._MANY_ROWS",
            inf,
            lambda: xdsp.resample_poly(audio.reshape(-1, 256), 147, 160, axis=-1),
        ),
        (
            "gathering whole windows",
            f"{_NUMPY}.windows_at",
            Backend.windows_at,
            lambda: xdsp.resample_at(audio, times),
        ),
        (
            "median network",
            f"{_NUMPY}.window_support",
            WindowSupport(True, most_compared=1),
            lambda: xdsp.medfilt2d(image),
        ),
        (
            "median by sorting",
            f"{_NUMPY}.window_support",
            WindowSupport(True),
            lambda: xdsp.medfilt2d(image, 7),
        ),
        (
            "one IIR row in segments",
            f"{_COMPILED}.recursions._SHORTEST_CUT",
            inf,
            lambda: xdsp.lfilter(b, a, long),
        ),
    ]:
        yield FastPath(name, switch, off, call)


def gain(path: FastPath, rounds: int = 3) -> float:
    def seconds(setting: AbstractContextManager[Any]) -> float:
        CACHE.clear()
        with setting:
            path.call()
            return median_times([path.call], 1)[0]

    return median(seconds(path.disabled()) / seconds(nullcontext()) for _ in range(rounds))


if __name__ == "__main__":
    for path in fast_paths():
        print(f"{path.name:<28}{gain(path):6.2f}x", flush=True)
