"""Multitaper and wavelet spectra."""

from functools import partial

import numpy as np
import pytest

import xdsp

from ..support.checks import assert_close, noise
from ..support.references import morlet, taper_by_taper


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "options",
    [{}, {"NW": 2.5, "nperseg": 301, "noverlap": 100, "detrend": "linear"}, {"tapers": 1}],
    ids=str,
)
def test_multitaper_is_the_mean_of_welch_over_tapers(dtype, options):
    x = noise(3, 1000 if "nperseg" not in options else 200_000, dtype=dtype)
    assert_close(xdsp.multitaper(x, 250, **options), taper_by_taper(x, 250, **options))


@pytest.mark.not_on("jax-jit")
@pytest.mark.parametrize("n", [1, 50, 9001])
@pytest.mark.filterwarnings("ignore:the wavelets at")
def test_wavelets_longer_and_shorter_than_the_signal(xp, n):
    x, f, cycles = noise(2, n, dtype="f4"), np.array([9, 1.5, 120]), np.array([7, 3, 0.6])
    x[1, n // 3] = np.nan
    expected = morlet(x, f, 250, cycles=cycles)
    assert_close(xp(partial(xdsp.cwt, frequencies=f, fs=250, cycles=cycles), x), expected)


def test_a_cosine_has_magnitude_one_at_its_frequency():
    f = np.array([0.7, 10, 47.3, 80])
    x = np.cos(2 * np.pi * f[:, None] * np.arange(300_000) / 250 + 1)
    np.testing.assert_allclose(abs(np.diagonal(xdsp.cwt(x, f, 250))[3000:-3000]), 1, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: xdsp.cwt(x, [0], 9), "frequencies must lie above 0"),
        (lambda x: xdsp.cwt(x, [1, 2], 9, cycles=[1, 2, 3]), "cycles be one number"),
        (lambda x: xdsp.multitaper(x, NW=15), "needs longer segments"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(30))


def test_the_limits_of_a_wavelet():
    t = np.arange(2000) / 250
    for f, cycles in ((102, 7), (20, 1.55)):
        size = abs(xdsp.cwt(np.cos(2 * np.pi * f * t), f, 250, cycles=cycles)[0, 500:-500])
        assert abs(size - 1).max() < 0.0112
    for f, cycles in ((104, 7), (120, 7), (20, 1.45)):
        with pytest.warns(UserWarning, match="mirror image"):
            xdsp.cwt(t, [1, f], 250, cycles=[7, cycles])
    size = abs(xdsp.cwt(xdsp.hilbert(np.cos(2 * np.pi * 120 * t)) / 2, 120, 250)[0, 500:-500])
    np.testing.assert_allclose(size, 1, 1e-6)  # the remedy
    level = abs(xdsp.cwt(np.full(2000, 1000.0), 10, 250, cycles=3)[0, 1000])
    assert level == pytest.approx(2000 * np.exp(-4.5))
