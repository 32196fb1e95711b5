"""Filters that NumPy takes one sample at a time: compiled, and by SciPy's loop."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.signal
from scipy.signal import butter

import xdsp
from xdsp._kernels.iir.direct_form import decay_length

from ..support.checks import assert_close, double, error, noise
from ..support.filters import KINDS, Drawn, bound, drawn
from ..support.libraries import without_a_compiler


@pytest.fixture(autouse=True, params=["compiled", "no compiler"])
def either_loop(request):
    with nullcontext() if request.param == "compiled" else without_a_compiler():
        yield request.param


@pytest.mark.parametrize("n", [1, 257, 32_767, 32_768, 530_001])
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
    length = decay_length(sos[:, :3], sos[:, 3:])
    response = abs(scipy.signal.sosfilt(sos, np.eye(1, length + 50)[0]))
    assert response[length + 1 :].max() <= 2.0**-85 * response.max()


@pytest.mark.parametrize("a", [[1, -1], [1, -2 * np.cos(1), 1], [1, -1.00001], [1, np.nan]])
def test_a_filter_that_never_decays_is_not_cut(a):
    x = noise(800_000)
    assert_close(xdsp.lfilter([1], a, x), scipy.signal.lfilter([1], a, x))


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


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 8, 9, 33])
@pytest.mark.parametrize("order", [1, 6, 10, 28])
@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_any_number_of_rows_and_sections_in_any_layout(rows, order, dtype):
    sos, x = butter(order, 0.2, output="sos"), noise(rows, 1031, dtype=dtype)
    columns = np.asfortranarray(x)
    for view in (x, x[:, ::-1], x[::-1, ::2], columns, columns[:, ::-1], columns[::2]):
        assert_close(xdsp.sosfilt(sos, view), scipy.signal.sosfilt(sos, double(view)))


@pytest.mark.parametrize("batch", [(2,), (3,), (8,), (17,), (2, 3)], ids=str)
@pytest.mark.parametrize("n", [16_383, 16_384, 150_001])
@pytest.mark.parametrize("step", [1, -1])
def test_interleaved_channels_in_segments_keep_their_own_filters_and_states(batch, n, step):
    edges = np.linspace(0.1, 0.6, np.prod(batch))
    sos = np.reshape([butter(3, edge, output="sos") for edge in edges], (*batch, 2, 6))
    x, zi = noise(n, *batch)[::step], noise(2, 2, *batch)
    x[n // 2, ..., 0] = np.nan
    y, zf = xdsp.sosfilt(sos, x, axis=0, zi=zi)
    for own in np.ndindex(batch):
        expected = scipy.signal.sosfilt(sos[own], x[:, *own], zi=zi[:, :, *own])
        assert_close((y[:, *own], zf[:, :, *own]), expected)


@pytest.mark.parametrize("shape", [(65_536,), (65_537,), (3, 50_000), (40, 9000)])
@pytest.mark.parametrize("padtype", ["odd", "constant", None])
@pytest.mark.parametrize("turn", [1, 1j])
def test_zero_phase_filters_in_one_piece_and_in_three(shape, padtype, turn):
    sos, x = butter(5, 0.05, "high", output="sos"), noise(*shape).T + 300
    expected = scipy.signal.sosfiltfilt(sos, x, 0, padtype)
    assert_close(xdsp.sosfiltfilt(sos * turn, x, 0, padtype), expected + 0 * turn, 1e-10)
    assert_close(xdsp.decimate(x, 5, axis=0), scipy.signal.decimate(x, 5, axis=0), 1e-12)


@pytest.mark.parametrize("n", [3000, 100_000])
def test_a_batch_of_filters(n):
    sos = np.stack([butter(order, 0.2, output="sos") for order in (3, 4, 4)])[:, None]
    x = noise(2, n)
    for name in ("sosfilt", "sosfiltfilt"):
        expected = [getattr(scipy.signal, name)(one[0], x) for one in sos]
        assert_close(getattr(xdsp, name)(sos, x), expected)


@pytest.mark.parametrize("cutoff", [0.3, 0.004])
@pytest.mark.parametrize("level", [0, 1e-100, 1e-12, 1e-8])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_quiet_tail_after_a_burst_keeps_its_own_digits(cutoff, level, rows):
    """Bursts end all along the row, so that some tails cross from one segment to the next."""
    sos, time = butter(4, cutoff, output="sos"), np.arange(400_000)
    for end in range(40_000, 400_000, 8_000 if cutoff < 0.1 else 49_900):
        x = noise(rows, time.size) * np.where(time < end, 1, level)
        got, expected = (
            f(sos, x).reshape(rows, -1, 1000) for f in (xdsp.sosfilt, scipy.signal.sosfilt)
        )
        assert (abs(got - expected).max(-1) <= 1e-8 * abs(expected).max(-1) + 1e-300).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, 49_999, 123_456, 399_999])
def test_a_nan_lasts_to_the_end_of_its_own_row(bad, place):
    sos, x = butter(4, 0.2, output="sos"), noise(2, 400_000, dtype="f4")
    x[1, place] = bad
    zi = np.zeros((2, 2, 2))
    assert_close(xdsp.sosfilt(sos, x, zi=zi), scipy.signal.sosfilt(sos, x, zi=zi), 1e-7)


def test_a_state_does_not_stay_subnormal(either_loop):
    sos, impulse = butter(4, 0.05, output="sos"), np.eye(1, 20_000)[0]
    state = xdsp.sosfilt(sos, impulse, zi=np.zeros((2, 2)))[1]
    assert abs(state).max() <= (0 if either_loop == "compiled" else 1e-300)


def test_threads_do_not_change_a_bit():
    sos = butter(8, 0.1, output="sos")
    for x in (noise(2_000_000), noise(37, 50_000), noise(50_000, 37).T):
        with xdsp.set_workers(1):
            alone = xdsp.sosfilt(sos, x)
        np.testing.assert_array_equal(xdsp.sosfilt(sos, x), alone)
