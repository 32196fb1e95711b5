"""Cutting NumPy work into pieces that fit the cache."""

from functools import cache
from math import ceil, prod

import numpy as np

from ..layout import Array, Rows, Shape, split_rows

#: Bytes of input in one piece. Smaller ones lose more to the GIL than they gain in the cache.
PIECE_BYTES = 2**21
# FFTs and matrix products want several windows at once, if memory allows.
_FEWEST_WINDOWS = 8
_LARGEST_PIECE = 2 * PIECE_BYTES
_CACHE_LINE = 64
# The FFT engine does this many transforms for the price of one.
_LANES = 4
_LARGEST_BANK = 32


@cache
def keep_temporaries_mapped() -> None:
    """Free one block that is larger than all the temporaries of a piece.

    glibc hands memory back to the system above twice the largest block freed so far. Until a large
    one has been, every piece would page its temporaries in again, which triples the time.
    """
    np.empty(8 * PIECE_BYTES, np.uint8)  # never touched, so it costs no memory


def plan_pieces(x: Array, batch: Shape, count: int, size: float) -> tuple[list[Rows], int]:
    """Blocks of rows, and windows per piece, for `count` windows of `size` bytes per row."""
    windows = max(PIECE_BYTES // size, min(_FEWEST_WINDOWS, _LARGEST_PIECE // size), 1)
    # Channels that are interleaved in memory go together, so that each cache line is read once.
    interleaved = x.strides[-1] > x.itemsize
    together = min(prod(batch), _CACHE_LINE // x.itemsize) if interleaved else 1
    if x.shape[-2:-1] == (1,):  # so do the filters of a bank, which share their input
        together = min(together * batch[-1], _LARGEST_BANK)
    step = int(max(windows // together, 1))
    step = ceil(count / ceil(count / step))
    rows = int(windows // step)
    return split_rows(batch, rows), step + -step % _LANES if _LANES < step < count else step
