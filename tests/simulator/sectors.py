"""What a kernel moves beyond what it needs, since memory comes in sectors of 32 bytes.

It is counted from the addresses that the threads of some warps really access. A sector that two
threads of a warp share moves once. Any other moves whole for each element that is accessed in it.
"""

import ctypes as C

import numpy as np

from .ledger import LEDGER

SECTOR = 32


def _ratio(accesses, item):
    """Bytes moved over bytes needed, for the rows (warp, lane, offset, size) of one array."""
    warp, lane, offset, size = np.repeat(accesses, -(-accesses[:, 3] // item), axis=0).T
    counts = -(-accesses[:, 3] // item)  # one access may be several elements
    element = offset // item + np.arange(len(size)) - np.repeat(counts.cumsum() - counts, counts)
    sector = (warp << 32) + element * item // SECTOR
    lanes, elements = (
        np.unique(np.unique(sector * SECTOR + part) // SECTOR, return_counts=True)[1]
        for part in (lane, element % (SECTOR // item))
    )
    return SECTOR * np.where(lanes > 1, 1, elements).sum() / (item * elements.sum())


def waste(grid, operands):
    """For the launch that has just run. It empties the log."""
    count = C.c_long.in_dll(grid, "sim_logged")
    log = np.array((C.c_long * (4 * count.value)).in_dll(grid, "sim_log")).reshape(-1, 4)
    count.value, total = 0, 0
    for start, size in LEDGER.allocations.items():
        own = [x for x in operands if start <= x.pointer < start + size]
        accesses = log[(log[:, 2] >= start) & (log[:, 2] < start + size)] if own else ()
        if len(accesses):
            accesses[:, 2] -= start
            total += sum(x.nbytes for x in own) * (_ratio(accesses, own[0].item) - 1)
    return total
