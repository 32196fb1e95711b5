"""NumPy: strided views, SciPy's FFT engine, and cache-sized pieces on all cores."""

from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from . import numpy_matmul
from .base import Backend, DType, Kernel
from .layout import Array, Extended, Sliding, batch_shape, head, select
from .numpy_pieces import PIECE_BYTES, Output, Rows, plan_pieces, sample_bytes, split_rows
from .threads import allowed_threads, share

# Waking a thread costs about as much as an FFT of this many points.
_THREADED_FFT = 2**15
# A sum is split in at most this many runs of pieces, so its partial results stay few.
_MOST_PARTIAL_SUMS = 16


@cache
def _fft_engine() -> Any:
    import scipy.fft

    return scipy.fft


class NumPyPiece(Backend):
    """NumPy on the calling thread, for work that is cut up already."""

    multiplies_views = True
    default_float = np.dtype("float64")
    default_int = np.dtype("int64")
    key = "numpy"

    def __init__(self) -> None:
        super().__init__("numpy", np, "cpu")

    def threads(self) -> int:
        return 1

    def read_dtype(self, dtype: Any) -> DType | None:
        return np.dtype(dtype)  # type: ignore[no-any-return]

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype, copy=False)

    def constant(self, host: Array) -> Array:
        host = np.asarray(host, order="C").view()
        host.flags.writeable = False
        return host

    def to_host(self, x: Array) -> Array:
        return np.asarray(x)

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        end = before + x.shape[-1]
        padded = np.empty((*x.shape[:-1], end + after), x.dtype)
        padded[..., :before] = 0
        padded[..., before:end] = x
        padded[..., end:] = 0
        return padded

    def take(self, x: Array, index: Array) -> Array:
        return x.take(index, axis=-1, mode="clip")  # "clip" skips the bounds check

    def frames(self, x: Array, size: int, hop: int) -> Array:
        count = (x.shape[-1] - size) // hop + 1
        if count == 1:
            return x[..., None, :size]
        if x.strides[-1] != x.itemsize:
            x = np.ascontiguousarray(x)
        strides = (*x.strides[:-1], hop * x.itemsize, x.itemsize)
        return as_strided(x, (*x.shape[:-1], count, size), strides, writeable=False)

    def matmul(self, a: Array, b: Array) -> Array:
        return numpy_matmul.matmul(a, b)

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        workers = self.threads() if x.size >= _THREADED_FFT else 1
        if kind != "irfft" and n == x.shape[-1]:
            return getattr(_fft_engine(), kind)(x, norm=norm, workers=workers)
        return getattr(_fft_engine(), kind)(x, n, norm=norm, workers=workers)

    def known_finite(self, x: Array) -> bool:
        return bool(np.isfinite(x).all())


class NumPySerial(NumPyPiece):
    """NumPy in pieces: temporaries stay in the cache, and memory stays bounded."""

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        if x.size * sample_bytes(x) * weight <= PIECE_BYTES:
            return kernel(self, x, operands)
        batch = batch_shape(x, operands)
        if prod(batch) <= 1:
            return kernel(self, x, operands)
        output = Output(batch)

        def work(rows: Rows) -> None:
            output.write(rows, kernel(PIECE, select(x, rows, 1), select(operands, rows, 2)))

        most = int(PIECE_BYTES // (x.shape[-1] * sample_bytes(x) * weight))
        share(work, split_rows(batch, most), self.threads())
        return output.array

    def overlap(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        length: int,
        weight: float = 1,
    ) -> Array:
        batch, x = batch_shape(signals, operands), signals[0].signal
        cost = float(windows.hop) * weight
        if prod(batch) * windows.count * cost * sample_bytes(x) <= PIECE_BYTES:
            return head(self._on_windows(kernel, signals, windows, operands), len(batch), length)
        blocks, step = plan_pieces(x, batch, windows.count, cost)
        output = Output((*batch, length))

        def work(job: tuple[Rows, int]) -> None:
            rows, first = job
            part = windows.part(first, min(first + step, windows.count))
            piece = _on_rows(kernel, signals, part, operands, rows)
            items = piece.shape[len(batch)]
            start = first * (items // part.count)
            piece = head(piece, len(batch), max(length - start, 0))
            output.write((*rows, slice(start, start + items)), piece)

        jobs = [(rows, first) for rows in blocks for first in range(0, windows.count, step)]
        share(work, jobs, self.threads())
        return output.array

    def reduce(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        weight: float = 1,
    ) -> Array:
        batch, x = batch_shape(signals, operands), signals[0].signal
        cost = float(windows.hop) * weight
        if prod(batch) * windows.count * cost * sample_bytes(x) <= PIECE_BYTES:
            return self._on_windows(kernel, signals, windows, operands)
        blocks, step = plan_pieces(x, batch, windows.count, cost)
        firsts = range(0, windows.count, step)
        # The split does not depend on the number of threads, so neither does the rounding.
        runs = min(len(firsts), max(_MOST_PARTIAL_SUMS // len(blocks), 1))
        output = Output((runs, *batch))

        def work(job: tuple[Rows, int]) -> None:
            rows, run = job
            total: Array = 0
            for first in firsts[run::runs]:
                part = windows.part(first, min(first + step, windows.count))
                piece = _on_rows(kernel, signals, part, operands, rows)
                total = total + piece.astype(np.result_type(piece, np.float64))
            output.write((slice(run, run + 1), *rows), total[None].astype(piece.dtype))

        share(work, [(rows, run) for rows in blocks for run in range(runs)], self.threads())
        return output.array[0] if runs == 1 else output.array.sum(axis=0)

    def carry(
        self, kernel: Kernel, advance: Kernel, x: Array, state: Array, operands: Any
    ) -> tuple[Array, Array]:
        batch, length = state.shape[:-1], x.shape[-1]
        if prod(batch) * length * state.itemsize <= PIECE_BYTES:
            return super().carry(kernel, advance, x, state, operands)
        blocks, step = plan_pieces(x, batch, length, 1)
        step += -step % 256  # whole blocks for the kernel
        y, final = np.empty((*batch, length), state.dtype), np.empty_like(state)

        def work(rows: Rows) -> None:
            signal, own, carried = select(x, rows, 1), select(operands, rows, 2), state[rows]
            for start in range(0, length, step):
                times = slice(start, start + step)
                y[(*rows, times)], carried = kernel(PIECE, signal[..., times], carried, own)
            final[rows] = carried

        share(work, blocks, self.threads())
        return y, final


class NumPy(NumPySerial):
    """NumPy in pieces, on all the threads that the process may use."""

    def threads(self) -> int:
        return allowed_threads()

    def matmul(self, a: Array, b: Array) -> Array:
        if a.flags.c_contiguous and (a.ndim == 2 or b.ndim > 2):
            return a @ b  # outside a piece, BLAS may have the cores
        return numpy_matmul.matmul(a, b)


def _on_rows(
    kernel: Kernel, signals: tuple[Extended, ...], windows: Sliding, operands: Any, rows: Rows
) -> Array:
    return PIECE._on_windows(kernel, select(signals, rows, 1), windows, select(operands, rows, 2))


PIECE = NumPyPiece()
SERIAL = NumPySerial()
HOST = NumPy()
