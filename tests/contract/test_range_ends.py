"""Each bounded parameter at the ends of its documented range, in single precision.

A size has only a lower end here; its upper one is a limit on memory, which test_errors covers.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

import xdsp

from ..support import references
from ..support.checks import direct_circular, direct_dtft, noise, single
from ..support.references import librosas
from ..support.row import Row
from ..support.single import assert_accurate
from ..support.table import MELS, ROWS, SOS, SPECTRA, A, B, H, X, Y, Z

FIRST = {row.name: row for row in reversed(ROWS) if row.label in ("", "joins")}
ENDS = []
INF = np.inf


def ends(names, *changes, **fields):
    """The first row of each function with other options, or with other `fields` as well."""
    for name in names.split():
        row = replace(FIRST[name], **fields)
        for change in changes:
            label = ",".join(f"{key}={value}" for key, value in change.items())[:60]
            ENDS.append(replace(row, options=row.options | change, label=label))


def by_keyword(names, arrays, *changes, **fields):
    plain = {"call": Row.call, "options": {}, "arrays": arrays}
    ends(names, *changes, **plain | fields)


# Transforms
ends("fft ifft rfft irfft hfft ihfft dct idct dst idst", {"n": 1}, {"n": 2})
ends("fft2 ifft2 fftn ifftn rfftn irfftn rfft2 irfft2 dstn", {"s": (1, 1)})
ends("dctn idctn", {"s": (2, 2)}, {"s": (1, 1), "type": 2})
ends("idstn", {"s": 1})
ends("frame", {"size": 1, "hop": 1}, {"size": 48, "hop": 10**6})
ends("overlap_add", {"hop": 1}, {"hop": 9})
by_keyword("irfftn irfft2", (SPECTRA[..., :1],), {})
ends("hilbert hilbert2", {"N": 1}, {"N": 2})
ends("czt zoom_fft", {"m": 1})
ends("fftfreq rfftfreq", {"n": 1}, call=lambda f, d, n: f(n, d))
ends("frequencies", {"n": 1}, call=lambda f, fs, n: f(n, unit="Hz", fs=fs))
ends("dft", {"n": 1}, {"n": 48})
ends("idft", {"length": 1})
by_keyword("dft", (X,), {"periods": 48}, reference=lambda x, periods: np.fft.fft(x) / periods)
by_keyword("idft", (Z,), {"periods": 24}, reference=lambda x, periods: np.fft.ifft(x) * periods)
by_keyword(
    "fourier_series",
    (X,),
    *({"period": period} for period in (1, 48)),
    reference=lambda x, period: np.fft.fft(x.reshape(2, -1, period).mean(1)) / period,
)
by_keyword("dtft", (X, np.array([-np.pi, 0, np.pi])), {}, reference=direct_dtft)
ends("unwrap", {"discont": 0}, {"discont": 1e30}, {"period": 1e-3, "discont": 1e30})
by_keyword(
    "envelope",
    (X,),
    *({"bp_in": band} for band in ((1, 2), (23, 24), (1, None))),
    {"n_out": 1, "residual": None},
)

# Convolution and rates
ends("circular_convolve", {"n": 1}, reference=direct_circular)
ends("circular_correlate", {"n": 1}, reference=lambda x, h, n: direct_circular(x, h.conj(), n))
ends("downsample upsample", {"factor": 1, "phase": 0}, {"factor": 48, "phase": 47})
ends("upfirdn resample_poly", {"up": 1, "down": 1}, {"up": 1, "down": 99}, {"up": 99, "down": 1})
ends("interpolate", {"factor": 1})
by_keyword("resample", (X,), {"num": 1, "axis": -1}, {"num": 2, "axis": -1})
ends("resample_rate", {"fs_in": 64, "fs_out": 1}, {"fs_in": 1, "fs_out": 64})
ends("decimate", {"q": 2, "n": 1}, {"q": 99, "n": 1}, {"q": 2, "n": 2, "ftype": "fir"})
by_keyword(
    "resample_at",
    (X, np.array([-1, 0, 47, 48.0])),
    *({"bandwidth": share} for share in (1, 2**-10)),
    reference=lambda x, t, bandwidth: (
        x @ references.pulse(bandwidth * (t - np.arange(48)[:, None]), "high") * bandwidth
    ),
)
by_keyword(
    "channelize", (X,), *({"channels": m, "h": H, "oversample": k} for m, k in ((2, 1), (4, 4)))
)
ends(
    "dechannelize",
    {"oversample": 1},
    call=lambda f, y, **k: f(y, h=[0.5] * 4, **k),
    reference=lambda y, h, oversample: FIRST["dechannelize"].reference(y, h),
)

# Filters
ends("filtfilt", {"padlen": 0}, {"padlen": 47}, *({"method": "gust", "irlen": n} for n in (1, 48)))
ends(
    "sosfiltfilt",
    {"padlen": 0},
    {"padlen": 47},
    reference=None,
    arrays=(X, np.round(SOS * 64) / 64),
)
for hop, frames in ((1, 48), (48, 1)):
    drift = 1 + noise(frames, 1) / 20
    ends("lfilter_varying", {"hop": hop}, arrays=(X, B * drift, A * drift))
    ends("sosfilt_varying", {"hop": hop}, arrays=(X, SOS * drift[..., None]))
for cutoff, Q in ((0, 0.7), (0.5, 0.7), (0.2, 1e-6), (0.2, 1e30)):
    ENDS.append(
        replace(FIRST["svf"], arrays=(X, *map(np.array, (cutoff, Q))), label=f"{cutoff},{Q}")
    )
ends(
    "savgol_filter",
    {"window_length": 1, "polyorder": 0, "deriv": 0},
    {"window_length": 2, "polyorder": 1, "deriv": 1},
    {"window_length": 47, "polyorder": 0, "deriv": 0},
    {"window_length": 48, "polyorder": 2, "deriv": 2},
    {"polyorder": 6, "deriv": 6},
    {"deriv": 4},
    *({"delta": delta} for delta in (1e-20, -1e15)),
)
by_keyword("medfilt", (X,), {"kernel_size": 1}, {"kernel_size": (1, 47)})
ends("medfilt2d", {"kernel_size": 1}, {"kernel_size": (5, 7)})
by_keyword("wiener", (X,), {"mysize": (2, 48)}, *({"mysize": 3, "noise": v} for v in (0, 1e30)))
by_keyword("wiener", (X,), {"mysize": 1, "noise": 1})
ends("lpc", {"order": 1}, {"order": 47})
ends("detrend", {"bp": 0}, {"bp": 1}, {"bp": 47}, {"bp": 48})

# Designs. Their frequencies are open ranges, but for those of a resonance.
NEAR_ENDS = np.array([2.0**-10, 1 - 2.0**-10])
for edge in NEAR_ENDS:
    design = {"arrays": (np.array(edge),), "call": lambda f, w, **k: f(Wn=w, **k), "options": {}}
    ends("butter bessel", {"N": 1}, {"N": 2}, **design)
    ends("cheby1", {"N": 2, "rp": 1e-6}, {"N": 1, "rp": 60}, **design)
    ends("cheby2", {"N": 1, "rs": 1e-3}, {"N": 2, "rs": 200}, **design)
    ends("ellip", {"N": 1, "rp": 60, "rs": 61}, {"N": 2, "rp": 1e-6, "rs": 200}, **design)
    ends("iirfilter", {"N": 2, "rp": 1e-3, "rs": 200, "ftype": "ellip", "btype": "high"}, **design)
    ends(
        "firwin",
        {"numtaps": 1},
        {"numtaps": 9, "width": 1e-3},
        {"numtaps": 9, "width": 1},
        **design | {"call": lambda f, w, **k: f(cutoff=w, **k)},
    )
ends("filter_bank", {"numtaps": 1}, {"numtaps": 3}, arrays=(NEAR_ENDS,))
for f0 in (0.0, 1.0):
    ends("iirnotch iirpeak", {}, arrays=(np.array(f0), np.array(5.0)))
    for kind in ("lowpass", "highpass", "bandpass", "notch", "allpass", "peaking", "highshelf"):
        ends(
            "biquad",
            {"btype": kind, "gain_db": 6, "fs": 2},
            arrays=(np.array(f0), np.array(0.7)),
            call=lambda f, f0, Q, btype, **k: f(btype, f0, Q, **k),
        )
ends("gausspulse", {"bwr": -1e-6, "tpr": -1e-6}, {"bwr": -200, "tpr": -200})
for width in (0.0, 1.0):
    ends("sawtooth", {}, arrays=(np.array([0, 1, 3, 6.0]), np.array(width)))

# Spectra
FRAMES = (
    {"nperseg": 1, "noverlap": 0, "nfft": 1, "window": "boxcar", "detrend": False},
    {"nperseg": 8, "noverlap": 7, "nfft": 8},
    {"nperseg": 48, "noverlap": 0},
)
by_keyword("stft spectrogram welch", (X,), *FRAMES)
by_keyword("csd coherence", (X, Y), *FRAMES)
by_keyword("periodogram", (X,), {"nfft": 1, "detrend": False}, {"nfft": 2})
by_keyword(
    "istft",
    (SPECTRA[0],),
    {"nperseg": 16, "noverlap": 0, "nfft": 16, "window": "boxcar"},
    {"nperseg": 16, "noverlap": 15},
    {"nperseg": 1, "noverlap": 0, "nfft": 16, "window": "boxcar", "boundary": False},
)
ends("multitaper", {"NW": 1, "tapers": 1, "noverlap": 0}, {"NW": 9.9, "tapers": 20, "noverlap": 19})
ends("cwt", {"cycles": 1.5}, {"cycles": 40}, arrays=(X, np.array([0.01, 0.5])))
by_keyword(
    "audio.stft",
    (X,),
    {"n_fft": 1, "hop_length": 1, "window": "boxcar"},
    {"n_fft": 48, "hop_length": 99, "win_length": 1},
)
by_keyword(
    "audio.istft",
    (SPECTRA,),
    {"n_fft": 17, "hop_length": 1, "win_length": 17, "length": 1},
    {"n_fft": 16, "hop_length": 16, "win_length": 1},
)
ends(
    "audio.melspectrogram",
    *({"norm": norm} for norm in (0, INF, -INF)),
    *({"power": power} for power in (1e-3, 8)),
    {"n_mels": 1, "n_fft": 4, "hop_length": 1, "win_length": 1, "fmin": 0, "fmax": 2000},
    call=lambda f, y, **k: f(y=y, **MELS | k),
)
ends(
    "audio.mfcc",
    {"n_mfcc": 1, "lifter": 0, "mel_norm": 0},
    {"n_mfcc": 3, "lifter": 1e6, "mel_norm": INF},
    call=lambda f, y, **k: f(y=y, **MELS | k),
)


def floored_cepstra(f, y, **options):
    """librosa's has no `top_db`, but takes levels."""
    if f is xdsp.audio.mfcc:
        return f(y=y, **MELS | options)
    mels = librosas("feature.melspectrogram")(y=y, **MELS)
    return f(S=librosas("power_to_db")(mels, **options))


ends("audio.mfcc", {"top_db": 0}, {"top_db": INF}, call=floored_cepstra)
by_keyword(
    "audio.power_to_db audio.amplitude_to_db",
    (X**2 * (X > 0),),
    {"top_db": 0},
    {"top_db": INF, "amin": 1e-18},
    {"amin": 1e3},
)

# Peaks
ends(
    "find_peaks",
    *({"distance": distance} for distance in (1, 48)),
    *({"rel_height": share} for share in (0, 1, INF)),
    *({"wlen": wlen} for wlen in (1.5, 99)),
    {"size": 1},
)
for name, changes in (
    ("peak_prominences", [{"wlen": 1.5}, {"wlen": 99}]),
    ("peak_widths", [{"rel_height": 0, "wlen": 99}, {"rel_height": 1}, {"wlen": 1.5}]),
):
    call = lambda f, x, **k: f(x[0, :], [0, 5, 47], **k)  # noqa: E731
    ends(name, *changes, call=call, reference=None)

#: Any real value is as good as another, or the parameter is no number.
UNBOUNDED = {
    "axis",
    "axes",
    "time_axis",
    "freq_axis",
    "fs",
    "sr",
    "n0",
    "workers",
    "window",
    "mode",
}
#: What these take when they are made; the functions behind them have the rows.
CLASSES = {"CZT", "ZoomFFT", "ShortTimeFFT", "butterflies"}


def test_every_bounded_parameter_is_tried():
    tried = {(row.name, name) for row in ENDS for name in row.options} | {
        ("dechannelize", "channels")
    }
    for row in ROWS:
        for name, parameter in row.parameters.items():
            if re.search(r"\b(int|float)\b", str(parameter.annotation)) and row.name not in CLASSES:
                assert name in UNBOUNDED or (row.name, name) in tried, (row.name, name)


@pytest.mark.parametrize("row", ENDS, ids=str)
@pytest.mark.filterwarnings(
    "ignore:some peaks have", "ignore:the wavelets", "ignore:the windows leave"
)
@pytest.mark.not_on("jax")  # an eager call is the same compiled program
@pytest.mark.sweep
@pytest.mark.quick_on("numpy")
def test_at_the_end_of_a_range(xp, row):
    arrays = [single(array) for array in row.arrays]
    assert_accurate(row, xp(row.ours, *arrays), arrays)
