"""Any library that follows the Array API standard and has no adapter of its own."""

from typing import Any

import array_api_compat

from .base import Backend
from .layout import Array, DType


class Standard(Backend):
    def __init__(self, xp: Any, device: Any) -> None:
        info = xp.__array_namespace_info__()
        device = info.default_device() if device is None else device
        super().__init__(
            xp.__name__, xp, device, double="float64" in info.dtypes(device=device, kind=None)
        )
        defaults = info.default_dtypes(device=device)
        self.default_float = self._known(defaults["real floating"])
        self.default_int = self._known(defaults["integral"])

    @property
    def key(self) -> tuple[str, str]:
        return self.name, repr(self.device)  # the standard does not make devices hashable

    def reverse(self, x: Array, axis: int = -1) -> Array:
        # Some libraries misread negative strides, and keep them even in a copy.
        return self.xp.take(x, x.shape[axis] - 1 - self.arange(x.shape[axis]), axis=axis)

    def adds_in_pairs(self, x: Array, axis: int) -> bool:
        return False

    def _known(self, dtype: Any) -> DType:
        return next(ours for ours, theirs in self._dtypes.items() if theirs == dtype)


def for_array(x: Array) -> Backend:
    return Standard(array_api_compat.array_namespace(x), array_api_compat.device(x))


def for_namespace(xp: Any, device: Any) -> Backend:
    return Standard(xp, device)
