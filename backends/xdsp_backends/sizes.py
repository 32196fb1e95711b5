"""Sizes that may be symbolic, as they are in a compiled or an exported program.

A symbolic size may be used in arithmetic and passed on. Hashing it or comparing it with a number
would tie the program to one value, so a choice between forms goes by a typical size.
"""

from inspect import currentframe
from itertools import zip_longest
from math import prod
from traceback import walk_stack
from typing import Any, NamedTuple, cast

import numpy as np

_TYPICAL, _TYPICAL_LENGTH = 8, 2**16
#: A plan for a symbolic length serves every length below this.
SYMBOLIC_LENGTHS = 2**30


class SymbolicSizeError(TypeError):
    """A plan depends on a size that is not known. The message names the caller's own call."""

    def __init__(self, reason: str) -> None:
        stack = [(frame.f_globals, frame.f_code) for frame, _ in walk_stack(currentframe())]
        ours = [code for names, code in stack if names.get("__name__", "").startswith("xdsp.")]
        name = ours[-1].co_qualname if ours else "xdsp"
        super().__init__(f"{name} cannot take a symbolic size here: {reason}")


def is_symbolic(size: object) -> bool:
    return not isinstance(size, int | np.integer)


def is_symbolic_argument(value: object) -> bool:
    """As `is_symbolic`, for what may be no size at all."""
    return type(value).__name__ in ("SymInt", "_DimExpr")


def typical(shape: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(
        [size if type(size) is int or not is_symbolic(size) else _TYPICAL for size in shape]
    )


def typical_size(shape: tuple[Any, ...]) -> int:
    size = prod(shape)
    return size if type(size) is int else prod(typical(shape))


def typical_length(length: int) -> int:
    return length if type(length) is int or not is_symbolic(length) else _TYPICAL_LENGTH


def blocks_for(length: int, size: int) -> int:
    """How many blocks hold `length`.

    A symbolic count has two to spare, or PyTorch would tie the program to whether it is 1.
    """
    spare = 2 if type(length) is not int and is_symbolic(length) else 0
    return (length + (spare + 1) * size - 1) // size


def simplified(size: int) -> int:
    """A plain number, if that is what the expression of a symbolic size has come to."""
    is_number = is_symbolic(size) and str(size).removeprefix("-").isdigit()
    return int(str(size)) if is_number else size


class _SymbolicRange(NamedTuple):
    start: int
    stop: int


def between(start: int, stop: int) -> range:
    """A range. With a symbolic end it counts as not empty, and has only `start` and `stop`."""
    if type(stop) is int or not is_symbolic(stop):
        return range(start, stop)
    return cast(range, _SymbolicRange(start, stop))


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
            raise SymbolicSizeError(
                f"it works along axis {axis} of the shape {tuple(shape)}, and with these arguments "
                f"only a batch axis may have a symbolic size; give that axis a fixed size"
            )


def check_at_least(length: int, least: int) -> None:
    """For a symbolic length. PyTorch makes this a condition of the program; JAX must be told."""
    try:
        is_enough = bool(length >= least)
    except Exception:  # JAX's own class, for what it cannot decide
        is_enough = False
    if not is_enough:
        raise SymbolicSizeError(
            f"the length {length} may be below {least}; declare that as its minimum"
        )
