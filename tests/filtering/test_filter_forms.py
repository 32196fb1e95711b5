"""Each form of a filter, on both sides of what selects it."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.signal
from scipy.signal import butter, firwin, lfilter

import xdsp
from xdsp._core.coefficients import Polynomials
from xdsp._recurrence import host_plans
from xdsp._recurrence.choice import choose
from xdsp._recurrence.spec import Call
from xdsp_backends import HOST, Backend, for_array
from xdsp_backends.cache import Cache

from ..support.checks import assert_close, error, noise
from ..support.exact import recursion
from ..support.filters import Drawn, bound
from ..support.libraries import Host, Strict, without_delegation

pytestmark = pytest.mark.both_paths
compiled_once = pytest.mark.not_on("jax-jit")
#: The default adapter takes a Python step for each sample of the difference equation.
with_a_solver = pytest.mark.not_on("jax-jit", "strict", "mlx")


def taps(size, **at):
    """Zeros but for the taps given as `_lag=value`."""
    p = np.zeros(size + 1)
    for lag, value in at.items():
        p[int(lag[1:])] = value
    return p


def plucked(delay):
    return np.array([1, *[0] * (delay - 1), -0.498, -0.498])


def forms_in(plan):
    own = [type(plan).__name__] if hasattr(plan, "run") else []
    return own + [n for part in plan for n in forms_in(part)] if isinstance(plan, tuple) else []


B8, A8 = butter(8, 0.05)
HIGH = butter(4, 0.01, "high")
CIC = np.poly(np.tile(np.exp(2j * np.pi * np.arange(8) / 8), 4)).real.round(), np.poly([1.0] * 4)
FILTERS = {
    "padded": (B8, np.pad(A8, (0, 33)), "Blocked"),
    "long numerator": (np.convolve(HIGH[0], firwin(41, 0.3)), HIGH[1], "Parallel Blocked"),
    "8 spare taps": (noise(10), [1, -0.5, 0.3], "Blocked"),
    "9 spare taps": (noise(11), [1, -0.5, 0.3], "Parallel Blocked"),
    "delayed": (np.pad(B8, (5000, 0)), A8, "Parallel Blocked"),
    "order 50": (*butter(50, 0.5), "Blocked"),
    "order 65": ([1], np.append(1, noise(65) / 30), "DirectForm"),
    "short comb": ([1], taps(32, _0=1, _32=-0.9), "Blocked"),
    "comb": ([1], taps(33, _0=1, _33=-0.9), "Interleaved Blocked"),
    "all-pass": (taps(347, _0=-0.7, _347=1), taps(347, _0=1, _347=-0.7), "Interleaved Blocked"),
    "short string": ([1], plucked(190), "Series DirectForm"),
    "string": ([1], plucked(535), "Series DelayLine"),
    "damped comb": (
        taps(1117, _1116=1, _1117=-0.2),
        taps(1116, _0=1, _1=-0.2, _1116=-0.67),
        "Series DelayLine Blocked",
    ),
    "two far apart": (
        [1, 1],
        taps(4001, _0=1, _300=0.3, _301=0.2, _4001=-0.4),
        "Series DelayLine Series DelayLine",
    ),
}


@pytest.mark.parametrize("name", FILTERS)
def test_which_form_it_takes(name):
    b, a, expected = FILTERS[name]
    given = Polynomials(np.array(b, float), np.array(a, float))
    with without_delegation():
        form = choose(HOST, given, Call(np.dtype("f4"), (), 200_000)).form
    assert forms_in(form) == expected.split()


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@with_a_solver
@pytest.mark.slow
def test_its_accuracy(xp, name, dtype):
    given, x = Drawn(name, FILTERS[name][:2]), noise(2, 12_000, dtype="f4")
    exact = given.exact(x)
    assert error(xp(given.ours, x.astype(dtype)), exact) <= bound(dtype, given.scipys(x), exact)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.not_on("jax", "jax-jit", "strict", "mlx")
@pytest.mark.slow
def test_its_state(xp, name):
    given, x = Drawn(name, FILTERS[name][:2]), noise(9000)
    exact, state, blocks = given.exact(x), given.rest(), []
    for block in np.split(x, [3000, 3001, 3001, 3100]):
        y, state = xp(given.ours, block, zi=state)
        blocks.append(y)
    assert error(np.concatenate(blocks), exact) <= bound(x.dtype, given.scipys(x), exact)


@pytest.mark.parametrize("name", ["padded", "long numerator", "comb", "string", "damped comb"])
@pytest.mark.not_on("jax-jit", "strict", "mlx")
def test_forwards_and_backwards(xp, name):
    given, x = Drawn(name, tuple(map(np.array, FILTERS[name][:2]))), noise(9000, dtype="f4") + 1
    assert error(xp(given.ours_both_ways, x), given.exact_both_ways(x)) <= 2e-6


@pytest.mark.parametrize("name", ["long numerator", "order 65", "comb", "string", "damped comb"])
def test_complex_signals_and_coefficients(name):
    b, a = (np.array(p) for p in FILTERS[name][:2])
    x, turned = noise(2, 9000, dtype=complex), a * 1j ** np.arange(len(a))
    for a_, x_ in ((a, x), (turned, x.real)):
        assert_close(xdsp.lfilter(b, a_, x_), lfilter(b, a_, x_), 1e-9)


@pytest.mark.parametrize("name", ["long numerator", "string", "damped comb"])
@pytest.mark.slow
def test_gradients_in_the_signal(require, name):
    """The adjoint of a filter is the same filter, backwards in time."""
    jax, torch, (b, a, _) = require("jax"), require("torch"), FILTERS[name]
    x, weights = noise(5000, dtype="f4"), noise(5000, dtype="f4", seed=1)
    expected = lfilter(b, a, weights[::-1])[::-1]
    assert_close(jax.grad(lambda x: xdsp.lfilter(b, a, x) @ weights)(x), expected)
    tensor = torch.tensor(x, requires_grad=True)
    (xdsp.lfilter(b, a, tensor) @ torch.tensor(weights)).backward()
    assert_close(tensor.grad.numpy(), expected)


@compiled_once
def test_cancelled_poles_are_exact(xp):
    x = np.random.default_rng(0).integers(-(2**15), 2**15, 100_000).astype("i2")
    assert_close(xp(xdsp.lfilter, *map(Host, CIC), x), lfilter(*CIC, x))
    assert xp(xdsp.lfilter, *map(Host, CIC), x * 1.0).tolist() == lfilter(*CIC, x).tolist()


def test_cancelled_poles_are_exact_from_a_state():
    x = np.random.default_rng(0).integers(-(2**15), 2**15, 10**6).astype("i2")
    for ours, scipys in zip(
        *(f(*CIC, x, zi=np.zeros(32)) for f in (xdsp.lfilter, lfilter)), strict=True
    ):
        np.testing.assert_array_equal(ours, scipys)


@pytest.mark.parametrize("place", [Host, np.asarray], ids=["host", "device"])
@with_a_solver
def test_growth_beyond_the_range_of_a_plan(xp, place):
    if place is not Host and xp.is_gpu:
        pytest.skip("a GPU would have to wait to see that it has saturated")
    y = xp(xdsp.lfilter, 1, place(np.array([1, -1.01])), np.eye(1, 100_000)[0] * 1e-200)
    assert y[-1] == pytest.approx(1.01**50_000 * 1e-200 * 1.01**49_999, rel=1e-12)


@pytest.mark.only_on("numpy", "jax", "torch", "dask")
def test_growth_in_float32_on_a_device(xp):
    a, x = np.float32([1, -1.03125]), np.eye(1, 4000, dtype="f4")[0] * np.float32(1e-30)
    assert xp(xdsp.lfilter, 1, a, x)[-1] == pytest.approx(1.03125**3999 * 1e-30, rel=1e-4)


@compiled_once
def test_a_batch_of_different_delays(xp):
    a = np.stack([taps(441, _0=1, **{f"_{delay}": -0.8}) for delay in (225, 341, 441)])
    x = noise(2, 1, 5000, dtype="f4")
    expected = np.stack([lfilter([1], row, x[:, 0]) for row in a], axis=1)
    assert_close(xp(xdsp.lfilter, 1, Host(a), x), expected)


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_delay_of_a_hundred_thousand_is_no_matrix():
    x = noise(350_000)
    y, peak = peak_bytes(lambda: xdsp.lfilter(1, plucked(100_000), x))
    assert_close(y[100_001:] - 0.498 * (y[1:-100_000] + y[:-100_001]), x[100_001:])
    np.testing.assert_array_equal(y[:100_000], x[:100_000])
    assert peak < 50e6


def frame_filters(count):
    angles = np.random.default_rng(0).uniform(0, 0.2, (count, 12)) + np.arange(12) / 4
    return np.stack([np.poly(0.9 * np.exp(1j * np.append(w, -w))).real for w in angles])


@pytest.mark.parametrize("count", [7, 8, 255, 256])
@pytest.mark.parametrize("place", [Host, np.asarray], ids=["host", "device"])
@compiled_once
def test_a_filter_for_each_frame(xp, count, place):
    a, x = frame_filters(count), noise(count, 320)
    x[3, 100] = np.nan
    expected = [lfilter([1], *frame) for frame in zip(a, x, strict=True)]
    assert_close(xp(xdsp.lfilter, 1, place(a), x), expected)


def test_many_frames_in_little_memory_and_without_float64(require):
    a, x = frame_filters(3000), noise(3000, 320, dtype="f4")
    expected = [lfilter([1], *frame) for frame in zip(a, x, strict=True)]
    y, peak = peak_bytes(lambda: xdsp.lfilter(1, a, x))
    assert_close(y, expected)
    assert peak < 100e6
    assert_close(xdsp.lfilter(1, a, require("jax.numpy").asarray(x)), expected)


@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.parametrize("turn", [1, 1j])
@pytest.mark.slow
def test_the_double_single_direct_form_keeps_a_narrow_stream_exact(dtype, turn, monkeypatch):
    monkeypatch.setattr(host_plans, "_pays_to_plan", lambda *_: False)
    monkeypatch.setattr("xdsp_backends.arrays.CACHE", Cache(2**20))
    sos = butter(4, [0.3, 0.3001], "band", output="sos") * np.tile(turn ** np.arange(3), 2)
    stream, x = xdsp.stream.SOS(sos), noise(2, 60, dtype=dtype)

    def streamed(x):
        first, state = stream.step(x[:, :25], stream.init(x))
        return first, stream.step(x[:, 25:], state)[0]

    y = np.concatenate(Strict("no_float64")(streamed, x), axis=-1)
    assert_close(y, scipy.signal.sosfilt(sos, x), 1e-7)


def test_a_warning_where_no_form_is_accurate_enough(require):
    b, a = butter(9, 0.03, "high")
    with pytest.warns(UserWarning, match='without float64.*output="sos"'):
        xdsp.lfilter(b, a, require("jax.numpy").ones(100), zi=np.zeros(9))


@pytest.mark.parametrize(
    "given", [([1, 2, 1], [1]), (firwin(42, 0.1), [1.0]), butter(4, 0.1, "high")]
)
def test_gustafssons_method_with_any_filter(given):
    x = noise(900, dtype="f4")
    expected = scipy.signal.filtfilt(*given, x.astype(float), method="gust")
    assert_close(xdsp.filtfilt(*given, x.astype(float), method="gust"), expected, 1e-11)
    assert_close(xdsp.filtfilt(*given, x, method="gust"), expected)


@pytest.mark.parametrize(
    ("period", "width", "n"), [(1, 1, 70_000), (1, 5000, 700), (3, 7, 18_000), (8, 17, 16)]
)
@pytest.mark.parametrize("batch", [(), (2,), (300,)])
def test_the_banded_solvers_agree_with_the_equations(require, period, width, n, batch):
    n = n if batch != (300,) else 16 * period
    bands, u = noise(*batch, period, 1 + width) / (4 * width), noise(*batch or (2,), n)
    torch = require("torch")
    on_torch = for_array(torch.ones(1))
    solutions = [
        HOST.solve_banded(bands, u),
        on_torch.solve_banded(torch.tensor(bands), torch.tensor(u)),
    ]
    solutions += [Backend.solve_banded(HOST, bands, u)] if n < 1000 else []
    for y in map(np.asarray, solutions):
        left, column = y.copy(), np.arange(n) % period
        for k in range(1, min(width + 1, n)):
            left[..., k:] += (bands[..., column, k] * y)[..., :-k]
        assert_close(left, u)


@compiled_once
def test_delays_far_apart_in_one_batch(xp):
    """The short ones are a delay line inside the blocks of the long one, which has no tap there."""
    a = np.stack([taps(3000, _0=1, **{f"_{delay}": -0.8}) for delay in (193, 250, 3000)])
    x = noise(3, 7000, dtype="f4")
    assert_close(xp(xdsp.lfilter, 1, Host(a), x), list(map(lfilter, [1] * 3, a, x)))


@pytest.mark.parametrize("name", ["padded", "long numerator", "comb", "damped comb"])
@pytest.mark.not_on("jax-jit", "strict", "mlx")
def test_empty_batches(xp, name):
    b, a = (np.array(p, float) for p in FILTERS[name][:2])
    zi, x = Host(Drawn(name, (b, a)).rest()), noise(5000, dtype="f4")
    for a_, x_ in ((a, x[None][:0]), (a[None][:0], x)):
        assert xp(xdsp.lfilter, Host(b), Host(a_), x_).shape == (0, 5000)
        y, zf = xp(xdsp.lfilter, Host(b), Host(a_), x_, zi=zi)
        assert (y.shape, zf.shape) == ((0, 5000), (0, zi.array.size))


@pytest.mark.parametrize("name", ["long numerator", "order 65", "comb", "damped comb"])
@pytest.mark.slow
def test_under_vmap_and_shard_map(require, name):
    jax, (b, a, _) = require("jax"), FILTERS[name]
    x = noise(4, 3000, dtype="f4")
    mesh = jax.make_mesh((2,), ("rows",), devices=jax.devices("cpu")[:2])
    call, rows = partial(xdsp.lfilter, b, a), jax.P("rows")
    sharded = jax.device_put(x, jax.NamedSharding(mesh, rows))
    by_hand = jax.shard_map(call, mesh=mesh, in_specs=rows, out_specs=rows)
    for y in (jax.vmap(call)(x), by_hand(sharded), call(sharded)):
        assert_close(y, lfilter(b, a, x))


@pytest.mark.parametrize("a", [[2.0, 0, 0], plucked(20_000), taps(4800, _0=2, _4800=-1)], ids=len)
@pytest.mark.not_on("mlx")
@pytest.mark.slow
def test_host_poles_keep_their_gaps_beside_a_device_numerator(xp, a):
    b, x = noise(3, dtype="f4"), noise(50_000, dtype="f4")
    y = xp(xdsp.lfilter, b, Host(np.array(a)), x)
    assert_close(scipy.signal.fftconvolve(y, a)[:50_000].astype("f4"), np.convolve(b, x)[:50_000])
    if len(a) < 5000:
        zi = noise(len(a) - 1)
        assert_close(xp(xdsp.lfilter, b, list(a), x, zi=Host(zi)), lfilter(b, a, x, zi=zi), 2e-6)
        exact = Drawn("", (b.astype(float), np.array(a))).exact_both_ways(x)
        assert_close(xp(xdsp.filtfilt, b, list(a), x), exact)


# Few long rows are cut in time, if the filter forgets within a quarter of a piece.
FORGETTING = [0.2, 0.01, 0.004, 0.002, 0.001, 0.0005, 1e-5]


@pytest.mark.parametrize("cutoff", FORGETTING)
@pytest.mark.parametrize(("rows", "dtype"), [(1, np.float32), (3, np.float64)])
@pytest.mark.slow
def test_few_long_rows(rows, dtype, cutoff):
    sos, x = scipy.signal.butter(4, cutoff, output="sos"), noise(rows, 1_500_007, dtype=dtype) + 1
    zi = scipy.signal.sosfilt_zi(sos)[:, None] * np.ones((rows, 1))
    y, zf = xdsp.sosfilt(sos, x, zi=zi)
    exact, scipys = recursion((sos,), x, zi), scipy.signal.sosfilt(sos, x.astype(float), zi=zi)
    limit = max(10 * error(scipys[0], exact), 1e-13)
    assert error(y, exact) <= (limit if y.dtype == float else max(limit, 2e-6))
    assert error(zf, scipys[1]) <= 1e-5


@pytest.mark.parametrize("place", [0, 700_001, 2_999_999, 4_999_999])
@pytest.mark.only_on("numpy", "torch", "jax")
def test_a_nan_in_one_long_row_is_never_forgotten(xp, place):
    sos, x = scipy.signal.butter(4, 0.2, output="sos"), noise(5_000_000, dtype=np.float32)
    x[place] = np.nan
    y, zf = xp(xdsp.sosfilt, Host(sos), x, zi=np.zeros((2, 2), np.float32))
    assert_close(y, scipy.signal.sosfilt(sos, x))
    assert np.isnan(zf).all()


@pytest.mark.parametrize("sections", [1, 8, 9])
@pytest.mark.parametrize("samples", [2**21, 2**21 + 1])
@pytest.mark.only_on("torch")
def test_both_plans_for_device_coefficients(xp, sections, samples):
    sos = scipy.signal.butter(2 * sections, 0.2, output="sos").astype(np.float32)
    x = noise(samples, dtype=np.float32)
    assert_close(xp(xdsp.sosfilt, sos, x), scipy.signal.sosfilt(sos.astype(float), x))


@pytest.mark.parametrize("a", [[1, -0.5, 0.2], [2, -0.5, 0.2], [1, 0, 0], [1], [1, 0.5j]])
@pytest.mark.parametrize("n", [0, 1, 256, 2048, 2049])
@pytest.mark.parametrize("dtype", [np.float32, float, complex, np.int16])
def test_one_small_row(a, n, dtype):
    b, x = np.array([0.2, 0.3, 0.1]), (9 * noise(2 * n)).astype(dtype)[::2]
    expected = scipy.signal.lfilter(b, np.r_[a, 0], np.r_[x, 0])[:n]
    assert_close(xdsp.lfilter(b, np.array(a), x), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sosfilt", "sosfiltfilt"])
@pytest.mark.parametrize("shape", [(60, 17_000), (64, 17_000), (128, 17_000), (5, 420_001)])
def test_gradients_on_both_sides_of_the_compiled_loops(require, name, shape):
    jax, sos = require("jax"), scipy.signal.butter(4, 0.2, output="sos")
    x, direction = noise(*shape, dtype=np.float32), np.eye(1, 12, 4).reshape(2, 6)
    ours, theirs = getattr(xdsp, name), getattr(scipy.signal, name)
    value, slope = jax.value_and_grad(lambda sos: (ours(sos, x) ** 2).mean())(sos)
    below, above = ((theirs(sos + d * direction, x) ** 2).mean() for d in (-1e-6, 1e-6))
    assert_close(value, (above + below) / 2, 1e-5)
    assert_close(slope[0, 4], (above - below) / 2e-6, 1e-4)


UNDAMPED = np.array([[1, 0, 0, 1, -2 * np.cos(1), 1]])


def ringing(times):
    return np.sin((times + 1) * np.arccos(-UNDAMPED[0, 4] / 2)) / np.sin(1)


@pytest.mark.only_on("numpy", "jax", "torch", "mlx")
@pytest.mark.sweep
@pytest.mark.quick_on("numpy")
@pytest.mark.optimised
def test_an_undamped_stream_does_not_drift(xp):
    stream, count = xdsp.stream.SOS(UNDAMPED), 300 if xp.namespace is not np else 10_000

    def last_block(impulse, silence):
        y, state = stream.step(impulse, stream.init(impulse))
        for _ in range(count - 1):
            y, state = stream.step(silence, state)
        return y

    y = xp(last_block, np.eye(1, 4096, dtype="f4")[0], np.zeros(4096, "f4"))
    assert error(y, ringing(np.arange(-4096, 0) + 4096 * count)) <= (2e-6 if count > 300 else 5e-7)


@pytest.mark.only_on("numpy", "torch")
@pytest.mark.slow
def test_an_undamped_filter_does_not_drift_along_a_row(xp):
    n = 40_000_000
    y = xp(xdsp.sosfilt, Host(UNDAMPED), np.eye(1, n, dtype="f4")[0])
    assert error(y[-4096:], ringing(np.arange(n - 4096, n))) <= 2e-6


def test_host_poles_keep_their_digits_beside_a_device_numerator():
    (b, a), x = scipy.signal.butter(6, 0.01), noise(3000, dtype="f4")
    library, gain = Strict("no_float64"), np.float32(b[:1])
    assert error(library(xdsp.lfilter, gain, Host(a), x), recursion((gain, a), x)) <= 2e-6
    with pytest.warns(UserWarning, match="too ill-conditioned"):
        library(xdsp.lfilter, np.float32(b), Host(a), x)


@pytest.mark.parametrize("place", [Host, np.float32], ids=["host", "device"])
@pytest.mark.parametrize(("order", "cutoff"), [(2, 0.3), (2, 0.02), (4, 0.1), (4, 0.05), (8, 0.05)])
@pytest.mark.only_on("jax")
def test_a_delay_line_with_a_narrow_filter_in_its_loop(xp, place, order, cutoff):
    """Such as a plucked string. On both sides of what a refinement can mend."""
    zeros, near = scipy.signal.butter(order, cutoff, "high")
    a, x = np.concatenate([near, np.zeros(400), [near.sum() / 9]]), noise(2000, dtype="f4")
    for b in (np.ones(1), zeros)[: 1 + (place is Host)]:
        assert error(xp(xdsp.lfilter, place(b), Host(a), x), recursion((b, a), x)) <= 2e-6


@pytest.mark.parametrize("place", [Host, np.float32], ids=["host", "device"])
@pytest.mark.only_on("jax")
def test_the_near_part_of_a_delay_line_warns_too(xp, place):
    near = scipy.signal.butter(8, 0.012)[1]
    a = np.concatenate([near, np.zeros(400), [near.sum() / 9]])
    with pytest.warns(UserWarning, match="too ill-conditioned"):
        xp(xdsp.lfilter, place(np.ones(1)), Host(a), noise(1200, dtype="f4"))
