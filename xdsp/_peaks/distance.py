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


def _leaders(be: Backend, places: Array, rank: Array, distance: int, far: int) -> Array:
    """The places of the peaks that are higher than all those near them on their right."""
    xp, count, reach = be.xp, places.shape[-1], places + distance
    # tables[k] is 1 more than the highest rank of the 2^k peaks after each one, or else 0.
    table, tables, leads = be.pad(rank[..., 1:] + 1, 0, 1), [], rank >= 0
    for size in (1 << bit for bit in range(min(distance // 2, count - 1).bit_length())):
        are_near = be.pad(places[..., size:] < reach[..., :-size], 0, size)
        if is_readable(be, places) and not are_near.any():
            break
        leads = leads & ~(are_near & (table > rank))
        tables.append(table)
        table = xp.maximum(table, be.pad(table[..., size:], 0, size))
    # Two segments of 2^k cover any of less than twice that. Those from the near end are done.
    which = true_positions(be, leads)
    own, rank = picked(be, places, which, far), picked(be, rank, which, -1)
    stop, leads = be.search_sorted(places, own + distance), rank >= 0
    for bit, table in enumerate(tables):
        last = stop - ((1 << bit) + 1)
        fits = last >= which
        leads = leads & ~(fits & (be.xp.take_along_axis(table, xp.where(fits, last, 0)) > rank))
    return picked(be, own, true_positions(be, leads), far)


def _chain(be: Backend, places: Array, distance: int, length: int) -> Array:
    """The first of `places`, the first that is `distance` after that, and so on."""
    xp, count = be.xp, places.shape[-1]
    onward = join(be, be.search_sorted(places, places + distance), be.arange(1) + count)
    number = be.arange(length)

    def double(both: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
        found, onward = both
        found = xp.where(number >> bit & 1 == 1, be.xp.take_along_axis(onward, found), found)
        return (found, be.xp.take_along_axis(onward, onward)), None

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
