"""FIR filtering keeps what a direct sum keeps, unless the FFT is asked for."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import xdsp

from ..support.checks import assert_close, noise

pytestmark = pytest.mark.both_paths


def streamed(h, x, **options):
    stream = xdsp.stream.FIR(h, **options)
    return stream.step(x, stream.init(x))[0]


#: Each with how many samples ahead it may look, in lengths of the filter.
CALLS = {
    "lfilter": (lambda h, x, **k: xdsp.lfilter(h, 1, x, **k), 0),
    "lfilter with zi": (lambda h, x, **k: xdsp.lfilter(h, 1, x, zi=0 * h[1:], **k)[0], 0),
    "upfirdn": (xdsp.upfirdn, 0),
    "stream": (streamed, 0),
    "split_bands": (lambda h, x, **k: xdsp.split_bands(x, h[None], **k)[0, :], 0.5),
    "resample_poly": (lambda h, x, **k: xdsp.resample_poly(x, 2, 1, window=h, **k)[::2], 0.25),
    "filtfilt": (lambda h, x, method="direct": xdsp.filtfilt(h, 1, x, fir_method=method), 1),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.not_on("jax-jit")
def test_the_future_silence_and_signs(xp, name):
    (call, ahead), h = CALLS[name], np.ones(480) / 480
    power = np.concatenate([noise(6000) ** 2 * scale for scale in (0, 1e4, 1e-6, 0, 0)]).astype(
        "f4"
    )
    spiked = power.copy()
    spiked[15_011] = 1e20
    y, changed = (xp(lambda x: call(h, x), x) for x in (power, spiked))
    before = 15_011 - int(ahead * 480)
    np.testing.assert_array_equal(y[:before], changed[:before])
    assert (y >= 0).all()
    assert not y[:5000].any()
    assert not y[19_000:].any()


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("taps", [5, 900, 5001])
@pytest.mark.not_on("jax-jit", "strict", "dask")
def test_the_methods_agree(xp, name, taps):
    call, h, x = CALLS[name][0], noise(taps), noise(16_000)
    expected = call(h, x, method="fft")
    assert_close(xp(lambda x: call(h, x), x), expected)
    assert_close(call(h, x, method="auto"), expected)


@given(st.integers(1, 200), st.integers(1, 300), st.integers(1, 9), st.integers(1, 9))
def test_upfirdn_by_fft_at_any_ratio(taps, n, up, down):
    h, x = noise(taps), noise(2, n, dtype=[float, complex][n % 2])
    assert_close(xdsp.upfirdn(h, x, up, down, method="fft"), scipy.signal.upfirdn(h, x, up, down))
    expected = scipy.signal.resample_poly(x, up, down, axis=1)
    assert_close(xdsp.resample_poly(x, up, down, axis=1, method="fft"), expected)


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_a_nan_stays_local_by_either_method(method):
    h, x = noise(300), noise(5000)
    x[2000] = np.nan
    stuffed = np.zeros(3 * 5000 - 2)
    stuffed[::3] = x
    assert_close(xdsp.upfirdn(h, x, 3, 2, method=method), np.convolve(stuffed, h)[::2])
