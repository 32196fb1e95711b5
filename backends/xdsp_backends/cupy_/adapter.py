"""CuPy: the device scope, no waits, few passes over memory, and one GEMM for each product."""

from collections.abc import Callable, Hashable
from functools import cache
from math import prod
from typing import Any

import array_api_compat.cupy as xp
import cupy
import cupyx.scipy.fft
import numpy as np

from ..arrays import Member
from ..base import Backend
from ..cache import CACHE
from ..layout import Array, DType, Shape, SparseRows, WindowSupport, arrays_in, with_arrays
from ..namespace import overriding, unchanged, unstack_by_index
from ..patterns import Kernel
from ..piecewise import Piecewise
from ..routines import Routines
from ..stacks import Chain, Stack, View, chained
from . import fusion, kernels, stacks
from .cuda_c import Element

_LONGEST_SHARED_SUM = 2**13
_NAMESPACE = overriding(xp, positive=unchanged, unstack=unstack_by_index)


def _hermitian(be: Backend, bins: Array, factor: Array, scales: tuple[Array, Array]) -> Array:
    xp, bins = be.xp, bins if factor is None else bins * factor
    imaginary = xp.where(scales[1] == 0, 0, xp.imag(bins)) * scales[1]
    return be.from_parts(xp.real(bins) * scales[0], imaginary)


def _complex(be: Backend, re: Array, im: Array) -> Array:
    return be.from_parts(re, im)


def _product_added(be: Backend, total: Array, a: Array, b: Array) -> Array:
    return total + a * b


def _gathered(be: Backend, formulas: Any, flat: Array, places: Any, operands: Any) -> Array:
    rows = [be.xp.take_along_axis(flat, places[0] + index) for index in places[1:]]
    return chained(be, formulas, rows, operands)


def _median(x: Array, box: Shape) -> Array:
    from cupyx.scipy.ndimage import median_filter

    return median_filter(x, box, mode="constant")


class CuPy(Piecewise):
    # Beyond about so many terms, a direct sum is no longer bound by memory.
    window_support = WindowSupport(most_terms=64)
    pays_per_operation = True
    has_autodiff = False
    routines = Routines(median=_median)

    def __init__(self, device_id: int) -> None:
        super().__init__("cupy", _NAMESPACE, cupy.cuda.Device(device_id))

    @property
    def _key(self) -> Hashable:
        return self.name, self.device.id  # a Device is unhashable

    def cached(self, key: Hashable, make: Callable[[], tuple[Any, int]]) -> Any:
        value = super().cached(key, make)
        if cupy.cuda.get_current_stream(self.device.id).is_capturing():
            CACHE.pin(value)
        return value

    def _scope(self) -> Any:
        # Work runs on the current device, whatever the operands'. A Device keeps what to go
        # back to, so threads must not share one.
        return cupy.cuda.Device(self.device.id)

    def place(self, host: Array, *, shared: bool = False) -> Array:
        # The upload is in the order of the current stream, from a copy that nobody else has.
        host = np.array(host, order="C")
        with self._scope():
            if not shared:
                return cupy.asarray(host, blocking=False)
            # Any stream may be the next to read it, or the last. So the upload blocks, and the
            # memory is not the pool's: the driver frees it only once the device is idle.
            memory = cupy.cuda.MemoryPointer(cupy.cuda.Memory(max(host.nbytes, 1)), 0)
            placed = cupy.ndarray(host.shape, host.dtype, memory)
            placed.set(host, cupy.cuda.get_current_stream())
            cupy.cuda.get_current_stream().synchronize()
            return placed

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        with self._scope():
            return cupy.zeros(shape, dtype=dtype)

    def empty(self, shape: Shape, dtype: DType) -> Array:
        return cupy.empty(shape, dtype)

    def to_host(self, x: Array) -> Array:
        return cupy.asnumpy(x)

    def cast(self, x: Array, dtype: DType) -> Array:
        with self._scope():
            return x.astype(dtype, copy=False)

    def copy(self, x: Array) -> Array:
        with self._scope():
            return x.copy()

    def packed(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype, order="C", copy=False)

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        end = before + x.shape[-1]
        padded = cupy.empty((*x.shape[:-1], end + after), x.dtype)
        padded[..., :before], padded[..., before:end], padded[..., end:] = 0, x, 0
        return padded

    def frames(self, x: Array, size: int, hop: int) -> Array:
        count = (x.shape[-1] - size) // hop + 1
        if count == 1 or not x.size:
            return super().frames(x, size, hop)
        strides = (*x.strides[:-1], hop * x.strides[-1], x.strides[-1])
        # Unlike one from as_strided, a slice has a base, so CuPy aligns it before an FFT.
        return cupy.lib.stride_tricks.as_strided(x, (*x.shape[:-1], count, size), strides)[...]

    def _adds_in_pairs(self, x: Array, axis: int) -> bool:
        # A dense axis is shared by a block of threads. Along any other, each sum gets one.
        return bool(x.strides[axis] == x.itemsize and x.shape[axis] <= _LONGEST_SHARED_SUM)

    def matmul(self, a: Array, b: Array) -> Array:
        # CuPy does not fold a batch with a shared matrix into one GEMM; it copies the matrix.
        if prod(b.shape[:-2]) == 1:
            batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
            flat = a.reshape(prod(a.shape[:-1]), a.shape[-1]) @ b.reshape(b.shape[-2:])
            return flat.reshape(*batch, a.shape[-2], b.shape[-1])
        if prod(a.shape[:-2]) == 1:
            columns = cupy.moveaxis(b[(None,) * (a.ndim - b.ndim)], -2, 0)
            wide = a.reshape(a.shape[-2:]) @ columns.reshape(len(columns), prod(columns.shape[1:]))
            return cupy.moveaxis(wide.reshape(len(wide), *columns.shape[1:]), 0, -2)
        own = b.ndim - 2
        if a.ndim > b.ndim and a.shape[-b.ndim : -2] == b.shape[:-2]:
            # Fold the axes that b lacks into the rows.
            shared = tuple(range(a.ndim - b.ndim))
            inside = tuple(own + axis for axis in shared)
            moved = cupy.moveaxis(a, shared, inside)
            tall = moved.reshape(*b.shape[:-2], prod(moved.shape[own:-1]), a.shape[-1]) @ b
            return cupy.moveaxis(tall.reshape(*moved.shape[:-1], b.shape[-1]), inside, shared)
        return a @ b

    def sparse_product(
        self, x: Array, rows: SparseRows, start: int, count: int, first: int = 0
    ) -> Array:
        if first:
            return self.sparse_product(x, rows, start, first + count)[..., first:]
        return kernels.sparse_product(x, rows, start, count)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        return kernels.solve_banded(bands, u)

    def compiles(self, member: Member) -> bool:
        return member == "fused"

    def fused(self, formula: Kernel, *operands: Any, summed: bool = False) -> Any:
        if not summed:
            return fusion.fused(formula, *operands)
        # With no terms, there are no partial sums.
        parts = fusion.partial_sums(formula, *operands) or [fusion.fused(formula, *operands)]

        def total(*parts: Array) -> Array:
            sums = [x if x.shape[-2] == 1 else self.sum(x, -2) for x in parts]
            return sum(sums[1:], sums[0])[..., 0, :]

        return with_arrays(parts[0], map(total, *map(arrays_in, parts)))

    def from_parts(self, re: Array, im: Array) -> Array:
        return self.fused(_complex, re, im)

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        return self.fused(_product_added, total, a, b)

    def _stages(self, x: Array, stack: Stack) -> Array:
        return stacks.stages(x, stack)

    def _mixed(self, x: Array, chain: Chain) -> Array:
        if not ((sources := chain[0].sources) and x.size):
            return super()._mixed(x, chain)
        formulas, operands, _ = zip(*chain, strict=True)
        batch = np.broadcast_shapes(*(own.shape[:-1] for own in arrays_in((x, operands))))
        flat, length = cupy.broadcast_to(x, (*batch, x.shape[-1])).reshape(-1), sources[0].size
        row = Element(np.dtype("int64"), f"((long long)(i / {length}) * {x.shape[-1]})")
        places = row, *(cupy.broadcast_to(index, (*batch, length)) for index in sources)
        return self.fused(_gathered, formulas, flat, places, operands)

    def _viewed(self, x: Array, view: View) -> Array:
        if not (x.size and x.flags.c_contiguous) or x.data.ptr % (2 * x.real.itemsize):
            return super()._viewed(x, view)
        return x.view(np.result_type(x.dtype, 1j) if view is View.PAIRED else x.real.dtype)

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        if kind != "irfft":
            return super().fft(kind, x, n, norm, times=times)
        # cuFFT overwrites its input, may read the imaginary parts of the DC and Nyquist bins, and
        # does not scale. One pass handles all three.
        scale = {"backward": 1 / n, "ortho": n**-0.5, "forward": 1.0}[norm]
        dtype = x.dtype
        scales = cupy.full((2, n // 2 + 1), scale, np.finfo(dtype).dtype)
        scales[1, :: n // 2 if n % 2 == 0 else n] = 0
        bins = self.cast(self.fused(_hermitian, x, times, (scales[0], scales[1])), dtype)
        return cupyx.scipy.fft.irfft(bins, n, norm="forward", overwrite_x=True)

    def run(self, kernel: Kernel, *args: Any, compiled: bool = True) -> Any:
        with self._scope():
            return kernel(self, *args)


_on_device = cache(CuPy)


def for_array(x: Array) -> Backend:
    return _on_device(x.device.id)


def for_namespace(namespace: Any, device: Any) -> Backend:
    return _on_device(device.id if hasattr(device, "id") else cupy.cuda.Device(device).id)
