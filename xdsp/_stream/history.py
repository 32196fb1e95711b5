"""Processors whose outputs each depend on a window of recent input."""

from abc import abstractmethod
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Kernel, Padded, SparseRows

from .._core import edges
from .._core.arrays import join
from .._core.dtypes import DType
from .._core.edges import Ends
from .._core.running import run
from .._kernels import fir
from .._kernels.fir import direct_sum
from .._multirate.polyphase import Polyphase
from .processor import Arrays, Header, Processor, Stepped

# The multiply-adds of the longest step that skips the choice of a form. An output adds a few.
_SHORT_STEP, _TERMS_FOR_AN_OUTPUT = 2**20, 64


class Emitter(NamedTuple):
    """`kernel(be, signal, *args)` is the items that are due."""

    kernel: Kernel
    args: tuple[Any, ...]

    def emit(self, be: Backend, signal: Padded) -> Array:
        return self.kernel(be, signal, *self.args)


class _Position(NamedTuple):
    """Where a stream stands."""

    #: The time of the next sample.
    phase: int
    ends: Ends
    #: The samples so far, if fewer than `ends.needed`. Only the last call is told.
    seen: int = 0


def _with_start(be: Backend, buffer: Array, start: Array, ends: Ends) -> Array:
    """`buffer` with the continuation written before position `start`, where time 0 is."""
    xp, size = be.xp, buffer.shape[-1]
    first = be.take(
        buffer, xp.minimum(be.arange(ends.needed) + start, xp.full_like(start, size - 1))
    )
    left = edges.beyond(be, first, ends.mode, range(-ends.before, 0), be.dtype_of(buffer))
    position = be.arange(size) - start + ends.before
    inside = (position >= 0) & (position < ends.before)
    return xp.where(inside, be.take(left, xp.where(inside, position, 0)), buffer)


def _advance(
    be: Backend, block: Array, arrays: Arrays, position: _Position, emitter: Emitter
) -> Stepped:
    phase, ends, _ = position
    history, *seen = arrays
    kept, n = history.shape[-1], block.shape[-1]
    buffer = join(be, history, be.cast(block, be.dtype_of(history)))
    if seen:  # counts up to `needed`, and is data so that every state has the same structure
        if ends.before:
            buffer = be.xp.where(
                seen[0] < ends.needed, _with_start(be, buffer, kept - seen[0], ends), buffer
            )
        seen = [be.xp.minimum(seen[0] + min(n, ends.needed), be.xp.full_like(seen[0], ends.needed))]
    y = emitter.emit(be, Padded(buffer, origin=phase - kept))
    return y, (be.copy(buffer[..., n:]), *seen)


def _finish(
    be: Backend, history: Array, fill: Array, position: _Position, emitter: Emitter
) -> Array:
    phase, ends, seen = position
    signal, before = history, 0
    if 0 < seen < ends.needed:  # the whole signal is at hand, and its start is not settled yet
        signal, before = history[..., -seen:], ends.before
    extended = edges.extend(be, signal, ends._replace(before=before), be.dtype_of(history), fill)
    return emitter.emit(be, extended._replace(origin=phase - signal.shape[-1]))


class WithHistory(Processor):
    """Keeps the last `_history` samples. Time counts from the start of the current period."""

    _history = 0
    _ends = Ends()
    _fill: Array = None

    @abstractmethod
    def _items(self, samples: int) -> int:
        """How many items have come out after `samples` inputs."""

    def _total(self, samples: int) -> int:
        """How many items the one-shot function has for `samples` inputs."""
        return self._items(samples)

    @abstractmethod
    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        """For `count` items from `first` on."""

    def _run(self, be: Backend, kernel: Kernel, *args: Any) -> Any:
        return run(be, kernel, *args)

    def _initial(self, be: Backend, header: Header) -> Arrays:
        size = max(self._history, self._ends.needed + self._ends.before)
        history = be.zeros((*header.channels, size), header.dtype)
        if self._fill is not None:
            history = run(be, _sum, history, edges.plan_fill(be, header.dtype, self._fill))
        return (history, be.zeros((), be.default_int)) if self._ends.needed else (history,)

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        first = self._items(header.phase)
        count = self._items(header.phase + block.shape[-1]) - first
        emitter = self._emitter(be, header.dtype, first, count)
        return self._run(be, _advance, block, arrays, _Position(header.phase, self._ends), emitter)

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        history, *counter = arrays
        seen = int(counter[0]) if counter and not be.is_traced(counter[0]) else self._ends.needed
        first = self._items(header.phase)
        count = self._total(header.phase) + self.latency - first
        emitter = self._emitter(be, header.dtype, first, count)
        fill = edges.plan_fill(be, header.dtype, self._fill)
        return self._run(
            be, _finish, history, fill, _Position(header.phase, self._ends, seen), emitter
        )


class _Matrix(NamedTuple):
    rows: SparseRows
    #: Where its first row begins, and the most outputs of a row that it is the quickest way to.
    start: int
    most_outputs: int


class Polyphased(WithHistory):
    """One whose items are a polyphase sum. On the host, a short step is then one sparse product."""

    #: The number of the first item in that sum.
    _first = 0

    @abstractmethod
    def _polyphase(self) -> Polyphase | None:
        """None if no direct sum will do."""

    def _matrix(self, be: Backend, header: Header) -> _Matrix:
        design = self._polyphase()
        if (
            design is None
            or design.taps.ndim > 1
            or not fir.is_short(be, design.sum, 1, header.channels)
        ):
            return _Matrix(SparseRows(None, None), 0, -1)
        shape = direct_sum.layout(design.sum)
        rows = direct_sum.matrix(
            be, fir.build(be, design.taps, shape, design.gain).weights, shape, header.dtype
        )
        each = prod(header.channels) * (direct_sum.terms(design.sum) + _TERMS_FOR_AN_OUTPUT)
        return _Matrix(rows._replace(kept={}), shape.repeat.start, _SHORT_STEP // each)

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        if type(block) is not np.ndarray or len(arrays) > 1:
            return super()._step(be, block, header, arrays)
        rows, start, most = self._planned(header[1:3], self._matrix, be, header)
        (history,), phase, n = arrays, header.phase, block.shape[-1]
        first = self._items(phase)
        if not 0 < (count := self._items(phase + n) - first) <= most:
            return super()._step(be, block, header, arrays)
        buffer = np.concatenate((history, block), -1, dtype=header.dtype)
        buffer = np.ascontiguousarray(buffer)  # frames-first blocks would set its order
        turn, first = divmod(first + self._first, rows.starts.size)
        start += turn * rows.hop + history.shape[-1] - phase
        return be.sparse_product(buffer, rows, start, count, first), (buffer[..., n:],)


def _sum(be: Backend, a: Array, b: Array) -> Array:
    return a + b
