"""Calls at the size of a GPU's work: one for each row of the table that has a signal, and more."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.signal

import xdsp

from ..support.checks import noise, single
from ..support.table import PLANT, ROWS

N = 480_000
AUDIO, IQ, ROWS_OF_1024 = ((64, N), "f4"), ((64, N // 2), "c8"), ((8192, 1024), "c8")
IMAGE, SPECTRA, ONE_ROW = ((4096, 4096), "f4"), ((64, 513, 938), "c8"), ((10 * N,), "f4")
FRAMES = (60_000, 512), "f4"
SOS, BOX = scipy.signal.butter(8, 0.2, output="sos"), np.ones((3, 3), "f4")
SHORT, LONG, POLYPHASE = (scipy.signal.firwin(n, 0.005).astype("f4") for n in (31, 1001, 3201))
HANN = scipy.signal.get_window("hann", 1024)
# A thousand frames of coefficients, and a cut-off for each sample.
SECTIONS = np.stack([scipy.signal.butter(4, f, output="sos") for f in np.linspace(0.1, 0.4, 1000)])
PREDICTORS = np.concatenate([np.ones((1000, 1)), noise(1000, 16) / 50], -1)
SWEEP, TIMES = np.linspace(200, 4000, N), np.arange(441_000) * (480 / 441)
UNEVEN, ANY_FREQUENCIES = abs(noise(100_000)).cumsum(), np.geomspace(0.01, 3, 10_000)
EVEN_FREQUENCIES, W = np.linspace(0.01, 3, 10_000), np.linspace(0.01, 3, 1000)
PEAKS, BANK = np.arange(100, N, 480), np.stack([np.roll(LONG[:255], k) for k in range(4)])
SLIDING = xdsp.ShortTimeFFT(HANN, 512, 1.0)


class Case(NamedTuple):
    #: The shape and the dtype of the input.
    input: tuple
    #: `ours(x, on)` and `peer(library, x, on)`, where `on(host)` is a float32 copy on the device.
    ours: Callable
    peer: Callable | None = None


def _on(input, function, *args, **options):
    return Case(input, lambda x, on: function(x, *args, **options))


def _long(x, **options):
    return xdsp.convolve(x, LONG[None], axes=-1, **options)


def _fft(cupyx, x, on):
    import cupy

    return cupy.fft.fft(x)


def _irfft(cupyx, x, on):
    import cupy

    return cupy.fft.irfft(x)


def _peaks(**conditions):
    return Case(ONE_ROW, lambda x, on: xdsp.find_peaks(x, size=100_000, **conditions)[0])


#: Those whose counts the tests hold.
MAIN = {
    "convolve, 31 taps": Case(
        AUDIO,
        lambda x, on: xdsp.convolve(x, SHORT[None], axes=-1),
        lambda cupyx, x, on: cupyx.upfirdn(on(SHORT), x),
    ),
    "convolve, an image by 3 x 3": Case(
        IMAGE,
        lambda x, on: xdsp.convolve(x, BOX),
        lambda cupyx, x, on: cupyx.convolve2d(x, on(BOX)),
    ),
    "convolve, 1,001 taps": Case(
        AUDIO,
        lambda x, on: _long(x),
        lambda cupyx, x, on: cupyx.oaconvolve(x, on(LONG)[None], axes=-1),
    ),
    "the same without isolation": _on(AUDIO, _long, isolate_nonfinite=False),
    "resample_poly, 147/160": Case(
        AUDIO,
        lambda x, on: xdsp.resample_poly(x, 147, 160, axis=-1),
        lambda cupyx, x, on: cupyx.upfirdn(on(POLYPHASE), x, 147, 160),
    ),
    "resample_rate, to 44,100": _on(AUDIO, xdsp.resample_rate, 48000, 44100),
    "resample_rate, to 44,099.7": _on(AUDIO, xdsp.resample_rate, 48000, 44099.7),
    "resample_at, 441,000 times": Case(AUDIO, lambda x, on: xdsp.resample_at(x, TIMES)),
    "sosfilt": Case(
        AUDIO, lambda x, on: xdsp.sosfilt(SOS, x), lambda cupyx, x, on: cupyx.sosfilt(on(SOS), x)
    ),
    "sosfilt, device sections": Case(AUDIO, lambda x, on: xdsp.sosfilt(on(SOS), x)),
    "sosfiltfilt": Case(AUDIO, lambda x, on: xdsp.sosfiltfilt(SOS, x)),
    "sosfilt_varying, two sections": Case(
        AUDIO, lambda x, on: xdsp.sosfilt_varying(on(SECTIONS), x, hop=480)
    ),
    "lfilter_varying, order 16": Case(
        AUDIO, lambda x, on: xdsp.lfilter_varying([1], on(PREDICTORS), x, hop=480)
    ),
    "svf": Case(AUDIO, lambda x, on: xdsp.svf(x, on(SWEEP), 2.0, fs=48000)),
    "medfilt, 5 points": _on(AUDIO, xdsp.medfilt, (1, 5)),
    "medfilt, 101 points": _on(AUDIO, xdsp.medfilt, (1, 101)),
    "medfilt2d, 3 x 3": _on(IMAGE, xdsp.medfilt2d, 3),
    "medfilt2d, 7 x 7": _on(IMAGE, xdsp.medfilt2d, 7),
    "find_peaks": _peaks(),
    "find_peaks, distance": _peaks(distance=100),
    "find_peaks, prominence and width": _peaks(prominence=1, width=1),
    "welch": Case(
        AUDIO,
        lambda x, on: xdsp.welch(x, nperseg=1024),
        lambda cupyx, x, on: cupyx.welch(x, nperseg=1024),
    ),
    "stft": Case(
        AUDIO,
        lambda x, on: xdsp.stft(x, nperseg=1024),
        lambda cupyx, x, on: cupyx.stft(x, nperseg=1024),
    ),
    "melspectrogram": Case(AUDIO, lambda x, on: xdsp.audio.melspectrogram(y=x)),
    "channelize, 64 channels": _on(AUDIO, xdsp.channelize, 64),
    "cwt, 8 frequencies": _on(AUDIO, xdsp.cwt, np.geomspace(100, 8000, 8), 48000),
    "lombscargle, any frequencies": Case(
        ((100_000,), "f4"), lambda y, on: xdsp.lombscargle(UNEVEN, y, ANY_FREQUENCIES)
    ),
    "hilbert": Case(AUDIO, lambda x, on: xdsp.hilbert(x), lambda cupyx, x, on: cupyx.hilbert(x)),
    "irfft": Case(ROWS_OF_1024, lambda x, on: xdsp.irfft(x), _irfft),
    "fft, radix2": Case(ROWS_OF_1024, lambda x, on: xdsp.fft(x, method="radix2"), _fft),
    "fft, stages": Case(ROWS_OF_1024, lambda x, on: xdsp.fft(x, method="stages"), _fft),
}

#: Rows whose own options or operands would make no sense at this size.
_RESIZED = {
    "fft-radix2-16": "fft, radix2",
    "fft-stages-67": "fft, stages",
    "ifft-matrix-24": _on(((100_000, 64), "c8"), xdsp.ifft, method="matrix"),
    "rfft-stages-45": _on(FRAMES, xdsp.rfft, method="stages"),
    "irfft-stages-72": _on(ROWS_OF_1024, xdsp.irfft, method="stages"),
    "rfft": _on(AUDIO, xdsp.rfft),
    "irfft": "irfft",
    "fftn": _on(IMAGE, xdsp.fftn),
    "irfftn": _on(((4096, 2049), "c8"), xdsp.irfftn),
    "idct": _on(AUDIO, xdsp.idct),
    "idctn": _on(IMAGE, xdsp.idctn),
    "hilbert2": _on(IMAGE, xdsp.hilbert2),
    "butterflies": _on(ROWS_OF_1024, xdsp.butterflies(1024).apply),
    "butterfly_network": _on(
        ROWS_OF_1024, xdsp.butterfly_network(xdsp.butterflies(1024).blocks).apply
    ),
    "lfilter_varying-fft": Case(
        AUDIO, lambda x, on: xdsp.lfilter_varying(on(PREDICTORS), [1], x, hop=480, method="fft")
    ),
    "circulant": _on(((64, 512), "f4"), xdsp.circulant),
    "resample": _on(AUDIO, xdsp.resample, 441_000, axis=-1),
    "resample_rate": "resample_rate, to 44,100",
    "resample_at": "resample_at, 441,000 times",
    "split_bands": _on(AUDIO, xdsp.split_bands, BANK),
    "dtft": _on(AUDIO, xdsp.dtft, W),
    "ztransform": _on(FRAMES, xdsp.ztransform, 1.001 * np.exp(1j * W[:512])),
    "idtft": _on(IQ, xdsp.idtft, np.arange(N // 2)),
    "czt": _on(AUDIO, xdsp.czt, 1000, np.exp(-0.001j)),
    "czt-spiral": _on(FRAMES, xdsp.czt, 512, 0.9999 * np.exp(-0.01j), 1.001),
    "zoom_fft": _on(AUDIO, xdsp.zoom_fft, [0.25, 0.6], 1000),
    "CZT": _on(AUDIO, xdsp.CZT(N, 1000, np.exp(-0.001j))),
    "ZoomFFT": _on(AUDIO, xdsp.ZoomFFT(N, 0.5, 1000)),
    "dft": _on(AUDIO, xdsp.dft, n0=-7),
    "idft": _on(IQ, xdsp.idft, n0=-3),
    "fourier_synthesis": _on(IQ, xdsp.fourier_synthesis),
    "line_synthesis": Case(
        ((64, 100), "c8"), lambda c, on: xdsp.line_synthesis(W[:100], c, np.arange(N // 2))
    ),
    "lfilter_varying": "lfilter_varying, order 16",
    "sosfilt_varying": "sosfilt_varying, two sections",
    "svf": "svf",
    "dlsim": Case(((64, N // 10, 1), "f4"), lambda u, on: xdsp.dlsim((*PLANT[1:], 1), u)),
    "lsim": Case(((64, N // 10, 1), "f4"), lambda u, on: xdsp.lsim(PLANT[1:], u, SWEEP[: N // 10])),
    "lpc": _on(FRAMES, xdsp.lpc, 16),
    "stft": "stft",
    "istft": _on(SPECTRA, xdsp.istft),
    "spectrogram": _on(AUDIO, xdsp.spectrogram, nperseg=1024),
    "periodogram": _on(AUDIO, xdsp.periodogram, window="hann"),
    "welch": "welch",
    "welch-median": _on(AUDIO, xdsp.welch, nperseg=1024, average="median"),
    **{
        name: Case(AUDIO, lambda x, on, name=name: getattr(xdsp, name)(x, x[:1], nperseg=1024))
        for name in ("csd", "coherence")
    },
    "multitaper": _on(AUDIO, xdsp.multitaper, nperseg=1024),
    "channelize": "channelize, 64 channels",
    "dechannelize-joins": _on(((64, 64, 7500), "c8"), xdsp.dechannelize, oversample=2),
    "cwt": "cwt, 8 frequencies",
    "audio.stft": _on(AUDIO, xdsp.audio.stft),
    "audio.istft": _on(SPECTRA, xdsp.audio.istft),
    "audio.melspectrogram": "melspectrogram",
    "audio.mfcc": Case(AUDIO, lambda x, on: xdsp.audio.mfcc(y=x)),
    "envelope": _on(AUDIO, xdsp.envelope),
    "ShortTimeFFT": _on(AUDIO, SLIDING.stft),
    "ShortTimeFFT-inverse": _on(SPECTRA, SLIDING.istft),
    "lombscargle": "lombscargle, any frequencies",
    **{
        f"lombscargle-{kind}": Case(
            ((100_000,), "f4"),
            lambda y, on, kind=kind: xdsp.lombscargle(
                UNEVEN, y, EVEN_FREQUENCIES, normalize=kind, floating_mean=True
            ),
        )
        for kind in ("normalize", "amplitude")
    },
    "medfilt": "medfilt, 5 points",
    "medfilt2d": "medfilt2d, 3 x 3",
    "deconvolve": _on(AUDIO, xdsp.deconvolve, [1, 0.4, -0.3, 0.2]),
    "find_peaks": "find_peaks, prominence and width",
    "peak_prominences": _on(AUDIO, xdsp.peak_prominences, PEAKS),
    "peak_widths": _on(AUDIO, xdsp.peak_widths, PEAKS),
}


def _enlarged(row):
    """The row's own call and host operands, on 64 channels or on 16 images."""
    x, *rest = row.arrays
    shape = (64, N // (1 + (x.dtype.kind == "c"))) if x.ndim == 2 else (16, 1024, 1024)
    if "conv" in row.name or "corr" in row.name:  # two signals would promote
        rest = [single(a[:1] if a.ndim == x.ndim else a) for a in rest]
    elif row.name == "sosfilt":
        rest[0] = rest[0][:, :1]
    return _on((shape, "c8" if x.dtype.kind == "c" else "f4"), row.ours, *rest)


ALL = MAIN | {
    str(row): _RESIZED.get(str(row)) or _enlarged(row)
    for row in ROWS
    if row.signal and not isinstance(_RESIZED.get(str(row)), str) and str(row) not in MAIN
}


def along_either_axis(n):
    """The direct sums, butterflies and recursions, as `call(x, axis)` for rows of `n` samples."""
    hop, cutoff = n // 100 + 1, np.linspace(200, 4000, n, dtype="f4")
    frames = -(-n // hop)
    return {
        "FIR, 31 taps": lambda x, axis: xdsp.lfilter(SHORT, 1, x, axis),
        "resample_poly, 147/160": lambda x, axis: xdsp.resample_poly(x, 147, 160, axis),
        "resample_poly, 1/10": lambda x, axis: xdsp.resample_poly(x, 1, 10, axis),
        "fft, radix2": lambda x, axis: xdsp.fft(x, axis=axis, method="radix2"),
        "rfft, radix2": lambda x, axis: xdsp.rfft(x, axis=axis, method="radix2"),
        "sosfilt": lambda x, axis: xdsp.sosfilt(SOS, x, axis),
        "sosfiltfilt": lambda x, axis: xdsp.sosfiltfilt(SOS, x, axis),
        "svf": lambda x, axis: xdsp.svf(x, cutoff[:, *[None] * (1 - axis)], 2, fs=48e3, axis=axis),
        "sosfilt_varying": lambda x, axis: xdsp.sosfilt_varying(
            single(SECTIONS[:frames]), x, hop=hop, axis=axis
        ),
        "lfilter_varying, order 4": lambda x, axis: xdsp.lfilter_varying(
            [1], PREDICTORS[:frames, :5], x, hop=hop, axis=axis
        ),
        "welch": lambda x, axis: xdsp.welch(x, axis=axis)[1],
    }
