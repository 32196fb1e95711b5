"""Independent references for the functions that SciPy lacks."""

import pkgutil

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


def pulse(t, quality):
    cutoff, reach, beta = {"fast": (0.895, 28, 8.6), "high": (0.9437, 78, 13.3)}[quality]
    window = np.i0(beta * np.sqrt(np.maximum(1 - (t / reach) ** 2, 0))) / np.i0(beta)
    return cutoff * np.sinc(cutoff * t) * window * (abs(t) <= reach)


def sinc_interpolation(x, fs_in, fs_out, quality):
    """The documented filter, evaluated at each output's own time."""
    n, stretch = x.shape[-1], max(fs_in / fs_out, 1)
    times = np.arange(int(np.ceil(n * fs_out / fs_in))) * fs_in / fs_out
    return x @ pulse((times - np.arange(n)[:, None]) / stretch, quality) / stretch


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


def varying(b, a, x, hop=1):
    """The difference equation, sample by sample, in the precision of its operands."""
    shape = np.broadcast_shapes(x.shape, (*b.shape[:-2], 1), (*a.shape[:-2], 1))
    y = np.zeros(shape, np.result_type(b, a, x))
    for n in range(x.shape[-1]):
        own_b, own_a = (p[..., n // hop, :] for p in (b, a))
        total = sum(own_b[..., k] * x[..., n - k] for k in range(min(b.shape[-1], n + 1)))
        total = total - sum(
            own_a[..., k] * y[..., n - k] for k in range(1, min(a.shape[-1], n + 1))
        )
        y[..., n] = total / own_a[..., 0]
    return y


def varying_sections(sos, x, hop=1):
    for section in np.moveaxis(sos, -2, 0):
        x = varying(section[..., :3], section[..., 3:], x, hop)
    return x


def state_variable(x, cutoff, Q, fs):
    """The low-pass, with each step's two implicit equations solved as they stand.

    Both are multiplied by the cosine of the cut-off's angle, so that they hold at `fs / 2` too.
    """
    x, angle, k = np.broadcast_arrays(x, np.pi * cutoff / fs, 1 / Q)
    y, first, second = np.zeros(x.shape), 0, 0
    for n in range(x.shape[-1]):
        c, s = np.cos(angle[..., n]), np.sin(angle[..., n])
        matrix = np.stack([np.stack([c + s * k[..., n], s], -1), np.stack([-s, c], -1)], -2)
        right = np.stack([c * first + s * x[..., n], c * second], -1)
        band, y[..., n] = np.moveaxis(np.linalg.solve(matrix, right[..., None])[..., 0], -1, 0)
        first, second = 2 * band - first, 2 * y[..., n] - second
    return y


def cookbook(btype, f0, Q, *, gain_db=0, fs):
    """The digital formulas of the Audio EQ Cookbook."""
    w, A = 2 * np.pi * np.asarray(f0) / fs, 10 ** (np.asarray(gain_db) / 40)
    c, alpha, s = np.cos(w), np.sin(w) / (2 * Q), 1 if btype == "lowshelf" else -1
    a, root = [1 + alpha, -2 * c, 1 - alpha], 2 * np.sqrt(A) * alpha
    top, bottom = A + 1 - s * (A - 1) * c, A + 1 + s * (A - 1) * c
    shelf = [A * (top + root), 2 * A * (s * (A - 1) - (A + 1) * c), A * (top - root)]
    shelf += [bottom + root, -2 * (s * (A - 1) + (A + 1) * c), bottom - root]
    taps = {
        "lowpass": [(1 - c) / 2, 1 - c, (1 - c) / 2, *a],
        "highpass": [(1 + c) / 2, -1 - c, (1 + c) / 2, *a],
        "bandpass": [alpha, 0, -alpha, *a],
        "notch": [1, -2 * c, 1, *a],
        "allpass": [*a[::-1], *a],
        "peaking": [1 + alpha * A, -2 * c, 1 - alpha * A, 1 + alpha / A, -2 * c, 1 - alpha / A],
    }.get(btype, shelf)
    return normalised(np.stack(np.broadcast_arrays(*taps), -1))[..., None, :]


def predictor(x, order):
    r = np.correlate(x, x, "full")[len(x) - 1 :]
    return np.r_[1, scipy.linalg.solve_toeplitz(r[:order], -r[1 : order + 1])]


def padded_properties(x, size, **options):
    found = [scipy.signal.find_peaks(row, **options)[1] for row in x]
    names = ("prominences", "widths")
    return tuple(np.stack([np.pad(p[name], (0, size))[:size] for p in found]) for name in names)


def first_of_each_row(name):
    return lambda x, peaks: (np.stack([getattr(scipy.signal, name)(row, peaks)[0] for row in x]),)


def quiet_wiener(*arguments, **options):
    with np.errstate(all="ignore"):
        return scipy.signal.wiener(*arguments, **options)


def divided(x, divisor):
    rows = [scipy.signal.deconvolve(row, divisor) for row in x]
    return tuple(map(np.stack, zip(*rows, strict=True)))


def channel_by_channel(x, channels, h, oversample):
    n = x.shape[-1]
    mixed = x[..., None, :] * np.exp(-2j * np.pi * np.outer(range(channels), range(n)) / channels)
    return np.apply_along_axis(np.convolve, -1, mixed, h)[..., : n : channels // oversample]


def sinc_at(x, times, quality="high"):
    return np.einsum(
        "...i,...mi->...m", x, pulse(times[..., None] - np.arange(x.shape[-1]), quality)
    )


def taper_by_taper(x, fs=1.0, NW=4, tapers=None, nperseg=None, noverlap=0, detrend="constant"):
    size = nperseg or x.shape[-1]
    options = {"noverlap": noverlap, "detrend": detrend, "return_onesided": np.isrealobj(x)}
    windows = scipy.signal.windows.dpss(size, NW, tapers or int(2 * NW - 1))
    each = [scipy.signal.welch(x, fs, window, size, **options) for window in windows]
    return each[0][0], np.mean([density for _, density in each], axis=0)


def morlet(x, frequencies, fs, cycles=7):
    rows = []
    for f, count in np.broadcast(frequencies, cycles):
        deviation = count * fs / (2 * np.pi * f)
        reach = int(6 * deviation)
        g = np.exp(-0.5 * (np.arange(-9 * reach - 9, 9 * reach + 10) / deviation) ** 2)
        m = np.arange(-reach, reach + 1)
        wavelet = 2 * np.exp(2j * np.pi * f * m / fs - 0.5 * (m / deviation) ** 2) / g.sum()
        rows.append(
            np.apply_along_axis(np.convolve, -1, x, wavelet)[..., reach : reach + x.shape[-1]]
        )
    return np.stack(rows, axis=-2)


def librosas(name):
    """Imported when it is called, since that takes seconds."""

    def call(*arguments, **options):
        return pkgutil.resolve_name(f"librosa:{name}")(*arguments, **options)

    return call


def polynomial_sinc(x, times):
    """The pulse through ten Chebyshev points of each interval, by Lagrange's formula."""
    nodes, whole = (1 + np.cos(np.linspace(0, np.pi, 10))) / 2, np.floor(times)
    weights = [
        np.prod([(times - whole - b) / (a - b) for b in nodes if b != a], axis=0) for a in nodes
    ]
    return sum(
        weight * sinc_at(x, whole + node) for weight, node in zip(weights, nodes, strict=True)
    )


def network_stages(blocks):
    """The matrices A1 to Ag."""
    n, stages = 2 ** len(blocks), []
    for i, matrices in enumerate(blocks):
        stages.append(stage := np.zeros((n, n), blocks.dtype))
        for number, matrix in enumerate(matrices):
            square, j = divmod(number, half := n >> i + 1)
            pair = 2 * half * square + j + np.array([0, half])
            stage[np.ix_(pair, pair)] = matrix
    return stages


def block_by_block(b, x, hop):
    """The full convolution of each hop of `x` with its own row of `b`, added up."""
    y = np.zeros((*x.shape[:-1], x.shape[-1] + b.shape[-1] - 1), np.result_type(b, x))
    for number, start in enumerate(range(0, x.shape[-1], hop)):
        part = x[..., start : start + hop]
        for k, tap in enumerate(b[number % len(b)]):
            y[..., start + k : start + k + part.shape[-1]] += tap * part
    return y
