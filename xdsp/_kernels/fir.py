"""FIR filtering of a whole signal, by the banded product or by overlap-save."""

from functools import lru_cache
from math import log2
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Extended, Sliding
from xdsp_backends.layout import batch_shape

from .._core.arrays import from_parts, merge
from .._core.dtypes import DType, is_complex
from .._core.plans import constants, planned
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
    #: Whether this is overlap-save; `shape.span` is then the length of the FFT.
    spectral: bool


def banded_cost(taps: int, views: bool) -> float:
    """The cost of one output."""
    return (taps + _BANDED_OVERHEAD) * (1.0 if views else 1.5)


def fft_cost(size: int) -> float:
    """The cost per point of filtering by an FFT of `size`."""
    stages = log2(max(size, 2))
    return _FFT_OVERHEAD + _FFT_STAGE * (stages + 2 * max(stages - log2(_CACHED_FFT), 0))


@lru_cache(maxsize=1024)
def best_block(taps: int, length: int) -> tuple[float, int]:
    """The cost of one output by overlap-save, and the FFT length that achieves it."""
    whole = smooth_length(length + taps - 1)
    sizes = [size for k in range(6, whole.bit_length()) if taps < (size := 2**k) < whole]

    def cost(size: int) -> float:
        return -(-length // (size - taps + 1)) * size * fft_cost(size) / length

    return min((cost(size), size) for size in (*sizes, whole))


def plan(
    be: Backend,
    dtype: DType,
    h: Array,
    up: int = 1,
    down: int = 1,
    skew: int = 0,
    gain: int = 1,
    *,
    method: str = "direct",
    length: int = 1,
) -> Fir:
    """A plan for y[m] = gain sum_i x[i] h[m down + skew - i up], as an argument for `run`.

    At an unchanged rate, `method` may also be "fft" or "auto", for about `length` outputs.
    """
    taps, views = h.shape[-1], be.multiplies_views
    if method != "direct":
        cost, size = best_block(taps, max(length, 1))
        # A small job is all overhead, and the product has less of that.
        if method == "fft" or (cost < banded_cost(taps, views) and taps * length > 2**18):
            hop = size - taps + 1
            shape = Geometry(taps, 1, 1, skew, hop, size, skew - taps + 1, hop)
            return planned(be, dtype, _spectral_plan, h, shape, gain)
    shape = banded.geometry(taps, up, down, skew, views)
    return planned(be, dtype, _banded_plan, h, shape, gain)


def _banded_plan(be: Backend, h: Array, shape: Geometry, gain: int) -> Fir:
    return Fir(shape, banded.blocks(be, h * gain, shape), False)


def _spectral_plan(be: Backend, h: Array, shape: Geometry, gain: int) -> Fir:
    spectrum = fft.forward(be, h[..., None, :] * gain, shape.span, not is_complex(be, h))
    return Fir(shape, spectrum, True)


def apply(
    be: Backend,
    x: Extended,
    fir: Fir,
    length: int,
    dtype: DType,
    isolate: bool,
    level: Array = None,
) -> Array:
    """The first `length` outputs. `level`, (..., 1, 1), is taken off `x` and added to them."""
    shape = fir.shape
    if length == 0:
        return be.zeros((*batch_shape(x, fir.weights), 0), dtype)
    windows = Sliding(-(-length // shape.outputs), shape.hop, shape.span, shape.start)
    weight = 2 if fir.spectral else max(shape.outputs / shape.hop, 1)
    return be.overlap(_piece, (x,), windows, (fir, dtype, isolate, level), length, weight)


def _piece(
    be: Backend, segments: tuple[Array], windows: Sliding, job: tuple[Fir, DType, bool, Array]
) -> Array:
    fir, dtype, isolate, level = job
    segment = be.cast(segments[0], dtype)
    if level is None:
        return on_segment(be, segment, fir, isolate)
    return on_segment(be, segment - level[..., 0], fir, isolate) + level[..., 0]


def on_segment(be: Backend, segment: Array, fir: Fir, isolate: bool) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    if not isolate or be.known_finite(segment):
        return _filtered(be, segment, fir)
    y = _filtered(be, nonfinite.zeroed(be, segment), fir)
    return nonfinite.marked(be, y, segment, lambda bad: _spoiled(be, bad, fir.shape))


def _filtered(be: Backend, segment: Array, fir: Fir) -> Array:
    shape = fir.shape
    real_taps = fir.weights.shape[-1] < shape.span if fir.spectral else not is_complex(be, fir.weights)
    if real_taps and is_complex(be, segment):  # half the arithmetic of a complex filter
        parts = be.xp.real(segment), be.xp.imag(segment)
        return from_parts(be, *(_filtered(be, part, fir) for part in parts))
    if not fir.spectral:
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
