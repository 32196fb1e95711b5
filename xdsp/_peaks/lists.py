"""Lists whose length depends on the data.

On the host, one signal's list is as long as it needs to be. Anywhere else, and for a batch, it has
the most entries that it could need, and those that are absent come last.
"""

from xdsp_backends import Array, Backend

from .._core.arrays import join, running_count, to_length
from .._core.checks import as_size
from .._core.inputs import is_readable
from .._core.running import run


def is_exact(be: Backend, x: Array) -> bool:
    return is_readable(be, x) and x.ndim == 1


def true_positions(be: Backend, mask: Array, most: int | None = None) -> Array:
    """Where each row of `mask` is true, in rising order. An absent entry is the row's length."""
    if is_exact(be, mask):
        return be.xp.nonzero(mask)[0]
    most = mask.shape[-1] if most is None else most
    counts = running_count(be, mask)
    if is_readable(be, mask):
        most = min(most, int(counts.max(initial=0)))
    ranks = be.cast(be.arange(most + 1), be.dtype_of(counts))[1:]
    return be.search_sorted(counts, be.xp.broadcast_to(ranks, (*mask.shape[:-1], most)))


def _or_absent(be: Backend, x: Array, positions: Array, absent: float) -> Array:
    is_present = positions < x.shape[-1]
    found = be.xp.take_along_axis(x, be.xp.where(is_present, positions, 0))
    return be.xp.where(is_present, found, be.xp.full_like(found, absent))


def picked(be: Backend, x: Array, positions: Array, absent: float = 0) -> Array:
    """`x` at positions from 0 to its length, which stands for `absent`."""
    if is_exact(be, x) and not (positions.size and positions.max() >= x.shape[-1]):
        return be.take(x, positions)
    if be.compiles("fused") and x.shape[-1]:
        return be.fused(_or_absent, x, positions, absent)
    last = be.zeros((1,), be.dtype_of(x))
    return be.xp.take_along_axis(join(be, x, be.xp.full_like(last, absent)), positions)


def as_list_size(be: Backend, size: object, x: Array) -> int | None:
    """`size`, which an array that cannot be read needs."""
    if size is not None:
        return as_size(size, "size", 0)
    if be.is_traced(x):
        raise TypeError(
            "the number of peaks depends on the data, which is traced or lazy; pass size=, the "
            "length to pad the results to"
        )
    return None


def fitted(be: Backend, x: Array, size: int, absent: int) -> Array:
    """Cropped or padded to `size`."""
    return to_length(be, x - absent, size) + absent if absent else to_length(be, x, size)


def count_present(be: Backend, positions: Array) -> int:
    """Of one list, padded with -1. This waits for the device."""
    return int(run(be, _count, positions))


def _count(be: Backend, positions: Array) -> Array:
    return be.xp.sum(be.cast(positions >= 0, be.default_int))
