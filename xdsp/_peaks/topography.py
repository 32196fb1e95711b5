"""How far a peak stands out, and how wide it is.

Both sides are one search: the signal is followed by its mirror image, and each peak is in both.
Heights are in extended precision, since rounding a difference can change how it compares.
"""

from typing import NamedTuple

from xdsp_backends import Array, Backend, map_arrays

from .._core import extended
from .._core.arrays import reverse
from .._core.dtypes import SINGLE, widest
from .._core.extended import DoubleSingle, Extended
from .._core.scaling import quotient
from .search import Blocks, Walks, pyramid, walk


class Prominence(NamedTuple):
    prominences: Extended
    left_bases: Array
    right_bases: Array


class Width(NamedTuple):
    widths: Array
    width_heights: Extended
    left_ips: Array
    right_ips: Array


def _two_sided(be: Backend, left: Array, right: Array, n: int) -> Array:
    return be.xp.concat((left, 2 * n - 1 - right), axis=-1)


def _sides(places: Array, n: int) -> tuple[Array, Array]:
    count = places.shape[-1] // 2
    return places[..., :count], 2 * n - 1 - places[..., count:]


def exactly(be: Backend, x: Extended) -> Extended:
    return extended.widened(be, x, be.has_float64)


def difference(be: Backend, x: Extended, y: Extended) -> Extended:
    return extended.subtract(be, exactly(be, x), exactly(be, y))


class Valleys(NamedTuple):
    """The least sample on either side of each peak, before a higher one: (..., peaks) each."""

    left: Array
    right: Array

    def depth(self, be: Backend, heights: Array) -> Extended:
        return difference(be, heights, be.xp.maximum(*self))


class Terrain(NamedTuple):
    """A signal, and the extremes of its blocks from both sides."""

    x: Array
    levels: list[Blocks]

    @classmethod
    def of(cls, be: Backend, x: Array) -> "Terrain":
        return cls(x, pyramid(be, be.xp.concat((x, reverse(be, x)), axis=-1)))


def valleys(be: Backend, terrain: Terrain, peaks: Array, reach: int) -> Valleys:
    xp, n, count = be.xp, terrain.x.shape[-1], peaks.shape[-1]
    at = _two_sided(be, peaks, peaks, n)
    bound = xp.maximum(at - reach, be.cast(be.arange(2 * count) >= count, be.default_int) * n)
    heights = be.xp.take_along_axis(terrain.levels[0].highs, at)
    lowest = walk(be, terrain.levels, Walks(at, bound, heights, heights)).lowest
    return Valleys(lowest[..., :count], lowest[..., count:])


def _descent(be: Backend, terrain: Terrain, peaks: Array, bound: Array, level: Extended) -> Array:
    """The nearest sample of each side that is at or below `level`, or else `bound`."""
    at = _two_sided(be, peaks, peaks, terrain.x.shape[-1])
    return walk(be, terrain.levels, Walks(at + 1, bound + 1, level)).at - 1


def prominence(be: Backend, terrain: Terrain, peaks: Array, lowest: Valleys) -> Prominence:
    n, start = terrain.x.shape[-1], be.xp.zeros_like(peaks)
    bases = _descent(
        be, terrain, peaks, be.xp.concat((start, start + n), axis=-1), be.xp.concat(lowest, axis=-1)
    )
    return Prominence(lowest.depth(be, be.xp.take_along_axis(terrain.x, peaks)), *_sides(bases, n))


def restored(be: Backend, x: Array, peaks: Array, given: Prominence) -> Prominence:
    """A prominence that is the rounded depth of its own bases gets its digits back."""
    lowest = Valleys(*(be.xp.take_along_axis(x, bases) for bases in given[1:]))
    depths = map_arrays(be.detached, lowest.depth(be, be.xp.take_along_axis(x, peaks)))
    rounded, fixed = be.cast(given.prominences, SINGLE), be.detached(given.prominences)
    lost = extended.narrowed(be, difference(be, depths, fixed), widest(be))
    is_own = (extended.narrowed(be, depths, SINGLE) == rounded) & be.xp.isfinite(rounded)
    lost = be.xp.where(is_own, lost, 0.0)
    return given._replace(
        prominences=rounded + lost if be.has_float64 else DoubleSingle(rounded, lost)
    )


def width(
    be: Backend, terrain: Terrain, peaks: Array, known: Prominence, options: tuple[float, Array]
) -> Width:
    """`options` are `rel_height`, and where each peak's `x` begins in the caller's."""
    xp, n, count, (rel_height, origin) = be.xp, terrain.x.shape[-1], peaks.shape[-1], options
    drop = extended.scaled(be, exactly(be, known.prominences), rel_height)
    height = difference(be, be.xp.take_along_axis(terrain.x, peaks), drop)
    level = map_arrays(lambda part: be.xp.concat((part, part), axis=-1), height)
    at = _descent(be, terrain, peaks, _two_sided(be, *known[1:], n), level)
    crossed = at, xp.where(at < 2 * n - 1, at + 1, at)
    below, above = (be.xp.take_along_axis(terrain.levels[0].lows, i) for i in crossed)
    rise, step = (
        extended.narrowed(be, difference(be, v, below), widest(be)) for v in (level, above)
    )
    part = xp.where(rise > 0, quotient(be, rise, xp.where(rise > 0, step, 1.0)), 0.0)
    (left, right), inward = _sides(at, n), (part[..., :count], part[..., count:])
    # In float32, the two positions have fewer digits than their distance.
    widths = be.cast(right - left, widest(be)) - inward[0] - inward[1]
    left, right = (be.cast(side + origin, widest(be)) for side in (left, right))
    ends = left + inward[0], right - inward[1]
    return Width(ends[1] - ends[0] if be.has_float64 else widths, height, *ends)
