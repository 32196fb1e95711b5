"""MLX, Apple's library: the few places where it is not the standard, and no float64."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mlx.core as mx
import numpy as np

from .base import Backend
from .layout import Array, DType, Shape
from .namespace import overriding, unchanged, unstack_by_index


def _moveaxis(x: Array, source: int | Sequence[int], destination: int | Sequence[int]) -> Array:
    if isinstance(source, int):
        return mx.moveaxis(x, source, destination)
    moved = {
        to % x.ndim: axis % x.ndim for axis, to in zip(source, np.ravel(destination), strict=True)
    }
    others = (axis for axis in range(x.ndim) if axis not in moved.values())
    return mx.transpose(x, [moved[i] if i in moved else next(others) for i in range(x.ndim)])


def _argmax(x: Array, axis: int, keepdims: bool = False) -> Array:
    if x.size:
        return mx.argmax(x, axis, keepdims)
    return mx.sum(x, axis, keepdims).astype(mx.uint32)  # MLX refuses an empty batch


def _argsort(x: Array, axis: int, stable: bool = True) -> Array:
    return mx.argsort(x, axis)


def _sort(x: Array, axis: int, stable: bool) -> Array:
    return mx.sort(x, axis)


def _take_along_axis(x: Array, indices: Array, axis: int = -1) -> Array:
    return mx.take_along_axis(x, mx.stop_gradient(indices), axis)  # or their gradient is asked for


_NAMESPACE = overriding(
    mx,
    bool=mx.bool_,
    moveaxis=_moveaxis,
    sort=_sort,
    argmax=_argmax,
    argsort=_argsort,
    take_along_axis=_take_along_axis,
    positive=unchanged,
    unstack=unstack_by_index,
    linalg=overriding(mx.linalg, eigvals=partial(mx.linalg.eigvals, stream=mx.cpu)),
)


class Mlx(Backend):
    """Arrays have no device: they are in memory that the CPU and the GPU share."""

    pays_per_operation = True
    default_float = np.dtype("float32")

    def _numpy_dtype(self, dtype: Any) -> DType | None:
        if not isinstance(dtype, mx.Dtype):
            return None
        return np.dtype("float16") if dtype == mx.bfloat16 else super()._numpy_dtype(dtype)

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.astype(self._own_dtype(dtype))

    def place(self, host: Array, *, shared: bool = False) -> Array:
        placed = mx.array(np.array(host, order="C"))
        if shared:
            mx.eval(placed)  # a pending array belongs to the thread that made it
        return placed

    def to_host(self, x: Array) -> Array:
        return np.array(x.astype(mx.float32) if x.dtype == mx.bfloat16 else x)

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return mx.zeros(shape, self._own_dtype(dtype))

    def arange(self, count: int) -> Array:
        return mx.arange(count, dtype=mx.int64)

    def pad(self, x: Array, before: int, after: int) -> Array:
        return mx.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)]) if before or after else x

    def take(self, x: Array, index: Array) -> Array:
        return mx.take(x, mx.stop_gradient(index), axis=-1)

    def detached(self, x: Array) -> Array:
        return mx.stop_gradient(x)

    def can_read(self, x: Array = None) -> bool:
        if x is None or mx.default_device() != mx.cpu:
            return False
        try:
            mx.eval(x)
        except ValueError:  # under mx.compile or mx.vmap
            return False
        return True

    def is_differentiated(self, x: Array) -> bool:
        try:
            mx.async_eval(mx.array(x))  # no array tells, but a transformation refuses this
        except ValueError:
            return True
        return False

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        if kind != "irfft" or n % 2 == 0:
            return super().fft(kind, x, n, norm, times=times)
        # MLX's forward derivative of irfft takes every length for an even one.
        x = (x if times is None else x * times)[..., : n // 2 + 1]
        return mx.real(
            super().fft("ifft", x * mx.minimum(mx.arange(1, x.shape[-1] + 1), 2), n, norm)
        )

    def _adds_in_pairs(self, x: Array, axis: int) -> bool:
        return False


_MLX = Mlx("mlx", _NAMESPACE, None, has_float64=False)


def for_array(x: Array) -> Backend:
    return _MLX


def for_namespace(namespace: Any, device: Any) -> Backend:
    if device is not None:
        raise ValueError(f"MLX arrays have no device, got {device!r}; use mlx.core.stream")
    return _MLX
