import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import xdsp

from ..support.checks import assert_close, noise
from ..support.libraries import Host

MODES = st.sampled_from(["full", "same", "valid"])
METHODS = ["auto", "direct", "fft"]


@given(st.integers(1, 3), st.data(), MODES, st.sampled_from([float, complex]))
def test_any_shapes_match_the_direct_sum(ndim, data, mode, dtype):
    shapes = [data.draw(st.tuples(*[st.integers(1, 7)] * ndim)) for _ in range(2)]
    if mode == "valid":
        shapes = data.draw(st.permutations([np.min(shapes, axis=0), np.max(shapes, axis=0)]))
    a, b = noise(*shapes[0]), noise(*shapes[1], dtype=dtype, seed=1)
    expected = scipy.signal.convolve(a, b, mode, "direct")
    correlation = scipy.signal.convolve(a, np.flip(b).conj(), mode, "direct")
    for method in METHODS:
        assert_close(xdsp.convolve(a, b, mode, method), expected)
        assert_close(xdsp.correlate(a, b, mode, method), correlation)
    assert_close(xdsp.fftconvolve(a, b, mode), expected)
    assert_close(xdsp.oaconvolve(a, b, mode), expected)


@given(st.sampled_from([0, 1, -1, (0, 2), (2, 1)]), MODES, st.sampled_from(METHODS))
def test_axes(axes, mode, method):
    shape = [3 if axis in np.mod(axes, 3).ravel() else 1 for axis in range(3)]
    a, b = noise(6, 7, 8), noise(*shape)
    expected = scipy.signal.fftconvolve(a, b, mode, axes)
    assert_close(xdsp.convolve(a, b, mode, method, axes=axes), expected)


@pytest.mark.parametrize("taps", [3, 127, 511, 16384, 300_000])
@pytest.mark.not_on("jax-jit")
def test_long_signals(xp, taps):
    x, h = noise(3, 300_000, dtype="f4"), noise(taps, dtype="f4")
    expected = scipy.signal.fftconvolve(x.astype(float), h[None].astype(float), "same")
    result = xp(xdsp.convolve, x, h, "same", axes=-1)
    assert result.dtype == np.float32
    assert_close(result, expected)


@pytest.mark.parametrize("size", [3, 40])
def test_large_images(size):
    image, kernel = noise(700, 600), noise(size, size)
    assert_close(
        xdsp.convolve(image, kernel, "same"), scipy.signal.fftconvolve(image, kernel, "same")
    )


def test_same_broadcasts_the_other_axes(xp):
    result = xp(xdsp.fftconvolve, np.array([[1.0, 2, 3]]), np.eye(2), "same", axes=1)
    assert_close(result, [[1, 2, 3], [0, 1, 2]])


@given(st.integers(1, 9), st.integers(1, 9), MODES)
def test_lags_name_the_outputs_of_correlate(n, m, mode):
    x, h = noise(n), noise(m, seed=1)
    lags = xdsp.correlation_lags(n, m, mode)
    expected = [sum(x[i + k] * h[i] for i in range(m) if 0 <= i + k < n) for k in lags]
    assert_close(xdsp.correlate(x, h, mode), expected)


@pytest.mark.parametrize("method", METHODS)
def test_small_integers_do_not_overflow(xp, method):
    result = xp(xdsp.convolve, np.int8([100, 100]), np.int8([1, 1]), method=method)
    assert (result.tolist(), result.dtype.kind) == ([100, 200, 100], "i")


@pytest.mark.filterwarnings("ignore:these integers may add up")
def test_integers_are_exact_beyond_float_precision(xp):
    x, h = np.int32([2**24 + 1, 3, -(2**25)]), np.int32([7, 1, 9])
    assert xp(xdsp.correlate, x, h).tolist() == np.correlate(x, h, "full").tolist()


@pytest.mark.parametrize("bits", [8, 20, 25])
@pytest.mark.parametrize("method", METHODS)
def test_long_integer_inputs_are_exact(bits, method):
    x, h = np.random.default_rng(0).integers(0, 2**bits, (2, 3000))
    np.testing.assert_array_equal(
        xdsp.convolve(x, h, method=method), np.convolve(x, h), strict=True
    )


@pytest.mark.parametrize("bits", [(15, 15), (16, 17), (17, 17), (31, 15), (45, 2), (24, 24)])
@pytest.mark.parametrize("place", [Host, np.asarray], ids=["host", "device"])
@pytest.mark.not_on("jax", "jax-jit")  # these have 64-bit integers only beside 64-bit floats
@pytest.mark.slow
def test_wide_integers_go_through_the_fft_in_limbs(xp, bits, place):
    x, h = (np.random.default_rng(b).integers(-(2**b), 2**b, 2000) for b in bits)
    x[:900], h[:900] = -(2 ** bits[0]), 2 ** bits[1] - 1  # the worst case for rounding
    np.testing.assert_array_equal(xp(xdsp.correlate, x, place(h)), np.correlate(x, h, "full"))


def test_a_long_exact_correlation():
    v = np.random.default_rng(0).integers(-(2**15), 2**15, 200_000)
    r = xdsp.correlate(v, v)
    for lag in (0, 1, 777, 123_456, 199_999):
        assert r[199_999 + lag] == r[199_999 - lag] == v[lag:] @ v[: v.size - lag]


def test_a_warning_where_32_bits_may_overflow(require):
    jnp = require("jax.numpy")
    loud = jnp.full(3, 30000, "int16")
    with pytest.warns(UserWarning, match="wrap around in int32.*jax_enable_x64"):
        xdsp.correlate(loud, loud)
    assert xdsp.convolve(loud, [1, 1]).tolist() == [30000, 60000, 60000, 30000]
    assert xdsp.correlate(loud[:1], loud[:1]).tolist() == [30000**2]
    with require("jax").enable_x64(True):
        assert xdsp.correlate(loud, loud)[2] == 3 * 30000**2


def test_two_signals_promote():
    single = np.ones(4, np.float32)
    assert xdsp.convolve(single, single).dtype == np.float32
    assert xdsp.convolve(single, np.ones(2)).dtype == np.float64
    assert xdsp.convolve(single, single * 1j).dtype == np.complex64


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("sizes", [(2048, 64), (2049, 64), (1985, 64), (1986, 64), (7, 300)])
def test_both_sides_of_a_tiny_convolution(sizes, mode, dtype):
    x, h = noise(sizes[0], dtype=dtype), noise(sizes[1], dtype=dtype)
    x[5] = np.nan if sizes[0] > 7 else 1
    for name in ("convolve", "correlate"):
        expected = getattr(scipy.signal, name)(x.astype(complex), h, mode, "direct")
        assert_close(getattr(xdsp, name)(x, h, mode), expected)


@pytest.mark.parametrize(
    "kernel", [(2, 2), (3, 15), (2, 16), (17, 9), (40, 3), (166, 166), (167, 166)], ids=str
)
@pytest.mark.not_on("jax", "jax-jit", "strict", "dask", "cupy-sim")
def test_direct_sums_of_images_for_each_shape_of_tile(xp, kernel):
    """The last is too large for one. Sums of whole numbers are exact."""
    x, h = (np.round(4 * noise(*shape, dtype="f4")) for shape in ((2, 170, 181), kernel))
    for mode in ("valid", "same", "full")[: 1 if min(kernel) > 99 else 3]:
        expected = [
            scipy.signal.fftconvolve(image.astype(float), h.astype(float), mode) for image in x
        ]
        y = xp(xdsp.convolve, x, h, mode, "direct", axes=(-2, -1))
        np.testing.assert_array_equal(y, np.round(expected))


@pytest.mark.not_on("jax-jit", "strict")
def test_a_large_image_with_a_bank_of_kernels_and_a_nan(xp):
    x, bank = noise(1, 900, 700, dtype="f4"), noise(2, 5, 4, dtype="f4")
    x[0, 450, 3] = np.nan
    expected = np.stack([scipy.signal.convolve2d(x[0], h, "same", "wrap") for h in bank])
    assert_close(xp(xdsp.convolve2d, x, bank, "same", "wrap"), expected)
