"""Walking left from many samples at once, for as long as the signal stays on one side of a level.

A walk passes whole blocks of 2^k samples, by their extremes: ever larger ones, and then ever
smaller ones up to where it stops. So its time is logarithmic, and the memory linear.
"""

from functools import partial
from itertools import accumulate
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, map_arrays

from .._core import extended
from .._core.arrays import reverse
from .._core.extended import DoubleSingle, Extended
from .._core.plans import constants
from .lists import is_exact

# The most walks that stay in the cache.
_AT_ONCE = 2**15


class Walks(NamedTuple):
    """(..., walks) each."""

    #: The leftmost sample passed so far.
    at: Array
    #: The leftmost sample that may be passed.
    bound: Array
    #: A sample, or else in extended precision.
    level: Extended
    #: With the least sample passed so far, a walk stays at or under its level. With None, it stays
    #: above it. A NaN stops either.
    lowest: Array = None


class Blocks(NamedTuple):
    """The maxima and minima of the blocks of 2^`bits` samples, from `offset` on."""

    highs: Array
    lows: Array
    bits: Array
    offset: Array = 0


def pyramid(be: Backend, x: Array) -> list[Blocks]:
    levels = [Blocks(x, x, 0)]
    while (n := levels[-1].highs.shape[-1]) > 1:
        highs, lows, bits, _ = levels[-1]
        pairs = ((table[..., : n - 1 : 2], table[..., 1::2]) for table in (highs, lows))
        levels.append(Blocks(be.xp.maximum(*next(pairs)), be.xp.minimum(*next(pairs)), bits + 1))
    return levels


def _can_pass(be: Backend, walks: Walks, blocks: Blocks, index: Array) -> Array:
    if walks.lowest is None:
        lows = be.xp.take_along_axis(blocks.lows, index)
        is_pair = isinstance(walks.level, DoubleSingle)
        return extended.less(walks.level, extended.widened(be, lows, False) if is_pair else lows)
    return be.xp.take_along_axis(blocks.highs, index) <= walks.level


def _step(be: Backend, grows: bool, walks: Walks, blocks: Blocks) -> tuple[Walks, None]:
    """Pass one block. While blocks grow, only odd ones are passed."""
    xp, (at, bound, level, lowest), bits = be.xp, walks, blocks.bits
    number = at >> bits
    start = (number - 1) << bits
    is_due = (number << bits == at) & (start >= bound)
    is_due = is_due & (number & 1 == 1) if grows else is_due
    index = xp.where(is_due, number + (blocks.offset - 1), 0)
    passes = is_due & _can_pass(be, walks, blocks, index)
    if lowest is not None:
        lowest = xp.where(
            passes, xp.minimum(lowest, be.xp.take_along_axis(blocks.lows, index)), lowest
        )
    return Walks(xp.where(passes, start, at), bound, level, lowest), None


def _up_and_down(be: Backend, walks: Walks, tables: Any, rising: Any, falling: Any) -> Any:
    """`tables` and an item of the other two are the fields of `Blocks`."""

    def step(grows: bool, walks: Walks, size: tuple[Array, Array]) -> tuple[Walks, None]:
        return _step(be, grows, walks, Blocks._make((*tables, *size)))

    walks = be.scan(partial(step, True), walks, rising)[0]
    walks = be.scan(partial(step, False), walks, falling)[0]
    return walks.at, walks.lowest


def _dropping_the_stopped(be: Backend, walks: Walks, levels: list[Blocks]) -> None:
    """The same in place, where `at` and `bound` count blocks of the first of `levels`."""
    (at, bound, level, lowest), blocks = walks, levels[0]
    index = at - 1
    going = be.xp.nonzero(_can_pass(be, walks, blocks, index) & (index >= bound))[0]
    if not going.size:
        return
    # That block is passed now, or else later as half of a larger one, or last of all.
    at, bound, level, lowest = map_arrays(lambda part: be.take(part, going), walks)
    if lowest is not None:
        lowest = be.xp.minimum(lowest, be.take(blocks.lows, at - 1))
    halved = Walks(at >> 1, (bound + 1) >> 1, level, lowest)
    if len(levels) > 1:
        _dropping_the_stopped(be, halved, levels[1:])
    index = 2 * halved.at - 1
    passes = _can_pass(be, halved, blocks, index) & (index >= bound)
    index += ~passes
    walks.at[going] = index
    if lowest is not None:  # a block that was passed before changes nothing
        walks.lowest[going] = be.xp.minimum(lowest, be.take(blocks.lows, index))


def walk(be: Backend, levels: list[Blocks], walks: Walks) -> Walks:
    """The walks where they end."""
    if is_exact(be, walks.at):
        walks = walks._replace(at=be.copy(walks.at), lowest=map_arrays(be.copy, walks.lowest))
        for first in range(0, walks.at.size, _AT_ONCE):
            some = map_arrays(itemgetter(slice(first, first + _AT_ONCE)), walks)
            _dropping_the_stopped(be, some, levels)
        return walks
    highs, lows = (
        be.xp.concat(tuple(blocks[which] for blocks in levels), axis=-1) for which in (0, 1)
    )
    offsets = tuple(accumulate((blocks.highs.shape[-1] for blocks in levels[:-1]), initial=0))
    sizes = be.arange(len(levels)), constants(be, None, np.array, offsets)
    back = partial(reverse, be)
    at, lowest = be.fused(_up_and_down, walks, (highs, lows), sizes, map_arrays(back, sizes))
    return walks._replace(at=at, lowest=lowest)
