from functools import cache

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import bessel, butter, cheby1, cheby2, ellip

import xdsp

from ..support.checks import assert_close, error, noise
from ..support.exact import recursion
from ..support.filters import bound
from ..support.libraries import Host

pytestmark = pytest.mark.both_paths

HARD = {
    "ordinary": butter(8, 0.2, output="sos"),
    "narrow": butter(8, 0.001, output="sos"),
    "high order": butter(20, 0.002, output="sos"),
    "rumble": butter(4, 20, "high", fs=48000, output="sos"),
    "band": ellip(8, 0.1, 90, [0.01, 0.012], "band", output="sos"),
    "wide stop": butter(8, [0.01, 0.9], "bandstop", output="sos"),
    "audio stop": butter(8, [100, 5000], "bandstop", fs=48000, output="sos"),
    "our own": xdsp.cheby1(20, 1, 0.2, output="sos"),
    "short memory, long blocks": bessel(17, [0.1037, 0.5481], "bandstop", output="sos"),
    "weak slow tail": cheby2(10, 100, [0.0012, 0.6757], "bandstop", output="sos"),
}


@cache
def through_hard_sections(name):
    x = noise(200_000, dtype="f4")
    return x, recursion((HARD[name],), x)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.not_on("jax-jit")
def test_accuracy_of_sections(xp, name, dtype):
    x, exact = through_hard_sections(name)
    x = x.astype(dtype)
    limit = bound(dtype, scipy.signal.sosfilt(HARD[name], x), exact)
    assert error(xp(xdsp.sosfilt, Host(HARD[name]), x), exact) <= limit


POLYNOMIALS = {
    "ordinary": butter(8, 0.2),
    "narrow": butter(6, 0.01),
    "rumble": butter(4, 20, "high", fs=48000),
    "band": ellip(4, 0.1, 90, [0.2, 0.22], "band"),
    "stop": cheby2(6, 60, [0.3, 0.5], "stop"),
    "odd": cheby1(5, 1, 0.9, "high"),
    "order 20": butter(20, 0.5),
    "first order": ([1], [1, -0.999]),
    "comb": ([1], [1, *[0] * 29, -0.9]),
}


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_lfilter_is_within_ten_times_scipys_error(name):
    (b, a), x = POLYNOMIALS[name], noise(200_000, dtype="f4").astype(float)
    exact = recursion((b, a), x)
    assert error(xdsp.lfilter(b, a, x), exact) <= 10 * error(scipy.signal.lfilter(b, a, x), exact)
    assert error(xdsp.lfilter(b, a, x.astype("f4")), exact) <= 2e-6


def test_a_narrow_step_response_in_float32(xp):
    y = xp(xdsp.sosfilt, Host(HARD["high order"]), np.ones(30_000, np.float32))
    assert y[-1] == pytest.approx(1, abs=1e-5)


UNUSUAL = {
    "integrator": ([1], [1, -1]),
    "double integrator": ([1], [1, -2, 1]),
    "oscillator": ([1, 0], [1, 0, 1]),
    "double pole": ([1, 1], [1, -1.5, 0.5625]),
    "fourfold pole": ([1], np.poly([0.5] * 4)),
    "complex": ([1, 0.5j], np.poly([0.9j, 0.5, -0.3 + 0.3j])),
    "pure delay": ([0, 0, 0, 1], [2, 0.5]),
    "no gain": ([0, 0], [1, 0.5]),
}


@pytest.mark.parametrize("name", UNUSUAL)
@pytest.mark.parametrize("place", [Host, np.asarray], ids=["host", "device"])
@pytest.mark.not_on("jax-jit")
@pytest.mark.parametrize("n", [1000, 5000], ids=["plain", "blocked"])
def test_unusual_filters(xp, name, place, n):
    (b, a), x = (np.array(p) * 1.0 for p in UNUSUAL[name]), noise(n)
    exact = recursion((b, a), x)
    limit = bound(x.dtype, scipy.signal.lfilter(b, a, x), exact)
    assert_close(xp(xdsp.lfilter, place(b), place(a), x), exact, limit)


@pytest.mark.parametrize(("pole", "dtype"), [(1.01, "f4"), (-2.0, "f4"), (2.0, "f8")])
@pytest.mark.parametrize("on_host", [True, False])
@pytest.mark.not_on("jax-jit", "strict", "mlx")  # a Python step for each sample
def test_an_unstable_filter_is_right_until_it_overflows(xp, pole, dtype, on_host):
    x = np.append(np.zeros(30_000), noise(12_000)).astype(dtype)
    a = np.array([1, -pole], dtype)
    y = xp(xdsp.lfilter, 1, Host(a) if on_host else a, x)
    exact = scipy.signal.lfilter([1], a.astype(float), x.astype(float))
    finite = abs(exact) < np.finfo(dtype).max / 1000
    np.testing.assert_allclose(y[finite][31_000:], exact[finite][31_000:], rtol=1e-3)
    np.testing.assert_allclose(y[30_000:30_100], exact[30_000:30_100], rtol=1e-3, atol=1e-4)
    assert not y[:30_000].any()


def stable(taps, seed):
    a = noise(taps, seed=seed)
    return np.append(1.5, a[1:] / max(abs(a[1:]).sum(), 1))


@given(
    st.sampled_from([1, 2, 3, 6, 45, 130]),
    st.sampled_from([1, 2, 3, 4, 9, 60]),
    st.integers(1, 300) | st.integers(1020, 9000),
    st.sampled_from([0, 1]),
    st.sampled_from([float, complex]),
)
def test_lfilter_and_its_state_match_scipy(taps, poles, n, axis, dtype):
    b, a = noise(taps), stable(poles, 1)
    x, zi = noise(2, n), noise(2, max(taps, poles) - 1, dtype=dtype)
    x, zi = (x, zi) if axis else (x.T, zi.T)
    assert_close(xdsp.lfilter(b, a, x, axis), scipy.signal.lfilter(b, a, x, axis))
    assert_close(xdsp.lfilter(b, a, x, axis, zi), scipy.signal.lfilter(b, a, x, axis, zi))


@pytest.mark.not_on("jax-jit")
def test_an_echo_of_thousands_of_samples(xp):
    a, x, zi = np.zeros(9601), noise(2, 30_001), noise(2, 9600)
    a[::4800] = 1, -0.5, 0.2
    assert_close(
        xp(xdsp.lfilter, [1, 2], Host(a), x, zi=zi), scipy.signal.lfilter([1, 2], a, x, zi=zi)
    )


@given(st.integers(1, 12), st.integers(1, 5000), st.sampled_from([0, 1, 2]))
def test_sosfilt_and_its_state_match_scipy(order, n, axis):
    sos = cheby1(order, 1, 0.4, output="sos")
    x = np.moveaxis(noise(2, 3, n), -1, axis)
    zi = np.moveaxis(noise(len(sos), 2, 3, 2) * 1e-3, -1, axis + 1)
    assert_close(xdsp.sosfilt(sos, x, axis, zi), scipy.signal.sosfilt(sos, x, axis, zi))


@pytest.mark.parametrize("shape", [(3, 500_001), (5000, 100)])
@pytest.mark.not_on("jax-jit")
def test_signals_that_run_in_pieces(xp, shape):
    sos, x, zi = butter(3, 0.01, output="sos"), noise(*shape), noise(2, shape[0], 2) * 1e-6
    assert_close(xp(xdsp.sosfilt, Host(sos), x, zi=zi), scipy.signal.sosfilt(sos, x, zi=zi), 1e-12)


@pytest.mark.parametrize("name", ["narrow", "high order"])
@pytest.mark.not_on("jax-jit")
def test_a_float32_signal_passes_between_the_libraries_mid_stream(xp, name):
    sos, x = HARD[name], noise(30_000, dtype="f4")
    whole = scipy.signal.sosfilt(sos, x)
    state = scipy.signal.sosfilt(sos, x[:10_000], zi=np.zeros((len(sos), 2)))[1]
    assert_close(xp(xdsp.sosfilt, Host(sos), x[10_000:], zi=Host(state))[0], whole[10_000:])
    if not xp.has_float64:  # SciPy's layout needs it on the way back
        return
    y, state = xp(xdsp.sosfilt, Host(sos), x[10_000:20_001], zi=state)
    assert (y.dtype, state.dtype) == (np.float32, np.float64)
    assert_close(scipy.signal.sosfilt(sos, x[20_001:], zi=state)[0], whole[20_001:], 2e-6)


def test_one_state_broadcasts_over_channels(xp):
    sos, x, zi = HARD["ordinary"], noise(50, 3), noise(4, 2)
    expected = scipy.signal.sosfilt(sos, x, 0, np.repeat(zi[..., None], 3, -1))
    assert_close(xp(xdsp.sosfilt, Host(sos), x, 0, zi), expected)


def test_an_empty_block_keeps_the_state(xp):
    y, state = xp(xdsp.lfilter, [1], [1, -0.5], np.zeros(0), zi=np.array([7.0]))
    assert (y.shape, state.tolist()) == ((0,), [7])
    y, state = xp(xdsp.sosfilt, Host(HARD["narrow"]), np.zeros((3, 0)), zi=noise(4, 3, 2))
    np.testing.assert_array_equal(state, noise(4, 3, 2))
    assert xp(xdsp.lfilter, [1, 2], 1, np.zeros(0), zi=np.array([7.0]))[1].tolist() == [7]


@pytest.mark.parametrize("place", [Host, np.asarray], ids=["host", "device"])
@pytest.mark.not_on("jax-jit")
def test_a_filter_for_each_channel_and_a_bank(xp, place):
    sos = np.stack([butter(3, 0.2, output="sos"), butter(4, 0.5, output="sos")])
    x = noise(2, 70)
    each = [scipy.signal.sosfiltfilt(s, row) for s, row in zip(sos, x, strict=True)]
    assert_close(xp(xdsp.sosfiltfilt, place(sos), x), each)
    b, a = noise(3, 1, 2), np.stack([stable(4, seed) for seed in range(3)])[:, None]
    bank = [scipy.signal.lfilter(p[0], q[0], x.T, axis=0) for p, q in zip(b, a, strict=True)]
    assert_close(xp(xdsp.lfilter, place(b), place(a), x.T, axis=0), bank)


def test_a_filter_for_each_of_many_channels():
    cutoffs, x = np.linspace(0.1, 0.9, 40), noise(40, 20_000)
    expected = [scipy.signal.lfilter(*butter(2, c), row) for c, row in zip(cutoffs, x, strict=True)]
    assert_close(xdsp.sosfilt(xdsp.butter(2, cutoffs[:, None], output="sos"), x), expected)


@pytest.mark.parametrize(
    "a", [[1, -1.0, 0.25], np.poly([0.5] * 4), np.poly([0.5j, -0.5j] * 2).real]
)
@pytest.mark.parametrize("n", [300, 3000], ids=["plain", "blocked"])
@pytest.mark.slow
def test_gradients_where_poles_meet(require, a, n):
    jax, x, a = require("jax"), noise(n), np.array(a)
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(lambda a: xdsp.lfilter(1, a, x).sum()))(a)
    twice = scipy.signal.lfilter([1], a, scipy.signal.lfilter([1], a, x))  # dY/da[k] = -z^-k Y / A
    assert_close(gradient, [-twice[: n - k].sum() for k in range(len(a))], 1e-11)


def test_coefficients_in_a_list_may_be_traced(require):
    jax = require("jax")
    slope = jax.jit(jax.grad(lambda p: xdsp.lfilter([1], [1, -p], np.eye(4, dtype="f4")[0])[3]))
    assert slope(0.5) == pytest.approx(3 * 0.5**2)


@pytest.mark.parametrize("padtype", ["odd", "even", "constant", None])
@pytest.mark.parametrize("padlen", [None, 0, 70])
def test_zero_phase_filters_match_scipy(padtype, padlen):
    x, sos = noise(400, 2) + 3, butter(5, 0.2, output="sos")
    options = 0, padtype, padlen
    assert_close(xdsp.sosfiltfilt(sos, x, *options), scipy.signal.sosfiltfilt(sos, x, *options))
    for b, a in (butter(3, 0.2), (noise(9), [2.0]), (noise(100), [1, 0.5])):
        assert_close(xdsp.filtfilt(b, a, x, *options), scipy.signal.filtfilt(b, a, x, *options))


@pytest.mark.parametrize("irlen", [None, 20, 150])
def test_gustafssons_method(irlen):
    (b, a), x = butter(3, 0.2), noise(2, 200)
    options = {"method": "gust", "irlen": irlen}
    assert_close(
        xdsp.filtfilt(b, a, x, **options), scipy.signal.filtfilt(b, a, x, **options), 1e-12
    )


def test_unsigned_samples_do_not_wrap_in_the_padding(xp):
    y = xp(xdsp.filtfilt, [0.5], [1, -0.5], np.arange(8, dtype=np.uint8))
    assert_close(y, scipy.signal.filtfilt([0.5], [1, -0.5], np.arange(8.0)))
    assert y[0] == pytest.approx(0.0103, abs=1e-4)


def test_complex_coefficients_give_zero_phase(xp):
    tone = np.exp(0.5j * np.pi * np.arange(40))
    assert_close(xp(xdsp.filtfilt, [0.5, 0.5j], [1], tone)[2:-2], tone[2:-2])
    sos = [[0.5, 0.5j, 0, 1, 0, 0]]
    assert_close(xp(xdsp.sosfiltfilt, sos, tone)[2:-2], tone[2:-2])
