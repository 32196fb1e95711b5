"""Linear convolution over the last axes, by matrix products, overlap-save or one FFT."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

from xdsp_backends import Array, Backend, Padded, Shape, typical, typical_size

from .._core.arrays import from_last, to_last
from .._core.dtypes import DType, complex_of
from .._core.inputs import is_host
from .._core.running import Numerics
from .._fourier.transforms_nd import steps, transform_axes
from .._kernels import fft, fir, nonfinite
from .._kernels.fft.twiddles import smooth_length
from .._kernels.fir import direct_sum, image_tiles
from .._kernels.fir.choice import FEW_TERMS
from .._kernels.fir.direct_sum import DirectSum
from .._kernels.fir.fir_sum import FirSum
from .._kernels.fir.overlap_save import best_block, fft_cost

# In multiply-adds of a matrix product: adding one more pass to the result, and the passes over
# whole arrays around one large FFT.
_ACCUMULATE, _UNCACHED = 100, 120
# In terms of a short direct sum, the cost of an FFT method: fixed, and for each point.
_FFT_OVERHEAD, _FFT_POINT = 3 * 2**17, 256
# Up to this ratio of lengths, overlap-save has too few blocks to beat one FFT on the host.
_LIKE_LENGTHS = 4
# Sums of integers up to this size are exact in float64.
_EXACT_BITS = 53
# One FFT of more samples than this would take a gigabyte of a device's memory.
_LARGEST_WHOLE = 2**24


class Problem(NamedTuple):
    """The part of the full convolution that is wanted, for each of the last axes."""

    starts: tuple[int, ...]
    lengths: tuple[int, ...]
    #: "direct", "blocks" (overlap-save) or "fft"; until one is chosen, "auto" or "any fft".
    method: str
    numerics: Numerics
    #: Whether the shorter operand may hold a non-finite value that must be isolated.
    doubt_filter: bool
    #: For two integer operands: neither the longer nor the shorter exceeds 2 to these powers.
    integer_bits: tuple[int, int] | None = None


def _fft_sizes(long: Shape, short: Shape, starts: Shape, lengths: Shape) -> list[int]:
    """What wraps around may land on outputs that are not wanted."""
    sizes = zip(long, short, starts, lengths, strict=True)
    return [smooth_length(max(n + m - 1 - start, start + length)) for n, m, start, length in sizes]


@lru_cache(maxsize=1024)
def cheapest(x: Shape, h: Shape, starts: Shape, lengths: Shape, among: tuple[str, ...]) -> str:
    """The best of some methods for operands of these shapes; `h` is the shorter."""
    count = len(starts)
    long, short, rows = x[-count:], h[-count:], max(prod(x[:-count]) // max(prod(h[:-count]), 1), 1)
    passes, taps, length = prod(short[:-1]), short[-1], lengths[-1]
    outputs, points = prod(lengths), prod(_fft_sizes(long, short, starts, lengths))
    each = _ACCUMULATE * (passes > 1)
    # A pass also has a fixed cost, and the product has to build its blocks.
    direct = passes * (outputs * (fir.banded_cost(taps) + each))
    direct += passes * (2**20 * (passes > 1) + 3000 * taps) / rows
    per_output, size = best_block(taps, length)
    blocks = passes * (outputs * (per_output + each) + (3 * 2**20 + size * per_output / 2) / rows)
    whole = points * (fft_cost(points, max(long)) + _UNCACHED) * (1 + 0.5 / rows) + 2**20 / rows
    costs = {"direct": direct, "blocks": blocks, "fft": whole}
    return min((*among, "fft") if passes > 2**10 else among, key=costs.__getitem__)


def _cut(be: Backend, x: Array, axis: int, start: int, length: int) -> Array:
    return from_last(be, be.cut(Padded(to_last(be, x, axis)), start, start + length), axis)


def _by_rows(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    """A one-dimensional filter for each row of `h`, applied to `x` shifted to match."""
    *starts, start = problem.starts
    *lengths, length = problem.lengths
    rows, numerics = h.shape[-len(problem.starts) : -1], problem.numerics
    method: fir.Method = "fft" if problem.method == "blocks" else "direct"
    shape = fir.choose(be, FirSum(h.shape[-1], skew=start), method, length)
    if not rows:
        return fir.apply(be, Padded(x), fir.build(be, h, shape), numerics, range(length))
    origin = 0
    if be.holds_whole_rows():  # padded once, and not again for each row of `h`
        origin, stop = shape.repeat.covering(0, length).reach()
        x = be.cut(Padded(x), origin, stop)
    for axis, first, count, m in zip(range(-len(rows) - 1, -1), starts, lengths, rows, strict=True):
        x = _cut(be, x, axis, first - m + 1, count + m - 1)
    signals, firs = [], []
    for row in product(*map(range, rows)):
        shifts = [
            slice(m - 1 - i, m - 1 - i + n) for i, m, n in zip(row, rows, lengths, strict=True)
        ]
        signals.append(Padded(x[(..., *shifts, slice(None))], origin=origin))
        firs.append(fir.build(be, h[(..., *(slice(i, i + 1) for i in row), slice(None))], shape))
    return fir.apply_sum(be, tuple(signals), tuple(firs), numerics, range(length))


def _by_tiles(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    y = image_tiles.convolve(be, x, h, (problem.starts, problem.lengths))
    return be.cast(y, be.default_int) if problem.numerics.rounded else y  # whole already


def _by_fft(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    count, dtype = len(problem.starts), problem.numerics.dtype
    sizes = _fft_sizes(x.shape[-count:], h.shape[-count:], problem.starts, problem.lengths)
    if count == 1 and be.routines.transform:  # a device needs its memory bounded, as below
        response = fft.forward(be, h, sizes[0], dtype.kind != "c")
        y = fft.filtered(be, x, response, sizes[0])
    else:
        y = _by_fftn(be, x, h, sizes, dtype)
    wanted = (slice(a, a + n) for a, n in zip(problem.starts, problem.lengths, strict=True))
    y = y[(..., *wanted)]
    return be.cast(be.xp.round(y), be.default_int) if problem.numerics.rounded else be.copy(y)


def _by_fftn(be: Backend, x: Array, h: Array, sizes: list[int], dtype: DType) -> Array:
    axes = range(-len(sizes), 0)
    there, back = ("fft", "ifft") if dtype.kind == "c" else ("rfft", "irfft")
    spectra = [transform_axes(be, a, dtype, steps(there, sizes, axes)) for a in (x, h)]
    return transform_axes(be, spectra[0] * spectra[1], complex_of(dtype), steps(back, sizes, axes))


def _reached(be: Backend, bad: Array, other: Array, problem: Problem) -> Array:
    """The outputs that a true element of `bad` takes part in."""
    count = len(problem.starts)
    for axis, start, length in zip(range(-count, 0), problem.starts, problem.lengths, strict=True):
        width, flags = other.shape[axis], Padded(to_last(be, bad, axis))
        flags = be.cut(flags, start - width + 1, start + length)
        bad = from_last(be, nonfinite.any_within(be, flags, width)[..., :length], axis)
    return bad


def _short_layout(be: Backend, x: Array, h: Array, problem: Problem) -> DirectSum | None:
    """For one filter, and so few terms that any plan would cost more than they do."""
    if not is_host(h) or h.size != h.shape[-1] or problem.method not in ("auto", "direct"):
        return None
    taps, start, length = h.size, problem.starts[-1], problem.lengths[-1]
    saved = prod(x.shape[:-1]) * (length * taps - _FFT_POINT * (length + taps))
    if problem.method == "auto" and saved > _FFT_OVERHEAD:
        return None
    if problem.integer_bits and sum(problem.integer_bits) + taps.bit_length() > _EXACT_BITS:
        return None
    fir_sum = FirSum(taps, skew=start)
    if not fir.is_short(be, fir_sum, length, x.shape[:-1], problem.method):
        return None
    is_padded = x.dtype != problem.numerics.dtype  # the zeros would then meet a tap that is NaN
    return None if is_padded and not be.known_finite(h) else direct_sum.layout(fir_sum)


def choose(be: Backend, x: Array, h: Array, problem: Problem) -> DirectSum | str:
    """A short direct sum, or else the method that resolves "auto" or "any fft"."""
    if short := _short_layout(be, x, h, problem):
        return short
    if problem.method == "blocks" and be.routines.transform:
        return "fft" if x.shape[-1] <= _LIKE_LENGTHS * h.shape[-1] else "blocks"
    if problem.method not in ("auto", "any fft"):
        return problem.method
    if problem.method == "auto" and is_one_pass(be, h, problem) and h.shape[-1] <= FEW_TERMS:
        return "direct"
    is_large = not be.holds_whole_rows() or (
        be.pays_per_operation and typical_size(x.shape) > _LARGEST_WHOLE
    )
    among = ("direct",) * (problem.method == "auto") + ("blocks",) + ("fft",) * (not is_large)
    return cheapest(typical(x.shape), typical(h.shape), problem.starts, problem.lengths, among)


def is_one_pass(be: Backend, h: Array, problem: Problem) -> bool:
    """Whether the direct sum is one sparse product, which needs no care for NaNs."""
    count = len(problem.starts)
    support = be.window_support
    return count <= support.most_axes and prod(h.shape[-count:]) <= support.most_terms


def convolve(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    """`h` is the shorter operand."""
    dtype: DType = problem.numerics.dtype
    h = be.cast(h, dtype)
    is_one = problem.method == "direct" and is_one_pass(be, h, problem)
    is_image = problem.method == "direct" and len(problem.starts) == 2 and be.holds_whole_rows()
    at_once = _by_fft if problem.method == "fft" else None
    at_once = _by_tiles if is_image and image_tiles.suits(h) else at_once

    def with_filter(h: Array) -> Array:
        if is_one and len(problem.starts) == 2:
            return direct_sum.convolve_image(be, x, h, problem.starts, problem.lengths)
        if at_once is None:
            return _by_rows(be, x, h, problem)
        signal = be.cast(x, dtype)
        if not problem.numerics.isolate or be.known_finite(signal):
            return at_once(be, signal, h, problem)
        return nonfinite.guarded(be, (signal,), lambda x: at_once(be, x, h, problem), marker(h))

    def marker(other: Array) -> Callable[[Array, Array], Array]:
        return lambda y, bad: nonfinite.with_nans(be, y, _reached(be, bad, other, problem))

    skips_padding = is_one and be.window_support.longest_period is None and be.dtype_of(x) == dtype
    if not problem.doubt_filter or skips_padding or be.known_finite(h):
        return with_filter(h)
    return nonfinite.guarded(be, (h,), with_filter, marker(x))
