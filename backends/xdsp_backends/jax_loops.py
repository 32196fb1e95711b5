"""Pieces inside one XLA program on a CPU.

XLA gives each intermediate a buffer of its full size, fresh from the system on every call. A
compiled loop over rows, or else over stretches of time, keeps those small and in the cache, at a
fixed program size.
"""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .base import Backend, Kernel
from .layout import Array, Extended, Sliding, arrays_in, batch_shape, head, map_arrays

PIECE_SAMPLES = 2**18
_LONGEST_ROW = 2**21
_FEWEST_PIECES = 3
_WHOLE_BLOCKS = 256


def rows_per_piece(signals: Any, operands: Any, samples: float) -> int:
    """For rows that cost `samples` each; 0 if a loop over rows cannot be made or would not pay."""
    batch = batch_shape(signals, operands)
    alike = all(x.shape[:-1] == batch for x in arrays_in(signals))
    if not alike or any(a.ndim > 2 and prod(a.shape[:-2]) > 1 for a in arrays_in(operands)):
        return 0
    rows, most = prod(batch), max(int(PIECE_SAMPLES // max(samples, 1)), 1)
    if rows < _FEWEST_PIECES * most or not 0 < samples <= _LONGEST_ROW:
        return 0
    return next((count for count in range(most, most // 4, -1) if rows % count == 0), 0)


def over_rows(work: Callable[[Any, Any], Any], signals: Any, operands: Any, count: int) -> Any:
    """`work(signals, operands)`, `count` rows at a time. Its results begin with the batch axes."""
    arrays = arrays_in(signals)
    batch = arrays[0].shape[:-1]
    shared = map_arrays(lambda a: a.reshape(a.shape[-2:]), operands)

    def piece(stacked: list[Array]) -> Any:
        given = iter(stacked)
        return work(map_arrays(lambda _: next(given), signals), shared)

    groups = (prod(batch) // count, count)[: 1 + (count > 1)]  # XLA copies what it reshapes
    results = lax.map(
        jax.checkpoint(piece, prevent_cse=False), [x.reshape(*groups, x.shape[-1]) for x in arrays]
    )
    return map_arrays(lambda y: y.reshape(*batch, *y.shape[len(groups) :]), results)


class Cuts(NamedTuple):
    """`pieces` runs of `step` windows from `first` on, all clear of the signal's ends."""

    first: int
    step: int
    pieces: int

    @property
    def stop(self) -> int:
        return self.first + self.step * self.pieces


def split(
    signals: tuple[Extended, ...], windows: Sliding, operands: Any, weight: float
) -> Cuts | None:
    """How to cut the windows, or None if that would not pay."""
    count, hop, span, start = windows
    rows = prod(batch_shape(signals, operands))
    if not (isinstance(hop, int) and isinstance(start, int) and rows):
        return None
    start -= signals[0].origin
    length = min(x.signal.shape[-1] for x in signals)
    first = max(-(start // hop), 0)
    inner = min((length - span - start) // hop + 1, count - 1) - first
    step = max(int(PIECE_SAMPLES // (rows * hop * weight)), -(-span // hop))
    pieces = inner // step
    return Cuts(first, inner // pieces, pieces) if pieces >= _FEWEST_PIECES else None


def _piece(
    backend: Backend,
    kernel: Kernel,
    signals: tuple[Extended, ...],
    windows: Sliding,
    operands: Any,
    cuts: Cuts,
    index: Array,
) -> Array:
    part = windows.part(cuts.first, cuts.first + cuts.step)
    start, stop = part.reach()
    at = start - signals[0].origin + index * (cuts.step * windows.hop)
    segments = tuple(_stretch(x.signal, at, stop - start) for x in signals)
    return kernel(backend, segments, part, operands)


def _stretch(x: Array, at: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(x, at, length, axis=x.ndim - 1)


def overlap(
    backend: Backend,
    kernel: Kernel,
    signals: tuple[Extended, ...],
    windows: Sliding,
    operands: Any,
    length: int,
    cuts: Cuts,
) -> Array:
    axis = len(batch_shape(signals, operands))
    last = backend._on_windows(kernel, signals, windows.part(cuts.stop, windows.count), operands)
    items = last.shape[axis] // (windows.count - cuts.stop)
    out = jnp.zeros((*last.shape[:axis], length, *last.shape[axis + 1 :]), last.dtype)
    last = head(last, axis, length - cuts.stop * items)
    out = lax.dynamic_update_slice_in_dim(out, last, cuts.stop * items, axis)
    if cuts.first:
        first = backend._on_windows(kernel, signals, windows.part(0, cuts.first), operands)
        out = lax.dynamic_update_slice_in_dim(out, first, 0, axis)

    def write(index: Array, out: Array) -> Array:
        piece = _piece(backend, kernel, signals, windows, operands, cuts, index)
        at = (cuts.first + index * cuts.step) * items
        return lax.dynamic_update_slice_in_dim(out, piece, at, axis)

    return lax.fori_loop(0, cuts.pieces, jax.checkpoint(write, prevent_cse=False), out)


def reduce(
    backend: Backend,
    kernel: Kernel,
    signals: tuple[Extended, ...],
    windows: Sliding,
    operands: Any,
    cuts: Cuts,
) -> Array:
    total = backend._on_windows(kernel, signals, windows.part(cuts.stop, windows.count), operands)
    if cuts.first:
        total += backend._on_windows(kernel, signals, windows.part(0, cuts.first), operands)

    def add(index: Array, total: Array) -> Array:
        return total + _piece(backend, kernel, signals, windows, operands, cuts, index)

    return lax.fori_loop(0, cuts.pieces, jax.checkpoint(add, prevent_cse=False), total)


def carry_step(x: Array, state: Array) -> int:
    """Samples per piece, or 0 if cutting would not pay."""
    length = x.shape[-1]
    pieces = min(-(-prod(state.shape[:-1]) * length // PIECE_SAMPLES), length // _WHOLE_BLOCKS)
    return length // pieces // _WHOLE_BLOCKS * _WHOLE_BLOCKS if pieces >= _FEWEST_PIECES else 0


def carry(
    backend: Backend, kernel: Kernel, x: Array, state: Array, operands: Any, step: int
) -> tuple[Array, Array]:
    pieces, axis = x.shape[-1] // step, state.ndim - 1

    def write(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        out, state = carried
        y, state = kernel(backend, _stretch(x, index * step, step), state, operands)
        return lax.dynamic_update_slice_in_dim(out, y, index * step, axis), state

    out = jnp.zeros((*state.shape[:-1], x.shape[-1]), state.dtype)
    out, state = lax.fori_loop(0, pieces, jax.checkpoint(write, prevent_cse=False), (out, state))
    y, state = kernel(backend, x[..., pieces * step :], state, operands)
    return lax.dynamic_update_slice_in_dim(out, y, pieces * step, axis), state
