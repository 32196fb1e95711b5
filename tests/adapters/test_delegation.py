"""What NumPy hands to SciPy's loops, on both sides of each choice."""

import warnings

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from scipy.signal import butter

import xdsp
from xdsp._core.coefficients import Sections
from xdsp._filter_planning import host_plans
from xdsp._filter_planning.delegated import decay_length
from xdsp_backends.cache import CACHE
from xdsp_backends.numpy_ import HOST, PIECE, SERIAL
from xdsp_backends.routines import Routines

from ..support.checks import assert_close, error, noise
from ..support.filters import KINDS, Drawn, bound, drawn
from ..support.libraries import without_delegation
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
    monkeypatch.setattr(host_plans, "plan", watched("plan", host_plans.plan))
    return names


def test_without_delegation_no_routine_runs(used):
    x = noise(300)
    with without_delegation():
        xdsp.sosfiltfilt(butter(4, 0.1, output="sos"), x), xdsp.medfilt(x, 51), xdsp.dct(x)
        xdsp.find_peaks(x, width=1), xdsp.convolve2d(x.reshape(15, 20), np.ones((3, 3)))
    assert used == {"plan"}


BAND = butter(14, [0.001, 0.0013], "band", output="sos")


@pytest.mark.parametrize(
    ("sos", "shape", "dtype", "plans"),
    [
        (butter(4, 0.1, output="sos"), (300,), "f8", False),
        (butter(4, 0.1, output="sos"), (3_000_000,), "f8", False),
        (butter(4, 0.1, output="sos"), (300_000,), "f4", False),
        (butter(4, 0.1, output="sos"), (3_000_000,), "f4", True),
        (butter(8, 0.2, output="sos"), (8, 480_000), "f4", True),
        (BAND, (1, 96_000), "f8", False),
        (BAND, (1_000_000,), "f4", False),
    ],
)
def test_a_plan_is_made_only_if_this_call_repays_it(used, sos, shape, dtype, plans):
    x = noise(*shape, dtype=dtype)
    first = xdsp.sosfilt(sos, x)
    assert ("plan" in used, "recursion" in used) == (plans, not plans)
    assert_close(first, scipy.signal.sosfilt(sos, x.astype(float)))
    np.testing.assert_array_equal(xdsp.sosfilt(sos, x), first)  # a cached plan changes nothing


def test_a_stream_plans_once(used):
    sos, x = butter(8, 0.2, output="sos"), noise(2, 4096, dtype="f4")
    stream = xdsp.stream.SOS(sos)
    y, state = stream.step(x, stream.init(x))
    assert "plan" in used
    used.clear(), CACHE.clear()
    both = np.hstack([y, stream.step(x, state)[0]])
    assert not used
    assert_close(both, scipy.signal.sosfilt(sos, np.hstack([x, x]).astype(float)))


# Section by section, one run of the loop, and pieces.
@pytest.mark.parametrize("n", [1, 7000, 7001, 393_216, 393_217, 530_001])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i2", "c8", ">f8", "g", "?"])
def test_each_way_into_the_loop(n, dtype):
    sos, x = butter(4, 0.1, output="sos") * 3, (noise(n, dtype=np.result_type(dtype, float)) * 99)
    x, zi = x.astype(dtype), noise(2, 2)
    wide = x.astype(complex if dtype == "c8" else float)
    expected = scipy.signal.sosfilt(sos / sos[:, 3:4], wide, zi=zi)
    y, zf = xdsp.sosfilt(sos, x, zi=zi)
    assert (y.dtype, zf.dtype) == (dtype if dtype in ("f4", "c8") else float, wide.dtype)
    assert_close((y, zf), expected, 2e-13 if y.dtype == float else 2e-6)
    assert_close(xdsp.sosfilt(sos, x, zi=0 * zi)[0], xdsp.sosfilt(sos, x))


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("n", [40, 90_000])
@pytest.mark.parametrize("state", ["f4", "f8", "c16"])
def test_states_along_any_axis(axis, n, state):
    (b, a), sos = butter(3, 0.2), butter(5, 0.2, output="sos")
    x = np.moveaxis(noise(2, 3, n, dtype="f4"), -1, axis)
    for name, given, lead, order in (("lfilter", (b, a), (), 3), ("sosfilt", (sos,), (3,), 2)):
        zi = np.moveaxis(noise(*lead, 2, 3, order, dtype=state), -1, axis % 3 + len(lead))
        y, zf = getattr(xdsp, name)(*given, x, axis, zi)
        assert (y.dtype, zf.dtype) == ("c8" if state == "c16" else "f4", state)
        assert_close((y, zf), getattr(scipy.signal, name)(*given, x.astype(float), axis, zi), 2e-7)


@pytest.mark.parametrize("order", [2, 4, 14])
@pytest.mark.parametrize("n", [1, 1000, 1001, 2428, 2429])
def test_complex_signals_by_either_loop(order, n):
    sos, x = butter(order, 0.2, output="sos"), noise(n, dtype=complex)
    zi = noise(order // 2, 2, dtype=complex)
    assert_close(xdsp.sosfilt(sos, x, zi=zi), scipy.signal.sosfilt(sos, x, zi=zi))
    assert_close(xdsp.sosfiltfilt(sos, x, padlen=0), scipy.signal.sosfiltfilt(sos, x, padlen=0))


@pytest.mark.parametrize(("n", "size"), [(399, 5), (400, 5), (133, 15), (134, 15)])
def test_medians_of_a_few_short_rows(n, size):
    x = noise(n, 2)
    np.testing.assert_array_equal(xdsp.medfilt(x, (size, 1)), scipy.signal.medfilt(x, (size, 1)))


def test_a_batch_of_filters_on_long_rows(used):
    sos = np.stack([butter(4, cutoff, output="sos") for cutoff in (0.1, 0.2, 0.3)])[:, None]
    x = noise(2, 100_000)
    for name in ("sosfilt", "sosfiltfilt"):
        expected = [getattr(scipy.signal, name)(one[0], x) for one in sos]
        assert_close(getattr(xdsp, name)(sos, x), expected)
    assert used == {"recursion"}


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("seed", range(3))
def test_one_long_row_keeps_its_bound_where_it_is_cut(kind, seed):
    x = noise(700_001) + 100 * (np.arange(700_001) < 340_000)
    given = drawn(kind, 100 + seed, x[:20_000])
    exact = given.exact(x)
    assert error(given.ours(x), exact) <= bound(float, given.scipys(x), exact), given.name


@pytest.mark.parametrize("sections", [1, 4, 12])
@pytest.mark.parametrize("pole", [0, 0.5, -0.99, 0.99j])
def test_a_segment_starts_early_enough_for_repeated_poles(sections, pole):
    sos = np.tile([1, 2, 1, *np.poly([pole, np.conj(pole)]).real], (sections, 1))
    length = decay_length(Sections(sos).cascade())
    response = abs(scipy.signal.sosfilt(sos, np.eye(1, length + 50)[0]))
    assert response[length + 1 :].max() <= 1e-29 * response.max()


@pytest.mark.parametrize("a", [[1, -1], [1, -2 * np.cos(1), 1], [1, -1.00001], [1, np.nan]])
def test_a_filter_that_never_decays_is_not_cut(a):
    x = noise(800_000)
    np.testing.assert_array_equal(xdsp.lfilter([1], a, x), scipy.signal.lfilter([1], a, x))


@pytest.mark.parametrize("n", [400, 600_000])
@pytest.mark.parametrize(
    ("given", "reached"),
    [
        (([1, 1], [1, 0, 0]), [100, 101]),
        ((np.array([[1, 1, 1, 1, 0, 0]]),), [100, 101, 102]),
        (([1], np.r_[1, np.zeros(199), -0.5]), slice(100, None, 200)),
        (([1], [1, -0.5]), slice(100, None)),
    ],
    ids=["padded", "sections", "comb", "dense"],
)
@pytest.mark.both_paths
def test_a_nan_goes_only_where_a_tap_carries_it(given, reached, n):
    x, expected = noise(n), np.zeros(n, bool)
    x[100], expected[reached] = np.nan, True
    np.testing.assert_array_equal(np.isnan(Drawn("", given).ours(x)), expected)


@pytest.mark.both_paths
def test_overflow_is_a_value_and_no_warning():
    y = xdsp.lfilter([1], [1, -2], np.ones(300, "f4"))
    assert y[20] == 2**21 - 1
    assert not np.isfinite(y[-1])


@pytest.mark.parametrize("n", [5, 900, 393_216, 393_217])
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
