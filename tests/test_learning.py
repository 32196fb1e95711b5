"""The pieces that models are built of, and the forms that JAX trains through."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import xdsp

from .support.checks import assert_close, double, error, noise, single
from .support.libraries import Host
from .support.references import block_by_block, network_stages


@pytest.mark.parametrize("stages", [1, 2, 5])
@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.not_on("jax-jit")
def test_a_network_is_the_product_of_its_stages(xp, stages, dtype):
    n, noisy = 2**stages, noise(stages, 2**stages // 2, 2, 2, dtype=dtype)
    blocks, x = (np.eye(2) + noisy / 4).astype(dtype), noise(n, 9, dtype="f4")
    factors = network_stages(double(blocks))
    matrix = reduce(np.matmul, factors)

    def results(blocks, x):
        net = xdsp.butterfly_network(blocks)
        related = net.T, net.H, net.inverse(), net.T.T, net.inverse().T, net.T.stages[0]
        return (
            net @ x,
            net.H.__rmatmul__(x.T),  # not every library defers to it
            net.apply(x, axis=0),
            *(m.dense() for m in (net, *related, *net.stages)),
        )

    inverse, adjoint, got = np.linalg.inv(matrix), matrix.conj().T, xp(results, blocks, x)
    related = matrix.T, adjoint, inverse, matrix, inverse.T, factors[-1].T
    assert_close(got, (matrix @ x, x.T @ adjoint, matrix @ x, matrix, *related, *factors))
    assert {part.dtype for part in got} == {np.dtype(dtype)}


@pytest.mark.parametrize("n", [1, 2, 64])
def test_the_dft_is_a_network(n):
    f = xdsp.butterflies(n)
    assert_close((xdsp.butterfly_network(f.blocks) @ f.permutation).dense(), scipy.linalg.dft(n))


def test_a_network_refuses_what_is_none():
    for shape in [(3, 3, 2, 2), (3, 4), (2, 2, 2, 3), ()]:
        with pytest.raises(ValueError, match=r"shape \(g, n / 2, 2, 2\)"):
            xdsp.butterfly_network(np.ones(shape))
    blocks = noise(2, 2, 2, 2)
    blocks[1, 0] = 1
    with pytest.raises(ValueError, match=r"blocks\[1, 0\] is singular"):
        xdsp.butterfly_network(blocks).inverse()


def test_the_one_leaf_of_a_network_is_its_blocks(require):
    jax = require("jax")
    net = xdsp.butterfly_network(jax.numpy.asarray(noise(3, 4, 2, 2)))
    assert [leaf is net.blocks for leaf in jax.tree.leaves(net)] == [True]
    marker = object()  # which is how equinox.tree_at finds a leaf
    assert jax.tree.map(lambda _: marker, net).blocks is marker
    assert_close(jax.tree.map(lambda b: 2 * b, net.T).dense(), 8 * net.dense().T)


@pytest.mark.parametrize(
    ("size", "hop"), [(1, 1), (8, 3), (3, 8), (40, 2), (97, 1), (64, 7), (100, 9), (101, 1)]
)
def test_overlap_add_is_the_transpose_of_frame(xp, size, hop):
    x, starts = noise(100, 2, dtype="f4"), range(0, 101 - size, hop)
    frames = xp(xdsp.frame, x, size, hop, axis=0)
    assert_close(
        frames, np.reshape([x[p : p + size] for p in starts], (-1, size, 2)).transpose(2, 0, 1)
    )
    expected = np.zeros((2, starts[-1] + size if starts else 0))
    for number, start in enumerate(starts):
        expected[:, start : start + size] += frames[:, number]
    assert_close(xp(xdsp.overlap_add, frames, hop), expected)


@pytest.mark.parametrize(
    ("hop", "taps", "frames"), [(1, 3, 50), (8, 30, 7), (10, 1, 6), (8, 5, 1), (99, 4, 1)]
)
@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.not_on("jax-jit")
def test_each_hop_through_its_own_taps(xp, hop, taps, frames, dtype):
    b, x = noise(frames, taps, dtype=dtype), noise(2, 50, dtype="f4")
    full = block_by_block(double(b), double(x), hop) / 2
    y, tail = xp(xdsp.lfilter_varying, b, [2], x, hop=hop, method="fft", zi=0)
    assert_close(np.concatenate([y, tail], axis=-1).astype(dtype), full)
    later = xp(xdsp.lfilter_varying, b, [1], 0 * x, hop=hop, method="fft", zi=tail)[0]
    assert_close(later[:, : taps - 1], full[:, 50:])


def test_hops_by_fft_in_a_long_signal_and_not_with_feedback():
    b, x = noise(1000, 40), noise(3, 300_000)
    expected = block_by_block(b, x, 300)[:, :300_000]
    assert_close(xdsp.lfilter_varying(b, [1], x.T, hop=300, axis=0, method="fft").T, expected)
    with pytest.raises(ValueError, match="takes no feedback"):
        xdsp.lfilter_varying(b, [1, 0.5], x, hop=300, method="fft")


@pytest.mark.parametrize("count", [500, 400_000])
@pytest.mark.parametrize("place", [Host, np.float32], ids=["host", "device"])
@pytest.mark.only_on("numpy", "jax-jit", "torch", "mlx")
def test_a_single_precision_speed_on_a_long_clip(xp, count, place):
    speed, times = np.float32([1.0594631]), np.linspace(1000, 400_999, count).round()
    tone = single(np.sin(2.0 * np.arange(480_000)))
    y = xp(xdsp.resample_at, tone, place(times), speed=speed)
    assert error(y, np.sin(2 * times * float(speed[0]))) < 10 ** (-110 / 20)


@pytest.mark.slow
def test_the_gradient_in_the_speed(require):
    jax, times = require("jax"), np.arange(200.0, 300)
    slope = jax.grad(
        lambda s: xdsp.resample_at(single(np.sin(np.arange(600) / 3)), times, speed=s).sum()
    )
    assert slope(1.25) == pytest.approx((times / 3 * np.cos(times * 1.25 / 3)).sum(), rel=1e-4)


@pytest.mark.parametrize("name", ["FIR", "long FIR", "SOS", "Resampler", "STFT", "Welch"])
@pytest.mark.parametrize("is_manual", [True, False])
@pytest.mark.slow
def test_a_stream_in_a_scan_over_sharded_channels(require, name, is_manual):
    jax, stream, x = require("jax"), xdsp.stream, noise(5, 4, 128, dtype="f4")
    p = {
        "FIR": stream.FIR(noise(9), zi=noise(8)),
        "long FIR": stream.FIR(noise(3000), method="fft"),
        "SOS": stream.SOS(scipy.signal.butter(6, 0.2, output="sos")),
        "Resampler": stream.Resampler(3, 2, padtype="reflect"),
        "STFT": stream.STFT(),
        "Welch": stream.Welch(),
    }[name]

    def scanned(blocks):
        state, y = jax.lax.scan(lambda s, b: p.step(b, s)[::-1], p.init(blocks[0]), blocks)
        return y if y.size else p.flush(state)[None]

    mesh, rows = jax.make_mesh((4,), ("b",), devices=jax.devices("cpu")), jax.P(None, "b")
    mapped = (
        jax.shard_map(scanned, mesh=mesh, in_specs=rows, out_specs=rows) if is_manual else scanned
    )
    with jax.set_mesh(mesh):
        got = jax.jit(mapped)(jax.device_put(x, rows))
    assert_close(got, scanned(jax.numpy.asarray(x)))


def derivatives(jax, function, arguments, directions):
    """The value, the gradient along the directions, and the second derivative along them."""
    (value, gradient), (_, curvature) = jax.jit(
        lambda *a: jax.jvp(jax.value_and_grad(function, range(len(a))), a, directions)
    )(*arguments)
    along = [
        sum((g * d).sum().real for g, d in zip(own, directions, strict=True))
        for own in (gradient, curvature)
    ]
    return [float(number) for number in (value, *along)]


def differences(function, arguments, directions, step=1e-5):
    back, here, ahead = (
        function(*(a + k * step * d for a, d in zip(arguments, directions, strict=True)))
        for k in (-1, 0, 1)
    )
    return [here, (ahead - back) / (2 * step), (ahead + back - 2 * here) / step**2]


@pytest.mark.parametrize(
    ("filters", "n"),
    [
        (15, 100),
        (16, 255),
        (16, 256),
        (16, 257),
        (300, 4096),
        (300, 4097),
        (1, 2**19),
        (1, 2**19 + 1),
    ],
)
@pytest.mark.parametrize("turn", [1, 1j])
@pytest.mark.slow
def test_sections_on_both_sides_of_each_way_to_differentiate(require, filters, n, turn):
    jax, x = require("jax"), noise(2, n, filters)
    sos = (
        xdsp.butter(4, np.linspace(0.1, 0.5, filters)[:, None], output="sos")
        * 2
        * np.tile(turn ** np.arange(3), 2)
    )
    arguments, directions = (
        (sos, x),
        (noise(*sos.shape, dtype=sos.dtype) / 9, noise(*x.shape, seed=1)),
    )

    def loss(sos, x):
        return (abs(xdsp.sosfilt(sos, x, axis=1)) ** 2).mean()

    with jax.enable_x64(True):
        got = derivatives(jax, loss, arguments, directions)
    assert got == pytest.approx(differences(loss, arguments, directions), rel=1e-4)


@pytest.mark.parametrize("taps", [1, 4, 16, 17])
@pytest.mark.parametrize("shape", [(), (3,), (5, 1, 3)], ids=str)
@pytest.mark.only_on("jax", "torch")
def test_device_taps_along_an_inner_axis(xp, taps, shape):
    b, x = noise(*shape, taps, dtype="f4"), noise(2, 40, 3, dtype="f4")
    x[1, 20, 2] = np.nan
    assert_close(xp(xdsp.lfilter, b, [2], x, 1), xdsp.lfilter(double(b), [2], double(x), 1))


@pytest.mark.parametrize("name", ["lfilter", "filtfilt"])
@pytest.mark.only_on("jax")
def test_a_pole_for_each_channel_with_a_state_or_both_ways(xp, name):
    a = single(np.stack([np.ones(20), -0.9 * np.exp(1j * np.arange(20))], axis=-1))
    x, options = (
        noise(2, 50, 20, dtype="f4"),
        {"zi": noise(2, 1, 20, dtype="c8")} if name == "lfilter" else {},
    )
    function = getattr(xdsp, name)
    assert_close(
        xp(function, [1], a, x, 1, **options),
        function([1], double(a), double(x), 1, **options),
        1e-5,
    )


@pytest.mark.slow
def test_a_low_section_keeps_its_digits_under_differentiation(require):
    jax, x = require("jax"), noise(2, 48_000, dtype="f4")
    sos = single(scipy.signal.butter(4, 20, "high", fs=48_000, output="sos"))
    y = jax.jit(lambda sos, x: jax.vjp(xdsp.sosfilt, sos, x)[0])(sos, x)
    expected = scipy.signal.sosfilt(double(sos), double(x))
    assert error(np.asarray(y), expected) < error(scipy.signal.sosfilt(sos, x), expected) / 2
