"""Building the matrices that `recurrence` runs on."""

from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise

import numpy as np

from xdsp_backends import HOST, Array, Backend, map_arrays

from ..._core.arrays import in_precision, join, merge, reverse, swap
from ..._core.dtypes import DOUBLE, DType, at_precision
from ..._core.extended import DoubleSingle, from_host
from ..._core.plans import constants
from .recurrence import Level, Recurrence, saturated
from .state_space import System, identity

# The size that a level's matrix may have: while it has many blocks to do, and for the last one.
_BUSY_LEVEL, _QUIET_LEVEL, _LAST_LEVEL = 32, 64, 128
_WIDEST_LEVEL = 1024


def depth_for(length: int) -> int:
    """The bits of a signal's length, rounded up so that similar lengths share a plan."""
    return -(-length.bit_length() // 3) * 3


def _level_bits(
    states: int, depth: int, few: bool = False, ports: tuple[int, int] = (1, 1)
) -> list[int]:
    """log2 of L for each level. With `few`, launches cost more than larger matrices do.

    `ports` are the numbers of inputs and of outputs.
    """
    # Four samples to a state balance the work of the first level against that of the others.
    first = min(max((4 * states - 1).bit_length(), 5), max(states.bit_length(), 8))
    if ports != (1, 1):  # there the outputs are most of the work, so a block is shorter
        first = min(first - ports[0].bit_length(), (_WIDEST_LEVEL // ports[1]).bit_length() - 1)
    bits = [max(first, 1)]
    while (left := depth - sum(bits)) > 0:
        size = _BUSY_LEVEL if len(bits) == 1 else _QUIET_LEVEL
        size = _LAST_LEVEL if states << left <= _LAST_LEVEL else size
        size *= 4 if few else 1
        fewest = 2 if states <= _BUSY_LEVEL else 1
        bits.append(min(max((size // states).bit_length() - 1, fewest), left))
    return bits


def elements(states: int, depth: int) -> int:
    """About how large the plan of one filter is."""
    first, *others = _level_bits(states, depth)
    return sum(size * (size + 2 * states) for size in [1 << first, *(states << b for b in others)])


def _first_positions(steps: int, states: int, inputs: int, outputs: int) -> Array:
    """Where [O; T] finds its elements in O above the impulse response, which ends in zeros."""
    (row, source), (column, sink) = (np.divmod(np.arange(steps * n), n) for n in (inputs, outputs))
    lag, observe = column - row[:, None], np.arange(states * column.size).reshape(states, -1)
    toeplitz = (source[:, None] * (steps + 1) + np.where(lag < 0, steps, lag)) * outputs + sink
    return np.concatenate([observe, observe.size + toeplitz])


def upper_level(steps: int, states: int, of_power: Callable[[Array, Array, Array], Array]) -> Level:
    """From `of_power(exponent, row, column)`, an element of A^exponent; zero if that is < 0."""
    step, own = np.divmod(np.arange(steps * states), states)
    observe = of_power(step, np.arange(states)[:, None], own)
    toeplitz = of_power(step - step[:, None] - 1, own[:, None], own)
    gather = of_power(steps - 1 - step[:, None], own[:, None], np.arange(states))
    return Level(np.concatenate([observe, toeplitz]), gather)


def _upper_positions(steps: int, stored: int, states: int) -> Level:
    """Where a level finds its elements in [I, A, A^2, ...], of `stored` powers, and then a zero."""

    def of_power(exponent: Array, row: Array, column: Array) -> Array:
        found = (row * stored + exponent) * states + column
        return np.where(exponent < 0, states * stored * states, found)

    return upper_level(steps, states, of_power)


def _continued(be: Backend, start: Array, doublings: Array, ceiling: float | None) -> Array:
    """[v, A v, A^2 v, ...], from v and (..., k, S, S): A, A^2, A^4, ..."""
    for k in range(doublings.shape[-3]):
        start = join(be, start, saturated(be, be.matmul(doublings[..., k, :, :], start), ceiling))
    return start


def _first_level(be: Backend, system: System, doublings: Array, ceiling: float | None) -> Level:
    (states, outputs), inputs = system.C.shape[-2:], system.B.shape[-2]
    steps, observe = 1 << doublings.shape[-3], _continued(be, system.C, doublings, ceiling)
    # The rows of G are B A^k, the last first. So it is continued as O is, transposed.
    rising = _continued(be, reverse(be, swap(be, system.B)), swap(be, doublings), ceiling)
    impulse = saturated(be, be.matmul(system.B, observe), ceiling)[..., :-outputs]
    impulse = join(be, system.D, be.pad(impulse, 0, outputs))
    positions = constants(be, None, _first_positions, steps, states, inputs, outputs)
    flat = join(be, merge(be, observe), merge(be, impulse))
    return Level(be.take(flat, positions), swap(be, reverse(be, rising)))


def _doubling_numbers(counts: tuple[int, ...], first: int) -> Array:
    """(levels, most): the doublings of each level. One with fewer repeats its last."""
    starts = first + np.cumsum([0, *counts[:-1]])
    return starts[:, None] + np.minimum(np.arange(max(counts)), np.array(counts)[:, None] - 1)


def _upper_levels(
    be: Backend, doublings: Array, bits: list[int], ceiling: float | None
) -> Iterator[Level]:
    """Their inputs and outputs are states, so all that they hold is powers. All go at once."""
    left, states = doublings.shape[-3], doublings.shape[-1]
    ends = [min(end, left) for end in accumulate(bits)]
    counts = tuple(stop - start for start, stop in pairwise(ends) if stop > start)
    if not counts:
        return
    numbers = constants(be, None, _doubling_numbers, counts, bits[0])
    own = be.xp.moveaxis(be.take(be.xp.moveaxis(doublings, -3, -1), numbers), (-2, -1), (-4, -3))
    powers = _continued(be, identity(be, states, doublings), own, ceiling)
    values = be.pad(merge(be, powers), 0, 1)
    for level, count in enumerate(counts):
        positions = constants(be, None, _upper_positions, 2**count, 2 ** max(counts), states)
        yield Level(*(be.take(values[..., level, :], where) for where in positions))


def _assembled(
    be: Backend, system: System, doublings: Array, bits: list[int], ceiling: float | None
) -> tuple[tuple[Level, ...], Array]:
    """The levels, and the doublings (..., k, S, S) as a plan holds them."""
    first = _first_level(be, system, doublings[..., : bits[0], :, :], ceiling)
    *batch, count, states, _ = doublings.shape
    stacked = be.xp.reshape(doublings, (*batch, count * states, states))
    return (first, *_upper_levels(be, doublings, bits, ceiling)), stacked


def on_host(system: System, depth: int, precision: DType) -> Recurrence | None:
    """The plan for fewer than 2^depth samples; None if `precision` cannot hold their growth."""
    bits = _level_bits(system.A.shape[-1], depth, ports=system.D.shape[-2:])
    limits = np.finfo(precision)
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
        return in_precision(HOST, matrix, DOUBLE)

    def rounded(matrix: Array) -> Array:  # denormal operands are slow on some processors
        return np.where(abs(matrix) < limits.tiny, 0, matrix).astype(
            at_precision(matrix.dtype, precision)
        )

    system, stacked = map_arrays(in_double, (system, np.stack(doublings, axis=-3)))
    levels, stacked = map_arrays(rounded, _assembled(HOST, system, stacked, bits, None))
    return Recurrence(levels, stacked, None)


def in_double_single(A: Array, depth: int) -> DoubleSingle:
    """(..., depth S, S): A, A^2, A^4, ... of a host matrix, for a device without float64."""
    doublings = accumulate(range(depth - 1), lambda power, _: power @ power, initial=A)
    return from_host(np.concatenate(list(doublings), axis=-2), False)


def on_device(be: Backend, system: System, depth: int, precision: DType) -> Recurrence:
    """As `on_host`, for a system whose values cannot be read: one that grows saturates."""
    ceiling, doublings = float(np.finfo(precision).max) / 2, [system.A]
    bits = _level_bits(system.A.shape[-1], depth, be.pays_per_operation, tuple(system.D.shape[-2:]))
    each_time = ceiling if be.has_autodiff else None  # a gradient through inf would be NaN
    while len(doublings) < sum(bits):
        doublings.append(saturated(be, be.matmul(doublings[-1], doublings[-1]), each_time))
    # Saturating must not hide a coefficient that is not finite.
    taint = 0 * be.xp.sum(be.matmul(system.B, system.A), axis=-1, keepdims=True)
    stacked = saturated(be, be.xp.stack(doublings, axis=-3), ceiling)
    plan = _assembled(be, system._replace(D=system.D + taint), stacked, bits, ceiling)
    levels, doublings = map_arrays(lambda m: in_precision(be, m, precision), plan)
    return Recurrence(levels, doublings, ceiling)
