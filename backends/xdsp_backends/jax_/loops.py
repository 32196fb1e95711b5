"""Pieces inside one XLA program on a CPU.

XLA gives each intermediate a buffer of its full size, fresh from the system on every call. A
compiled loop keeps those small and in the cache, at a fixed program size. A loop over rows is best,
above all for gradients; few or very long rows get a loop over segments of time.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..base import Backend
from ..layout import Array, Padded, arrays_in, batch_shape, head, map_arrays, with_arrays
from ..patterns import Kernel, Recursion, Windowed
from ..sizes import is_symbolic, typical_size

_PIECE_SAMPLES = 2**18
# A recursion has more small steps to a piece.
_CARRIED_SAMPLES = 2**19
_LONGEST_ROW = 2**21
_FEWEST_PIECES = 3
# Below this, work on whole rows is as fast without a loop, and compiles sooner.
_FEWEST_SAMPLES = 2**21
_WHOLE_BLOCKS = 256

# A gradient computes a piece again, which is faster than storing its intermediates.
_recomputed = partial(jax.checkpoint, prevent_cse=False)


def _over_rows(work: Kernel, signals: Any, operands: Any, samples: float, fewest: int = 0) -> Any:
    """`work(signals, operands)` in a loop over rows that cost `samples` each; None if unsuited."""
    arrays, batch = arrays_in(signals), batch_shape(signals, operands)
    if any(map(is_symbolic, batch)):
        return None
    rows, most = prod(batch), max(int(_PIECE_SAMPLES // max(samples, 1)), 1)
    if rows < _FEWEST_PIECES * most or rows * samples < fewest or not 0 < samples <= _LONGEST_ROW:
        return None
    count = next((count for count in range(most, most // 4, -1) if rows % count == 0), 0)
    shared = all(prod(a.shape[:-2]) == 1 for a in arrays_in(operands))
    if not (count and shared and all(x.shape[:-1] == batch for x in arrays)):
        return None

    def piece(stacked: list[Array]) -> Any:
        unbatched = map_arrays(lambda a: a.reshape(a.shape[-2:]), operands)
        return work(with_arrays(signals, stacked), unbatched)

    groups = (rows // count, count) if count > 1 else (rows,)  # XLA copies what it reshapes
    results = lax.map(_recomputed(piece), [x.reshape(*groups, x.shape[-1]) for x in arrays])
    return map_arrays(lambda y: y.reshape(*batch, *y.shape[len(groups) :]), results)


def _row_by_row(run: Callable[[Windowed], Array], work: Windowed) -> Array | None:
    def on_rows(signals: tuple[Padded, ...], operands: Any) -> Array:
        return run(work._replace(signals=signals, operands=operands))

    return _over_rows(on_rows, work.signals, work.operands, work.windows.size * work.weight)


class _Cuts(NamedTuple):
    """`pieces` runs of `step` windows from `first` on, all clear of the signal's ends."""

    first: int
    step: int
    pieces: int

    @property
    def stop(self) -> int:
        return self.first + self.step * self.pieces


def _cut_time(work: Windowed) -> _Cuts | None:
    """How to cut the windows, or None if that would not pay."""
    signals, rows = work.signals, typical_size(work.batch) * work.weight
    count, hop, span, start = work.windows
    if not (isinstance(hop, int) and isinstance(start, int) and rows):
        return None
    start -= signals[0].origin
    length, first = min(x.signal.shape[-1] for x in signals), max(-(start // hop), 0)
    inner = min((length - span - start) // hop + 1, count - 1) - first
    pieces = inner // max(int(_PIECE_SAMPLES // (rows * hop)), -(-span // hop))
    return _Cuts(first, inner // pieces, pieces) if pieces >= _FEWEST_PIECES else None


def _segment(x: Array, at: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(x, at, length, axis=x.ndim - 1)


class CompiledLoops(Backend):
    """The patterns of work as loops inside the program."""

    solves_banded = compiles_loops = True

    def when(self, flag: Array, change: Callable[[Any], Any], x: Any) -> Any:
        return lax.cond(flag, _recomputed(change), lambda same: same, x)

    def rows(
        self, kernel: Kernel, x: Array, operands: Any, weight: float = 1, *, core: int = 1
    ) -> Array:
        samples = x.shape[-1] * weight if weight > 1 else 0  # only intermediates gain by a loop
        looped = _over_rows(partial(kernel, self), x, operands, samples, _FEWEST_SAMPLES)
        return kernel(self, x, operands) if looped is None else looped

    def overlap(self, work: Windowed, length: int) -> Array:
        def whole(work: Windowed) -> Array:
            return Backend.overlap(self, work, length)

        if (looped := _row_by_row(whole, work)) is not None:
            return looped
        if not (cuts := _cut_time(work)):
            return whole(work)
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

    def overlap_last(self, work: Windowed) -> Array:
        # XLA has no transposed views, and a row is best transposed while it is in the cache.
        looped = _row_by_row(lambda rows: self.exchange(rows.at_once(self), -1, -2), work)
        return super().overlap_last(work) if looped is None else looped

    def reduce(self, work: Windowed) -> Array:
        if (looped := _row_by_row(lambda rows: rows.at_once(self), work)) is not None:
            return looped
        if not (cuts := _cut_time(work)):
            return work.at_once(self)
        total = work.part(cuts.stop, work.windows.count).at_once(self)
        if cuts.first:
            total += work.part(0, cuts.first).at_once(self)
        piece = self._inner_piece(work, cuts)
        return lax.fori_loop(0, cuts.pieces, lambda i, total: total + piece(i), total)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        def whole(signals: tuple[Array, Array], operands: Any) -> tuple[Array, Array]:
            return Backend.carry(self, work._replace(operands=operands), *signals)

        length, axis, operands = x.shape[-1], state.ndim - 1, work.operands
        if work.advance is None:  # such a kernel is a loop over time already
            return whole((x, state), operands)
        # A long row with an odd end would be copied to join that on.
        if length % 32 == 0 or length < _PIECE_SAMPLES:
            looped = _over_rows(whole, (x, state), operands, length, _FEWEST_SAMPLES)
            if looped is not None:
                return looped[0], looped[1]
        samples = typical_size(state.shape[:-1]) * length
        pieces = min(-(-samples // _CARRIED_SAMPLES), length // _WHOLE_BLOCKS)
        if pieces < _FEWEST_PIECES:
            return whole((x, state), operands)
        step = length // pieces // _WHOLE_BLOCKS * _WHOLE_BLOCKS

        def write(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            y, state = whole((_segment(x, index * step, step), carried[1]), operands)
            return lax.dynamic_update_slice_in_dim(carried[0], y, index * step, axis), state

        out = jnp.zeros((*state.shape[:-1], length), work.dtype)
        out, state = lax.fori_loop(0, pieces, _recomputed(write), (out, state))
        y, state = whole((x[..., pieces * step :], state), operands)
        return lax.dynamic_update_slice_in_dim(out, y, pieces * step, axis), state

    def _inner_piece(self, work: Windowed, cuts: _Cuts) -> Callable[[Array], Array]:
        """A function from the number of a piece to its result."""
        windows = work.windows.part(cuts.first, cuts.first + cuts.step)
        start, stop = (time - work.signals[0].origin for time in windows.reach())

        def piece(index: Array) -> Array:
            at = start + index * (cuts.step * windows.hop)
            segments = tuple(_segment(x.signal, at, stop - start) for x in work.signals)
            return work.kernel(self, segments, windows, work.operands)

        return _recomputed(piece)
