"""Forward substitution in a banded triangular matrix, by dense blocks along its diagonal."""

from itertools import repeat
from math import prod

import torch
from torch.nn.functional import pad

from ..layout import Array
from ..sizes import broadcast_shapes, typical_size

# The limits of a block's unknowns, and of the elements in all the blocks of a batch.
_LARGEST_BLOCK, _SMALLEST_BLOCK, _MOST_ELEMENTS = 256, 16, 2**22
# The same where no two blocks are equal, so that building one costs more than solving it.
_MOST_IF_UNSHARED = 2**16


def _dense(columns: Array) -> tuple[Array, Array]:
    """The weights of each unknown of a block in its own equations, and in those after it."""
    size, width = columns.shape[-2], columns.shape[-1] - 1
    # Rows that are read one element short each move one place further to the right.
    flat = pad(columns, (0, size)).flatten(-2)[..., : size * (size + width)]
    return flat.unflatten(-1, (size, size + width)).split([size, width], -1)


def solve(bands: Array, u: Array) -> Array | None:
    """See `Backend.solve_banded`. None if the blocks would be too small to pay."""
    (period, columns), n = bands.shape[-2:], u.shape[-1]
    width, matrices = columns - 1, typical_size(bands.shape[:-2])
    batch, size = broadcast_shapes(bands.shape[:-2], u.shape[:-1]), _LARGEST_BLOCK
    most = _MOST_IF_UNSHARED if period == n else _MOST_ELEMENTS
    copies = typical_size(batch) if matrices > 1 else 1
    while size > _SMALLEST_BLOCK and copies * size * (width + size) > most:
        size //= 2
    if copies * size * (width + size) > _MOST_ELEMENTS or size < period < n:
        return None
    u = u.expand(*batch, n)
    if matrices == 1:
        bands, u = bands.reshape(period, columns), u.reshape(prod(batch), n)
    else:
        u = u[..., None, :]
    if period == n:
        blocks = map(_dense, bands.split(size, -2))
    else:
        size = min(size - size % period, n)
        blocks = repeat(_dense(bands.tile(size // period, 1)))  # type: ignore[assignment]
    solved, partial = [], u.new_zeros((*u.shape[:-1], width))
    for right, (own, onward) in zip(u.split(size, -1), blocks, strict=False):
        count = right.shape[-1]
        right = right - pad(partial, (0, count - width))
        own = own if own.shape[-1] == count else own[..., :count, :count]
        y = torch.linalg.solve_triangular(own, right, upper=True, left=False, unitriangular=True)
        solved.append(y)
        if count == size:
            partial = (
                y @ onward + pad(partial[..., size:], (0, size)) if width > size else y @ onward
            )
    return torch.cat(solved, -1).reshape(*batch, n)
