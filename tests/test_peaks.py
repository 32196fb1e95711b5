"""Peaks and extrema, against SciPy."""

import warnings

import numpy as np
import pytest
import scipy.signal

import xdsp

from .support.checks import assert_close, noise

pytestmark = pytest.mark.both_paths

RNG = np.random.default_rng(5)
TIME = np.arange(700)
SIGNALS = {
    "noise": noise(700),
    "walk": np.cumsum(noise(700)),
    "plateaus": np.repeat(noise(260), RNG.integers(1, 5, 260))[:600],
    "fading": np.sin(TIME / 1.1) * 0.99**TIME,
    "valley": np.sin(TIME / 0.7) * (1 + abs(TIME - 333.3)),
    "spoiled": np.where(TIME % 97 == 5, np.nan, noise(700)),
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
