"""Checks of static arguments: sizes, axes, rates and options."""

import inspect
import math
import operator
import reprlib
import warnings
from collections.abc import Collection
from contextvars import ContextVar
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from xdsp_backends import (
    Backend,
    Shape,
    SymbolicSizeError,
    for_array,
    is_symbolic_argument,
    typical_length,
    typical_size,
)

from .units import split_unit

T = TypeVar("T")

_UNMASKED = frozenset({int, float, complex, bool, np.float32, np.float64, np.ndarray})
#: While this is true, `warn` raises its warning.
IS_STRICT = ContextVar("xdsp_is_strict", default=False)

#: The most elements that a dense matrix or a filter may have.
MOST_ELEMENTS = 2**28
#: The most samples that a result may have.
MOST_SAMPLES = 2**40
# The same where it is all held at once.
_MOST_HELD = 2**36


def refuse_traced(value: object, name: str) -> None:
    if is_symbolic_argument(value):
        raise SymbolicSizeError(f"{name} must be a fixed number, got {value}")
    backend = for_array(value)
    if backend is not None and backend.is_traced(value):
        raise TypeError(
            f"{name} must be static, but it is traced or lazy; pass a concrete value, or under "
            f"jit mark it with static_argnames"
        )


def has_mask(value: object) -> bool:
    """Whether host data has a masked element, as NumPy's and astropy's masked arrays may."""
    if isinstance(value, list | tuple):
        return not _UNMASKED.issuperset(map(type, value)) and any(map(has_mask, value))
    mask = getattr(value, "mask", None) if isinstance(value, np.ndarray) else None
    return mask is not None and bool(mask.any())


def refuse_masked(value: object, name: str) -> None:
    if has_mask(value):
        raise TypeError(
            f"{name} is a masked array, and its mask would be lost; pass {name}.filled(nan)"
        )


def _is_real_number(value: Any) -> bool:
    if getattr(value, "ndim", None) == 0:
        return any(kind in str(value.dtype) for kind in ("int", "float", "bool"))
    return isinstance(value, Real)


def as_int(value: Any, name: str, least: int | None = None) -> int:
    """A whole number, of any integer type or as a float such as 2.0."""
    if type(value) is not int:
        refuse_traced(value, name)
        refuse_masked(value, name)
        try:
            value = operator.index(value)
        except TypeError:
            if not _is_real_number(value):
                raise TypeError(f"{name} must be an integer, got {reprlib.repr(value)}") from None
            if not float(value).is_integer():
                raise ValueError(f"{name} must be a whole number, got {value!r}") from None
            value = int(float(value))
    if least is not None and value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def as_size(value: object, name: str, least: int = 1) -> int:
    if type(value) is int and least <= value <= MOST_SAMPLES:
        return value
    size = as_int(value, name, least)
    if size > MOST_SAMPLES:
        raise ValueError(f"{name} must be at most {MOST_SAMPLES}, got {size}")
    return size


def as_real(value: Any, name: str, *, may_be_infinite: bool = False) -> float:
    """A real number, or an array of just one, as a MAT file has it."""
    if type(value) is not float and type(value) is not int:
        refuse_traced(value, name)
        refuse_masked(value, name)
        if str(unit := split_unit(value)[1] or ""):
            raise TypeError(f"{name} has the unit {unit}; pass a number, from {name}.to_value(...)")
        if set(shape := getattr(value, "shape", ())) == {1} and hasattr(value, "dtype"):
            value = value[(0,) * len(shape)]
        if not _is_real_number(value):
            raise TypeError(f"{name} must be a single real number, got {reprlib.repr(value)}")
    if math.isnan(value) or (math.isinf(value) and not may_be_infinite):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(value)


def as_positive(value: object, name: str) -> float:
    number = as_real(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return number


def as_flag(value: object, name: str) -> bool:
    if type(value) is not bool:
        refuse_traced(value, name)
        if isinstance(value, str):
            raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def as_axis(value: object, ndim: int, name: str = "axis") -> int:
    """An axis counted from the end, so that it survives broadcasting."""
    axis = value if type(value) is int else as_int(value, name)
    if not -ndim <= axis < ndim:
        raise ValueError(
            f"{name}={axis} is out of range for an array of {ndim} dimensions; "
            f"use {-ndim} to {ndim - 1}"
        )
    return axis - ndim if axis >= 0 else axis


def as_tuple(value: Any) -> tuple[Any, ...]:
    """One value or a sequence of them, as a tuple."""
    if type(value) is tuple:
        return value
    many = (
        hasattr(value, "__iter__") and getattr(value, "ndim", 1) > 0 and not isinstance(value, str)
    )
    return tuple(value) if many else (value,)


def as_axes(value: object, ndim: int) -> tuple[int, ...]:
    """Distinct axes counted from the end; None stands for all."""
    if value is None:
        return tuple(range(-ndim, 0))
    axes = tuple([as_axis(axis, ndim, "axes") for axis in as_tuple(value)])
    if len(set(axes)) < len(axes):
        raise ValueError(f"axes must be unique, got {value!r}")
    return axes


def as_choice(value: object, name: str, choices: Collection[T]) -> T:
    if (value is None or isinstance(value, str)) and value in choices:
        return value  # type: ignore[return-value]
    refuse_traced(value, name)
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {listed}; got {reprlib.repr(value)}")


def omits_nans(nan_policy: object) -> bool:
    return as_choice(nan_policy, "nan_policy", ("propagate", "omit")) == "omit"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the caller's own line."""
    if IS_STRICT.get():
        raise category(message)
    level, frame = 1, inspect.currentframe()
    inside = "xdsp.", "xdsp_", "numpy."  # NumPy's errstate wraps our kernels
    while frame and frame.f_globals.get("__name__", "").startswith(inside):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def check_fits(elements: int, what: str, remedy: str) -> None:
    if elements > MOST_ELEMENTS:
        raise ValueError(
            f"{what} needs {elements:,} elements, over the limit of {MOST_ELEMENTS:,}; {remedy}"
        )


def check_result(be: Backend, batch: Shape, length: int) -> None:
    """For a result that may be far larger than the input. Chunks are never all held at once."""
    length = as_size(typical_length(length), "the length of the result", 0)
    if length >> 8 * be.default_int.itemsize - 1:
        raise ValueError(
            f"the result would have rows of {length:,} samples, too long for {be.default_int} "
            f"indices; enable 64-bit types (jax_enable_x64 on JAX), or make shorter rows"
        )
    if typical_size(batch) * length > _MOST_HELD and be.holds_whole_rows():
        raise ValueError(
            f"the result would have {math.prod(batch):,} rows of {length:,} samples, over the "
            f"limit of {_MOST_HELD:,} in all; process fewer or shorter rows at once"
        )
