"""A value that tracing libraries treat as structure, not as data."""

import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Static(Generic[T]):
    """A hashable `value` that stays a Python object inside a pytree."""

    value: T

    def __post_init__(self) -> None:
        if "jax" in sys.modules and f"{__package__}.jax_" not in sys.modules:
            import_module(".jax_", __package__)  # registers this class

    def __reduce__(self) -> tuple[Any, ...]:
        return Static, (self.value,)
