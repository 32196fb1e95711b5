"""xdsp in the place of SciPy, whose unpatched functions are the reference."""

import inspect
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.fft
import scipy.signal

import xdsp
from xdsp._scipy.conventions import CONVENTIONS

from .support.checks import assert_close, noise
from .support.libraries import leaves

SOS, (B, A) = scipy.signal.butter(4, 0.3, output="sos"), scipy.signal.butter(3, 0.3)
TAPS, N = scipy.signal.firwin(31, 0.3), 2**14

#: `call(s, x, c)`, where `x` is (2, N) and `c` casts coefficients. xdsp takes these in float64.
TAKEN = {
    "sosfilt": lambda s, x, c: s.sosfilt(c(SOS), x.T, axis=0),
    "sosfilt zi": lambda s, x, c: s.sosfilt(c(SOS), x, zi=c(np.ones((2, 2, 2)))),
    "sosfilt complex": lambda s, x, c: s.sosfilt(c(SOS) * [1j, 1, 1, 1, 1, 1], x),
    "lfilter": lambda s, x, c: s.lfilter(c(B), c(A), x),
    "lfilter zi": lambda s, x, c: s.lfilter(c(B), c(A), x, zi=np.ones((2, 3))),
    "lfilter fir": lambda s, x, c: s.lfilter(c(TAPS), 1, x),
    "lfilter lists": lambda s, x, c: s.lfilter([1, 1], [2, -1], x),
    "sosfiltfilt": lambda s, x, c: s.sosfiltfilt(c(SOS), x, padtype="even"),
    "filtfilt": lambda s, x, c: s.filtfilt(c(B), c(A), x),
    "filtfilt fir": lambda s, x, c: s.filtfilt(c(TAPS), c([1]), x),
    "decimate": lambda s, x, c: s.decimate(x, 3),
    "decimate fir": lambda s, x, c: s.decimate(x, 3, ftype="fir", zero_phase=False),
    "upfirdn": lambda s, x, c: s.upfirdn(c(TAPS), x, 3, 2, mode="reflect"),
    "resample_poly": lambda s, x, c: s.resample_poly(x.T, 2, 3, padtype="mean"),
    "resample_poly taps": lambda s, x, c: s.resample_poly(x, 2, 3, 1, c(TAPS)),
    "resample": lambda s, x, c: s.resample(np.tile(x, 16), 3000, axis=1),
    **{
        name: lambda s, x, c, name=name: getattr(s, name)(x, c(TAPS)[None], "same")
        for name in ("convolve", "correlate", "fftconvolve", "oaconvolve", "convolve2d")
    },
    "correlate2d": lambda s, x, c: s.correlate2d(x, c(SOS), boundary="symm"),
    "savgol_filter": lambda s, x, c: s.savgol_filter(x, 21, 3, deriv=1, delta=0.5),
    "medfilt": lambda s, x, c: s.medfilt(x[0], 5),
    "medfilt2d": lambda s, x, c: s.medfilt2d(x.reshape(128, -1)),
    "detrend": lambda s, x, c: s.detrend(x, bp=[1000]),
    "hilbert": lambda s, x, c: s.hilbert(x),
    "periodogram": lambda s, x, c: s.periodogram(x, 44100.1),
    "welch": lambda s, x, c: s.welch(x.T, 44100.1, c(TAPS), axis=0, average="median"),
    "welch two-sided": lambda s, x, c: s.welch(x, return_onesided=False),
    "csd": lambda s, x, c: s.csd(x[0], c(x[1].real), 3),
    "coherence": lambda s, x, c: s.coherence(x[0], x[0] + x[1]),
    "stft": lambda s, x, c: s.stft(x, 44100.1),
    "spectrogram": lambda s, x, c: s.spectrogram(x, 44100.1, mode="magnitude"),
}


def spoiled(x, value):
    x = x.copy()
    x[0, 500] = value
    return x


#: xdsp would refuse these, or answer or warn in its own way.
LEFT = {
    "small": lambda s, x: s.sosfilt(SOS, x[0, : 2**12 - 1]),
    "a NaN": lambda s, x: s.fftconvolve(spoiled(x, np.nan), TAPS[None]),
    "an infinity": lambda s, x: s.lfilter(TAPS, 1, spoiled(x, np.inf)),
    "a NaN to detrend": lambda s, x: s.detrend(spoiled(x, np.nan)),
    "a NaN in a median": lambda s, x: s.medfilt(spoiled(x, np.nan)[0]),
    "overflow": lambda s, x: s.lfilter([1], [1, -2], x),
    "complex zero phase": lambda s, x: s.filtfilt([1, 1j], [1, 0.5j], x),
    "integers that wrap": lambda s, x: s.convolve(np.int8(x * 30), np.ones((1, 50), "i1")),
    "a batch of filters": lambda s, x: s.lfilter([B, B], A, x),
    "a0 is not 1": lambda s, x: s.sosfilt(2 * SOS, x),
    "a broadcast state": lambda s, x: s.sosfilt(SOS, x, zi=np.ones((2, 1, 2))),
    "a mask": lambda s, x: s.sosfilt(SOS, np.ma.masked_less(x, 0)),
    "long double": lambda s, x: s.lfilter(B, A, x.astype(np.longdouble)),
    "our keyword": lambda s, x: s.welch(x, nan_policy="omit"),
    "a float for a size": lambda s, x: s.decimate(x, 2.0),
    "a warning": lambda s, x: s.welch(x, nperseg=2 * N),
    "one object": lambda s, x: s.csd(x, x),
    "in place": lambda s, x: (s.detrend(y := x.copy(), overwrite_data=True), y),
    "a cropped batch": lambda s, x: s.fftconvolve(x.reshape(1, -1), [TAPS, TAPS], "same", 1),
    "an inexact fit": lambda s, x: s.savgol_filter(x, 201, 8),
}


def outcome(call, *args):
    """The result or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(scipy.signal, *args)
        except Exception as error:
            result = repr(error)
    return result, [str(warning.message) for warning in caught]


@pytest.fixture
def originals(monkeypatch):
    """The names of SciPy's functions that a patch has called."""
    called = []

    def watched(name, function):
        def call(*args, **kwargs):
            is_patch = inspect.currentframe().f_back.f_globals["__name__"].endswith("_scipy.patch")
            called.extend([name] * is_patch)
            return function(*args, **kwargs)

        call.__signature__ = inspect.signature(function)
        return call

    for name in CONVENTIONS:
        monkeypatch.setattr(scipy.signal, name, watched(name, getattr(scipy.signal, name)))
    return called


def test_every_patched_function_has_a_case():
    assert {name.split()[0] for name in TAKEN} == set(CONVENTIONS)


@pytest.mark.parametrize("name", TAKEN)
@pytest.mark.parametrize("dtype", ["f8", "f4", "c8", "i4", "i2"])
@pytest.mark.parametrize("precision", ["f8", "f4"])
@pytest.mark.both_paths
def test_dtypes_shapes_and_values_are_scipys(originals, name, dtype, precision):
    given = (noise(2, N, dtype="c16" if dtype == "c8" else "f8") * 99).astype(dtype)
    args = given, lambda coefficients: np.asarray(coefficients, precision)
    expected, warned = outcome(TAKEN[name], *args)
    with xdsp.patch_scipy():
        got, warns = outcome(TAKEN[name], *args)
    assert warns == warned
    assert not (originals and dtype == "f8")
    for ours, theirs in zip(leaves(got), leaves(expected), strict=True):
        if isinstance(theirs, str):
            assert ours == theirs
        else:
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
            is_single = "f4" in (dtype, precision) or dtype in ("c8", "i2")
            assert_close(ours, theirs, 1e-5 if is_single else 1e-11)
    for ours, theirs in zip(got[:-1], expected, strict=False) if name == "stft" else ():
        assert_close(ours, theirs, 1e-14)


@pytest.mark.parametrize("name", LEFT)
def test_what_would_differ_goes_to_scipy(originals, name):
    expected = outcome(LEFT[name], noise(2, N))
    with xdsp.patch_scipy():
        got = outcome(LEFT[name], noise(2, N))
    assert originals
    np.testing.assert_equal(got, expected)


def test_a_patch_nests_pickles_and_is_undone(originals):
    before = dict(vars(scipy.signal))
    with pytest.raises(KeyError), xdsp.patch_scipy():
        kept = scipy.signal.sosfilt
        xdsp.patch_scipy().close()
        kept(SOS, noise(2**12))
        assert not originals
        raise KeyError
    assert all(getattr(scipy.signal, name) is before[name] for name in before)
    assert {before["sosfilt"]: 1}[kept]
    kept(SOS, noise(2**12))
    assert originals == ["sosfilt"]


def test_a_patched_function_pickles_by_its_name():
    with xdsp.patch_scipy():
        assert pickle.loads(pickle.dumps(scipy.signal.welch)) is scipy.signal.welch


@pytest.fixture
def as_the_global_backend():
    scipy.fft.set_global_backend(xdsp)
    yield
    scipy.fft.set_global_backend("scipy", try_last=True)


@pytest.mark.parametrize(
    "name", [n for n in scipy.fft.__all__ if "multimethod" in repr(getattr(scipy.fft, n))]
)
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "i2", "g"])
@pytest.mark.parametrize("rows", [255, 256])
def test_each_transform_is_scipys(as_the_global_backend, name, dtype, rows):
    x, extra = (noise(256, rows) * 99).astype(dtype).T, (0.1, 0) if "ht" in name else ()

    def call(_):
        return getattr(scipy.fft, name)(x, *extra)

    with scipy.fft.set_backend("scipy", only=True):
        expected = outcome(call)[0]
    with ThreadPoolExecutor(1) as other_thread:
        got = other_thread.submit(outcome, call).result()[0]
    if isinstance(expected, str):
        assert got == expected
    else:
        assert (got.dtype, got.flags.c_contiguous) == (expected.dtype, expected.flags.c_contiguous)
        assert_close(
            got.astype(complex), expected.astype(complex), 2e-6 if dtype in ("f4", "c8") else 1e-13
        )


def test_the_backend_runs_ours_and_ours_never_comes_back(monkeypatch):
    calls, ours, x = [], xdsp.rfft, noise(3, 70_001)
    monkeypatch.setattr(xdsp, "rfft", lambda *a, **k: calls.append(k) or ours(*a, **k))
    with scipy.fft.set_backend(xdsp, only=True):
        assert_close(scipy.fft.rfft(x, norm="ortho"), np.fft.rfft(x, norm="ortho"))
        assert_close(ours(x), np.fft.rfft(x))
        with pytest.raises(ValueError, match="Invalid norm"):
            scipy.fft.rfft(x, norm="none")
    assert calls == [{"norm": "ortho"}, {"norm": "none"}]
