"""A value that tracing libraries treat as structure, not as data."""

import sys
import threading
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_announcing = threading.Lock()
_announced: set[str] = set()


@dataclass(frozen=True)
class Static(Generic[T]):
    """A hashable `value` that stays a Python object inside a pytree."""

    value: T

    def __post_init__(self) -> None:
        announce_static()

    def __reduce__(self) -> tuple[Any, ...]:
        return Static, (self.value,)


def announce_static() -> None:
    """Tell JAX of `Static`, once, if the user has imported it."""
    if "jax" in sys.modules and "jax" not in _announced:
        from .jax_ import register_static

        with _announcing:
            if "jax" not in _announced:
                register_static(Static)
                _announced.add("jax")
