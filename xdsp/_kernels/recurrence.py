"""A linear recurrence as matrix products, with no loop over samples.

For a block x of L inputs that starts in state s,

    y = s O + x T,    next s = s A^L + x G.

The second is a recurrence again, over blocks, with the vectors x G as its inputs. It is solved
in blocks the same way, and so on, until one block is left or A^L has decayed to zero.
"""

from math import nan
from typing import NamedTuple

from xdsp_backends import Array, Backend, Recursion

from .._core.arrays import from_parts, join, merge, split, to_length
from .._core.running import Treatment
from . import nonfinite


class Level(NamedTuple):
    """The matrices for a block of L steps, each with `width` inputs and outputs."""

    #: O above the block Toeplitz T: (..., S + L width, L width).
    response: Array
    #: G: (..., L width, S).
    gather: Array


class Recurrence(NamedTuple):
    #: The first level steps over samples, and each other over the blocks of the one before.
    levels: tuple[Level, ...]
    #: (..., k S, S): A, A^2, A^4, ..., as far as the signal needs or until they are zero.
    doublings: Array
    #: Values beyond this stand for overflow; None if the system is known not to grow.
    ceiling: float | None


def saturated(be: Backend, x: Array, ceiling: float | None) -> Array:
    # Unlike inf, a huge number times zero is zero, so overflow cannot reach back in time.
    return x if ceiling is None else be.xp.where(be.xp.abs(x) <= ceiling, x, ceiling)


def _states(be: Backend, u: Array, first: Array, plan: Recurrence, height: int) -> Array:
    """The state before and after each input: (..., n, S) and (..., 1, S) -> (..., n + 1, S)."""
    count, size = u.shape[-2:]
    u = saturated(be, u, plan.ceiling)
    if height == len(plan.levels) or count == 0:  # a state does not outlast one step
        return join(be, first, u, axis=-2)
    level, wanted = plan.levels[height], (count + 1) * size
    width = level.response.shape[-1]
    blocks = -(-wanted // width)
    if blocks == 1:
        row = merge(be, join(be, first, u, axis=-2))[..., None, :]
        flat = be.matmul(row, level.response[..., :wanted, :wanted])
        return split(be, flat[..., 0, :], count + 1, size)
    u = split(be, to_length(be, merge(be, u), blocks * width), blocks, width)
    starts = _states(be, be.matmul(u, level.gather)[..., :-1, :], first, plan, height + 1)
    flat = merge(be, be.matmul(join(be, starts, u), level.response))
    return split(be, flat[..., :wanted], count + 1, size)


def advance(be: Backend, state: Array, steps: int, plan: Recurrence) -> Array:
    """The state (..., S) after `steps` zeros."""
    size = state.shape[-1]
    if steps >> plan.doublings.shape[-2] // size:
        return 0 * state
    state, doublings = state[..., None, :], be.cast(plan.doublings, be.dtype_of(state))
    for bit in range(steps.bit_length()):
        if steps >> bit & 1:
            state = be.small_matmul(state, doublings[..., bit * size : (bit + 1) * size, :])
    return state[..., 0, :]


def _run(be: Backend, x: Array, state: Array, plan: Recurrence) -> tuple[Array, Array]:
    level, n, size = plan.levels[0], x.shape[-1], state.shape[-1]
    if x.dtype != level.response.dtype:  # a real filter on a complex signal: half the arithmetic
        re, im = (
            _run(be, be.contiguous(part(x)), part(state), plan) for part in (be.xp.real, be.xp.imag)
        )
        return from_parts(be, re[0], im[0]), from_parts(be, re[1], im[1])
    length = level.response.shape[-1]
    blocks, rest = divmod(n, length)
    if blocks:
        rows = split(be, x[..., : n - rest], blocks, length)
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
    if n == 0:
        return be.zeros((*state.shape[:-1], 0), be.dtype_of(state)), be.copy(state)
    if not isolate or (be.known_finite(x) and be.known_finite(state)):
        return _run(be, x, state, plan)

    def mark(results: tuple[Array, Array]) -> tuple[Array, Array]:
        time = be.arange(n)
        first_bad = xp.min(xp.where(xp.isfinite(x), n, time), axis=-1, keepdims=True)
        first_bad = xp.where(xp.all(xp.isfinite(state), axis=-1, keepdims=True), first_bad, 0)
        return xp.where(time >= first_bad, nan, results[0]), xp.where(
            first_bad < n, nan, results[1]
        )

    results = _run(be, nonfinite.zeroed(be, x), nonfinite.zeroed(be, state), plan)
    y, final = be.when(nonfinite.suspect(be, x) | nonfinite.suspect(be, state), mark, results)
    return y, final


def _advanced(be: Backend, state: Array, steps: int, operands: tuple[Recurrence, bool]) -> Array:
    return advance(be, state, steps, operands[0])


def apply(
    be: Backend, x: Array, state: Array, plan: Recurrence, treatment: Treatment
) -> tuple[Array, Array]:
    """The output and the final state, (..., S), which has the whole batch and the plan's digits."""
    work = Recursion(_isolated, (plan, treatment.isolate), treatment.dtype, _advanced)
    return be.carry(work, x, state)
