import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xdsp

from ..support.checks import assert_close, direct_circular, noise
from ..support.libraries import Host

METHODS = ["auto", "fft", "matrix", "direct"]
LENGTHS = st.integers(1, 24)


@given(LENGTHS, LENGTHS, st.none() | LENGTHS, st.sampled_from([float, complex]), st.booleans())
def test_any_lengths_by_every_method(length, taps, n, dtype, batched):
    x, h = noise(3, length), noise(*[3] * batched, taps, dtype=dtype)
    period = n or max(length, taps)
    mirrored = np.conj(direct_circular(h, np.ones(1), period)[..., -np.arange(period)])
    for method in METHODS:
        convolved = xdsp.circular_convolve(x.T, h.T, n, axis=0, method=method)
        assert_close(convolved.T, direct_circular(x, h, period))
        correlated = xdsp.circular_correlate(x, h, n, method=method)
        assert_close(correlated, direct_circular(x, mirrored, period))


@pytest.mark.parametrize("method", METHODS[1:])
def test_methods_on_every_backend(xp, method):
    x, h = noise(9, 2), noise(12)
    assert_close(
        xp(xdsp.circular_convolve, x, h, 7, axis=0, method=method).T, direct_circular(x.T, h, 7)
    )


@pytest.mark.parametrize(
    ("rows", "n", "taps"), [(20000, 64, 64), (3, 100_000, 9), (300, 2000, 2000)]
)
def test_large_batches(rows, n, taps):
    x, h = noise(rows, n), noise(taps)
    assert_close(xdsp.circular_convolve(x, h), np.fft.irfft(np.fft.rfft(x) * np.fft.rfft(h, n)))


def test_whole_shifts_only_move_samples(xp):
    x, shifts = np.arange(10, dtype=np.int32).reshape(2, 5), np.array([-7, 2], np.int32)
    expected = np.stack([np.roll(row, shift) for row, shift in zip(x, shifts, strict=True)])
    for shift in (shifts, Host(shifts), Host(shifts * 1.0)):
        np.testing.assert_array_equal(xp(xdsp.circular_shift, x, shift), expected, strict=True)
    np.testing.assert_array_equal(xp(xdsp.circular_shift, x, 10**20 + 1), np.roll(x, 1, -1))


@pytest.mark.parametrize("n", [8, 9])
def test_a_fractional_shift_delays_each_harmonic(xp, n):
    def signal(t):
        return np.exp(2j * np.pi * 3 * t / n) + np.cos(2 * np.pi * 4 * t / n)

    t = np.arange(n)
    assert_close(xp(xdsp.circular_shift, signal(t), 1000 * n + 0.25), signal(t - 0.25))
