"""Bad arguments get an error that names them, at once."""

import inspect

import numpy as np
import pytest

import xdsp
from xdsp import stream

from ..support.checks import noise
from ..support.table import FROM_SCIPY

X, SOS = noise(64), xdsp.butter(2, 0.2, output="sos")
IMAGE, ROWS = X.reshape(8, 8), np.broadcast_to(X, (10**6, 64))

# Good arguments for each function that takes a size or a factor, and the names of those.
SIZED = {
    **dict.fromkeys(("fft", "ifft", "rfft", "irfft", "hfft", "ihfft", "dft"), ({"x": X}, "n")),
    **dict.fromkeys(("fft2", "ifft2", "fftn", "ifftn", "rfftn", "irfftn"), ({"x": IMAGE}, "s")),
    **dict.fromkeys(("dct", "idct", "dst", "idst"), ({"x": X}, "n")),
    **dict.fromkeys(("rfft2", "irfft2", "dctn", "idctn", "dstn", "idstn"), ({"x": IMAGE}, "s")),
    **dict.fromkeys(("check_COLA", "check_NOLA"), ({"window": "hann", "noverlap": 0}, "nperseg")),
    **dict.fromkeys(("butter", "bessel"), ({"N": 2, "Wn": 0.2}, "fs")),
    "iirfilter": ({"N": 2, "Wn": [0.1, 0.2]}, "fs"),
    "ellip": ({"N": 2, "rp": 1, "rs": 40, "Wn": 0.2}, "rp rs"),
    "hilbert2": ({"x": IMAGE}, "N"),
    "CZT": ({"n": 4}, "n m"),
    "ZoomFFT": ({"n": 4, "fn": 0.2}, "n m fs"),
    "savgol_filter": ({"x": X, "polyorder": 0}, "window_length"),
    "envelope": ({"z": X}, "n_out"),
    **dict.fromkeys(("fftfreq", "rfftfreq", "frequencies", "dft_matrix", "butterflies"), ({}, "n")),
    **dict.fromkeys(("circular_convolve", "circular_correlate"), ({"x": X, "h": X}, "n")),
    **dict.fromkeys(("downsample", "upsample", "interpolate"), ({"x": X}, "factor")),
    **dict.fromkeys(("stft", "spectrogram", "welch"), ({"x": X, "nperseg": 8}, "nperseg nfft fs")),
    **dict.fromkeys(("csd", "coherence"), ({"x": X, "y": X, "nperseg": 8}, "nperseg nfft fs")),
    **dict.fromkeys(("iirnotch", "iirpeak"), ({"w0": 0.1, "Q": 3}, "fs")),
    "upfirdn": ({"h": X, "x": X}, "up down"),
    "resample_poly": ({"x": X, "up": 2, "down": 3}, "up down"),
    "resample": ({"x": X}, "num"),
    "resample_rate": ({"x": X, "fs_in": 2, "fs_out": 3}, "fs_in fs_out"),
    "decimate": ({"x": X, "q": 2}, "q n"),
    "firwin": ({"numtaps": 5, "cutoff": 0.2}, "numtaps fs"),
    "filter_bank": ({"edges": 0.2, "numtaps": 5}, "numtaps fs"),
    "get_window": ({"window": "hann"}, "Nx"),
    "czt": ({"x": X}, "m"),
    "zoom_fft": ({"x": X, "fn": 0.2}, "m fs"),
    "dtft": ({"x": X, "w": 0.2}, "fs"),
    "idft": ({"X": X}, "periods length"),
    "fourier_series": ({"x": X}, "period"),
    "hilbert": ({"x": X}, "N"),
    "unwrap": ({"p": X}, "period"),
    "freqz": ({"b": X}, "fs"),
    "correlation_lags": ({"in1_len": 2, "in2_len": 3}, "in1_len in2_len"),
    "cheby1": ({"N": 2, "rp": 1, "Wn": 0.2}, "rp"),
    "cheby2": ({"N": 2, "rs": 40, "Wn": 0.2}, "rs"),
    "lfilter_varying": ({"b": [1], "a": [1], "x": X}, "hop"),
    "sosfilt_varying": ({"sos": SOS, "x": X}, "hop"),
    "svf": ({"x": X, "cutoff": 0.1, "Q": 1}, "fs"),
    "biquad": ({"btype": "notch", "f0": 0.1, "Q": 1}, "fs"),
    "multitaper": ({"x": X}, "nperseg fs NW tapers"),
    "channelize": ({"x": X, "channels": 4}, "channels oversample"),
    "periodogram": ({"x": X}, "nfft fs"),
    **dict.fromkeys(("step", "impulse"), ({"system": ([1], [1, 1])}, "N")),
    **dict.fromkeys(("dstep", "dimpulse"), ({"system": ([1], [1, 0.5], 1)}, "n")),
    "frame": ({"x": X, "size": 2, "hop": 1}, "size hop"),
    "overlap_add": ({"frames": IMAGE}, "hop"),
    "istft": ({"Zxx": IMAGE}, "nperseg nfft fs"),
}


@pytest.mark.parametrize("name", SIZED)
def test_sizes_and_factors_must_be_positive_numbers(name):
    arguments, sizes = SIZED[name]
    for size in sizes.split():
        for bad in (0, -2, "3", float("nan"), 1j):
            with pytest.raises((ValueError, TypeError), match=f"^{size} must"):
                getattr(xdsp, name)(**arguments | {size: (bad, bad) if size == "s" else bad})


def test_every_function_with_a_size_is_in_the_list():
    sizes = {"n", "s", "N", "m", "up", "factor", "q", "num", "numtaps", "nperseg", "nfft", "period"}
    for name in set(xdsp.__all__) - set(SIZED) - FROM_SCIPY:
        if inspect.ismodule(getattr(xdsp, name)):
            continue
        assert not sizes & set(inspect.signature(getattr(xdsp, name)).parameters), name


REFUSALS = [
    (lambda: xdsp.fft(X, 2.5), "n must be a whole number, got 2.5"),
    (lambda: xdsp.fft([]), "0 points"),
    (lambda: xdsp.fft(X, norm="unit"), "norm must be one of"),
    (lambda: xdsp.fft(X, method="fast"), "method must be one of"),
    (lambda: xdsp.fft(X, 12, method="radix2"), "power of two.*n=16"),
    (lambda: xdsp.fft(X, 10**6, method="matrix"), "over the limit"),
    (lambda: xdsp.fft(None), "x must be an array of numbers, got None"),
    (lambda: xdsp.rfft(X * 1j), "x must be real"),
    (lambda: xdsp.fftn(IMAGE, axes=(0, -2)), "axes must be unique"),
    (lambda: xdsp.fftn(IMAGE, (4,), (0, 1)), "s and axes must have one length"),
    (lambda: xdsp.fft2(X), "axes=-2 is out of range"),
    (lambda: xdsp.fftshift(X, 1), "axes=1 is out of range"),
    (lambda: xdsp.fftfreq(4, 0), "d must be one finite number"),
    (lambda: xdsp.fftfreq(4, dtype=int), "dtype must be a floating-point type"),
    (lambda: xdsp.firwin(5, 0.2, dtype=complex), "dtype must be real"),
    (lambda: xdsp.fftfreq(4, xp="jax"), "xp must be an array namespace"),
    (lambda: xdsp.fftfreq(4, device="cuda"), "pass its library as xp"),
    (lambda: xdsp.frequencies(4, unit="Hz"), "pass fs"),
    (lambda: xdsp.dft_matrix(10**6), "over the limit of 268,435,456"),
    (lambda: xdsp.butterflies(12), "power of two"),
    (lambda: xdsp.butterflies(8) @ X, "8 elements"),
    (lambda: xdsp.butterflies(8).with_twiddles(X), r"shape \(3, 4\)"),
    (lambda: xdsp.circulant(np.broadcast_to(0.0, 10**6)), "over the limit"),
    (lambda: xdsp.circular_convolve(IMAGE, IMAGE[:3]), "must broadcast"),
    (lambda: xdsp.circular_shift(X, np.nan), "shift must be finite"),
    (lambda: xdsp.downsample(X, 2, phase=2), "phase must be less than factor"),
    (lambda: xdsp.upsample(X, 10**11), "must be at most"),
    (lambda: xdsp.upfirdn([], X), "h must not be empty"),
    (lambda: xdsp.upfirdn(X, X, 10**9), "over the limit"),
    (lambda: xdsp.upfirdn(X, X, mode="mirror"), "mode must be one of"),
    (lambda: xdsp.resample_poly(X, 10**9, 1), "over the limit"),
    (lambda: xdsp.resample_poly(X, 1, 10**9), "over the limit"),
    (lambda: xdsp.resample_poly(X, 1, 2, padtype="mean", cval=1), "cval=1 has no effect"),
    (lambda: xdsp.resample_poly(X, 1, 2, window="hahn"), "not a valid window"),
    (lambda: xdsp.stream.Resampler.from_rates(10**9, 1), "chain two of them"),
    (lambda: xdsp.resample_rate(X, 1, 10**9), "over the limit"),
    (lambda: xdsp.resample_rate(X, 1, 2, quality="HQ"), "quality must be one of"),
    (lambda: xdsp.interpolate(X, 10**9), "over the limit"),
    (lambda: xdsp.decimate(X, 10**9, ftype="fir"), "over the limit"),
    (lambda: xdsp.firwin(4, 0.5, pass_zero=False), "numtaps=4 is even"),
    (lambda: xdsp.firwin(5, [0.5, 0.2]), "strictly increasing"),
    (lambda: xdsp.firwin(5, 1000), "cutoff must lie strictly between"),
    (lambda: xdsp.filter_bank([0.5], 4), "numtaps must be odd"),
    (lambda: xdsp.split_bands(X, X), r"shape \(bands, numtaps\)"),
    (lambda: xdsp.butter(2, 0.2, analog=True, fs=2), "an analog filter has no sample rate"),
    (lambda: xdsp.butter(2, 0.2, "band"), "Wn must have two frequencies"),
    (lambda: xdsp.dtft(X, 1j), "w must be real"),
    (lambda: xdsp.dft(X, periods=3), "periods=3 must divide"),
    (lambda: xdsp.idtft(X, [0.5]), "times must be integers"),
    (lambda: xdsp.idtft(X, [0], breakpoints=[1]), "needs a callable"),
    (lambda: xdsp.line_synthesis([1], X, [0]), "one frequency for each"),
    (lambda: xdsp.freqz(X, worN=-1), "worN must be at least 0"),
    (lambda: xdsp.group_delay(X), r"pair \(b, a\)"),
    (lambda: xdsp.periodic_response(1, [1, -1], X), "no steady state"),
    (lambda: xdsp.hilbert(X * 1j), "x must be real"),
    (lambda: xdsp.convolve(IMAGE, X), "same dimensionality"),
    (lambda: xdsp.convolve(X, []), "must not be empty"),
    (lambda: xdsp.convolve(X, X, axes=1), "axes=1 is out of range"),
    (lambda: xdsp.convolve(IMAGE[:3], IMAGE[:, :3], "valid"), "at least as large"),
    (lambda: xdsp.sosfilt(IMAGE, X), r"shape \(..., sections, 6\)"),
    (lambda: xdsp.sosfilt(SOS, IMAGE, zi=np.zeros((1, 3, 2))), r"zi must have shape \(1, 8, 2\)"),
    (lambda: xdsp.lfilter(1, [1, 0.5], X, zi=[0, 0]), r"zi must have shape \(1,\)"),
    (lambda: xdsp.lfilter(X, 1, X, method="fast"), "method must be one of"),
    (lambda: xdsp.firwin(5, 0.2, width="3"), "width must be a single real number"),
    (lambda: xdsp.upfirdn(X, X, 10**5, 10**5 + 1, method="fft"), 'use method="direct"'),
    (lambda: xdsp.circulant(np.broadcast_to(0.0, (10**4, 10**3))), "over the limit"),
    (lambda: xdsp.upsample(ROWS, 10**6), "over the limit"),
    (lambda: xdsp.fft(ROWS, 10**7), "over the limit"),
    (lambda: xdsp.fftn(ROWS, (10**6, 10**7), (0, 1)), "over the limit"),
    (lambda: xdsp.resample(ROWS, 10**7, axis=1), "over the limit"),
    (lambda: xdsp.resample_poly(ROWS, 10**5, 1, axis=1), "over the limit"),
    (lambda: xdsp.resample_rate(ROWS, 1, 10**5), "over the limit"),
    (lambda: xdsp.czt(ROWS, 10**7), "over the limit"),
    (lambda: xdsp.stft(ROWS, nperseg=8, nfft=10**6), "over the limit"),
    (lambda: xdsp.ztransform(np.ones(10**6), np.ones((10**3, 10**3))), "over the limit"),
    (lambda: xdsp.line_synthesis(np.ones((10**4, 64)), X, np.arange(10**4) ** 2), "over the limit"),
    (lambda: xdsp.upfirdn(np.broadcast_to(X, (10**7, 64)), X, 2), "a batch of filters"),
    (lambda: xdsp.lfilter_zi(1, [1, -1]), "no steady state"),
    (lambda: xdsp.sosfiltfilt(SOS, X[:9]), "longer than padlen=9"),
    (lambda: xdsp.stft(X, nperseg=8, noverlap=8), "noverlap must be less"),
    (lambda: xdsp.stft(X, nperseg=8, nfft=4), "nfft must be at least nperseg"),
    (lambda: xdsp.welch(X, window=np.ones(8), nperseg=9), "drop nperseg"),
    (lambda: xdsp.welch(X, nperseg=8, detrend="cubic"), "detrend must be one of"),
    (lambda: xdsp.istft(IMAGE, time_axis=0), "must differ"),
    (lambda: xdsp.detrend(X, bp=65), "bp must not exceed"),
    (lambda: stream.Resampler(0, 1), "up must be at least 1"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda a: xdsp.lfilter(1, a, X),
        lambda a: xdsp.lfilter_zi(1, a),
        lambda a: xdsp.filtfilt(1, a, X),
        lambda a: xdsp.periodic_response(1, a, X),
        lambda a: xdsp.freqz(1, a),
        lambda a: xdsp.group_delay((1, a)),
        lambda a: xdsp.phase_response(1, a),
        lambda a: xdsp.sosfilt([[1, 0, 0, *a]], X),
        lambda a: xdsp.sosfilt_zi([[1, 0, 0, *a]]),
        lambda a: xdsp.sosfiltfilt([[1, 0, 0, *a]], X),
        lambda a: xdsp.freqz_sos([[1, 0, 0, *a]]),
        lambda a: xdsp.group_delay_sos([[1, 0, 0, *a]]),
        lambda a: stream.SOS([[1, 0, 0, *a]]),
    ],
)
def test_a_leading_zero_in_the_denominator(call):
    with pytest.raises(ValueError, match=r"a\[0\].* must not be zero"):
        call([0, 1, 0.5])


@pytest.mark.parametrize("name", ["x", "fs", "nperseg", "scaling"])
def test_a_large_argument_is_not_printed_whole(name):
    with pytest.raises((TypeError, ValueError), match=f"{name} must be") as caught:
        xdsp.welch(**{"x": np.ones(256), name: dict.fromkeys(range(10**5))})
    assert len(str(caught.value)) < 200
