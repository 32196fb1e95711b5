"""What NumPy hands to SciPy's loops, on both sides of each choice."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from scipy.signal import butter

import xdsp
from xdsp._recurrence import structure
from xdsp_backends.numpy_ import HOST, PIECE, SERIAL
from xdsp_backends.routines import Routines

from ..support.checks import assert_close, noise
from ..support.libraries import without_a_compiler, without_delegation
from ..test_peaks import assert_same


@pytest.fixture
def used(monkeypatch):
    """The routines that have been called, and "plan" if a recursion has been planned."""
    names = set()

    def watched(name, routine):
        return lambda *args, **options: names.add(name) or routine(*args, **options)

    for backend in (HOST, PIECE, SERIAL):
        routines = Routines(*map(watched, Routines._fields, backend.routines))
        monkeypatch.setattr(backend, "routines", routines)
    monkeypatch.setattr(structure, "plan", watched("plan", structure.plan))
    return names


def test_without_delegation_no_routine_runs(used):
    x = noise(300)
    with without_delegation():
        xdsp.sosfiltfilt(butter(4, 0.1, output="sos"), x), xdsp.medfilt(x, 51), xdsp.dct(x)
        xdsp.find_peaks(x, width=1), xdsp.convolve2d(x.reshape(15, 20), np.ones((3, 3)))
    assert used == {"plan"}


@pytest.mark.parametrize("shape", [(300,), (3_000_000,), (8, 480_000)])
@pytest.mark.parametrize("has_compiler", [True, False])
def test_a_recursion_needs_no_plan_and_scipy_only_without_a_compiler(used, shape, has_compiler):
    sos, x = butter(14, [0.001, 0.0013], "band", output="sos"), noise(*shape, dtype="f4")
    stream = xdsp.stream.SOS(sos)
    with nullcontext() if has_compiler else without_a_compiler():
        for y in (xdsp.sosfilt(sos, x), stream.step(x, stream.init(x))[0]):
            assert_close(y, scipy.signal.sosfilt(sos, x.astype(float)))
        xdsp.filtfilt(*butter(3, 0.1), x), xdsp.decimate(x, 3)
    assert used == (set() if has_compiler else {"recursion"})


@pytest.mark.parametrize(
    ("order", "n", "expected"),
    [(64, 100, ""), (64, 20_000, "plan"), (65, 100, "recursion"), (65, 20_000, "plan")],
)
def test_dense_filters_of_a_high_order(used, order, n, expected):
    a, x = np.append(1, noise(order) / 30), noise(n)
    assert_close(xdsp.lfilter([1], a, x), scipy.signal.lfilter([1], a, x))
    assert used == set(expected.split())


@pytest.mark.parametrize(("n", "size"), [(399, 5), (400, 5), (133, 15), (134, 15)])
def test_medians_of_a_few_short_rows(n, size):
    x = noise(n, 2)
    np.testing.assert_array_equal(xdsp.medfilt(x, (size, 1)), scipy.signal.medfilt(x, (size, 1)))


@pytest.mark.parametrize("n", [5, 900, 32_768, 32_769])
@pytest.mark.both_paths
def test_gustafssons_method(n):
    given, x = butter(4, 0.2), noise(n)
    expected = scipy.signal.filtfilt(*given, x, method="gust", irlen=400)
    assert_close(xdsp.filtfilt(*given, x, method="gust", irlen=400), expected, 1e-11)
    x[3] = np.nan
    assert np.isnan(xdsp.filtfilt(*given, x, method="gust", irlen=400)[:5]).all()


@pytest.mark.parametrize(
    ("shape", "box", "delegates"),
    [
        ((2048,), (13,), True),
        ((4000,), (13,), False),
        ((4000,), (15,), True),
        ((256, 40), (15, 1), True),
        ((40, 255), (1, 15), False),
        ((3, 300), (1, 301), False),
        ((42, 43), (3, 3), True),
        ((43, 43), (3, 3), False),
        ((6, 7, 8), (3, 5, 3), True),
        ((9,), (51,), True),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8", "u1", "i2", "u4", "i8", "u8"])
@pytest.mark.filterwarnings("ignore:kernel_size exceeds")
def test_medians(used, shape, box, delegates, dtype):
    x = (abs(noise(*shape)) * 40).astype(dtype)[::-1]
    padded = np.pad(x, [(size // 2,) * 2 for size in box])
    windows = np.lib.stride_tricks.sliding_window_view(padded, box).reshape(*shape, -1)
    expected = np.median(windows, axis=-1).astype(dtype)
    np.testing.assert_array_equal(xdsp.medfilt(x, box), expected, strict=True)
    assert bool(used) == delegates


def test_medians_that_scipy_would_get_wrong():
    large = 2**60 + np.arange(20).reshape(4, 5)
    assert xdsp.medfilt(large)[1, 1] == 2**60 + 6
    x = noise(3000)
    x[1000] = np.nan
    assert np.flatnonzero(np.isnan(xdsp.medfilt(x, 51))).tolist() == list(range(975, 1026))


WAVE = scipy.signal.lfilter([1], [1, -1.6, 0.7], noise(200_000))
LONG = {
    "wave": (WAVE, True),
    "counts": ((WAVE * 1000).astype("i2")[::-2], True),
    "walk": (np.cumsum(noise(200_000)).astype("f4"), False),
    "trend": (WAVE[:40_000] + np.arange(40_000), False),
    "clipped": (np.minimum(WAVE[:40_000], 1), False),
}


@pytest.mark.parametrize("name", LONG)
def test_long_signals_are_scanned_unless_the_scans_go_far(used, name):
    x, scans = LONG[name]
    options = {"prominence": (0.5, None), "width": 1.5, "height": np.full(len(x), -5000.0)}
    assert_same(xdsp.find_peaks(x, **options), scipy.signal.find_peaks(x, **options))
    assert ("peak_prominences" in used, "peak_widths" in used) == (scans, scans)
    peaks = scipy.signal.find_peaks(x)[0]
    for wlen in (None, 41.5):
        with warnings.catch_warnings(action="ignore"):
            known = scipy.signal.peak_prominences(x, peaks, wlen)
            assert_close(xdsp.peak_prominences(x, peaks, wlen), known)
            expected = scipy.signal.peak_widths(x, peaks, 0.7, known)
            assert_close(xdsp.peak_widths(x, peaks, 0.7, wlen=wlen), expected)
            assert_close(xdsp.peak_widths(x, peaks, 0.7, known), expected)


@pytest.mark.parametrize("n", [0, 2, 3, 8192, 8193])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i8", "f2"])
@pytest.mark.both_paths
def test_peaks_of_short_signals(n, dtype):
    x, options = (WAVE[:n] * 99).astype(dtype), {"prominence": (None, None), "threshold": 0}
    ours = xdsp.find_peaks(x, width=0, wlen=30, **options)
    with warnings.catch_warnings(action="ignore"):
        assert_same(ours, scipy.signal.find_peaks(x, width=0, wlen=30, **options))
    assert ours[1]["widths"].dtype == ("f4" if dtype in ("f2", "f4") else "f8")


@pytest.mark.both_paths
def test_flat_peaks_warn_once_at_the_callers_line_and_never_in_find_peaks():
    x = np.array([0.0, 1, 1, 1, 1, 1, 0])
    assert xdsp.find_peaks(x, width=0, wlen=3)[1]["widths"].tolist() == [0]
    with pytest.warns(RuntimeWarning, match="prominence of 0") as caught:
        xdsp.peak_prominences(x, np.array([3]), 3)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RuntimeWarning, match="prominence of 0"):  # SciPy's own still warn
        scipy.signal.peak_prominences(x, [3], 3)


@pytest.mark.parametrize(("side", "delegates"), [(9, True), (61, True), (62, False)])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("boundary", ["fill", "wrap", "symm"])
def test_images(used, side, delegates, mode, boundary):
    x, h = (
        noise(side, side, dtype="f4"),
        noise(4, 4, dtype="c8")[:, :3] if side < 10 else noise(5, 4),
    )
    assert_close(
        xdsp.convolve2d(x, h, mode, boundary, 2.5),
        scipy.signal.convolve2d(x, h, mode, boundary, 2.5),
    )
    assert ("convolve2d" in used) == delegates
    assert_close(
        xdsp.correlate2d(x, h, mode, boundary), scipy.signal.correlate2d(x, h, mode, boundary)
    )


@pytest.mark.parametrize("dtype", ["u1", "i2", "?", "i8"])
@pytest.mark.parametrize("fill", [0, 200, 0.5])
@pytest.mark.both_paths
def test_small_images_of_integers_are_exact(dtype, fill):
    x, h = (abs(noise(8, 9)) * 70).astype(dtype), np.full((3, 3), 99, dtype)
    wide = np.result_type(int, fill)
    expected = scipy.signal.convolve2d(x.astype(wide), h.astype(wide), fillvalue=fill)
    np.testing.assert_array_equal(xdsp.convolve2d(x, h, fillvalue=fill), expected, strict=True)


@pytest.mark.both_paths
def test_every_form_of_a_condition(require):
    x = WAVE[:500]
    for height in (np.float32(0.7), [0, 2.5], (None, np.int64(1)), x[::-1], np.array([0.0, 2])):
        expected = scipy.signal.find_peaks(x, height)
        for form in (x, x.tolist(), require("pandas").Series(x, index=np.arange(500)[::-1])):
            assert_same(xdsp.find_peaks(form, height), expected)
