"""What calls ask of a GPU. These are exact counts from a simulation; none is a time."""

import re

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp_backends import HOST, Backend, SparseRows, arrays_in, for_array
from xdsp_backends.cache import CACHE

from ..simulator import LEDGER, costs, nvrtc, workloads
from ..support.checks import assert_close, double, noise, single
from ..support.libraries import as_on_an_accelerator, leaves
from ..support.table import ROWS, SOS

simulated = pytest.mark.only_on("cupy-sim")
on_cupy = pytest.mark.only_on("cupy", "cupy-sim")
by_direct_sums = pytest.mark.only_on("cupy", "cupy-sim", "torch", "torch-cuda")

#: The most traffic on CuPy, and on PyTorch's devices.
TRAFFIC = {
    "convolve, 31 taps": (1.01, 1.01),
    "convolve, an image by 3 x 3": (1.01, 3.1),
    "convolve, 1,001 taps": (9.3, 15),
    "the same without isolation": (6.4, 7.8),
    "resample_poly, 147/160": (1.01, 5.4),
    "resample_rate, to 44,100": (8.1, 10.4),
    "resample_rate, to 44,099.7": (21.5, 25),
    "resample_at, 441,000 times": (18.2, 28),
    "sosfilt": (6.6, 8.1),
    "sosfilt, device sections": (6.6, 8.6),
    "sosfiltfilt": (12.8, 14.8),
    "sosfilt_varying, two sections": (18, 65),
    "lfilter_varying, order 16": (24, 30),
    "svf": (4.4, 44),
    "medfilt, 5 points": (3.6, 16.1),
    "medfilt, 101 points": (3.9, 61),
    "medfilt2d, 3 x 3": (4.4, 39),
    "medfilt2d, 7 x 7": (4.4, 451),
    "find_peaks": (62, 71),
    "find_peaks, distance": (670, 1260),
    "find_peaks, prominence and width": (470, 8600),
    "welch": (10.4, 10.1),
    "stft": (3.01, 3.01),
    "melspectrogram": (14.7, 24),
    "channelize, 64 channels": (6.4, 15.4),
    "cwt, 8 frequencies": (11.4, 12),
    "lombscargle, any frequencies": (510, 320_000),
    "hilbert": (3.4, 6.3),
    "irfft": (2.01, 3.4),
    "fft, radix2": (4.01, 31.1),
    "fft, stages": (4.01, 3.01),
}
#: Float32 calls with over a tenth of their traffic in float64. The manual lists them.
IN_DOUBLE = {"lfilter_varying, order 16", "find_peaks, prominence and width"}
#: They reduce a whole array, which CuPy does in one block of threads when it has no CUB.
WHOLE_REDUCTIONS = {
    *("audio.mfcc", "audio.power_to_db", "audio.amplitude_to_db", "wiener", "wiener-estimate")
}
GIGABYTE = 10**9


@pytest.mark.parametrize("name", workloads.ALL)
@simulated
def test_what_a_call_asks_of_cupy(xp, name):
    cost = costs.on_cupy(workloads.ALL[name].ours, *workloads.ALL[name].input)
    assert cost.traffic <= TRAFFIC.get(name, [np.inf])[0]
    assert cost.launches <= 600
    assert cost.chain <= 25_000 or name in WHOLE_REDUCTIONS
    assert cost.extra <= GIGABYTE
    assert (cost.double > 0.1) == (name in IN_DOUBLE)
    assert (cost.waits, cost.uploads, LEDGER.faults) == (0, 0, [])


@pytest.mark.parametrize("name", workloads.ALL)
@pytest.mark.slow
def test_what_a_call_asks_of_pytorchs_devices(require, name):
    require("torch")
    cost = costs.on_meta(workloads.ALL[name].ours, *workloads.ALL[name].input)
    assert cost.traffic <= TRAFFIC.get(name, [np.inf])[-1]
    assert cost.extra <= GIGABYTE
    assert cost.double <= 0.1 or name in IN_DOUBLE or "lombscargle" in name
    assert not cost.uploads


@pytest.mark.parametrize(
    "shape", [(1, 480_000), (2, 10**6), (16, 10**6), (1000, 16_000), (4096, 4096), (1, 10**8)]
)
@pytest.mark.parametrize("axis", [0, 1])
def test_pytorchs_passes_at_other_shapes(require, shape, axis):
    require("torch")

    def passes(function, *args, **options):
        given = shape if axis else shape[::-1], "f4"
        return costs.on_meta(lambda x, on: function(x, *args, axis=axis, **options), *given).traffic

    assert max(passes(xdsp.welch, nperseg=size) for size in (256, 1001)) <= 14
    assert max(passes(xdsp.resample_rate, 48000, fs) for fs in (8000.3, 44099.7, 96001.3)) <= 40


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_a_warm_call_uploads_nothing_to_pytorchs_devices(require, row):
    require("torch")
    x, *rest = row.arrays
    assert not costs.on_meta(lambda x, on: row.ours(x, *rest), x.shape, single(x).dtype).uploads


@pytest.mark.parametrize("name", workloads.ALL)
@pytest.mark.slow
def test_xla_bounds_its_temporaries(require, name):
    require("jax")
    most = 2 * GIGABYTE if name in ("peak_prominences", "peak_widths") else GIGABYTE
    assert costs.on_xla(workloads.ALL[name].ours, *workloads.ALL[name].input) <= most


@pytest.mark.parametrize("row", ROWS, ids=str)
@pytest.mark.slow
def test_jax_lowers_for_cuda_rocm_and_tpu(require, row):
    jax = require("jax")
    with as_on_an_accelerator():
        traced = jax.jit(lambda *arrays: row.ours(*arrays)).trace(*map(single, row.arrays))
    for platform in ("cuda", "rocm", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert not re.search(r"xf64>|complex<f64>|python_\w*callback", text)


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
def test_a_tpu_or_rocm_needs_no_eigenvalues(require, platform):
    """The program may be traced there, or on a CPU."""
    jax, x = require("jax"), noise(2, 5000, dtype="f4")
    b, a = map(single, scipy.signal.butter(5, 0.4))
    with as_on_an_accelerator(platform):
        function = jax.jit(lambda b, a, x: xdsp.lfilter(b, a, x))
        for other in ("tpu", "rocm"):
            assert "eig" not in function.trace(b, a, x).lower(lowering_platforms=(other,)).as_text()
        assert_close(function(b, a, x), scipy.signal.lfilter(b, a, x.astype(float)), 1e-5)


@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft"])
@pytest.mark.parametrize(("n", "passes"), [(16, 2), (256, 3), (2048, 4), (4096, 4)])
@simulated
def test_a_stack_takes_several_stages_in_a_pass(xp, name, n, passes):
    shape, dtype = (64, n // 2 + 1 if name == "irfft" else n), "f4" if name == "rfft" else "c8"
    cost = costs.on_cupy(lambda x, on: getattr(xdsp, name)(x, method="radix2"), shape, dtype)
    assert (cost.launches, cost.uploads) == (passes, 0)


@simulated
def test_nvrtc_keeps_float32_and_a_short_loop(xp):
    for case in workloads.MAIN.values():
        costs.on_cupy(case.ours, *case.input)
    singles = [source for source in nvrtc.own_sources() if "double" not in source]
    sums = 0
    for source, ptx in zip(singles, nvrtc.assembly(singles), strict=True):
        # CUDA's own sine has these, for the huge angles that it is never given.
        of_a_sine = {"cvt.rn.f64.s64", "mul.f64", "cvt.rn.ftz.f32.f64"} if "sin(" in source else ()
        assert not set(re.findall(r"[\w.]+\.f64\S*", ptx)).difference(of_a_sine)
        if re.search(r"typedef float X;.*xdsp_sparse_product", source, re.S):
            assert nvrtc.instructions_for_each_product(ptx) <= 8
            sums += 1
    assert sums


@simulated
def test_an_evicted_plan_is_not_reused_by_the_pool(xp):
    """The pool would hand its memory out at once, while another stream may still read it."""
    x = xp.to(noise(300))
    xdsp.resample_poly(x, 3, 2)
    plan = arrays_in(tuple(value for value, _ in CACHE._entries.values()))
    addresses = {array.data.ptr for array in plan if not isinstance(array, np.ndarray)}
    assert addresses and not addresses & set(LEDGER.allocations)


def shapes_for(name):
    """The largest batches of one piece, many pieces, and one long row if that can be cut."""
    return [(69, 480_000), (139, 480_000), (700, 480_000)] + [(1, 3 * 10**8)] * (
        name in costs.BOUNDED
    )


@pytest.mark.parametrize("name", costs.BOUNDED | costs.BOUNDED_BY_ROWS)
@simulated
def test_memory_is_bounded(xp, name):
    for shape in shapes_for(name):
        cost = costs.on_cupy((costs.BOUNDED | costs.BOUNDED_BY_ROWS)[name], shape, "f4")
        assert cost.extra <= GIGABYTE, shape
        assert (cost.waits, LEDGER.faults) == (0, [])


@pytest.mark.parametrize("name", costs.BOUNDED | costs.BOUNDED_BY_ROWS)
@pytest.mark.slow
def test_memory_is_bounded_on_pytorchs_devices(require, name):
    require("torch")
    call = (costs.BOUNDED | costs.BOUNDED_BY_ROWS)[name]
    assert costs.on_meta(call, (700, 480_000), "f4").extra <= GIGABYTE


@pytest.fixture
def device(xp, monkeypatch):
    """The library of `xp`, whose CPU is made to take the paths of its other devices."""
    backend = for_array(xp.to(np.ones(1, "f4")))
    if backend.name == "jax" and not xp.is_gpu:
        with as_on_an_accelerator():
            yield xp
        return
    if not xp.is_gpu:
        for name, value in {"_on_cpu": False, "pays_per_operation": True}.items():
            monkeypatch.setattr(backend, name, value)
    yield xp


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
@pytest.mark.only_on("cupy", "cupy-sim", "torch", "jax")
def test_pieces_on_a_device_give_the_whole(xp, device, row, monkeypatch):
    backend = for_array(xp.to(np.ones(1, "f4")))
    if backend.name == "jax":
        monkeypatch.setattr(type(backend), "_piece_samples", 16)
    else:
        monkeypatch.setattr(backend, "piece_bytes", 200)
    assert_close(xp(row.ours, *row.arrays), row.expected(*row.arrays))


@pytest.mark.parametrize("shape", [(7, 3, 700), (1, 9000)])
@pytest.mark.only_on("jax")
def test_gradients_through_uneven_pieces_on_an_accelerator(xp, device, shape, monkeypatch):
    x, h = noise(*shape), noise(*shape[-2:-1], 9)

    def loss(x, h):
        return xdsp.welch(xdsp.sosfilt(SOS, xdsp.lfilter(h, 1, x)), nperseg=32)[1].sum()

    whole = xp(xp.jax.value_and_grad(loss, (0, 1)), x, h)
    monkeypatch.setattr(type(for_array(xp.to(np.ones(1, "f4")))), "_piece_samples", 1500)
    with as_on_an_accelerator():
        assert_close(xp(xp.jax.value_and_grad(loss, (0, 1)), x, h), whole, 1e-12)


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
@pytest.mark.only_on("torch")
def test_float32_on_pytorchs_devices(xp, device, row):
    x, *rest = row.arrays
    result = xp(lambda x: row.ours(x, *rest), single(x))
    assert_close(result, row.expected(double(single(x)), *rest), 2e-6 * row.condition)


@pytest.mark.parametrize("shape", [(134_300_000,), (5_000_000, 16)])
@pytest.mark.parametrize("taps", [5, 100])
@simulated
def test_long_integer_signals_fit_the_launch_grid(xp, shape, taps):
    costs.on_cupy(lambda x, on: xdsp.convolve(x, np.ones(taps, int), axes=-1), shape, "i8")
    assert not LEDGER.faults


@pytest.mark.parametrize("taps", [64, 65])
@pytest.mark.parametrize("bits", [3, 28])
@pytest.mark.only_on("cupy", "cupy-sim", "mlx", "torch", "torch-cuda", "torch-mps")
def test_integers_are_exact_without_an_integer_product(xp, taps, bits, monkeypatch):
    monkeypatch.setattr(for_array(xp.to(np.ones(1, "f4"))), "pays_per_operation", True)
    x, h = (np.random.default_rng(n).integers(-(2**bits), 2**bits, n) for n in (500, taps))
    np.testing.assert_array_equal(xp(xdsp.convolve, x, h, method="direct"), np.convolve(x, h))


def test_an_integer_product_on_pytorchs_devices_is_no_loop_over_the_taps(require):
    require("torch")
    short, long = (
        costs.on_meta(lambda x, on, n=n: xdsp.convolve(x, [1] * n, method="direct"), (9000,), "i2")
        for n in (20, 1000)
    )
    assert long.launches <= short.launches + 5


@on_cupy
def test_one_frame_at_an_odd_address_is_aligned_for_the_fft(xp):
    x, h = noise(4097), noise(3000)
    result = xp(lambda x, h: xdsp.oaconvolve(x[1:], h, "valid"), x, h)
    assert_close(result, np.convolve(x[1:], h, "valid"))


@simulated
def test_a_constant_is_complete_before_another_stream_can_read_it(xp):
    x = xp.to(noise(300))
    CACHE.clear()
    LEDGER.reset()
    xdsp.resample_poly(x, 3, 2)
    assert LEDGER.waits >= LEDGER.uploads > 0


@pytest.mark.parametrize(
    "shapes", [((50, 4, 32), (32, 32)), ((32, 32), (50, 32, 4)), ((50, 3, 4, 32), (3, 32, 32))]
)
@simulated
def test_a_shared_matrix_is_not_copied_for_each_row(xp, shapes):
    a, b = (noise(*shape) for shape in shapes)
    backend, counts = for_array(xp.to(a)), []

    def product(a, b):
        result = backend.run(type(backend).matmul, a, b)
        counts.append(LEDGER.traffic.total())
        return result

    assert_close(xp(product, a, b), a @ b)
    assert counts[-1] <= 2 * (a.nbytes + b.nbytes + (a @ b).nbytes)


@pytest.mark.parametrize("taps", [1, 64, 65, 128, 129])
@pytest.mark.parametrize("dtype", ["i2", "f2", "f4", "c16"])
@by_direct_sums
def test_filters_on_both_sides_of_a_sparse_product(xp, device, taps, dtype):
    x, h = (noise(300, 3) * 99).astype(dtype), noise(2, 1, taps)
    for up, down in ((1, 1), (2, 7)):
        expected = [scipy.signal.upfirdn(row[0], x.astype(complex), up, down, 0) for row in h]
        assert_close(xp(lambda x, r=(up, down): xdsp.upfirdn(h, x, *r, axis=0), x), expected)


@pytest.mark.parametrize("kernel", [(8, 8), (5, 13), (2, 30)])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@by_direct_sums
def test_images_on_both_sides_of_a_sparse_product(xp, device, kernel, mode):
    x, h = noise(2, 21, 33), noise(1, *kernel)
    x[0, 7, 0], x[1, 20, 32] = np.nan, np.inf
    expected = [scipy.signal.convolve2d(image, h[0], mode) for image in x]
    assert_close(xp(xdsp.convolve, x, h, mode, axes=(1, 2)), expected)


@pytest.mark.parametrize("ratio", [(1, 1), (1, 3), (3, 1), (147, 160), (511, 512), (512, 513)])
@pytest.mark.parametrize("shape", [(1100,), (3, 1100), (2, 5)])
@by_direct_sums
def test_a_direct_sum_keeps_a_nan_where_numpy_does(xp, device, ratio, shape):
    x, h = noise(*shape), noise(7 * ratio[0] + 2)
    x[..., shape[-1] // 2], x.flat[-1] = np.nan, np.inf
    assert_close(xp(lambda x: xdsp.upfirdn(h, x, *ratio), x), xdsp.upfirdn(h, x, *ratio))


@pytest.mark.parametrize("ratio", [(1, 1), (1, 3), (3, 2)])
@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.only_on("torch")
def test_gradients_of_pytorchs_convolutions(xp, device, ratio, rows):
    given = [xp.to(a).requires_grad_() for a in (noise(7), noise(rows, 40))]
    assert xp.namespace.autograd.gradgradcheck(lambda h, x: xdsp.upfirdn(h, x, *ratio), given)
    assert xp.namespace.autograd.gradcheck(lambda h, x: xdsp.upfirdn(h, x, *ratio), given)


@pytest.mark.parametrize("fs_out", [44099.7, 8000.3, 48000.7])
@by_direct_sums
def test_any_ratio_keeps_a_nan_where_numpy_does(xp, device, fs_out):
    x = noise(2, 3000)
    x[0, 1500] = np.nan
    assert_close(xp(xdsp.resample_rate, x, 48000, fs_out), xdsp.resample_rate(x, 48000, fs_out))


@pytest.mark.parametrize("fs_out", [11_999.7, 12_000.3, 23_999.1, 44_099.7, 200_000.3])
@pytest.mark.parametrize(("dtype", "quality"), [("f4", "high"), ("c8", "best"), ("f4", "fast")])
@pytest.mark.only_on("cupy", "cupy-sim", "torch", "torch-cuda", "jax")
def test_any_ratio_in_blocks_of_outputs(xp, device, fs_out, dtype, quality):
    x = noise(2, 6000, dtype=dtype)
    x[0, 3000], x[1, -1] = np.nan, np.nan
    expected = xdsp.resample_rate(double(x), 48000, fs_out, quality=quality)
    assert_close(xp(xdsp.resample_rate, x, 48000, fs_out, quality=quality), expected)


def test_the_default_sparse_product():
    x, weights = noise(2, 11), noise(3, 1, 2, 2)
    starts, bounds = np.array([[0, 3]]), np.array([[[0, 0]], [[2, 1]]])
    rows, dense = SparseRows(starts, weights, bounds, 4), np.zeros((3, 1, 7, 20))
    for m in range(7):
        for k in range(2 - m % 2):
            dense[..., m, m // 2 * 4 + starts[0, m % 2] + k] = weights[..., k, m % 2]
    expected = (dense[..., 1:12] @ x[..., None])[..., 0]
    assert_close(Backend.sparse_product(HOST, x, rows, -1, 7), expected)


@pytest.mark.parametrize("row", ROWS, ids=str)
@pytest.mark.only_on("mlx")
def test_mlx_gradients_match_pytorchs(xp, require, row):
    mx, torch = xp.namespace, require("torch")
    arrays = [a.astype("c8" if a.dtype.kind == "c" else "f4") for a in row.arrays]
    steps = [(noise(*a.shape, dtype=a.dtype) * abs(a).mean()).astype(a.dtype) for a in arrays]

    def loss(distance, convert):
        moved = [convert(a) + distance * convert(s) for a, s in zip(arrays, steps, strict=True)]
        parts = leaves(row.ours(*moved))
        return sum((p * convert(noise(*p.shape, dtype="c8"))).real.sum() for p in parts)

    distance = torch.zeros((), dtype=torch.float64, requires_grad=True)
    loss(distance, lambda a: torch.tensor(a.astype(np.result_type(a, float)))).backward()
    slope = mx.grad(lambda distance: loss(distance, mx.array))(mx.array(0.0))
    assert slope.item() == pytest.approx(distance.grad.item(), rel=1e-4, abs=1e-4)
