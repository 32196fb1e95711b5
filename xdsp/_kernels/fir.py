"""FIR filtering of a whole signal, by the banded product or by overlap-save."""

from functools import lru_cache
from math import log2
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Extended, Sliding
from xdsp_backends.layout import batch_shape

from .._core.arrays import from_parts, merge
from .._core.dtypes import DType, is_complex
from .._core.plans import constants
from . import banded, fft, nonfinite
from .banded import Geometry
from .roots import smooth_length

# Costs in multiply-adds of a matrix product, fitted by benchmarks/fit_costs.py: per output of the
# banded form; and per point and stage of a real FFT and its inverse, with the passes between.
_BANDED_OVERHEAD = 60
_FFT_STAGE = 11.0
_FFT_OVERHEAD = 50
# An FFT longer than this falls out of the cache.
_CACHED_FFT = 2**14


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


def banded_cost(taps: int, views: bool) -> float:
    """The cost of one output."""
    return (taps + _BANDED_OVERHEAD) * (1.0 if views else 1.5)


def fft_cost(points: int, longest: int | None = None) -> float:
    """The cost per point of filtering by an FFT of `points`, at most `longest` along one axis."""
    beyond_cache = max(log2((longest or points) / _CACHED_FFT), 0)
    return _FFT_OVERHEAD + _FFT_STAGE * (log2(points) + 2 * beyond_cache)


@lru_cache(maxsize=1024)
def best_block(taps: int, length: int) -> tuple[float, int]:
    """The cost of one output by overlap-save, and the FFT length that achieves it."""
    whole = smooth_length(length + taps - 1)
    sizes = [size for k in range(6, whole.bit_length()) if taps < (size := 2**k) < whole]

    def cost(size: int) -> float:
        return -(-length // (size - taps + 1)) * size * fft_cost(size) / length

    return min((cost(size), size) for size in (*sizes, whole))


def layout(
    be: Backend,
    taps: int,
    up: int = 1,
    down: int = 1,
    skew: int = 0,
    *,
    method: str = "direct",
    length: int = 1,
) -> Geometry:
    """The form for y[m] = sum_i x[i] h[m down + skew - i up].

    At an unchanged rate, `method` may also be "fft" or "auto", for about `length` outputs.
    """
    views = be.multiplies_views
    if method != "direct" and up == down == 1:
        cost, size = best_block(taps, max(length, 1))
        # A small job is all overhead, and the product has less of that.
        if method == "fft" or (cost < banded_cost(taps, views) and taps * length > 2**18):
            hop = size - taps + 1
            return Geometry(taps, 1, 1, skew, hop, size, skew - taps + 1, hop, spectral=True)
    return banded.geometry(taps, up, down, skew, views)


def build(be: Backend, h: Array, shape: Geometry, gain: int = 1) -> Fir:
    """The plan for the filter `gain * h`, (..., taps)."""
    h = h if gain == 1 else h * gain
    if shape.spectral:
        return Fir(shape, fft.forward(be, h[..., None, :], shape.span, not is_complex(be, h)))
    return Fir(shape, banded.blocks(be, h, shape))


def apply(be: Backend, x: Extended, fir: Fir, job: Job, length: int, first: int = 0) -> Array:
    """`length` outputs, from `first` on."""
    shape = fir.shape
    if length == 0:
        return be.zeros((*batch_shape(x, fir.weights), 0), job.dtype)
    repeat, skipped = divmod(first, shape.outputs)
    count = -(-(skipped + length) // shape.outputs)
    windows = Sliding(count, shape.hop, shape.span, shape.start + repeat * shape.hop)
    weight = 2 if shape.spectral else max(shape.outputs / shape.hop, 1)
    y = be.overlap(_piece, (x,), windows, (fir, job), skipped + length, weight)
    return y[..., skipped:] if skipped else y


def _piece(be: Backend, segments: tuple[Array], _: Sliding, operands: tuple[Fir, Job]) -> Array:
    fir, job = operands
    segment = be.cast(segments[0], job.dtype)
    if job.level is not None:
        return _isolated(be, segment - job.level[..., 0], fir, job.isolate) + job.level[..., 0]
    y = _isolated(be, segment, fir, job.isolate)
    return be.cast(be.xp.round(y), be.default_int) if job.rounded else y


def _isolated(be: Backend, segment: Array, fir: Fir, isolate: bool) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    if not isolate or be.known_finite(segment):
        return _filtered(be, segment, fir)
    y = _filtered(be, nonfinite.zeroed(be, segment), fir)
    return nonfinite.marked(be, y, segment, lambda bad: _spoiled(be, bad, fir.shape))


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


def _reach(shape: Geometry) -> tuple[Array, Array]:
    m = np.arange(shape.outputs)
    first, last = shape.first_inputs(m), shape.last_inputs(m)
    return np.clip(first - shape.start, 0, shape.span), np.maximum(last + 1 - shape.start, 0)


def _spoiled(be: Backend, bad: Array, shape: Geometry) -> Array:
    repeats = be.arange((bad.shape[-1] - shape.span) // shape.hop + 1)[:, None] * shape.hop
    starts, stops = constants(be, be.default_float, _reach, shape)
    return merge(be, nonfinite.any_between(be, bad, repeats + starts, repeats + stops))
