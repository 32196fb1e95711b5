"""Confining a NaN to the outputs that depend on it.

0 * NaN is NaN, so a block product or an FFT spreads one bad sample over its whole block. Kernels
therefore run on the signal with such samples zeroed, and mark the outputs that depend on them.
"""

from collections.abc import Callable
from math import nan
from typing import TypeVar

from xdsp_backends import Array, Backend, blocks_for

from .._core.arrays import merge, reverse, split, to_length

Result = TypeVar("Result")

# Up to this size, one loop over each window costs less than the passes over blocks.
_SHORT_WINDOW = 32


def _with_nans(be: Backend, y: Array, where: Array) -> Array:
    return be.xp.where(where, nan, y)


def with_nans(be: Backend, y: Array, where: Array) -> Array:
    return be.fused(_with_nans, y, where)


def guarded(
    be: Backend,
    inputs: tuple[Array, ...],
    compute: Callable[..., Result],
    mark: Callable[..., Result],
) -> Result:
    """`mark(compute(*inputs with bad samples zeroed), *masks of those samples)`."""
    clean, bad = zip(*map(be.finite_part, inputs), strict=True)
    if not be.compiles("when"):
        computed = compute(*clean)
        del clean  # each is as large as an input
        return mark(computed, *bad)
    is_suspect = ~be.xp.isfinite(sum(be.xp.sum(x) for x in inputs))  # the cheapest test
    return be.when(
        is_suspect,
        lambda result: mark(result, *(~be.xp.isfinite(x) for x in inputs)),
        compute(*clean),
    )


def first_true(be: Backend, mask: Array) -> Array:
    """(..., n) -> (..., 1): the index, or n if there is none."""
    first = be.cast(be.xp.argmax(mask, axis=-1, keepdims=True), be.default_int)
    return be.xp.where((first == 0) & ~mask[..., :1], mask.shape[-1], first)


def _reached(be: Backend, offset: Array, from_end: Array, first_in_next: Array) -> Array:
    return (offset + from_end < 0) | (first_in_next < offset)


def _any(be: Backend, first: Array, windows: Array) -> Array:
    return be.scan(lambda found, flag: (found | flag, None), first, windows)[0]


def any_within(be: Backend, mask: Array, size: int) -> Array:
    """(..., n) -> (..., at least n - size + 1): whether the window from each sample has a true.

    Such a window is the end of one block of `size` and the start of the next (van Herk).
    """
    if be.compiles("fused") and size <= _SHORT_WINDOW:
        windows = be.xp.moveaxis(be.frames(mask, size, 1), -1, 0)
        return be.fused(_any, windows[0, ...], windows)
    count = blocks_for(mask.shape[-1] + 1, size)
    blocks = split(be, to_length(be, mask, count * size), count, size)
    from_end = first_true(be, reverse(be, blocks[..., :-1, :])) - size
    return merge(
        be, be.fused(_reached, be.arange(size), from_end, first_true(be, blocks[..., 1:, :]))
    )
