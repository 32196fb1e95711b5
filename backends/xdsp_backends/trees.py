"""Values that JAX takes apart into arrays and structure."""

import sys
import threading
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from .entry import is_reading_bytecode

T = TypeVar("T")

_announcing = threading.Lock()
_unannounced: list[type] = []


@dataclass(frozen=True)
class Static(Generic[T]):
    """A hashable `value` that stays a Python object inside a pytree."""

    value: T

    def __post_init__(self) -> None:
        announce()

    def __reduce__(self) -> tuple[Any, ...]:
        return Static, (self.value,)


_unannounced.append(Static)


class _Bytes(NamedTuple):
    """A NumPy array that is part of the structure."""

    data: bytes
    dtype: Any
    shape: tuple[int, ...]


def _frozen(value: Any) -> Hashable:
    is_array = isinstance(value, np.ndarray)
    return _Bytes(value.tobytes(), value.dtype, value.shape) if is_array else value


def _thawed(value: Any) -> Any:
    is_array = isinstance(value, _Bytes)
    return np.frombuffer(value.data, value.dtype).reshape(value.shape) if is_array else value


class Tree:
    """A pytree. Its other attributes must be hashable, or NumPy arrays."""

    #: The attributes that hold its leaves.
    _data: tuple[str, ...] = ()
    #: Those that only remember something, and fall back on the class's value.
    _remembered: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        _unannounced.append(cls)

    def __init__(self) -> None:
        announce()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._remembered}

    def __setstate__(self, state: dict[str, Any]) -> None:
        announce()
        vars(self).update(state)

    def _flatten(self) -> tuple[list[Any], Hashable]:
        left_out = (*self._data, *self._remembered)
        others = sorted((k, _frozen(v)) for k, v in vars(self).items() if k not in left_out)
        return [getattr(self, name) for name in self._data], tuple(others)

    @classmethod
    def _unflatten(cls, others: Any, leaves: Any) -> Self:
        self = cls.__new__(cls)
        vars(self).update((name, _thawed(value)) for name, value in others)
        vars(self).update(zip(self._data, leaves, strict=True))
        return self


def announce() -> None:
    """Tell JAX of these classes, once, if the user has imported it."""
    if not is_reading_bytecode() and _unannounced and "jax" in sys.modules:
        from .jax_ import register

        with _announcing:
            while _unannounced:
                register(_unannounced[-1])
                _unannounced.pop()
