"""A linear recurrence as matrix products, with no loop over samples.

For a block x of L inputs that starts in state s,

    y = s O + x T,    next s = s A^L + x G.

The second is a recurrence again, over blocks, with the vectors x G as its inputs. It is solved
in blocks the same way, and so on, until one block is left or A^L has decayed to zero.
"""

from math import nan
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core.arrays import fit, from_parts, join, merge, split
from .._core.dtypes import DOUBLE, DType, at_precision
from .._core.plans import constants
from . import nonfinite
from .state_space import System, identity

# The size that a level's matrix may have: while it has many blocks to do, and for the last one.
_BUSY_LEVEL, _QUIET_LEVEL, _LAST_LEVEL = 32, 64, 128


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


def depth_for(length: int) -> int:
    """The bits of a signal's length, rounded up so that similar lengths share a plan."""
    return -(-length.bit_length() // 3) * 3


def _level_bits(states: int, depth: int) -> list[int]:
    """log2 of L for each level."""
    # Four samples to a state balance the work of the first level against that of the others.
    bits = [min(max((4 * states - 1).bit_length(), 5), max(states.bit_length(), 8))]
    while (left := depth - sum(bits)) > 0:
        size = _BUSY_LEVEL if len(bits) == 1 else _QUIET_LEVEL
        size = _LAST_LEVEL if states << left <= _LAST_LEVEL else size
        fewest = 2 if states <= _BUSY_LEVEL else 1
        bits.append(min(max((size // states).bit_length() - 1, fewest), left))
    return bits


def _saturated(be: Backend, x: Array, ceiling: float | None) -> Array:
    # Unlike inf, a huge number times zero is zero, so overflow cannot reach back in time.
    return x if ceiling is None else be.xp.where(be.xp.abs(x) <= ceiling, x, ceiling)


def _response_positions(steps: int, width: int, states: int) -> Array:
    """Where [O; T] finds its elements in O above the impulse response, flat and then a zero."""
    size = steps * width
    i = np.arange(size)
    lag = i // width - i[:, None] // width
    toeplitz = (states + i[:, None] % width) * size + lag * width + i % width
    observe = np.arange(states * size).reshape(states, size)
    return np.concatenate([observe, np.where(lag < 0, (states + width) * size, toeplitz)])


def _level(
    be: Backend, powers: list[Array], system: System, ceiling: float | None, tiny: float
) -> Level:
    """For blocks of 2^len(powers) steps; `powers` are the doublings of one step."""
    observe, gather = system.C, system.B
    for power in powers:
        observe = join(be, observe, _saturated(be, be.small_matmul(power, observe), ceiling))
        gather = join(be, _saturated(be, be.small_matmul(gather, power), ceiling), gather, axis=-2)
    states, width = system.C.shape[-2:]
    impulse = _saturated(be, be.small_matmul(system.B, observe[..., :-width]), ceiling)
    values = merge(be, join(be, observe, join(be, system.D, impulse), axis=-2))
    if be is HOST:  # denormal operands are slow on some processors
        values, gather = (np.where(abs(m) < tiny, 0, m) for m in (values, gather))
    positions = constants(
        be, be.default_float, _response_positions, 2 ** len(powers), width, states
    )
    return Level(be.take(be.pad(values, 0, 1), positions), gather)


def _doublings(
    be: Backend, step: Array, count: int, kept: int, dtype: DType
) -> tuple[list[Array], float | None]:
    """Up to `count` of A, A^2, A^4, ..., but at least `kept`; and the plan's ceiling."""
    tiny, huge = float(np.finfo(dtype).tiny), float(np.finfo(dtype).max) / 2
    powers, ceiling = [step], None if be is HOST else huge
    while len(powers) < count:
        power = be.small_matmul(powers[-1], powers[-1])
        if be is HOST and len(powers) >= kept:  # its values tell if it has died out or blown up
            size = abs(power).max(initial=0)
            if size < tiny:
                break
            if ceiling is None and not size < huge**0.5:
                ceiling, powers = huge, [_saturated(be, earlier, huge) for earlier in powers]
        powers.append(_saturated(be, power, ceiling))
    return powers, ceiling


def build(be: Backend, system: System, depth: int, dtype: DType) -> Recurrence:
    """The plan for signals of fewer than 2^depth samples, to be rounded to `dtype`."""
    states, tiny = system.A.shape[-1], float(np.finfo(dtype).tiny)
    bits = _level_bits(states, depth)
    doublings, ceiling = _doublings(be, system.A, sum(bits), bits[0], dtype)
    if be is HOST:  # only the doublings need a long double
        precision = at_precision(system.A.dtype, DOUBLE)
        doublings = [power.astype(precision) for power in doublings]
        system = System(*(matrix.astype(precision) for matrix in system))
    if ceiling is not None:  # saturating must not hide a coefficient that is not finite
        taint = 0 * be.xp.sum(be.small_matmul(system.B, system.A), axis=-1, keepdims=True)
        system = system._replace(D=system.D + taint)

    levels: list[Level] = []
    eye, start = identity(be, states, system.A), 0
    over_blocks = System(None, eye, eye, 0 * eye)
    for count in bits:
        if powers := doublings[start : start + count]:
            levels.append(_level(be, powers, over_blocks if levels else system, ceiling, tiny))
        start += count
    return Recurrence(tuple(levels), join(be, *doublings, axis=-2), ceiling)


def _states(be: Backend, u: Array, first: Array, plan: Recurrence, height: int) -> Array:
    """The state before and after each input: (..., n, S) and (..., 1, S) -> (..., n + 1, S)."""
    count, size = u.shape[-2:]
    u = _saturated(be, u, plan.ceiling)
    if height == len(plan.levels) or count == 0:  # a state does not outlast one step
        return join(be, first, u, axis=-2)
    level, wanted = plan.levels[height], (count + 1) * size
    width = level.response.shape[-1]
    blocks = -(-wanted // width)
    if blocks == 1:
        row = merge(be, join(be, first, u, axis=-2))[..., None, :]
        flat = be.matmul(row, level.response[..., :wanted, :wanted])
        return split(be, flat[..., 0, :], count + 1, size)
    u = split(be, fit(be, merge(be, u), blocks * width), blocks, width)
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


def _piece(
    be: Backend, x: Array, state: Array, job: tuple[Recurrence, bool]
) -> tuple[Array, Array]:
    xp, (plan, isolate), n = be.xp, job, x.shape[-1]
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


def _advance_piece(be: Backend, state: Array, steps: int, job: tuple[Recurrence, bool]) -> Array:
    return advance(be, state, steps, job[0])


def apply(
    be: Backend, x: Array, state: Array, plan: Recurrence, isolate: bool
) -> tuple[Array, Array]:
    """The output and the final state. `state`, (..., S), has the working dtype."""
    if plan.doublings.ndim > 2 or x.shape[:-1] != state.shape[:-1]:
        batch = np.broadcast_shapes(x.shape[:-1], state.shape[:-1], plan.doublings.shape[:-2])
        state = be.xp.broadcast_to(state, (*batch, state.shape[-1]))
    return be.carry(_piece, _advance_piece, x, state, (plan, isolate))
