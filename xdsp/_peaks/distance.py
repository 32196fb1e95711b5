"""Keeping the highest peak, dropping those too near it, and so on, without a loop over peaks.

The first peak that is higher than all those near it on its right is kept. So is the first such peak
beyond its reach, and so on: a chain, which is followed by doubling. What that leaves undecided goes
through the same from the right. Then only segments under two distances long are left, since the
highest peak of one has a higher one near it on both sides. Two more passes settle those.
"""

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import join, reverse
from .._core.inputs import is_host, is_readable
from .lists import is_exact, picked, true_positions

_PASSES = 4


def _compared(
    be: Backend, found: tuple[Array, Array], peaks: tuple[Array, ...], size: Array, last: int
) -> tuple[Array, Array]:
    """`table` is 1 more than the highest rank of the `size` peaks after each one, or else 0.

    Two runs of that size, one from each end, cover the near peaks if they are under twice as many.
    """
    xp, (leads, table), (number, stop, rank) = be.xp, found, peaks
    onward, fits = number + size, number + size < stop
    from_end = xp.take_along_axis(table, xp.where(fits, stop - size - 1, 0))
    beyond = xp.take_along_axis(table, xp.where(onward < last, onward, last))
    return leads & ~(fits & (xp.maximum(table, from_end) > rank)), xp.maximum(table, beyond)


def _leaders(be: Backend, places: Array, rank: Array, distance: int, far: int) -> Array:
    """The places of the peaks that are higher than all those near them on their right."""
    count, stop = places.shape[-1], be.search_sorted(places, places + distance)
    peaks = be.xp.broadcast_to(be.arange(count), places.shape), stop, rank

    def step(found: tuple[Array, Array], size: Array) -> tuple[tuple[Array, Array], None]:
        return be.fused(_compared, found, peaks, size, count - 1), None

    sizes = 2 ** be.arange(max(min(distance // 2, count - 1).bit_length(), 1))
    leads = be.scan(step, (rank >= 0, be.pad(rank[..., 1:] + 1, 0, 1)), sizes)[0][0]
    return picked(be, places, true_positions(be, leads), far)


def _advanced(be: Backend, found: Array, onward: Array, number: Array, bit: Array) -> Array:
    return be.xp.where(number >> bit & 1 == 1, be.xp.take_along_axis(onward, found), found)


def _twice(be: Backend, onward: Array) -> Array:
    return be.xp.take_along_axis(onward, onward)


def _chain(be: Backend, places: Array, distance: int, length: int) -> Array:
    """The first of `places`, the first that is `distance` after that, and so on."""
    count = places.shape[-1]
    onward = join(be, be.search_sorted(places, places + distance), be.arange(1) + count)
    number = be.arange(length)

    def double(both: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
        return (be.fused(_advanced, *both, number, bit), be.fused(_twice, both[1])), None

    first = be.zeros((*places.shape[:-1], length), be.default_int)
    return be.scan(double, (first, onward), be.arange(max(length.bit_length(), 1)))[0][0]


def _one_pass(
    be: Backend, places: Array, rank: Array, distance: int, n: int
) -> tuple[Array, Array]:
    """The places of some peaks to keep, and which peaks that decides. Those have a rank of -1."""
    far = n + 2 * distance
    leaders = _leaders(be, places, rank, distance, far)
    length = min(leaders.shape[-1], n // distance + 1)
    kept = picked(be, leaders, _chain(be, leaders, distance, length), far)
    following = picked(be, kept, be.search_sorted(kept, places - (distance - 1)), far)
    return kept, following < places + distance


def _ranks(be: Backend, x: Array) -> Array:
    """The place of each element in its sorted row."""
    if not is_host(x):
        order = be.xp.argsort(x, axis=-1, stable=True)
        return be.cast(be.xp.argsort(order, axis=-1), be.default_int)
    ranks = np.empty(x.shape, np.int64 if x.shape[-1] >> 31 else np.int32)
    # In float64 and by the default sort, equal elements fall as they do in SciPy.
    order = x.astype(float, copy=False).argsort()
    np.put_along_axis(ranks, order, np.arange(x.shape[-1], dtype=ranks.dtype), -1)
    return ranks


def spaced(be: Backend, places: Array, heights: Array, distance: int, n: int) -> Array:
    """Those of the rising `places` that are kept. In both lists, an absent one is `n`."""
    xp, distance = be.xp, min(distance, n)
    if distance <= 2 or not places.shape[-1]:  # two peaks have a sample between them
        return places

    def one_way(
        peaks: tuple[Array, Array], is_mirrored: Array
    ) -> tuple[tuple[Array, Array], Array]:
        places, rank = peaks
        kept, decided = _one_pass(be, places, rank, distance, n)
        kept = xp.where(kept > n, n, xp.where(is_mirrored, n - kept, kept))
        rank = xp.where(decided, -1, rank)
        return (n - reverse(be, places), reverse(be, rank)), kept

    peaks = places, xp.where(places < n, _ranks(be, heights), -1)
    mirrored, found = be.arange(_PASSES) % 2 == 1, []
    if is_readable(be, places):  # there each pass has a length of its own
        for is_mirrored in mirrored:
            peaks, kept = one_way(peaks, is_mirrored)
            found.append(kept)
    else:
        found += be.xp.unstack(be.scan(one_way, peaks, mirrored)[1])
    kept = xp.sort(be.xp.concat(tuple(found), axis=-1), axis=-1, stable=False)[
        ..., : n // distance + 1
    ]
    return kept[kept < n] if is_exact(be, kept) else kept
