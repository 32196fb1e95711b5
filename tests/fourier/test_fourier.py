import tracemalloc

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import xdsp

from ..support.checks import assert_close, direct_dtft, noise
from ..support.libraries import Host

EPS = np.finfo(float).eps


@given(st.integers(0, 3000), st.integers(0, 400), st.integers(-5000, 5000))
def test_dtft_to_the_precision_of_its_frequencies(n, points, n0):
    x, w = noise(n, dtype=complex), 4 * noise(points)
    assert_close(xdsp.dtft(x, w, n0=n0), direct_dtft(x, w, n0), 1e-14 + 4 * EPS * (n + abs(n0)))


@pytest.mark.not_on("jax-jit")
@pytest.mark.slow
def test_the_non_uniform_fft(xp):
    x, w = noise(2, 5001), np.append(noise(600), [0, np.pi, -np.pi, 40])
    exact = direct_dtft(x, w, -70)
    assert_close(xp(xdsp.dtft, x, w, n0=-70), exact, 5001 * EPS)
    assert_close(xp(xdsp.dtft, x.astype("f4"), Host(w), n0=-70), exact)
    each = np.stack([w[:300], w[300:600]])
    assert_close(xp(xdsp.dtft, x, each, n0=-70), [exact[0, :300], exact[1, 300:600]], 5001 * EPS)


def test_the_non_uniform_fft_is_differentiable_in_frequency(require):
    jax, x, w = require("jax"), noise(5000), np.append(noise(600), 0)
    with jax.enable_x64(True):
        slope = jax.grad(lambda w: xdsp.dtft(x, w).imag.sum())(w)
    assert_close(slope, direct_dtft(-1j * np.arange(5000) * x, w).imag, 1e-11)


def test_the_non_uniform_fft_takes_linear_memory():
    x, w = noise(200_000), noise(50_000)
    tracemalloc.start()
    spectrum = xdsp.dtft(x, w)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * (x.size + w.size)
    assert_close(spectrum[:5], direct_dtft(x, w[:5]), 200_000 * EPS)


def test_a_single_point_drops_the_axis(xp):
    x = noise(5, 3)
    assert_close(xp(xdsp.dtft, x, 0.0, axis=0), x.sum(axis=0))
    assert_close(xp(xdsp.ztransform, x, 0.0, n0=-4, axis=0), x[-1])
    assert_close(xp(xdsp.fourier_synthesis, x, 5 * 10**11, axis=0), x.sum(axis=0))


def test_ztransform_of_a_long_signal():
    x, z = noise(900), 1.001 * np.exp(1j * noise(30))
    assert_close(xdsp.ztransform(x, z, n0=2), np.polyval(x[::-1], 1 / z) / z**2)


@pytest.mark.parametrize("a", [0.5, 0.998])
def test_idtft_of_a_sharp_callable(a):
    t = np.arange(-3, 2000, 7)
    assert_close(
        xdsp.idtft(lambda w: 1 / (1 - a * np.exp(-1j * w)), t), a ** abs(t) * (t >= 0), 1e-12
    )


def test_idtft_of_a_constant_and_of_a_batch():
    assert_close(xdsp.idtft(lambda w: 2, [0, 1]), [2, 0])
    assert_close(xdsp.idtft(lambda w: np.exp(-1j * np.outer([1, 2], w)), range(3)), np.eye(3)[1:])


@pytest.mark.not_on("jax-jit", "dask")  # the times decide the number of nodes
def test_a_callable_gets_the_library_of_the_times(xp, monkeypatch):
    monkeypatch.setattr(xp, "may_read", True)
    with xp.scope([np.zeros(0)]):
        times = xp.to(np.arange(3))
        assert_close(xp.back(xdsp.idtft(lambda w: xdsp.dtft([3, 4], w), times)), [3, 4, 0])


def test_lines_round_trip_at_near_and_far_times():
    x = noise(1001)
    w, weights = xdsp.line_spectrum(x, n0=-5)
    for times in (np.arange(-2000, 2000), np.arange(-40, 40) * 53):
        assert_close(xdsp.line_synthesis(w, weights, times), x[(times + 5) % 1001], 1e-12)


@given(
    st.integers(1, 60), st.integers(1, 60), st.sampled_from([1, 1.0001, 0.999]), st.floats(-3, 3)
)
def test_czt_is_its_definition(n, m, radius, turn):
    x, w, a = noise(n, 2), radius * np.exp(1j * turn), 0.99 * np.exp(0.3j)
    z = np.clongdouble(a) * np.clongdouble(w) ** -np.arange(m)
    assert_close(xdsp.czt(x, m, w, a, axis=0), z[:, None] ** -np.arange(n) @ x, 2e-12)
    assert_close(xdsp.czt(x, axis=0), np.fft.fft(x, axis=0))


@pytest.mark.parametrize("n", [128, 512])
def test_czt_off_the_unit_circle(xp, n):
    impulse = np.eye(n)[0]
    assert_close(xp(xdsp.czt, impulse, w=0.99), np.ones(n))
    with pytest.raises(ValueError, match="beyond the range of float64"):
        xp(xdsp.czt, impulse, w=1.1)


def test_zoom_fft_over_the_whole_circle(xp):
    x = noise(100_000)
    assert_close(xp(xdsp.zoom_fft, x, 2), np.fft.fft(x), 1e-13)


@pytest.mark.parametrize("endpoint", [False, True])
def test_zoom_fft_is_the_dtft_on_a_band(endpoint):
    x, f = noise(300), np.linspace(-30, 410.5, 17, endpoint=endpoint)
    expected = direct_dtft(x, 2 * np.pi * f / 1000)
    assert_close(xdsp.zoom_fft(x, [-30, 410.5], 17, fs=1000, endpoint=endpoint), expected)


@pytest.mark.parametrize("n", [None, 1, 2, 7, 30])
def test_hilbert(n):
    x = noise(11, 2)
    assert_close(xdsp.hilbert(x, n, 0), scipy.signal.hilbert(x, n, 0))


@given(st.lists(st.integers(-20, 20), max_size=9), st.sampled_from([None, 1, 5]))
def test_unwrap_breaks_ties_as_numpy_does(steps, discont):
    p = np.array(steps, float)
    assert_close(xdsp.unwrap(p, discont, period=4), np.unwrap(p, discont, period=4))


WINDOWS = ["boxcar", "hann", "hamming", "blackman", "blackmanharris", "flattop", "hann_symmetric"]
WINDOWS += [
    7.5,
    ("kaiser", 3),
    ("tukey", 0.3),
    ("tukey_periodic", 0),
    ("tukey", 2),
    ("gaussian", 2),
]
WINDOWS += [("general_cosine", [0.4, 0.6])]


@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_windows(window):
    for n in (1, 2, 9, 16):
        for periodic in (True, False):
            assert_close(
                xdsp.get_window(window, n, periodic), scipy.signal.get_window(window, n, periodic)
            )


@pytest.mark.parametrize("n", [8 * 2040 - 1, 8 * 2040, 100_003])
@pytest.mark.not_on("jax-jit")
def test_few_points_of_a_long_signal(xp, n):
    """On both sides of the length from which it is summed in blocks."""
    x, w = noise(2, n, dtype="f8" if xp.has_float64 else "f4"), 0.25 + np.arange(9) / 2**10
    exact, limit = direct_dtft(x, w), 1e-10 if xp.has_float64 else None
    assert_close(xp(xdsp.zoom_fft, x, [w[0], w[-1]], 9, fs=2 * np.pi, endpoint=True), exact, limit)
    assert_close(xp(xdsp.czt, x, 9, np.exp(-1j / 2**10), np.exp(0.25j)), exact, limit)
