"""Every row of the table in single precision, on what instruments give."""

import re

import numpy as np
import pytest
import scipy.signal

import xdsp

from ..support.checks import assert_close, direct_dtft, double, noise, phasors, single
from ..support.libraries import Dask, Host, Jax, Mlx, SimulatedCuPy, Torch, leaves
from ..support.references import fractional_shift, sinc_at
from ..support.single import assert_accurate, fits, norm, quietly
from ..support.table import ROWS

pytestmark = [
    pytest.mark.filterwarnings("ignore:some peaks have", "ignore:these integers may add up"),
    pytest.mark.not_on("jax"),  # an eager call is the same compiled program
    pytest.mark.sweep,
    pytest.mark.quick_on("numpy"),
]
SIGNAL_ROWS = [row for row in ROWS if row.signal]
every_signal_row = pytest.mark.parametrize("row", SIGNAL_ROWS, ids=str)
UNIX_TIME = 1_700_000_000
#: In these, an FFT or a statistic may spread a NaN over its row.
SPREAD_A_NAN = {
    *("circular_convolve", "circular_correlate", "fftconvolve", "oaconvolve", "hilbert"),
    *("envelope", "idstn", "irfft2", "lpc", "find_peaks", "welch-median", "wiener-estimate"),
    "lfilter_varying-fft",
}


#: Their results at 1e-20 are powers that float32 does not hold, and JAX flushes those to zero.
NEED_THEIR_POWERS = {"welch-median", "lombscargle"}


def call_for_each(xp, row, signals):
    rest, function = [single(array) for array in row.arrays[1:]], xp.repeated(row.ours)
    return [(function(x, *rest), (x, *rest)) for x in signals]


@every_signal_row
def test_an_offset_and_physical_scales(xp, row):
    x = row.arrays[0]
    signals = [single(v) for v in (x + 2**15, x * 1e-20, x * 1e15)]
    (result, arrays), *scaled = call_for_each(xp, row, signals)
    assert_accurate(row, result, arrays, sizes=quietly(row.expected, *row.arrays))
    for result, arrays in scaled:
        assert_accurate(row, result, arrays)


@every_signal_row
def test_one_nan_reaches_only_what_depends_on_it(xp, row):
    x, *rest = (single(array) for array in row.arrays)
    place = (0, *(size // 2 for size in x.shape[1:]))

    def changed(value):
        copy = x.copy()
        copy[place] = value
        return copy

    def expected(x):
        return quietly(row.expected, *map(double, (x, *rest)))

    result = leaves(xp.repeated(row.ours)(changed(np.nan), *rest))
    unit = 1 + 0.6j if x.dtype.kind == "c" else 1
    tries = [expected(changed(x[place] + change * unit)) for change in (-1e3, -0.5, 0.5, 1e3)]
    try:
        with_nans = expected(changed(np.nan))
    except Exception:  # the reference refuses it
        with_nans = expected(x)
    for ours, clean, theirs, *others in zip(result, expected(x), with_nans, *tries, strict=True):
        size = abs(clean).max()
        is_free = np.all([abs(other - clean) <= 1e-12 * size for other in others], axis=0)
        if str(row) in SPREAD_A_NAN or not np.isnan(theirs[0]).all():
            is_free &= ~np.isnan(theirs)  # a weight of zero passes it on as well
        if str(row) in SPREAD_A_NAN and clean.ndim > 1:
            is_free[0] = False
        np.testing.assert_allclose(ours[is_free], clean[is_free], rtol=0, atol=1e-5 * size)


def integer_dtypes(xp, row):
    """Where each dtype costs a compilation or a task graph, most rows take the others in turn."""
    names = [f"{sign}int{bits}" for bits in (32, 8, 16, 64) for sign in ("", "u")]
    names = names[:6] if isinstance(xp, Jax) else names
    keeps_integers = row.moves or re.search("peak|argrel|medfilt|convolve|correlate", row.name)
    if isinstance(xp, Jax | Dask | SimulatedCuPy) and not keeps_integers:
        names = [*names[:2], names[2 + [*map(str, SIGNAL_ROWS)].index(str(row)) % (len(names) - 2)]]
    return map(np.dtype, names)


def counts(x, dtype):
    """Near the top of a narrow type; in a wide one above 2^24, and above 2^31 if unsigned."""
    size, level = (5000, 2**31 + 2**25) if dtype in ("u4", "u8") else (50, 2**25)
    level = min(np.iinfo(dtype).max - size, level)
    return (np.round(size / 5 * x.real).clip(-size, size).astype(int) + level).astype(dtype)


@every_signal_row
def test_every_integer_dtype(xp, row):
    signals = [counts(row.arrays[0], dtype) for dtype in integer_dtypes(xp, row)]
    for result, arrays in call_for_each(xp, row, signals):
        if row.moves:
            np.testing.assert_array_equal(result, row.expected(*map(double, arrays)))
            assert result.dtype == arrays[0].dtype
        elif row.name.startswith(("find_peaks", "peak_")):  # they compare, so they must not round
            for ours, exact in zip(leaves(result), quietly(row.expected, *arrays), strict=True):
                np.testing.assert_allclose(ours, exact, rtol=1e-6)
        else:
            is_wide = row.name == "lombscargle" and xp.has_float64 and not isinstance(xp, Jax)
            is_rounded = leaves(result)[0].dtype.char in "fF" and not is_wide  # it sums in float64
            assert_accurate(row, result, (single(arrays[0]), *arrays[1:]) if is_rounded else arrays)


def gradients(xp, row, signals, rest, weights):
    """Of a weighted sum of the results, in the real part of each signal."""

    def loss(real, imaginary, *arrays):
        signal = real + 1j * imaginary if signals[0].dtype.kind == "c" else real
        parts = zip(
            leaves(row.ours(signal, *arrays[: len(rest)])), arrays[len(rest) :], strict=True
        )
        return sum(xp.namespace.real(part * weight).sum() for part, weight in parts)

    def by_autograd(real, *arrays):
        return xp.namespace.autograd.grad(loss(real.requires_grad_(), *arrays), real)[0]

    if isinstance(xp, Jax):
        slope = xp.jax.grad(loss)
    else:
        slope = xp.namespace.grad(loss) if isinstance(xp, Mlx) else by_autograd
    slope = xp.repeated(slope)
    return [slope(x.real.copy(), x.imag.copy(), *rest, *weights) for x in signals]


@every_signal_row
@pytest.mark.only_on("jax-jit", "torch", "mlx")
def test_gradients_at_physical_scales(xp, require, row):
    """Beside float64 on PyTorch, whose gradients are tested by finite differences."""
    require("torch")
    tiny = 1e-15 if str(row) in NEED_THEIR_POWERS and isinstance(xp, Jax) else 1e-20
    signals = [single(row.arrays[0] * scale) for scale in (tiny, 1e-10, 1e15)]
    rest = [single(array) for array in row.arrays[1:]]
    weights = [noise(*part.shape, dtype="c8") for part in quietly(row.expected, *row.arrays)]
    wide = ([double(array) for array in arrays] for arrays in (signals, rest, weights))
    pairs = zip(
        gradients(xp, row, signals, rest, weights), gradients(Torch(), row, *wide), strict=True
    )
    for ours, exact in pairs:
        assert not fits(exact) or norm(ours - exact) <= 1e-4 * norm(exact)


#: Their results repeat in time, with periods that divide this.
PERIOD = 960
START = UNIX_TIME + -UNIX_TIME % PERIOD
PERIODIC = ("dft", "idft", "fourier_series", "line_spectrum", "idtft", "fourier_synthesis")
NOT_PERIODIC = ("dtft", "frequency_shift", "line_synthesis", "lombscargle", "resample_at")


def test_every_row_with_times_is_tried_late():
    """`ztransform` is left out, since no rounded point has a power of 1.7e9 that fits."""
    timed = {row.name for row in ROWS if {"n0", "times", "freqs"} & set(row.parameters)}
    assert timed == {*PERIODIC, *NOT_PERIODIC, "ztransform"}


@pytest.mark.parametrize("row", [row for row in ROWS if row.name in PERIODIC], ids=str)
def test_periodic_results_at_unix_times(xp, row):
    x = single(row.arrays[0])
    if "times" in row.parameters:
        times = START + np.array(row.options["times"])
        results = [xp(row.function, x, place(times)) for place in (Host, np.int32)]
    else:
        results = [xp(row.ours, x, n0=START + row.options.get("n0", 0))]
    for result in results:
        assert_accurate(row, result, [x])


# Without float64 a phase has 48 bits, which leave 2^-16 of a turn after 1.7e9 samples.
LATE = 1e-4
places = pytest.mark.parametrize("place", [Host, np.asarray], ids=["host", "device"])


@places
@pytest.mark.parametrize(("n", "points"), [(48, 4), (100_000, 3), (3000, 3000)])
def test_frequencies_times_many_samples(xp, place, n, points):
    x, w = noise(n, dtype="f4"), np.float32(noise(points))
    exact = direct_dtft(double(x), w[:40])
    assert_close(xp(xdsp.dtft, x, place(w))[:40], exact)
    late = exact * phasors(-w[:40], UNIX_TIME)
    assert_close(xp(xdsp.dtft, x, place(w), n0=UNIX_TIME)[:40], late, LATE)


@places
def test_bands_shifts_and_long_filters_at_given_frequencies(xp, place):
    x, band = noise(20_000, dtype="f4"), np.float32([700.3, 703.1])
    w = np.linspace(*double(band), 9, endpoint=False) * (2 * np.pi / 2000)
    assert_close(xp(xdsp.zoom_fft, x, place(band), 9, fs=2000), direct_dtft(double(x), w))
    assert_close(xp(xdsp.freqz, x, 1, place(band), fs=2000)[1][:1], direct_dtft(double(x), w[:1]))
    shift = np.array(7777.25, "f4")
    assert_close(xp(xdsp.circular_shift, x, place(shift)), fractional_shift(double(x), 7777.25))


@places
@pytest.mark.parametrize("place_times", [Host, np.int32], ids=["host times", "device times"])
def test_tones_at_unix_times(xp, place, place_times):
    weights, w, times = noise(3, dtype="c8"), np.float32([-2, 0.3, 1.1]), UNIX_TIME + np.arange(90)
    tones = phasors(w[:, None], times)
    result = xp(xdsp.line_synthesis, place(w), weights, place_times(times))
    assert_close(result, weights @ tones / (2 * np.pi), LATE)
    result = xp(xdsp.frequency_shift, np.ones(90, "f4"), place(w), 2 * np.pi, n0=UNIX_TIME)
    assert_close(result, tones, LATE)


@places
@pytest.mark.parametrize("place_times", [Host, np.int32], ids=["host times", "device times"])
@pytest.mark.parametrize("floating_mean", [False, True])
def test_lombscargle_at_unix_times(xp, place, place_times, floating_mean):
    elapsed = np.sort(np.random.default_rng(0).uniform(0, 600, 500))
    t = UNIX_TIME + (elapsed if place_times is Host else np.round(elapsed))
    y, w = np.float32(np.sin(6 * (t - UNIX_TIME)) + noise(500)), np.arange(1, 2**8) / 2**5
    w = w if place is Host else single(w)
    for kind in ("power", "normalize", "amplitude"):
        options = {"normalize": kind, "floating_mean": floating_mean}
        exact = scipy.signal.lombscargle(t - UNIX_TIME, double(y), w, **options)
        result = xp(xdsp.lombscargle, place_times(t), y, place(w), **options)
        assert_close(abs(result), abs(exact), 1e-5)  # whole seconds alias some of these near zero
    assert_close(result, exact * phasors(w, UNIX_TIME), LATE)


@pytest.mark.not_on("dask", "jax-jit")
def test_resampling_beyond_the_integers_of_float32(xp):
    x, times = np.zeros(2**24 + 400, "f4"), np.array([150.25, 201.625])
    x[-400:] = noise(400)
    assert_close(xp(xdsp.resample_at, x, Host(2**24 + times)), sinc_at(double(x[-400:]), times))


@pytest.mark.parametrize("scale", [1e-21, 1e20])
def test_lombscargle_at_physical_scales(xp, scale):
    t, w = np.cumsum(abs(noise(200))), np.array([0.3, 1.1])
    y, weights = np.float32(scale * noise(200, seed=1)), abs(noise(200)) / scale**2
    exact = scipy.signal.lombscargle(t, double(y), w, normalize=True, weights=weights)
    result = xp(xdsp.lombscargle, Host(t), y, Host(w), normalize=True, weights=Host(weights))
    assert_close(result, exact)
