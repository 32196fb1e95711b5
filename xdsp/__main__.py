"""Check an install: run the main operations on every backend found, against float64 references."""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

import xdsp
from xdsp_backends import Array, Found, Missing, discover, try_compiler

# Float32 rounding gives about 2e-7; TF32 or a wrong formula, far more.
_TOLERANCE = 2e-6
_TURNS = 7
_ROW = "{:<13}{:<30}{:<14}{:>8}{:>9}{:>9}{:>10}  {}"
_OURS, _LIBRARYS = "xdsp", "library's FFT"


class Check(NamedTuple):
    name: str
    #: Whose code does the arithmetic.
    engine: str
    ours: Callable[..., Array]
    peer_name: str
    peer: Callable[..., Array]
    inputs: tuple[Array, ...]


def _checks(found: Found) -> Iterator[Check]:
    rng = np.random.default_rng(0)

    def noise(*shape: int) -> Array:
        return rng.standard_normal(shape, np.float32)

    def spectral_product(x: Array, h: Array) -> Array:
        return np.fft.irfft(np.fft.rfft(x) * np.fft.rfft(h))

    def ours(x: Array) -> Array:
        return xdsp.resample_poly(x, 147, 160, axis=-1)

    def theirs(x: Array) -> Array:
        return scipy.signal.resample_poly(x, 147, 160, axis=-1)

    def autocorrelated(x: Array, h: Array) -> Array:
        return 2 * np.fft.irfft(np.fft.rfft(x) * abs(np.fft.rfft(h)) ** 2)

    def fft(x: Array) -> Array:  # on as many threads as ours
        return scipy.fft.fft(x, workers=xdsp.get_workers())

    rows = noise(1024, 1024) + 1j * noise(1024, 1024)
    for name, engine, method, x in [
        ("radix-2 FFT", _OURS, "radix2", rows),
        ("DFT matrix", _OURS, "matrix", rows[:64]),
        ("fft", _LIBRARYS, "native", rows),
    ]:
        call = partial(xdsp.fft, method=method)  # type: ignore[arg-type]
        yield Check(f"{name}, {len(x)} x 1024", engine, call, "scipy.fft", fft, (x,))
    short = noise(16384, 64), noise(64)
    by_matrix = partial(xdsp.circular_convolve, method="matrix")
    yield Check(
        "circular_convolve, 16384 x 64", _OURS, by_matrix, "numpy.fft", spectral_product, short
    )
    yield Check("48 to 44.1 kHz, 8 x 2 s", _OURS, ours, "scipy.signal", theirs, (noise(8, 96000),))
    if found.jit and found.grad:
        step = found.jit(found.grad(lambda x, h: (by_matrix(x, h) ** 2).sum()))
        yield Check("jit + grad of a convolution", _OURS, step, "numpy.fft", autocorrelated, short)


def compiler_status() -> str:
    """Whether NumPy's adapter compiles its formulas, and for what; or else why not."""
    is_compiled, detail = try_compiler()
    if is_compiled:
        return f"NumPy runs compiled formulas: {detail}"
    return f"NumPy runs the portable code, which is slower: {detail}"


def _milliseconds(*calls: Callable[[], Any]) -> list[float]:
    """The median of each. They take turns, so that noise falls on all alike."""
    turns = [[timeit(call, number=1) for call in calls] for _ in range(_TURNS)]
    return [1e3 * median(times) for times in zip(*turns, strict=True)]


def _passes(found: Found, check: Check) -> bool:
    placed = [found.backend.place(x) for x in check.inputs]
    exact = check.peer(*(x.astype(np.result_type(x, float)) for x in check.inputs))
    result = found.backend.to_host(check.ours(*placed))
    error = np.linalg.norm(result - exact) / np.linalg.norm(exact)
    ours, peer = _milliseconds(
        lambda: found.wait(check.ours(*placed)), lambda: check.peer(*check.inputs)
    )
    verdict = check.peer_name + ("" if error <= _TOLERANCE else "  WRONG RESULT")
    figures = f"{error:.1e}", f"{ours:.1f}", f"{peer:.1f}", f"{peer / ours:.2f}x"
    cells = found.label, check.name, check.engine, *figures, verdict
    print(_ROW.format(*cells), flush=True)
    return bool(error <= _TOLERANCE)


def main() -> int:
    argparse.ArgumentParser(prog="python -m xdsp", description=__doc__).parse_args()
    print(f"xdsp {xdsp.__version__}: float32 input; error relative to float64; median of {_TURNS}")
    print(compiler_status(), end="\n\n")
    figures = "error", "xdsp ms", "peer ms", "speed-up"
    print(_ROW.format("backend", "operation", "computed by", *figures, "peer"))
    missing, failures = [], 0
    for found in discover():
        if isinstance(found, Missing):
            missing.append(found)
            continue
        for check in _checks(found):
            try:
                failures += not _passes(found, check)
            except Exception as error:
                print(f"{found.label:<13}{check.name:<30}FAILED: {error!r}")
                failures += 1
    print(*(f"\n{label}: {reason}" for label, reason in missing), sep="")
    print(f"\n{failures} checks failed." if failures else "\nAll results are right.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
