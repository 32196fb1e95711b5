"""Compiled and exported programs, and values that pass through them."""

import pickle
import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp import stream
from xdsp_backends import for_array

from ..simulator import workloads
from ..support import table
from ..support.checks import assert_close, noise, single
from ..support.libraries import leaves
from ..support.table import SOS

# PyTorch traces every step of a short `svf`, so that gets fewer samples.
ROWS = [
    replace(row, arrays=tuple(a[..., :12] if a.ndim else a for a in row.arrays))
    if row.name == "svf"
    else row
    for row in table.ROWS
]
every_row = pytest.mark.parametrize("row", ROWS, ids=str)
every_signal_row = pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")


@pytest.fixture
def torch(require):
    torch = require("torch")
    torch.compiler.reset()
    return torch


def as_numpy(result):
    return tuple(part.detach().numpy() for part in leaves(result))


def tensors(torch, arrays, **options):
    return [torch.tensor(array.copy(), **options) for array in arrays]


def as_module(torch, function):
    return type("Model", (torch.nn.Module,), {"forward": lambda _, x: function(x)})()


@pytest.mark.slow
@every_row
def test_one_graph_forwards_and_backwards(torch, row):
    def gradients(function):
        given = tensors(torch, row.arrays, requires_grad=True)
        result = function(*given)
        loss = sum((abs(part + 1) ** 2).sum() for part in leaves(result))
        return as_numpy(result), as_numpy(torch.autograd.grad(loss, given))

    values, slopes = gradients(torch.compile(row.ours, fullgraph=True, backend="aot_eager"))
    assert_close(values, leaves(row.expected(*row.arrays)))
    assert_close(slopes, gradients(row.ours)[1], 1e-10)


def longer(x, count):
    return np.concatenate([x, x[..., ::-1] / 2], axis=-1)[..., : x.shape[-1] + count].copy()


def lengths_for(row):
    """Signals of those lengths that the row's other arguments allow."""
    x, *rest = row.arrays
    for count in (0, 1, 2, 5, 6) if row.signal else [None]:
        with suppress(ValueError):
            signal = x.copy() if count is None else single(longer(x, count))
            yield signal, leaves(row.ours(signal, *rest))


def recording(graphs):
    """A compiler that keeps the forward graphs, as the operations of ATen."""
    from functorch.compile import make_boxed_func, nop
    from torch._dynamo.backends.common import aot_autograd

    def forward(graph, _):
        graphs.append(graph)
        return make_boxed_func(graph.forward)

    return aot_autograd(fw_compiler=forward, bw_compiler=nop)


@pytest.mark.slow
@every_row
def test_one_program_serves_any_length(torch, row):
    """With NumPy coefficients."""
    graphs, rest = [], row.arrays[1:]
    options = {"fullgraph": True, "dynamic": True, "backend": recording(graphs)}
    compiled = torch.compile(lambda x: row.ours(x, *rest), **options)
    for x, expected in lengths_for(row):
        results = leaves(compiled(torch.tensor(x)))
        assert_close(as_numpy(tuple(results)), expected, 4e-6 * row.condition)
    promised = [node.meta["val"] for node in graphs[-1].graph.output_node().args[0]]
    assert {y.dtype for y in results} <= {getattr(y, "dtype", None) for y in promised}
    assert len(graphs) <= 2  # two sizes that are equal at first share a symbol


def masked(sos, x):
    D = xdsp.audio.stft(xdsp.sosfiltfilt(sos, x), n_fft=32)
    y = xdsp.audio.istft(D * abs(D), length=x.shape[-1]) + x
    return xdsp.irfft(xdsp.rfft(xdsp.convolve(y, y[:1, :9], axes=-1)), x.shape[-1]) * x


@pytest.mark.slow
def test_gradients_of_a_chain_at_any_length(torch):
    def step(function, n):
        given = tensors(torch, (SOS, noise(2, n)), requires_grad=True)
        y = function(*given)
        return as_numpy((y, *torch.autograd.grad(y.square().sum(), given)))

    compiled = torch.compile(masked, fullgraph=True, dynamic=True, backend="aot_eager")
    for n in range(200, 300, 9):
        assert_close(step(compiled, n), step(masked, n), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("fullgraph", [True, False])
def test_a_short_clip_after_a_long_one(torch, fullgraph):
    """The number of bins then depends on the length."""
    compiled = torch.compile(xdsp.welch, fullgraph=fullgraph, dynamic=True, backend="aot_eager")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "nperseg")
        for x in (noise(n) for n in (900, *range(100, 200, 9), 300)):
            assert_close(as_numpy(compiled(torch.tensor(x))), scipy.signal.welch(x))


@pytest.mark.slow
@pytest.mark.parametrize("name", workloads.MAIN)
def test_a_graph_for_a_device_holds_no_host_data(torch, name, monkeypatch):
    """Nor any float64 where the device lacks it. An export takes NumPy arrays as constants."""
    (shape, dtype), call, _ = workloads.MAIN[name]
    if name.startswith(("lomb", "svf", "find_peaks,", "medfilt2d, 7")) or "varying" in name:
        pytest.skip("it takes long to trace")
    x = torch.from_numpy(np.empty(0, dtype)).new_empty((8, *shape[1:]), device="meta")
    monkeypatch.setattr(for_array(x), "has_float64", False)
    model = as_module(torch, lambda x: call(x, lambda host: x.new_empty(host.shape)))
    nodes = torch.export.export(model, (x,)).graph.nodes
    values = [v for node in nodes if isinstance(v := node.meta.get("val"), torch.Tensor)]
    assert {value.device.type for value in values} == {"meta"}
    assert not {value.dtype for value in values} & {torch.float64, torch.complex128}


@pytest.mark.slow
@pytest.mark.parametrize(("sos", "copies"), [(SOS.tolist(), 0), (SOS, 1)])
def test_a_compiled_graph_copies_only_its_numpy_inputs(torch, sos, copies, monkeypatch):
    graphs, x = [], torch.empty(2, 9000, device="meta")
    monkeypatch.setattr(for_array(x), "has_float64", False)
    torch.compile(lambda x: xdsp.sosfilt(sos, x), fullgraph=True, backend=recording(graphs))(x)
    values = [node.meta.get("val") for node in graphs[0].graph.nodes]
    values = [value for value in values if isinstance(value, torch.Tensor)]
    on_host = [value for value in values if value.is_cpu]
    assert {value.shape for value in on_host} == set([SOS.shape] * copies)
    assert all(value.dtype != torch.float64 for value in values if value.is_meta)


@pytest.mark.slow
@pytest.mark.parametrize("gain", [1, 3000])
def test_autocast_leaves_a_compiled_gradient_in_float32(torch, gain):
    def loss(x):
        return xdsp.audio.power_to_db(xdsp.audio.melspectrogram(y=x, n_fft=256, n_mels=20)).mean()

    def slope(function, is_cast):
        (x,) = tensors(torch, [gain * noise(2, 2000, dtype="f4")], requires_grad=True)
        with torch.autocast("cpu", torch.float16, enabled=is_cast):
            value = function(x)
        return as_numpy(torch.autograd.grad(value, x))

    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    assert_close(slope(compiled, True), slope(loss, False))


@pytest.mark.slow
def test_a_missing_private_name_costs_only_its_feature(torch):
    code = """if True:
        import operator, torch, xdsp_backends
        getter = operator.attrgetter
        operator.attrgetter = lambda name: getter("missing" if name[0] == "_" else name)
        import xdsp_backends.torch_.adapter
        operator.attrgetter = getter
        import xdsp
        x = torch.ones(2, 99, requires_grad=True)
        xdsp.welch(xdsp.sosfilt([[1, 0, 0, 1, -0.5, 0]], x), nperseg=8)[1].sum().backward()
        assert x.grad.isfinite().all() and xdsp.resample_poly(x.to("meta"), 1, 2).shape == (1, 99)
        for call in torch.vmap(xdsp.hilbert), torch.compile(xdsp.hilbert, backend="eager"):
            assert torch.allclose(call(x), xdsp.hilbert(x))
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "calls will be slower" in done.stderr


@pytest.mark.slow
@every_signal_row
def test_torch_exports_a_symbolic_batch(torch, row):
    x, *rest = row.arrays
    model = as_module(torch, lambda x: row.ours(x, *rest))
    example = torch.tensor(np.concatenate([x, x])[:3])
    program = torch.export.export(model, (example,), dynamic_shapes=({0: torch.export.Dim("b")},))
    assert_close(as_numpy(program.module()(torch.tensor(x.copy()))), leaves(row.expected(x, *rest)))


@pytest.mark.slow
@every_signal_row
def test_jax_exports_a_symbolic_batch(require, row):
    jax, (x, *rest) = require("jax"), row.arrays
    with jax.enable_x64(True):
        shape = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("b"), *x.shape[1:]), x.dtype)
        program = jax.export.export(jax.jit(lambda x: row.ours(x, *rest)))(shape)
        result = jax.jit(program.call)(x)
    assert_close(tuple(leaves(result)), leaves(row.expected(x, *rest)))


def pipeline(sos, x):
    y = xdsp.sosfiltfilt(sos, xdsp.resample_rate(x, 48000, 44099.7, quality="fast"))
    return xdsp.welch(xdsp.lfilter([1, 2, 1], 1, y))[1]


@pytest.mark.slow
def test_long_signals_and_a_filter_for_each_row_export(torch, require):
    jax, x = require("jax"), noise(5, 200_000)
    sos = xdsp.butter(4, np.linspace(0.1, 0.5, 5)[:, None], output="sos")
    model = type("Model", (torch.nn.Module,), {"forward": lambda _, sos, x: pipeline(sos, x)})()
    batch = {0: torch.export.Dim("b")}
    example = tuple(tensors(torch, (sos[:3], x[:3])))
    program = torch.export.export(model, example, dynamic_shapes=(batch, batch)).module()
    assert_close(program(*tensors(torch, (sos, x))).numpy(), pipeline(sos, x), 1e-11)
    with jax.enable_x64(True):
        (b,) = jax.export.symbolic_shape("b")
        shapes = (jax.ShapeDtypeStruct((b, *a.shape[1:]), a.dtype) for a in (sos, x))
        result = jax.export.export(jax.jit(pipeline))(*shapes).call(sos, x)
    assert_close(result, pipeline(sos, x), 1e-11)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Torchinductor does not support code generation for complex")
def test_the_default_compiler(torch):
    def loss(gain, x):
        y = xdsp.sosfilt(xdsp.biquad("peaking", 1000, 2, gain_db=gain, fs=8000), x)
        return abs(xdsp.stft(xdsp.resample_poly(y, 2, 3, axis=-1), nperseg=64)[2]).mean()

    def step(function):
        given = tensors(torch, (np.float32(3), noise(2, 640, dtype="f4")), requires_grad=True)
        value = function(*given)
        return as_numpy((value, *torch.autograd.grad(value, given)))

    # Probing for vector instructions would take as long as all the rest.
    compiled = torch.compile(loss, fullgraph=True, options={"cpp.vec_isa_ok": False})
    assert_close(step(compiled), step(loss), 1e-5)


@pytest.mark.slow
def test_the_default_compiler_with_an_operator(torch):
    def model(x):
        return abs(xdsp.rfft(xdsp.hilbert(2 * x).imag + x))[..., 1:].mean(-1)

    compiled = torch.compile(model, dynamic=True, options={"cpp.vec_isa_ok": False})
    with warnings.catch_warnings(action="ignore"):
        for x in (noise(2, n) for n in range(50, 61)):
            assert_close(compiled(torch.tensor(x)).numpy(), model(x))


@pytest.mark.slow
def test_a_compiled_call_follows_its_arguments(torch):
    """New lengths, batches, sizes and NumPy coefficients, as a data loader brings them."""

    def model(sos, x, size):
        window = xdsp.get_window("hann", xdsp.next_fast_len(size))
        y = xdsp.sosfilt(xdsp.butter(2, 0.4, output="sos"), xdsp.sosfilt(sos, x))
        return xdsp.welch(y, window=window)[1]

    compiled = torch.compile(model, fullgraph=True, backend="eager")
    for cutoff, shape, size in [(0.3, (2, 300), 31), (0.002, (2, 300), 31), (0.1, (3, 401), 63)]:
        sos, x = scipy.signal.butter(4, cutoff, output="sos"), noise(*shape, dtype="f4")
        result = compiled(sos, torch.tensor(x), size)
        assert result.dtype == torch.float32
        assert_close(result.numpy(), model(sos, x.astype(float), size))


def test_numpy_arguments_set_no_precision_in_a_graph(torch):
    b, a, n = torch.ones(3), np.array([1, -0.5]), np.int64(8)
    compiled = torch.compile(lambda b: xdsp.freqz(b, a, n)[1], fullgraph=True, backend="eager")
    assert_close(compiled(b).numpy(), scipy.signal.freqz(np.ones(3), a, 8)[1].astype("c8"))
    assert compiled(b).dtype == torch.complex64


def test_extrema_and_scipys_own_in_a_graph(torch):
    def model(x):
        y = x * xdsp.windows.hann(30, xp=torch, dtype=torch.float64)
        return xdsp.argrelextrema(y, np.greater, size=20)[0], xdsp.argrelmin(y, size=20)[0]

    x = noise(30)
    result = torch.compile(model, fullgraph=True, backend="aot_eager")(torch.tensor(x))
    for found, name in zip(as_numpy(result), ("argrelmax", "argrelmin"), strict=True):
        assert_close(found[found >= 0], getattr(scipy.signal, name)(x * np.hanning(30))[0])


@pytest.mark.slow
def test_what_cannot_enter_a_graph_runs_beside_it(torch):
    def model(x):
        p = stream.SOS(SOS)
        return xdsp.welch(p.step(x, p.init(x))[0], nperseg=8, detrend=lambda f: f - 1)[1]

    x = noise(2, 40)
    assert_close(torch.compile(model, backend="eager")(torch.tensor(x)).numpy(), model(x))


def test_jit_trace_is_refused(torch):
    if not hasattr(torch.jit, "trace"):
        pytest.skip("this release has dropped it")
    with warnings.catch_warnings(), pytest.raises(TypeError, match=r"torch\.jit\.trace is not"):
        warnings.simplefilter("ignore")
        torch.jit.trace(lambda x: xdsp.sosfilt(SOS, x), torch.ones(99))


def test_public_functions_pickle():
    assert pickle.loads(pickle.dumps(xdsp.sosfilt)) is xdsp.sosfilt


PROCESSORS = {
    "FIR": (stream.FIR, noise(5)),
    "SOS": (stream.SOS, SOS),
    "Resampler": (lambda h: stream.Resampler(2, 3, window=h), noise(9)),
    "STFT": (lambda w: stream.STFT(window=w, nperseg=8), 2 + noise(8) / 9),
}


@pytest.mark.parametrize("name", PROCESSORS)
def test_a_processor_is_a_pytree_of_its_arrays(require, name):
    jax, (make, array), x = require("jax"), PROCESSORS[name], noise(2, 24)

    def energy(p):
        return (abs(p.step(x, p.init(x))[0]) ** 2).sum()

    with jax.enable_x64(True):
        p = make(jax.numpy.asarray(array))
        slopes = jax.jit(jax.grad(energy))(p)
        (moved,) = jax.tree.leaves(jax.tree.map(lambda a, b: a - b, p, slopes))
    direction = noise(*array.shape, seed=3)
    expected = (
        energy(make(array + 1e-6 * direction)) - energy(make(array - 1e-6 * direction))
    ) / 2e-6
    assert np.sum((array - np.asarray(moved)) * direction) == pytest.approx(expected, rel=1e-6)
    assert jax.tree.structure(make(2 * array)) == jax.tree.structure(p)


def test_a_processor_without_arrays_has_no_leaves(require):
    jax, x = require("jax"), noise(48)
    makers = [stream.STFT, stream.ISTFT, lambda: stream.Resampler.from_rates(3, 2)]
    for make in [*makers, lambda: stream.Resampler(3, 2)]:
        arrays, structure = jax.tree.flatten(make())
        assert (arrays, hash(structure)) == ([], hash(jax.tree.structure(make())))
    p = jax.tree.unflatten(structure, [])
    assert_close(
        p.step(x, p.init(x))[0][p.latency :], scipy.signal.resample_poly(x, 3, 2)[: -p.latency]
    )


def test_butterflies_are_a_pytree(require):
    jax, x = require("jax"), noise(8, dtype="c8")
    f = xdsp.butterflies(8, xp=jax.numpy)
    assert_close(jax.jit(lambda f, x: f.apply(x))(f, x), np.fft.fft(x))
    assert_close(jax.jit(lambda f, x: f @ x)(f @ f, x), np.fft.fft(np.fft.fft(x)))
    slopes = jax.grad(lambda f: f.apply(x).real[1])(f)
    expected = jax.grad(lambda t: f.with_twiddles(t).apply(x).real[1])(f.twiddles)
    assert_close(slopes.twiddles, expected)


def test_jax_may_be_imported_after_xdsp(require):
    require("jax")
    code = "import xdsp, jax; assert len(jax.tree.leaves(xdsp.stream.FIR([1.0, 2]))) == 1"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("axis", [0, -1])
def test_clips_of_similar_lengths_share_a_program(require, axis):
    jnp = require("jax.numpy")
    from xdsp_backends.jax_.adapter import program

    program.cache_clear()
    for n in (4097, 4500, 5120):
        x = noise(*(n, 2)[:: 1 if axis == 0 else -1], dtype="f4")
        assert_close(xdsp.sosfilt(SOS, jnp.asarray(x), axis), scipy.signal.sosfilt(SOS, x, axis))
    assert program.cache_info().currsize == 1
