"""NumPy: strided views, SciPy's FFT engine, and cache-sized pieces on all cores."""

from collections.abc import Callable
from functools import cache
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..base import Backend
from ..layout import Array, DType, Shape, batch_shape, head, select
from ..patterns import Kernel, Recursion, Windowed
from . import banded
from . import matmul as products
from .pieces import (
    PIECE_BYTES,
    Output,
    Rows,
    plan_pieces,
    sample_bytes,
    split_rows,
)
from .threads import allowed_threads, share

# Waking a thread costs about as much as an FFT of this many points.
_THREADED_FFT = 2**15
_SMALL_FFT = 2**9
# A sum is split in at most this many runs of pieces, so its partial results stay few.
_MOST_PARTIAL_SUMS = 16
_MANY_ROWS = 1024


@cache
def _fft_engine() -> Any:
    import scipy.fft

    return scipy.fft


def _side_by_side(parts: tuple[Array, ...]) -> Array:
    """Join many rows. Each is copied as one item, which spares NumPy a loop for every row."""
    dtype, start = np.result_type(*parts), 0
    out = np.empty((*parts[0].shape[:-1], sum(part.shape[-1] for part in parts)), dtype)
    for part in parts:
        target, start = out[..., start : start + part.shape[-1]], start + part.shape[-1]
        if part.size and part.dtype == dtype and part.strides[-1] == part.itemsize:
            row = np.dtype((np.void, part.shape[-1] * part.itemsize))
            target, part = target.view(row), part.view(row)
        target[...] = part
    return out


class NumPyPiece(Backend):
    """NumPy on the calling thread, for work that is cut up already."""

    multiplies_views = True
    solves_banded = True
    differentiates = False
    default_float = np.dtype("float64")
    default_int = np.dtype("int64")
    key = "numpy"

    def __init__(self) -> None:
        super().__init__("numpy", np, "cpu")

    def threads(self) -> int:
        return 1

    def read_dtype(self, dtype: Any) -> DType | None:
        return np.dtype(dtype)

    def dtype_of(self, x: Array) -> DType:
        return x.dtype

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype, copy=False)

    def constant(self, host: Array) -> Array:
        host = np.asarray(host, order="C").view()
        host.flags.writeable = False
        return host

    def exchange(self, x: Array, first: int, second: int) -> Array:
        return x.swapaxes(first, second)

    def to_host(self, x: Array) -> Array:
        return np.asarray(x)

    def reshape(self, x: Array, shape: tuple[int, ...]) -> Array:
        return x.reshape(shape)  # a third of the time of the function

    def reverse(self, x: Array) -> Array:
        return x[..., ::-1]

    def concat(self, parts: tuple[Array, ...], axis: int) -> Array:
        first = parts[0]
        if axis == -1 and first.size > _MANY_ROWS * first.shape[-1] > 0:
            return _side_by_side(parts)
        return np.concatenate(parts, axis)

    def contiguous(self, x: Array) -> Array:
        return x if x.strides[-1] == x.itemsize else np.ascontiguousarray(x)

    def zeros(self, shape: tuple[int, ...], dtype: DType) -> Array:
        return np.zeros(shape, dtype)

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        end = before + x.shape[-1]
        if x.size <= products.TINY:  # half the calls
            padded = np.zeros((*x.shape[:-1], end + after), x.dtype)
            padded[..., before:end] = x
            return padded
        padded = np.empty_like(x, shape=(*x.shape[:-1], end + after), subok=False)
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
        x = self.contiguous(x)
        strides = (*x.strides[:-1], hop * x.itemsize, x.itemsize)
        shape = (*x.shape[:-1], count, size)
        if x.flags.c_contiguous and x.size:  # a tenth of the time of as_strided
            return np.ndarray(shape, x.dtype, x, 0, strides)
        return as_strided(x, shape, strides)

    def adds_in_pairs(self, x: Array, axis: int) -> bool:
        return bool(x.strides[axis] == x.itemsize)  # along any other axis, one by one

    def matmul(self, a: Array, b: Array) -> Array:
        return products.matmul(a, b)

    def small_matmul(self, a: Array, b: Array) -> Array:
        return a @ b

    def window_dots(self, x: Array, weights: Array) -> Array:
        if x.ndim == weights.ndim == 1:
            return np.correlate(x, weights.conj() if weights.dtype.kind == "c" else weights)
        return np.einsum("...tk,...k->...t", self.frames(x, weights.shape[-1], 1), weights)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        return banded.solve(bands, u)

    def eigenvalues(self, matrices: Array) -> Array:
        return np.linalg.eigvals(matrices.astype(complex if matrices.dtype.kind == "c" else float))

    def repaired(self, flag: Array, repair: Callable[[], Array], x: Array) -> Array:
        return repair() if flag else x

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        if x.size < _SMALL_FFT and x.dtype.char in "dD":  # NumPy's has less overhead
            return getattr(np.fft, kind)(x, n, -1, norm)
        workers = self.threads() if x.size >= _THREADED_FFT else 1
        length = None if kind != "irfft" and n == x.shape[-1] else n
        return getattr(_fft_engine(), kind)(x, length, norm=norm, workers=workers)

    def known_finite(self, x: Array) -> bool:
        return bool(np.count_nonzero(np.isfinite(x)) == x.size)


class NumPySerial(NumPyPiece):
    """NumPy in pieces: temporaries stay in the cache, and memory stays bounded."""

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        if x.size * sample_bytes(x) * weight <= PIECE_BYTES:
            return kernel(self, x, operands)
        batch = batch_shape(x, operands)
        if prod(batch) <= 1:
            return kernel(self, x, operands)
        output = Output(batch)
        inner = SERIAL if x.shape[-1] * sample_bytes(x) > 2 * PIECE_BYTES else PIECE

        def work(rows: Rows) -> None:
            output.write(rows, kernel(inner, select(x, rows, 1), select(operands, rows, 2)))

        most = int(PIECE_BYTES // (x.shape[-1] * sample_bytes(x) * weight))
        share(work, split_rows(batch, most), self.threads())
        return output.array

    def overlap(self, work: Windowed, length: int) -> Array:
        batch, count = work.batch, work.windows.count
        if (pieces := _pieces(work, batch)) is None:
            return head(self.at_once(work), len(batch), length)
        (blocks, step), output = pieces, Output((*batch, length))

        def fill(where: tuple[Rows, int]) -> None:
            rows, first = where
            part = work.part(first, first + step)
            piece = _on_rows(part, rows)
            items = piece.shape[len(batch)]
            start = first * (items // part.windows.count)
            piece = head(piece, len(batch), max(length - start, 0))
            output.write((*rows, slice(start, start + items)), piece)

        share(fill, list(product(blocks, range(0, count, step))), self.threads())
        return output.array

    def reduce(self, work: Windowed) -> Array:
        batch = work.batch
        if (pieces := _pieces(work, batch)) is None:
            return self.at_once(work)
        blocks, step = pieces
        firsts = range(0, work.windows.count, step)
        # The split does not depend on the number of threads, so neither does the rounding.
        runs = min(len(firsts), max(_MOST_PARTIAL_SUMS // len(blocks), 1))
        output = Output((runs, *batch))

        def add_up(where: tuple[Rows, int]) -> None:
            rows, run = where
            total: Array = 0
            for first in firsts[run::runs]:
                piece = _on_rows(work.part(first, first + step), rows)
                total = total + piece.astype(np.result_type(piece, np.float64))
            output.write((slice(run, run + 1), *rows), total[None].astype(piece.dtype))

        share(add_up, list(product(blocks, range(runs))), self.threads())
        return output.array[0] if runs == 1 else output.array.sum(axis=0)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        batch, length = state.shape[:-1], x.shape[-1]
        if prod(batch) * length * state.itemsize * work.weight <= PIECE_BYTES:
            return super().carry(work, x, state)
        cost = work.weight * max(state.itemsize / sample_bytes(x), 1)
        blocks, step = plan_pieces(x, batch, length, cost)
        step += -step % 256  # whole blocks for the kernel
        y, final = np.empty((*batch, length), work.dtype), np.empty(state.shape, state.dtype)

        def fill(rows: Rows) -> None:
            signal, carried = select(x, rows, 1), state[rows]
            operands = select(work.operands, rows, 2)
            for start in range(0, length, step):
                times = slice(start, start + step)
                y[(*rows, times)], carried = work.kernel(
                    PIECE, signal[..., times], carried, operands
                )
                carried = carried.copy()  # a view would hold the piece's temporaries
            final[rows] = carried

        share(fill, blocks, self.threads())
        return y, final


class NumPy(NumPySerial):
    """NumPy in pieces, on all the threads that the process may use."""

    reads_freely = True

    def threads(self) -> int:
        return allowed_threads()

    def matmul(self, a: Array, b: Array) -> Array:
        if a.flags.c_contiguous and (a.ndim == 2 or a.size <= products.TINY):
            return a @ b  # outside a piece, BLAS may have the cores
        return products.matmul(a, b)


def _pieces(work: Windowed, batch: Shape) -> tuple[list[Rows], int] | None:
    """Blocks of rows, and windows per piece; None if the work is one piece."""
    x, count, cost = work.signals[0].signal, work.windows.count, work.windows.hop * work.weight
    if prod(batch) * count * cost * sample_bytes(x) <= PIECE_BYTES:
        return None
    return plan_pieces(x, batch, count, float(cost))


def _on_rows(work: Windowed, rows: Rows) -> Array:
    signals, operands = select(work.signals, rows, 1), select(work.operands, rows, 2)
    return PIECE.at_once(work._replace(signals=signals, operands=operands))


PIECE = NumPyPiece()
SERIAL = NumPySerial()
HOST = NumPy()
