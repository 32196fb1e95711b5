"""CuPy: the device scope, no waits, few passes over memory, and one GEMM for each product."""

import gc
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
from ..cache import CACHE, LARGEST_KEPT
from ..layout import Array, DType, Shape, SparseRows, WindowSupport, arrays_in, with_arrays
from ..namespace import overriding, unchanged, unstack_by_index
from ..patterns import Kernel
from ..piecewise import Piecewise
from ..routines import Routines
from ..stacks import Chain, Pass, Stack, View
from . import banded, copies, fusion, stacks, sums

_LONGEST_SHARED_SUM = 2**13
_NAMESPACE = overriding(
    xp,
    positive=unchanged,
    reshape=copies.reshape,
    concat=copies.concat,
    stack=copies.stack,
    unstack=unstack_by_index,
)
_OUT_OF_MEMORY = 2


def _hermitian(be: Backend, bins: Array, factor: Array, scales: tuple[Array, Array]) -> Array:
    xp, bins = be.xp, bins if factor is None else bins * factor
    imaginary = xp.where(scales[1] == 0, 0, xp.imag(bins)) * scales[1]
    return be.from_parts(xp.real(bins) * scales[0], imaginary)


def _complex(be: Backend, re: Array, im: Array) -> Array:
    return be.from_parts(re, im)


def _product_added(be: Backend, total: Array, a: Array, b: Array) -> Array:
    return total + a * b


def _median(x: Array, box: Shape) -> Array:
    from cupyx.scipy.ndimage import median_filter

    return median_filter(x, box, mode="constant")


def _outside_the_pool(size: int) -> Any:
    pool = cupy.get_default_memory_pool()
    for _ in range(2):
        try:
            return cupy.cuda.Memory(size)
        except cupy.cuda.runtime.CUDARuntimeError as error:
            if error.status != _OUT_OF_MEMORY:
                raise
        gc.collect()  # as the pool itself does, before it gives up
        pool.free_all_blocks()
    raise cupy.cuda.memory.OutOfMemoryError(size, pool.total_bytes(), pool.get_limit())


def _uploaded_for_good(host: Array) -> Array:
    """Any stream may be the next to read it, or the last. So the upload blocks, and the memory is
    not the pool's: the driver frees it only once the device is idle.
    """
    host, stream = np.array(host, order="C"), cupy.cuda.get_current_stream()
    if stream.is_capturing():
        raise RuntimeError(
            "a capture cannot upload this call's constants; make the same call once before it"
        )
    memory = cupy.cuda.MemoryPointer(_outside_the_pool(max(host.nbytes, 1)), 0)
    placed = cupy.ndarray(host.shape, host.dtype, memory)
    placed.set(host, stream)
    stream.synchronize()
    return placed


class CuPy(Piecewise):
    # Beyond about 64 terms, a direct sum is no longer bound by memory.
    window_support = WindowSupport(most_terms=64, shares_long_sums=True)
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
        with self._scope():
            if shared:
                return _uploaded_for_good(host)
            if host.size == 1:  # a kernel's argument
                return cupy.full(host.shape, host.flat[0], host.dtype.newbyteorder("="))
            if host.nbytes > LARGEST_KEPT:  # in the order of the stream, from a private copy
                return cupy.asarray(np.array(host, order="C"), blocking=False)
            key = host.dtype, host.shape, host.tobytes()  # a graph cannot capture an upload
            return self.cached(key, lambda: (_uploaded_for_good(host), 2 * host.nbytes)).copy()

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        with self._scope():
            return cupy.zeros(shape, dtype=dtype)

    def empty(self, shape: Shape, dtype: DType) -> Array:
        return cupy.empty(shape, dtype)

    def to_host(self, x: Array) -> Array:
        return cupy.asnumpy(x)

    def cast(self, x: Array, dtype: DType) -> Array:
        with self._scope():
            is_copied = x.dtype != dtype and copies.is_transposed(x)
            return copies.packed(x, dtype) if is_copied else x.astype(dtype, copy=False)

    def copy(self, x: Array) -> Array:
        with self._scope():
            return x.copy()

    def packed(self, x: Array, dtype: DType) -> Array:
        return copies.packed(x, dtype)

    def contiguous(self, x: Array) -> Array:
        return copies.packed(x, x.dtype) if copies.is_transposed(x) else x

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        end = before + x.shape[-1]
        padded = cupy.empty((*x.shape[:-1], end + after), x.dtype)
        padded[..., :before], padded[..., end:] = 0, 0
        copies.copy_into(padded[..., before:end], x)
        return padded

    def frames(self, x: Array, size: int, hop: int) -> Array:
        count = (x.shape[-1] - size) // hop + 1
        if count == 1 or not x.size:
            return super().frames(x, size, hop)
        x = self.contiguous(x)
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
        return sums.sparse_product(x, rows, start, count)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        return banded.solve_banded(bands, u)

    def compiles(self, member: Member) -> bool:
        return member == "fused"

    def fused(self, formula: Kernel, *operands: Any, summed: bool = False) -> Any:
        if not summed:
            return fusion.fused(formula, *operands)
        # With no terms, there are no partial sums.
        parts = fusion.partial_sums(formula, *operands) or [fusion.fused(formula, *operands)]

        def total(*parts: Array) -> Array:
            each = [x if x.shape[-2] == 1 else self.sum(x, -2) for x in parts]
            return sum(each[1:], each[0])[..., 0, :]

        return with_arrays(parts[0], map(total, *map(arrays_in, parts)))

    def from_parts(self, re: Array, im: Array) -> Array:
        return self.fused(_complex, re, im)

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        return self.fused(_product_added, total, a, b)

    def stack(self, x: Array, passes: tuple[Pass, ...], *, packed: bool = False) -> Array:
        return super().stack(self.contiguous(x), passes)

    def _stages(self, x: Array, stack: Stack) -> Array:
        return stacks.stages(x, stack)

    def _mixed(self, x: Array, chain: Chain) -> Array:
        return stacks.gathered(x, chain) if chain[0].sources else super()._mixed(x, chain)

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
