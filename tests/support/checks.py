"""Test data and comparisons."""

import numpy as np

#: Relative L2 errors that rounding alone stays under.
TOLERANCE = {np.dtype("float32"): 2e-6, np.dtype("float64"): 2e-13}


def noise(*shape, dtype=np.float64, seed=0):
    rng = np.random.default_rng([seed, *shape])
    x = rng.standard_normal(shape)
    return (x + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else x).astype(dtype)


def single(array):
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)


def double(array):
    return array.astype(np.result_type(array, np.float64))


def error(actual, expected):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    wide = np.result_type(expected, np.float64)
    size = np.linalg.norm(expected.astype(wide).ravel())
    return np.linalg.norm((actual.astype(np.result_type(actual, wide)) - expected).ravel()) / (
        size or 1
    )


def assert_close(actual, expected, tolerance=None):
    """Equal shapes, NaNs in the same places, and a relative L2 error that suits the dtype."""
    if isinstance(actual, tuple):
        for a, e in zip(actual, expected, strict=True):
            assert_close(a, e, tolerance)
        return
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(np.isfinite(actual), finite)
    if actual.dtype.kind in "biu":
        np.testing.assert_array_equal(actual, expected)
    else:
        limit = tolerance or TOLERANCE[np.finfo(actual.dtype).dtype]
        assert error(actual[finite], expected[finite]) <= limit


def phasors(w, times):
    """exp(j w t) for whole times below 2^31. Each part of `w` gives a product that is exact."""
    w, times = np.asarray(w, float), np.asarray(times, float)
    total = 1
    for _ in range(3):
        mantissa, exponent = np.frexp(w)
        part = np.ldexp(np.round(np.ldexp(mantissa, 20)), exponent - 20)
        total, w = total * np.exp(1j * (part * times)), w - part
    return total


def direct_dtft(x, w, n0=0):
    """The defining sum."""
    return x @ phasors(-np.ravel(w), np.arange(x.shape[-1])[:, None] + n0)


def direct_circular(x, h, n):
    """The defining sum, with both operands wrapped to `n`."""
    y = np.zeros((*np.broadcast_shapes(x.shape[:-1], h.shape[:-1]), n), np.result_type(x, h))
    for m in range(h.shape[-1]):
        for i in range(x.shape[-1]):
            y[..., (i + m) % n] += x[..., i] * h[..., m]
    return y
