"""A NaN or infinity propagates to the outputs that depend on it, and no others."""

import numpy as np
import pytest
import scipy.signal
from numpy import inf, nan

import xdsp

from ..support.checks import assert_close, noise
from ..support.libraries import Host

pytestmark = pytest.mark.both_paths

SOS = scipy.signal.butter(4, 0.1, output="sos")


def with_nans(rows, n):
    x = noise(rows, n)
    x[0, n // 3], x[-1, n - 2] = nan, inf
    return x


def by_rows(x, h, mode="full"):
    with np.errstate(invalid="ignore"):
        return np.stack([np.convolve(row, h, mode) for row in x])


@pytest.mark.parametrize("method", ["auto", "direct", "fft"])
def test_a_short_convolution(xp, method):
    result = xp(xdsp.convolve, np.array([1, nan, 1, 1, 1]), np.ones(2), method=method)
    assert_close(result, [1, nan, nan, 2, 2, 1])


@pytest.mark.parametrize("taps", [20, 900])
@pytest.mark.not_on("jax-jit")
def test_a_long_convolution(xp, taps):
    x, h = with_nans(3, 300_000), noise(taps)
    assert_close(xp(xdsp.convolve, x, h, axes=-1), by_rows(x, h))


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_in_both_operands_and_two_dimensions(xp, method):
    a, b = noise(9, 12), noise(3, 4)
    a[0, 0], b[2, 3] = inf, nan
    expected = np.zeros((11, 15))
    for (i, j), tap in np.ndenumerate(b):
        expected[i : i + 9, j : j + 12] += tap * a
    assert_close(xp(xdsp.convolve, a, b, method=method), expected)


@pytest.mark.parametrize(
    ("up", "down", "taps"), [(3, 2, 10), (7, 1, 3), (1, 9, 4), (147, 160, 500)]
)
def test_upfirdn(xp, up, down, taps):
    x, h = with_nans(3, 100), noise(taps)
    stuffed = np.zeros((3, 99 * up + 1))
    stuffed[:, ::up] = x
    assert_close(xp(xdsp.upfirdn, Host(h), x, up, down), by_rows(stuffed, h)[:, ::down])


@pytest.mark.parametrize("mode", ["edge", "antireflect", "smooth", "symmetric"])
def test_one_end_does_not_reach_the_other(mode):
    x = np.append(noise(99), nan)
    assert np.isfinite(xdsp.resample_poly(x, 2, 1, padtype=mode)[:170]).all()


@pytest.mark.parametrize("n", [100, 300_000])
def test_recursions_propagate_a_nan_only_forwards(xp, n):
    x = with_nans(3, n)
    expected = scipy.signal.sosfilt(SOS, x, zi=np.zeros((2, 3, 2)))
    assert_close(xp(xdsp.sosfilt, Host(SOS), x, zi=np.zeros((2, 3, 2))), expected)


def test_a_nan_state_stays_in_its_channel(xp):
    x, zi = noise(2, 3000), np.array([[nan], [1]])
    assert_close(
        xp(xdsp.lfilter, [1], [1, -0.1], x, zi=zi), scipy.signal.lfilter([1], [1, -0.1], x, zi=zi)
    )


@pytest.mark.not_on("jax-jit")
def test_a_coefficient_that_is_not_finite_is_not_hidden(xp):
    for a in ([1, nan], [1, 0.1, 0.2, nan]):
        assert not np.isfinite(xp(xdsp.lfilter, [1], np.array(a), noise(100))[3:]).any()


def test_filters_without_feedback_recover(xp):
    x = with_nans(2, 90)
    expected = by_rows(x, [1, 2, 3])[:, :90]
    assert_close(xp(xdsp.lfilter, [1, 2, 3], [1, 0, 0], x), expected)
    assert_close(xp(xdsp.sosfilt, [[1, 2, 3, 1, 0, 0]], x), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: xdsp.resample_rate(x, 44100, 47999.7),
        lambda x: xdsp.resample_rate(x, 48000, 44100),
        lambda x: xdsp.decimate(x, 3, ftype="fir"),
        lambda x: xdsp.filtfilt(np.ones(9), 1, x),
        lambda x: xdsp.split_bands(x, xdsp.filter_bank([0.5], 99))[1],
    ],
)
def test_what_is_built_on_them(call):
    x = noise(2, 3000)
    clean = call(x)
    x[0, 1500] = nan
    result = call(x)
    finite = np.isfinite(result)
    assert finite[1].all()
    assert 0.9 < finite[0].mean() < 1
    assert_close(result[finite], clean[finite])


def test_the_care_can_be_skipped(xp):
    x = noise(2, 200)
    assert_close(
        xp(xdsp.sosfilt, Host(SOS), x, isolate_nonfinite=False), scipy.signal.sosfilt(SOS, x)
    )
    assert_close(xp(xdsp.convolve, x, x[0], axes=-1, isolate_nonfinite=False), by_rows(x, x[0]))
