"""Linear convolution over the last axes, by matrix products, overlap-save or one FFT."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

from xdsp_backends import Array, Backend, Extended, Shape

from .._core.arrays import from_last, to_last
from .._core.dtypes import DType, complex_of
from .._core.running import Treatment
from .._fourier.transforms_nd import steps, transform_axes
from .._kernels import fft, fir, nonfinite, sparse, tiles, unplanned_fir
from .._kernels.fir_sum import FirSum
from .._kernels.overlap_save import best_block, fft_cost
from .._kernels.roots import smooth_length

# In multiply-adds of a matrix product: adding one more pass to the result, and the passes over
# whole arrays around one large FFT.
_ACCUMULATE, _UNCACHED = 100, 120
# In the same unit, the overhead of an FFT method.
_FEW_TERMS = 2**21
# Sums of integers up to this size are exact in float64.
_EXACT_BITS = 53


class Problem(NamedTuple):
    """The part of the full convolution that is wanted, for each of the last axes."""

    starts: tuple[int, ...]
    lengths: tuple[int, ...]
    #: "direct", "blocks" (overlap-save) or "fft"; until one is chosen, "auto" or "any fft".
    method: str
    treatment: Treatment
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
    return from_last(be, be.cut(Extended(to_last(be, x, axis)), start, start + length), axis)


def _by_rows(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    """A one-dimensional filter for each row of `h`, applied to `x` shifted to match."""
    *starts, start = problem.starts
    *lengths, length = problem.lengths
    rows, treatment = h.shape[-len(problem.starts) : -1], problem.treatment
    method: fir.Method = "fft" if problem.method == "blocks" else "direct"
    shape = fir.layout(FirSum(h.shape[-1], skew=start), be.window_support, method, length)
    if not rows:
        return fir.apply(be, Extended(x), fir.build(be, h, shape), treatment, range(length))
    origin = 0
    if not be.chunked:  # padded once, and not again for each row of `h`
        origin, stop = shape.repeat.windows(0, -(-length // shape.repeat.outputs)).reach()
        x = be.cut(Extended(x), origin, stop)
    for axis, first, count, m in zip(range(-len(rows) - 1, -1), starts, lengths, rows, strict=True):
        x = _cut(be, x, axis, first - m + 1, count + m - 1)
    signals, firs = [], []
    for row in product(*map(range, rows)):
        shifts = [
            slice(m - 1 - i, m - 1 - i + n) for i, m, n in zip(row, rows, lengths, strict=True)
        ]
        signals.append(Extended(x[(..., *shifts, slice(None))], origin=origin))
        firs.append(fir.build(be, h[(..., *(slice(i, i + 1) for i in row), slice(None))], shape))
    return fir.apply_sum(be, tuple(signals), tuple(firs), treatment, range(length))


def _by_tiles(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    y = tiles.convolve(be, x, h, (problem.starts, problem.lengths))
    return be.cast(y, be.default_int) if problem.treatment.rounded else y  # whole already


def _by_fft(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    count, dtype = len(problem.starts), problem.treatment.dtype
    sizes = _fft_sizes(x.shape[-count:], h.shape[-count:], problem.starts, problem.lengths)
    if count == 1 and be.routines.transform:  # a device needs its memory bounded, as below
        response = fft.forward(be, h, sizes[0], dtype.kind != "c")
        y = fft.filtered(be, x, response, sizes[0])
    else:
        y = _by_fftn(be, x, h, sizes, dtype)
    wanted = (slice(a, a + n) for a, n in zip(problem.starts, problem.lengths, strict=True))
    y = y[(..., *wanted)]
    return be.cast(be.xp.round(y), be.default_int) if problem.treatment.rounded else be.copy(y)


def _by_fftn(be: Backend, x: Array, h: Array, sizes: list[int], dtype: DType) -> Array:
    axes = range(-len(sizes), 0)
    there, back = ("fft", "ifft") if dtype.kind == "c" else ("rfft", "irfft")
    spectra = [transform_axes(be, a, dtype, steps(there, sizes, axes)) for a in (x, h)]
    return transform_axes(be, spectra[0] * spectra[1], complex_of(dtype), steps(back, sizes, axes))


def _reached(be: Backend, bad: Array, other: Array, problem: Problem) -> Array:
    """The outputs that a true element of `bad` takes part in."""
    count = len(problem.starts)
    for axis, start, length in zip(range(-count, 0), problem.starts, problem.lengths, strict=True):
        width, flags = other.shape[axis], Extended(to_last(be, bad, axis))
        flags = be.cut(flags, start - width + 1, start + length)
        bad = from_last(be, nonfinite.any_within(be, flags, width)[..., :length], axis)
    return bad


def is_short(be: Backend, x: Array, h: Array, problem: Problem) -> bool:
    """Whether one row has so few terms that any plan would cost more than they do."""
    if x.ndim > 1 or problem.method not in ("auto", "direct"):
        return False
    taps, (start,), (length,) = h.shape[0], problem.starts, problem.lengths
    if problem.method == "auto" and length * taps > _FEW_TERMS:
        return False
    if problem.integer_bits and sum(problem.integer_bits) + taps.bit_length() > _EXACT_BITS:
        return False
    return unplanned_fir.suits(be, h, FirSum(taps, skew=start), (), length) and be.known_finite(h)


def directly(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    (start,), (length,) = problem.starts, problem.lengths
    fir_sum = FirSum(h.shape[-1], skew=start)
    y = fir.apply_once(be, Extended(x), h, fir_sum, problem.treatment, count=length)
    return be.cast(y, be.default_int) if problem.integer_bits else y


def is_sparse(be: Backend, h: Array, problem: Problem) -> bool:
    """Whether the direct sum is one sparse product, which needs no care for NaNs."""
    count = len(problem.starts)
    return count <= 2 and prod(h.shape[-count:]) <= be.window_support.most_terms


def convolve(be: Backend, x: Array, h: Array, problem: Problem) -> Array:
    """`h` is the shorter operand."""
    dtype: DType = problem.treatment.dtype
    h = be.cast(h, dtype)
    if problem.method == "direct" and is_sparse(be, h, problem):
        if len(problem.starts) == 1:
            return _by_rows(be, x, h, problem)
        return sparse.convolve_image(be, x, h, problem.starts, problem.lengths)

    is_image = problem.method == "direct" and len(problem.starts) == 2 and not be.chunked
    at_once = (
        _by_tiles if is_image and tiles.suits(h) else _by_fft if problem.method == "fft" else None
    )

    def with_filter(h: Array) -> Array:
        if at_once is None:
            return _by_rows(be, x, h, problem)
        signal = be.cast(x, dtype)
        if not problem.treatment.isolate or be.known_finite(signal):
            return at_once(be, signal, h, problem)
        return nonfinite.guarded(be, (signal,), lambda x: at_once(be, x, h, problem), marker(h))

    def marker(other: Array) -> Callable[[Array, Array], Array]:
        return lambda y, bad: nonfinite.spoiled(be, y, _reached(be, bad, other, problem))

    if not problem.doubt_filter or be.known_finite(h):
        return with_filter(h)
    return nonfinite.guarded(be, (h,), with_filter, marker(x))
