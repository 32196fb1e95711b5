"""Filters that change with time, the sections of an equaliser, and linear prediction."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import xdsp

from .support.checks import assert_close, error, noise
from .support.exact import recursion
from .support.libraries import Strict
from .support.references import cookbook, predictor, state_variable, varying, varying_sections

KINDS = ["lowpass", "highpass", "bandpass", "notch", "allpass", "peaking", "lowshelf", "highshelf"]


def sweep(frames, low=200.0, rows=2, Q=2.0):
    f0 = low * 20 ** ((1 + np.sin(np.arange(frames) / frames * 7 + np.arange(rows)[:, None])) / 2)
    return cookbook("lowpass", f0, Q, fs=48000)


def frames_of(frames, taps, lead):
    return np.concatenate([np.full((2, frames, 1), lead), noise(2, frames, taps - 1) / taps], -1)


@pytest.mark.not_on("jax-jit")
@pytest.mark.parametrize(
    ("zeros", "poles", "n", "hop"),
    [(3, 3, 63, 1), (3, 3, 64, 1), (1, 2, 97, 5), (5, 1, 70, 7), (2, 4, 300, 1), (9, 8, 1, 3)],
)
def test_the_difference_equation(xp, zeros, poles, n, hop):
    frames = -(-n // hop)
    b, a, x = frames_of(frames, zeros, 0.7), frames_of(frames, poles, 1.3), noise(2, n)
    given = [v.astype("f8" if xp.has_float64 else "f4") for v in (b, a, x)]
    assert_close(xp(xdsp.lfilter_varying, *given, hop=hop), varying(*given, hop=hop))


@pytest.mark.not_on("jax-jit")
@pytest.mark.parametrize("poles", [2, 3, 6])
def test_complex_coefficients_and_a_bank_along_axis_0(xp, poles):
    a, x = frames_of(10, poles, 2.0) * np.exp(0.3j * np.arange(poles)), noise(100, 1)
    expected = varying(np.ones((2, 10, 1)), a, x.T, hop=10).T
    assert_close(xp(partial(xdsp.lfilter_varying, [1]), a, x, hop=10, axis=0), expected)


@pytest.mark.not_on("jax-jit")
@pytest.mark.parametrize("name", ["sections", "few", "many", "svf"])
def test_blocks_join(xp, name):
    x, sos = noise(2, 200), np.concatenate([sweep(50), sweep(50, 900)], -2)
    b = frames_of(50, 6, 1.0)
    a = frames_of(50, 3 if name == "few" else 7, 2.0)
    cutoff = 0.2 + x / 40

    def call(x, first, stop, **options):
        part, frames = x[..., first:stop], slice(first // 4, stop // 4)
        if name == "svf":
            return xdsp.svf(part, cutoff[:, first:stop], 3, fs=1, btype="highpass", **options)
        if name == "sections":
            return xdsp.sosfilt_varying(sos[:, frames], part, hop=4, **options)
        return xdsp.lfilter_varying(b[:, frames], a[:, frames], part, hop=4, **options)

    def in_blocks(x):
        state, parts = 0, []
        for first, stop in [(0, 4), (4, 4), (4, 104), (104, 200)]:
            y, state = call(x, first, stop, zi=state)
            parts.append(y)
        return tuple(parts)

    assert_close(np.concatenate(xp(in_blocks, x), -1), call(x, 0, 200), 1e-12)


def test_the_state_is_the_past():
    b, a, x = [1.0, 2, 3], [2.0, -0.5], noise(20)
    y, zf = xdsp.lfilter_varying(b, a, x, zi=[4, 5, 6])
    zi = scipy.signal.lfiltic(np.divide(b, 2), np.divide(a, 2), [6], [4, 5])
    assert_close(y, scipy.signal.lfilter(b, a, x, zi=zi)[0])
    assert_close(zf, [x[-1], x[-2], y[-1]])


@pytest.mark.not_on("jax-jit", "dask")
@pytest.mark.parametrize(("low", "sign", "Q"), [(20, 1, 0.7), (20, -1, 0.7), (1000, 1, 300)])
def test_narrow_sections_are_as_accurate_as_the_plain_formula(xp, low, sign, Q):
    sos = (sweep(40, low, Q=Q) * [1, sign, 1, 1, sign, 1]).astype("f4")
    x = noise(2, 4000, dtype="f4")
    exact = varying_sections(sos.astype(float), x.astype(float), hop=100)
    plain = error(varying_sections(sos, x, hop=100), exact)
    assert error(xp(xdsp.sosfilt_varying, sos, x, hop=100), exact) <= 4 * plain


@pytest.mark.only_on("numpy", "torch")
def test_host_sections_keep_their_digits(xp):
    sos, x = scipy.signal.butter(4, 0.001, "high", output="sos"), noise(5000, dtype="f4")
    assert_close(xp(partial(xdsp.sosfilt_varying, sos), x), scipy.signal.sosfilt(sos, x))


@pytest.mark.only_on("numpy", "torch")
@pytest.mark.parametrize("order", [2, 8, 40])
def test_long_rows_and_ill_conditioned_polynomials(xp, order):
    b, a = scipy.signal.butter(order, 0.05 if order < 9 else 0.5)
    x, repeated = noise(12, 30_001), np.tile(a, (31, 1))
    exact = recursion((b, a), x)
    limit = max(10 * error(scipy.signal.lfilter(b, a, x), exact), 1e-13)
    assert error(xp(xdsp.lfilter_varying, b, repeated, x, hop=1000), exact) <= limit


@pytest.mark.not_on("jax-jit")
def test_a_nan_propagates_only_forwards(xp):
    x, sos = noise(2, 150, dtype="f4"), sweep(150, 2000).astype("f4")
    x[0, 77], sos[1, 101, 0, 4] = np.nan, np.nan
    assert_close(xp(xdsp.sosfilt_varying, sos, x), varying_sections(sos.astype(float), x), 1e-5)


@pytest.mark.parametrize("btype", KINDS[:4])
def test_a_steady_svf_is_the_biquad(btype):
    x = noise(300)
    expected = scipy.signal.sosfilt(cookbook(btype, 3000, 4, fs=16000), x)
    assert_close(xdsp.svf(x, 3000, 4, fs=16000, btype=btype), expected)


@pytest.mark.not_on("dask")
def test_a_low_cutoff_in_float32(xp):
    x, cutoff = noise(24_000, dtype="f4"), np.array(20, "f4")
    expected = scipy.signal.sosfilt(cookbook("lowpass", 20, 5, fs=48000), x)
    assert error(xp(xdsp.svf, x, cutoff, 5, fs=48000), expected) < 1e-5


@pytest.mark.not_on("jax-jit")
def test_the_svf_is_bounded_under_any_modulation(xp):
    rng = np.random.default_rng(0)
    cutoff, Q = rng.choice([5, 300, 23_900], 3000), rng.choice([0.1, 50], 3000)
    x, cutoff, Q = (v.astype("f4") for v in (noise(3000), cutoff, Q))
    y = xp(xdsp.svf, x, cutoff, Q, fs=48000)
    assert abs(y).max() < 100
    assert error(y, state_variable(*(v.astype(float) for v in (x, cutoff, Q)), fs=48000)) < 1e-3


def test_a_device_cutoff_beyond_the_range_counts_as_its_end():
    x = noise(200)
    y = Strict()(xdsp.svf, x, np.array([[-3.0], [0.9]]), 1, fs=1)
    np.testing.assert_allclose(y, [0 * x, x], atol=1e-9)


@pytest.mark.parametrize("btype", KINDS)
def test_biquads(btype):
    f0, Q, gain = np.array([[20.0], [1000], [23_000]]), np.array([0.3, 8]), np.array([-12.0, 7])
    result = xdsp.biquad(btype, f0, Q, gain_db=gain, fs=48000)
    assert result.shape == (3, 2, 1, 6)
    np.testing.assert_allclose(result, cookbook(btype, f0, Q, gain_db=gain, fs=48000), 1e-9, 1e-15)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("n", "order"), [(400, 24), (3, 5), (2**15, 3), (2**15 + 1, 24)])
def test_lpc_solves_the_normal_equations(dtype, n, order):
    x = scipy.signal.lfilter([1], [1, -1.2, 0.8], noise(n, dtype=dtype))
    r = np.correlate(np.pad(x, (0, order)), x)
    assert_close(
        xdsp.lpc(x * 1e-200, order), [1, *scipy.linalg.solve_toeplitz(r[:-1], -r[1:])], 1e-12
    )


def test_lpc_of_silence_a_tone_and_a_nan(xp):
    x = np.stack(
        [np.zeros(500), np.hanning(500) * np.sin(np.arange(500) / 9), np.full(500, np.nan)]
    )
    silence, tone, with_nans = xp(xdsp.lpc, x.astype("f4"), 12)
    np.testing.assert_array_equal(silence, np.eye(13)[0])
    assert abs(np.convolve(tone, x[1])).max() < 0.01
    assert np.isnan(with_nans).all()


def test_the_gradient_of_lpc_is_finite_at_silence(require):
    assert not np.any(require("jax").grad(lambda x: xdsp.lpc(x, 3).sum())(np.zeros(9, "f4")))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: xdsp.sosfilt_varying(sweep(7), x, hop=2), "7 frames, but 30 samples .* need 15"),
        (lambda x: xdsp.sosfilt_varying(np.ones((30, 1, 5)), x), "sos must have shape"),
        (lambda x: xdsp.lfilter_varying([1], np.eye(30, 2), x), r"a\[..., 0\]"),
        (lambda x: xdsp.lfilter_varying([1, 1], [1, 1], x, zi=[0, 0, 0]), "zi must have shape"),
        (lambda x: xdsp.svf(x, np.ones(29), 1, fs=9), "cutoff must broadcast"),
        (lambda x: xdsp.svf(x, 5, 1, fs=9), "cutoff must lie"),
        (lambda x: xdsp.svf(x, 1, 0, fs=9), "Q must be positive"),
        (lambda x: xdsp.biquad("shelf", 1, 1, fs=9), "btype must be one of"),
        (lambda x: xdsp.lpc(x, -1), "order must be at least 0"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(30))


@pytest.mark.parametrize("btype", KINDS[:4])
def test_an_svf_at_the_nyquist_frequency(xp, btype):
    x = noise(48_000, dtype="f4")
    y = xp(xdsp.svf, x, 24000, 0.707, fs=48000, btype=btype)
    np.testing.assert_array_equal(y, x * (btype in ("lowpass", "notch")))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_sweep_that_is_clipped_at_the_nyquist_frequency(xp, dtype):
    x, time = noise(1500, dtype=dtype), np.arange(1500)
    cutoff = np.minimum(20_000 + 9000 * np.sin(time / 100), 24_000).astype(dtype)
    exact = state_variable(x.astype(float), cutoff.astype(float), 0.707, fs=48000)
    assert_close(xp(xdsp.svf, x, cutoff, 0.707, fs=48000), exact)


@pytest.mark.not_on("jax-jit", "dask", "strict")
def test_later_frames_leave_earlier_outputs_alone(xp):
    sos = cookbook("lowpass", np.repeat([20.0, 20_000], [240, 700]), 0.707, fs=48000).astype("f4")
    x = noise(94_000, dtype="f4")
    alone = xp(xdsp.sosfilt_varying, np.tile(sos[0], (940, 1, 1)), x, hop=100)[:24_000]
    assert_close(xp(xdsp.sosfilt_varying, sos, x, hop=100)[:24_000], alone)
    assert error(alone, recursion((sos[0],), x[:24_000])) < 1e-3


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.not_on("jax-jit", "dask", "strict")
def test_silence_does_not_grow(xp, order):
    a = np.stack([np.poly([1.2] * order)] * 100 + [np.poly([0.2] * order)] * 5).astype("f4")
    x = np.pad(noise(500, dtype="f4"), (10_000, 0))
    y = xp(xdsp.lfilter_varying, [1], a, x, hop=100)
    assert not y[:10_000].any()
    assert_close(y[10_000:], recursion((1, a[-1]), x[10_000:]))


@pytest.mark.parametrize("hop", [1, 480, 100_000])
@pytest.mark.only_on("numpy", "torch")
def test_long_rows_go_in_segments(xp, hop):
    """Steady coefficients, scaled by another factor in each frame, with a gain that changes."""
    (b, a), n = scipy.signal.butter(2, 0.1), 250_001
    x, frames = noise(n), -(-n // hop)
    scale, gain = 2 + noise(frames, 1).clip(-1, 1), noise(frames, 1, seed=1)
    drive = np.repeat(gain, hop)[:n] * scipy.signal.lfilter(b, 1, x)
    y, zf = xp(xdsp.lfilter_varying, b * gain * scale, a * scale, x, hop=hop, zi=0)
    assert_close(y, scipy.signal.lfilter([1], a, drive))
    assert_close(zf, [*x[:-3:-1], *y[:-3:-1]])
    assert_close(xp(xdsp.lfilter_varying, b * gain * scale, a * scale, x, hop=hop), y)


def test_a_gain_beyond_float32_is_reported():
    sos = scipy.signal.butter(20, 0.002, output="sos")
    with pytest.warns(UserWarning, match="too small for a device without float64"):
        Strict("no_float64")(partial(xdsp.sosfilt_varying, sos), noise(9, dtype="f4"))


@pytest.mark.parametrize("order", [16, 24])
def test_lpc_of_a_steep_spectrum(xp, order):
    formants = 0.98 * np.exp(2j * np.pi * np.array([700, 1200, 2600]) / 16_000)
    tract = np.poly([*formants, *formants.conj(), 0.97, 0.97]).real
    vowel = scipy.signal.lfilter([1], tract, np.arange(1400) % 133 == 0)
    rumble = scipy.signal.lfilter(*scipy.signal.butter(4, 0.1), noise(1400))
    x = np.float32(np.stack([vowel, rumble])[:, 1000:] * np.hanning(400))
    for row, a in zip(x.astype(float), xp(xdsp.lpc, x, order), strict=True):
        best = np.float32(predictor(row, order))
        left, least = (np.sum(np.convolve(row, p) ** 2) for p in (a, best))
        assert 10 * np.log10(left / least) < 1
