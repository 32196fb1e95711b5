"""CuPy: the device scope, blocking uploads and one GEMM per product."""

from collections.abc import Hashable
from functools import cache
from math import prod
from typing import Any

import array_api_compat.cupy as xp
import cupy
import numpy as np

from .base import Backend
from .layout import Array, DType, Shape
from .patterns import Kernel


class CuPy(Backend):
    differentiates = False
    default_float = np.dtype("float64")
    default_int = np.dtype("int64")

    def __init__(self, device_id: int) -> None:
        super().__init__("cupy", xp, cupy.cuda.Device(device_id))

    @property
    def key(self) -> Hashable:
        return self.name, self.device.id  # a Device is unhashable

    def _scope(self) -> Any:
        # Work runs on the current device, whatever the operands'. A Device keeps what to go
        # back to, so threads must not share one.
        return cupy.cuda.Device(self.device.id)

    def place(self, host: Array) -> Array:
        with self._scope():  # blocking, since another stream may be the next to read it
            return cupy.asarray(np.array(host, order="C"), blocking=True)

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        with self._scope():
            return cupy.zeros(shape, dtype=dtype)

    def to_host(self, x: Array) -> Array:
        return cupy.asnumpy(x)

    def cast(self, x: Array, dtype: DType) -> Array:
        with self._scope():
            return x.astype(dtype, copy=False)

    def copy(self, x: Array) -> Array:
        with self._scope():
            return x.copy()

    def frames(self, x: Array, size: int, hop: int) -> Array:
        shape = (*x.shape[:-1], (x.shape[-1] - size) // hop + 1, size)
        strides = (*x.strides[:-1], hop * x.strides[-1], x.strides[-1])
        return cupy.lib.stride_tricks.as_strided(x, shape, strides)

    def matmul(self, a: Array, b: Array) -> Array:
        # CuPy does not fold a batch with a shared matrix into one GEMM; it copies the matrix.
        if prod(b.shape[:-2]) == 1:
            batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
            flat = a.reshape(prod(a.shape[:-1]), a.shape[-1]) @ b.reshape(b.shape[-2:])
            return flat.reshape(*batch, a.shape[-2], b.shape[-1])
        if prod(a.shape[:-2]) == 1:
            return self.matmul(b.swapaxes(-1, -2), a.swapaxes(-1, -2)).swapaxes(-1, -2)
        own = b.ndim - 2
        if a.ndim > b.ndim and a.shape[-b.ndim : -2] == b.shape[:-2]:
            # Fold the axes that b lacks into the rows.
            shared = tuple(range(a.ndim - b.ndim))
            inside = tuple(own + axis for axis in shared)
            moved = cupy.moveaxis(a, shared, inside)
            tall = moved.reshape(*b.shape[:-2], prod(moved.shape[own:-1]), a.shape[-1]) @ b
            return cupy.moveaxis(tall.reshape(*moved.shape[:-1], b.shape[-1]), inside, shared)
        return a @ b

    def run(self, kernel: Kernel, *args: Any) -> Any:
        with self._scope():
            return kernel(self, *args)


_on_device = cache(CuPy)


def for_array(x: Array) -> Backend:
    return _on_device(x.device.id)


def for_namespace(namespace: Any, device: Any) -> Backend:
    return _on_device(device.id if hasattr(device, "id") else cupy.cuda.Device(device).id)
