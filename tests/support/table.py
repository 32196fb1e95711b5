"""One row for each public function. The tests of the general rules run over all rows.

A row's arrays are all moved to the backend, traced and differentiated. If it has a signal, that
is the first array, with two channels and time last.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal

import xdsp

from .checks import direct_circular, direct_dtft, noise
from .references import (
    all_pass_sections,
    band_filters,
    circular_correlation,
    cookbook,
    dense_phase,
    fractional_shift,
    learned_layer,
    normalised,
    numpy_transform,
    per_row,
    predictor,
    settled,
    sinc_interpolation,
    state_variable,
    summed_delays,
    upsampled,
    varying,
    varying_sections,
)


@dataclass
class Row:
    name: str
    #: `call(f, *arrays, **options)`, where `f` is the function, ours or the reference.
    arrays: tuple
    call: Callable = lambda f, *arrays, **options: f(*arrays, **options)
    options: dict = field(default_factory=dict)
    #: Called like the function; by default SciPy's of the same name.
    reference: Callable | None = None
    signal: bool = True
    #: Whether the dtype of the signal is kept as it is, since samples are only moved.
    moves: bool = False
    #: For a problem that amplifies the rounding of its own inputs.
    condition: float = 1
    label: str = ""

    def __str__(self):
        return f"{self.name}-{self.label}" if self.label else self.name

    def ours(self, *arrays, **options):
        return self.call(getattr(xdsp, self.name), *arrays, **self.options | options)

    def expected(self, *arrays):
        f = (
            self.reference
            or getattr(scipy.signal, self.name, None)
            or getattr(scipy.fft, self.name)
        )
        return self.call(f, *arrays, **self.options)


def coefficients_first(f, x, *coefficients, **options):
    return f(*coefficients, x, **options)


def with_state(f, x, zi, *coefficients, **options):
    return f(*coefficients, x, zi=zi, **options)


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
]

#: Public names that take no array, or give a verdict; each has tests of its own.
WITHOUT_ARRAYS = {
    *("correlation_lags", "dft_matrix", "get_window", "linear_phase", "next_fast_len"),
    *("plot", "stream"),
}
