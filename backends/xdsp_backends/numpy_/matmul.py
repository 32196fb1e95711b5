"""A matrix product for code that already runs on every core.

BLAS starts its own threads above a size, and those would fight ours. So a large product goes to
NumPy as a stack of small ones, which it loops over without the GIL. Strided views are not copied.
"""

import numpy as np

from ..layout import Array

# OpenBLAS stays on one thread below this many multiply-adds.
_SERIAL_REAL = 2**19 - 1
_SERIAL_COMPLEX = 2**16 - 1
# A product of few rows spends its time packing the other operand.
_FEWEST_ROWS, _GOOD_ROWS = 8, 24
#: With operands this small, looking for a better way takes longer than the product.
TINY = 2**12


def matmul(a: Array, b: Array) -> Array:
    if a.size <= TINY and b.size <= 8 * TINY:
        return np.ascontiguousarray(a) @ b
    (height, inner), width = a.shape[-2:], b.shape[-1]
    if a.ndim > 2 and b.size == inner * width and b.ndim <= a.ndim and a.flags.c_contiguous:
        flat = matmul(a.reshape(-1, inner), b.reshape(inner, width))
        return flat.reshape(*a.shape[:-1], width)
    batch = a.shape[:-2] if b.ndim == 2 else np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    dtype = np.result_type(a, b)
    if a.ndim > 2 and a.strides[-3] < a.strides[-2]:  # keep a's order in memory
        out = np.empty((*batch[:-1], height, batch[-1], width), dtype).swapaxes(-2, -3)
    else:
        out = np.empty((*batch, height, width), dtype)
    if out.size:
        _into(a, b, out, _SERIAL_COMPLEX if dtype.kind == "c" else _SERIAL_REAL)
    return out


def _into(a: Array, b: Array, out: Array, limit: int) -> None:
    (height, inner), width = a.shape[-2:], b.shape[-1]
    if width > max(height, inner) and 0 < height * inner * _FEWEST_ROWS <= limit and a.size <= TINY:
        return _by_columns(np.ascontiguousarray(a), b, out, limit // (height * inner))
    if a.strides[-1] != a.itemsize or min(a.strides) < 0:
        a = np.ascontiguousarray(a)
    # BLAS takes rows that lie apart, but not rows that overlap: take every `turns`-th one.
    turns = -(-inner * a.itemsize // a.strides[-2]) if a.strides[-2] else height
    if height < turns * _GOOD_ROWS and a.ndim > b.ndim:
        axis = -b.ndim - 1  # a batch axis that b lacks may make better rows
        if a.shape[axis] * turns > height:
            a, out = a.swapaxes(axis, -2), out.swapaxes(axis, -2)
            height = a.shape[-2]
            turns = -(-inner * a.itemsize // a.strides[-2]) if a.strides[-2] else height
    if turns > 1 and height < turns * _FEWEST_ROWS:
        a, turns = np.ascontiguousarray(a), 1
    rows = limit // max(inner * width, 1)
    return _by_rows(a, b, out, rows - rows % _FEWEST_ROWS or height, max(turns, 1))


def _by_rows(a: Array, b: Array, out: Array, rows: int, turns: int) -> None:
    def stacked(matrix: Array, stacks: int, rows: int) -> Array:
        part = matrix[..., done : done + stacks * rows * turns, :]
        return part.reshape(*part.shape[:-2], stacks, rows, turns, part.shape[-1]).swapaxes(-2, -3)

    done, height = 0, a.shape[-2]
    while height - done > (rows if turns == 1 else turns - 1):
        rows = min(rows, (height - done) // turns)
        stacks = (height - done) // (rows * turns)
        np.matmul(stacked(a, stacks, rows), b[..., None, None, :, :], stacked(out, stacks, rows))
        done += stacks * rows * turns
    if done < height:
        rest = a[..., done:, :]
        np.matmul(rest if turns == 1 else np.ascontiguousarray(rest), b, out[..., done:, :])


def _by_columns(a: Array, b: Array, out: Array, columns: int) -> None:
    def stacked(matrix: Array) -> Array:
        return matrix[..., :done].reshape(*matrix.shape[:-1], stacks, columns).swapaxes(-2, -3)

    columns = min(1 << columns.bit_length() - 1, b.shape[-1])
    stacks = b.shape[-1] // columns
    done = stacks * columns
    np.matmul(a[..., None, :, :], stacked(b), stacked(out))
    if done < b.shape[-1]:
        np.matmul(a, b[..., done:], out[..., done:])
