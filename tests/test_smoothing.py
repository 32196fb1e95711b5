"""Polynomial, median and Wiener smoothing, and filters for images."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal

import xdsp

from .support.checks import assert_close, error, noise

pytestmark = pytest.mark.both_paths


@pytest.mark.parametrize("mode", ["interp", "mirror", "nearest", "wrap", "constant"])
@pytest.mark.parametrize(
    ("size", "order", "deriv"), [(1, 0, 0), (6, 3, 1), (7, 2, 3), (11, 4, 2), (30, 2, 0)]
)
def test_savgol(mode, size, order, deriv):
    for n in (30, 4)[: 1 + (mode != "interp")]:
        arguments = noise(n, 3), size, order, deriv, -0.5, 0, mode, 1.5
        np.testing.assert_allclose(
            xdsp.savgol_filter(*arguments), scipy.signal.savgol_filter(*arguments), atol=1e-11
        )


def test_a_long_savgol_window_keeps_a_polynomial():
    t = np.linspace(-1, 1, 9000)
    assert_close(xdsp.savgol_filter(t**9 - t, 4001, 9), t**9 - t)
    assert_close(xdsp.savgol_filter(t**9, 4001, 9, 1, t[1] - t[0]), 9 * t**8, 1e-11)


@pytest.mark.parametrize(
    "box",
    [(1, 3), (1, 13), (1, 15), (1, 49), (1, 51), (1, 201), (7, 1), (3, 3), (3, 5), (7, 7), (9, 7)],
)
@pytest.mark.not_on("jax-jit")
def test_medians_on_both_sides_of_each_form(xp, box):
    x = np.round(noise(9, 211, dtype="f4"), 1)
    x[2, 30], x[4, 100], x[8, 209] = np.inf, np.nan, -np.inf
    expected = scipy.signal.medfilt(np.where(np.isnan(x), 0, x), box)
    expected[scipy.ndimage.maximum_filter(np.isnan(x), box, mode="constant")] = np.nan
    np.testing.assert_array_equal(xp(xdsp.medfilt, x, box), expected, strict=True)


@pytest.mark.parametrize("size", [5, 31, 1001])
def test_medians_of_long_integer_signals(size):
    x = (noise(300_007) * 9000).astype("i2")
    np.testing.assert_array_equal(xdsp.medfilt(x, size), scipy.signal.medfilt(x, size), strict=True)


def test_medians_of_volumes_and_of_batches_of_images():
    x = noise(5, 6, 7)
    np.testing.assert_array_equal(xdsp.medfilt(x, (5, 3, 3)), scipy.signal.medfilt(x, (5, 3, 3)))
    np.testing.assert_array_equal(xdsp.medfilt2d(x, 5), scipy.signal.medfilt(x, (1, 5, 5)))
    with pytest.warns(UserWarning, match="exceeds"):
        np.testing.assert_array_equal(xdsp.medfilt(x[0, 0], 41), np.zeros(7))
    with pytest.raises(ValueError, match="kernel_size must be odd"):
        xdsp.medfilt(x, 4)


def test_wiener_turns_with_a_complex_signal(xp):
    x, turn = noise(9, 40, dtype=np.float32), np.complex64(0.6 + 0.8j)
    assert_close(xp(xdsp.wiener, x * turn, 5), scipy.signal.wiener(x.astype(float), 5) * turn)


def test_wiener():
    x = noise(20, 30)
    for options in ({}, {"mysize": (4, 5), "noise": 0.8}):
        assert_close(xdsp.wiener(x, **options), scipy.signal.wiener(x, **options))
    assert not xdsp.wiener(np.zeros(9)).any()
    offset = (1000 + x).astype("f4")
    assert_close(xdsp.wiener(offset, 3, 0.5), scipy.signal.wiener(offset.astype(float), 3, 0.5))


@pytest.mark.parametrize("name", ["convolve2d", "correlate2d"])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize(("boundary", "fill"), [("fill", 0), ("fill", 3), ("wrap", 0), ("symm", 0)])
def test_images(name, mode, boundary, fill):
    ours, theirs = getattr(xdsp, name), getattr(scipy.signal, name)
    shapes = [
        ((6, 7), (3, 4)),
        ((6, 7), (2, 1)),
        ((2, 3), (7, 8)),
        ((1, 5), (1, 2)),
        ((150, 140), (8, 9)),
    ]
    for first, second in shapes:
        x, h = noise(*first, dtype=complex), noise(*second, dtype=complex, seed=1)
        for pair in ((x, h), ((9 * x.real).astype(int), (9 * h.real).astype(int))):
            expected = theirs(*pair, mode, boundary, fill)
            if (name, mode) == ("correlate2d", "valid"):  # it conjugates if the first is smaller
                expected = scipy.signal.correlate(*pair, mode)
            assert_close(ours(*pair, mode, boundary, fill), expected)


def in_float32(xp, function, x, *args, **options):
    """Our result and SciPy's in float64."""
    x = np.asarray(x, "f4")
    with np.errstate(all="ignore"):
        exact = getattr(scipy.signal, function.__name__)(x.astype(float), *args, **options)
    return xp(function, x, *args, **options), exact


@pytest.mark.parametrize("name", ["convolve2d", "correlate2d"])
@pytest.mark.not_on("jax")
@pytest.mark.sweep
@pytest.mark.quick_on("numpy", "mlx")
def test_images_are_direct_sums(xp, name):
    pixel, function = np.zeros((256, 256), "f4"), getattr(xdsp, name)
    pixel[100, 100] = 1
    mask = np.float32(noise(120, 130) > 0)
    for x, h in ((pixel, np.ones((5, 5), "f4")), (mask, np.ones((21, 19), "f4"))):
        exact = getattr(scipy.signal, name)(x, h)
        np.testing.assert_array_equal(xp(function, x, h), exact)
    for method in ("fft", "auto"):
        assert_close(xp(function, x, h, method=method), exact)
    with pytest.raises(ValueError, match="method must be one of"):
        function(x, h, method="quick")


@pytest.mark.parametrize("size", [2, 11, 32, 33, 1001])
@pytest.mark.not_on("jax")
def test_a_derivative_does_not_see_an_offset(xp, size):
    wander = 101_325 + np.cumsum(noise(3000)) + np.arange(3000)
    x = np.float32([np.full(3000, 101_325), wander, noise(3000)])
    for deriv in (1, 2)[: size - 1]:
        options = {"polyorder": min(3, size - 1), "deriv": deriv, "delta": 1e-3}
        y = xp(xdsp.savgol_filter, x, size, **options)
        exact = scipy.signal.savgol_filter(x - np.float64(x[:, :1]), size, **options)
        assert not y[0].any()
        assert_close(y[1], exact[1], 2e-6 if deriv == 1 else 2e-8 * size + 2e-6)  # beside a slope
        assert_close(y[2], exact[2])


@pytest.mark.parametrize("size", [5, 101])
def test_a_long_derivative_keeps_a_nan_in_its_windows(size):
    x = noise(1_200_000)
    expected = scipy.signal.savgol_filter(x, size, 3, 1, mode="wrap")
    x[600_000], expected[600_000 - size // 2 : 600_001 + size // 2] = np.nan, np.nan
    assert_close(xdsp.savgol_filter(x, size, 3, 1, mode="wrap"), expected, 1e-11)


def test_savgol_taps():
    for arguments in [
        (1, 0),
        (6, 3, 1, 0.5),
        (7, 2, 3),
        (7, 4, 2, -2, 0),
        (8, 3, 1, 1, 7.5, "dot"),
    ]:
        expected = scipy.signal.savgol_coeffs(*arguments)
        np.testing.assert_allclose(xdsp.savgol_coeffs(*arguments), expected, atol=1e-12)
    taps, t = xdsp.savgol_coeffs(1001, 6), np.linspace(-1, 1, 1001)
    np.testing.assert_allclose([taps @ t**k for k in range(7)], np.eye(7)[0], atol=1e-14)
    with pytest.raises(ValueError, match="pos must be"):
        xdsp.savgol_coeffs(5, 2, pos=5)


def test_savgol_taps_are_placed(xp):
    assert_close(xp.make(xdsp.savgol_coeffs, 5, 2, dtype="f4"), np.array([-3, 12, 17, 12, -3]) / 35)


@pytest.mark.parametrize("box", [(1, 2), (1, 5), (4, 7), (3, 64)])
@pytest.mark.not_on("jax")
def test_wiener_on_counts_and_on_strain(xp, box):
    x = np.round(3 * noise(9, 99))
    y, exact = in_float32(xp, xdsp.wiener, 30_000 + x, box, 4.0)
    np.testing.assert_allclose(y, exact, rtol=3e-7)
    assert_close(*in_float32(xp, xdsp.wiener, 1e-24 * x, box, 4e-48))


def test_wiener_keeps_a_spike_among_counts(xp):
    v = np.int16(30_000 + 10 * (np.arange(99) == 49))
    assert xp(xdsp.wiener, v, 5, 1.0)[49] == 30_009.5


@pytest.mark.parametrize("size", [32, 33, 1001])
@pytest.mark.not_on("jax")
def test_smoothing_keeps_the_digits_of_an_offset(xp, size):
    x = np.float32([2**15 + noise(4000), noise(4000)])
    y, exact = in_float32(xp, xdsp.savgol_filter, x, size, 3)
    assert error(y[0], exact[0]) <= 10 * error(np.float32(exact[0]), exact[0])
    assert_close(y[1], exact[1])
