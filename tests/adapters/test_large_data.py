"""Dask, JAX sharding, and bounded memory on one machine."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import xdsp
from xdsp_backends.cache import CACHE

from ..support.checks import assert_close, noise
from ..support.libraries import leaves
from ..support.table import ROWS

H, SOS = noise(33), scipy.signal.butter(4, 0.05, output="sos")
BANK = xdsp.filter_bank([0.3], 21)
ALONG_TIME = {
    "convolve": lambda x: xdsp.convolve(x, H[None], "same"),
    "correlate": lambda x: xdsp.correlate(x, H, "valid", axes=-1),
    "fir": lambda x: xdsp.lfilter(H, 1, x),
    "upfirdn": lambda x: xdsp.upfirdn(H, x, 3, 7, mode="symmetric"),
    "resample_poly": lambda x: xdsp.resample_poly(x, 3, 2, axis=-1, padtype="mean"),
    "resample_rate": lambda x: xdsp.resample_rate(x, 1000, 430.007, quality="fast"),
    "in stages": lambda x: xdsp.resample_rate(x, 70, 1, quality="fast"),
    "split_bands": lambda x: xdsp.split_bands(x, BANK),
    "stft": lambda x: xdsp.stft(x, nperseg=32)[2],
    "istft": lambda x: xdsp.istft(xdsp.stft(x, nperseg=32)[2])[1],
    "spectrogram": lambda x: xdsp.spectrogram(x, nperseg=32)[2],
    "sosfilt": lambda x: xdsp.sosfilt(SOS, x),
    "final state": lambda x: xdsp.sosfilt(SOS, x, zi=np.ones((2, 2)))[1],
    "lfilter": lambda x: xdsp.lfilter([1], [1, -1], x),
    "sosfiltfilt": lambda x: xdsp.sosfiltfilt(SOS, x),
    "filtfilt": lambda x: xdsp.filtfilt(H, [1, -0.5], x),
    "frequency_shift": lambda x: xdsp.frequency_shift(x, 0.1, 1),
    "channelize": lambda x: xdsp.dechannelize(xdsp.channelize(x, 4, oversample=2), oversample=2),
    "cwt": lambda x: xdsp.cwt(x, [0.1, 0.3], 1),
    "multitaper": lambda x: xdsp.multitaper(x, nperseg=32)[1],
    "melspectrogram": lambda x: xdsp.audio.melspectrogram(
        y=x, n_fft=32, hop_length=9, n_mels=2, sr=4000
    ),
    "audio.istft": lambda x: xdsp.audio.istft(xdsp.audio.stft(x, n_fft=32)),
    "savgol_filter": lambda x: xdsp.savgol_filter(x, 9, 2),
    "medfilt": lambda x: xdsp.medfilt(x, (1, 21)),
    "decimate": lambda x: xdsp.decimate(x, 3),
    "welch": lambda x: xdsp.welch(x, nperseg=32)[1],
    "csd": lambda x: xdsp.csd(x, x[:1, ::-1], nperseg=32)[1],
    "coherence": lambda x: xdsp.coherence(x, x[:1, ::-1], nperseg=32)[1],
}
along_time = pytest.mark.parametrize("name", ALONG_TIME)


@along_time
@settings(max_examples=6)
@given(sizes=st.lists(st.integers(0, 3) | st.integers(1, 90), min_size=1, max_size=12))
@pytest.mark.slow
def test_any_chunks_give_the_one_shot_result(require, name, sizes):
    x = noise(3, sum(sizes) + 120)
    lazy = require("dask.array").from_array(x, chunks=((1, 2), (*sizes, 120)))
    assert_close(ALONG_TIME[name](lazy).compute(scheduler="threads"), ALONG_TIME[name](x))


@along_time
def test_graphs_grow_linearly_and_never_hold_a_whole_row(require, name):
    dask, da = require("dask"), require("dask.array")

    def tasks(chunks):
        with dask.config.set({"array.chunk-size": "1MB"}):
            result = ALONG_TIME[name](da.zeros((2, 50_000 * chunks), chunks=(2, 50_000)))
        assert np.prod(result.chunksize) <= 8 * 2 * 50_000
        return len(result.dask)

    assert tasks(400) <= 15 * tasks(40)  # ten times the chunks; padding may add a task to each


@pytest.mark.parametrize("chunks", [97, 150])
def test_a_pipeline_holds_few_chunks_at_once(require, chunks):
    x = require("dask.array").random.default_rng(0).random((2, 5000 * chunks + 7), chunks=(2, 5000))
    density = xdsp.welch(xdsp.sosfilt(SOS, xdsp.resample_poly(x, 147, 160, axis=-1)))[1]
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with require("dask.callbacks").Callback(posttask=count):
        density.compute(scheduler="synchronous")
    assert max(held) < 15 * x.nbytes / chunks


@pytest.mark.slow
def test_on_a_cluster_of_processes(require):
    da, distributed = require("dask.array"), require("distributed")
    x = noise(2, 3000)
    lazy = da.from_array(x, chunks=(1, 700))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        results = client.gather(client.compute([call(lazy) for call in ALONG_TIME.values()]))
    assert_close(tuple(results), [call(x) for call in ALONG_TIME.values()])


def test_a_whole_axis_is_rechunked_if_it_fits_and_refused_if_not(require):
    da, x = require("dask.array"), noise(6, 1000)
    assert_close(xdsp.rfft(da.from_array(x, chunks=(2, 300))).compute(), np.fft.rfft(x))
    with pytest.raises(ValueError, match=r"whole axis in one chunk.*rechunk"):
        xdsp.fft(da.zeros(10**10, chunks=10**7))


def test_the_time_axis_is_lazy_too(require):
    t = xdsp.stft(require("dask.array").zeros(10**12, chunks=10**10))[1]
    assert t[-1].compute() == 10**12


def test_times_beyond_32_bits(require):
    n, chunk = 2**32 + 3000, 2**20
    x = require("dask.array").arange(n, chunks=((2**32 - chunk, chunk, 3000),), dtype=np.int64) % 7
    y = xdsp.resample_poly(x[:], 3, 2)
    start = n - 3000
    expected = scipy.signal.resample_poly(np.arange(start - 1000, n) % 7.0, 3, 2)
    assert y.shape == (n * 3 // 2,)
    assert_close(y[-2000:].compute(), expected[-2000:])


def test_a_single_array_beyond_32_bits():
    """A constant signal takes no memory, and nor does an output that keeps few samples."""
    x = np.broadcast_to(np.float32(2), (2**31 + 2**21,))
    assert_close(xdsp.upfirdn([1, 1], x, 1, 2**20), np.append(np.append(2, np.full(2049, 4)), 2))


SHARDED = {
    "fft": xdsp.fft,
    "rfft": lambda x: xdsp.irfft(xdsp.rfft(x, 1021)),
    "resample_poly": lambda x: xdsp.resample_poly(x, 147, 160, axis=-1, padtype="reflect"),
    "resample": lambda x: xdsp.resample(x, 300, axis=-1),
    "resample_rate": lambda x: xdsp.resample_rate(x, 44100, 47999.7),
    "sosfilt": lambda x: xdsp.sosfilt(SOS, x),
    "stft": lambda x: xdsp.stft(x)[2],
}


@pytest.mark.parametrize("name", SHARDED)
@pytest.mark.parametrize("axis_type", ["Auto", "Explicit"])
@pytest.mark.slow
def test_a_sharded_batch_stays_sharded(require, name, axis_type):
    jax, x = require("jax"), noise(8, 1200, dtype="f4")
    kinds = (getattr(jax.sharding.AxisType, axis_type),)
    mesh = jax.make_mesh((4,), ("batch",), kinds, devices=jax.devices("cpu"))
    sharding = jax.NamedSharding(mesh, jax.P("batch"))
    sharded = jax.device_put(x, sharding)
    compiled = jax.jit(SHARDED[name]).lower(sharded).compile()
    for collective in ("all-gather", "all-to-all", "collective-permute", "all-reduce"):
        assert collective not in compiled.as_text()
    for result in (compiled(sharded), SHARDED[name](sharded)):
        assert result.sharding.is_equivalent_to(sharding, result.ndim)
        assert_close(result, SHARDED[name](x.astype(float)))


def test_inside_shard_map(require):
    jax, x = require("jax"), noise(8, 1200, dtype="f4")
    mesh = jax.make_mesh((4,), ("batch",), devices=jax.devices("cpu"))

    def chain(x):
        return xdsp.rfft(xdsp.sosfilt(SOS, xdsp.resample_poly(x, 1, 2, axis=-1)))

    mapped = jax.shard_map(chain, mesh=mesh, in_specs=jax.P("batch"), out_specs=jax.P("batch"))
    assert_close(
        mapped(jax.device_put(x, jax.NamedSharding(mesh, jax.P("batch")))), chain(x.astype(float))
    )


BOUNDED = {
    "resample_poly": lambda x: xdsp.resample_poly(x, 2, 3, padtype="mean"),
    "convolve": lambda x: xdsp.convolve(x.T, H.astype(x.dtype), axes=-1),
    "sosfilt": lambda x: xdsp.sosfilt(SOS, x, axis=0),
    "welch": lambda x: xdsp.welch(x, axis=0)[1],
    "coherence": lambda x: xdsp.coherence(x, x[::-1], axis=0)[1],
    "resample_rate": lambda x: xdsp.resample_rate(x, 48000, 4410.07, axis=0),
}


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize(("shape", "dtype"), [((24_000_000,), "f4"), ((6_000_000, 3), "i2")])
@pytest.mark.slow
def test_memory_beyond_the_output_is_bounded(tmp_path, name, shape, dtype):
    x = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", dtype, shape)
    x[::1000] = 1
    CACHE.clear()
    tracemalloc.start()
    y = BOUNDED[name](x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "x.npy").unlink()
    assert peak <= y.nbytes + 64e6


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
@pytest.mark.slow
def test_ordinary_forms_of_chunks(require, row):
    """Big-endian, Fortran-ordered and read-only, with empty chunks between the others."""

    def chunked(x):
        x = np.asfortranarray(x.astype(x.dtype.newbyteorder()))
        x.flags.writeable = False
        chunks = tuple((0, n // 2, 0, n - n // 2, 0) for n in x.shape)
        return require("dask.array").from_array(x, chunks=chunks) if x.ndim else x

    result = leaves(row.ours(*map(chunked, row.arrays)))
    assert_close(tuple(map(np.asarray, result)), leaves(row.expected(*row.arrays)))


@pytest.mark.parametrize("dtype", [">i2", "u1", "?", "f2", "g"])
def test_chunks_of_any_number_type(require, dtype):
    x = (abs(noise(2, 3000)) * 40).astype(dtype)
    lazy = require("dask.array").from_array(x, chunks=(1, 700))
    for call in (xdsp.rfft, xdsp.detrend, lambda x: xdsp.lfilter([1], [1, -0.5], x)):
        assert_close(call(lazy).compute(), call(x))


def test_an_empty_chunk_in_the_shorter_operand(require):
    short = require("dask.array").from_array(np.ones(9), chunks=((4, 5, 0),))
    assert xdsp.correlate(short, np.ones(40)).sum().compute() == pytest.approx(360)


@pytest.mark.slow
def test_query_planning_is_refused_by_name(require):
    require("dask")
    code = "import dask.array as da, xdsp; xdsp.fft(da.ones(8))"
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert "ValueError: xdsp builds task graphs, which Dask's array.query-planning" in done.stderr
