"""The direct sum over two axes, as one matrix product.

A tile of outputs is the inputs around it times a small dense matrix, the same for every tile. So
neither the number of passes nor the size of a program grows with the kernel.
"""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Padded, Shape, Sliding, Windowed, typical_size

from ..._core.arrays import merge, split
from ..._core.plans import constants

_LARGEST_MATRIX = 2**23


class _Tile(NamedTuple):
    #: Of the outputs.
    height: int
    width: int
    #: Of the kernel.
    rows: int
    columns: int

    @classmethod
    def of(cls, rows: int, columns: int) -> "_Tile":
        """One about as large as the kernel wastes few products, and copies each input few times."""
        height, width = (min(1 << size.bit_length() - 1, 16) for size in (rows, columns))
        return cls(height if width == 16 else max(height, 4), max(width, 8), rows, columns)

    @property
    def inputs(self) -> tuple[int, int]:
        return self.height + self.rows - 1, self.width + self.columns - 1


def suits(h: Array) -> bool:
    """For kernels (..., rows, columns)."""
    tile = _Tile.of(*h.shape[-2:])
    size = tile.inputs[0] * tile.inputs[1] * tile.height * tile.width
    return typical_size(h.shape[:-2]) * size <= _LARGEST_MATRIX


def _positions(tile: _Tile) -> Array:
    """(inputs, outputs): which element of the flat kernel goes where; one past the last is zero."""
    down = np.arange(tile.height) + tile.rows - 1 - np.arange(tile.inputs[0])[:, None]
    across = np.arange(tile.width) + tile.columns - 1 - np.arange(tile.inputs[1])[:, None]
    down, across = down[:, None, :, None], across[:, None, :]
    is_inside = (down >= 0) & (down < tile.rows) & (across >= 0) & (across < tile.columns)
    positions = np.where(is_inside, down * tile.columns + across, tile.rows * tile.columns)
    return positions.reshape(-1, tile.height * tile.width)


def _rows_of_tiles(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[Array, _Tile, int]
) -> Array:
    (matrix, tile, columns), (flat,) = operands, segments
    (height, width), stride = tile.inputs, int(windows.hop) // tile.height
    image = split(be, flat, flat.shape[-1] // stride, stride)
    strips = merge(be, be.exchange(be.frames(image, width, tile.width), -2, -3))
    y = be.matmul(be.frames(strips, height * width, tile.height * width), matrix[..., None, :, :])
    y = be.xp.reshape(y, (*y.shape[:-2], windows.count * tile.height, tile.width))
    return merge(be, be.exchange(y, -2, -3))[..., :columns]


def convolve(be: Backend, x: Array, h: Array, wanted: tuple[Shape, Shape]) -> Array:
    """Of finite arrays of one dtype. `wanted` is the start in the full result, and the shape."""
    ((top, left), (rows, columns)), tile = wanted, _Tile.of(*h.shape[-2:])
    matrix = be.take(be.pad(merge(be, h), 0, 1), constants(be, None, _positions, tile))
    # The rows are laid end to end, so that those beyond the image are zeros like any others.
    stride = columns + -columns % tile.width + tile.columns - 1
    flat = merge(be, be.cut(Padded(x), left - tile.columns + 1, left - tile.columns + 1 + stride))
    count, start = -(-rows // tile.height), (top - tile.rows + 1) * stride
    windows = Sliding(count, tile.height * stride, tile.inputs[0] * stride, start)
    copies = 1 if be.window_support.multiplies_views else matrix.shape[-2] / matrix.shape[-1]
    work = Windowed(_rows_of_tiles, (Padded(flat),), windows, (matrix, tile, columns), 1 + copies)
    return be.overlap(work, rows)
