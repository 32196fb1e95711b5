"""FIR filtering of a whole signal, by the banded product or by overlap-save."""

from functools import lru_cache
from math import log2
from typing import Any, NamedTuple

from xdsp_backends import Array, Backend, Extended, Sliding
from xdsp_backends.layout import batch_shape

from .._core.arrays import from_parts, merge
from .._core.dtypes import SINGLE, DType, is_complex, widest
from . import banded, fft, nonfinite
from .banded import Geometry
from .roots import smooth_length

# Costs in multiply-adds of a matrix product, fitted by benchmarks/fit_costs.py: per output of the
# banded form; and per point and stage of a real FFT and its inverse, with the passes between.
_BANDED_OVERHEAD = 120
_FFT_STAGE = 13.0
_FFT_OVERHEAD = 70
# An FFT longer than this falls out of the cache.
_CACHED_FFT = 2**14
# FFT engines do several transforms side by side, and short ones are mostly overhead.
_LANES, _SHORTEST_FFT = 4, 64
# Up to this many taps, an FFT in single precision counts samples to well within one half.
_SINGLE_COUNTS = 2**17
# From this length on, the ends of a row no longer matter to its plan.
_LONG = 2**16


class Fir(NamedTuple):
    shape: Geometry
    #: The blocks of the banded matrix, or (..., 1, bins): the spectrum of the filter.
    weights: Array


class Job(NamedTuple):
    """How to treat the samples."""

    dtype: DType
    isolate: bool
    #: (..., 1, 1), taken off the input and added to the output.
    level: Array = None
    #: Whether the output is known to be whole numbers, and is wanted as such.
    rounded: bool = False


def banded_cost(taps: int) -> float:
    """The cost of one output."""
    return taps + _BANDED_OVERHEAD


def fft_cost(points: int, longest: int | None = None) -> float:
    """The cost per point of filtering by an FFT of `points`, at most `longest` along one axis."""
    beyond_cache = max(log2((longest or points) / _CACHED_FFT), 0)
    return _FFT_OVERHEAD + _FFT_STAGE * (log2(points) + 2 * beyond_cache)


@lru_cache(maxsize=1024)
def best_block(taps: int, length: int) -> tuple[float, int]:
    """The cost of one output by overlap-save, and the FFT length that achieves it."""
    counts = [1, *(_LANES * k for k in (1, 2, 3, 4, 6, 8))]
    sizes = [smooth_length(-(-length // count) + taps - 1) for count in counts]
    sizes += [2**k for k in range(taps.bit_length(), sizes[-1].bit_length())]

    def cost(size: int) -> float:
        count = -(-length // (size - taps + 1))
        idle = (
            -count % _LANES if size > _CACHED_FFT else 0
        )  # short ones share lanes with other rows
        return (count + idle / 2) * size * fft_cost(size) / length

    return min((cost(size), size) for size in sizes if size >= min(_SHORTEST_FFT, sizes[0]))


def blockwise(taps: int, skew: int, size: int) -> Geometry:
    """Overlap-save with FFTs of `size`."""
    hop = size - taps + 1
    return Geometry(taps, 1, 1, skew, hop, size, skew - taps + 1, hop, spectral=True)


def layout(
    be: Backend,
    taps: int,
    up: int = 1,
    down: int = 1,
    skew: int = 0,
    *,
    method: str = "direct",
    length: int = _LONG,
) -> Geometry:
    """The form for y[m] = sum_i x[i] h[m down + skew - i up].

    It suits rows of about `length` outputs. At an unchanged rate, `method` may also be "fft" or
    "auto".
    """
    if method != "direct" and up == down == 1:
        cost, size = best_block(taps, max(length, 1))
        # A small job is all overhead, and the product has less of that.
        if method == "fft" or (cost < banded_cost(taps) and taps * length > 2**18):
            return blockwise(taps, skew, size)
    return banded.geometry(
        taps, up, down, skew, be.multiplies_views, min(1 << (length | 32).bit_length(), _LONG)
    )


def build(be: Backend, h: Array, shape: Geometry, gain: int = 1) -> Fir:
    """The plan for the filter `gain * h`, (..., taps)."""
    h = h if gain == 1 else h * gain
    if shape.spectral:
        return Fir(shape, fft.forward(be, h[..., None, :], shape.span, not is_complex(be, h)))
    return Fir(shape, banded.blocks(be, h, shape))


def apply(be: Backend, x: Extended, fir: Fir, job: Job, length: int, first: int = 0) -> Array:
    """`length` outputs, from `first` on."""
    return apply_sum(be, (x,), (fir,), job, length, first)


def apply_sum(
    be: Backend,
    signals: tuple[Extended, ...],
    firs: tuple[Fir, ...],
    job: Job,
    length: int,
    first: int = 0,
) -> Array:
    """As `apply`, for the sum over several signals, each with its own filter of one geometry."""
    shape = firs[0].shape
    if length == 0:
        return be.zeros((*batch_shape(signals, firs), 0), job.dtype)
    repeat, skipped = divmod(first, shape.outputs)
    count = -(-(skipped + length) // shape.outputs)
    windows = Sliding(count, shape.hop, shape.span, shape.start + repeat * shape.hop)
    weight = (2 if shape.spectral else max(shape.outputs / shape.hop, 1)) * len(signals)
    y = be.overlap(_piece, signals, windows, (firs, job), skipped + length, weight)
    return y[..., skipped:] if skipped else y


def _piece(be: Backend, segments: tuple[Array, ...], _: Sliding, operands: Any) -> Array:
    firs, job = operands
    total = None if job.level is None else job.level[..., 0]
    for segment, fir in zip(segments, firs, strict=True):
        segment = be.contiguous(be.cast(segment, job.dtype))
        y = _isolated(
            be, segment if job.level is None else segment - job.level[..., 0], fir, job.isolate
        )
        total = y if total is None else total + y
    return be.cast(be.xp.round(total), be.default_int) if job.rounded else total


def _isolated(be: Backend, segment: Array, fir: Fir, isolate: bool) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    if not isolate or be.known_finite(segment):
        return _filtered(be, segment, fir)
    y = _filtered(be, nonfinite.zeroed(be, segment), fir)
    counts = widest(be) if fir.shape.taps > _SINGLE_COUNTS else SINGLE
    return nonfinite.marked(be, y, segment, lambda bad: _spoiled(be, bad, fir.shape, counts))


def _filtered(be: Backend, segment: Array, fir: Fir) -> Array:
    shape = fir.shape
    real_taps = (
        fir.weights.shape[-1] < shape.span if shape.spectral else not is_complex(be, fir.weights)
    )
    if real_taps and is_complex(be, segment):  # half the arithmetic of a complex filter
        parts = be.xp.real(segment), be.xp.imag(segment)
        return from_parts(be, *(_filtered(be, part, fir) for part in parts))
    if not shape.spectral:
        return banded.apply(be, segment, fir.weights, shape)
    onesided = not is_complex(be, segment)
    spectra = fft.forward(be, be.frames(segment, shape.span, shape.hop), shape.span, onesided)
    blocks = fft.backward(be, spectra * fir.weights, shape.span, onesided)
    return merge(be, blocks[..., shape.taps - 1 :])  # the first outputs have wrapped around


def _spoiled(be: Backend, bad: Array, shape: Geometry, dtype: DType) -> Array:
    """A filter of ones counts the bad samples that each output depends on."""
    counting = build(be, be.zeros((shape.taps,), dtype) + 1, shape)
    return _filtered(be, be.cast(bad, dtype), counting) > 0.5
