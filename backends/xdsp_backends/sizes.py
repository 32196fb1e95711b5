"""Shapes whose batch axes may be symbolic, as they are in an exported program.

A symbolic size may be multiplied and passed on. Hashing it or comparing it with a number would tie
the program to one value, so a choice between forms goes by a typical size.
"""

from itertools import zip_longest
from math import prod
from typing import Any

import numpy as np

_TYPICAL = 8


class SymbolicSizeError(TypeError):
    """A plan depends on `size`."""

    size: Any = None


def is_symbolic(size: object) -> bool:
    return not isinstance(size, int | np.integer)


def typical(shape: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(
        [size if type(size) is int or not is_symbolic(size) else _TYPICAL for size in shape]
    )


def typical_size(shape: tuple[Any, ...]) -> int:
    size = prod(shape)
    return size if type(size) is int else prod(typical(shape))


def broadcast_shapes(*shapes: tuple[Any, ...]) -> tuple[int, ...]:
    """As NumPy's."""
    result = []
    for sizes in zip_longest(*map(reversed, shapes), fillvalue=1):
        found = None
        for size in sizes:
            if is_symbolic(size) or size != 1:
                if found is not None and found != size:
                    raise ValueError(f"the shapes {shapes} do not broadcast")
                found = size
        result.append(1 if found is None else found)
    return tuple(reversed(result))


def check_fixed(shape: tuple[Any, ...], *axes: int) -> None:
    """These axes are not a batch."""
    for axis in axes:
        if type(shape[axis]) is not int and is_symbolic(shape[axis]):
            error = SymbolicSizeError(
                f"only a batch axis may have a symbolic size, but the call works along axis {axis} "
                f"of the shape {tuple(shape)}; give that axis a fixed size"
            )
            error.size = shape[axis]
            raise error
