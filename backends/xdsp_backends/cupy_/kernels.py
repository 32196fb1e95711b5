"""The engines that CuPy has no routine for, as kernels that it compiles when first used."""

from functools import cache
from math import prod
from typing import Any

import cupy
import numpy as np

from ..engines import product_dtype
from ..layout import Array, DType, Shape, SparseRows
from ..patterns import Kernel
from .cuda_c import Element, Source
from .fusion import compiled

# A thread for each output. Neighbours read overlapping windows, and adjacent weights. The inner
# loop has a 32-bit counter, and no table or test; the ends of the signal are in its bounds.
_SPARSE_PRODUCT = """
const ptrdiff_t runs = starts.shape()[0], period = starts.shape()[1], n = x.shape()[1];
const ptrdiff_t output = i % count, phase = output % period, size = weights.shape()[1] / runs;
const ptrdiff_t row[] = {signal, 0}, column[] = {matrix, 0, phase};
const ptrdiff_t sample_step = x.strides()[1], weight_step = weights.strides()[1];
Y total = 0;
for (ptrdiff_t run = 0, entry = phase; run < runs; run++, entry += period) {
    const ptrdiff_t first = start + output / period * hop + starts[entry];
    const ptrdiff_t low = max(-first, is_bounded ? (ptrdiff_t)bounds[entry] : 0);
    const ptrdiff_t end = is_bounded ? (ptrdiff_t)bounds[entry + runs * period] : size;
    const char* sample = (const char*)&x[row] + (first + low) * sample_step;
    const char* weight = (const char*)&weights[column] + (run * size + low) * weight_step;
    #pragma unroll 4
    for (int left = (int)max(min(end, n - first) - low, (ptrdiff_t)0); left > 0; left--) {
        TERM
        sample += sample_step, weight += weight_step;
    }
}
y = total;
"""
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


@cache
def _sparse_product(term: Kernel, weight: DType, dtype: DType) -> Any:
    source = Source(has_literals=True)
    factors = Element(weight, "(*(const W*)weight)"), Element(dtype, "((Y)*(const X*)sample)")
    source.lines.append(f"total += {source.apply(term, *factors).expression};")
    inputs = (
        "raw X x, raw C starts, raw C bounds, raw W weights, int64 signal, int64 matrix, "
        "int64 start, int64 hop, int64 count, bool is_bounded"
    )
    body = _SPARSE_PRODUCT.replace("TERM", " ".join(source.lines))
    return compiled("sparse_product", inputs, "Y y", body, reduce_dims=False)


def _numbered(own: Shape, batch: Shape) -> Array:
    """For each row of the flattened `batch`, which row of an operand with the batch `own` it is."""
    numbers = cupy.arange(prod(own), dtype=np.int64).reshape(own)
    return cupy.broadcast_to(numbers, batch).reshape(prod(batch))


def sparse_product(x: Array, rows: SparseRows, start: int, count: int) -> Array:
    starts, weights, bounds, hop, _, term, _ = rows
    dtype = product_dtype(x.dtype, weights.dtype)
    if x.dtype != dtype and (dtype.kind == "c" or x.dtype.kind not in "iu"):
        x = x.astype(dtype)  # the kernel converts only integers to reals
    batch = np.broadcast_shapes(x.shape[:-1], weights.shape[:-2])
    y = cupy.empty((prod(batch), count), dtype)
    if y.size:
        which = (_numbered(own, batch)[:, None] for own in (x.shape[:-1], weights.shape[:-2]))
        x = x.reshape(prod(x.shape[:-1]), x.shape[-1])
        weights = weights.reshape(-1, *weights.shape[-2:])
        tables = starts, starts if bounds is None else bounds, weights
        kernel = _sparse_product(term, weights.dtype, dtype)
        kernel(x, *tables, *which, start, hop, count, bounds is not None, y)
    return y.reshape(*batch, count)


def solve_banded(bands: Array, u: Array) -> Array:
    batch, n = np.broadcast_shapes(bands.shape[:-2], u.shape[:-1]), u.shape[-1]
    y = cupy.broadcast_to(u, (*batch, n)).reshape(prod(batch), n).T.copy()
    if y.size:
        columns = bands.reshape(-1, *bands.shape[-2:]).transpose(1, 2, 0).copy()
        _SUBSTITUTION(columns, _numbered(bands.shape[:-2], batch), y)
    return y.T.reshape(*batch, n)
