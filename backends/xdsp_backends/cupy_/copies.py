"""Copies that change the order of axes in memory, with both reads and writes coalesced."""

from collections.abc import Sequence
from itertools import accumulate
from math import prod

import cupy

from ..layout import Array, DType
from .fusion import BLOCK, compiled

_TILE, _FEW_PARTS = 1024, 4
# A block reads a tile along the source's fast axis, and writes it along the target's. The odd
# pitch keeps threads on different banks of shared memory.
_TILED_COPY = f"""
__shared__ __align__(16) char memory[{_TILE * 3 // 2} * sizeof(Y)];
Y* tile = (Y*)memory;
const int width = {_TILE} / height, pitch = height + 1, last = x.ndim - 1;
const ptrdiff_t rows = x.shape()[last - 1], columns = x.shape()[last];
const ptrdiff_t down = (rows + height - 1) / height, across = (columns + width - 1) / width;
const ptrdiff_t number = i / {BLOCK}, matrix = number / across / down * rows * columns;
const ptrdiff_t top = number / across % down * height, left = number % across * width;
for (int k = threadIdx.x; k < {_TILE}; k += {BLOCK}) {{
    const int row = k % height, column = k / height;
    const auto step = (top + row) * x.strides()[last - 1] + (left + column) * x.strides()[last];
    if (top + row < rows && left + column < columns)
        tile[column * pitch + row] = (Y)advanced(x[matrix], step);
}}
__syncthreads();
for (int k = threadIdx.x; k < {_TILE}; k += {BLOCK}) {{
    const int row = k / width, column = k % width;
    const auto step = (top + row) * y.strides()[last - 1] + (left + column) * y.strides()[last];
    if (top + row < rows && left + column < columns)
        advanced(y[matrix], step) = tile[column * pitch + row];
}}
"""


def memory_order(x: Array) -> list[int]:
    """The axes from the slowest to the fastest. Those along which `x` is constant come first."""

    def slowness(axis: int) -> float:
        return (abs(x.strides[axis]) if x.shape[axis] > 1 else 0) or float("inf")

    return sorted(range(x.ndim), key=slowness, reverse=True)


def is_transposed(x: Array) -> bool:
    """Whether threads that go along the last axis would skip over another one in memory."""
    if x.flags.c_contiguous or not x.size or x.shape[-1] == 1 or not x.strides[-1]:
        return False
    return memory_order(x)[-1] != x.ndim - 1


def copy_into(y: Array, x: Array) -> Array:
    """`y[...] = x`, for equal shapes and a `y` whose last axis is dense. It returns `y`."""
    if not is_transposed(x) or (x.dtype.kind == "c" and y.dtype.kind != "c"):
        y[...] = x
        return y
    source, target = (cupy.moveaxis(a, memory_order(x)[-1], -2) for a in (x, y))
    *batch, rows, columns = source.shape
    height = max(_TILE >> (columns - 1).bit_length(), 32)
    height = min(height, 1 << (rows - 1).bit_length())
    tiles = prod(batch) * -(-rows // height) * -(-columns // (_TILE // height))
    kernel = compiled("tiled_copy", "raw X x, int32 height", "raw Y y", _TILED_COPY)
    kernel(source, height, target, size=tiles * BLOCK, block_size=BLOCK)
    return y


def packed(x: Array, dtype: DType) -> Array:
    if is_transposed(x):
        return copy_into(cupy.empty(x.shape, dtype), x)
    return x.astype(dtype, order="C", copy=False)


def reshape(x: Array, shape: tuple[int, ...]) -> Array:
    if not is_transposed(x):
        return x.reshape(shape)
    view = x.view()
    try:
        view.shape = shape
    except AttributeError:  # it needs a copy
        return packed(x, x.dtype).reshape(shape)
    return view


def concat(parts: Sequence[Array], axis: int = 0) -> Array:
    """CuPy's own uploads a table of addresses for many parts, which a graph cannot capture."""
    shape, ends = list(parts[0].shape), list(accumulate(x.shape[axis] for x in parts))
    shape[axis] = ends[-1]
    y, before = cupy.empty(shape, cupy.result_type(*parts)), [slice(None)] * (axis % len(shape))
    for x, end in zip(parts, ends, strict=True):
        copy_into(y[*before, end - x.shape[axis] : end], x)
    return y


def stack(parts: Sequence[Array], axis: int = 0) -> Array:
    if len(parts) <= _FEW_PARTS or axis not in (-1, parts[0].ndim) or not parts[0].ndim:
        return concat([cupy.expand_dims(x, axis) for x in parts], axis)
    y = stack(parts)
    return packed(cupy.moveaxis(y, 0, -1), y.dtype)  # each part alone would write far apart
