"""Independent references for the functions that SciPy lacks."""

import numpy as np
import scipy.linalg
import scipy.signal


def numpy_transform(name):
    return lambda x, method, n: getattr(np.fft, name)(x, n)


def per_row(function):
    return lambda x, *args, **options: np.stack([function(row, *args, **options) for row in x])


def upsampled(x, factor, phase=0):
    return np.kron(x, np.arange(factor) == phase)


def fractional_shift(x, shift):
    n = x.shape[-1]
    return np.fft.irfft(np.fft.rfft(x) * np.exp(-2j * np.pi * np.fft.rfftfreq(n) * shift), n)


def circular_correlation(x, h):
    return sum(np.roll(x, -m, -1) * np.conj(tap) for m, tap in enumerate(h))


def learned_layer(x, t):
    n, y = x.shape[-1], x[..., [0, 4, 2, 6, 1, 5, 3, 7]]
    for i in (2, 1, 0):
        eye = np.eye(n >> i + 1)
        blocks = [np.block([[eye, np.diag(d)], [eye, -np.diag(d)]]) for d in np.split(t[i], 2**i)]
        y = y @ scipy.linalg.block_diag(*blocks).T
    return y


def band_filters(edges, numtaps):
    kinds = [(edges[0], "lowpass"), (edges, "bandpass"), (edges[1], "highpass")]
    return np.stack([scipy.signal.firwin(numtaps, c, pass_zero=k, scale=False) for c, k in kinds])


def sinc_interpolation(x, fs_in, fs_out, quality):
    """The documented filter, evaluated at each output's own time."""
    cutoff, reach, beta = {"fast": (0.895, 28, 8.6), "high": (0.9437, 78, 13.3)}[quality]
    n, stretch = x.shape[-1], max(fs_in / fs_out, 1)
    times = np.arange(int(np.ceil(n * fs_out / fs_in))) * fs_in / fs_out
    t = (times - np.arange(n)[:, None]) / stretch
    window = np.i0(beta * np.sqrt(np.maximum(1 - (t / reach) ** 2, 0))) / np.i0(beta)
    return x @ (cutoff * np.sinc(cutoff * t) * window * (abs(t) <= reach) / stretch)


def dense_phase(b, a, count):
    w, h = scipy.signal.freqz(b, a, count * 512)
    return w[::512], np.unwrap(np.angle(h))[::512]


def summed_delays(sos, w):
    return w, sum(scipy.signal.group_delay((row[:3], row[3:]), w)[1] for row in sos)


def normalised(sos):
    return sos / sos[..., 3:4]


def settled(b, a, x):
    return scipy.signal.lfilter(b, a, np.tile(x, 20))[..., -x.shape[-1] :]


def all_pass_sections(p):
    return np.array(
        [[p[0] * p[1], -p[0] - p[1], 1, 1, -p[0] - p[1], p[0] * p[1]], [-p[2], 1, 0, 1, -p[2], 0]]
    )
