"""Pieces inside one XLA program on a CPU.

XLA gives each intermediate a buffer of its full size, fresh from the system on every call. A
compiled loop keeps those small and in the cache, at a fixed program size. A loop over rows is best,
above all for gradients; few or very long rows get a loop over stretches of time.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .base import Backend, Kernel
from .layout import Array, Extended, Sliding, arrays_in, batch_shape, head, map_arrays

_PIECE_SAMPLES = 2**18
_LONGEST_ROW = 2**21
_FEWEST_PIECES = 3
_WHOLE_BLOCKS = 256

# A gradient computes a piece again, which is faster than storing its intermediates.
_recomputed = partial(jax.checkpoint, prevent_cse=False)


def _over_rows(work: Kernel, signals: Any, operands: Any, samples: float) -> Any:
    """`work(signals, operands)` in a loop over rows that cost `samples` each; None if unsuited."""
    arrays, batch = arrays_in(signals), batch_shape(signals, operands)
    rows, most = prod(batch), max(int(_PIECE_SAMPLES // max(samples, 1)), 1)
    if rows < _FEWEST_PIECES * most or not 0 < samples <= _LONGEST_ROW:
        return None
    count = next((count for count in range(most, most // 4, -1) if rows % count == 0), 0)
    shared = all(prod(a.shape[:-2]) == 1 for a in arrays_in(operands))
    if not (count and shared and all(x.shape[:-1] == batch for x in arrays)):
        return None

    def piece(stacked: list[Array]) -> Any:
        given = iter(stacked)
        unbatched = map_arrays(lambda a: a.reshape(a.shape[-2:]), operands)
        return work(map_arrays(lambda _: next(given), signals), unbatched)

    groups = (rows // count, count) if count > 1 else (rows,)  # XLA copies what it reshapes
    results = lax.map(_recomputed(piece), [x.reshape(*groups, x.shape[-1]) for x in arrays])
    return map_arrays(lambda y: y.reshape(*batch, *y.shape[len(groups) :]), results)


class _Cuts(NamedTuple):
    """`pieces` runs of `step` windows from `first` on, all clear of the signal's ends."""

    first: int
    step: int
    pieces: int

    @property
    def stop(self) -> int:
        return self.first + self.step * self.pieces


def _cut_time(signals: tuple[Extended, ...], windows: Sliding, rows: float) -> _Cuts | None:
    """How to cut the windows of so many rows, or None if that would not pay."""
    count, hop, span, start = windows
    if not (isinstance(hop, int) and isinstance(start, int) and rows):
        return None
    start -= signals[0].origin
    length, first = min(x.signal.shape[-1] for x in signals), max(-(start // hop), 0)
    inner = min((length - span - start) // hop + 1, count - 1) - first
    pieces = inner // max(int(_PIECE_SAMPLES // (rows * hop)), -(-span // hop))
    return _Cuts(first, inner // pieces, pieces) if pieces >= _FEWEST_PIECES else None


def _stretch(x: Array, at: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(x, at, length, axis=x.ndim - 1)


class CompiledLoops(Backend):
    """The patterns of work as loops inside the program."""

    def when(self, flag: Array, change: Callable[[Array], Array], x: Array) -> Array:
        return lax.cond(flag, change, lambda same: same, x)

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        samples = x.shape[-1] * weight if weight > 1 else 0  # only intermediates gain by a loop
        looped = _over_rows(partial(kernel, self), x, operands, samples)
        return kernel(self, x, operands) if looped is None else looped

    def overlap(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        length: int,
        weight: float = 1,
    ) -> Array:
        def whole(signals: tuple[Extended, ...], operands: Any) -> Array:
            return Backend.overlap(self, kernel, signals, windows, operands, length)

        if (looped := _over_rows(whole, signals, operands, windows.size * weight)) is not None:
            return looped
        batch = batch_shape(signals, operands)
        if not (cuts := _cut_time(signals, windows, prod(batch) * weight)):
            return whole(signals, operands)
        axis, piece = len(batch), self._inner_piece(kernel, signals, windows, operands, cuts)
        last = self._on_windows(kernel, signals, windows.part(cuts.stop, windows.count), operands)
        items = last.shape[axis] // (windows.count - cuts.stop)

        def put(out: Array, values: Array, window: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(out, values, window * items, axis)

        out = jnp.zeros((*batch, length, *last.shape[axis + 1 :]), last.dtype)
        out = put(out, head(last, axis, length - cuts.stop * items), cuts.stop)
        if cuts.first:
            out = put(
                out, self._on_windows(kernel, signals, windows.part(0, cuts.first), operands), 0
            )
        return lax.fori_loop(
            0, cuts.pieces, lambda i, out: put(out, piece(i), cuts.first + i * cuts.step), out
        )

    def overlap_last(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        weight: float = 1,
    ) -> Array:
        def whole(signals: tuple[Extended, ...], operands: Any) -> Array:
            return self.exchange(self._on_windows(kernel, signals, windows, operands), -1, -2)

        # XLA has no transposed views, and a row is best transposed while it is in the cache.
        if (looped := _over_rows(whole, signals, operands, windows.size * weight)) is not None:
            return looped
        return super().overlap_last(kernel, signals, windows, operands, weight)

    def reduce(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        weight: float = 1,
    ) -> Array:
        def whole(signals: tuple[Extended, ...], operands: Any, part: Sliding = windows) -> Array:
            return self._on_windows(kernel, signals, part, operands)

        if (looped := _over_rows(whole, signals, operands, windows.size * weight)) is not None:
            return looped
        if not (cuts := _cut_time(signals, windows, prod(batch_shape(signals, operands)) * weight)):
            return whole(signals, operands)
        total = whole(signals, operands, windows.part(cuts.stop, windows.count))
        if cuts.first:
            total += whole(signals, operands, windows.part(0, cuts.first))
        piece = self._inner_piece(kernel, signals, windows, operands, cuts)
        return lax.fori_loop(0, cuts.pieces, lambda i, total: total + piece(i), total)

    def carry(
        self, kernel: Kernel, advance: Kernel, x: Array, state: Array, operands: Any
    ) -> tuple[Array, Array]:
        def whole(signals: tuple[Array, Array], operands: Any) -> tuple[Array, Array]:
            y, final = kernel(self, *signals, operands)
            return y, final

        length, axis = x.shape[-1], state.ndim - 1
        if (looped := _over_rows(whole, (x, state), operands, length)) is not None:
            return looped[0], looped[1]
        pieces = min(-(-prod(state.shape[:-1]) * length // _PIECE_SAMPLES), length // _WHOLE_BLOCKS)
        if pieces < _FEWEST_PIECES:
            return whole((x, state), operands)
        step = length // pieces // _WHOLE_BLOCKS * _WHOLE_BLOCKS

        def write(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            y, state = whole((_stretch(x, index * step, step), carried[1]), operands)
            return lax.dynamic_update_slice_in_dim(carried[0], y, index * step, axis), state

        out = jnp.zeros((*state.shape[:-1], length), state.dtype)
        out, state = lax.fori_loop(0, pieces, _recomputed(write), (out, state))
        y, state = whole((x[..., pieces * step :], state), operands)
        return lax.dynamic_update_slice_in_dim(out, y, pieces * step, axis), state

    def _inner_piece(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        cuts: _Cuts,
    ) -> Any:
        """A function from the number of a piece to its result."""
        part = windows.part(cuts.first, cuts.first + cuts.step)
        start, stop = (time - signals[0].origin for time in part.reach())

        def piece(index: Array) -> Array:
            at = start + index * (cuts.step * windows.hop)
            return kernel(
                self, tuple(_stretch(x.signal, at, stop - start) for x in signals), part, operands
            )

        return _recomputed(piece)
