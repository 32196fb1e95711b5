"""Ordinary inputs on which a shortcut, a rounding or a library's own fault gives a wrong result."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp._core import extended
from xdsp._core.extended import DoubleSingle
from xdsp._core.inputs import backend_of

from ..support.checks import assert_close, double, noise, single
from ..support.libraries import Host, Strict

K = np.arange(300.0)


def least_squares(t, y, freqs, floats):
    """The share of the energy that a sinusoid explains, and its phasor."""
    shares, phasors = [], []
    y = y - y.mean() * floats
    for w in freqs:
        basis = np.stack([np.cos(w * t), np.sin(w * t)], axis=-1)
        basis -= basis.mean(axis=0) * floats
        a, b = np.linalg.lstsq(basis, y, rcond=1e-9)[0]
        shares.append(((basis @ [a, b]) ** 2).sum() / (y**2).sum())
        phasors.append(a + 1j * b)
    return np.array(shares), np.array(phasors)


@pytest.mark.parametrize("jitter", [0.1, 0.003, 1e-4])
@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("precision", [single, double])
def test_lomb_scargle_at_the_aliases_of_nightly_data(xp, jitter, floats, precision):
    t, y = K + jitter * np.cos(K**2), precision(np.cos(K**3))
    freqs = np.linspace(np.pi / 32, 2 * np.pi, 64)
    got = xp(xdsp.lombscargle, Host(t), y, Host(freqs), floating_mean=floats, normalize=True)
    if floats and jitter < 1e-3:  # the cosine less its mean is below any rounding there
        assert 0 <= got[-1] < 0.05
        got, freqs = got[:-1], freqs[:-1]
    expected = least_squares(t, double(y), freqs, floats)[0]
    assert_close(got, expected, 1e-9 if precision is double else 2e-3)


def test_lomb_scargle_at_the_nyquist_frequency(xp):
    y, freqs = single(np.cos(np.pi * K)), np.linspace(np.pi / 50, np.pi, 50)
    got = xp(xdsp.lombscargle, Host(K), y, Host(freqs), normalize="amplitude")
    assert abs(got[-1]) == pytest.approx(1, rel=1e-5)


def test_lomb_scargles_derivative_where_cosine_and_sine_are_equally_strong(require):
    torch, t, w = require("torch"), K[:32], 6 * np.pi / 32
    at = torch.tensor([w], dtype=torch.float64, requires_grad=True)
    xdsp.lombscargle(t, torch.tensor(np.cos(t**2)), at).sum().backward()
    below, above = scipy.signal.lombscargle(t, np.cos(t**2), [w - 1e-6, w + 1e-6])
    assert at.grad.item() == pytest.approx((above - below) / 2e-6, rel=1e-6)


DESIGNS = {
    "butter": lambda w, **k: scipy.signal.butter(8, w, **k),
    "cheby1": lambda w, **k: scipy.signal.cheby1(5, 1, w, **k),
    "ellip": lambda w, **k: scipy.signal.ellip(6, 1, 60, w, "high", **k),
    "bessel": lambda w, **k: scipy.signal.bessel(3, [w / 2, w], "band", **k),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("output", ["ba", "zpk"])
@pytest.mark.parametrize("hertz", [1e-4, 1e4, 1e9])
@pytest.mark.not_on("jax-jit")
def test_an_analog_design_in_any_unit_of_time(xp, design, output, hertz):
    u, t = single(1 + noise(200)), K[:200] / 19.2
    expected = scipy.signal.lsim(DESIGNS[design](2 * np.pi, analog=True), double(u), t)[1]
    system = DESIGNS[design](2 * np.pi * hertz, analog=True, output=output)
    assert_close(xp(lambda u: xdsp.lsim(system, u, t / hertz)[1], u), expected, 1e-5)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("precision", [single, double])
@pytest.mark.not_on("jax-jit")
def test_roots_are_not_multiplied_out(xp, design, precision):
    u, roots = precision(1 + noise(3000)), DESIGNS[design](0.01, output="zpk")
    expected = scipy.signal.sosfilt(scipy.signal.zpk2sos(*roots), double(u))
    got = xp(lambda u: xdsp.dlsim((*roots, 1), u)[1][:, 0], u)
    assert_close(got, expected, 1e-10 if precision is double else 1e-5)


def test_a_host_state_is_rounded_in_the_coordinates_of_the_plan(xp):
    A, B, C, D = scipy.signal.tf2ss(*scipy.signal.butter(6, 0.02))
    x0 = np.linalg.solve(np.eye(6) - A, B[:, 0])
    y = xp(lambda u: xdsp.dlsim((A, B, C, D, 1), u, x0=x0)[1], np.ones(500, "f4"))
    assert_close(y, np.ones((500, 1)), 1e-5)


def test_growth_times_zero():
    system, t = ([1e6], [1, 2, 1e6]), K[:100] / 128
    expected = scipy.signal.lsim(system, np.ones(100), t)[1]
    assert_close(xdsp.lsim(system, np.ones(100), 1.7e9 + t)[1], expected, 1e-11)
    assert_close(xdsp.lsim(([1e15], [1, 1e15]), np.ones(5), K[:5])[1], [0, 1, 1, 1, 1])


def test_time_vectors():
    assert_close(xdsp.dlsim(([1], [1], 0.1), K[1:5], t=[0, 0.1, 0.2, 0.3])[1][:, 0], K[1:5])
    t = np.linspace(0, 10, 1001, dtype="f4")
    assert xdsp.lsim(([1], [1, 0]), np.ones(1001), t)[1][-1] == pytest.approx(10)
    assert_close(np.diff(xdsp.resample(np.ones(1001), 91, 1000 + t)[1]).mean(), 0.11, 1e-4)
    for uneven in ([0, 1e-9, 5e-9], [0, 1e9, 5e9]):
        with pytest.raises(ValueError, match="equally spaced"):
            xdsp.lsim(([1], [1, 1]), np.ones(3), uneven)


def test_the_step_of_device_times_comes_from_their_span(xp):
    t = np.linspace(1000, 1001, 1001, dtype="f4")
    y = xp(lambda u, t: xdsp.lsim(([1], [1, 0]), u, t)[1], np.ones(1001, "f4"), t)
    assert y[-1] == pytest.approx(1, rel=1e-5)


@pytest.mark.only_on("numpy", "jax", "torch", "mlx")
def test_values_that_can_be_read_are_checked(xp):
    with pytest.raises(ValueError, match="equally spaced"):
        xp(xdsp.lsim, ([1], [1, 1]), np.ones(3, "f4"), np.float32([0, 1, 5]))
    known = np.float32([3]), np.int32([0]), np.int32([99])
    with pytest.raises(ValueError, match="prominence"):
        xp(xdsp.peak_widths, np.float32([0, 1, 3, 1, 0]), [2], prominence_data=known)


def test_responses_of_integer_and_complex_systems():
    assert_close(xdsp.step(([[-1]], [[1]], [[1]], [[0]]), T=K[:3])[1], 1 - np.exp(-K[:3]))
    assert_close(xdsp.impulse(([[-1]], [[1]], [[1]], [[0]]), T=K[:3])[1], np.exp(-K[:3]))
    assert_close(xdsp.dimpulse(([1], [1, -0.5j], 1), n=4)[1][0][:, 0], [0, 1, 0.5j, -0.25])
    assert_close(xdsp.dstep(([1], [1, -0.5j], 1), n=3)[1][0][:, 0], [0, 1, 1 + 0.5j])


@pytest.mark.parametrize("name", ["step", "impulse", "dstep", "dimpulse"])
def test_responses_have_scipys_default_times(name):
    system = ([1, 0.2], [1, 0.5, 0.3]) + (0.1,) * name.startswith("d")
    assert_close(getattr(xdsp, name)(system), getattr(scipy.signal, name)(system), 1e-12)


def test_systems_with_nothing_in_them():
    empty = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [[2]], 1
    assert_close(xdsp.dlsim(empty, K[:3])[1:], (2 * K[:3, None], np.zeros((3, 0))))
    free = np.eye(2) / 2, np.zeros((2, 0)), np.ones((1, 2)), np.zeros((1, 0)), 1
    assert_close(xdsp.dlsim(free, np.zeros((3, 0)), x0=[1, 1])[1][:, 0], [2, 1, 0.5])
    with pytest.raises(ValueError, match=r"\(2, 1\); flatten a column"):
        xdsp.dlsim(free, np.zeros((3, 0)), x0=[[1], [1]])


@pytest.mark.parametrize("n", [5, 6])
def test_mlx_differentiates_an_inverse_real_transform_forwards(require, n):
    mx, tangent = require("mlx.core"), single(noise(n))
    v = [mx.array(tangent)]
    assert_close(np.array(mx.jvp(lambda v: xdsp.irfft(xdsp.rfft(v), n), v, v)[1][0]), tangent)


def test_mlx_arrays_are_host_arguments_unless_a_gradient_is_wanted(require):
    mx = require("mlx.core")
    assert_close(np.array(xdsp.tf2sos(mx.ones(3), mx.ones(3))), np.ones((1, 6)))
    with pytest.raises(TypeError, match="needs a gradient"):
        mx.grad(lambda b: xdsp.tf2sos(b, b).sum())(mx.ones(3))


LINEAR = {
    "sosfilt": lambda x, **k: xdsp.sosfilt(scipy.signal.butter(4, 0.2, output="sos"), x, **k),
    "lfilter": lambda x, **k: xdsp.lfilter([1, 2], [1, -0.5], x, **k),
    "sosfiltfilt": lambda x, **k: xdsp.sosfiltfilt([[1, 2, 0, 1, -0.5, 0]], x, **k),
    "resample_poly": lambda x, **k: xdsp.resample_poly(x, 3, 2, **k),
    "convolve": lambda x, **k: xdsp.convolve(x, single(noise(70)), **k),
}


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.slow
def test_the_transpose_of_a_linear_map(require, name):
    jax, x = require("jax"), single(noise(100))
    matrix = np.stack([LINEAR[name](row) for row in np.eye(100)])
    y = single(noise(matrix.shape[1]))
    for options in ({}, {"isolate_nonfinite": False}):
        transposed = jax.linear_transpose(lambda x, k=options: LINEAR[name](x, **k), x)
        assert_close(transposed(y)[0], matrix @ y, 1e-5)


OUT_OF_RANGE = {
    "biquad": lambda f: xdsp.biquad("lowpass", f * 24000, 0.707, fs=48000),
    "biquad's Q": lambda f: xdsp.biquad("peaking", 0.2, 1 - f, gain_db=6, fs=2),
    "butter": lambda f: xdsp.butter(3, f, output="sos"),
    "cheby1": lambda f: xdsp.cheby1(2, 1, f, "high", output="sos"),
    "cheby2": lambda f: xdsp.cheby2(2, 30, f, output="sos"),
    "bessel": lambda f: xdsp.bessel(2, f, output="sos"),
    "ellip": lambda f: xdsp.ellip(2, 1, 40, f, output="sos"),
    "iirnotch": lambda f: f.__array_namespace__().concat(xdsp.iirnotch(f, 0.4))[None],
    "iirpeak": lambda f: f.__array_namespace__().concat(xdsp.iirpeak(f, 5))[None],
}


@pytest.mark.parametrize("name", OUT_OF_RANGE)
@pytest.mark.slow
def test_a_traced_parameter_out_of_range_gives_a_stable_filter(require, name):
    jax = require("jax")
    design = jax.jit(OUT_OF_RANGE[name])
    for value in (-0.3, 0, 1, 1.04, 2.7):
        sos = double(np.asarray(design(np.float32(value))))
        assert np.isfinite(sos).all()
        assert max(abs(np.roots(a)).max() for a in sos[:, 3:]) <= 1 + 1e-3


def test_rows_too_long_for_the_indices(require):
    jax = require("jax")
    for n, up in ((3 * 2**30, 2), (2**30, 7)):
        row = jax.ShapeDtypeStruct((n,), "f4")
        with pytest.raises(ValueError, match="jax_enable_x64"):
            jax.eval_shape(lambda x, up=up: xdsp.resample_poly(x, up, 3), row)


def test_constants_beyond_the_range_of_single_precision(xp):
    y = xp(xdsp.savgol_filter, single(1e-20 * K[:20] ** 2), 7, 3, 2, delta=1e-20)
    assert_close(y, np.full(20, 2e20), 1e-4)


def spread(*shape):
    return np.broadcast_to(0.25, shape)


ROWS, OTHER = spread(10**5, 1, 1000), spread(10**4, 1)
TOO_LARGE = {
    "dlsim": lambda: xdsp.dlsim(([1], [1, -0.5], 1e-9), [1, 1.0], t=[0, 100.0]),
    "svf": lambda: xdsp.svf(ROWS, OTHER, 1, fs=2),
    "lombscargle": lambda: xdsp.lombscargle(spread(10**4, 1000), ROWS, [1]),
    "lfilter": lambda: xdsp.lfilter(OTHER, [1, 0.5], ROWS),
    "sosfiltfilt": lambda: xdsp.sosfiltfilt(spread(10**4, 1, 6), ROWS),
    "sosfilt_varying": lambda: xdsp.sosfilt_varying(spread(10**4, 1, 1, 6), ROWS),
    "convolve": lambda: xdsp.convolve(ROWS, OTHER[None]),
    "circular_shift": lambda: xdsp.circular_shift(ROWS, OTHER[:, 0]),
    "frequency_shift": lambda: xdsp.frequency_shift(ROWS, OTHER[:, 0], fs=2),
    "dtft": lambda: xdsp.dtft(ROWS, spread(10**4, 100)),
    "freqz_sos": lambda: xdsp.freqz_sos(spread(10**5, 1, 6), 10**7),
    "wiener": lambda: xdsp.wiener(ROWS, 1, OTHER),
    "chirp": lambda: xdsp.chirp(spread(10**6), spread(10**6, 1), 1, 2),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_request_that_cannot_fit(name):
    with pytest.raises(ValueError, match="over the limit"):
        TOO_LARGE[name]()


def exactly(number):
    high, low = (np.asarray(part).tolist() for part in number)
    return [Fraction(a) + Fraction(b) for a, b in zip(high, low, strict=True)]


@pytest.mark.parametrize("name", ["add", "subtract", "multiply"])
@pytest.mark.parametrize("constant", [0, 1])
@pytest.mark.parametrize("is_scalar", [False, True])
def test_double_single_arithmetic_survives_the_optimiser(require, name, constant, is_scalar):
    jax = require("jax")
    values = [1 + abs(noise(16)), 9 + abs(noise(16, seed=1))]
    values[constant] = np.full(16, np.pi) if is_scalar else values[constant]
    pairs = [extended.from_host(value, False) for value in values]

    def operation(other):
        fixed = DoubleSingle(
            *(jax.numpy.asarray(p[0] if is_scalar else p) for p in pairs[constant])
        )
        operands = (other, fixed) if constant else (fixed, other)
        return getattr(extended, name)(backend_of(x=other.high), *operands)

    options = {"xla_backend_optimization_level": 3, "xla_cpu_use_fusion_emitters": True}
    got = exactly(jax.jit(operation, compiler_options=options)(pairs[1 - constant]))
    exact = getattr(Fraction, f"__{name[:3]}__")
    for value, a, b in zip(got, *map(exactly, pairs), strict=True):
        assert abs(value / exact(a, b) - 1) < 2**-43


def test_calls_that_scipy_accepts():
    assert xdsp.ShortTimeFFT[np.float64](np.ones(4), 2, 1).hop == 2
    x = noise(64)
    on_host = {"nperseg": 16, "detrend": lambda frames: np.ones(frames.shape)}
    assert_close(Strict()(xdsp.welch, x, **on_host), scipy.signal.welch(x, **on_host))
    assert not xdsp.group_delay(([0.0, 0, 0], [1, -0.5]))[1].any()
    assert not xdsp.group_delay_sos([[0, 0, 0, 1, -0.5, 0], [1, 2, 0, 1, 0, 0]])[1].any()


def test_a_call_leaves_the_warning_filters_alone():
    xdsp.find_peaks(noise(9))  # SciPy's import adds some
    before = list(warnings.filters)
    for n in (50, 50_000):
        xdsp.find_peaks(noise(n), prominence=1, width=1)
    assert warnings.filters == before
