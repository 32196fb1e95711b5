"""FIR filtering of a whole signal, by a sparse or a banded product or by overlap-save."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    Extended,
    Sliding,
    Windowed,
    WindowSupport,
    batch_shape,
)

from .._core.arrays import from_parts, merge
from .._core.dtypes import is_complex
from .._core.plans import constants
from .._core.running import Treatment
from . import banded, nonfinite, overlap_save, sparse, unplanned_fir
from .banded import Banded
from .fir_sum import FirSum
from .overlap_save import OverlapSave
from .sparse import Sparse

Method = Literal["direct", "fft", "auto"]
METHODS: tuple[Method, ...] = ("direct", "fft", "auto")

# What the banded form costs per output beside its multiply-adds; see benchmarks/fit_costs.py.
_BANDED_OVERHEAD = 120
# With fewer multiply-adds a row is all overhead, and the product has less of that than the FFT.
_SMALL_ROW = 2**18
# From this length on, the ends of a row no longer matter to its plan.
_LONG = 2**16


Layout: TypeAlias = Banded | OverlapSave | Sparse


class Fir(NamedTuple):
    shape: Layout
    #: The elements of the sparse matrix, the blocks of the banded one, or the spectrum.
    weights: Array


def banded_cost(taps: float) -> float:
    """The cost of one output."""
    return taps + _BANDED_OVERHEAD


def layout(
    fir_sum: FirSum, support: WindowSupport, method: Method = "direct", length: int = _LONG
) -> Layout:
    """The form for rows of about `length` outputs."""
    taps, up, down, _ = fir_sum
    if method != "fft" and sparse.terms(fir_sum) <= support.most_terms and up <= _LONG:
        return sparse.layout(fir_sum)
    if method != "direct":
        cost, points = overlap_save.best_block(taps, max(length, 1) * down)
        pays = cost * down < banded_cost(taps / up) and taps / up * length > _SMALL_ROW
        if method == "fft" or pays:
            return overlap_save.with_points(fir_sum, points)
    return banded.cheapest(fir_sum, support, min(1 << (length | 32).bit_length(), _LONG))


def build(be: Backend, h: Array, shape: Layout, gain: int = 1) -> Fir:
    """The plan for the filter `gain * h`, (..., taps)."""
    h = h if gain == 1 else h * gain
    if isinstance(shape, Sparse):
        return Fir(shape, sparse.weights(be, h, shape))
    if isinstance(shape, Banded):
        return Fir(shape, banded.weights(be, h, shape))
    return Fir(shape, overlap_save.weights(be, h, shape))


def apply(be: Backend, x: Extended, fir: Fir, treatment: Treatment, outputs: range) -> Array:
    """The stretch `outputs` of the result."""
    return apply_sum(be, (x,), (fir,), treatment, outputs)


def apply_once(
    be: Backend, x: Extended, h: Array, fir_sum: FirSum, treatment: Treatment, *, count: int
) -> Array:
    """The first `count` outputs by a direct sum, for taps that are not worth a cached plan."""
    batch, h = x.signal.shape[:-1], be.cast(h, treatment.dtype)
    if unplanned_fir.suits(be, h, fir_sum, batch, count):
        y = unplanned_fir.apply(be, x, h, fir_sum, count)
        if y is not None:
            return y
    plan = build(be, h, layout(fir_sum, be.window_support, length=count))
    return apply(be, x, plan, treatment, range(count))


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
    windows, (x, *others) = repeat.windows(first, -(-length // repeat.outputs)), signals
    is_bare = not others and x.before is None and x.after is None and treatment.level is None
    if isinstance(shape, Sparse) and is_bare and _is_cheap_to_cast(be, x.signal, treatment):
        rows = sparse.matrix(be, firs[0].weights, shape, treatment.dtype)
        y = be.sparse_product(x.signal, rows, int(windows.start) - x.origin, length)
        return y[..., skipped:]
    work = Windowed(_summed, signals, windows, (firs, treatment), _weight(be, shape) * len(signals))
    y = be.overlap(work, length)
    return y[..., skipped:] if skipped else y


def _is_cheap_to_cast(be: Backend, x: Array, treatment: Treatment) -> bool:
    """Whether a sparse product reads `x` as it is, so that there is nothing to cut in pieces."""
    dtype = be.dtype_of(x)
    is_direct = dtype == treatment.dtype or (dtype.kind in "iu" and treatment.dtype.kind != "c")
    return is_direct and not treatment.rounded


def _weight(be: Backend, shape: Layout) -> float:
    """How many times its input a piece keeps in use."""
    hop, span, _, outputs = shape.repeat
    if isinstance(shape, OverlapSave):
        return 2 * shape.sum.up * (max(span / hop - 0.2, 1.08) if be.pays_per_operation else 1)
    copied = (
        shape.groups * shape.depth if isinstance(shape, Banded) and be.pays_per_operation else 0
    )
    return max(outputs / hop, 1) + min(copied, 4 * banded.DEEPEST_COPY) / hop / 3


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
    if isinstance(fir.shape, Sparse):
        hop, span, _, outputs = fir.shape.repeat
        rows = sparse.matrix(be, fir.weights, fir.shape, be.dtype_of(segment))
        return be.sparse_product(
            segment, rows, 0, ((segment.shape[-1] - span) // hop + 1) * outputs
        )
    if not isolate or be.known_finite(segment):
        return _filtered(be, segment, fir)
    return nonfinite.guarded(
        be,
        (segment,),
        lambda clean: _filtered(be, clean, fir),
        lambda y, bad: nonfinite.spoiled(be, y, reached(be, bad, fir.shape)),
    )


def _filtered(be: Backend, segment: Array, fir: Fir) -> Array:
    shape, weights = fir
    if is_complex(be, segment) and _has_real_taps(be, fir):  # half the arithmetic
        parts = be.xp.real(segment), be.xp.imag(segment)
        return from_parts(be, *(_filtered(be, part, fir) for part in parts))
    if isinstance(shape, Banded):
        return banded.apply(be, segment, weights, shape)
    assert isinstance(shape, OverlapSave)
    return overlap_save.apply(be, segment, weights, shape)


def _has_real_taps(be: Backend, fir: Fir) -> bool:
    if not isinstance(fir.shape, OverlapSave):
        return not is_complex(be, fir.weights)
    return bool(fir.weights.shape[-1] < fir.shape.points)


def _covering_windows(shape: Layout, size: int) -> tuple[Array, Array, Array]:
    """For each output of a repeat: two windows of `size` that are its inputs, if it has any."""
    m, start = np.arange(shape.repeat.outputs), shape.repeat.start
    first, last = shape.sum.first_inputs(m) - start, shape.sum.last_inputs(m) - start
    has_inputs = first <= last
    return first * has_inputs, (last - size + 1) * has_inputs, has_inputs


def reached(be: Backend, bad: Array, shape: Layout) -> Array:
    """Which outputs of whole repeats depend on a sample that is `bad`."""
    (taps, up, down, _), (hop, span, _, outputs) = shape.sum, shape.repeat
    size, repeats = max(taps // up, 1), (bad.shape[-1] - span) // hop + 1
    within = nonfinite.any_within(be, bad, size)
    if up == down == 1:
        return within[..., : repeats * outputs]
    early, late, has_inputs = constants(be, None, _covering_windows, shape, size)
    rows = be.frames(within[..., : bad.shape[-1] - size + 1], span - size + 1, hop)
    marks = be.take(rows, early)
    if taps % up:  # some outputs have one input more than `size`, or none
        marks = marks | be.take(rows, late) if taps > up else marks & has_inputs
    return merge(be, marks)
