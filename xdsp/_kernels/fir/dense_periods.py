"""A polyphase sum as one dense block, for a library with fast strided products and no sparse one.

The block has a row for each output of a few whole periods, and slides along the signal.
"""

from xdsp_backends import Array, Backend, Padded, Sliding, SparseRows, Windowed

from ..._core.arrays import merge

# A matrix product needs a good width.
_SHORTEST_HOP = 16
_LONGEST_WHOLE_ROW = 2**25


def _block(be: Backend, rows: SparseRows, periods: int) -> tuple[Array, Array]:
    """(..., outputs, samples), and which of its elements are terms of the sums."""
    period = rows.weights.shape[-1]
    turn, phase = (
        be.arange(periods * period)[:, None] // period,
        be.arange(periods * period) % period,
    )
    start, low, high = (
        be.take(table[0, :], phase)[:, None] for table in (rows.starts, *be.xp.unstack(rows.bounds))
    )
    term = be.arange(rows.span + (periods - 1) * rows.hop) - (start + turn * rows.hop)
    is_term = (term >= low) & (term < high)
    block = be.take(
        merge(be, rows.weights), be.xp.where(is_term, term, 0) * period + phase[:, None]
    )
    return be.xp.where(is_term, block, 0), is_term


def _products(be: Backend, x: Array, operands: tuple[Array, Array, range]) -> Array:
    assert be.routines.masked_products
    return be.routines.masked_products(x, *operands)


def _piece(
    be: Backend, segments: tuple[Array], windows: Sliding, block: tuple[Array, Array]
) -> Array:
    hop = int(windows.hop)
    return _products(be, segments[0], (*block, range(0, windows.count * hop, hop)))


def apply(be: Backend, x: Array, rows: SparseRows, start: int, count: int) -> Array:
    """As `Backend.sparse_product`, for one run in each row."""
    period, periods = rows.starts.shape[-1], -(-_SHORTEST_HOP // rows.hop)
    block, is_term = _block(be, rows, periods)
    windows = Sliding(-(-count // (periods * period)), periods * rows.hop, block.shape[-1], start)
    weight = 2 * max(period / rows.hop, 1)
    if x.shape[-1] * weight <= _LONGEST_WHOLE_ROW:  # a piece of a row would be a padded copy
        starts = range(start, start + windows.count * periods * rows.hop, periods * rows.hop)
        return be.rows(_products, x, (block, is_term, starts), weight)[..., :count]
    return be.overlap(Windowed(_piece, (Padded(x),), windows, (block, is_term), weight), count)
