"""Any library that follows the Array API standard and has no adapter of its own."""

from functools import cache
from typing import Any

import array_api_compat

from .base import Backend
from .layout import Array
from .namespace import overriding, unstack_by_index


@cache
def _namespace(xp: Any) -> Any:
    def flip(x: Array, axis: int = -1) -> Array:
        """Some libraries misread negative strides, and keep them even in a copy."""
        last = x.shape[axis] - 1
        return xp.take(x, last - xp.arange(last + 1, device=array_api_compat.device(x)), axis=axis)

    def argmax(x: Array, **options: Any) -> Array:
        """The standard does not require it of booleans."""
        return xp.argmax(xp.astype(x, xp.int8) if x.dtype == xp.bool else x, **options)

    return overriding(xp, flip=flip, argmax=argmax, unstack=unstack_by_index)


class Standard(Backend):
    def __init__(self, xp: Any, device: Any) -> None:
        info = xp.__array_namespace_info__()
        device = info.default_device() if device is None else device
        has_float64 = "float64" in info.dtypes(device=device, kind=None)
        super().__init__(xp.__name__, _namespace(xp), device, has_float64=has_float64)
        defaults = info.default_dtypes(device=device)
        self.default_float = self.dtype_of(defaults["real floating"])
        self.default_int = self.dtype_of(defaults["integral"])

    @property
    def _key(self) -> tuple[str, str]:
        return self.name, repr(self.device)  # the standard does not make devices hashable

    def _adds_in_pairs(self, x: Array, axis: int) -> bool:
        return False


def for_array(x: Array) -> Backend:
    return Standard(array_api_compat.array_namespace(x), array_api_compat.device(x))


def for_namespace(xp: Any, device: Any) -> Backend:
    return Standard(xp, device)
