"""One row for each public function. The tests of the general rules run over all rows.

A row's arrays are all moved to the backend, traced and differentiated. If it has a signal, that
is the first array, with two channels and time last.
"""

from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

import xdsp
from xdsp._design.from_scipy import CLASSES, FromSciPy

from .checks import direct_circular, direct_dtft, noise
from .references import (
    all_pass_sections,
    band_filters,
    block_by_block,
    channel_by_channel,
    circular_correlation,
    cookbook,
    dense_phase,
    divided,
    first_of_each_row,
    fractional_shift,
    learned_layer,
    librosas,
    morlet,
    network_stages,
    normalised,
    numpy_transform,
    padded_properties,
    per_row,
    polynomial_sinc,
    predictor,
    quiet_wiener,
    settled,
    sinc_interpolation,
    state_variable,
    summed_delays,
    taper_by_taper,
    upsampled,
    varying,
    varying_sections,
)
from .row import Row


def coefficients_first(f, x, *coefficients, **options):
    return f(*coefficients, x, **options)


def simulated(dt, f, x, x0, *matrices):
    """The first output and the last state, with time last."""
    is_rows = isinstance(x, list) and isinstance(x[0], list) and len(x[0]) == len(x[-1])
    u = np.expand_dims(x, -1).tolist() if is_rows else x[..., None] if getattr(x, "ndim", 0) else x
    if dt is None:
        steps = u.shape[-2] if getattr(u, "ndim", 0) and isinstance(u.shape[-2], int) else 48
        _, y, states = f(matrices, u, np.arange(steps) / 4, x0)
    else:
        _, y, states = f((*matrices, dt), u, None, x0)
    return y[..., 0], states[..., -1]


def each_input(simulate):
    def batched(system, u, *rest):
        rows = [simulate(system, row, *rest) for row in u.reshape(-1, *u.shape[-2:])]
        parts = (np.stack(part) for part in zip(*rows, strict=True))
        return tuple(part.reshape(*u.shape[:-2], *part.shape[1:]) for part in parts)

    return batched


PLANT = noise(3), noise(3, 3) / 4 - np.eye(3) / 4, noise(3, 1), noise(2, 3), noise(2, 1)


def with_state(f, x, zi, *coefficients, **options):
    return f(*coefficients, x, zi=zi, **options)


def at_frequencies(freqs, f, y, t, **options):
    """With a floating mean. SciPy gets no offsets, which would cost it digits."""
    if f is xdsp.lombscargle:
        return f(t, y, freqs, **options)
    return np.stack([f(t - t[0], row - row[0], freqs, **options) for row in y]) * (
        np.exp(1j * freqs * t[0]) if options["normalize"] == "amplitude" else 1
    )


def response_of(design):
    """Sections may be paired in any way, so designs are compared by their response."""

    def call(f, *arrays, **options):
        analyse = xdsp.freqz_sos if f.__module__.startswith("xdsp") else scipy.signal.freqz_sos
        return analyse(design(f, *arrays, output="sos", **options), 16)[1]

    return call


X, Y, Z = noise(2, 48), noise(2, 48, seed=1), noise(2, 24, dtype=complex)
IMAGES, SPECTRA = noise(2, 6, 8), noise(2, 9, 7, dtype=complex)
H, W, TIMES = noise(7), np.array([-2.0, 0.3, 1.1, 2.9]), list(range(-5, 30))
SOS = scipy.signal.butter(4, 0.3, output="sos")
B, A = scipy.signal.cheby1(3, 1, 0.5)
ROUGH = np.array([1.0, 0.4, -0.3, 0.2])
HANN = scipy.signal.get_window("hann", 16) + 0.1
EDGES = np.array([0.25, 0.6])
MELS = {"sr": 4000, "n_fft": 16, "hop_length": 5, "n_mels": 3, "dtype": float}
BOTH = (xdsp, scipy.signal)
ZOOMS = {m.CZT: m.CZT(48, 9, np.exp(-0.2j)) for m in BOTH}
ZOOMS |= {m.ZoomFFT: m.ZoomFFT(48, 0.5, 9) for m in BOTH}
SLIDING = {m.ShortTimeFFT: m.ShortTimeFFT(HANN, 5, 1.0) for m in BOTH}


def peak_measures(properties):
    return properties["prominences"], properties["widths"]


ROWS = [
    Row("fft", (Z,)),
    *(
        Row(
            name,
            (x,),
            options={"method": m, "n": n},
            label=f"{m}-{n}",
            reference=numpy_transform(name),
        )
        for name, x, m, n in [
            ("fft", Z, "radix2", 16),
            ("fft", Z, "stages", 67),
            ("ifft", Z, "matrix", 24),
            ("rfft", X, "stages", 45),
            ("irfft", Z, "stages", 72),
        ]
    ),
    Row("ifft", (Z,), options={"norm": "ortho"}),
    Row("rfft", (X,), options={"n": 50}),
    Row("irfft", (Z,)),
    Row("fft2", (IMAGES,)),
    Row("ifft2", (SPECTRA,)),
    Row("fftn", (IMAGES,), options={"s": (5, 9)}),
    Row("ifftn", (SPECTRA,), options={"axes": (-1, -2)}),
    Row("rfftn", (IMAGES,), options={"axes": (-2, -1)}),
    Row("irfftn", (SPECTRA,), options={"s": (9, 13)}),
    Row("fftshift", (X[:, :9],), options={"axes": -1}, moves=True),
    Row("ifftshift", (X[:, :9],), options={"axes": -1}, moves=True),
    Row("fftfreq", (np.array(0.3),), lambda f, d: f(7, d), signal=False),
    Row("rfftfreq", (np.array(0.3),), lambda f, d: f(7, d), signal=False),
    Row(
        "frequencies",
        (np.array(8.0),),
        lambda f, fs: f(5, unit="Hz", fs=fs),
        signal=False,
        reference=lambda n, unit, fs: np.arange(n) * fs / n,
    ),
    Row(
        "butterflies",
        (Z[:, :8], noise(3, 4, dtype=complex)),
        lambda f, x, t, **k: f(x, t) if f is learned_layer else f(8).with_twiddles(t).apply(x, **k),
        reference=learned_layer,
    ),
    Row(
        "butterfly_network",
        (X[:, :8], noise(3, 4, 2, 2)),
        lambda f, x, b, **k: f(b).apply(x, **k) if f is xdsp.butterfly_network else f(x, b),
        reference=lambda x, b: x @ np.linalg.multi_dot(network_stages(b)).T,
    ),
    Row(
        "frame",
        (X,),
        options={"size": 12, "hop": 5},
        moves=True,
        reference=lambda x, size, hop: sliding_window_view(x, size, -1)[..., ::hop, :],
    ),
    Row(
        "overlap_add",
        (IMAGES,),
        options={"hop": 3},
        reference=lambda frames, hop: sum(
            np.pad(frames[:, p], [(0, 0), (p * hop, (frames.shape[1] - 1 - p) * hop)])
            for p in range(frames.shape[1])
        ),
    ),
    Row("circular_convolve", (X, H), reference=lambda x, h: direct_circular(x, h, 48)),
    Row("circular_correlate", (Z, Z[0, :5]), reference=circular_correlation),
    Row("circular_shift", (X, np.array(2.3)), reference=fractional_shift),
    Row("circular_reverse", (X,), reference=lambda x: x[..., -np.arange(48)], moves=True),
    Row("circulant", (X[:, :5],), reference=per_row(scipy.linalg.circulant), moves=True),
    Row(
        "downsample",
        (X,),
        options={"factor": 5, "phase": 2},
        moves=True,
        reference=lambda x, factor, phase: x[..., phase::factor],
    ),
    Row("upsample", (X,), options={"factor": 3, "phase": 1}, reference=upsampled, moves=True),
    Row("upfirdn", (X, H), coefficients_first, {"up": 3, "down": 2, "mode": "antireflect"}),
    Row("resample_poly", (X,), options={"up": 7, "down": 5, "axis": -1, "padtype": "mean"}),
    Row(
        "resample_poly",
        (X, H),
        lambda f, x, h, **k: f(x, 2, 3, window=h, **k),
        {"axis": -1},
        label="taps",
    ),
    Row(
        "interpolate",
        (X,),
        options={"factor": 3},
        reference=lambda x, factor: scipy.signal.resample_poly(x, factor, 1, axis=-1),
    ),
    Row("resample", (X, noise(48)), lambda f, x, w, **k: f(x, 30, window=w, **k), {"axis": -1}),
    Row(
        "resample_rate",
        (X,),
        options={"fs_in": 3, "fs_out": 2, "quality": "fast"},
        reference=sinc_interpolation,
    ),
    Row("decimate", (X,), options={"q": 3}),
    Row("firwin", (EDGES,), lambda f, c: f(15, c, pass_zero=False), signal=False),
    Row("filter_bank", (EDGES,), options={"numtaps": 15}, reference=band_filters, signal=False),
    Row(
        "split_bands",
        (X, noise(3, 9)),
        reference=lambda x, bank: np.stack(
            [scipy.signal.convolve(x, h[None], "same") for h in bank]
        ),
    ),
    Row("dtft", (X, W), options={"n0": -20}, reference=direct_dtft, condition=2),
    Row(
        "ztransform",
        (X[:, :9], Z[0, :4]),
        options={"n0": -3},
        reference=lambda x, z, n0: x @ z ** -(np.arange(9.0)[:, None] + n0),
    ),
    Row(
        "idtft",
        (Z,),
        options={"times": TIMES},
        reference=lambda x, times: (
            x @ np.exp(1j * np.outer(np.linspace(-np.pi, np.pi, 24, endpoint=False), times)) / 24
        ),
    ),
    Row("czt", (X,), options={"m": 20, "w": np.exp(-0.1j), "a": 1.01j}),
    Row(
        "czt",
        (X[:, :9], np.array(0.97 - 0.1j), np.array(0.9j)),
        lambda f, x, w, a, **k: f(x, 6, w, a, **k),
        label="spiral",
    ),
    Row("zoom_fft", (X, EDGES), options={"m": 20}, condition=4),
    Row(
        "dft",
        (X,),
        options={"n": 60, "n0": -7},
        reference=lambda x, n, n0: direct_dtft(x, 2 * np.pi * np.arange(n) / n, n0),
    ),
    Row(
        "idft",
        (Z,),
        options={"n0": -3, "length": 10},
        reference=lambda x, n0, length: np.fft.ifft(x)[..., np.arange(length) + n0],
    ),
    Row(
        "fourier_series",
        (X,),
        options={"n0": 5},
        reference=lambda x, n0: np.fft.fft(np.roll(x, n0, -1)) / 48,
    ),
    Row(
        "fourier_synthesis",
        (Z,),
        options={"times": TIMES},
        reference=lambda c, times: c @ np.exp(2j * np.pi * np.outer(np.arange(24), times) / 24),
    ),
    Row(
        "line_spectrum",
        (X,),
        reference=lambda x: (
            w := np.linspace(-np.pi, np.pi, 48, endpoint=False),
            direct_dtft(x, w) * 2 * np.pi / 48,
        ),
    ),
    Row(
        "line_synthesis",
        (Z[:, :4], W),
        lambda f, c, w, **k: f(w, c, TIMES, **k),
        condition=2,
        reference=lambda w, c, times: c @ np.exp(1j * np.outer(w, times)) / (2 * np.pi),
    ),
    Row("periodic_response", (X, B, A), coefficients_first, reference=settled),
    Row("hilbert", (X,)),
    Row("unwrap", (3 * X,), reference=np.unwrap),
    Row("freqz", (B, A, W), signal=False),
    Row("freqz", (noise(30), A), options={"worN": 12, "whole": True}, signal=False, label="grid"),
    Row(
        "freqz_sos",
        (SOS, W),
        signal=False,
        reference=lambda sos, w: scipy.signal.freqz_sos(normalised(sos), w),
    ),
    Row("group_delay", (ROUGH, A, W), lambda f, b, a, w: f((b, a), w), signal=False),
    Row(
        "group_delay_sos",
        (SOS + np.array([0.5, 0, 0, 0, 0, 0]), W[:3]),
        reference=summed_delays,
        signal=False,
    ),
    Row(
        "phase_response",
        (ROUGH[::-1], A),
        lambda f, b, a: f(b, a, 8),
        reference=dense_phase,
        signal=False,
    ),
    Row("allpass", (np.array([0.5, -0.3, 0.8]),), reference=all_pass_sections, signal=False),
    Row("convolve", (X, H[None])),
    Row(
        "convolve",
        (IMAGES, noise(1, 3, 2)),
        options={"mode": "same", "method": "direct"},
        label="2d",
    ),
    Row("correlate", (Z, Z[:1, :5]), options={"mode": "valid", "method": "fft"}),
    Row("fftconvolve", (X, H[None]), options={"axes": -1}),
    Row("oaconvolve", (X, H[None]), options={"mode": "same", "axes": -1}),
    Row("lfilter", (X, B, A), coefficients_first),
    Row("dlsim", (X, *PLANT), partial(simulated, 0.5), reference=each_input(scipy.signal.dlsim)),
    Row("lsim", (X, *PLANT), partial(simulated, None), reference=each_input(scipy.signal.lsim)),
    Row(
        "lfilter",
        (X, noise(1, 3), B, A),
        with_state,
        label="zi",
        reference=lambda b, a, x, zi: scipy.signal.lfilter(b, a, x, zi=np.repeat(zi, len(x), 0)),
    ),
    Row(
        "lfilter",
        (X, noise(1, 6), H, np.array([2.0])),
        with_state,
        label="fir",
        reference=lambda b, a, x, zi: scipy.signal.lfilter(b, a, x, zi=np.repeat(zi, len(x), 0)),
    ),
    Row("lfilter_zi", (B, A), signal=False),
    Row("filtfilt", (X, B, A), coefficients_first),
    Row("filtfilt", (X, B, A), coefficients_first, {"method": "gust"}, label="gust"),
    Row(
        "sosfilt",
        (X, noise(2, 1, 2), SOS),
        with_state,
        reference=lambda sos, x, zi: scipy.signal.sosfilt(
            normalised(sos), x, zi=np.repeat(zi, len(x), 1)
        ),
    ),
    Row(
        "sosfilt_zi",
        (SOS,),
        signal=False,
        reference=lambda sos: scipy.signal.sosfilt_zi(normalised(sos)),
    ),
    Row(
        "sosfiltfilt",
        (X, SOS),
        coefficients_first,
        reference=lambda sos, x: scipy.signal.sosfiltfilt(normalised(sos), x),
    ),
    Row(
        "lfilter_varying",
        (X, noise(6, 2), ROUGH + noise(6, 4) / 9),
        coefficients_first,
        {"hop": 8},
        reference=varying,
    ),
    Row(
        "lfilter_varying",
        (X, noise(6, 11)),
        lambda f, x, b, **k: f(b, [1], x, **k),
        {"hop": 8, "method": "fft"},
        reference=lambda b, a, x, hop, method: block_by_block(b, x, hop)[..., : x.shape[-1]],
        label="fft",
    ),
    Row(
        "sosfilt_varying",
        (noise(2, 70), SOS[:1] + noise(10, 1, 6) / 20),
        coefficients_first,
        {"hop": 7},
        reference=varying_sections,
    ),
    Row("svf", (X, 0.2 + Y[:1] / 30, np.array(2.0)), options={"fs": 1}, reference=state_variable),
    Row("lpc", (X,), options={"order": 4}, reference=per_row(predictor)),
    Row(
        "biquad",
        (EDGES, np.array(2.0), np.array(-5.0)),
        lambda f, f0, Q, gain: f("lowshelf", f0, Q, gain_db=gain, fs=2),
        reference=cookbook,
        signal=False,
    ),
    Row("butter", (np.array(0.3),), response_of(lambda f, w, **k: f(5, w, **k)), signal=False),
    Row("cheby1", (EDGES,), response_of(lambda f, w, **k: f(3, 1, w, "band", **k)), signal=False),
    Row("cheby2", (EDGES,), lambda f, w: f(3, 30, w, "stop"), signal=False),
    Row("iirnotch", (np.array(0.3), np.array(5.0)), signal=False),
    Row("iirpeak", (np.array(0.3), np.array(5.0)), signal=False),
    Row("stft", (X, HANN), lambda f, x, w, **k: f(x, 8.0, w, 16, 11, boundary="odd", **k)),
    Row(
        "istft",
        (SPECTRA, HANN),
        lambda f, z, w: (
            f(z, window=w)[1] if f is xdsp.istft else np.stack([f(row, window=w)[1] for row in z])
        ),
    ),
    Row("spectrogram", (X,), options={"nperseg": 16, "mode": "magnitude"}),
    Row("periodogram", (X,), options={"window": "hann", "nfft": 64}),
    Row("welch", (X, HANN), lambda f, x, w, **k: f(x, window=w, nperseg=16, detrend="linear", **k)),
    Row("welch", (X,), options={"nperseg": 12, "average": "median"}, label="median"),
    Row("csd", (X, Y[:1]), options={"nperseg": 16}),
    Row("coherence", (X, Y[:1]), options={"nperseg": 16}),
    Row("detrend", (X,), options={"bp": 20}),
    Row(
        "frequency_shift",
        (X, np.array(0.3)),
        options={"fs": 4, "n0": 7},
        reference=lambda x, f, fs, n0: x * np.exp(2j * np.pi * f * (np.arange(48) + n0) / fs),
    ),
    Row(
        "channelize",
        (X, H),
        lambda f, x, h, **k: f(x, 4, h=h, oversample=2, **k),
        reference=channel_by_channel,
    ),
    Row(
        "dechannelize",
        (noise(2, 4, 5, dtype=complex),),
        lambda f, y, **k: f(y, h=[0.5] * 4, **k),
        label="joins",
        # One frame of the DFT for each time, which ends at a multiple of four.
        reference=lambda y, h: (
            np.pad(
                np.roll(np.fft.ifft(y, axis=-2), -1, -2).swapaxes(-1, -2).reshape(2, 20)[:, 3:],
                [(0, 0), (0, 3)],
            )
            * 2
            / (1 + 1e-8)
        ),
    ),
    Row("resample_at", (X, 9.1 * abs(W)), reference=polynomial_sinc),
    Row("multitaper", (X,), options={"NW": 2, "nperseg": 20}, reference=taper_by_taper),
    Row("cwt", (X, EDGES / 2), options={"fs": 1, "cycles": 3}, reference=morlet),
    Row(
        "audio.stft",
        (X, HANN),
        lambda f, y, w: f(y, n_fft=16, window=w),
        reference=librosas("stft"),
    ),
    Row(
        "audio.istft", (SPECTRA, HANN), lambda f, D, w: f(D, window=w), reference=librosas("istft")
    ),
    *(
        Row(
            f"audio.{name}",
            (X,),
            lambda f, y: f(y=y, **MELS),
            reference=librosas(f"feature.{name}"),
        )
        for name in ("melspectrogram", "mfcc")
    ),
    *(
        Row(f"audio.{name}", (X**2,), lambda f, S: f(S, top_db=20), reference=librosas(name))
        for name in ("power_to_db", "amplitude_to_db")
    ),
    Row("hfft", (Z,), options={"norm": "forward"}),
    Row("ihfft", (X,)),
    Row("rfft2", (IMAGES,)),
    Row("irfft2", (SPECTRA,)),
    Row("dct", (X,), options={"norm": "ortho"}),
    Row("idct", (X,), options={"n": 21}),
    Row("dst", (X,), options={"type": 1}),
    Row("idst", (Z,), options={"type": 4}),
    Row("dctn", (IMAGES,), options={"type": 1, "axes": (-2, -1)}),
    Row("idctn", (IMAGES,), options={"type": 4, "s": (5, 9)}),
    Row("dstn", (IMAGES,), options={"axes": (-1, -2)}),
    Row("idstn", (IMAGES,), options={"axes": -2}),
    Row("hilbert2", (IMAGES,), options={"N": 7}),
    Row("envelope", (X,), options={"bp_in": (2, 9), "n_out": 30, "squared": True}),
    Row("envelope", (X,), options={"residual": None}, label="magnitude"),
    Row("CZT", (X,), lambda f, x: ZOOMS[f](x)),
    Row("ZoomFFT", (X,), lambda f, x: ZOOMS[f](x)),
    Row("ShortTimeFFT", (X,), lambda f, x: SLIDING[f].stft(x, padding="odd")),
    Row("ShortTimeFFT", (SPECTRA,), lambda f, z: SLIDING[f].istft(z), label="inverse"),
    Row(
        "lombscargle",
        (X[:, :12], np.cumsum(abs(Y[0, :12])) / 4, W),
        lambda f, y, t, w: (
            f(t, y, w) if f is xdsp.lombscargle else per_row(lambda r: f(t, r, w))(y)
        ),
    ),
    *(
        Row(
            "lombscargle",
            (X, 7 * np.arange(48) + np.round(2 * Y[0])),
            partial(at_frequencies, np.linspace(0.006, 0.4, 24)),
            {"normalize": kind, "floating_mean": True},
            label=kind,
        )
        for kind in ("normalize", "amplitude")
    ),
    Row("savgol_filter", (X,), options={"window_length": 7, "polyorder": 3, "deriv": 1}),
    Row("savgol_filter", (X,), options={"window_length": 9, "polyorder": 2}, label="smooth"),
    Row(
        "medfilt",
        (X,),
        lambda f, x: f(x, (*[1] * (x.ndim - 1), 5)) if hasattr(x, "ndim") else f(x, (1, 5)),
        moves=True,
    ),
    Row("medfilt2d", (IMAGES,), reference=per_row(scipy.signal.medfilt2d), moves=True),
    Row(
        "wiener",
        (X, np.array(0.2)),
        lambda f, x, power: f(x, (*[1] * (getattr(x, "ndim", 2) - 1), 5), power),
        reference=quiet_wiener,
    ),
    Row(
        "wiener",
        (IMAGES,),
        lambda f, x: f(x, (*[1] * (getattr(x, "ndim", 3) - 2), 3, 3)),
        reference=quiet_wiener,
        label="estimate",
    ),
    Row(
        "convolve2d",
        (IMAGES, noise(3, 2)),
        options={"mode": "same", "boundary": "symm"},
        reference=per_row(scipy.signal.convolve2d),
    ),
    Row("correlate2d", (SPECTRA, Z[:, :2]), reference=per_row(scipy.signal.correlate2d)),
    Row("deconvolve", (X[:, :9], ROUGH), reference=divided),
    Row("lfiltic", (B, A, H[:2], H), signal=False),
    Row(
        "find_peaks",
        (X,),
        lambda f, x, **k: f(x, **k) if f is padded_properties else peak_measures(f(x, **k)[1]),
        {"prominence": 0.45, "width": 0, "size": 20},
        reference=padded_properties,
    ),
    *(
        Row(
            name,
            (X + 4 * (np.arange(48) % 12 == 5),),
            lambda f, x: f(x, [5, 17, 41])[0],
            reference=first_of_each_row(name),
        )
        for name in ("peak_prominences", "peak_widths")
    ),
    Row(
        "ellip", (EDGES,), response_of(lambda f, w, **k: f(3, 1, 40, w, "band", **k)), signal=False
    ),
    Row("bessel", (EDGES,), lambda f, w: f(3, w, "stop", analog=True), signal=False),
    Row("iirfilter", (EDGES,), lambda f, w: f(2, w, ftype="bessel_mag"), signal=False),
    Row("zpk2tf", (Z[0, :2], Z[1, :3], np.array(2.0)), signal=False),
    Row("sos2tf", (SOS,), signal=False),
    Row("bilinear_zpk", (Z[0, :2], Z[1, :3], np.array(2.0)), options={"fs": 4}, signal=False),
    Row("freqz_zpk", (Z[0, :2], Z[1, :3] / 4, np.array(2.0), W), signal=False),
    Row("freqs_zpk", (Z[0, :2], Z[1, :3] - 3, np.array(2.0), W), signal=False),
    Row("freqs", (ROUGH[:2], ROUGH, W), signal=False),
    Row(
        "sosfreqz",
        (SOS, W),
        signal=False,
        reference=lambda s, w: scipy.signal.freqz_sos(normalised(s), w),
    ),
    Row("chirp", (W / 9, *map(np.array, (1.0, 2.0, 3.0))), options={"method": "log"}, signal=False),
    Row("sawtooth", (W, np.array(0.3)), signal=False),
    Row(
        "gausspulse", (W / 4, np.array(0.7), np.array(0.5)), options={"retquad": True}, signal=False
    ),
]

MODULES = (xdsp, xdsp.plot, xdsp.stream, xdsp.windows, xdsp.audio)
FROM_SCIPY = {name for name in xdsp.__all__ if isinstance(getattr(xdsp, name), FromSciPy)}
FROM_SCIPY |= set(CLASSES)
#: The functions and classes that are written here, by their full names.
OUR_OWN = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name)) and not isinstance(getattr(module, name), FromSciPy)
    if (module, name) != (xdsp.windows, "get_window") and name not in CLASSES
}
#: Public names that take no array, or give a verdict or indices; each has tests of its own.
WITHOUT_ARRAYS = {
    *("correlation_lags", "dft_matrix", "get_window", "linear_phase", "next_fast_len"),
    *("dimpulse", "dstep", "impulse", "step"),
    *("argrelextrema", "argrelmax", "argrelmin", "check_COLA", "check_NOLA"),
    *(
        "audio.mel",
        "get_workers",
        "prev_fast_len",
        "savgol_coeffs",
        "set_workers",
        "patch_scipy",
        "square",
        "unit_impulse",
        *FROM_SCIPY,
        *(module.__name__[5:] for module in MODULES[1:]),
    ),
}
