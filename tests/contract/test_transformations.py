"""Every row of the table under JAX's and PyTorch's transformations."""

import re
from contextlib import suppress

import numpy as np
import pytest

import xdsp

from ..support.checks import assert_close, double, noise, single
from ..support.libraries import leaves
from ..support.table import ROWS, SOS

every_row = pytest.mark.parametrize("row", ROWS, ids=str)
STEP = 1e-4


def directions(arrays, seed):
    return [noise(*a.shape, dtype=a.dtype, seed=seed) * abs(a).mean() / 4 for a in arrays]


def loss_of(function, convert=np.asarray):
    """A real number that depends on every output, and not linearly."""

    def loss(*arrays):
        total = 0
        for part in leaves(function(*arrays)):
            mixed = (part * convert(noise(*part.shape, dtype=complex, seed=9))).real
            total = total + (mixed + mixed**2 / 8).sum()
        return total

    return loss


def finite_differences(row, direction):
    """The first and second derivative of the reference along a direction, to fourth order."""
    loss = loss_of(row.expected)
    far_back, back, here, ahead, far_ahead = (
        float(loss(*(a + k * STEP * d for a, d in zip(row.arrays, direction, strict=True))))
        for k in range(-2, 3)
    )
    first = (8 * (ahead - back) - (far_ahead - far_back)) / (12 * STEP)
    second = (16 * (ahead + back) - (far_ahead + far_back) - 30 * here) / (12 * STEP**2)
    return first, second, abs(here)


@every_row
@pytest.mark.slow
def test_jax_derivatives_and_precision(require, row):
    """Reverse mode, forward mode over that, and full precision in every product of both."""
    jax = require("jax")
    direction = directions(row.arrays, 3)

    def derivatives(*arrays):
        both = jax.value_and_grad(loss_of(row.ours), range(len(arrays)))
        (_, gradients), (forward, curvatures) = jax.jvp(both, arrays, tuple(direction))

        def along(vectors):
            return sum((v * d).sum().real for v, d in zip(vectors, direction, strict=True))

        return forward, along(gradients), along(curvatures)

    with jax.enable_x64(True):
        lowered = jax.jit(derivatives).lower(*row.arrays)
        forward, reverse, curvature = map(float, lowered.compile()(*row.arrays))
    for product in re.findall(r"stablehlo\.(?:dot_general|convolution).*", lowered.as_text()):
        assert "HIGHEST" in product
    first, second, size = finite_differences(row, direction)
    assert [forward, reverse] == pytest.approx([first, first], rel=1e-7, abs=1e-9 * size)
    assert curvature == pytest.approx(second, rel=1e-4, abs=1e-5 * size)


@every_row
@pytest.mark.slow
def test_jax_vmap(require, row):
    jax = require("jax")
    others = [a + d / 50 for a, d in zip(row.arrays, directions(row.arrays, 4), strict=True)]
    stacked = [np.stack(pair) for pair in zip(row.arrays, others, strict=True)]
    with jax.enable_x64(True):
        lowered = jax.jit(jax.vmap(row.ours)).lower(*stacked)
        result = leaves(lowered.compile()(*stacked))
    for index, arrays in enumerate((row.arrays, others)):
        assert_close(
            tuple(np.asarray(part)[index] for part in result), leaves(row.expected(*arrays))
        )


@every_row
def test_torch_autograd(require, row):
    torch = require("torch")
    direction = directions(row.arrays, 3)
    distance = torch.zeros((), dtype=torch.float64, requires_grad=True)
    pairs = zip(row.arrays, direction, strict=True)
    moved = [torch.tensor(a.copy()) + distance * torch.tensor(d) for a, d in pairs]
    loss = loss_of(row.ours, torch.tensor)(*moved)
    (slope,) = torch.autograd.grad(loss, distance, create_graph=True)
    (curvature,) = torch.autograd.grad(slope, distance)
    first, second, size = finite_differences(row, direction)
    assert slope.item() == pytest.approx(first, rel=1e-7, abs=1e-9 * size)
    assert curvature.item() == pytest.approx(second, rel=1e-4, abs=1e-5 * size)


@every_row
def test_no_host_read_on_a_device_without_data(require, row):
    torch = require("torch")
    result = row.ours(*(torch.tensor(a.copy(), device="meta") for a in row.arrays))
    for part, expected in zip(leaves(result), leaves(row.expected(*row.arrays)), strict=True):
        assert (part.device.type, tuple(part.shape)) == ("meta", np.shape(expected))


LONG_CALLS = {
    "stages": lambda x: xdsp.fft(x, method="stages"),
    "radix2": lambda x: xdsp.rfft(x, method="radix2"),
    "resample_poly": lambda x: xdsp.resample_poly(x, 147, 160, axis=-1),
    "convolve": lambda x: xdsp.convolve(x, np.ones((1, 2000))),
    "sosfilt": lambda x: xdsp.sosfilt(SOS, x),
    "traced sos": lambda x: xdsp.sosfilt(x[0, :12].reshape(2, 6), x),
    "welch": xdsp.welch,
    "istft": lambda x: xdsp.istft(xdsp.stft(x)[2]),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_programs_grow_with_the_logarithm_of_the_length(require, name):
    jax = require("jax")

    def size(n):
        return str(jax.make_jaxpr(LONG_CALLS[name])(jax.ShapeDtypeStruct((8, n), "f4"))).count(
            " = "
        )

    short = 2**18 if name in ("stages", "radix2") else 2**22  # an FFT's plan is as long as a row
    assert size(16 * short) <= 1.3 * size(short)


@pytest.mark.parametrize("name", ["resample_poly", "convolve", "sosfilt", "welch"])
@pytest.mark.slow
def test_gradients_through_the_compiled_loops(require, name):
    """Long signals run in pieces on a CPU; PyTorch takes them whole."""
    jax, torch = require("jax"), require("torch")
    x = noise(2, 450_001)
    with jax.enable_x64(True):
        value, gradient = jax.value_and_grad(loss_of(LONG_CALLS[name]))(x)
    tensor = torch.tensor(x, requires_grad=True)
    expected = loss_of(LONG_CALLS[name], torch.tensor)(tensor)
    expected.backward()
    assert_close((value, gradient), (expected.item(), tensor.grad.numpy()), 1e-11)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("n", lambda x, v: xdsp.fft(x, v)),
        ("axis", lambda x, v: xdsp.fft(x, axis=v)),
        ("up", lambda x, v: xdsp.resample_poly(x, v, 2)),
        ("factor", lambda x, v: xdsp.downsample(x, v)),
        ("fs_out", lambda x, v: xdsp.resample_rate(x, 2, v)),
        ("nperseg", lambda x, v: xdsp.welch(x, nperseg=v)),
        ("worN", lambda x, v: xdsp.freqz(x, worN=v)),
        ("N", lambda x, v: xdsp.butter(v, 0.2)),
        ("zero_phase", lambda x, v: xdsp.decimate(x, 2, zero_phase=v)),
        ("h", lambda x, v: xdsp.linear_phase(x)),
    ],
)
def test_a_traced_size_is_refused_by_name(require, name, call):
    with pytest.raises(TypeError, match=f"{name} must be static"):
        require("jax").jit(call)(np.ones(64, "f4"), 4)


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
@pytest.mark.slow
def test_a_batch_on_an_explicit_mesh(require, row):
    jax, (x, *rest) = require("jax"), row.arrays
    mesh = jax.make_mesh((2,), ("b",), devices=jax.devices("cpu")[:2])
    result = row.ours(jax.device_put(single(x), jax.NamedSharding(mesh, jax.P("b"))), *rest)
    assert_close(result, row.expected(double(single(x)), *rest), 4e-6 * row.condition)
    for part in leaves(result):
        assert 2 not in part.shape or "b" in part.sharding.spec


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
def test_mlx_forward_derivatives(require, row):
    """At an odd length if the row allows one: MLX's own rule for `irfft` is wrong there."""
    mx, (x, *rest) = require("mlx.core"), row.arrays
    with suppress(ValueError, IndexError):
        row.ours(x[..., :-1], *rest)
        x = x[..., :-1]
    (direction,) = directions([x], 3)

    def call(x):
        return leaves(row.ours(x, *rest))

    got = mx.jvp(call, [mx.array(single(x))], [mx.array(single(direction))])[1]
    for part, ahead, back in zip(
        got, *(call(x + s * direction) for s in (1e-6, -1e-6)), strict=True
    ):
        assert_close(np.array(part), (ahead - back) / 2e-6, 1e-3)
