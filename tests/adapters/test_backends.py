"""What the adapters promise: imports, mixing, compiling, caches and threads."""

import gc
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import xdsp
from xdsp_backends.cache import CACHE, MOST_BYTES
from xdsp_backends.numpy_ import matmul

from ..support.checks import assert_close, noise
from ..support.libraries import without_a_compiler
from ..support.table import ROWS, SOS

ROOT = Path(__file__).parents[2]


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_and_using_numpy_loads_no_other_library():
    heavy = (
        "print(sorted({'cupy', 'jax', 'torch', 'dask', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    code = f"import sys, xdsp; {heavy}; xdsp.welch(xdsp.resample_poly(range(999), 2, 3)); {heavy}"
    assert python(code).splitlines() == ["[]", "['scipy']"]


def test_only_the_adapters_name_a_library():
    for path in (ROOT / "xdsp").rglob("*.py"):
        assert not re.search(
            r"^\s*(import|from) (jax|cupy|torch|dask|mlx)\b", path.read_text("utf-8"), re.M
        )


def test_two_libraries_in_one_call(require):
    with pytest.raises(TypeError, match="in1 belongs to jax and in2 to torch"):
        xdsp.convolve(require("jax.numpy").ones(3), require("torch").ones(3))


def test_two_devices_in_one_call(require):
    jax, torch = require("jax"), require("torch")
    first, second = (jax.device_put(np.ones(3, "f4"), device) for device in jax.devices("cpu")[:2])
    with pytest.raises(ValueError, match=r"h is on device .*0 and x on .*1"):
        xdsp.upfirdn(first, second)
    with pytest.raises(ValueError, match="h is on device cpu and x on meta"):
        xdsp.upfirdn(torch.ones(3), torch.ones(3, device="meta"))


def test_a_host_signal_follows_library_coefficients(xp):
    x = noise(30)
    assert_close(xp(lambda h: xdsp.upfirdn(h, x), np.ones(2)), np.convolve(x, np.ones(2)))


def test_float64_is_refused_where_there_is_none(require):
    with pytest.raises(ValueError, match="float64 is not available"):
        xdsp.dft_matrix(4, xp=require("jax.numpy"), dtype="float64")


@pytest.fixture(scope="module")
def compilations(require):
    events = []

    def listen(event, duration, **_):
        events.extend([event] * event.endswith("backend_compile_duration"))

    require("jax").monitoring.register_event_duration_secs_listener(listen)
    return events


@pytest.mark.parametrize("name", ["fft", "resample_poly", "sosfiltfilt", "welch", "convolve"])
def test_an_eager_jax_call_is_one_cached_program(require, compilations, name):
    jax, row = require("jax"), next(row for row in ROWS if row.name == name)
    x, *rest = (np.repeat(row.arrays[0], 3, axis=0), *row.arrays[1:])
    x = jax.device_put(x.astype(np.complex64 if x.dtype.kind == "c" else np.float32))
    compilations.clear()
    row.ours(x, *rest)
    assert len(compilations) == 1
    row.ours(x, *(coefficients * 1.001 for coefficients in rest))  # new values, the same program
    assert len(compilations) == 1


def test_no_tracer_is_cached(require):
    jax = require("jax")
    x = noise(99, dtype="f4")
    CACHE.clear()
    with jax.checking_leaks():
        jax.make_jaxpr(lambda x: xdsp.fft(xdsp.sosfilt(SOS, x), method="stages"))(x)
    result = xdsp.fft(xdsp.sosfilt(SOS, jax.numpy.asarray(x)), method="stages")
    assert_close(result, np.fft.fft(scipy.signal.sosfilt(SOS, x)))


def test_jax_with_strict_promotion(require):
    jax, x = require("jax"), noise(2, 333, dtype="f4")
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        result = xdsp.stft(jax.numpy.asarray(x), boundary="odd")
    assert_close(result, scipy.signal.stft(x.astype(float), boundary="odd"))


def test_torch_autocast_and_inference_mode_do_not_leak_in(require):
    torch, x = require("torch"), noise(2, 300, dtype="f4")
    expected = scipy.signal.resample_poly(x.astype(float), 5, 3, axis=1)
    CACHE.clear()
    with torch.inference_mode(), torch.autocast("cpu"):
        assert_close(xdsp.resample_poly(torch.tensor(x), 5, 3, axis=1).numpy(), expected)
    signal = torch.tensor(x, requires_grad=True)
    xdsp.resample_poly(signal, 5, 3, axis=1).sum().backward()
    assert signal.grad[0, 150].item() == pytest.approx(5 / 3, rel=1e-2)


def under_each_mode(torch):
    from torch._subclasses import FakeTensorMode
    from torch.fx.experimental.proxy_tensor import make_fx

    def exported(call, x):
        module = type("Module", (torch.nn.Module,), {"forward": lambda _, x: call(x)})
        return torch.export.export(module(), (x,)).module()(x)

    def faked(call, x):
        with FakeTensorMode() as mode:
            assert call(mode.from_tensor(x)).ndim
        return call(x)

    return {
        "export": exported,
        "fake": faked,
        "make_fx": lambda call, x: make_fx(call)(x)(x),
        "functionalize": lambda call, x: torch.func.functionalize(call)(x),
        "jvp": lambda call, x: torch.func.jvp(call, (x,), (x,))[0],
    }


@pytest.mark.parametrize("mode", ["export", "fake", "make_fx", "functionalize", "jvp"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.slow
def test_no_constant_of_a_torch_mode_is_cached(require, mode):
    torch, x = require("torch"), noise(2, 3000, dtype="f4")
    for call in (lambda x: xdsp.stft(x)[2], lambda x: xdsp.sosfilt(SOS, x)):
        expected = call(x)
        CACHE.clear()
        for _ in range(2):  # on an empty cache, and on one that an eager call has filled
            assert_close(under_each_mode(torch)[mode](call, torch.tensor(x)).numpy(), expected)
            assert_close(call(torch.tensor(x)).numpy(), expected)


def test_torch_vmap(require):
    torch, x = require("torch"), noise(3, 200)
    result = torch.vmap(lambda row: xdsp.sosfilt(SOS, xdsp.upfirdn([1, 2], row, 2)))(
        torch.tensor(x)
    )
    assert_close(result.numpy(), scipy.signal.sosfilt(SOS, scipy.signal.upfirdn([1, 2], x, 2)))


@without_a_compiler()  # a compiled sum needs no plan
def test_ten_thousand_shapes_and_filters_stay_within_the_bounds():
    x = noise(10_100)
    for n in range(10_000):
        xdsp.upfirdn(x[n : n + 1 + n % 90], x[: 1 + n], 1 + n % 3, 50)
        assert CACHE.bytes <= MOST_BYTES
    held = sum(
        plan.weights.nbytes for plan, _ in CACHE._entries.values() if hasattr(plan, "weights")
    )
    assert 0 < held < CACHE.bytes
    assert CACHE.bytes > MOST_BYTES / 2  # so the bound was what held it


@pytest.mark.parametrize("method", ["radix2", "stages"])
def test_the_plan_of_an_fft_is_linear_in_its_length(method):
    x = noise(2**18, dtype=complex)
    CACHE.clear()
    xdsp.fft(x, method=method)
    assert x.nbytes / 2 < CACHE.bytes < 2 * x.nbytes


@pytest.mark.slow
def test_compiled_programs_are_bounded(require):
    jax = require("jax")
    from xdsp_backends.jax_.adapter import MOST_PROGRAMS

    client = jax.devices("cpu")[0].client

    def live_after(lengths):
        for n in lengths:
            xdsp.downsample(jax.device_put(np.zeros(n, "f4")), 2)
        gc.collect()
        return len(client.live_executables())

    full = live_after(range(1000, 1000 + MOST_PROGRAMS))
    assert live_after(range(2000, 2040)) <= full


@settings(max_examples=150)
@given(st.data(), st.sampled_from(["f8", "c16"]))
def test_the_numpy_product_for_any_strides(data, dtype):
    sizes = st.sampled_from([1, 2, 9, 33, 70, 400])
    batch, height, inner, width = (data.draw(sizes) for _ in range(4))
    batch, hop = min(batch, 2**22 // (height * inner * width) + 1), data.draw(sizes)
    x = noise(batch, (height - 1) * hop + inner, dtype=dtype)[
        :: data.draw(st.sampled_from([1, -1]))
    ]
    a = np.lib.stride_tricks.sliding_window_view(x, inner, -1)[:, ::hop]
    b = noise(*data.draw(st.sampled_from([(), (batch,), (2, 1)])), inner, width, dtype=dtype)
    assert_close(matmul.matmul(a, b), a.copy() @ b)


def test_a_failure_in_a_piece_reaches_the_caller():
    def broken(frames):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        xdsp.welch(np.zeros((8, 10**6), "f4"), detrend=broken)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork on this system")
def test_a_forked_child_gets_its_own_threads():
    code = """if True:
        import multiprocessing, numpy, xdsp
        def last(_):
            return float(xdsp.lfilter([1], [1, -1], numpy.ones((4, 10**6)))[-1, -1])
        last(0)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.map(last, [0]))
    """
    assert python(code) == "[1000000.0]"


@pytest.mark.slow
def test_the_install_check(capsys, monkeypatch):
    from xdsp import __main__ as check
    from xdsp_backends import discovery

    monkeypatch.setattr(sys, "argv", ["xdsp"])
    absent = ("Absent", "no_such_library", "absent", None)
    monkeypatch.setattr(discovery, "_LIBRARIES", (*discovery._LIBRARIES, absent))
    assert check.main() == 0
    report = capsys.readouterr().out
    assert "Absent: not installed" in report
    for row in (r"radix-2 FFT.* xdsp ", r"DFT matrix.* xdsp ", r"fft, .* library's FFT"):
        assert re.search(f"NumPy +{row}", report)
    monkeypatch.setattr(discovery, "_LIBRARIES", ())
    monkeypatch.setattr(xdsp, "fft", lambda x, method: np.fft.fft(x) * 1.001)
    assert check.main() == 1
    assert "WRONG RESULT" in capsys.readouterr().out


def test_a_cached_constant_serves_with_and_without_x64(require):
    jax, design = require("jax"), lambda cutoff: xdsp.firwin(17, cutoff)
    in_single = jax.jit(design)  # while it lives, so does JAX's rounded copy of the window
    assert_close(in_single(np.float32(0.25)), np.float32(scipy.signal.firwin(17, 0.25)))
    with jax.enable_x64(True):
        assert_close(
            jax.jit(jax.vmap(design))(np.array([[0.25]]))[0], scipy.signal.firwin(17, 0.25)
        )
