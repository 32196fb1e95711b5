"""A linear recurrence with one or two states, whose coefficients change at every step.

No matrix serves more than one block, so the steps are taken as they stand, but in all blocks at
once. A first pass finds what each block does to a state, and what it adds. Those maps are
composed by doubling, which gives the state where each block starts, and a last pass runs them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, DType

from ..._core.arrays import join, merge, split
from ..._core.dtypes import DOUBLE, at_precision, real_of
from .recurrence import saturated
from .state_space import identity

_STEPS = 32

#: Some arrays of one time, or of one step in all blocks.
Values: TypeAlias = tuple[Array, ...]


class Varying(NamedTuple):
    #: `drive, weights = prepare(*samples)`, elementwise.
    prepare: Callable[..., tuple[Array, Values]]
    #: The next state, `step(state, drive, weights)`, linear in the first two. None is no drive.
    step: Callable[[Values, Array, Values], Values]
    #: `output(state before, state after, drive, weights)`.
    output: Callable[[Values, Values, Array, Values], Array]
    #: The products of a block round alike in every block, which adds up to more than the direct
    #: form's error. A refinement runs the blocks again, and corrects what does not join.
    refinements: int = 0
    #: `turn(state, weights of the next step)`: an exchange of coordinates that is its own inverse,
    #: for states that would cancel each other.
    turn: Callable[[Values, Values], Values] = lambda state, _: state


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


def _block_starts(
    be: Backend, system: Varying, items: tuple[Array, Values], first: Values
) -> Values:
    xp, (drives, weights), size = be.xp, items, len(first)
    steps = list(
        zip(be.xp.unstack(drives), zip(*map(be.xp.unstack, weights), strict=True), strict=True)
    )
    # A block's coordinates go by its own first step, so that no later one can change them.
    entering = steps[0][1]
    leaving = tuple(be.pad(weight[..., 1:], 0, 1) for weight in entering)

    def ends(starts: Values, is_driven: bool) -> Array:
        state = system.turn(starts, entering)
        for drive, own in steps:
            state = system.step(state, drive if is_driven else None, own)
        return xp.stack(system.turn(state, leaving))

    padded = tuple(be.pad(part, 0, drives.shape[-1] - 1) for part in first)
    starts = xp.stack(system.turn(padded, entering))
    eye = be.xp.reshape(identity(be, size, starts), (size, size, *[1] * (starts.ndim - 1)))
    matrices = ends(be.xp.unstack(xp.broadcast_to(eye, (size, *starts.shape))), False)
    doublings = _doublings(be, be.exchange(matrices, 0, 1)[..., :-1])
    for _ in range(1 + system.refinements):
        gaps = ends(be.xp.unstack(starts), True)[..., :-1] - starts[..., 1:]
        starts = starts + be.pad(_accumulated(be, gaps, doublings), 1, 0)
    return system.turn(be.xp.unstack(starts), entering)


def solve(be: Backend, system: Varying, samples: Values, first: Values) -> tuple[Array, Values]:
    """The output and the final state, in the precision of the first one.

    Samples are (..., n), and each part of a state is (..., 1) with the whole batch.
    """
    xp, n, dtype = be.xp, samples[0].shape[-1], be.dtype_of(first[0])
    steps = n if be.compiles_loops or n < 2 * _STEPS else _STEPS
    count, rest = divmod(n, steps)
    if rest:
        head, state = solve(be, system, tuple(x[..., :-rest] for x in samples), first)
        tail, state = solve(be, system, tuple(x[..., -rest:] for x in samples), state)
        return join(be, head, tail), state

    def arranged(x: Array) -> Array:  # (steps, ..., blocks)
        x = split(be, x[(*[None] * (first[0].ndim - x.ndim), ...)], count, steps)
        return be.packed(xp.moveaxis(x, -1, 0), at_precision(be.dtype_of(x), dtype))

    items = system.prepare(*map(arranged, samples))
    starts = _block_starts(be, system, items, first) if count > 1 else first

    def advance(state: Values, item: tuple[Array, Values]) -> tuple[Values, Array]:
        after = system.step(state, *item)
        return after, system.output(state, after, *item)

    ends, outputs = be.scan(advance, starts, items)
    return merge(be, xp.moveaxis(outputs, 0, -1)), tuple(end[..., -1:] for end in ends)


def refinements_for(be: Backend, precision: DType) -> int:
    """For a result of that precision, computed in the widest."""
    return 2 if not be.has_float64 else int(real_of(precision) == DOUBLE)
