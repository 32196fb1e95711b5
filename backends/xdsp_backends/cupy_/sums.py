"""The schedule of `sparse_product`: neighbouring threads take outputs that are near in memory."""

from functools import cache
from math import prod
from typing import Any

import cupy
import numpy as np

from ..engines import product_dtype
from ..layout import Array, DType, SparseRows
from ..patterns import Kernel
from .copies import memory_order
from .cuda_c import Element, Source
from .fusion import compiled

# Long sums begin far apart, so threads that fill a sector share the terms of one.
_LONG_SUM, _TEAM = 64, 8
# The inner loop has a 32-bit counter, and no table or test; the ends of the signal are in its
# bounds. `signal` and `matrix` are the first elements of this output's row and of its weights.
_SUM = """
const ptrdiff_t runs = starts.shape()[0], period = starts.shape()[1], n = x.shape()[x.ndim - 1];
const ptrdiff_t output = i / TEAM / inner % count, phase = output % period;
const ptrdiff_t size = weights.shape()[weights.ndim - 2] / runs;
const ptrdiff_t sample_step = x.strides()[x.ndim - 1];
const ptrdiff_t weight_step = weights.strides()[weights.ndim - 2];
const char* column = (const char*)&matrix + phase * weights.strides()[weights.ndim - 1];
Y total = 0;
for (ptrdiff_t run = 0, entry = phase; run < runs; run++, entry += period) {
    const ptrdiff_t first = start + output / period * hop + starts[entry];
    const ptrdiff_t low = max(-first, is_bounded ? (ptrdiff_t)bounds[entry] : 0) + i % TEAM;
    const ptrdiff_t end = is_bounded ? (ptrdiff_t)bounds[entry + runs * period] : size;
    const char* sample = (const char*)&signal + (first + low) * sample_step;
    const char* weight = column + (run * size + low) * weight_step;
    #pragma unroll 4
    for (int left = (int)max(min(end, n - first) - low, (ptrdiff_t)0); left > 0; left -= TEAM) {
        TERM
        sample += TEAM * sample_step, weight += TEAM * weight_step;
    }
}
"""
_ADDED_IN_THE_TEAM = """
const unsigned team = ((1u << TEAM) - 1) << threadIdx.x % 32 / TEAM * TEAM;
for (int other = 1; other < TEAM; other *= 2) total += SHUFFLED;
"""


@cache
def _kernel(term: Kernel, weight: DType, dtype: DType, team: int) -> Any:
    source = Source(has_literals=True)
    factors = Element(weight, "(*(const W*)weight)"), Element(dtype, "((Y)*(const X*)sample)")
    source.lines.append(f"total += {source.apply(term, *factors).expression};")
    parts = ("total.real()", "total.imag()") if dtype.kind == "c" else ("total",)
    shuffled = ", ".join(f"__shfl_xor_sync(team, {part}, other)" for part in parts)
    body = _SUM.replace("TERM", " ".join(source.lines))
    body += _ADDED_IN_THE_TEAM.replace("SHUFFLED", f"Y({shuffled})") * (team > 1) + "y = total;"
    inputs = (
        "raw X x, raw C starts, raw C bounds, raw W weights, X signal, W matrix, "
        "int64 start, int64 hop, int64 count, int64 inner, bool is_bounded"
    )
    return compiled("sparse_product", inputs, "Y y", body.replace("TEAM", str(team)))


def sparse_product(x: Array, rows: SparseRows, start: int, count: int) -> Array:
    """The axes of the result lie in memory as those of `x` do."""
    starts, weights, bounds, hop, _, term, _ = rows
    dtype = product_dtype(x.dtype, weights.dtype)
    if x.dtype != dtype and (dtype.kind == "c" or x.dtype.kind not in "iu"):
        x = x.astype(dtype)  # the kernel converts only integers to reals
    batch = np.broadcast_shapes(x.shape[:-1], weights.shape[:-2])
    if not (x.size and weights.size and count):
        return cupy.zeros((*batch, count), dtype)
    order = memory_order(cupy.broadcast_to(x, (*batch, x.shape[-1])))
    shape = [(*batch, count)[axis] for axis in order]
    y, inner = cupy.empty(shape, dtype), prod(shape[order.index(len(batch)) + 1 :])
    is_long = weights.shape[-2] > _LONG_SUM * len(starts) and hop > starts.shape[1]
    team = _TEAM if is_long and inner < _TEAM else 1
    firsts = (
        cupy.broadcast_to(a, (*batch, count)).transpose(order)[..., None]
        for a in (x[..., :1], weights[..., 0, :1])
    )
    tables = starts, starts if bounds is None else bounds, weights
    numbers = start, hop, count, inner, bounds is not None
    outputs = cupy.broadcast_to(y[..., None], (*shape, team))
    _kernel(term, weights.dtype, dtype, team)(x, *tables, *firsts, *numbers, outputs)
    return y.transpose(np.argsort(order).tolist())
