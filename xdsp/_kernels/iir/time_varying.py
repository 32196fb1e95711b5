"""A linear recurrence with one or two states, whose coefficients change at every step.

No matrix serves more than one block, so the steps are taken as they stand, but in all blocks at
once. A first pass finds what each block does to a state, and what it adds. Those maps are
composed, which gives the state where each block starts, and a last pass runs them.
"""

from collections.abc import Callable
from math import isqrt
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, DType, broadcast_shapes

from ..._core.arrays import join, merge, split
from ..._core.dtypes import DOUBLE, SINGLE, at_precision, real_of
from .recurrence import saturated
from .state_space import identity

_STEPS, _MOST_STEPS = 32, 1024

#: Some arrays of one time, or of one step in all blocks.
Values: TypeAlias = tuple[Array, ...]


class Varying(NamedTuple):
    """Elementwise functions, whose first argument is a backend."""

    #: `drive, weights = prepare(*samples)`.
    prepare: Callable[..., tuple[Array, Values]]
    #: The next state, `step(state, drive, weights)`, linear in the first two. None is no drive.
    step: Callable[[Backend, Values, Array, Values], Values]
    #: `output(state before, state after, drive, weights)`.
    output: Callable[[Backend, Values, Values, Array, Values], Array]
    #: The products of a block round alike in every block, which adds up to more than the direct
    #: form's error. A refinement runs the blocks again, and corrects what does not join.
    refinements: int = 0
    #: `turn(state, first weight of the next step)`: an exchange of coordinates that is its own
    #: inverse, for states that would cancel each other.
    turn: Callable[[Backend, Values, Array], Values] = lambda be, state, _: state


def _applied(be: Backend, states: Array, matrices: Array, total: Array = None) -> Array:
    """`total + states matrices`, with the state on the first axis of all three."""
    for part, row in zip(be.xp.unstack(states), be.xp.unstack(matrices), strict=True):
        total = part * row if total is None else be.add_product(total, part, row)
    return total


def _doublings(be: Backend, matrices: Array) -> list[Array]:
    """What runs of blocks do to a state, from what each does: (S, S, ..., blocks).

    Entry k is for the runs of 2^k blocks that end at block 2^k and later. Growth saturates, so that
    a state of zero stays zero.
    """
    ceiling, count = float(np.finfo(be.dtype_of(matrices)).max), matrices.shape[-1]
    runs, matrices = [], matrices[..., 1:]
    for bit in range((count - 1).bit_length()):
        if bit:
            half = 1 << bit - 1
            earlier = be.exchange(matrices[..., :-half], 0, 1)[:, :, None, ...]
            matrices = _applied(be, earlier, matrices[..., half:])
        matrices = matrices if be.known_finite(matrices) else saturated(be, matrices, ceiling)
        runs.append(matrices)
    return runs


def _accumulated(be: Backend, added: Array, doublings: list[Array]) -> Array:
    """What the blocks up to each one add to the state, (S, ..., blocks), from what each adds.

    After each round an entry stands for twice as many blocks (Hillis and Steele).
    """
    for bit, matrices in enumerate(doublings):
        reach = 1 << bit
        later = _applied(be, added[..., :-reach], matrices, added[..., reach:])
        added = be.xp.concat((added[..., :reach], later), axis=-1)
    return added


def _one_by_one(be: Backend, blocks: tuple[Values, tuple[Values, ...]], rest: Values) -> Values:
    """As `_accumulated`, for a compiled loop. The blocks are on the first axis of both."""

    def step(state: Values, block: tuple[Values, tuple[Values, ...]]) -> tuple[Values, Values]:
        total, matrix = block
        for part, row in zip(state, matrix, strict=True):
            total = tuple(own + part * weight for own, weight in zip(total, row, strict=True))
        return total, total

    return be.scan(step, rest, blocks)[1]


def _composition(be: Backend, matrices: Array) -> Callable[[Array], Array]:
    """`_accumulated`, for blocks that do `matrices` to a state."""
    if not be.compiles("fused"):
        doublings = _doublings(be, matrices)
        return lambda added: _accumulated(be, added, doublings)
    ceiling, xp = float(np.finfo(be.dtype_of(matrices)).max), be.xp
    rows = tuple(map(xp.unstack, xp.unstack(xp.moveaxis(saturated(be, matrices, ceiling), -1, 2))))

    def accumulated(added: Array) -> Array:
        parts = xp.unstack(xp.moveaxis(added, -1, 1))
        rest = tuple(xp.zeros_like(part[0, ...]) for part in parts)
        return xp.moveaxis(xp.stack(be.fused(_one_by_one, (parts, rows), rest)), 1, -1)

    return accumulated


def _ends(be: Backend, system: Varying, starts: Values, items: Any, edges: Values) -> Values:
    """The state after each block. `edges` are what `turn` takes at its start and at its end."""

    def step(state: Values, item: tuple[Array, Values]) -> tuple[Values, None]:
        return system.step(be, state, *item), None

    last = be.scan(step, system.turn(be, starts, edges[0]), items)[0]
    return system.turn(be, last, edges[1])


def _block_starts(
    be: Backend, system: Varying, items: tuple[Array, Values], first: Values
) -> Values:
    xp, (drives, weights), size = be.xp, items, len(first)
    # A block's coordinates go by its own first step, so that no later one can change them.
    entering = weights[0][0, ...]
    edges = entering, be.pad(entering[..., 1:], 0, 1)

    def ends(starts: Array, drives: Array) -> Array:
        return xp.stack(be.fused(_ends, system, xp.unstack(starts), (drives, weights), edges))

    padded = tuple(be.pad(part, 0, drives.shape[-1] - 1) for part in first)
    starts = xp.stack(system.turn(be, padded, entering))
    eye = xp.reshape(identity(be, size, starts), (size, size, *[1] * (starts.ndim - 1)))
    shape = broadcast_shapes(*(tuple(weight.shape[1:]) for weight in weights))
    matrices = ends(xp.broadcast_to(eye, (size, size, *shape)), None)
    accumulated = _composition(be, be.exchange(matrices, 0, 1)[..., :-1])
    for _ in range(1 + system.refinements):
        gaps = ends(starts, drives)[..., :-1] - starts[..., 1:]
        starts = starts + be.pad(accumulated(gaps), 1, 0)
    return system.turn(be, xp.unstack(starts), entering)


def _outputs(be: Backend, system: Varying, starts: Values, items: Any) -> tuple[Values, Array]:
    def advance(state: Values, item: tuple[Array, Values]) -> tuple[Values, Array]:
        after = system.step(be, state, *item)
        return after, system.output(be, state, after, *item)

    return be.scan(advance, starts, items)


def _block_length(be: Backend, n: int) -> int:
    if be.compiles("scan") or n < 2 * _STEPS:
        return n
    if not be.compiles("fused"):
        return _STEPS
    # Both loops are compiled, so they are equally long. An even split leaves no rest to run.
    most = min(isqrt(n), _MOST_STEPS)
    return next((steps for steps in range(most, most // 2, -1) if n % steps == 0), most)


def solve(be: Backend, system: Varying, samples: Values, first: Values) -> tuple[Array, Values]:
    """The output and the final state, in the precision of the first one.

    Samples are (..., n), and each part of a state is (..., 1) with the whole batch.
    """
    xp, n, dtype = be.xp, samples[0].shape[-1], be.dtype_of(first[0])
    steps = _block_length(be, n)
    count, rest = divmod(n, steps)
    if rest:
        head, state = solve(be, system, tuple(x[..., :-rest] for x in samples), first)
        tail, state = solve(be, system, tuple(x[..., -rest:] for x in samples), state)
        return join(be, head, tail), state

    def arranged(x: Array) -> Array:  # (steps, ..., blocks)
        x = split(be, x[(*[None] * (first[0].ndim - x.ndim), ...)], count, steps)
        return be.packed(xp.moveaxis(x, -1, 0), at_precision(be.dtype_of(x), dtype))

    items = system.prepare(be, *map(arranged, samples))
    starts = _block_starts(be, system, items, first) if count > 1 else first
    ends, outputs = be.fused(_outputs, system, starts, items)
    return merge(be, xp.moveaxis(outputs, 0, -1)), tuple(end[..., -1:] for end in ends)


def refinements_for(result: DType, precision: DType) -> int:
    """For a `result` that is computed in `precision`."""
    return 2 if precision == SINGLE else int(real_of(result) == DOUBLE)
