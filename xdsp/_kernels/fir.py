"""FIR filtering of a whole signal, by the banded product or by overlap-save."""

from typing import Literal, NamedTuple

from xdsp_backends import Array, Backend, Extended, Sliding, Windowed, batch_shape

from .._core.arrays import from_parts
from .._core.dtypes import SINGLE, DType, is_complex, widest
from .._core.running import Treatment
from . import banded, nonfinite, overlap_save
from .banded import Banded
from .fir_sum import FirSum
from .overlap_save import OverlapSave

Method = Literal["direct", "fft", "auto"]
METHODS: tuple[Method, ...] = ("direct", "fft", "auto")

# What the banded form costs per output beside its multiply-adds; see benchmarks/fit_costs.py.
_BANDED_OVERHEAD = 120
# With fewer multiply-adds a row is all overhead, and the product has less of that than the FFT.
_SMALL_ROW = 2**18
# Up to this many taps, an FFT in single precision counts samples to well within one half.
_SINGLE_COUNTS = 2**17
# From this length on, the ends of a row no longer matter to its plan.
_LONG = 2**16


class Fir(NamedTuple):
    shape: Banded | OverlapSave
    #: The blocks of the banded matrix, or the spectrum of the filter.
    weights: Array


def banded_cost(taps: float) -> float:
    """The cost of one output."""
    return taps + _BANDED_OVERHEAD


def layout(
    fir_sum: FirSum, views: bool, method: Method = "direct", length: int = _LONG
) -> Banded | OverlapSave:
    """The form for rows of about `length` outputs. `views` is the backend's `multiplies_views`."""
    taps, up, down, _ = fir_sum
    if method != "direct":
        cost, points = overlap_save.best_block(taps, max(length, 1) * down)
        pays = cost * down < banded_cost(taps / up) and taps / up * length > _SMALL_ROW
        if method == "fft" or pays:
            return overlap_save.with_points(fir_sum, points)
    return banded.cheapest(fir_sum, views, min(1 << (length | 32).bit_length(), _LONG))


def build(be: Backend, h: Array, shape: Banded | OverlapSave, gain: int = 1) -> Fir:
    """The plan for the filter `gain * h`, (..., taps)."""
    h = h if gain == 1 else h * gain
    if isinstance(shape, Banded):
        return Fir(shape, banded.weights(be, h, shape))
    return Fir(shape, overlap_save.weights(be, h, shape))


def apply(be: Backend, x: Extended, fir: Fir, treatment: Treatment, outputs: range) -> Array:
    """The stretch `outputs` of the result."""
    return apply_sum(be, (x,), (fir,), treatment, outputs)


def apply_sum(
    be: Backend,
    signals: tuple[Extended, ...],
    firs: tuple[Fir, ...],
    treatment: Treatment,
    outputs: range,
) -> Array:
    """As `apply`, for the sum over several signals, each with its own filter of one shape."""
    if not outputs:
        return be.zeros((*batch_shape(signals, firs), 0), treatment.dtype)
    shape = firs[0].shape
    repeat = shape.repeat
    first, skipped = divmod(outputs.start, repeat.outputs)
    length = skipped + len(outputs)
    windows = repeat.windows(first, -(-length // repeat.outputs))
    weight = max(repeat.outputs / repeat.hop, 1) if isinstance(shape, Banded) else 2 * shape.sum.up
    work = Windowed(_summed, signals, windows, (firs, treatment), weight * len(signals))
    y = be.overlap(work, length)
    return y[..., skipped:] if skipped else y


def _summed(
    be: Backend,
    segments: tuple[Array, ...],
    _: Sliding,
    operands: tuple[tuple[Fir, ...], Treatment],
) -> Array:
    firs, treatment = operands
    total = level = None if treatment.level is None else treatment.level[..., 0]
    for segment, fir in zip(segments, firs, strict=True):
        segment = be.contiguous(be.cast(segment, treatment.dtype))
        y = _isolated(be, segment if level is None else segment - level, fir, treatment.isolate)
        total = y if total is None else total + y
    return be.cast(be.xp.round(total), be.default_int) if treatment.rounded else total


def _isolated(be: Backend, segment: Array, fir: Fir, isolate: bool) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    if not isolate or be.known_finite(segment):
        return _filtered(be, segment, fir)
    y = _filtered(be, nonfinite.zeroed(be, segment), fir)
    counts = widest(be) if fir.shape.sum.taps > _SINGLE_COUNTS else SINGLE
    return nonfinite.marked(be, y, segment, lambda bad: _spoiled(be, bad, fir.shape, counts))


def _filtered(be: Backend, segment: Array, fir: Fir) -> Array:
    shape, weights = fir
    if is_complex(be, segment) and _has_real_taps(be, fir):  # half the arithmetic
        parts = be.xp.real(segment), be.xp.imag(segment)
        return from_parts(be, *(_filtered(be, part, fir) for part in parts))
    if isinstance(shape, Banded):
        return banded.apply(be, segment, weights, shape)
    return overlap_save.apply(be, segment, weights, shape)


def _has_real_taps(be: Backend, fir: Fir) -> bool:
    if isinstance(fir.shape, Banded):
        return not is_complex(be, fir.weights)
    return bool(fir.weights.shape[-1] < fir.shape.points)


def _spoiled(be: Backend, bad: Array, shape: Banded | OverlapSave, dtype: DType) -> Array:
    """A filter of ones counts the bad samples that each output depends on."""
    counting = build(be, be.zeros((shape.sum.taps,), dtype) + 1, shape)
    return _filtered(be, be.cast(bad, dtype), counting) > 0.5
