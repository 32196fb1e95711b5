"""From the shapes of two operands to one problem over their last axes."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

from xdsp_backends import Shape, broadcast_shapes

from .._core.inputs import broadcast_batch

MODES = ("full", "same", "valid")


class Arrangement(NamedTuple):
    #: For each axis, the one sample of `in2` that counts, or None for all. Empty if all count.
    crop: tuple[int | None, ...]
    #: The permutation that puts the convolved axes last. Empty if they are there.
    order: tuple[int, ...]
    #: Whether `in2` is the longer operand.
    swapped: bool
    #: The part of the full convolution that is wanted, along each of those last axes.
    starts: tuple[int, ...]
    lengths: tuple[int, ...]
    #: The most products that one output is the sum of.
    terms: int
    #: The axes along which `in2` is reversed and conjugated, for a correlation.
    flipped: tuple[int, ...] = ()
    #: The shape of the axes that only broadcast.
    batch: Shape = ()


def wanted(mode: str, n: int, m: int) -> tuple[int, int]:
    """Where a mode starts in the full convolution of `n` and `m` samples, and its length."""
    if mode == "full":
        return 0, n + m - 1
    return ((m - 1) // 2, n) if mode == "same" else (min(n, m) - 1, abs(n - m) + 1)


@lru_cache(maxsize=1024)
def arrange(first: Shape, second: Shape, mode: str, axes: tuple[int, ...]) -> Arrangement | None:
    """None if an operand has no samples along one of `axes`."""
    ndim = max(len(first), len(second))
    first, second = ((1,) * (ndim - len(shape)) + shape for shape in (first, second))
    asked = sorted(axis + ndim for axis in axes)
    others = [axis for axis in range(ndim) if axis not in asked]
    broadcast_batch(in1=tuple(first[a] for a in others), in2=tuple(second[a] for a in others))
    if any(first[axis] == 0 or second[axis] == 0 for axis in asked):
        return None

    # Along an axis where one operand has a single sample, convolving is broadcasting.
    convolved = [axis for axis in asked if min(first[axis], second[axis]) > 1] or asked[-1:]
    excess = [first[axis] - second[axis] for axis in convolved]
    if mode == "valid" and min(excess) < 0 < max(excess):
        raise ValueError(
            f'mode="valid" needs one input to be at least as large as the other along every '
            f"axis, got shapes {first} and {second}"
        )
    lone = [a for a in asked if a not in convolved and mode == "same" and first[a] < second[a]]
    crop = tuple((second[a] - 1) // 2 if a in lone else None for a in range(ndim)) if lone else ()
    order = (*(axis for axis in range(ndim) if axis not in convolved), *convolved)
    swapped = prod(first[a] for a in convolved) < prod(second[a] for a in convolved)
    starts, lengths = zip(*(wanted(mode, first[a], second[a]) for a in convolved), strict=True)
    terms = prod(min(first[a], second[a]) for a in convolved)
    rest = order[: -len(convolved)]
    batch = broadcast_shapes(*(tuple(shape[a] for a in rest) for shape in (first, second)))
    order = () if order == tuple(range(ndim)) else order
    return Arrangement(crop, order, swapped, starts, lengths, terms, (), batch)
