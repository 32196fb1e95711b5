"""Graphs, sectors, segments and memory on CuPy. The counts come from a simulation."""

import weakref
from functools import partial

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp._core.plans import constants
from xdsp_backends import for_array
from xdsp_backends.cache import CACHE

from ..simulator import LEDGER, costs, workloads
from ..support.checks import assert_close, double, error, noise, single
from ..support.libraries import leaves
from ..support.table import ROWS

simulated = pytest.mark.only_on("cupy-sim")
on_cupy = pytest.mark.only_on("cupy", "cupy-sim")


def assert_replays(call, x):
    """A graph that was captured on other values gives what the call does."""
    import cupy

    replayed = costs.replayed(call, x * x.dtype.type(0.9), x)
    for got, expected in zip(leaves(replayed), leaves(call(cupy.asarray(x))), strict=True):
        np.testing.assert_array_equal(cupy.asnumpy(got), cupy.asnumpy(expected))
    assert not LEDGER.faults


@pytest.mark.parametrize("row", ROWS, ids=str)
@on_cupy
def test_a_warm_call_is_captured_unless_it_needs_a_library(xp, row):
    x, *rest = row.arrays
    try:
        assert_replays(lambda x: row.ours(x, *rest), single(x))
    except NotImplementedError as refusal:
        assert "cuBLAS" in str(refusal) or "cuSOLVER" in str(refusal)


MUST_CAPTURE = {
    **{name: getattr(xdsp, name) for name in ("fft", "rfft", "irfft", "fft2", "dct", "hilbert")},
    "radix2": lambda x: xdsp.ifft(x, 64, method="radix2"),
    **{f"circular {n}": partial(xdsp.circular_convolve, h=noise(n)) for n in (3, 64, 65, 300)},
    "convolve": lambda x: xdsp.convolve(x, noise(1, 64)),
    "lfilter": lambda x: xdsp.lfilter(noise(31), 1, x),
    **{
        f"resample_poly {up}/{down}": partial(xdsp.resample_poly, up=up, down=down)
        for up, down in ((147, 160), (160, 441), (1, 4), (1, 50), (7, 1))
    },
    "stft": lambda x: xdsp.stft(x, window=np.hanning(32), nperseg=32),
    "welch": partial(xdsp.welch, nperseg=32),
    **{
        f"mel {power}": lambda x, power=power: xdsp.audio.melspectrogram(
            y=x, n_fft=64, n_mels=8, power=power
        )
        for power in (1, 2)
    },
}


@pytest.mark.parametrize("name", MUST_CAPTURE)
@pytest.mark.parametrize("shape", [(400, 300), (3, 6000)])
@on_cupy
def test_the_core_is_captured(xp, name, shape):
    assert_replays(MUST_CAPTURE[name], noise(*shape, dtype="f4"))


@simulated
def test_a_cold_call_says_why_it_cannot_be_captured(xp):
    x = xp.namespace.asarray(noise(50))
    with xp.namespace.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        with pytest.raises(RuntimeError, match="make the same call once before"):
            xdsp.convolve(x, [0.25, 17.5])
        stream.end_capture()


@simulated
def test_a_plan_outlives_the_cache_once_a_graph_has_captured_it(xp):
    backend, plans = for_array(xp.namespace.asarray(noise(3))), []
    for use in (lambda f: f(0), lambda f: costs.replayed(f, noise(3), noise(3))):
        use(lambda _: plans.append(weakref.ref(constants(backend, None, np.ones, 9))))
        CACHE.clear()
    assert [plan() is not None for plan in plans] == [False, True, True]


@simulated
def test_a_plan_gets_the_memory_that_the_pool_can_spare(xp, monkeypatch):
    from ..simulator.driver import mapped

    cupy, taps, x = xp.namespace, noise(40_000), xp.namespace.asarray(noise(10))
    cupy.get_default_memory_pool().free_all_blocks()
    cupy.empty(2**23, "u1")  # which goes back to the pool
    monkeypatch.setattr(LEDGER, "capacity", sum(mapped.values()))
    assert_close(xdsp.upfirdn(taps, x, 4000).get(), scipy.signal.upfirdn(taps, x.get(), 4000))
    monkeypatch.setattr(LEDGER, "capacity", 0)
    with pytest.raises(MemoryError):
        xdsp.upfirdn(2 * taps, x, 4000)


@pytest.mark.parametrize("name", workloads.along_either_axis(1))
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("order", "CF")
@simulated
def test_warps_use_the_sectors_that_they_move(xp, name, axis, order):
    call = partial(workloads.along_either_axis(4096)[name], axis=axis)
    x = np.asarray(noise(*(4096, 16)[:: 1 - 2 * axis], dtype="f4"), order=order)
    assert costs.sector_ratio(call, x) <= 1.5
    assert_close(call(xp.namespace.asarray(x)).get(), call(double(x)), 1e-5)


@simulated
def test_the_count_of_sectors_sees_a_strided_read(xp):
    x = noise(512, 512, dtype="f4")
    assert costs.sector_ratio(lambda x: -x, x) == 1
    assert costs.sector_ratio(lambda x: -x.T, x) == (8 + 1) / 2


@pytest.mark.parametrize("shape", [(2, 1500), (1500, 2), (33, 31), (3, 40, 5, 7), (600, 9)])
@pytest.mark.parametrize("dtypes", [("i2", "f4"), ("f2", "c8"), ("c16", "c16")])
@on_cupy
def test_copies_in_tiles(xp, shape, dtypes):
    x = (noise(*shape) * 99).astype(dtypes[0])
    for order in (range(x.ndim)[::-1], np.roll(range(x.ndim), 1).tolist()):
        given = xp.namespace.asarray(x).transpose(*order)[::-1]
        packed = for_array(given).packed(given, np.dtype(dtypes[1]))
        np.testing.assert_array_equal(packed.get(), x.transpose(*order)[::-1].astype(dtypes[1]))


@pytest.mark.parametrize(("taps", "down"), [(64, 2), (65, 2), (128, 2), (129, 2), (203, 10)])
@pytest.mark.parametrize("channels", [1, 7, 8])
@pytest.mark.parametrize("dtype", ["f4", "c16"])
@on_cupy
def test_long_sums_that_threads_share(xp, taps, down, channels, dtype):
    x, h = noise(700, channels, dtype=dtype), noise(taps)
    x[350, 0] = np.nan
    assert_close(xp(xdsp.upfirdn, h, x, 1, down, 0), xdsp.upfirdn(h, double(x), 1, down, 0))


@pytest.mark.parametrize(("order", "n"), [(3, 4092), (3, 4093), (32, 5000), (33, 5000)])
@pytest.mark.parametrize("batch", [(), (2, 1)])
@on_cupy
def test_many_poles_on_both_sides_of_segments(xp, order, n, batch):
    a, x = noise(*batch, -(-n // 100), order + 1) / order / 3, noise(3, n)
    a[..., 0], x[1, 3000], x[2, 500:] = 1, np.nan, 0
    assert_close(
        xp(xdsp.lfilter_varying, [1], a, x, hop=100), xdsp.lfilter_varying([1], a, x, hop=100)
    )


@pytest.mark.parametrize(("cutoff", "is_kept"), [(0.5, True), (0.1, True), (0.01, False)])
@simulated
def test_segments_are_kept_only_if_they_are_accurate(xp, cutoff, is_kept):
    from xdsp_backends.cupy_.banded import _in_segments

    a, x = scipy.signal.butter(6, cutoff)[1], noise(2, 9000)
    exact = scipy.signal.lfilter([1], a.astype(np.longdouble), x)
    bound = 4 * error(scipy.signal.lfilter([1], a, x), exact)
    assert error(xp(xdsp.lfilter_varying, [1], a, x), exact) <= bound
    assert (
        _in_segments(xp.namespace.asarray(a[None, None]), xp.namespace.asarray(x))[1].tolist()
        == [not is_kept] * 2
    )
