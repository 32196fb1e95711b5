"""How far a peak stands out, and how wide it is.

Both sides are one search: the signal is followed by its mirror image, and each peak is in both.
"""

from typing import NamedTuple

from xdsp_backends import Array, Backend

from .._core.arrays import reverse
from .._core.dtypes import widest
from .search import Blocks, Walks, pyramid, walk


class Prominence(NamedTuple):
    prominences: Array
    left_bases: Array
    right_bases: Array


class Width(NamedTuple):
    widths: Array
    width_heights: Array
    left_ips: Array
    right_ips: Array


def _two_sided(be: Backend, left: Array, right: Array, n: int) -> Array:
    return be.concat((left, 2 * n - 1 - right), -1)


def _sides(places: Array, n: int) -> tuple[Array, Array]:
    count = places.shape[-1] // 2
    return places[..., :count], 2 * n - 1 - places[..., count:]


def _wide(be: Backend, x: Array) -> Array:
    return be.cast(x, widest(be))


class Valleys(NamedTuple):
    """The least sample on either side of each peak, before a higher one: (..., peaks) each."""

    left: Array
    right: Array

    def depth(self, be: Backend, heights: Array) -> Array:
        return _wide(be, heights) - _wide(be, be.xp.maximum(*self))


class Terrain(NamedTuple):
    """A signal, and the extremes of its blocks from both sides."""

    x: Array
    levels: list[Blocks]

    @classmethod
    def of(cls, be: Backend, x: Array) -> "Terrain":
        return cls(x, pyramid(be, be.concat((x, reverse(be, x)), -1)))


def valleys(be: Backend, terrain: Terrain, peaks: Array, reach: int) -> Valleys:
    xp, n, count = be.xp, terrain.x.shape[-1], peaks.shape[-1]
    at = _two_sided(be, peaks, peaks, n)
    bound = xp.maximum(at - reach, be.cast(be.arange(2 * count) >= count, be.default_int) * n)
    heights = be.take_along(terrain.levels[0].highs, at)
    lowest = walk(be, terrain.levels, Walks(at, bound, heights, heights)).lowest
    return Valleys(lowest[..., :count], lowest[..., count:])


def _descent(be: Backend, terrain: Terrain, peaks: Array, bound: Array, level: Array) -> Array:
    """The nearest sample of each side that is at or below `level`, or else `bound`."""
    at = _two_sided(be, peaks, peaks, terrain.x.shape[-1])
    return walk(be, terrain.levels, Walks(at + 1, bound + 1, level)).at - 1


def prominence(be: Backend, terrain: Terrain, peaks: Array, lowest: Valleys) -> Prominence:
    n, start = terrain.x.shape[-1], be.xp.zeros_like(peaks)
    bases = _descent(be, terrain, peaks, be.concat((start, start + n), -1), be.concat(lowest, -1))
    return Prominence(lowest.depth(be, be.take_along(terrain.x, peaks)), *_sides(bases, n))


def width(
    be: Backend, terrain: Terrain, peaks: Array, known: Prominence, rel_height: float
) -> Width:
    xp, n, count = be.xp, terrain.x.shape[-1], peaks.shape[-1]
    height = _wide(be, be.take_along(terrain.x, peaks)) - _wide(be, known.prominences) * rel_height
    level = be.concat((height, height), -1)
    at = _descent(be, terrain, peaks, _two_sided(be, *known[1:], n), level)
    crossed = at, xp.where(at < 2 * n - 1, at + 1, at)
    below, above = (_wide(be, be.take_along(terrain.levels[0].lows, i)) for i in crossed)
    crosses = below < level
    part = xp.where(crosses, (level - below) / xp.where(crosses, above - below, 1.0), 0.0)
    (left, right), inward = _sides(at, n), (part[..., :count], part[..., count:])
    # In float32, the two positions have fewer digits than their distance.
    widths = _wide(be, right - left) - inward[0] - inward[1]
    ends = _wide(be, left) + inward[0], _wide(be, right) - inward[1]
    return Width(ends[1] - ends[0] if be.double else widths, height, *ends)
