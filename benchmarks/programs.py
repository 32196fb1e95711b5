"""Tutorial-sized programs on generated data, each run twice in a fresh process.

They make the calls that packages for biosignals, seismology, gravitational waves and acoustics
make: mostly float64, one channel and new coefficients. Only the time inside those calls counts.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

PROGRAMS: dict[str, Callable[[Any], None]] = {}
_RANDOM = np.random.default_rng(0)


def program(function: Callable[[Any], None]) -> Callable[[Any], None]:
    PROGRAMS[function.__name__] = function
    return function


def noise(*shape: int, dtype: str = "f8") -> Any:
    return (_RANDOM.standard_normal(shape) * (1000 if "i" in dtype else 1)).astype(dtype)


def beat(n: int) -> Any:
    """A smooth waveform with a few peaks."""
    time = np.linspace(0, 1, n)
    return np.sin(np.outer(time, _RANDOM.uniform(5, 40, 4)) + _RANDOM.uniform(0, 6, 4)).sum(axis=1)


@program
def ecg_band_pass(s: Any) -> None:
    """ECG: a long FIR band-pass, then two IIR filters, all zero-phase"""
    x = s.filtfilt(s.firwin(1501, [0.0013, 0.09], pass_zero=False), [1.0], noise(300_000))
    x = s.filtfilt(*s.butter(4, 0.05, "lowpass"), x)
    s.filtfilt(*s.butter(4, 0.006, "highpass"), x)
    s.hamming(80), s.boxcar(3)


@program
def ecg_delineation(s: Any) -> None:
    """ECG: cleaning, wavelet filters, and the peaks of every beat"""
    x = s.sosfiltfilt(s.butter(5, 0.5, "highpass", output="sos", fs=1000), noise(300_000))
    s.filtfilt(np.ones(20), [20.0], x)
    long, waves = noise(600_045), [beat(n) for n in range(440, 500)]
    for _ in range(18):
        s.convolve(long, noise(49))
    for k in range(5300):
        s.find_peaks(waves[k % 60][: 233 if k % 10 == 0 else None])
    for k in range(708):
        wave = waves[k % 60][:296]
        peaks = np.flatnonzero((wave[1:-1] > wave[:-2]) & (wave[1:-1] > wave[2:])) + 1
        s.peak_prominences(wave, peaks), s.peak_widths(wave, peaks)


@program
def pulse_peaks(s: Any) -> None:
    """Pulse: a band-pass, and the prominent peaks of every beat"""
    s.sosfiltfilt(s.butter(2, [0.5, 8], "bandpass", output="sos", fs=1000), noise(300_000))
    for _ in range(350):
        s.find_peaks(beat(202), prominence=(None, None))


@program
def heart_rate(s: Any) -> None:
    """Pulse: band-passes, upsampled peaks and two spectra"""
    s.filtfilt(*s.butter(3, [0.012, 0.0598], "band"), noise(15_000, dtype="i8"))
    for _ in range(152):
        s.resample(noise(22), 188)
    x = s.filtfilt(*s.butter(2, [0.0002, 0.0008], "band"), noise(68_136))
    s.welch(x, fs=1000, nperseg=30_000), s.welch(noise(288), fs=4.284, nperseg=288)


@program
def breathing(s: Any) -> None:
    """Breathing: narrow low-passes and analytic signals"""
    s.sosfiltfilt(s.butter(2, [0.05, 3], "bandpass", output="sos", fs=1000), noise(300_000))
    wide, narrow = (s.iirfilter(10, f, btype="lowpass", output="sos", fs=1000) for f in (0.75, 0.2))
    for k in range(13):
        s.sosfiltfilt(narrow if k else wide, noise(320_000))
    for _ in range(11):
        s.hilbert(noise(300_000))


@program
def eeg_fir(s: Any) -> None:
    """EEG: an FIR filter by overlap-add, in 3,072 FFTs"""
    s.firwin(165, 0.18, fs=2)
    taps, block = s.firwin(1651, 0.002, fs=2), noise(8192)
    s.freqz(taps, worN=np.linspace(0, 1, 5))
    response = s.rfft(taps, n=8192)
    for _ in range(1536):
        s.irfft(s.rfft(block, n=8192) * response, n=8192)


@program
def eeg_iir(s: Any) -> None:
    """EEG: a zero-phase band-pass on 64 channels"""
    sos = s.iirfilter(4, [0.004, 0.16], btype="bandpass", output="sos")
    s.sos2zpk(sos), s.sos2zpk(sos), s.sosfreqz(sos)
    s.sosfilt(sos, np.zeros(1000), zi=s.sosfilt(sos, np.eye(1, 1000)[0], zi=np.zeros((4, 2)))[1])
    for channels in (27, 27, 10):
        s.sosfiltfilt(sos, noise(channels, 151_578), padlen=0)


@program
def eeg_envelopes(s: Any) -> None:
    """EEG: the analytic signal of each channel"""
    for _ in range(64):
        s.hilbert(noise(150_000), N=150_000)


@program
def eeg_spectra(s: Any) -> None:
    """EEG: the spectrogram of each channel"""
    for _ in range(64):
        s.spectrogram(noise(150_000), 500, "hamming", nperseg=2048, noverlap=0, nfft=2048)


@program
def eeg_resampling(s: Any) -> None:
    """EEG: resampling by FFT and by polyphase filter"""
    s.ifftshift(s.get_window("boxcar", 262_144))
    for _ in range(16):
        s.irfft(s.rfft(noise(262_144)), n=104_858)
    taps = s.firwin(101, 0.2, window=("kaiser", 5.0))
    s.resample_poly(noise(64, 150_000), 2, 5, axis=-1, window=taps, padtype="reflect")


@program
def spike_sorting(s: Any) -> None:
    """Spikes: filters on chunks of 16 interleaved channels"""
    sos = s.iirfilter(5, [300, 6000], btype="bandpass", output="sos", fs=30_000)
    b, a = s.iirnotch(0.2, 30)
    for k in range(20):
        s.sosfiltfilt(sos, noise(31_954 if k % 5 else 30_977, 16, dtype="i2"), axis=0)
        s.filtfilt(b, a, noise(30_954 if k % 5 else 30_477, 16, dtype="f4"), axis=0)
    taps = s.firwin(601, 1 / 30, window=("kaiser", 5.0))
    s.resample_poly(noise(90_600, 32, dtype="f4"), 1, 30, window=taps)


@program
def strain_filters(s: Any) -> None:
    """Strain: designs from specifications, zero-phase filters and decimation"""
    band = {"gpass": 2, "gstop": 30, "ftype": "cheby1", "output": "zpk"}
    s.iirdesign([0.0244, 0.1221], [0.0163, 0.1831], **band)
    for line in (0.0293, 0.0586, 0.0879):
        s.iirdesign([line - 5e-4, line + 5e-4], [line - 1e-4, line + 1e-4], 1, 10, output="zpk")
    passes = s.iirdesign([0.0244, 0.1221], [0.0163, 0.1831], **band)
    notch = s.iirdesign([0.0288, 0.0298], [0.0292, 0.0294], 1, 10, output="zpk")
    both = np.r_[passes[0], notch[0]], np.r_[passes[1], notch[1]], passes[2] * notch[2]
    for roots in (both, passes, s.iirdesign(0.0073, 0.0049, **band)):
        s.sosfiltfilt(s.zpk2sos(*roots), noise(262_144), axis=0)
    s.decimate(noise(262_144), 4, ftype="fir")


@program
def strain_whitening(s: Any) -> None:
    """Strain: whitening, and 2,033 short periodograms"""
    x, window = noise(262_144), s.get_window("hann", 16_384)
    s.welch(x, 4096, window, nperseg=16_384, noverlap=8192, average="median")
    taps = noise(8192) * s.get_window("hann", 8192) * s.get_window("hann", 8192)
    s.detrend(x, type="constant"), s.get_window("triangle", 16), s.tukey(10, 1)
    for _ in range(5):
        s.fftconvolve(noise(65_536), taps, "same")
    window = s.get_window("hann", 256)
    for k in range(2033):
        s.periodogram(x[128 * k : 128 * k + 256], 4096, window, 256)


def _seismogram(s: Any, n: int, dtype: str) -> None:
    for _ in range(3):
        x = s.detrend(s.detrend(noise(n, dtype=dtype), type="constant"))
        s.hann(n // 10 + 1), s.get_window("hann", n)
        band = s.iirfilter(4, [0.02, 0.2], output="sos")
        x = s.sosfilt(band, s.sosfilt(band, x)[::-1])[::-1]
        x = s.sosfilt(s.iirfilter(4, 0.002, btype="highpass", output="sos"), x)
        for k in range(43):
            s.cheb2ord(0.2004 * 0.99**k, 0.25, 1, 96, analog=0)
        s.sosfilt(s.cheby2(12, 96, 0.2494, analog=0, output="sos"), x)


@program
def short_seismogram(s: Any) -> None:
    """Seismology: detrending and filtering 30 seconds of three components"""
    _seismogram(s, 3000, "f8")


@program
def long_seismogram(s: Any) -> None:
    """Seismology: the same for an hour of counts"""
    _seismogram(s, 360_000, "i4")


@program
def audio_features(s: Any) -> None:
    """Audio: pre-emphasis, spectra in blocks, a cepstrum and its slopes"""
    s.lfilter([1, -0.97], [1], noise(661_500, dtype="f4"), zi=np.zeros(1, "f4"))
    for _ in range(5):
        s.get_window("hann", 2048)
        for frames in (2, *[32] * 40, 8, 2):
            s.rfft(np.asfortranarray(noise(2048, frames)), axis=-2)
    mels = noise(128, 1292, dtype="f4")
    s.savgol_filter(s.dct(mels, axis=-2, norm="ortho")[:13], 9, 1, deriv=1)
    s.lfilter([0.05], [1, -0.95], mels, zi=s.lfilter_zi([0.05], [1, -0.95])[None].astype("f4"))
    s.get_window("hann", 344)
    n = s.next_fast_len(687, real=True)
    s.irfft(s.rfft(noise(344, 1292), n=n, axis=-2), n=n, axis=-2)


@program
def loudness(s: Any) -> None:
    """Audio: the loudness of half a minute of stereo"""
    shelf = [1.5351, -2.6917, 1.1984], [1, -1.6907, 0.7325]
    high_pass = [0.995, -1.99, 0.995], [1, -1.99005, 0.990072]
    for dtype in ("f8", "f8", "f4"):
        for channel in noise(1_440_000, 2, dtype=dtype).T:
            s.lfilter(*shelf, channel), s.lfilter(*high_pass, channel)


@program
def octave_bands(s: Any) -> None:
    """Acoustics: two banks of 30 band-passes, of orders 28 and 8"""
    x = noise(1, 96_000)
    for centre in 25 * 2 ** (np.arange(30) / 3):
        edges = centre * 2 ** np.array([-1 / 6, 1 / 6])
        s.sosfilt(s.butter(14, edges, "bandpass", output="sos", fs=48_000), x)
        pole = np.exp((2j - 0.2) * np.pi * centre / 48_000)
        sos = np.tile([1 - abs(pole), 0, 0, 1, -pole, 0], (4, 1))  # a complex gammatone filter
        (
            s.sosfilt(sos, x[:, :195], zi=np.zeros((4, 1, 2))),
            s.sosfilt(sos, x, zi=np.zeros((4, 1, 2))),
        )


class _Stopwatch:
    """The functions of some modules, which add their time to `seconds`."""

    def __init__(self, *modules: Any) -> None:
        self.modules, self.seconds, self.calls = modules, 0.0, 0

    def __getattr__(self, name: str) -> Any:
        function = next(getattr(m, name) for m in self.modules if name in m.__all__)

        def timed(*args: Any, **kwargs: Any) -> Any:
            start = perf_counter()
            result = function(*args, **kwargs)
            self.seconds, self.calls = self.seconds + perf_counter() - start, self.calls + 1
            return result

        setattr(self, name, timed)
        return timed


def run_here(name: str, library: str) -> _Stopwatch:
    import scipy.fft
    import scipy.signal  # with either library, as the packages that make such calls do

    if library == "xdsp":
        import xdsp

        watch = _Stopwatch(xdsp, xdsp.windows)
    else:
        watch = _Stopwatch(scipy.signal, scipy.fft, scipy.signal.windows)
    with warnings.catch_warnings(action="ignore"):
        PROGRAMS[name](watch)
    return watch


class Timed(NamedTuple):
    title: str
    calls: int
    #: The seconds in each process.
    ours: list[float]
    scipys: list[float]

    @property
    def speedups(self) -> list[float]:
        return [theirs / ours for ours, theirs in zip(self.ours, self.scipys, strict=True)]

    @property
    def speedup(self) -> float:
        return median(self.speedups)


def _in_turns(runs: int) -> Iterator[str]:
    for run in range(runs):
        yield from sorted(("xdsp", "scipy"), reverse=run % 2 == 1)


def measure(name: str, runs: int, **variables: str) -> tuple[Timed, Timed]:
    """The first run of the program in a process, and the second."""
    seconds: dict[str, list[list[float]]] = {"xdsp": [[], []], "scipy": [[], []]}
    for library in _in_turns(runs):
        calls, *spent = subprocess.check_output(
            [sys.executable, "-m", __name__, name, library], env=os.environ | variables
        ).split()
        for times, value in zip(seconds[library], spent, strict=True):
            times.append(float(value))
    first, second = (
        Timed(PROGRAMS[name].__doc__ or name, int(calls), *pair)
        for pair in zip(*seconds.values(), strict=True)
    )
    return first, second


_SCRIPT = """
import numpy as np, {} as s
x = np.random.default_rng(0).standard_normal(480_000)
s.resample_poly(s.sosfiltfilt(s.butter(4, 0.1, output="sos"), x), 1, 3)
"""


def from_process_start(runs: int) -> Timed:
    """With Python's own start and the imports. A first process of each writes its bytecode."""
    seconds: dict[str, list[float]] = {"xdsp": [], "scipy": []}
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    for library in _in_turns(runs + 1):
        start, script = perf_counter(), _SCRIPT.format(library.replace("scipy", "scipy.signal"))
        subprocess.run([sys.executable, "-c", script], check=True, env=environment)
        seconds[library].append(perf_counter() - start)
    return Timed("From process start", 3, seconds["xdsp"][1:], seconds["scipy"][1:])


if __name__ == "__main__":
    watches = [run_here(*sys.argv[1:]) for _ in range(2)]
    print(watches[0].calls, *(watch.seconds for watch in watches))
