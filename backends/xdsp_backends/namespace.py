"""A library's namespace, with other versions of the functions that are slow or not standard."""

from functools import partial
from types import ModuleType
from typing import Any

from .layout import Array


def overriding(xp: Any, **functions: Any) -> Any:
    """A copy of the module `xp`. It keeps the name, by which other tools know the library."""
    copy = ModuleType(xp.__name__)
    vars(copy).update(vars(xp), __getattr__=partial(getattr, xp), **functions)
    return copy


def unchanged(x: Array) -> Array:
    """The standard's `positive`, without a copy."""
    return x


def unstack_by_index(x: Array, axis: int = 0) -> tuple[Array, ...]:
    """The standard's `unstack`. The parts of a vector stay arrays."""
    before = (slice(None),) * (axis % x.ndim)
    return tuple(x[(*before, index, ...)] for index in range(x.shape[axis]))
