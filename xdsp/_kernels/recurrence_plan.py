"""Building the matrices that `recurrence` runs on."""

import numpy as np

from xdsp_backends import HOST, Array, Backend, map_arrays

from .._core.arrays import join, merge
from .._core.dtypes import DOUBLE, DType, at_precision
from .._core.plans import constants
from .recurrence import Level, Recurrence, saturated
from .state_space import System, identity

# The size that a level's matrix may have: while it has many blocks to do, and for the last one.
_BUSY_LEVEL, _QUIET_LEVEL, _LAST_LEVEL = 32, 64, 128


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


def elements(states: int, depth: int) -> int:
    """About how large the plan of one filter is."""
    first, *others = _level_bits(states, depth)
    return sum(size * (size + 2 * states) for size in [1 << first, *(states << b for b in others)])


def _response_positions(steps: int, width: int, states: int) -> Array:
    """Where [O; T] finds its elements in O above the impulse response, flat and then a zero."""
    size = steps * width
    i = np.arange(size)
    lag = i // width - i[:, None] // width
    toeplitz = (states + i[:, None] % width) * size + lag * width + i % width
    observe = np.arange(states * size).reshape(states, size)
    return np.concatenate([observe, np.where(lag < 0, (states + width) * size, toeplitz)])


def _level(be: Backend, powers: list[Array], system: System, ceiling: float | None) -> Level:
    """For blocks of 2^len(powers) steps; `powers` are the doublings of one step."""
    observe, gather = system.C, system.B
    for power in powers:
        observe = join(be, observe, saturated(be, be.small_matmul(power, observe), ceiling))
        gather = join(be, saturated(be, be.small_matmul(gather, power), ceiling), gather, axis=-2)
    states, width = system.C.shape[-2:]
    impulse = saturated(be, be.small_matmul(system.B, observe[..., :-width]), ceiling)
    values = merge(be, join(be, observe, join(be, system.D, impulse), axis=-2))
    steps = 2 ** len(powers)
    positions = constants(be, be.default_float, _response_positions, steps, width, states)
    return Level(be.take(be.pad(values, 0, 1), positions), gather)


def _assembled(
    be: Backend, system: System, doublings: list[Array], depth: int, ceiling: float | None
) -> Recurrence:
    states = system.A.shape[-1]
    levels: list[Level] = []
    eye, start = identity(be, states, system.A), 0
    over_blocks = System(None, eye, eye, 0 * eye)
    for count in _level_bits(states, depth):
        if powers := doublings[start : start + count]:
            levels.append(_level(be, powers, over_blocks if levels else system, ceiling))
        start += count
    return Recurrence(tuple(levels), join(be, *doublings, axis=-2), ceiling)


def on_host(system: System, depth: int, precision: DType) -> Recurrence | None:
    """The plan for fewer than 2^depth samples; None if `precision` cannot hold their growth."""
    bits, limits = _level_bits(system.A.shape[-1], depth), np.finfo(precision)
    doublings = [system.A]
    while len(doublings) < sum(bits):
        power = doublings[-1] @ doublings[-1]
        size = abs(power).max(initial=0)
        if not size < limits.max**0.25:  # a plan multiplies up to four of them
            return None
        if size < limits.eps**4 and len(doublings) >= bits[0]:
            break
        doublings.append(power)

    def in_double(matrix: Array) -> Array:  # only the doublings need more
        return matrix.astype(at_precision(matrix.dtype, DOUBLE))

    def rounded(matrix: Array) -> Array:  # denormal operands are slow on some processors
        return np.where(abs(matrix) < limits.tiny, 0, matrix).astype(
            at_precision(matrix.dtype, precision)
        )

    plan = _assembled(
        HOST, map_arrays(in_double, system), [*map(in_double, doublings)], depth, None
    )
    return Recurrence(*map_arrays(rounded, plan))


def on_device(be: Backend, system: System, depth: int, precision: DType) -> Recurrence:
    """As `on_host`, for a system whose values cannot be read: one that grows saturates."""
    ceiling, doublings = float(np.finfo(precision).max) / 2, [system.A]
    while len(doublings) < sum(_level_bits(system.A.shape[-1], depth)):
        doublings.append(saturated(be, be.small_matmul(doublings[-1], doublings[-1]), ceiling))
    # Saturating must not hide a coefficient that is not finite.
    taint = 0 * be.xp.sum(be.small_matmul(system.B, system.A), axis=-1, keepdims=True)
    plan = _assembled(be, system._replace(D=system.D + taint), doublings, depth, ceiling)
    return Recurrence(
        *map_arrays(lambda m: be.cast(m, at_precision(be.dtype_of(m), precision)), plan)
    )
