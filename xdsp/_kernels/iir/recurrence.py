"""A linear recurrence as matrix products, with no loop over samples.

For a block x of L inputs that starts in state s,

    y = s O + x T,    next s = s A^L + x G.

The second is a recurrence again, over blocks, with the vectors x G as its inputs. It is solved
in blocks the same way, and so on, until one block is left or A^L has decayed to zero.
"""

from math import nan
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Recursion, blocks_for, is_symbolic, typical_length

from ..._core.arrays import join, merge, split, to_length
from ..._core.plans import constants
from ..._core.running import Numerics
from .. import nonfinite


class Level(NamedTuple):
    """The matrices for a block of L steps, each with `width` inputs and outputs."""

    #: O above the block Toeplitz T: (..., S + L width, L width).
    response: Array
    #: G: (..., L width, S).
    gather: Array


class Recurrence(NamedTuple):
    #: The first level steps over samples, and each other over the blocks of the one before.
    levels: tuple[Level, ...]
    #: (..., k S, S): A, A^2, A^4, ..., as far as `advance` is asked or until they are zero. None if
    #: signals come in whole blocks.
    doublings: Array
    #: Values beyond this stand for overflow; None if the system is known not to grow.
    ceiling: float | None


def _below(be: Backend, x: Array, ceiling: Array) -> Array:
    return be.xp.where(be.xp.abs(x) <= ceiling, x, ceiling)


def saturated(be: Backend, x: Array, ceiling: float | None) -> Array:
    # Unlike inf, a huge number times zero is zero, so overflow cannot reach back in time.
    if ceiling is None:
        return x
    return be.fused(_below, x, constants(be, be.dtype_of(x), np.full, 1, ceiling))


def _states(be: Backend, u: Array, first: Array, plan: Recurrence, height: int) -> Array:
    """The state before and after each input: (..., n, S) and (..., 1, S) -> (..., n + 1, S)."""
    count, size = u.shape[-2:]
    u = saturated(be, u, plan.ceiling)
    if (
        height == len(plan.levels) or typical_length(count) == 0
    ):  # a state does not outlast one step
        return join(be, first, u, axis=-2)
    level, wanted = plan.levels[height], (count + 1) * size
    width = level.response.shape[-1]
    blocks = blocks_for(count + 1, width // size)
    if typical_length(blocks) == 1:
        both = join(be, first, u, axis=-2)
        row = be.xp.reshape(both, (*both.shape[:-2], 1, wanted))
        fits = level.response.shape[-2] == wanted
        flat = be.matmul(row, level.response if fits else level.response[..., :wanted, :wanted])
        return be.xp.reshape(flat, (*flat.shape[:-2], count + 1, size))
    u = split(be, to_length(be, merge(be, u), blocks * width), blocks, width)
    starts = _states(be, be.matmul(u, level.gather)[..., :-1, :], first, plan, height + 1)
    flat = merge(be, be.matmul(join(be, starts, u), level.response))
    return split(be, to_length(be, flat, wanted), count + 1, size)


def advance(be: Backend, state: Array, steps: int, plan: Recurrence) -> Array:
    """The state (..., S) after `steps` zeros."""
    size = state.shape[-1]
    if steps >> plan.doublings.shape[-2] // size:
        return 0 * state
    state, doublings = state[..., None, :], be.cast(plan.doublings, be.dtype_of(state))
    for bit in range(steps.bit_length()):
        if steps >> bit & 1:
            state = be.matmul(state, doublings[..., bit * size : (bit + 1) * size, :])
    return state[..., 0, :]


def run(be: Backend, x: Array, state: Array, plan: Recurrence) -> tuple[Array, Array]:
    """For finite samples. Several inputs or outputs are interleaved, and take whole blocks."""
    level, n, size = plan.levels[0], x.shape[-1], state.shape[-1]
    if x.dtype != level.response.dtype:  # a real filter on a complex signal: half the arithmetic
        re, im = (
            run(be, be.contiguous(part(x)), part(state), plan) for part in (be.xp.real, be.xp.imag)
        )
        return be.from_parts(re[0], im[0]), be.from_parts(re[1], im[1])
    length = level.gather.shape[-2]
    blocks, rest = n // length, 0 if is_symbolic(n) else n % length  # see `Blocked`
    if typical_length(blocks):
        rows = split(be, x[..., : n - rest] if rest else x, blocks, length)
        starts = _states(be, be.matmul(rows, level.gather), state[..., None, :], plan, 1)
        y = merge(be, be.matmul(join(be, starts[..., :-1, :], rows), level.response))
        state = starts[..., -1, :]
    if not rest:
        return y, state
    row = x[..., None, n - rest :]
    tail = be.matmul(join(be, state[..., None, :], row), level.response[..., : size + rest, :rest])
    gathered = be.matmul(row, level.gather[..., length - rest :, :])[..., 0, :]
    state = advance(be, state, rest, plan) + gathered
    return join(be, y, tail[..., 0, :]) if blocks else tail[..., 0, :], state


def _isolated(
    be: Backend, x: Array, state: Array, operands: tuple[Recurrence, bool]
) -> tuple[Array, Array]:
    xp, (plan, isolate), n = be.xp, operands, x.shape[-1]
    x = be.contiguous(be.cast(x, be.dtype_of(state)))
    if typical_length(n) == 0:
        return be.zeros((*state.shape[:-1], 0), be.dtype_of(state)), be.copy(state)
    if not isolate:
        return run(be, x, state, plan)
    if be.can_read():
        # A product spreads a NaN over its block, so one output of each shows it.
        y, final = run(be, x, state, plan)
        steps = plan.levels[0].response.shape[-1]
        if be.known_finite(y[..., (n - 1) % steps :: steps]):
            return y, final

    def mark(results: tuple[Array, Array], bad: Array, bad_state: Array) -> tuple[Array, Array]:
        is_lost = xp.any(bad_state, axis=-1, keepdims=True)
        first_bad = xp.where(is_lost, 0, nonfinite.first_true(be, bad))
        y = be.fused(_nans_from, results[0], be.arange(n), first_bad)
        return y, nonfinite.with_nans(be, results[1], first_bad < n)

    return nonfinite.guarded(be, (x, state), lambda x, state: run(be, x, state, plan), mark)


def _nans_from(be: Backend, y: Array, time: Array, first: Array) -> Array:
    return be.xp.where(time >= first, nan, y)


def _advanced(be: Backend, state: Array, steps: int, operands: tuple[Recurrence, bool]) -> Array:
    return advance(be, state, steps, operands[0])


def apply(
    be: Backend, x: Array, state: Array, plan: Recurrence, numerics: Numerics
) -> tuple[Array, Array]:
    """The output and the final state, (..., S), which has the whole batch and the plan's digits."""
    weight = 2 if be.pays_per_operation else 1
    work = Recursion(_isolated, (plan, numerics.isolate), numerics.dtype, _advanced, weight)
    return be.carry(work, x, state)
