"""Segments of time as a loop inside one XLA program.

XLA gives each intermediate a buffer of its full size. A compiled loop keeps those small, at a fixed
program size.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..base import Backend
from ..layout import Array, head
from ..patterns import Recursion, Windowed
from ..sizes import is_symbolic, typical_size

_WHOLE_BLOCKS = 256

#: A gradient computes a piece again, which is faster than storing its intermediates.
recomputed = partial(jax.checkpoint, prevent_cse=False)


class _Cuts(NamedTuple):
    """`pieces` runs of `step` windows from `first` on, all clear of the signal's ends."""

    first: int
    step: int
    pieces: int

    @property
    def stop(self) -> int:
        return self.first + self.step * self.pieces


def _segment(x: Array, at: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(x, at, length, axis=x.ndim - 1)


class LoopsInTime(Backend):
    #: The least that a piece has, by the weights of the work, and the fewest pieces worth a loop.
    _piece_samples: int
    _fewest_pieces: int

    def overlap(self, work: Windowed, length: int) -> Array:
        if not (cuts := self._cuts(work)):
            return super().overlap(work, length)
        batch, count, piece = work.batch, work.windows.count, self._inner_piece(work, cuts)
        axis, last = len(batch), work.part(cuts.stop, count).at_once(self)
        items = last.shape[axis] // (count - cuts.stop)

        def put(out: Array, values: Array, window: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(out, values, window * items, axis)

        out = jnp.zeros((*batch, length, *last.shape[axis + 1 :]), last.dtype)
        out = put(out, head(last, axis, length - cuts.stop * items), cuts.stop)
        if cuts.first:
            out = put(out, work.part(0, cuts.first).at_once(self), 0)
        return lax.fori_loop(
            0, cuts.pieces, lambda i, out: put(out, piece(i), cuts.first + i * cuts.step), out
        )

    def reduce(self, work: Windowed) -> Array:
        if not (cuts := self._cuts(work)):
            return work.at_once(self)
        total = work.part(cuts.stop, work.windows.count).at_once(self)
        if cuts.first:
            total += work.part(0, cuts.first).at_once(self)
        piece = self._inner_piece(work, cuts)
        return lax.fori_loop(0, cuts.pieces, lambda i, total: total + piece(i), total)

    def _carried(self, work: Recursion, x: Array, state: Array, pieces: int) -> tuple[Array, Array]:
        """`carry` in a loop of `pieces`, if the signal is long enough."""
        length, axis, whole = x.shape[-1], state.ndim - 1, partial(super().carry, work)
        if (
            is_symbolic(length)
            or (pieces := min(pieces, length // _WHOLE_BLOCKS)) < self._fewest_pieces
        ):
            return whole(x, state)
        step = length // pieces // _WHOLE_BLOCKS * _WHOLE_BLOCKS

        def write(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            y, state = whole(_segment(x, index * step, step), carried[1])
            return lax.dynamic_update_slice_in_dim(carried[0], y, index * step, axis), state

        out = jnp.zeros((*state.shape[:-1], length), work.dtype)
        out, state = lax.fori_loop(0, length // step, recomputed(write), (out, state))
        if not (rest := length % step):
            return out, state
        y, state = whole(x[..., -rest:], state)
        return lax.dynamic_update_slice_in_dim(out, y, length - rest, axis), state

    def _cuts(self, work: Windowed) -> _Cuts | None:
        """How to cut the windows, or None if that would not pay."""
        signals, rows = work.signals, typical_size(work.batch) * work.weight
        count, hop, span, start = work.windows
        if not (rows and all(isinstance(size, int) for size in (count, hop, start))):
            return None
        start -= signals[0].origin
        length, first = min(x.signal.shape[-1] for x in signals), max(-(start // hop), 0)
        inner = min((length - span - start) // hop + 1, count - 1) - first
        pieces = inner // max(int(self._piece_samples // (rows * hop)), -(-span // hop))
        return _Cuts(first, inner // pieces, pieces) if pieces >= self._fewest_pieces else None

    def _inner_piece(self, work: Windowed, cuts: _Cuts) -> Callable[[Array], Array]:
        """A function from the number of a piece to its result."""
        windows = work.windows.part(cuts.first, cuts.first + cuts.step)
        start, stop = (time - work.signals[0].origin for time in windows.reach())

        def piece(index: Array) -> Array:
            at = start + index * (cuts.step * windows.hop)
            segments = tuple(_segment(x.signal, at, stop - start) for x in work.signals)
            return work.kernel(self, segments, windows, work.operands)

        return recomputed(piece)
