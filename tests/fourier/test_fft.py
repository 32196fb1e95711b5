from functools import lru_cache

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes

import xdsp
from xdsp_backends import HOST, Backend

from ..support.checks import assert_close, error, noise
from ..support.libraries import SimulatedCuPy, Strict

KINDS = ["fft", "ifft", "rfft", "irfft"]
NORMS = st.sampled_from([None, "backward", "ortho", "forward"])
BOUND = {np.float32: 5e-7, np.float64: 2e-15}


@lru_cache(maxsize=4)
def exact_transform(kind, n):
    x = noise(n, dtype="f4" if kind == "rfft" else "c8")
    return x, getattr(scipy.fft, kind)(x.astype(np.result_type(x, np.longdouble)), n)


def check_accuracy(call, kind, n, method, precision):
    x, exact = exact_transform(kind, n)
    x = x.astype(np.result_type(x, precision))
    assert error(call(getattr(xdsp, kind), x, n, method=method), exact) <= BOUND[precision]


@pytest.mark.parametrize("precision", BOUND)
@pytest.mark.parametrize(
    ("n", "method", "kind"),
    [
        (2**20, "radix2", "fft"),
        (2**20, "stages", "fft"),
        (1048573, "stages", "fft"),
        (1048573, "auto", "fft"),
        (65537, "native", "rfft"),
        (3**9, "stages", "irfft"),
    ],
)
@pytest.mark.not_on("jax-jit", "dask")  # the same programs and kernels as jax and numpy
@pytest.mark.slow
def test_accuracy_at_large_sizes(xp, n, method, kind, precision):
    if isinstance(xp, SimulatedCuPy):  # its kernels are not optimised
        n = {2**20: 2**17, 1048573: 131071}.get(n, n)
    check_accuracy(xp, kind, n, method, precision)


@pytest.mark.parametrize("precision", BOUND)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [4096, 4099, 2 * 4099, 61 * 59 * 53, 30030, 2 * 3**10, 67**2])
def test_accuracy_of_the_stages_for_any_factors(n, kind, precision):
    check_accuracy(lambda f, *a, **k: f(*a, **k), kind, n, "stages", precision)


@pytest.mark.parametrize("method", ["auto", "stages", "matrix", "radix2"])
def test_every_small_length_against_the_defining_sum(method):
    for n in range(1, 140):
        if method == "radix2" and n & (n - 1):
            continue
        x = noise(2, n, dtype=complex)
        turns = (np.outer(range(n), range(n)) + n // 2) % n - n // 2  # within half a turn of zero
        matrix = np.exp(-2j * np.pi * turns / n)
        half = x.real @ matrix[:, : n // 2 + 1]
        assert_close(xdsp.fft(x, method=method), x @ matrix, 2e-15)
        assert_close(xdsp.rfft(x.real, method=method), half, 2e-15)
        assert_close(xdsp.irfft(x, n, method=method), np.fft.irfft(x, n), 2e-15)


@given(
    array_shapes(max_dims=3, max_side=9),
    st.data(),
    st.sampled_from(KINDS),
    st.integers(1, 200),
    NORMS,
    st.sampled_from(["auto", "native", "stages", "matrix"]),
)
def test_any_shape_axis_length_and_norm(shape, data, kind, n, norm, method):
    x = noise(*shape, dtype=float if kind == "rfft" else complex)
    axis = data.draw(st.integers(-x.ndim, x.ndim - 1))
    expected = getattr(np.fft, kind)(x, n, axis, norm)
    assert_close(getattr(xdsp, kind)(x, n, axis, norm, method=method), expected)


@given(array_shapes(max_dims=4, min_side=2), st.data(), st.sampled_from(KINDS), NORMS)
def test_any_axes(shape, data, kind, norm):
    x = noise(*shape, dtype=float if kind == "rfft" else complex)
    axes = data.draw(st.lists(st.integers(0, x.ndim - 1), min_size=1, unique=True))
    s = data.draw(st.none() | st.tuples(*[st.sampled_from([-1, 1, 4, 7])] * len(axes)))
    expected = getattr(scipy.fft, kind + "n")(x, s, axes, norm)
    for method in ("auto", "stages"):
        assert_close(getattr(xdsp, kind + "n")(x, s, axes, norm, method=method), expected)


@pytest.mark.parametrize("method", ["stages", "radix2", "matrix"])
def test_batches_that_run_in_pieces(method):
    x = noise(7, 300, 256, dtype=np.complex64)
    assert_close(xdsp.fft(x, method=method), np.fft.fft(x.astype(complex)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("method", "n"), [("radix2", 32), ("stages", 1013), ("matrix", 12)])
def test_our_methods_never_call_a_native_fft(monkeypatch, kind, method, n):
    x = noise(n)
    expected = getattr(np.fft, kind)(x, n)
    for adapter in type(HOST).__mro__[:-1]:
        monkeypatch.setattr(adapter, "fft", None, raising=False)
    assert_close(getattr(xdsp, kind)(x, n, method=method), expected)


def test_a_library_without_an_fft(require, monkeypatch):
    strict, x = Strict(), noise(2, 100)
    monkeypatch.setattr(Backend, "fft", None)
    with require("array_api_strict").ArrayAPIStrictFlags(enabled_extensions=()):
        assert_close(strict(xdsp.rfft, x), np.fft.rfft(x))
        assert_close(strict(xdsp.fftconvolve, x[0], x[1]), np.convolve(*x))
        with pytest.raises(ValueError, match="has none"):
            strict(xdsp.fft, x, method="native")


def test_irfft_ignores_the_imaginary_parts_of_dc_and_nyquist(xp):
    assert_close(xp(xdsp.irfft, np.array([4 + 9j, 0, 4 - 7j])), [2.0, 0, 2, 0])
    assert_close(xp(xdsp.irfft, np.array([4 + 9j]), 1), [4.0])


def test_bfloat16(require):
    jnp, torch = require("jax.numpy"), require("torch")
    for ones in (jnp.ones(4, jnp.bfloat16), torch.ones(4, dtype=torch.bfloat16)):
        np.testing.assert_array_equal(xdsp.rfft(ones), np.complex64([4, 0, 0]), strict=True)


@pytest.mark.parametrize("norm", [None, "ortho", "forward"])
def test_dft_matrix(xp, norm):
    for inverse, reference in ((False, np.fft.fft), (True, np.fft.ifft)):
        matrix = xp.make(xdsp.dft_matrix, 12, inverse=inverse, norm=norm, dtype=np.complex64)
        assert matrix.dtype == np.complex64
        assert_close(matrix, reference(np.eye(12), norm=norm))


def test_constructors_follow_xp_device_and_dtype(xp):
    for dtype in (np.float32, np.float64):
        made = (
            xp.make(xdsp.fftfreq, 6, 0.5, dtype=dtype),
            xp.make(xdsp.get_window, "hann", 4, dtype=dtype),
            xp.make(xdsp.butter, 1, 0.5, dtype=dtype)[0],
        )
        assert {array.dtype for array in made} == {np.dtype(dtype)}
        assert_close(made, (np.fft.fftfreq(6, 0.5), [0, 0.5, 1, 0.5], [0.5, 0.5]))


def test_next_fast_len():
    for target in [*range(600), 10**6 + 1, 2**40 + 1]:
        for real in (False, True):
            assert xdsp.next_fast_len(target, real) == scipy.fft.next_fast_len(target, real)


def test_butterflies_multiply_like_their_matrices(xp):
    t, x = noise(3, 4, dtype=complex), noise(2, 8, 8, dtype=complex)
    layer = xdsp.butterflies(8).with_twiddles(t)
    a1, a2, _ = layer.stages

    def products(t, x):
        layer = xdsp.butterflies(8).with_twiddles(t)
        a1, a2, _ = layer.stages
        return layer @ x, layer @ x[0, 0, :], (a1 @ a2) @ x, layer.permutation @ x, layer.dense()

    dense = np.linalg.multi_dot([f.dense() for f in (*layer.stages, layer.permutation)])
    expected = (
        dense @ x,
        dense @ x[0, 0],
        a1.dense() @ a2.dense() @ x,
        x[:, [0, 4, 2, 6, 1, 5, 3, 7]],
    )
    assert_close(xp(products, t, x), (*expected, dense))
    assert_close((x @ layer, x @ a2), (x @ dense, x @ a2.dense()))


def test_butterflies_are_values():
    f = xdsp.butterflies(16)
    f.twiddles[:] = 0
    t = f.twiddles
    learned = f.with_twiddles(t)
    t[:] = 0
    assert_close((f.dense(), learned.dense()), (scipy.linalg.dft(16),) * 2)
    assert learned.operation_count() == (64, 32)
    assert_close(xdsp.butterflies(1) @ [3], [3 + 0j])
