"""NaNs that mark gaps, masked arrays, and units."""

import warnings

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal

import xdsp

from .support.checks import assert_close, double, noise

SIZE, HOP = 32, 12
FRAMING = {"nperseg": SIZE, "noverlap": SIZE - HOP}


def with_gaps(dtype, seed=0):
    """No gap, a few, an even and an odd number of whole frames, and no whole frame."""
    x = noise(5, 400, dtype=dtype, seed=seed) + 3
    x[1, [0, 150 + 100 * seed, 399]], x[2, 60:], x[3, 70:], x[4, ::20] = (np.nan,) * 4
    return x


def by_hand(x, y, average="mean"):
    """SciPy's estimates from the whole frames, laid end to end: Pxx, Pyy and Pxy."""
    frames = [np.lib.stride_tricks.sliding_window_view(double(s), SIZE)[::HOP] for s in (x, y)]
    x, y = (own[~np.isnan(sum(frames)).any(axis=1)].ravel() for own in frames)
    if not x.size:
        return np.full((3, SIZE if np.iscomplexobj(x) else SIZE // 2 + 1), np.nan)
    options = {"nperseg": SIZE, "noverlap": 0, "average": average}
    options["return_onesided"] = np.isrealobj(x)
    return np.array([scipy.signal.csd(*pair, **options)[1] for pair in ((x, x), (y, y), (x, y))])


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_spectra_of_the_whole_frames(xp, average, dtype):
    x, y, options = with_gaps(dtype), with_gaps(dtype, 1), FRAMING | {"nan_policy": "omit"}
    alone = np.array([by_hand(row, row, average)[0].real for row in x])
    assert_close(xp(xdsp.welch, x.T, average=average, axis=0, **options)[1].T, alone)
    xx, yy, xy = np.swapaxes([by_hand(row, y[1], average) for row in x], 0, 1)
    assert_close(xp(xdsp.csd, x, y[1], average=average, **options)[1], xy)
    if average == "mean":
        assert_close(xp(xdsp.coherence, x, y[1], **options)[1], abs(xy) ** 2 / (xx * yy).real, 1e-5)


def test_gaps_in_a_long_signal_and_what_is_no_gap():
    x = noise(2, 600_000)
    x[0, 1000:400_000:97], x[1, 5] = np.nan, np.inf
    for average in ("mean", "median"):
        P = xdsp.welch(x, average=average, nan_policy="omit", **FRAMING)[1]
        assert_close(P[0], by_hand(x[0], x[0], average)[0].real)
        assert not np.isfinite(P[1]).any()
    assert np.isnan(xdsp.welch(x[0])[1]).all()
    counts = np.arange(500) % 7
    assert_close(xdsp.welch(counts, nan_policy="omit"), scipy.signal.welch(counts))
    with pytest.raises(ValueError, match="nan_policy must be one of 'propagate', 'omit'"):
        xdsp.welch(counts, nan_policy="raise")


@pytest.mark.slow
def test_a_gap_has_no_gradient_and_spoils_none(require):
    jax, x = require("jax"), with_gaps("f4")
    slope = jax.grad(lambda x: jax.numpy.nansum(xdsp.welch(x, nan_policy="omit", **FRAMING)[1]))(x)
    assert np.isfinite(slope).all()
    assert not slope[4].any() and slope[1, 50] and not slope[1, 150]


@pytest.mark.not_on("jax-jit")
def test_a_stream_leaves_the_same_frames_out(xp):
    x, p = with_gaps("f4"), xdsp.stream.Welch(nan_policy="omit", **FRAMING)

    def streamed(x):
        state = p.init(x)
        for start, stop in ((0, 5), (5, 151), (151, 400)):
            state = p.step(x[:, start:stop], state)[1]
        return p.flush(state)

    assert_close(xp(streamed, x), np.array([by_hand(row, row)[0].real for row in x]))


@pytest.mark.parametrize("box", [(1, 3), (1, 21), (3, 5), (5, 1)])
def test_the_median_of_the_rest(xp, box):
    x = with_gaps("f4")[:, :90]
    x[0, 7:9], x[1, 30] = np.inf, -np.inf
    with warnings.catch_warnings(action="ignore"):  # of boxes with nothing left
        expected = scipy.ndimage.generic_filter(x, np.nanmedian, box, mode="constant")
    for function in (xdsp.medfilt, xdsp.medfilt2d):
        np.testing.assert_allclose(xp(function, x, box, nan_policy="omit"), expected, 2e-7)


def test_a_mask_is_accepted_only_if_it_hides_nothing(require):
    x, astropys = noise(2, 50), require("astropy.utils.masked").Masked

    class Variable:
        def __init__(self, data):
            self.data = data

        def __array__(self, dtype=None, copy=None):
            return self.data

    for make in (np.ma.masked_array, astropys):
        for wrap in (lambda a: a, list, lambda a: [list(a)], Variable):
            y = xdsp.lfilter([1], [1, 0.5], wrap(make(x, mask=x > 99)))
            assert type(y) is np.ndarray
            assert_close(y.reshape(x.shape), scipy.signal.lfilter([1], [1, 0.5], x))
            with pytest.raises(TypeError, match="mask would be lost"):
                xdsp.lfilter([1], [1, 0.5], wrap(make(x, mask=x > 1)))
        hidden = make(np.array(4.0), mask=True)
        for call in (xdsp.welch, xdsp.resample, lambda x, b: xdsp.tf2zpk([b, 1], [1])):
            with pytest.raises(TypeError, match="mask would be lost"):
                call(x[0], hidden)


@pytest.mark.parametrize("name", ["periodogram", "welch", "csd", "coherence"])
def test_a_rate_with_a_unit(require, name):
    units, signals = require("astropy.units"), noise(1 + (name[0] == "c"), 600)
    (f, P), (g, Q) = (getattr(lib, name)(*signals, 2 * units.kHz) for lib in (xdsp, scipy.signal))
    assert (f.unit, type(P)) == (g.unit, type(Q))
    assert_close((f.value, P), (g.value, Q))


def test_units_elsewhere(require):
    units = require("astropy.units")
    f, t, _ = xdsp.stft(noise(600) * units.m, 100 * units.Hz)
    assert (f[-1], t[1].to(units.s)) == (50 * units.Hz, 1.28 * units.s)
    assert xdsp.rfftfreq(4, 0.5 * units.s)[-1] == 1 * units.Hz
    with pytest.raises(TypeError, match="fs has the unit kHz"):
        xdsp.butter(2, 10, fs=units.kHz * 1)
