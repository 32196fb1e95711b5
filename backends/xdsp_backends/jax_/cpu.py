"""Pieces that stay in a processor's cache.

XLA's buffers come fresh from the system on every call. A loop over rows is best, above all for
gradients; few or very long rows get a loop over segments of time.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import jax
from jax import lax

from ..arrays import Member
from ..base import Backend
from ..layout import (
    Array,
    DType,
    Padded,
    WindowSupport,
    arrays_in,
    batch_shape,
    map_arrays,
    with_arrays,
)
from ..patterns import Kernel, Recursion, Windowed
from ..routines import Routines
from ..sizes import is_symbolic, typical_length, typical_size
from ..steps import Steps, scanned
from .loops import LoopsInTime, recomputed

_PIECE_SAMPLES = 2**18
# A recursion has more small steps to a piece.
_CARRIED_SAMPLES = 2**19
_LONGEST_ROW = 2**21
_FEWEST_PIECES = 3
# Below this, work on whole rows is as fast without a loop, and compiles sooner.
_FEWEST_SAMPLES = 2**21
# A scan over time goes in runs of this many steps, once there are enough to pay for the outer loop.
_RUN, _FEWEST_RUNS = 64, 4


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
    results = lax.map(recomputed(piece), [x.reshape(*groups, x.shape[-1]) for x in arrays])
    return map_arrays(lambda y: y.reshape(*batch, *y.shape[len(groups) :]), results)


def _row_by_row(run: Callable[[Windowed], Array], work: Windowed) -> Array | None:
    def on_rows(signals: tuple[Padded, ...], operands: Any) -> Array:
        return run(work._replace(signals=signals, operands=operands))

    return _over_rows(on_rows, work.signals, work.operands, work.windows.size * work.weight)


def _with_derivative(function: Callable[..., Any], rule: Callable[..., Any]) -> Any:
    ruled = jax.custom_jvp(lambda *arguments: function(*arguments))
    ruled.defjvp(lambda arguments, tangents: rule(arguments, tangents))
    return ruled


class SmallPieces(LoopsInTime):
    """Control flow inside a program costs no wait here."""

    window_support = WindowSupport(most_products=10)
    routines = Routines(with_derivative=_with_derivative)
    _piece_samples, _fewest_pieces = _PIECE_SAMPLES, _FEWEST_PIECES

    def recur(
        self, steps: Steps, x: Array, state: Array, dtype: DType, otherwise: Any = None
    ) -> tuple[Array, Array]:
        return scanned(self, steps, x, state, dtype, scan=self._scan_in_runs)

    def _scan_in_runs(self, step: Kernel, carry: Any, items: Any) -> tuple[Any, Array]:
        """A gradient stores only the carry of each run of steps, and repeats the run in cache."""
        n = len(arrays_in(items)[0])
        runs, rest = divmod(n, _RUN)
        if runs < _FEWEST_RUNS:
            return self.scan(step, carry, items)
        whole = map_arrays(lambda x: x[: n - rest].reshape(runs, _RUN, *x.shape[1:]), items)
        carry, y = self.scan(recomputed(partial(self.scan, step)), carry, whole)
        y = y.reshape(n - rest, *y.shape[2:])
        if not rest:
            return carry, y
        carry, last = self.scan(step, carry, map_arrays(lambda x: x[n - rest :], items))
        return carry, self.xp.concat([y, last])

    def compiles(self, member: Member) -> bool:
        return member in ("scan", "solve_banded", "when")

    def when(self, flag: Array, change: Callable[[Any], Any], x: Any) -> Any:
        return lax.cond(flag, recomputed(change), lambda same: same, x)

    def rows(
        self, kernel: Kernel, x: Array, operands: Any, weight: float = 1, *, core: int = 1
    ) -> Array:
        samples = typical_length(x.shape[-1]) * weight * (weight > 1)  # only intermediates gain
        looped = _over_rows(partial(kernel, self), x, operands, samples, _FEWEST_SAMPLES)
        return kernel(self, x, operands) if looped is None else looped

    def overlap(self, work: Windowed, length: int) -> Array:
        looped = _row_by_row(lambda rows: Backend.overlap(self, rows, length), work)
        return super().overlap(work, length) if looped is None else looped

    def overlap_last(self, work: Windowed) -> Array:
        # XLA has no transposed views, and a row is best transposed while it is in the cache.
        # That pays for rows of twice the usual cost.
        is_heavy = work.windows.size * work.weight > _LONGEST_ROW
        lighter = work._replace(weight=work.weight / 2) if is_heavy else work
        looped = _row_by_row(lambda rows: self.exchange(rows.at_once(self), -1, -2), lighter)
        return super().overlap_last(work) if looped is None else looped

    def reduce(self, work: Windowed) -> Array:
        looped = _row_by_row(lambda rows: rows.at_once(self), work)
        return super().reduce(work) if looped is None else looped

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        def whole(signals: tuple[Array, Array], operands: Any) -> tuple[Array, Array]:
            return Backend.carry(self, work._replace(operands=operands), *signals)

        length, operands = x.shape[-1], work.operands
        if work.advance is None or is_symbolic(length):  # the first is a loop over time already
            return whole((x, state), operands)
        # A long row with an odd end would be copied to join that on.
        if length % 32 == 0 or length < _PIECE_SAMPLES:
            looped = _over_rows(whole, (x, state), operands, length, _FEWEST_SAMPLES)
            if looped is not None:
                return looped[0], looped[1]
        samples = typical_size(state.shape[:-1]) * length
        return self._carried(work, x, state, -(-samples // _CARRIED_SAMPLES))
