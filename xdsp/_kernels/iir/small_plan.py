"""A plan for `recurrence` in few operations, for a small system whose values cannot be read.

Such a plan is built in every call, and differentiated. Unless the signal is long, that is most of
the work. So each level is one gather from the powers of one matrix. For the first level that is

        [0  B  D]           [0  B A^(k-1)  B A^(k-2) C]
    Z = [0  A  C],    Z^k = [0  A^k        A^(k-1) C  ].
        [0  0  0]           [0  0          0          ]
"""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from ..._core.arrays import in_precision, join, merge
from ..._core.dtypes import DType
from ..._core.plans import constants
from .recurrence import Level, Recurrence, saturated
from .recurrence_plan import upper_level

_MOST_STATES = 16
# The largest call, in samples. Beyond it the run outweighs the plan, so a finer plan pays.
_MOST_SAMPLES = 2**21
_FIRST_BITS, _LARGEST_LEVEL = range(4, 7), 128


class Signals(NamedTuple):
    """What a plan is for."""

    length: int
    #: For each filter.
    samples: int
    precision: DType
    #: Whether zeros may fill the last block, since the final state is not wanted.
    may_pad: bool


def suits(states: int, samples: int) -> bool:
    return states <= _MOST_STATES and samples <= _MOST_SAMPLES


def _level_bits(states: int, signals: Signals) -> list[int]:
    """log2 of L for each level: as few levels as will do, whose matrices the signal outweighs."""
    half = signals.samples.bit_length() // 2
    first = min(max(half - 1, _FIRST_BITS[0], states.bit_length()), _FIRST_BITS[-1])
    left = (-(-signals.length >> first)).bit_length()
    most = max((min(_LARGEST_LEVEL << (half > 8), 1 << half) // states).bit_length() - 1, 2)
    count = -(-left // most)
    return [first, *((left + level) // count for level in range(count))]


def _in_table(size: int, exponent: Array, row: Array, column: Array) -> Array:
    """Where an element of Z^exponent is in the flat powers. Their first element is a zero."""
    return np.where(exponent > 0, ((exponent - 1) * size + row) * size + column, 0)


def _first_positions(steps: int, states: int) -> tuple[Level, Array]:
    """Those of the level, and of the doublings below A^L."""
    size, own, time = states + 2, 1 + np.arange(states), np.arange(steps)[:, None]
    observe = _in_table(size, time.T + 1, own[:, None], size - 1)
    toeplitz = _in_table(size, time.T - time + 1, 0, size - 1)
    level = Level(np.concatenate([observe, toeplitz]), _in_table(size, steps - time, 0, own))
    exponents = 2 ** np.arange(steps.bit_length() - 1)[:, None, None]
    return level, _in_table(size, exponents, own[:, None], own).reshape(-1, states)


def _upper_positions(steps: int, states: int, is_last: bool) -> Level:
    """In [0, 1, A, A^2, ...], flat. The last level has one block, and no state after it."""

    def of_power(exponent: Array, row: Array, column: Array) -> Array:
        found = 2 + _in_table(states, exponent, row, column)
        return np.where(exponent > 0, found, (exponent == 0) & (row == column))

    level = upper_level(steps, states, of_power)
    return Level(level.response[:-states], None) if is_last else level


def _powers(be: Backend, matrices: Array, count: int) -> Array:
    """(..., n, n) -> (..., count n, n): the first `count` powers, itself a power of two."""
    size, table = matrices.shape[-1], matrices
    if be.compiles("scan"):  # a smaller program
        _, each = be.scan(lambda last, _: (be.matmul(last, table), last), table, be.arange(count))
        return be.xp.reshape(be.xp.moveaxis(each, 0, -3), (*table.shape[:-2], count * size, size))
    for _ in range(count.bit_length() - 1):
        table = be.xp.concat((table, be.matmul(table, table[..., -size:, :])), axis=-2)
    return table


def build(be: Backend, z: Array, signals: Signals) -> Recurrence:
    """From Z, (..., S + 2, S + 2). What grows out of range saturates."""
    states, precision = z.shape[-1] - 2, signals.precision
    bits, ceiling = _level_bits(states, signals), float(np.finfo(precision).max) / 2
    powers = [_powers(be, z, 1 << bits[0])]
    leap = powers[0][..., -states - 1 : -1, 1:-1]
    for count in bits[1:]:
        powers.append(_powers(be, leap, 1 << count))
        leap = powers[-1][..., -states:, :]
    first, *others = (in_precision(be, merge(be, table), precision) for table in powers)
    # If no power is above the ceiling's fourth root, no product of them can overflow.
    is_tame = be.can_read() and be.known_finite(
        be.detached([first, *others][-1]) * (2 * ceiling**0.75)
    )
    if not is_tame:
        # Saturating must not hide a coefficient that is not finite.
        taint = 0 * be.xp.sum(in_precision(be, merge(be, z), precision), axis=-1, keepdims=True)
        first = saturated(be, first, ceiling) + taint
        others = [saturated(be, table, ceiling) for table in others]

    where, doublings = constants(be, None, _first_positions, 1 << bits[0], states)
    levels = [Level(be.take(first, where.response), be.take(first, where.gather))]
    for table, count in zip(others, bits[1:], strict=True):
        is_last = len(levels) == len(others)
        where = constants(be, None, _upper_positions, 1 << count, states, is_last)
        table = join(be, be.cast(constants(be, None, np.arange, 2), be.dtype_of(table)), table)
        levels.append(Level(*(None if at is None else be.take(table, at) for at in where)))
    doublings = None if signals.may_pad else be.take(first, doublings)
    return Recurrence(tuple(levels), doublings, None if is_tame else ceiling)
