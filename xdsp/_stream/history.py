"""Processors whose outputs each depend on a window of recent input."""

from abc import abstractmethod
from typing import Any, NamedTuple

from xdsp_backends import Array, Backend, Kernel, Padded

from .._core import edges
from .._core.arrays import join
from .._core.dtypes import DType
from .._core.edges import Ends
from .._core.running import run
from .processor import Arrays, Header, Processor, Stepped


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
        """How many items have come out after so many samples."""

    def _total(self, samples: int) -> int:
        """How many items the one-shot function has for so many samples."""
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


def _sum(be: Backend, a: Array, b: Array) -> Array:
    return a + b
