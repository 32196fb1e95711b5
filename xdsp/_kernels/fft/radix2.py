"""The radix-2 FFT, F = A1 ... Ag P, for any twiddles.

Row i of the twiddles belongs to A(i+1), which has 2^i blocks; it lists them block by block.
"""

import numpy as np

from xdsp_backends import Array, Backend

from ..._core.arrays import merge, split, swap
from ..._core.plans import constants
from .twiddles import unit_roots

# A shorter period would make the inner loop of a product too short.
_SHORTEST_PERIOD = 2**11


def twiddles(n: int) -> Array:
    """(log2 n, n / 2): the factors that make the stack a DFT."""
    first = unit_roots(np.arange(n // 2), n)
    rows = [np.tile(first[:: 2**i], 2**i) for i in range(n.bit_length() - 1)]
    return np.reshape(np.array(rows, complex), (len(rows), n // 2))


def _bit_reversal(n: int) -> Array:
    order = np.zeros(1, np.int64)
    while order.size < n:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


def permute(be: Backend, x: Array) -> Array:
    """P x."""
    return be.take(x, constants(be, be.default_float, _bit_reversal, x.shape[-1]))


def _butterfly(be: Backend, top: Array, bottom: Array, twiddle: Array) -> tuple[Array, Array]:
    turned = bottom * twiddle
    return top + turned, top - turned


def stage(be: Backend, x: Array, twiddle: Array, blocks: int, transposed: bool) -> Array:
    """One factor A, or its transpose, applied to the last axis."""
    half = x.shape[-1] // (2 * blocks)
    pairs, twiddle = split(be, x, blocks, 2, half), split(be, twiddle, blocks, half)
    top, bottom = pairs[..., 0, :], pairs[..., 1, :]
    if transposed:
        outputs = top + bottom, (top - bottom) * twiddle
    else:
        outputs = be.fused(_butterfly, top, bottom, twiddle)
    return merge(be, be.xp.concat(outputs, axis=-1))


def schedule(be: Backend, twiddles: Array) -> tuple[Array, ...]:
    """The twiddles in the order that `stack` meets them."""
    half = twiddles.shape[-1]
    return tuple(
        permute(be, merge(be, swap(be, split(be, twiddles[i, :], 2**i, half >> i))))
        for i in reversed(range(twiddles.shape[0]))
    )


def dft_schedule(n: int, inverse: bool) -> tuple[Array, ...]:
    """The `schedule` of the DFT. Its rows are periodic, so one period is kept: n values in all."""
    half = n // 2
    table = unit_roots(_bit_reversal(half), n, inverse)
    shortest = min(half, _SHORTEST_PERIOD)
    return tuple(np.tile(table[: 2**i], max(shortest >> i, 1)) for i in range(n.bit_length() - 1))


def stack(be: Backend, x: Array, scheduled: tuple[Array, ...]) -> Array:
    """A1 ... Ag P x. A row of twiddles that is shorter than n / 2 repeats.

    These are the same butterflies in other places (Pease's constant geometry). Each stage pairs the
    two halves of a row and interleaves its outputs, which leaves the permutation for last. So every
    operation covers many samples, however small the blocks are.
    """
    shape = x.shape
    for twiddle in scheduled:
        period = twiddle.shape[-1]
        halves = split(be, x, 2, shape[-1] // (2 * period), period)
        outputs = be.plus_and_minus(halves[..., 0, :, :], halves[..., 1, :, :], twiddle)
        x = be.xp.reshape(outputs, shape)
    return permute(be, x)
