import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import xdsp

from ..support.checks import assert_close, noise
from ..support.libraries import Dask

DTYPES = st.sampled_from([float, complex])


def halved(frames):
    return frames / 2


@st.composite
def framings(draw):
    nperseg = draw(st.integers(3, 24))
    return {
        "fs": draw(st.sampled_from([1.0, 250.0])),
        "window": draw(st.sampled_from(["hamming", ("kaiser", 3), 2 + noise(nperseg) / 4])),
        "nperseg": nperseg,
        "noverlap": draw(st.none() | st.integers(0, nperseg - 1)),
        "nfft": draw(st.none() | st.integers(nperseg, 40)),
        "detrend": draw(st.sampled_from([False, "constant", "linear", halved])),
        "return_onesided": draw(st.booleans()),
        "axis": draw(st.integers(0, 2)),
    }


def signal(options, n, dtype, seed=0):
    options["return_onesided"] &= dtype is float
    return np.moveaxis(noise(2, 3, n, dtype=dtype, seed=seed), -1, options["axis"])


@given(
    framings(),
    st.integers(24, 90),
    DTYPES,
    st.sampled_from(["zeros", "even", "odd", "constant", None]),
    st.booleans(),
    st.sampled_from(["spectrum", "psd"]),
)
def test_stft_matches_scipy(options, n, dtype, boundary, padded, scaling):
    x = signal(options, n, dtype)
    options |= {"boundary": boundary, "padded": padded, "scaling": scaling}
    assert_close(xdsp.stft(x, **options), scipy.signal.stft(x, **options))


@given(framings(), DTYPES, st.sampled_from(["psd", "complex", "magnitude"]), st.booleans())
def test_spectrogram_matches_scipy(options, dtype, mode, density):
    x = signal(options, 60, dtype)
    options |= {"mode": mode, "scaling": "density" if density else "spectrum"}
    assert_close(xdsp.spectrogram(x, **options), scipy.signal.spectrogram(x, **options))


@pytest.mark.parametrize("mode", ["angle", "phase"])
def test_spectrogram_phases(xp, mode):
    x = noise(2, 100, dtype=complex)
    options = {"nperseg": 16, "return_onesided": False, "mode": mode}
    assert_close(xp(xdsp.spectrogram, x, **options), scipy.signal.spectrogram(x, **options))


@given(framings(), st.integers(60, 90), DTYPES, st.sampled_from(["mean", "median"]))
def test_densities_match_scipy(options, n, dtype, average):
    x, y = signal(options, 70, dtype), signal(options, n, float, seed=1)
    assert_close(
        xdsp.welch(x, **options, average=average), scipy.signal.welch(x, **options, average=average)
    )
    assert_close(
        xdsp.csd(x, y, **options, average=average),
        scipy.signal.csd(x, y, **options, average=average),
    )


@pytest.mark.parametrize("nfft", [None, 20, 51])
def test_periodogram_crops_or_pads(nfft):
    x = noise(33, 2)
    assert_close(
        xdsp.periodogram(x, 3, "hann", nfft, axis=0),
        scipy.signal.periodogram(x, 3, "hann", nfft, axis=0),
    )


@given(
    framings(),
    DTYPES,
    st.booleans(),
    st.sampled_from(["spectrum", "psd"]),
    st.permutations([0, 1, 2]),
)
def test_istft_matches_scipy(options, dtype, boundary, scaling, order):
    x = signal(options | {"axis": -1}, 50, float)[0].astype(dtype)
    onesided = options.pop("return_onesided") and dtype is float
    del options["detrend"], options["axis"]
    values = scipy.signal.stft(x, return_onesided=onesided, **options)[2] * (1 + noise(1) * 1j)
    options |= {"input_onesided": onesided, "boundary": boundary, "scaling": scaling}
    options |= {"freq_axis": order.index(1), "time_axis": order.index(2)}
    t, y = xdsp.istft(values.transpose(order), **options)
    assert_close(y, scipy.signal.istft(values.transpose(order), **options)[1])
    assert_close(t, np.arange(y.size // 3) / options["fs"])


@pytest.mark.parametrize(
    "options",
    [
        {"window": "boxcar", "nperseg": 8, "noverlap": 0},
        {"nperseg": 5},
        {"nperseg": 32, "noverlap": 31},
    ],
    ids=str,
)
def test_istft_gives_the_signal_then_padding(xp, options):
    x = noise(2, 61)
    y = xp(lambda x: xdsp.istft(xdsp.stft(x, **options)[2], **options)[1], x)
    assert_close(y, np.pad(x, [(0, 0), (0, y.shape[1] - 61)]))


@pytest.mark.not_on("jax-jit")
def test_signals_that_run_in_pieces(xp):
    x, y = noise(2, 400_000, dtype="f4"), noise(2, 400_000, dtype="f4", seed=1)
    exact = x.astype(float), (x + y).astype(float)
    values = xp(xdsp.stft, x, nperseg=1024)
    assert_close(values, scipy.signal.stft(exact[0], nperseg=1024))
    assert_close(xp(xdsp.istft, values[2])[1][:, :400_000], x)
    assert_close(xp(xdsp.welch, x, nperseg=1024), scipy.signal.welch(exact[0], nperseg=1024))
    assert_close(
        xp(xdsp.coherence, x, x + y, nperseg=1024), scipy.signal.coherence(*exact, nperseg=1024)
    )


@pytest.mark.parametrize("mode", ["magnitude", "psd", "angle"])
def test_the_gradient_at_silence_is_zero(require, mode):
    jax, torch = require("jax"), require("torch")

    def total(x):
        return xdsp.spectrogram(x, nperseg=16, mode=mode)[2].sum()

    silence = torch.zeros(64, requires_grad=True)
    total(silence).backward()
    assert silence.grad.tolist() == jax.grad(total)(np.zeros(64, "f4")).tolist() == [0] * 64


def test_a_detrending_function_is_called_afresh(require):
    x, gain = require("jax.numpy").asarray(noise(64)), [1.0]

    def scaled(frames):
        return frames * gain[0]

    before = xdsp.welch(x, nperseg=16, detrend=scaled)[1]
    gain[0] = 2.0
    assert_close(xdsp.welch(x, nperseg=16, detrend=scaled)[1], 4 * before)


def test_a_short_signal_shrinks_the_frame_with_a_warning():
    with pytest.warns(UserWarning, match="using nperseg=20") as caught:
        results = xdsp.welch(noise(20)), xdsp.stft(noise(20))
    assert {warning.filename for warning in caught} == {__file__}
    assert_close(
        results,
        (scipy.signal.welch(noise(20), nperseg=20), scipy.signal.stft(noise(20), nperseg=20)),
    )


def test_gaps_between_windows_are_reported():
    with pytest.warns(UserWarning, match="NOLA"):
        xdsp.istft(np.ones((5, 6)), noverlap=0)


def test_empty_signals():
    assert [part.shape for part in xdsp.welch(np.zeros((3, 0)))] == [(3, 0)] * 2
    assert xdsp.stft(np.zeros((3, 0)))[2].shape == (3, 129, 0)
    assert xdsp.spectrogram(np.zeros(0))[2].shape == (129, 0)


@pytest.mark.parametrize("bp", [0, [1, 2, 9], 20])
def test_detrend(bp):
    x = noise(20, 3, dtype=complex) + 100
    assert_close(xdsp.detrend(x, 0, bp=bp), scipy.signal.detrend(x, 0, bp=bp))


#: Each with the size of its first element for a constant signal of 100.1.
STRIDED_SUMS = {
    "mean": (lambda x, axis: xdsp.detrend(x, axis, "constant"), 0),
    "line": (xdsp.detrend, 0),
    "periodogram": (lambda x, axis: xdsp.periodogram(x, axis=axis)[1], 0),
    "edges": (lambda x, axis: xdsp.resample_poly(x, 2, 3, axis, padtype="mean"), 100.1),
    "frames": (
        lambda x, axis: xdsp.welch(x, 1, "boxcar", 1, detrend=False, axis=axis)[1],
        100.1**2,
    ),
    "periods": (lambda x, axis: xdsp.fourier_series(x, period=2, axis=axis), 100.1),
}


@pytest.mark.parametrize("name", STRIDED_SUMS)
@pytest.mark.not_on("jax-jit")
def test_sums_are_accurate_along_any_axis(xp, name):
    x, (call, expected) = np.full((100_000, 2), 100.1, "f4"), STRIDED_SUMS[name]
    for layout, axis in ((x, 0), (x.T.copy(), 1)):
        assert xp(call, layout, axis)[0, 0] == pytest.approx(expected, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize(("scale", "dtype"), [(1e-23, "f4"), (1e30, "f4"), (1e-170, "f8")])
@pytest.mark.not_on("jax-jit")
def test_coherence_does_not_depend_on_scale(xp, scale, dtype):
    if isinstance(xp, Dask):  # its documented range
        scale = max(scale, 1e-140)
    x, y = noise(2, 2000), noise(2, 2000) + noise(2, 2000, seed=1)
    rows = np.array([[scale], [1]])
    result = xp(xdsp.coherence, (x * rows).astype(dtype), (2 * y * rows).astype(dtype))[1]
    assert_close(result, scipy.signal.coherence(x, y)[1])


@pytest.mark.parametrize("scale", [1e-20, 1e25])
def test_the_gradient_of_an_angle_does_not_leave_the_range(require, scale):
    jax, torch, x = require("jax"), require("torch"), np.float32([1, 2, -1, 0])

    def angles(x):
        return xdsp.spectrogram(x, nperseg=4, detrend=False, mode="angle")[2].sum()

    expected = np.asarray(jax.grad(angles)(x))
    assert_close(np.asarray(jax.grad(angles)(x * scale)) * scale, expected)
    tensor = torch.tensor(x * scale, requires_grad=True)
    angles(tensor).backward()
    assert_close(tensor.grad.numpy() * scale, expected)


@pytest.mark.parametrize("function", [xdsp.welch, xdsp.stft, xdsp.spectrogram])
@pytest.mark.filterwarnings("ignore:nperseg=8 is greater")
def test_a_short_signal_is_blamed_for_an_overlap_that_it_cannot_hold(function):
    with pytest.raises(ValueError, match=r"the signal has only 4 samples.*nperseg=8"):
        function(np.ones(4), nperseg=8, noverlap=4)


GRIDS = {
    "too few": np.linspace(0.1, 3, 15),
    "fewest": np.linspace(0.1, 3, 16),
    "falling through zero": np.arange(2.05, -1, -0.1),
    "in hertz": 2 * np.pi * np.linspace(0.01, 0.4, 1001),
    "all equal": np.full(20, 0.7),
    "nearly even": np.linspace(0.1, 3, 99) + 1e-9 * (np.arange(99) == 50),
    "rounded": np.linspace(0.1, 3, 99, dtype="f4"),
    "two passes": np.linspace(0.1, 3, 2**15 + 7),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    "options",
    [{}, {"floating_mean": True, "normalize": "amplitude", "weights": 1 + noise(60) ** 2}],
    ids=["plain", "weighted"],
)
@pytest.mark.not_on("jax-jit", "mlx")
@pytest.mark.slow
def test_lombscargle_on_an_even_grid(xp, grid, options):
    t, y, w = np.cumsum(abs(noise(60))), noise(2, 60, seed=1) + 1, GRIDS[grid]
    expected = [scipy.signal.lombscargle(t, row, w, **options) for row in y]
    assert_close(xp(lambda y: xdsp.lombscargle(t, y, w, **options), y), expected, 1e-12)


@pytest.mark.parametrize(("signals", "n"), [(1, 9000), (16, 50), (17, 50)])
def test_lombscargle_on_a_grid_in_pieces_and_batches(signals, n):
    t, y, w = np.cumsum(abs(noise(n))) / n * 50, noise(signals, n), np.linspace(0.2, 9, 400)
    expected = [scipy.signal.lombscargle(t, row, w) for row in y]
    assert_close(xdsp.lombscargle(t, y, w), expected)
    assert_close(xdsp.lombscargle(np.stack([t, t]), y[0], w), [expected[0]] * 2)


@pytest.mark.parametrize("shape", [(1,), (1, 1)])
def test_a_rate_from_a_mat_file(shape):
    x = noise(600)
    assert_close(xdsp.welch(x, np.full(shape, 100.0)), scipy.signal.welch(x, 100.0))


@pytest.mark.parametrize("options", [{}, {"bp": 7000}, {"type": "constant"}], ids=str)
def test_a_trend_under_an_offset(xp, options):
    x = np.float32(2**15 + noise(2, 20_000))
    exact = scipy.signal.detrend(x - np.float64(2**15), **options)
    is_scipys = xp.namespace is np and "type" in options
    expected = scipy.signal.detrend(x, **options) if is_scipys else exact
    assert_close(xp(xdsp.detrend, x, **options), expected)
