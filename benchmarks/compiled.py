"""What NumPy's adapter compiles, beside SciPy and FFTW on as many threads, and its first call."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import xdsp
from xdsp_backends.cache import CACHE
from xdsp_backends.numpy_.compiled import compiler

from .cases.common import AUDIO, noise
from .harness import Call, median_times

_POINTS = 2**21


class Row(NamedTuple):
    title: str
    #: For "f" or "d".
    inputs: Callable[[str], tuple[Any, ...]]
    ours: Call
    #: SciPy's ways to do it. The fastest counts.
    scipys: tuple[Call, ...]
    #: The name of FFTW's transform.
    fftw: str | None = None


class Figures(NamedTuple):
    """Speed-ups, and what a first call takes beyond a later one."""

    scipy: float
    fftw: float | None
    first_seconds: float


def _noise(*shapes: Any, is_complex: bool = False) -> Callable[[str], tuple[Any, ...]]:
    dtypes = {"f": "c8", "d": "c16"} if is_complex else {"f": "f4", "d": "f8"}
    return lambda precision: noise(*shapes, dtype=dtypes[precision])()


def _transforms() -> Iterator[Row]:
    for name, sizes in [
        ("radix2", (64, 256, 1024, 4096, 16384)),
        ("fft", (480, 1024, _POINTS)),
        ("ifft", (1024,)),
        ("rfft", (64, 400, 1024, 16384, _POINTS)),
        ("irfft", (64, 1024, 16384)),
    ]:
        kind, options = ("fft", {"method": name}) if name == "radix2" else (name, {})
        title = '`fft(method="radix2")`' if options else f"`{name}`"
        for n in sizes:
            shape = _POINTS // n, n // 2 + 1 if kind == "irfft" else n
            rows = "one row" if n == _POINTS else f"rows of {n:,}"
            ours, inputs = getattr(xdsp, kind), _noise(shape, is_complex=kind != "rfft")
            peers = (getattr(scipy.fft, kind),)
            yield Row(f"{title}, {rows}", inputs, partial(ours, **options), peers, kind)


def _three_ffts(x: Any, h: Any) -> Any:
    return scipy.fft.irfft(scipy.fft.rfft(x) * scipy.fft.rfft(h))


def _with_frames(precision: str) -> tuple[Any, ...]:
    (x,) = _noise(AUDIO)(precision)
    return x, sliding_window_view(x, 1024, -1)[:, ::512].copy()


def _recursions() -> Iterator[Row]:
    """SciPy gets coefficients in the precision of the signal, so that it too returns that."""
    for name, order, shape, axis in [
        *(("sosfilt", order, AUDIO, -1) for order in (2, 8, 16)),
        ("sosfilt", 2, (64, 65536), -1),
        *(("sosfilt", 6, (n,), -1) for n in (500, 30_000, 1_000_000)),
        ("sosfiltfilt", 8, (60_000, 64), 0),
        ("lfilter", 4, (1_000_000,), -1),
        ("filtfilt", 4, (1_000_000,), -1),
    ]:
        design = (
            (signal.butter(order, 0.1, output="sos"),)
            if "sos" in name
            else signal.butter(order, 0.1)
        )

        def scipys(x: Any, name: str = name, design: Any = design, axis: int = axis) -> Any:
            return getattr(signal, name)(*(part.astype(x.dtype) for part in design), x, axis)

        sizes = " x ".join(f"{size:,}" for size in shape) + " along axis 0" * (axis == 0)
        ours = partial(getattr(xdsp, name), *design, axis=axis)
        yield Row(f"`{name}`, order {order}, {sizes}", _noise(shape), ours, (scipys,))


def rows() -> Iterator[Row]:
    yield from _transforms()
    batch = _POINTS // 1024, 1024
    for title, h in ("one filter", 1024), ("a filter for each", batch):
        title = f"`circular_convolve`, rows of 1,024, {title}"
        yield Row(title, _noise(batch, h), xdsp.circular_convolve, (_three_ffts,))
    yield Row(
        "`welch` of 1,024, beside `rfft` of its frames alone",
        _with_frames,
        lambda x, _: xdsp.welch(x, nperseg=1024),
        (lambda _, frames: scipy.fft.rfft(frames),),
    )
    for up, down in (147, 160), (160, 441), (1, 3):
        ours, peer = (
            partial(lib.resample_poly, up=up, down=down, axis=-1) for lib in (xdsp, signal)
        )
        yield Row(f"`resample_poly`, {up}/{down}", _noise(AUDIO), ours, (peer,))
    yield from _recursions()
    firs = (
        lambda x, h: [np.convolve(row, h) for row in x],
        lambda x, h: signal.lfilter(h, np.ones(1, h.dtype), x),
        lambda x, h: signal.oaconvolve(x, h[None], axes=-1),
    )
    for taps in 7, 31:
        yield Row(
            f"FIR, {taps} taps", _noise(AUDIO, taps), lambda x, h: xdsp.lfilter(h, 1, x), firs
        )


def _fftw(kind: str, x: Any) -> Callable[[], Any]:
    """Planned by measurement, with its input in place and into a buffer that is reused."""
    import pyfftw.builders

    plan = getattr(pyfftw.builders, kind)(x.copy(), threads=xdsp.get_workers())
    return partial(plan, x) if kind == "irfft" else plan  # that one destroys its input


def measure(row: Row, precision: str, rounds: int) -> Figures:
    inputs, fresh = row.inputs(precision), compiler.Compiler(compiler.current().target)
    calls = [partial(call, *inputs) for call in (row.ours, *row.scipys)]
    has_fftw = bool(row.fftw and find_spec("pyfftw") and inputs[0].shape[0] > 1)
    calls += [_fftw(row.fftw, inputs[0])] if row.fftw and has_fftw else []
    with patch.object(compiler, "_for_host", lambda: fresh):
        CACHE.clear()
        start = perf_counter()
        calls[0]()
        first = perf_counter() - start
        with scipy.fft.set_workers(xdsp.get_workers()):
            ours, *peers = median_times(calls, rounds)
    fftw = peers.pop() / ours if has_fftw else None
    return Figures(min(peers) / ours, fftw, first - ours)


def loading_seconds() -> float:
    """In a process that has not loaded llvmlite."""
    start = perf_counter()
    compiler.current()
    return perf_counter() - start
