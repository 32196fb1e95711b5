"""The engines that CuPy has no routine for, as kernels that it compiles when first used."""

from functools import cache
from math import prod
from typing import Any

import cupy
import numpy as np

from ..layout import Array, Shape, SparseRows
from ..patterns import Kernel

# A thread for each output. Neighbours read overlapping windows, and adjacent table entries.
_SPARSE_PRODUCT = cupy.ElementwiseKernel(
    "raw X x, raw C columns, raw W weights, int64 signal, int64 matrix, int64 start, int64 hop, "
    "int64 count",
    "W y",
    """
    const ptrdiff_t terms = columns.shape()[0], period = columns.shape()[1];
    const ptrdiff_t output = i % count, phase = output % period;
    const ptrdiff_t first = start + output / period * hop;
    W total = 0;
    for (ptrdiff_t k = 0; k < terms; k++) {
        const ptrdiff_t entry[] = {k, phase}, weight[] = {matrix, k, phase};
        const ptrdiff_t column = columns[entry], sample[] = {signal, first + column};
        if (column >= 0 && sample[1] >= 0 && sample[1] < x.shape()[1])
            total += weights[weight] * (W)x[sample];
    }
    y = total;
    """,
    "xdsp_sparse_product",
    reduce_dims=False,
)

# A thread for each system. The systems are innermost in memory, so neighbours share their loads.
_SUBSTITUTION = cupy.ElementwiseKernel(
    "raw T bands, int64 matrix",
    "raw T y",
    """
    const ptrdiff_t period = bands.shape()[0], width = bands.shape()[1] - 1;
    for (ptrdiff_t row = 1; row < y.shape()[0]; row++) {
        const ptrdiff_t own[] = {row, i};
        T total = y[own];
        for (ptrdiff_t k = row < width ? row : width; k > 0; k--) {
            const ptrdiff_t entry[] = {(row - k) % period, k, matrix}, known[] = {row - k, i};
            total -= bands[entry] * y[known];
        }
        y[own] = total;
    }
    """,
    "xdsp_substitution",
    reduce_dims=False,
)


def _numbered(own: Shape, batch: Shape) -> Array:
    """For each row of the flattened `batch`, which row of an operand with the batch `own` it is."""
    numbers = cupy.arange(prod(own), dtype=np.int64).reshape(own)
    return cupy.broadcast_to(numbers, batch).reshape(prod(batch))


def sparse_product(x: Array, rows: SparseRows, start: int, count: int) -> Array:
    columns, weights, hop = rows
    if x.dtype != weights.dtype and (weights.dtype.kind == "c" or x.dtype.kind not in "iu"):
        x = x.astype(weights.dtype)  # the kernel converts only integers to reals
    batch = np.broadcast_shapes(x.shape[:-1], weights.shape[:-2])
    y = cupy.empty((prod(batch), count), weights.dtype)
    if y.size:
        which = (_numbered(own, batch)[:, None] for own in (x.shape[:-1], weights.shape[:-2]))
        x, weights = x.reshape(prod(x.shape[:-1]), x.shape[-1]), weights.reshape(-1, *columns.shape)
        _SPARSE_PRODUCT(x, columns, weights, *which, start, hop, count, y)
    return y.reshape(*batch, count)


def solve_banded(bands: Array, u: Array) -> Array:
    batch, n = np.broadcast_shapes(bands.shape[:-2], u.shape[:-1]), u.shape[-1]
    y = cupy.broadcast_to(u, (*batch, n)).reshape(prod(batch), n).T.copy()
    if y.size:
        columns = bands.reshape(-1, *bands.shape[-2:]).transpose(1, 2, 0).copy()
        _SUBSTITUTION(columns, _numbered(bands.shape[:-2], batch), y)
    return y.T.reshape(*batch, n)


@cache
def fused(formula: Kernel) -> Any:
    return cupy.fuse(kernel_name=f"xdsp{formula.__name__}")(lambda *arrays: formula(cupy, *arrays))


@cupy.fuse(kernel_name="xdsp_plus_and_minus")  # type: ignore[untyped-decorator]
def plus_and_minus(plus: Array, minus: Array, total: Array, a: Array, b: Array) -> None:
    product = a * b
    plus[...], minus[...] = total + product, total - product


@cache
def fused_sum(formula: Kernel, axis: int) -> Any:
    def total(*arrays: Array) -> Array:
        return cupy.sum(formula(cupy, *arrays), axis=axis)

    return cupy.fuse(kernel_name=f"xdsp{formula.__name__}")(total)
