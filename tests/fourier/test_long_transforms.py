"""One long transform as two batches of short ones, on both sides of what selects that."""

import numpy as np
import pytest
import scipy.fft
import scipy.signal

import xdsp
from xdsp._kernels.fft import four_step
from xdsp_backends.numpy_.compiled import stacks

from ..support.checks import assert_close, error, noise

BOUNDS = {"f": 5e-7, "d": 2e-15}
#: Each parity of the two factors, a large prime among them, and a factor that is just too small.
LENGTHS = [16 * 16, 15 * 17, 16 * 25, 15 * 20, 8 * 509, 7 * 509]


@pytest.fixture
def splits(monkeypatch):
    """The twiddles that splits have asked for."""
    tables, twiddles = [], four_step.constants
    monkeypatch.setattr(four_step, "constants", lambda *a: tables.append(a[2]) or twiddles(*a))
    return tables


@pytest.fixture(params=["stacks", "the library's FFT"])
def any_length(monkeypatch, request):
    monkeypatch.setattr(four_step, "SHORTEST", 1)
    if request.param == "stacks":
        monkeypatch.setattr(stacks, "beats_scipy", lambda kind, n, rows: rows > 3)


@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft", "hfft", "ihfft"])
@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.usefixtures("any_length")
def test_every_transform_for_any_factors(splits, name, n):
    for dtype in "fd" if name in ("rfft", "ihfft") else "fdFD":
        for shape, axis, norm in [
            ((n,), 0, None),
            ((n + 9, 3), 0, "ortho"),
            ((2, 99), 1, "forward"),
        ]:
            x = noise(*shape, dtype=dtype)
            x.flags.writeable = False
            y = getattr(xdsp, name)(x, n, axis, norm)
            exact = getattr(scipy.fft, name)(
                x.astype(np.result_type(x, np.longdouble)), n, axis, norm
            )
            assert y.dtype == getattr(scipy.fft, name)(x, n, axis).dtype
            assert error(y, exact) <= BOUNDS[dtype.lower()]
    assert bool(splits) == (n != 7 * 509)


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.usefixtures("any_length")
def test_filtering_on_a_circle(n, dtype):
    x, z = noise(2, n, dtype=dtype) + 3, noise(n, dtype=dtype.upper())
    x.flags.writeable = z.flags.writeable = False
    assert_close(xdsp.hilbert(x), scipy.signal.hilbert(x.astype(float)))
    for signal, h in ((x, noise(3, 1, n, dtype=dtype)), (z, x)):
        spectrum = np.fft.fft(signal.astype(complex)) * np.fft.fft(h.astype(float))
        assert_close(xdsp.circular_convolve(signal, h), np.fft.ifft(spectrum))


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "is_split"),
    [
        ("fft", (129_600,), "D", False),
        ("fft", (2**17,), "D", True),
        ("ifft", (3, 2**17), "F", True),
        ("ifft", (4, 2**17), "F", False),
        ("rfft", (259_200,), "d", False),
        ("rfft", (2**18,), "d", True),
        ("irfft", (2**17 + 1,), "D", True),
        ("fft", (2**20,), "F", True),
        ("fft", (450_000,), "f", True),
        # With a prime factor above 5, or with no even one, the batches are the library's.
        ("fft", (2**19 - 8,), "D", False),
        ("fft", (2**19 + 8,), "D", True),
        ("ifft", (2, 2**20 - 8), "F", False),
        ("ifft", (2, 2**20 + 8), "F", True),
        ("fft", (2**19 + 21,), "D", False),  # a prime
        ("fft", (3**12,), "F", True),
        ("rfft", (2**21 - 8,), "f", False),
        ("rfft", (2**21 + 8,), "f", True),
    ],
)
def test_which_rows_are_split(splits, name, shape, dtype, is_split):
    x = noise(*shape, dtype=dtype)
    exact = getattr(scipy.fft, name)(x.astype(np.result_type(x, np.longdouble)))
    assert error(getattr(xdsp, name)(x), exact) <= BOUNDS[dtype.lower()]
    assert bool(splits) == is_split


@pytest.mark.parametrize(
    "call",
    [
        lambda lib, x: lib.hilbert(x[::2]),
        lambda lib, x: lib.resample(x, 530_000),
        lambda lib, x: lib.periodogram(x)[1],
        lambda lib, x: lib.fftconvolve(x[:70_001], x[70_001:150_000]),
    ],
    ids=["hilbert", "resample", "periodogram", "fftconvolve"],
)
def test_what_is_built_on_the_fft(splits, call):
    x = noise(600_000)
    assert_close(call(xdsp, x), call(scipy.signal, x))
    assert splits
