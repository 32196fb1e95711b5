"""Pieces that bound the memory of a GPU or a TPU, and are still large enough to fill it."""

from collections.abc import Callable
from functools import partial
from math import ceil, prod
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..layout import Array, Padded, batch_shape, map_arrays
from ..patterns import Kernel, Recursion, Windowed
from ..sizes import is_symbolic, typical_size
from .loops import LoopsInTime, recomputed


class LargePieces(LoopsInTime):
    """The loops have a fixed count, so the host need not read a condition back."""

    _piece_samples, _fewest_pieces = 2**25, 2

    def _pieces(self, x: Array, samples: float) -> int:
        """The number of pieces for `samples` of the dtype of `x`."""
        return ceil(samples * max(x.dtype.itemsize / 4, 1) / (2 * self._piece_samples))

    def _in_blocks(
        self, work: Callable[..., Array], signals: Any, operands: Any, pieces: int, core: int = 1
    ) -> Array:
        """`work(signals, operands)` along the longest batch axis; None if there is none to cut."""
        batch = batch_shape(map_arrays(lambda x: x[..., *[0] * (core - 1), :], signals), operands)
        if pieces < 2 or any(map(is_symbolic, batch)) or prod(batch) < 2:
            return None
        axis, size = batch.index(max(batch)), max(batch)
        count = ceil(size / ceil(size / max(size // pieces, 1)))

        def part(at: Array, core: int, x: Array) -> Array:
            own = axis - len(batch) + x.ndim - core
            is_cut = own >= 0 and x.shape[own] > 1
            return lax.dynamic_slice_in_dim(x, at, count, own) if is_cut else x

        def on_block(at: Array) -> Array:
            trees = (signals, core), (operands, 2)
            return work(*(map_arrays(partial(part, at, own), tree) for tree, own in trees))

        block = jax.jit(on_block)  # so that it is traced once

        def write(at: Array, out: Array) -> Array:  # the last block moves back until it fits
            return lax.dynamic_update_slice_in_dim(out, recomputed(block)(at), at, axis)

        one = jax.eval_shape(block, jax.ShapeDtypeStruct((), "int32"))
        out = jnp.zeros((*batch, *one.shape[len(batch) :]), one.dtype)
        starts = jnp.arange(0, size, count, "int32")
        return lax.scan(lambda out, at: (write(at, out), None), out, starts)[0]

    def _by_rows(self, run: Callable[[Windowed], Array], work: Windowed) -> Array:
        def on_rows(signals: tuple[Padded, ...], operands: Any) -> Array:
            return run(work._replace(signals=signals, operands=operands))

        samples = typical_size(work.batch) * work.windows.size * work.weight
        pieces = self._pieces(work.signals[0].signal, samples)
        return self._in_blocks(on_rows, work.signals, work.operands, pieces)

    def rows(
        self, kernel: Kernel, x: Array, operands: Any, weight: float = 1, *, core: int = 1
    ) -> Array:
        again = partial(self.rows, kernel, weight=weight, core=core)
        pieces = self._pieces(x, typical_size(x.shape) * weight)
        looped = self._in_blocks(again, x, operands, pieces, core)
        return kernel(self, x, operands) if looped is None else looped

    def overlap(self, work: Windowed, length: int) -> Array:
        looped = self._by_rows(partial(self.overlap, length=length), work)
        return super().overlap(work, length) if looped is None else looped

    def overlap_last(self, work: Windowed) -> Array:
        looped = self._by_rows(self.overlap_last, work)  # XLA has no transposed views
        return super().overlap_last(work) if looped is None else looped

    def reduce(self, work: Windowed) -> Array:
        looped = self._by_rows(self.reduce, work)
        return super().reduce(work) if looped is None else looped

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        samples = typical_size((*state.shape[:-1], x.shape[-1])) * work.weight
        return self._carried(work, x, state, self._pieces(state, samples))
