"""On NumPy, the peak memory of every row stays within a small multiple of its input and output."""

import tracemalloc

import numpy as np
import pytest

import xdsp

from ..support.checks import noise, single
from ..support.libraries import leaves
from ..support.table import ROWS

MB = 2**20
#: Ten times the 480,000 samples of the benchmarks, in two channels together.
SAMPLES = 4_800_000
#: The multiple, and what each call may take on top for its pieces; see the page on large data.
MULTIPLE, FIXED = 6, 32 * MB
#: These work on whole arrays of float64, so they take that many times float32.
IN_DOUBLE = dict.fromkeys(("find_peaks", "lombscargle", "wiener"), 12)
#: Their results or their plans are matrices, or their lengths are fixed or limited by range.
FIXED_LENGTH = {
    *("circulant", "line_synthesis", "butterflies", "CZT", "ZoomFFT", "czt-spiral", "ztransform"),
    "butterfly_network",
}


def traced(function, *args, **options):
    """The bytes of the result, and the most that were in use at once."""
    tracemalloc.start()
    try:
        result = function(*args, **options)
        return sum(np.asarray(p).nbytes for p in leaves(result)), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def lengthened(row):
    """The signal, and each array with an axis that goes with its time."""
    x, *rest = (single(array) for array in row.arrays)
    times, n = SAMPLES // x.size, x.shape[-1]

    def longer(array):
        frames = n // row.options.get("hop", n)
        sizes = [times if size in (n, frames) and size > 2 else 1 for size in array.shape]
        return np.tile(array, sizes)

    return [noise(*x.shape[:-1], times * n, dtype=x.dtype), *map(longer, rest)]


@pytest.mark.parametrize(
    "row", [r for r in ROWS if r.signal and str(r) not in FIXED_LENGTH], ids=str
)
@pytest.mark.filterwarnings("ignore:some peaks have")
@pytest.mark.slow
def test_a_long_signal(row):
    row.ours(*row.arrays)  # imports
    arrays = lengthened(row)
    options = {"a": 1j} if row.name == "czt" else {}  # no powers of another radius would fit
    with xdsp.set_workers(2):
        output, peak = traced(row.ours, *arrays, **options)
    size = output + sum(array.nbytes for array in arrays)
    assert peak <= IN_DOUBLE.get(row.name, MULTIPLE) * size + FIXED, f"{peak / size:.1f} times"


@pytest.mark.parametrize(("n", "hop"), [(960_000, 480), (4_800_000, 480), (960_000, 10**7)])
@pytest.mark.slow
def test_a_varying_filter_takes_the_same_at_any_length(n, hop):
    a = np.concatenate([np.ones((-(-n // hop), 1)), noise(-(-n // hop), 24) / 50], -1)
    output, peak = traced(xdsp.lfilter_varying, [1], a, noise(n, dtype="f4"), hop=hop)
    assert peak - output <= 32 * MB


@pytest.mark.both_paths
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_a_small_part_of_a_long_signal(dtype):
    x = (1000 * noise(4_000_000)).astype(dtype)
    x[1000] = 9000
    calls = [
        lambda x: xdsp.peak_widths(x, [1000], wlen=11),
        lambda x: xdsp.peak_prominences(x, [1000], wlen=11),
        lambda x: xdsp.fft(x, 1024),
        lambda x: xdsp.rfft(x, 1024),
        lambda x: xdsp.dct(x, n=1024),
        lambda x: xdsp.hilbert(x, 1024),
        lambda x: xdsp.periodogram(x, nfft=1024),
        lambda x: xdsp.resample_at(x, [1000.5, 3e6]),
        lambda x: xdsp.ShortTimeFFT(np.hanning(64), 16, 1).stft(x, 100, 110),
    ]
    for number, call in enumerate(calls):
        call(x[:9000])  # imports
        assert traced(call, x)[1] <= MB, number


@pytest.mark.parametrize("fft_mode", ["onesided", "centered"])
def test_a_few_of_many_frames(fft_mode):
    sliding = xdsp.ShortTimeFFT(np.hanning(256), 64, 1, fft_mode=fft_mode)
    spectra = noise(sliding.f_pts, 20_000, dtype="c8")
    whole = sliding.istft(spectra[:, :400])
    assert traced(sliding.istft, spectra, k0=102_400, k1=104_448)[1] <= MB
    np.testing.assert_allclose(
        sliding.istft(spectra, 10_001, 10_500), whole[10_001:10_500], 0, 1e-7
    )
