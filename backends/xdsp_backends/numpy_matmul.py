"""A matrix product for code that already runs on every core.

BLAS starts its own threads above a size, and those would fight ours. So a tall or wide product
goes to NumPy as a stack of small ones, which it loops over without the GIL.
"""

import numpy as np

from .layout import Array

# OpenBLAS stays on one thread below this many multiply-adds.
_SERIAL_REAL = 2**19 - 1
_SERIAL_COMPLEX = 2**16 - 1
# With fewer rows than this, a product spends its time packing the other operand.
_FEWEST_ROWS, _GOOD_ROWS = 8, 24
_NARROW = 64


def matmul(a: Array, b: Array) -> Array:
    (height, inner), width = a.shape[-2:], b.shape[-1]
    limit = _SERIAL_COMPLEX if a.dtype.kind == "c" else _SERIAL_REAL
    if a.size * width <= limit and b.size * height <= limit:
        return np.ascontiguousarray(a) @ b
    if width <= _NARROW and height >= _FEWEST_ROWS and inner * width * _GOOD_ROWS > limit:
        return _by_terms(a, b, limit // (width * _GOOD_ROWS))
    # BLAS takes rows that lie apart, but not rows that overlap: take every `turns`-th one.
    gap = a.strides[-2] // a.itemsize
    turns = -(-inner // gap) if gap > 0 else 0
    if a.strides[-1] != a.itemsize or turns == 0 or (turns > 1 and height < turns * _FEWEST_ROWS):
        a, turns = np.ascontiguousarray(a), 1
    if a.ndim > 2 and b.size == inner * width and b.ndim <= a.ndim and a.flags.c_contiguous:
        flat = matmul(a.reshape(-1, inner), b.reshape(inner, width))
        return flat.reshape(*a.shape[:-1], width)

    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    dtype = np.result_type(a, b)
    if a.ndim > 2 and a.strides[-3] < a.strides[-2]:  # keep a's order in memory
        out = np.empty((*batch[:-1], height, batch[-1], width), dtype).swapaxes(-2, -3)
    else:
        out = np.empty((*batch, height, width), dtype)
    if width > max(height, inner) and height * inner * _FEWEST_ROWS <= limit and turns == 1:
        _by_columns(a, b, out, limit // (height * inner))
    else:
        rows = limit // max(inner * width, 1)
        _by_rows(a, b, out, rows - rows % _FEWEST_ROWS or height, turns)
    return out


def _by_terms(a: Array, b: Array, most: int) -> Array:
    """A long inner product as a sum of shorter ones, so that each can have more rows."""
    inner = a.shape[-1]
    step = -(-inner // -(-inner // most))
    total = matmul(a[..., :step], b[..., :step, :])
    for start in range(step, inner, step):
        total += matmul(a[..., start : start + step], b[..., start : start + step, :])
    return total


def _by_rows(a: Array, b: Array, out: Array, rows: int, turns: int) -> None:
    def stacked(matrix: Array, stacks: int, rows: int) -> Array:
        part = matrix[..., done : done + stacks * rows * turns, :]
        return part.reshape(*part.shape[:-2], stacks, rows, turns, part.shape[-1]).swapaxes(-2, -3)

    done, height = 0, a.shape[-2]
    while height - done >= turns:
        rows = min(rows, (height - done) // turns)
        stacks = (height - done) // (rows * turns)
        np.matmul(stacked(a, stacks, rows), b[..., None, None, :, :], stacked(out, stacks, rows))
        done += stacks * rows * turns
    if done < height:
        np.matmul(np.ascontiguousarray(a[..., done:, :]), b, out[..., done:, :])


def _by_columns(a: Array, b: Array, out: Array, columns: int) -> None:
    def stacked(matrix: Array) -> Array:
        return matrix[..., :done].reshape(*matrix.shape[:-1], stacks, columns).swapaxes(-2, -3)

    columns = min(1 << columns.bit_length() - 1, b.shape[-1])
    stacks = b.shape[-1] // columns
    done = stacks * columns
    np.matmul(a[..., None, :, :], stacked(b), stacked(out))
    if done < b.shape[-1]:
        np.matmul(a, b[..., done:], out[..., done:])
