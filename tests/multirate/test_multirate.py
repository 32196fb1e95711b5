import tracemalloc

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import xdsp

from ..support.checks import assert_close, noise
from ..support.libraries import Host

MODES = [
    "constant",
    "symmetric",
    "reflect",
    "edge",
    "wrap",
    "smooth",
    "antisymmetric",
    "antireflect",
    "line",
]
PADTYPES = [*MODES, "mean", "median", "maximum", "minimum"]
FACTORS = st.integers(1, 12) | st.integers(1, 700)


@given(st.integers(1, 90), st.integers(1, 300), FACTORS, FACTORS, st.sampled_from([float, complex]))
def test_upfirdn_is_its_definition(n, taps, up, down, dtype):
    x, h = noise(n, dtype=dtype), noise(taps)
    stuffed = np.zeros((n - 1) * up + 1, dtype)
    stuffed[::up] = x
    assert_close(xdsp.upfirdn(h, x, up, down), np.convolve(stuffed, h)[::down])


@pytest.mark.parametrize("mode", MODES)
def test_edge_modes(xp, mode):
    x, h, cval = noise(2, 4), noise(41), 1.5 * (mode == "constant")  # the edges fold many times
    expected = scipy.signal.upfirdn(h, x, 3, 2, mode=mode, cval=cval)
    assert_close(xp(xdsp.upfirdn, Host(h), x, 3, 2, mode=mode, cval=cval), expected)


@given(st.integers(2, 200), FACTORS, FACTORS, st.sampled_from(PADTYPES), st.integers(0, 1))
def test_resample_poly_matches_scipy(n, up, down, padtype, axis):
    x = noise(n, 3) + 2
    expected = scipy.signal.resample_poly(x, up, down, axis, padtype=padtype)
    assert_close(xdsp.resample_poly(x, up, down, axis, padtype=padtype), expected, 1e-12)


@pytest.mark.parametrize(
    ("up", "down"), [(147, 160), (160, 441), (1, 3), (2, 1), (1, 500), (16000, 16001), (4411, 6007)]
)
@pytest.mark.not_on("jax-jit")
@pytest.mark.slow
def test_long_signals(xp, up, down):
    x = noise(3, 300_007, dtype=np.float32)
    expected = scipy.signal.resample_poly(x.astype(float), up, down, axis=-1, padtype="line")
    assert_close(xp(xdsp.resample_poly, x, up, down, axis=-1, padtype="line"), expected)


@pytest.mark.parametrize("shape", [(200_000, 3), (300, 2000), (40, 70, 150)])
def test_interleaved_channels_in_pieces(shape):
    x = noise(*shape)
    assert_close(xdsp.resample_poly(x, 3, 2), scipy.signal.resample_poly(x, 3, 2))


def test_a_filter_for_each_channel(xp):
    x, h = noise(30), noise(2, 11)
    assert_close(xp(xdsp.upfirdn, h, x, 5, 3), [scipy.signal.upfirdn(t, x, 5, 3) for t in h])


@pytest.mark.parametrize(("up", "down"), [(160, 441), (441, 160), (641, 640), (8001, 8000)])
def test_few_and_many_blocks_in_a_period(xp, up, down):
    """JAX multiplies up to ten blocks one by one, and more as a batch."""
    x, h = noise(2, 4000), noise(2, 8 * up + 1, seed=1)
    expected = [scipy.signal.upfirdn(*pair, up, down) for pair in zip(h, x, strict=True)]
    assert_close(xp(xdsp.upfirdn, h, x, up, down), expected)


def test_coprime_rates_take_tens_of_megabytes():
    x = noise(50_000)
    tracemalloc.start()
    y = xdsp.resample_poly(x, 16001, 16003)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert_close(y, scipy.signal.resample_poly(x, 16001, 16003))


def test_n_times_up_beyond_32_bits(require):
    x = noise(200_000, dtype=np.float32)
    y = xdsp.resample_poly(require("jax.numpy").asarray(x), 16000, 16001)
    assert_close(y, scipy.signal.resample_poly(x.astype(float), 16000, 16001))


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([float, complex]), st.data())
def test_resample_matches_scipy(n, num, dtype, data):
    window = data.draw(st.sampled_from([None, "hamming", 4.0, noise(n), lambda f: np.exp(f)]))
    domain, x = data.draw(st.sampled_from(["time", "freq"])), noise(n, 2, dtype=dtype)
    options = {"t": np.arange(3, 20.0), "window": window, "domain": domain}
    assert_close(xdsp.resample(x, num, **options), scipy.signal.resample(x, num, **options))


@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize(
    ("ftype", "n"),
    [
        ("iir", None),
        ("iir", 5),
        ("fir", None),
        ("fir", 7),
        (scipy.signal.dlti(*scipy.signal.butter(5, 0.2, output="zpk")), None),
        (scipy.signal.dlti([0.25, 0.5, 0.25], [1]), None),
    ],
)
def test_decimate_matches_scipy(ftype, n, zero_phase):
    x = noise(301, 2)
    expected = scipy.signal.decimate(x, 4, n, ftype, 0, zero_phase)
    assert_close(xdsp.decimate(x, 4, n, ftype, 0, zero_phase), expected)


def test_decimate_by_a_thousand_in_float32(xp):
    assert xp(xdsp.decimate, np.ones(20_000, np.float32), 1000)[10] == pytest.approx(
        0.9886, abs=1e-4
    )


@pytest.mark.parametrize("start", [np.datetime64("2020-01-01", "s"), np.timedelta64(5, "s")])
def test_resample_takes_dates(start):
    t = start + np.arange(4) * np.timedelta64(10, "s")
    ours, scipys = (library.resample(np.ones(4), 2, t=t)[1] for library in (xdsp, scipy.signal))
    np.testing.assert_array_equal(ours, scipys, strict=True)


def test_firwin_takes_a_negative_width_as_scipy_does():
    options = {"pass_zero": False, "width": -66.7, "fs": 1024.0}
    assert_close(xdsp.firwin(23, 200.0, **options), scipy.signal.firwin(23, 200.0, **options))


@pytest.mark.parametrize("dtype", ["f4", "c8", "i2"])
def test_equal_rates_give_a_copy_in_floats(xp, dtype):
    x = (99 * noise(40, 2)).astype(dtype)
    y = xp(xdsp.resample_poly, x, 3, 3, padtype="mean")
    np.testing.assert_array_equal(y, x)
    assert y.dtype == xp(xdsp.resample_poly, x, 3, 2).dtype
    assert not np.shares_memory(xdsp.resample_poly(x, 3, 3), x)
