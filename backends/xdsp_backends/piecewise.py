"""The patterns of work in pieces, for a library whose arrays can be written into."""

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from math import ceil, prod
from typing import Any, TypeVar

import numpy as np

from .base import Backend
from .layout import Array, DType, Rows, Shape, batch_shape, head, select, split_rows
from .patterns import Kernel, Recursion, Windowed
from .sizes import typical_length, typical_size

T = TypeVar("T")

# A sum is split in at most this many runs of pieces, so its partial results stay few.
_MOST_PARTIAL_SUMS = 16
_WHOLE_BLOCKS = 256
# Beside work of more than this weight, one more copy of the input does not matter.
_LIGHT = 6


class _Output:
    """An array that pieces are written into. The first piece tells its dtype and last axes."""

    array: Array = None

    def __init__(self, backend: "Piecewise", leading: Shape) -> None:
        self._backend, self._leading = backend, leading
        self._lock = threading.Lock()

    def write(self, where: Rows, piece: Array) -> None:
        with self._lock:
            if self.array is None:
                shape = (*self._leading, *piece.shape[len(self._leading) :])
                self.array = self._backend.empty(shape, self._backend.dtype_of(piece))
        self.array[where] = piece


class Piecewise(Backend):
    """Temporaries are those of one piece, so memory stays bounded. The defaults suit a GPU."""

    #: The bytes that a piece may keep in use, by the weights of the work. The true peak is a few
    #: times that.
    piece_bytes = 2**28

    def empty(self, shape: Shape, dtype: DType) -> Array:
        return self.xp.empty(shape, dtype=self._own_dtype(dtype), device=self.device)

    def may_cut(self, *trees: Any) -> bool:
        """Whether results for these arrays may be written into place."""
        return True

    def sample_bytes(self, x: Array) -> int:
        """The size of a sample once it is a float."""
        dtype = self.dtype_of(x)
        return max(dtype.itemsize, 4) if dtype.kind in "fc" else self.default_float.itemsize

    def tiles(self, x: Array, batch: Shape, count: int, cost: float) -> tuple[list[Rows], int]:
        """Blocks of rows, and windows per piece, for `count` windows of `cost` samples per row."""
        windows = max(int(self.piece_bytes // (cost * self.sample_bytes(x))), 1)
        return split_rows(batch, windows // count), ceil(count / ceil(count / windows))

    def each(self, work: Callable[[T], None], items: Sequence[T]) -> None:
        for item in items:
            work(item)

    def for_piece(self, is_large: bool = False) -> Backend:
        """The backend that a kernel gets. A piece `is_large` if it is one row that does not fit."""
        return self

    def rows(
        self, kernel: Kernel, x: Array, operands: Any, weight: float = 1, *, core: int = 1
    ) -> Array:
        if not weight or typical_size(x.shape) * self.sample_bytes(x) * weight <= self.piece_bytes:
            return kernel(self, x, operands)
        batch = batch_shape(x[..., *[0] * (core - 1), :], operands)
        if typical_size(batch) <= 1 or not self.may_cut(x, operands):
            return kernel(self, x, operands)
        row = prod(x.shape[-core:]) * self.sample_bytes(x)
        output, inner = _Output(self, batch), self.for_piece(row * weight > 4 * self.piece_bytes)

        def fill(rows: Rows) -> None:
            output.write(rows, kernel(inner, select(x, rows, core), select(operands, rows, 2)))

        self.each(fill, split_rows(batch, int(self.piece_bytes // (row * weight))))
        return output.array

    def overlap(self, work: Windowed, length: int) -> Array:
        batch, count = work.batch, work.windows.count
        if self._fits(work, batch):
            return self._at_once(work, length, len(batch))
        output, jobs = _Output(self, (*batch, length)), []
        for start, stop in pairwise([0, *self._inner_windows(work), count]):
            blocks, step = self._tiles(work, batch, stop - start)
            spans = [(first, min(first + step, stop)) for first in range(start, stop, step)]
            jobs += list(product(blocks, spans))

        def fill(job: tuple[Rows, tuple[int, int]]) -> None:
            rows, (first, stop) = job
            piece = self._on_rows(work.part(first, stop), rows)
            items = piece.shape[len(batch)]
            start = first * (items // (stop - first))
            piece = head(piece, len(batch), max(length - start, 0))
            output.write((*rows, slice(start, start + items)), piece)

        self.each(fill, jobs)
        return output.array

    def reduce(self, work: Windowed) -> Array:
        batch = work.batch
        if self._fits(work, batch):
            return work.at_once(self)
        blocks, step = self._tiles(work, batch, work.windows.count)
        firsts = range(0, work.windows.count, step)
        # The split does not depend on the number of threads, so neither does the rounding.
        runs = min(len(firsts), max(_MOST_PARTIAL_SUMS // len(blocks), 1))
        output, wide = _Output(self, (runs, *batch)), np.float64 if self.has_float64 else np.float32

        def add_up(where: tuple[Rows, int]) -> None:
            rows, run = where
            total: Array = 0
            for first in firsts[run::runs]:
                piece = self._on_rows(work.part(first, first + step), rows)
                dtype = self.dtype_of(piece)
                total = total + self.cast(piece, np.promote_types(dtype, wide))
            output.write((slice(run, run + 1), *rows), self.cast(total[None], dtype))

        self.each(add_up, list(product(blocks, range(runs))))
        return output.array[0] if runs == 1 else self.xp.sum(output.array, axis=0)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        batch, length, dtype = tuple(state.shape[:-1]), x.shape[-1], self.dtype_of(state)
        fits = (
            typical_size(batch) * typical_length(length) * dtype.itemsize * work.weight
            <= self.piece_bytes
        )
        if fits or not self.may_cut(x, state, work.operands):
            return super().carry(work, x, state)
        cost = work.weight * max(dtype.itemsize / self.sample_bytes(x), 1)
        blocks, step = self.tiles(x, batch, length, cost)
        if self.pays_per_operation and work.advance is None:  # it has just a thread for each row
            samples = int(self.piece_bytes // (cost * self.sample_bytes(x)))
            blocks = split_rows(batch, samples // _WHOLE_BLOCKS)
            step = max(samples // prod(batch), _WHOLE_BLOCKS)
        step, inner = step + -step % _WHOLE_BLOCKS, self.for_piece()
        y, final = self.empty((*batch, length), work.dtype), self.empty(tuple(state.shape), dtype)

        def fill(rows: Rows) -> None:
            signal, own, carried = select(x, rows, 1), select(work.operands, rows, 2), state[rows]
            for start in range(0, length, step):
                times = slice(start, start + step)
                y[(*rows, times)], carried = work.kernel(inner, signal[..., times], carried, own)
                carried = self.copy(carried)  # a view would hold the piece's temporaries
            final[rows] = carried

        self.each(fill, blocks)
        return y, final

    def _fits(self, work: Windowed, batch: Shape) -> bool:
        """Whether the work is one piece."""
        samples = typical_size(batch) * work.windows.size * work.weight
        fits = samples * self.sample_bytes(work.signals[0].signal) <= self.piece_bytes
        return fits or not self.may_cut(work.signals, work.operands)

    def _tiles(self, work: Windowed, batch: Shape, count: int) -> tuple[list[Rows], int]:
        cost = float(work.windows.hop * work.weight)
        return self.tiles(work.signals[0].signal, batch, count, cost)

    def _inner_windows(self, work: Windowed) -> list[int]:
        """Where to cut so that only a few windows need a padded copy, if that is worth launches."""
        (count, hop, span, start), x = work.windows, work.signals[0]
        first = max(ceil((x.origin - start) / hop), 0)
        stop = min((x.origin + x.signal.shape[-1] - span - start) // hop + 1, count)
        pays = self.pays_per_operation and work.weight <= _LIGHT and 8 * (stop - first) > 7 * count
        return [at for at in (first, int(stop)) if pays and 0 < at < count]

    def _on_rows(self, work: Windowed, rows: Rows) -> Array:
        signals, operands = select(work.signals, rows, 1), select(work.operands, rows, 2)
        return work._replace(signals=signals, operands=operands).at_once(self.for_piece())
