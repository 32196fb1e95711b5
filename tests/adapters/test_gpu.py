"""What calls ask of a GPU. These are exact counts from a simulation; none is a time."""

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp._core.cache import CACHE
from xdsp_backends import HOST, Backend, SparseRows, for_array

from ..simulator import LEDGER, costs
from ..support.checks import assert_close, noise
from ..support.libraries import leaves
from ..support.table import ROWS

simulated = pytest.mark.only_on("cupy-sim")
on_cupy = pytest.mark.only_on("cupy", "cupy-sim")

#: The most traffic on CuPy, and on PyTorch's devices.
TRAFFIC = {
    "convolve, 31 taps": (1.01, 9.7),
    "convolve, an image by 3 x 3": (1.01, 47),
    "convolve, 1,001 taps": (10.3, 16),
    "the same without isolation": (7.4, 8.8),
    "resample_poly, 147/160": (1.01, 11),
    "resample_rate, to 44,100": (8.1, 10.4),
    "resample_rate, to 44,099.7": (23.5, 95),
    "sosfilt": (6.6, 8.1),
    "sosfilt, device sections": (6.6, 8.6),
    "sosfiltfilt": (12.8, 14.8),
    "welch": (10.3, 22.1),
    "stft": (3.01, 3.01),
    "hilbert": (3.4, 6.3),
    "irfft": (2.01, 3.4),
    "fft, radix2": (11.01, 31.1),
    "fft, stages": (4.01, 3.01),
}
GIGABYTE = 10**9


@pytest.mark.parametrize("name", costs.CASES)
@simulated
def test_traffic_launches_and_waits(xp, name):
    cost = costs.on_cupy(costs.CASES[name].ours, *costs.CASES[name].input)
    assert cost.traffic <= TRAFFIC[name][0]
    assert cost.launches <= 200
    assert (cost.waits, LEDGER.faults) == (0, [])


@pytest.mark.parametrize("name", costs.CASES)
def test_traffic_on_pytorchs_devices(require, name):
    require("torch")
    cost = costs.on_meta(costs.CASES[name].ours, *costs.CASES[name].input)
    assert cost.traffic <= TRAFFIC[name][1]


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


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
@pytest.mark.only_on("cupy", "cupy-sim", "torch")
def test_pieces_on_a_device_give_the_whole(xp, row, monkeypatch):
    """PyTorch's CPU is made to take the paths of its other devices."""
    backend = for_array(xp.to(np.ones(1)))
    monkeypatch.setattr(backend, "piece_bytes", 200)
    if not xp.is_gpu:
        for name, value in {"_on_cpu": False, "pays_per_operation": True}.items():
            monkeypatch.setattr(backend, name, value)
    assert_close(xp(row.ours, *row.arrays), row.expected(*row.arrays))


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
@on_cupy
def test_filters_on_both_sides_of_a_sparse_product(xp, taps, dtype):
    x, h = (noise(300, 3) * 99).astype(dtype), noise(2, 1, taps)
    for up, down in ((1, 1), (2, 7)):
        expected = [scipy.signal.upfirdn(row[0], x.astype(complex), up, down, 0) for row in h]
        assert_close(xp(lambda x, r=(up, down): xdsp.upfirdn(h, x, *r, axis=0), x), expected)


@pytest.mark.parametrize("kernel", [(8, 8), (5, 13), (2, 30)])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@on_cupy
def test_images_on_both_sides_of_a_sparse_product(xp, kernel, mode):
    x, h = noise(2, 21, 33), noise(1, *kernel)
    x[0, 7, 0], x[1, 20, 32] = np.nan, np.inf
    expected = [scipy.signal.convolve2d(image, h[0], mode) for image in x]
    assert_close(xp(xdsp.convolve, x, h, mode, axes=(1, 2)), expected)


@pytest.mark.parametrize("fs_out", [44099.7, 8000.3, 48000.7])
@on_cupy
def test_any_ratio_keeps_a_nan_where_numpy_does(xp, fs_out):
    x = noise(2, 3000)
    x[0, 1500] = np.nan
    assert_close(xp(xdsp.resample_rate, x, 48000, fs_out), xdsp.resample_rate(x, 48000, fs_out))


def test_the_default_sparse_product():
    x, weights = noise(2, 11), noise(3, 1, 2, 2)
    rows = SparseRows(np.array([[0, 1], [3, -1]]), weights, 4)
    dense = np.zeros((3, 1, 7, 20))
    for m in range(7):
        for k in range(2 - m % 2):
            dense[..., m, m // 2 * 4 + rows.columns[k, m % 2]] = weights[..., k, m % 2]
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
