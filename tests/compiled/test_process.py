"""When the compiler is loaded, what happens without it, and threads and forks."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import xdsp
from xdsp_backends.numpy_.compiled import compiler, stacks
from xdsp_backends.numpy_.compiled.compiler import Compiler

from ..support.checks import assert_close, double, noise
from . import calls

_START = """
import ctypes, os, sys, threading
import numpy as np
import xdsp
from tests.compiled import calls
from tests.support.checks import noise
from xdsp_backends.numpy_.compiled import compiler
"""


def in_a_child(code, before="", **variables):
    command = [sys.executable, "-c", "\n".join([before, _START, code])]
    environment = {key: value for key, value in os.environ.items() if key != "XDSP_COMPILE"}
    done = subprocess.run(
        command,
        env=environment | variables,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_small_calls_do_not_load_the_compiler():
    in_a_child("""
x = noise(1000)
xdsp.fft(x), xdsp.rfft(noise(16, 256)), xdsp.welch(x), xdsp.convolve(x, x[:9]), xdsp.medfilt(x)
xdsp.lfilter(x[:9], 1, x), xdsp.circular_convolve(x, x), xdsp.fftconvolve(x, x)
assert "llvmlite" not in sys.modules
xdsp.fft(noise(512, 256))
assert "llvmlite.binding" in sys.modules and compiler.why_not() is None
""")


_BROKEN = """
import sys
class Broken:
    def find_spec(self, name, *_):
        if name == "llvmlite.binding":
            raise OSError("no shared library")
sys.meta_path.insert(0, Broken())
"""
# After its imports, this process gives up the right to make memory executable.
_DENIED = """
import llvmlite.binding, scipy.signal
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):
    print("unsupported"), sys.exit()
"""


@pytest.mark.parametrize(
    ("reason", "first", "options"),
    [
        ("XDSP_COMPILE=0", "", {"XDSP_COMPILE": "0"}),
        ("not installed", "", {"before": "import sys; sys.modules['llvmlite'] = None"}),
        ("no shared library", "", {"before": _BROKEN}),
        ("frozen", "sys.frozen, sys.platform = True, 'darwin'; compiler.why_not()", {}),
        ("may not run generated code", _DENIED, {}),
    ],
    ids=["turned off", "missing", "broken", "frozen", "denied"],
)
@pytest.mark.slow
def test_without_a_compiler(reason, first, options):
    if "prctl" in first and sys.platform != "linux":
        pytest.skip("only Linux has this switch")
    work = """
calls.sums(noise(2, 40_000), 31, 3, 2)  # which finds out only after its form is chosen
calls.every_kernel("f"), calls.every_kernel("D")
from xdsp.__main__ import compiler_status
print(compiler_status())
"""
    if (printed := in_a_child(first + work, **options)) == "unsupported\n":
        pytest.skip("this kernel cannot deny executable memory")
    assert reason in printed and "portable" in printed


def test_threads_compile_and_run_at_once():
    def work(number):
        calls.transforms(noise(70, 2 ** (number % 5 + 2), dtype="fdFD"[number % 4]))
        calls.sums(noise(3, 2000, dtype="fdFD"[number % 4]), 9 + number, 1 + number % 3)

    jit = Compiler(compiler.current().target)
    with calls.compiled_by(jit), calls.at_any_size(), ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(12)))


def test_threads_that_start_together_share_one_compiler():
    in_a_child("""
from concurrent.futures import ThreadPoolExecutor
start = threading.Barrier(4)
def load(_):
    start.wait()
    return compiler.current()
with ThreadPoolExecutor(4) as pool:
    assert len(set(pool.map(load, range(4)))) == 1
""")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.slow
def test_a_child_can_compile_whenever_it_was_forked():
    in_a_child("""
import signal
calls.sums(noise(2, 999), 9)
busy = threading.Thread(target=lambda: [calls.every_kernel(dtype) for dtype in "fFD"])
busy.start()
for _ in range(8):
    if not (child := os.fork()):
        signal.alarm(60)
        calls.sums(noise(2, 999), 9), calls.sums(noise(4, 300_000).astype("i4"), 9, 3, 2)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
busy.join()
""")


def test_kernels_depend_on_neither_lengths_nor_coefficients():
    def work(n, seed):
        xdsp.fft(noise(9, n, dtype="c8"), method="radix2")
        xdsp.upfirdn(noise(n // 8, seed=seed), noise(2, 50 * n, dtype="f4"), 2 + seed, 7)

    with calls.compiled_by(jit := Compiler(compiler.current().target)), calls.at_any_size():
        work(128, 0)
        count = len(jit._kernels)
        for seed, n in enumerate([64, 256, 512, 2048]):
            work(n, seed)
        assert len(jit._kernels) == count


@pytest.mark.parametrize(
    ("rows", "n", "is_ours"),
    [
        (128, 1024, True),
        (127, 1024, False),
        (2**14, 8, True),
        (2**15, 6, False),
        (8, 2**16, True),
        (8, 2**16 + 74, False),
        (7, 2**15, True),
        (6, 2**15, False),
        (13, 2**14, False),
        (14, 2**14, True),
        (400, 400, True),
        (400, 480, True),
        (400, 448, False),
    ],
)
@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft", "hfft", "ihfft"])
def test_which_transforms_are_ours_by_default(monkeypatch, name, rows, n, is_ours):
    ran, stack = [], stacks.stack
    monkeypatch.setattr(stacks, "stack", lambda *args: ran.append(name) or stack(*args))
    for dtype, axis, norm in [("f", -1, None), ("d", 0, "ortho"), ("f", 0, "forward")]:
        x = noise(rows, n, dtype=dtype if name in ("rfft", "ihfft") else dtype.upper()) + 100
        x = np.moveaxis(x, -1, axis).copy()
        y = getattr(xdsp, name)(x, n, axis, norm)
        assert_close(y, getattr(scipy.fft, name)(double(x), n, axis, norm))
        assert y.flags.c_contiguous
    assert len(ran) == 3 * is_ours


@pytest.mark.parametrize("n", [64, 480, 375])
def test_the_spectrum_of_a_real_signal_is_exactly_hermitian(n):
    spectrum = xdsp.fft(noise(2048, n, dtype="f4"))
    np.testing.assert_array_equal(spectrum[:, 1:], spectrum[:, :0:-1].conj())
    assert not spectrum[:, 0].imag.any()


def test_an_inverse_ignores_the_imaginary_parts_that_a_real_signal_lacks():
    bins = noise(9, 33, dtype=complex)
    expected = scipy.fft.irfft(bins)
    bins.imag[:, [0, -1]] = np.nan
    assert_close(xdsp.irfft(bins, method="radix2"), expected)


def test_long_rows_on_both_sides_of_one_lane():
    for shape in [(2**16,), (2**17,), (3, 2**17)]:
        x = noise(*shape, dtype="c8")
        assert_close(xdsp.fft(x, method="radix2"), scipy.fft.fft(double(x)))


def test_the_everyday_path_does_not_import_scipy_signal():
    program = """
import sys, numpy as np, xdsp
x = np.ones((2, 3000))
for design in (xdsp.butter(4, 0.1, output="sos"), xdsp.cheby2(4, 40, 0.1, output="sos")):
    xdsp.resample_poly(xdsp.sosfiltfilt(design, x), 2, 3, axis=-1), xdsp.sosfilt_zi(design)
assert "scipy" not in sys.modules
xdsp.filtfilt(*xdsp.iirnotch(0.2, 30), x), xdsp.lfilter(xdsp.firwin(31, 0.2), 1, x)
xdsp.decimate(x, 4), xdsp.resample_rate(x, 48000, 44100), xdsp.welch(x), xdsp.spectrogram(x)
xdsp.windows.hann(9), xdsp.windows.kaiser(9, beta=8.0, sym=False)
xdsp.freqz(*xdsp.cheby1(2, 1, 0.2))
assert "scipy.signal" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
