"""Peaks and extrema, against SciPy."""

import warnings

import numpy as np
import pytest
import scipy.signal

import xdsp

from .support.checks import assert_close, noise
from .support.libraries import Host, Jax

pytestmark = pytest.mark.both_paths

RNG = np.random.default_rng(5)
TIME = np.arange(700)
SIGNALS = {
    "noise": noise(700),
    "walk": np.cumsum(noise(700)),
    "plateaus": np.repeat(noise(260), RNG.integers(1, 5, 260))[:600],
    "fading": np.sin(TIME / 1.1) * 0.99**TIME,
    "valley": np.sin(TIME / 0.7) * (1 + abs(TIME - 333.3)),
    "with_nans": np.where(TIME % 97 == 5, np.nan, noise(700)),
}
EVERYTHING = {"height": -1.5, "threshold": (None, 90), "distance": 5.5, "prominence": (0.1, None)}
EVERYTHING |= {"width": 0.8, "wlen": 61, "rel_height": 0.7, "plateau_size": (1, 3)}


def found(xp, x, **options):
    def call(x):
        peaks, properties = xdsp.find_peaks(x, **options)
        names[:] = properties
        return peaks, *properties.values()

    names = []
    peaks, *values = xp(call, x)
    return peaks, dict(zip(names, values, strict=True))


def assert_same(ours, theirs, size=None):
    (peaks, properties), count = ours, len(theirs[0][:size])
    assert list(properties) == list(theirs[1])
    for part, expected in zip(
        (peaks, *properties.values()), (theirs[0], *theirs[1].values()), strict=True
    ):
        assert part.shape == (count if size is None else size,)
        assert_close(part[:count], expected[:count])
        assert (part[count:] == (-1 if expected.dtype.kind == "i" else 0)).all()


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.not_on("jax")
def test_all_conditions_with_a_size(xp, name):
    x = SIGNALS[name].astype("f4")
    assert_same(found(xp, x, size=50, **EVERYTHING), scipy.signal.find_peaks(x, **EVERYTHING), 50)


@pytest.mark.not_on("jax-jit", "dask")
def test_without_a_size_the_peaks_are_counted(xp, monkeypatch):
    monkeypatch.setattr(xp, "may_read", True)
    x, limit = SIGNALS["noise"].astype("f4"), np.linspace(-1, 2, 700)
    assert_same(found(xp, x, height=(limit, 2.5)), scipy.signal.find_peaks(x, height=(limit, 2.5)))
    assert_close(xp(xdsp.argrelmin, x, order=3), scipy.signal.argrelmin(x, order=3))


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("distance", [2, 3, 4, 9, 16, 17, 60, 350, 5000])
def test_distances_for_one_signal_and_a_batch(name, distance):
    rows = np.stack([SIGNALS[name], SIGNALS[name][::-1], 0 * SIGNALS[name]])
    peaks, properties = xdsp.find_peaks(rows, distance=distance, width=0, size=350)
    for row, x in enumerate(rows):
        expected = scipy.signal.find_peaks(x, distance=distance, width=0)
        assert_same(xdsp.find_peaks(x, distance=distance, width=0), expected)
        assert_same(
            (peaks[row], {key: value[row] for key, value in properties.items()}), expected, 350
        )


def test_random_short_signals_with_ties_and_infinities():
    rng = np.random.default_rng(0)
    for _ in range(400):
        x = rng.choice([-np.inf, 0, 1, 2, 3, 4], rng.integers(0, 70), p=[0.02, *[0.196] * 5])
        options = {"distance": rng.integers(1, 12), "prominence": 0, "wlen": rng.integers(2, 90)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expected = scipy.signal.find_peaks(x, plateau_size=1, **options)
        assert_same(xdsp.find_peaks(x, plateau_size=1, **options), expected)


def test_more_peaks_than_are_searched_at_once():
    x = (noise(120_001) * 3000).astype("i2")
    for options in ({"width": 1.2}, {"distance": 33, "prominence": 4000}):
        assert_same(xdsp.find_peaks(x, **options), scipy.signal.find_peaks(x, **options))


def test_a_condition_is_compared_in_double_precision():
    x = np.array([0, 0.1, 0], "f4")  # a little more than 0.1
    assert [len(xdsp.find_peaks(x, height=limits)[0]) for limits in (0.1, (0, 0.1))] == [1, 0]


@pytest.mark.slow
def test_padded_peaks_are_measured_under_jit_and_vmap(require):
    jax, x = require("jax"), noise(2, 60, dtype="f4")

    def measure(x):
        peaks = xdsp.find_peaks(x, size=30)[0]
        return xdsp.peak_widths(x, peaks, 1.0, xdsp.peak_prominences(x, peaks, 9))[0]

    for row, widths in zip(x, jax.jit(jax.vmap(measure))(x), strict=True):
        expected = scipy.signal.peak_widths(row, scipy.signal.find_peaks(row)[0], 1.0, wlen=9)[0]
        assert_close(widths, np.pad(expected, (0, 30 - len(expected))))
    with pytest.raises(TypeError, match="pass size="):
        jax.jit(xdsp.find_peaks)(x[0])


def test_a_sample_that_is_no_peak_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="prominence of 0"):
        assert_close(xdsp.peak_prominences([0.0, 1, 2], [1]), (np.zeros(1), [0], [1]))


@pytest.mark.parametrize("comparator", [np.less, np.greater_equal, lambda a, b: a > b + 1])
@pytest.mark.parametrize(
    ("mode", "order", "axis"), [("clip", 1, 0), ("wrap", 3, 1), ("wrap", 40, 2)]
)
def test_extrema(comparator, mode, order, axis):
    x = (noise(5, 12, 9) * 2).astype(int)
    assert_close(
        xdsp.argrelextrema(x, comparator, axis, order, mode),
        scipy.signal.argrelextrema(x, comparator, axis, order, mode),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance": 0.5}, "distance must be at least 1"),
        ({"wlen": 1}, "wlen must be more than 1"),
        ({"rel_height": -1}, "rel_height must be at least 0"),
        ({"height": np.ones(5)}, "height must be a number, an array like x"),
        ({"x": np.ones((2, 9))}, "for a batch, pass size="),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        xdsp.find_peaks(**{"x": noise(9)} | options)


@pytest.mark.parametrize("dtype", ["i4", "u4"])
def test_integers_that_float32_cannot_tell_apart(xp, dtype):
    top = np.iinfo(dtype).max
    for level in (2**25, top - 9):
        x = (np.array([0, 1, 0, 3, 2, 9, 9, 4, 5, 0]) + level).astype(dtype)
        options = {"height": level + 3, "threshold": 0, "distance": 2, "prominence": 1, "width": 0}
        peaks, found = scipy.signal.find_peaks(x, **options)

        def ours(x, options=options, names=tuple(found)):
            peaks, known = xdsp.find_peaks(x, **options, size=3)
            return peaks, *(known[name] for name in names)

        for result, exact in zip(xp(ours, x), (peaks, *found.values()), strict=True):
            np.testing.assert_allclose(result, exact, rtol=2e-7)


@pytest.mark.optimised
def test_nothing_is_rounded_before_it_is_compared(xp):
    v = np.float32([0.1, 0.4, 0.4, 0.4, 0.7, 0.4, 0.4, 0.4, 0.1])

    def widths(v):
        known = xdsp.peak_prominences(v, [4])
        other = (np.float32([0.3]), *known[1:])
        return tuple(xdsp.peak_widths(v, [4], 0.5, data)[0] for data in (None, known, other))

    np.testing.assert_allclose(xp(widths, v), [[6], [6], [1]], rtol=1e-6)
    depth = float(v[4]) - float(v[0])
    for name, value in (("height", float(v[4])), ("prominence", depth)):
        for change, peak in ((0, 4), (1e-12, -1)):
            found = xp(lambda v, k={name: value + change}: xdsp.find_peaks(v, **k, size=1)[0], v)
            assert found == [peak]


@pytest.mark.not_on("dask")
def test_far_positions_keep_their_fractions(xp):
    x = np.zeros(20_000_004, "f4")
    x[-4:] = 0.25, 1, 0.25, 0
    widths, _, left, right = xp(xdsp.peak_widths, x, [20_000_001], wlen=9)
    assert left.dtype == (np.float64 if xp.has_float64 and not isinstance(xp, Jax) else np.float32)
    expected = 20_000_001 + np.array([[-2], [2]]) / 3
    np.testing.assert_allclose([left, right], expected, rtol=np.finfo(left.dtype).eps)
    np.testing.assert_allclose(widths, [4 / 3], rtol=1e-6)


@pytest.mark.parametrize("count", [0, 700, 800])
@pytest.mark.filterwarnings("ignore:some peaks have")
@pytest.mark.not_on("jax")
def test_few_windows_of_a_long_signal(xp, count):
    """On both sides of the share up to which only the windows are read."""
    x = np.round(noise(2**16, dtype="f4"), 1)
    peaks = np.r_[0, 2**16 - 1, 3, 2**16 - 4, np.random.default_rng(0).integers(0, 2**16, 796)]
    for name in ("peak_prominences", "peak_widths"):
        expected = getattr(scipy.signal, name)(x, peaks[:count], wlen=21)
        assert_close(xp(getattr(xdsp, name), x, Host(peaks[:count]), wlen=21), expected)


def test_positions_of_found_peaks_are_float64():
    for n in (100, 100_000):
        found = xdsp.find_peaks(noise(n, dtype="f4"), width=1)[1]
        assert [found[name].dtype.char for name in ("widths", "left_ips", "right_ips")] == [*"fdd"]


def test_an_endless_distance_keeps_the_highest_peak():
    assert xdsp.find_peaks([0, 1, 0, 3, 0, 2, 0], distance=np.inf)[0] == [3]


@pytest.mark.parametrize("dtype", ["u2", "u4", "f4"])
@pytest.mark.parametrize("comparator", [np.equal, np.not_equal, np.greater, np.less_equal])
@pytest.mark.not_on("jax")
def test_numpys_comparators_on_any_library(xp, dtype, comparator):
    x = (np.array([1, 1, 1, 5, 0, 2, 2, 2, 2, 3]) * 2**13 * 2 ** (16 * (dtype == "u4"))).astype(
        dtype
    )
    (expected,) = scipy.signal.argrelextrema(x, comparator)
    np.testing.assert_array_equal(
        xp(xdsp.argrelextrema, x, comparator, size=expected.size)[0], expected
    )


@pytest.mark.parametrize("n", [1023, 1024])
def test_a_batch_of_long_rows(n):
    x, heights = noise(2, 3, n), abs(noise(3, n))
    peaks, found = xdsp.find_peaks(x, height=heights, distance=3, width=1, size=n // 4)
    widths = xdsp.peak_widths(x, peaks)[0]
    for row in np.ndindex(2, 3):
        expected, known = scipy.signal.find_peaks(x[row], heights[row[1]], distance=3, width=1)
        spare = n // 4 - expected.size
        np.testing.assert_array_equal(peaks[row], np.pad(expected, (0, spare), constant_values=-1))
        assert_close((found["widths"][row], widths[row]), [np.pad(known["widths"], (0, spare))] * 2)
