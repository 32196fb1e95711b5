"""A linear recurrence with one or two states, whose coefficients change at every step.

No matrix serves more than one block, so the steps are taken as they stand, but in all blocks at
once. A first pass finds what each block does to a state, and what it adds. Those maps are
composed by doubling, which gives the state where each block starts, and a last pass runs them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from xdsp_backends import Array, Backend, DType

from .._core.arrays import join, merge, split
from .._core.dtypes import DOUBLE, at_precision, real_of
from .state_space import identity

_STEPS = 32

#: Some arrays of one time, or of one step in all blocks.
Values: TypeAlias = tuple[Array, ...]


class Varying(NamedTuple):
    #: `drive, weights = prepare(*samples)`, elementwise.
    prepare: Callable[..., tuple[Array, Values]]
    #: `state, output = step(state, drive, weights)`, linear in the first two. None is no drive.
    step: Callable[[Values, Array, Values], tuple[Values, Array]]
    #: The products of a block round alike in every block, which adds up to more than the plain
    #: recursion's error. A refinement runs the blocks again, and corrects what does not join.
    refinements: int = 0
    #: An exchange of coordinates that is its own inverse, for states that would cancel each other.
    turn: Callable[[Values], Values] = lambda state: state


def _composed(be: Backend, maps: Array) -> Array:
    """What the blocks up to each one add to the state: (S + 1, S, ..., blocks) -> (S, ..., blocks).

    A map is a matrix above what its block adds. After each round it stands for twice as many blocks
    (Hillis and Steele).
    """
    size, count = maps.shape[1], maps.shape[-1]
    for reach in (1 << bit for bit in range((count - 1).bit_length())):
        earlier, later = be.unstack(maps[..., :-reach], 1), be.unstack(maps[..., reach:])
        total = be.concat(
            (be.zeros((size, *later[0].shape), be.dtype_of(maps)), later[-1][None, ...]), 0
        )
        for k in range(size):
            total = be.add_product(total, earlier[k][:, None, ...], later[k])
        maps = be.concat((maps[..., :reach], total), -1)
    return maps[-1, ...]


def _block_starts(
    be: Backend, system: Varying, items: tuple[Array, Values], first: Values
) -> Values:
    xp, (drives, weights), size = be.xp, items, len(first)
    steps = list(zip(be.unstack(drives), zip(*map(be.unstack, weights), strict=True), strict=True))

    def ends(starts: Values, is_driven: bool) -> Array:
        state = system.turn(starts)
        for drive, own in steps:
            state = system.step(state, drive if is_driven else None, own)[0]
        return xp.stack(system.turn(state))

    starts = be.pad(xp.stack(system.turn(first)), 0, drives.shape[-1] - 1)
    eye = be.reshape(identity(be, size, starts), (size, size, *[1] * (starts.ndim - 1)))
    matrices = be.exchange(
        ends(be.unstack(xp.broadcast_to(eye, (size, *starts.shape))), False), 0, 1
    )
    for _ in range(1 + system.refinements):
        gaps = ends(be.unstack(starts), True) - be.pad(starts[..., 1:], 0, 1)
        maps = be.concat((matrices, gaps[None, ...]), 0)[..., :-1]
        starts = starts + be.pad(_composed(be, maps), 1, 0)
    return system.turn(be.unstack(starts))


def solve(be: Backend, system: Varying, samples: Values, first: Values) -> tuple[Array, Values]:
    """The output and the final state, in the precision of the first one.

    Samples are (..., n), and each part of a state is (..., 1) with the whole batch.
    """
    xp, n, dtype = be.xp, samples[0].shape[-1], be.dtype_of(first[0])
    steps = n if be.scans_quickly or n < 2 * _STEPS else _STEPS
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
    ends, outputs = be.scan(lambda state, item: system.step(state, *item), starts, items)
    return merge(be, xp.moveaxis(outputs, 0, -1)), tuple(end[..., -1:] for end in ends)


def refinements_for(be: Backend, precision: DType) -> int:
    """For a result of that precision, computed in the widest."""
    return 2 if not be.double else int(real_of(precision) == DOUBLE)
