"""FIR calls that are short or have few taps, on both sides of what selects their form."""

from functools import partial

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import xdsp
from xdsp._core.inputs import backend_of
from xdsp._kernels.fir import banded, direct_sum
from xdsp_backends.numpy_.compiled import windows

from ..support.checks import assert_close, noise


@pytest.mark.parametrize(
    ("taps", "shape", "form"),
    [
        (1, (300,), "dots"),
        (16, (2**11,), "dots"),
        (16, (2**11 + 1,), "compiled"),
        (16, (2, 9), "compiled"),
        (11, (2**20 + 1,), "compiled"),
        (384, (9, 2**12), "compiled"),
        (385, (9, 2**12), "banded"),
        (512, (8, 2**12), "compiled"),
        (512, (8, 2**12 + 1), "banded"),
        (2048, (8, 2**12), "compiled"),
        (2049, (8, 2**12), "banded"),
        (512, (12_000,), "dots"),
        (512, (12_001,), "banded"),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_which_form_runs(monkeypatch, taps, shape, form, dtype):
    b, x, ran = noise(taps), noise(*shape, dtype=dtype), set()
    forms = {
        "dots": (direct_sum, "dots"),
        "compiled": (windows, "sparse_product"),
        "banded": (banded, "apply"),
    }
    for name, (module, attribute) in forms.items():
        watched = partial(lambda name, f, *a: ran.add(name) or f(*a), name)
        monkeypatch.setattr(module, attribute, partial(watched, getattr(module, attribute)))
    y = xdsp.lfilter(b, 2, x)
    assert ran == {form}
    assert y.dtype == dtype
    assert_close(y, scipy.signal.lfilter(b, 2, x))


@pytest.mark.parametrize(("n", "is_direct"), [(2**12, True), (2**12 + 1, False)])
def test_auto_takes_a_direct_sum_only_where_no_plan_pays(monkeypatch, n, is_direct):
    b, x, ran, summed = noise(512), noise(2, n), [], windows.sparse_product
    monkeypatch.setattr(windows, "sparse_product", lambda *a: ran.append(a) or summed(*a))
    assert_close(xdsp.lfilter(b, 2, x, method="auto"), scipy.signal.lfilter(b, 2, x))
    assert bool(ran) == is_direct


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "i2"])
@pytest.mark.parametrize(
    ("shape", "axis"),
    [((3, 4), 1), ((3, 40), 1), ((2, 2**12 + 1), 1), ((2**19 + 1, 2), 0), ((2**15 + 1, 32), 1)],
)
@pytest.mark.parametrize("taps", [2, 11])
def test_few_taps_on_rows_of_any_length(dtype, shape, axis, taps):
    b, x = noise(taps), (99 * noise(*shape, seed=1)).astype(dtype)
    zi = np.moveaxis(noise(shape[1 - axis], taps - 1), 1, axis)
    if dtype != "i2":
        x[0, -1] = x[-1, 0] = np.nan  # beside the next row in memory
    wide = x.astype(np.result_type(x, float))
    y, expected = xdsp.lfilter(b, 1, x, axis, zi), scipy.signal.lfilter(b, [1], wide, axis, zi)
    assert_close(y, expected, 2e-13 if y[0].dtype == float else 2e-6)
    h = np.expand_dims(b, 1 - axis)
    padded = np.pad(wide, [(0, (taps - 1) * (a == axis)) for a in range(2)])
    assert_close(
        xdsp.convolve(x, h.astype(x.real.dtype if dtype != "i2" else float)),
        scipy.signal.lfilter(b, [1], padded, axis),
    )


@settings(max_examples=200)
@given(st.data(), st.sampled_from(["f4", "f8", "c16", "i2"]), st.sampled_from([(), (3,)]))
def test_any_ratio(data, dtype, batch):
    up, down = (data.draw(st.sampled_from([1, 2, 3, 4, 7, 16, 17, 50])) for _ in range(2))
    taps, n = (data.draw(st.sampled_from([1, 2, 5, 16, 61, 333])) for _ in range(2))
    h, x = noise(taps, dtype=data.draw(st.sampled_from("dD"))), noise(*batch, n + 1, seed=1)
    x, mode = (x * 99).astype(dtype), data.draw(st.sampled_from(["constant", "reflect", "edge"]))
    expected = scipy.signal.upfirdn(h, x.astype(np.result_type(x, float)), up, down, mode=mode)
    assert_close(xdsp.upfirdn(h, x, up, down, mode=mode), expected)


@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize(("up", "down"), [(1, 1), (3, 2), (1, 5)])
def test_a_nan_stays_local(n, up, down):
    h, x = noise(40), noise(n)
    x[200] = np.nan
    stuffed = np.zeros((n - 1) * up + 1)
    stuffed[::up] = x
    assert_close(xdsp.upfirdn(h, x, up, down), np.convolve(stuffed, h)[::down])


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("taps", [1, 2, 61])
def test_states_and_both_directions(n, taps):
    b, x, zi = noise(taps), noise(2, n) + 5, noise(2, taps - 1)
    if taps > 1:
        assert_close(xdsp.lfilter(b, [2], x, zi=zi), scipy.signal.lfilter(b, [2], x, zi=zi))
        assert_close(xdsp.filtfilt(b, [2], x), scipy.signal.filtfilt(b / 2, [1], x))
    else:
        assert_close(xdsp.lfilter(b, [2], x, zi=zi), (b * x / 2, zi))
        assert_close(xdsp.filtfilt(b, [2], x), b**2 * x / 4)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("name", ["fftconvolve", "oaconvolve"])
@pytest.mark.parametrize(
    ("n", "m"), [(244, 61), (245, 61), (30_000, 61), (61, 200_000), (9000, 8000)]
)
def test_by_one_fft_or_by_blocks(name, n, m, mode):
    x, h = noise(n), noise(m, seed=1)
    assert_close(getattr(xdsp, name)(x, h, mode), scipy.signal.fftconvolve(x, h, mode))


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize(
    ("n", "m"), [(1, 1), (7, 300), (675, 675), (676, 676), (933, 933), (934, 934), (2402, 99)]
)
def test_correlations_of_like_lengths(n, m, mode, dtype):
    x, h = noise(n, dtype=dtype), noise(m, dtype=dtype, seed=1)
    for signal in (x, np.where(np.arange(n) == n // 3, np.nan, x)):
        expected = scipy.signal.correlate(
            signal, h.astype(np.result_type(h, float)), mode, "direct"
        )
        assert_close(xdsp.correlate(signal, h, mode), expected)


@pytest.mark.parametrize("shape", [(9,), (2, 9)])
@pytest.mark.parametrize("taps", [1, 4, 70])
def test_windows_that_overhang(xp, shape, taps):
    def kernel(be, x, h):
        return be.window_dots(x, h, overhang=True)

    def dots(x, h):
        return backend_of(x=x).run(kernel, x, h)  # which selects the device

    x, h = noise(*shape, dtype="c8"), noise(taps, dtype="c8", seed=1)
    assert_close(xp(dots, x, h), np.apply_along_axis(np.convolve, -1, x, h[::-1]))


@pytest.mark.parametrize("bits", [8, 24, 25, 29])
@pytest.mark.parametrize("n", [40, 3000])
def test_short_sums_of_integers_are_exact(bits, n):
    x = np.random.default_rng(0).integers(2**bits - 99, 2**bits, n)
    for name in ("convolve", "correlate"):
        expected = getattr(np, name)(x, -x[:31], "full")
        np.testing.assert_array_equal(getattr(xdsp, name)(x, -x[:31]), expected, strict=True)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(("n", "m"), [(50, 1), (50, 7), (7, 50), (400, 300), (600, 500)])
@pytest.mark.parametrize("dtype", ["f8", "c8", "i2"])
def test_one_filter_for_a_few_short_rows(mode, axis, n, m, dtype):
    x, h = (np.moveaxis(99 * noise(*shape), -1, axis) for shape in ((2, 3, n), (1, 1, m)))
    x, h = x.astype(dtype), h.astype(dtype)
    wide = np.result_type(x, int)
    expected = scipy.signal.fftconvolve(x.astype(wide), h.astype(wide), mode, axes=axis)
    expected = expected.round().astype(int) if dtype == "i2" else expected
    assert_close(xdsp.convolve(x, h, mode, axes=axis), expected)
