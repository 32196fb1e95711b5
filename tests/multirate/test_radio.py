"""Mixing, filter banks and sampling at any times."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import xdsp

from ..support.checks import assert_close, error, noise
from ..support.libraries import Strict
from ..support.references import channel_by_channel, sinc_at


def exact_carrier(frequency, fs, times):
    turns = [float(Fraction(frequency) / Fraction(fs) * int(n) % 1) for n in times]
    return np.exp(2j * np.pi * np.array(turns))


@pytest.mark.parametrize("n0", [0, -77, 10**9, 10**15])
def test_the_phase_is_exact_at_any_time(xp, n0):
    y = xp(xdsp.frequency_shift, np.ones(3001, "c8"), 123456.789, 2.4e6, n0=n0)
    assert y.dtype == np.complex64
    assert abs(y - exact_carrier(123456.789, 2.4e6, n0 + np.arange(3001))).max() < 3e-7


@pytest.mark.not_on("jax-jit", "strict")
def test_long_rows_with_a_frequency_each(xp):
    x, frequency = noise(2, 1_200_001, dtype="f4"), [0.1, -0.3777]
    y = xp(partial(xdsp.frequency_shift, frequency=frequency, fs=1), x)
    assert_close(y, x * np.exp(2j * np.pi * np.outer(frequency, np.arange(x.shape[1]))))


def test_a_traced_frequency_without_float64(require):
    jax, frequency = require("jax"), np.float32(250_000.25)

    def last(frequency):
        return xdsp.frequency_shift(np.ones(9, "f4"), frequency, 2.4e6, n0=2_400_000)[-1]

    expected = exact_carrier(float(frequency), 2.4e6, [2_400_008])[0]
    assert abs(jax.jit(last)(frequency) - expected) < 1e-6
    slope = jax.grad(lambda f: last(f).real)(frequency)
    assert slope == pytest.approx(-expected.imag * 2 * np.pi * 2_400_008 / 2.4e6, rel=1e-5)


def test_a_stream_keeps_its_phase_without_float64():
    p = xdsp.stream.FrequencyShift(0.123456789, 1, n0=10**9)

    def last_block(x):
        state = p.init(x)
        for _ in range(300):
            y, state = p.step(x, state)
        return y

    y = Strict("no_float64")(last_block, np.ones(1001, "f4"))
    assert abs(y - exact_carrier(0.123456789, 1, 10**9 + 299 * 1001 + np.arange(1001))).max() < 5e-7


@pytest.mark.not_on("jax-jit")
@pytest.mark.parametrize(
    ("channels", "oversample", "taps"),
    [(1, 1, 3), (6, 1, 4), (6, 2, 18), (6, 3, 19), (4, 4, 9), (2, 2, 64), (2, 1, 66), (4, 2, 135)],
)
def test_channels_are_mixed_filtered_and_kept(xp, channels, oversample, taps):
    x, h = noise(2, 203, dtype="c8"), noise(taps, dtype="f4")
    x[1, 40] = np.nan
    options = {"channels": channels, "oversample": oversample}
    assert_close(xp(xdsp.channelize, x, h=h, **options), channel_by_channel(x, h=h, **options))


@pytest.mark.parametrize(("channels", "oversample"), [(2, 2), (6, 3), (10, 2), (64, 2), (16, 16)])
def test_the_round_trip(channels, oversample):
    x = noise(9001 * channels // 2, 2, dtype=complex)
    y = xdsp.channelize(x, channels, oversample=oversample, axis=0)
    back, kept = xdsp.dechannelize(y, oversample=oversample, axis=0), len(x) - 12 * channels
    assert len(back) == y.shape[-1] * channels // oversample
    assert error(back[:kept], x[:kept]) < 1e-5


@pytest.mark.not_on("jax-jit")
def test_the_round_trip_with_ones_own_filter(xp):
    x, h = noise(900, dtype="c8"), xdsp.firwin(97, 1 / 8, window=("kaiser", 8)).astype("f4")
    back = xp(
        lambda x, h: xdsp.dechannelize(xdsp.channelize(x, 8, h=h, oversample=2), h=h, oversample=2),
        x,
        h,
    )
    assert error(back[:800], x[:800]) < 1e-4


def test_the_default_prototype_keeps_channels_apart():
    for offset, lowest, highest in [
        (0, -1e-3, 1e-3),
        (0.5, -3.2, -2.8),
        (1, -400, -90),
        (7.3, -400, -90),
    ]:
        tone = np.exp(2j * np.pi * (3 + offset) / 32 * np.arange(999))
        assert lowest < 20 * np.log10(abs(xdsp.channelize(tone, 32)[3, -1])) < highest


@pytest.mark.parametrize(
    ("quality", "flat", "floor"), [("fast", 0.8, -80), ("high", 0.9, -125), ("best", 0.95, -160)]
)
@pytest.mark.parametrize("bandwidth", [1, 0.37])
def test_the_quality_table_at_any_times(quality, flat, floor, bandwidth):
    times = np.random.default_rng(0).uniform(600, 1400, 500)
    w = np.pi * bandwidth * np.array([[0.01], [0.5], [flat], [1.001]])[: 3 + (bandwidth < 1)]
    y = xdsp.resample_at(
        np.exp(1j * w * np.arange(2000)), times, quality=quality, bandwidth=bandwidth
    )
    ratios = y / np.exp(1j * w * times)
    gains = ratios.mean(axis=-1, keepdims=True)
    assert abs(20 * np.log10(abs(gains[:3]))).max() < 0.01
    assert 20 * np.log10(abs(ratios - gains * (w < np.pi * bandwidth)).std(axis=-1).max()) < floor


def test_times_for_each_row_beyond_the_ends_and_in_double_precision(xp):
    x = noise(2, 3000, dtype="f4")
    times = np.array([[-1e12, -78.5, -3.2, 0, 2500.123456], [2999, 3076.9, 3077, 1e6, 7.5]])
    assert_close(xp(partial(xdsp.resample_at, times=times), x), sinc_at(x, times))
    assert_close(xp(partial(xdsp.resample_at, times=7.5), x), sinc_at(x, np.array([7.5]))[:, 0])


def test_sampling_at_the_times_of_a_rate_is_that_rate():
    x = noise(2, 40_000)
    x[1, 20_000] = np.nan
    y = xdsp.resample_at(x, np.arange(30_000) * 4 / 3, bandwidth=0.75)
    assert_close(y[0], xdsp.resample_rate(x[0], 4, 3), 1e-6)
    assert 150 < np.isnan(y[1]).sum() < 160


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: xdsp.frequency_shift(x, np.nan, 1), "frequency must be finite"),
        (lambda x: xdsp.channelize(x, 6, oversample=4), "oversample must divide"),
        (lambda x: xdsp.dechannelize(x.reshape(3, 10), 4), "y must have channels=4"),
        (lambda x: xdsp.resample_at(x, [1], bandwidth=2), "bandwidth must be at most 1"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(30))


@pytest.mark.parametrize(
    ("n", "count"), [(9, 8192), (20_000, 8191), (20_000, 8192), (29_844, 9999), (29_844, 10_000)]
)
@pytest.mark.parametrize(("quality", "bandwidth"), [("high", 1), ("best", 1), ("high", 0.31)])
@pytest.mark.only_on("numpy", "torch")
def test_resampling_at_many_times_doubles_the_rate_first(xp, n, count, quality, bandwidth):
    x, times = noise(2, n, dtype="f4"), np.random.default_rng(0).uniform(-50, n + 50, count)
    times[:4] = -1e9, 1e9, -700, n + 700
    call = partial(xdsp.resample_at, times=times, quality=quality, bandwidth=bandwidth)
    y = xp(call, x)
    assert_close(y, call(x.astype(float)))  # which is the direct sum
    assert not y[:, :4].any()


def test_resampling_at_many_times_beside_the_defining_sum():
    x, times = noise(3000, dtype="c8"), np.linspace(-90, 3090, 9000)
    assert_close(xdsp.resample_at(x, times)[::30], sinc_at(x[None], times[::30])[0])
    x[1500] = np.nan
    distance = abs(times - 1500)[np.isnan(xdsp.resample_at(x, times))]
    assert 77 < distance.max() <= 78


@pytest.mark.parametrize("n", [8 * 5 * 156, 8 * 5 * 156 + 1])
def test_few_times_of_a_long_signal(xp, n):
    """On both sides of the length from which only their windows are read."""
    x, times = noise(2, n, dtype="f4"), np.float32([-90, -3.5, 700.25, n - 1.5, n + 90])
    x[0, 2000] = np.nan
    assert_close(xp(xdsp.resample_at, x, times), sinc_at(np.nan_to_num(x), times.astype(float)))
