"""A linear recurrence as matrix products, with no loop over samples.

For a block x of inputs that starts in state s,

    y = x T + s O,    next s = s A^L + x G.

The second is a recurrence again, over blocks, with the vectors x G as its inputs. It is solved
in blocks the same way, and so on, until one block is left or A^L has decayed to zero.
"""

from math import nan
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core.arrays import fit, from_parts, join, merge, split
from .._core.dtypes import DOUBLE, DType, at_precision, is_complex
from .._core.plans import constants
from . import nonfinite
from .state_space import System, identity


class Level(NamedTuple):
    """The matrices of one block of L steps, each with `width` inputs and outputs."""

    response: Array  # T: (..., L width, L width), block Toeplitz
    observe: Array  # O: (..., S, L width)
    gather: Array  # G: (..., L width, S)


class Recurrence(NamedTuple):
    #: The first level steps over samples, and each other over the blocks of the one before.
    levels: tuple[Level, ...]
    #: A, A^2, A^4, ..., as far as the signal needs; the last is zero if the list ends earlier.
    doublings: tuple[Array, ...]
    #: Values beyond this stand for overflow; None if the system is known not to grow.
    ceiling: float | None


def block_bits(states: int) -> tuple[int, int]:
    """log2 of L, for samples and for the levels above."""
    return min(max((4 * states - 1).bit_length(), 5), max(states.bit_length(), 8)), (
        4 if states <= 2 else 3 if states <= 4 else 2 if states <= 32 else 1
    )


def depth_for(length: int) -> int:
    """How many doublings a signal needs, rounded up so that similar lengths share a plan."""
    return -(-length.bit_length() // 3) * 3


def _saturated(be: Backend, x: Array, ceiling: float | None) -> Array:
    # Unlike inf, a huge number times zero is zero, so overflow cannot reach back in time.
    return x if ceiling is None else be.xp.where(be.xp.abs(x) <= ceiling, x, ceiling)


def _toeplitz_positions(steps: int, width: int) -> Array:
    """Positions in a flat (width, steps * width) impulse response; one past its end is zero."""
    i = np.arange(steps * width)
    lag = i // width - i[:, None] // width
    inside = (i[:, None] % width * steps + lag) * width + i % width
    return np.where(lag < 0, steps * width * width, inside)


def _level(be: Backend, powers: list[Array], system: System, ceiling: float | None) -> Level:
    """For blocks of 2^len(powers) steps; `powers` are the doublings of one step."""
    observe, gather = system.C, system.B
    for power in powers:
        observe = join(be, observe, _saturated(be, be.matmul(power, observe), ceiling))
        gather = join(be, _saturated(be, be.matmul(gather, power), ceiling), gather, axis=-2)
    width = system.D.shape[-1]
    impulse = join(be, system.D, be.matmul(system.B, observe[..., :-width]))
    positions = constants(be, be.default_float, _toeplitz_positions, 2 ** len(powers), width)
    flat = be.pad(_saturated(be, merge(be, impulse), ceiling), 0, 1)
    return Level(be.take(flat, positions), observe, gather)


def build(be: Backend, system: System, depth: int, dtype: DType) -> Recurrence:
    """The plan for signals of fewer than 2^depth samples, to be rounded to `dtype`."""
    states = system.A.shape[-1]
    first, above = block_bits(states)
    tiny, huge = float(np.finfo(dtype).tiny), float(np.finfo(dtype).max) / 2
    ceiling = None if be is HOST else huge
    doublings = [system.A]
    while len(doublings) < max(depth + above - 1, first + 1):
        if be is HOST and len(doublings) > first:  # host values tell if it has died or blown up
            size = np.abs(doublings[-1]).max(initial=0)
            if size < tiny:
                break
            if ceiling is None and not size < huge**0.5:
                ceiling = huge
                doublings = [_saturated(be, power, huge) for power in doublings]
        doublings.append(_saturated(be, be.matmul(doublings[-1], doublings[-1]), ceiling))
    if be is HOST:  # only the doublings need a long double
        precision = at_precision(system.A.dtype, DOUBLE)
        doublings = [power.astype(precision) for power in doublings]
        system = System(*(matrix.astype(precision) for matrix in system))

    levels = [_level(be, doublings[:first], system, ceiling)]
    eye = identity(be, states, system.A)
    for start in range(
        first, min(depth, len(doublings) - (len(doublings) < depth + above - 1)), above
    ):
        powers = doublings[start : start + above]
        levels.append(_level(be, powers, System(powers[0], eye, eye, 0 * eye), ceiling))
    if be is HOST:  # denormal operands are slow on some processors
        levels = [Level(*(np.where(abs(m) < tiny, 0, m) for m in level)) for level in levels]
    return Recurrence(tuple(levels), tuple(doublings), ceiling)


def _states(
    be: Backend, levels: tuple[Level, ...], u: Array, first: Array, ceiling: float | None
) -> Array:
    """The states before and after each of the inputs u: (..., n, S) -> (..., n + 1, S)."""
    count, size = u.shape[-2:]
    u = _saturated(be, u, ceiling)
    if not levels or count == 0:  # a state does not outlast one step
        return join(be, first, u, axis=-2)
    level = levels[0]
    width = level.response.shape[-1]
    blocks = count * size // width + 1
    u = split(be, fit(be, merge(be, u), blocks * width), blocks, width)
    if blocks > 1:
        first = _states(be, levels[1:], be.matmul(u[..., :-1, :], level.gather), first, ceiling)
    flat = merge(be, be.matmul(u, level.response) + be.matmul(first, level.observe))
    return split(be, flat[..., : (count + 1) * size], count + 1, size)


def advance(be: Backend, state: Array, steps: int, plan: Recurrence) -> Array:
    """The state (..., S) after `steps` zeros."""
    state = state[..., None, :]
    if steps >> len(plan.doublings):
        return 0 * state[..., 0, :]
    for bit, power in enumerate(plan.doublings):
        if steps >> bit & 1:
            state = be.matmul(state, be.cast(power, be.dtype_of(state)))
    return state[..., 0, :]


def _run(be: Backend, x: Array, state: Array, plan: Recurrence) -> tuple[Array, Array]:
    level, n = plan.levels[0], x.shape[-1]
    if is_complex(be, x) and not is_complex(be, level.response):  # half the arithmetic
        re, im = (_run(be, part(x), part(state), plan) for part in (be.xp.real, be.xp.imag))
        return from_parts(be, re[0], im[0]), from_parts(be, re[1], im[1])
    length = level.response.shape[-1]
    blocks, rest = divmod(n, length)
    outputs = []
    if blocks:
        rows = split(be, x[..., : n - rest], blocks, length)
        inputs = be.matmul(rows, level.gather)
        starts = _states(be, plan.levels[1:], inputs, state[..., None, :], plan.ceiling)
        y = be.matmul(rows, level.response) + be.matmul(starts[..., :-1, :], level.observe)
        outputs, state = [merge(be, y)], starts[..., -1, :]
    if rest:
        row = x[..., None, n - rest :]
        y = be.matmul(row, level.response[..., :rest, :rest])
        outputs.append((y + be.matmul(state[..., None, :], level.observe[..., :rest]))[..., 0, :])
        gathered = be.matmul(row, level.gather[..., length - rest :, :])
        state = advance(be, state, rest, plan) + gathered[..., 0, :]
    return outputs[0] if len(outputs) == 1 else join(be, *outputs), state


def _piece(
    be: Backend, x: Array, state: Array, job: tuple[Recurrence, bool]
) -> tuple[Array, Array]:
    xp, (plan, isolate), n = be.xp, job, x.shape[-1]
    x = be.cast(x, be.dtype_of(state))
    if n == 0:
        return be.zeros((*state.shape[:-1], 0), be.dtype_of(state)), be.copy(state)
    if not isolate or (be.known_finite(x) and be.known_finite(state)):
        return _run(be, x, state, plan)
    y, final = _run(be, nonfinite.zeroed(be, x), nonfinite.zeroed(be, state), plan)
    time = be.arange(n)
    first_bad = xp.min(xp.where(xp.isfinite(x), n, time), axis=-1, keepdims=True)
    first_bad = xp.where(xp.all(xp.isfinite(state), axis=-1, keepdims=True), first_bad, 0)
    return xp.where(time >= first_bad, nan, y), xp.where(first_bad < n, nan, final)


def _advance_piece(be: Backend, state: Array, steps: int, job: tuple[Recurrence, bool]) -> Array:
    return advance(be, state, steps, job[0])


def apply(
    be: Backend, x: Array, state: Array, plan: Recurrence, isolate: bool
) -> tuple[Array, Array]:
    """The output and the final state. `state`, (..., S), has the working dtype."""
    batch = {tuple(a.shape[:-1]) for a in (x, state)} | {tuple(plan.levels[0].response.shape[:-2])}
    if (shape := (*np.broadcast_shapes(*batch), state.shape[-1])) != tuple(state.shape):
        state = be.xp.broadcast_to(state, shape)
    return be.carry(_piece, _advance_piece, x, state, (plan, isolate))
