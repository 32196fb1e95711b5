"""The rules that hold for every function, checked for every row of the table."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import xdsp
from xdsp_backends.cache import CACHE

from ..support.checks import TOLERANCE, assert_close, double, single
from ..support.libraries import Strict, leaves
from ..support.table import ROWS, WITHOUT_ARRAYS

pytestmark = pytest.mark.filterwarnings("ignore:some peaks have")  # when made integers
every_row = pytest.mark.parametrize("row", ROWS, ids=str)
SIGNAL_ROWS = [row for row in ROWS if row.signal]
every_signal_row = pytest.mark.parametrize("row", SIGNAL_ROWS, ids=str)


def assert_single(row, result, arrays):
    assert {np.finfo(part.dtype).dtype for part in leaves(result)} == {np.dtype("float32")}
    expected = row.expected(*map(double, arrays))
    assert_close(result, expected, row.condition * TOLERANCE[np.dtype("float32")])


def test_the_table_is_complete():
    assert {row.name for row in ROWS} | WITHOUT_ARRAYS == {
        *xdsp.__all__,
        *(f"audio.{name}" for name in xdsp.audio.__all__),
    }


@every_row
@pytest.mark.not_on("jax-jit")  # traced float64 is what the gradient test runs
def test_double_precision(xp, row):
    assert_close(xp(row.ours, *row.arrays), row.expected(*row.arrays))


@every_row
@pytest.mark.optimised
def test_single_precision_in_and_out(xp, row):
    arrays = [single(array) for array in row.arrays]
    result = xp.repeated(row.ours)(*arrays)
    if xp.namespace is np and not row.signal:  # host designs are float64, as SciPy's are
        result = tuple(map(single, result)) if isinstance(result, tuple) else single(result)
    assert_single(row, result, arrays)


@every_row
def test_a_device_without_float64(row):
    arrays = [single(array) for array in row.arrays]
    assert_single(row, Strict("no_float64")(row.ours, *arrays), arrays)


@pytest.mark.parametrize("row", [row for row in SIGNAL_ROWS if len(row.arrays) > 1], ids=str)
@pytest.mark.not_on("jax-jit")
def test_host_coefficients_follow_the_signal(xp, row):
    x, *rest = row.arrays
    result = xp(lambda x: row.ours(x, *rest), single(x))
    assert_close(result, row.expected(double(single(x)), *rest), TOLERANCE[np.dtype("float32")])
    promotes = row.name.endswith(("convolve", "correlate", "csd", "coherence", "2d"))
    if not promotes:
        assert np.finfo(leaves(result)[0].dtype).dtype == np.float32


@every_signal_row
@pytest.mark.not_on("jax", "jax-jit")  # the same shapes go through jax.eval_shape below
def test_an_empty_batch(xp, row):
    check_empty_batch(row, xp, np.float64 if xp.has_float64 else np.float32)


@every_signal_row
def test_an_empty_batch_under_tracing(require, row):
    check_empty_batch(row, require("jax").eval_shape, np.float64)


def check_empty_batch(row, call, precision):
    x, *rest = row.arrays if precision is np.float64 else map(single, row.arrays)
    x, options = x[None][:0], {}
    if row.name in ("convolve", "correlate", "fftconvolve", "oaconvolve"):
        rest, options = [rest[0][None]], {"axes": tuple(range(1, x.ndim))}
        row = type(row)(row.name, (), options=row.options | options | {"mode": "same"})
        assert call(row.ours, x, *rest).shape == x.shape
        return
    result = leaves(call(row.ours, x, *rest))
    for empty, full in zip(result, leaves(row.ours(*row.arrays)), strict=True):
        assert empty.shape == full.shape or (0 in empty.shape and empty.ndim == full.ndim + 1)


@pytest.mark.parametrize(
    "row",
    [r for r in SIGNAL_ROWS if "axis" in r.parameters and r.label not in ("zi", "fir", "joins")],
    ids=str,
)
def test_any_axis(row):
    x, *rest = row.arrays
    if row.name in ("csd", "coherence", "svf"):
        rest = [array.T for array in rest]
    elif row.name == "sosfilt":
        rest = [rest[0].transpose(0, 2, 1), rest[1]]
    first, last = leaves(row.ours(x.T, *rest, axis=0)), leaves(row.ours(*row.arrays))
    for moved, plain in zip(first, last, strict=True):
        short_time = row.name in ("stft", "spectrogram")
        if row.name in ("channelize", "cwt", "frame"):  # their own axes always come last
            assert_close(moved, plain)
            continue
        order = (
            (0,)
            if plain.ndim == 1
            else (1, 0, 2)
            if short_time
            else (*range(plain.ndim - 2), -1, -2)
        )
        assert_close(moved, plain.transpose(order))
    for axis in (2, -3):
        with pytest.raises(ValueError, match=f"axis={axis} is out of range"):
            row.ours(*row.arrays, axis=axis)
    with pytest.raises(TypeError, match="axis must be an integer"):
        row.ours(*row.arrays, axis="time")


@every_signal_row
def test_ordinary_forms_of_input(row, tmp_path):
    x, *rest = row.arrays
    np.save(tmp_path / "x.npy", x)
    forms = [
        x.tolist(),
        x.astype(x.dtype.newbyteorder()),
        np.repeat(x, 2, axis=-1)[..., ::2],
        x[..., ::-1].copy()[..., ::-1],
        np.asfortranarray(x),
        np.load(tmp_path / "x.npy", mmap_mode="r"),
    ]
    expected = row.expected(x, *rest)
    for form in forms:
        assert_close(row.ours(form, *(array.tolist() for array in rest)), expected)


@every_signal_row
@pytest.mark.parametrize("dtype", [np.int16, np.uint8, np.bool_, np.float16])
def test_integers_and_half_precision(row, dtype):
    x, *rest = row.arrays
    x = (abs(x) * 60 % 256 * (abs(x) > 0.7)).astype(dtype)
    result = leaves(row.ours(x, *map(single, rest)))
    expected = row.expected(double(x), *(double(single(array)) for array in rest))
    if row.moves:
        np.testing.assert_array_equal(result[0], expected.astype(dtype), strict=True)
    else:
        assert_close(tuple(result), leaves(expected))
        assert np.finfo(result[0].dtype).dtype == (
            np.float32 if dtype is np.float16 else np.float64
        )


def test_pandas_series_and_numpy_integers(require):
    x = np.arange(40.0) ** 2
    series = require("pandas").Series(x, index=np.arange(40)[::-1])
    assert_close(xdsp.rfft(series, np.int32(32), np.int8(0)), np.fft.rfft(x, 32))
    assert_close(xdsp.convolve(series, series[:3]), np.convolve(x, x[:3]))
    assert_close(xdsp.upsample(series, np.uint8(200))[::200], x)


@every_row
def test_results_are_the_callers_own(row):
    """Writing to a result changes neither an input nor a cached constant."""
    arrays = [array.copy() for array in row.arrays]
    for part in leaves(row.ours(*arrays)):
        np.asarray(part)[...] = 0
    for given, original in zip(arrays, row.arrays, strict=True):
        np.testing.assert_array_equal(given, original)
    assert_close(row.ours(*arrays), row.expected(*arrays))


@every_row
def test_what_is_not_an_array_is_refused(row):
    for position, array in enumerate(row.arrays):

        def call(value, position=position):
            return row.ours(*row.arrays[:position], value, *row.arrays[position + 1 :])

        with pytest.raises((TypeError, ValueError), match=r"array of numbers|not a valid window"):
            call("noise")
        with pytest.raises(ValueError, match="ragged"):
            call([[1.0, 2.0], [3.0]])
        with pytest.raises(TypeError, match="masked array"):
            call(np.ma.masked_array(array, mask=True))
    if row.signal and not row.name.endswith(("_to_db", "lsim")):
        with pytest.raises(ValueError, match=r"at least \d dimension"):
            row.ours(np.float64(1), *row.arrays[1:])


def test_eight_threads_give_the_serial_results():
    long = np.tile(ROWS[0].arrays[0].real, 8000)
    calls = [lambda row=row: row.ours(*row.arrays) for row in ROWS]
    calls += [lambda: xdsp.resample_poly(long, 3, 2, axis=1), lambda: xdsp.welch(long)]
    calls += [lambda: xdsp.lfilter([1], [1, -0.9], long), lambda: xdsp.fft(long, method="stages")]
    serial = [call() for call in calls]
    CACHE.clear()
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda call: call(), [call for call in calls for _ in range(8)]))
    for index, result in enumerate(results):
        for part, expected in zip(leaves(result), leaves(serial[index // 8]), strict=True):
            np.testing.assert_array_equal(part, expected)
