"""FIR filtering by FFTs of overlapping blocks, whose first outputs wrap around and are dropped."""

from functools import lru_cache
from math import gcd, log2
from typing import NamedTuple

from xdsp_backends import Array, Backend

from ..._core.arrays import merge
from ..._core.checks import check_fits
from ..._core.dtypes import is_complex
from .. import fft
from ..fft.twiddles import smooth_length
from .fir_sum import FirSum, Repeat

# Costs in multiply-adds of a matrix product, fitted by benchmarks/fit_costs.py: per point and
# stage of a real FFT and its inverse, and per point for the passes between.
_FFT_STAGE = 13.0
_FFT_OVERHEAD = 70
# An FFT longer than this falls out of the cache.
_CACHED_FFT = 2**14
# FFT engines do several transforms side by side, and short ones are mostly overhead.
_LANES, _SHORTEST_FFT = 4, 64


class OverlapSave(NamedTuple):
    """A repeat is one FFT of its span, at the rate `up`."""

    sum: FirSum
    repeat: Repeat

    @property
    def points(self) -> int:
        return self.repeat.span * self.sum.up


def fft_cost(points: int, longest: int | None = None) -> float:
    """The cost per point of filtering by an FFT of `points`, at most `longest` along one axis."""
    beyond_cache = max(log2((longest or points) / _CACHED_FFT), 0)
    return _FFT_OVERHEAD + _FFT_STAGE * (log2(points) + 2 * beyond_cache)


@lru_cache(maxsize=1024)
def best_block(taps: int, length: int) -> tuple[float, int]:
    """The cost of one output at an unchanged rate, and the FFT length that achieves it."""
    counts = [1, *(_LANES * k for k in (1, 2, 3, 4, 6, 8))]
    sizes = [smooth_length(-(-length // count) + taps - 1) for count in counts]
    sizes += [2**k for k in range(taps.bit_length(), sizes[-1].bit_length())]

    def cost(size: int) -> float:
        count = -(-length // (size - taps + 1))
        # Short transforms share their lanes with other rows.
        idle = -count % _LANES if size > _CACHED_FFT else 0
        return (count + idle / 2) * size * fft_cost(size) / length

    return min((cost(size), size) for size in sizes if size >= min(_SHORTEST_FFT, sizes[0]))


def with_points(fir_sum: FirSum, points: int) -> OverlapSave:
    """Blocks of about `points`; more, if one period of the ratio needs that."""
    taps, up, down, skew = fir_sum
    period, start = down // gcd(up, down), (skew - taps + 1) // up
    lead = max(-(-(skew - start * up - down + 1) // up), 0)  # inputs before the first new one
    span = points if up == down == 1 else smooth_length(max(-(-points // up), lead + period))
    check_fits(4 * span * up, f'method="fft" for up={up}, down={down}', 'use method="direct"')
    hop = (span - lead) // period * period
    return OverlapSave(fir_sum, Repeat(hop=hop, span=span, start=start, outputs=hop * up // down))


def weights(be: Backend, h: Array, shape: OverlapSave) -> Array:
    """The filter's spectrum: (..., taps) -> (..., 1, bins)."""
    return fft.forward(be, h[..., None, :], shape.points, not is_complex(be, h))


def apply(be: Backend, segment: Array, spectrum: Array, shape: OverlapSave) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    (_, up, down, skew), repeat = shape
    blocks = be.frames(segment, repeat.span, repeat.hop)
    if up > 1:
        blocks = merge(be, be.pad(blocks[..., None], 0, up - 1))
    blocks = fft.filtered(be, blocks, spectrum, shape.points)
    first = skew - repeat.start * up
    return merge(be, blocks[..., first : first + (repeat.outputs - 1) * down + 1 : down])
