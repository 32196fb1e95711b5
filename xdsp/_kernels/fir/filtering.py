"""FIR filtering of a whole signal, by a sparse or a banded product or by overlap-save."""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Padded, Sliding, Windowed, batch_shape

from ..._core.arrays import merge, to_length
from ..._core.dtypes import DType, is_complex
from ..._core.inputs import is_readable
from ..._core.plans import constants, planned
from ..._core.running import Numerics
from .. import nonfinite
from . import banded, dense_periods, direct_sum, overlap_save
from .banded import Banded
from .choice import Layout
from .direct_sum import DirectSum
from .overlap_save import OverlapSave


class Fir(NamedTuple):
    shape: Layout
    #: The elements of the sparse matrix, the banded blocks, or the spectrum.
    weights: Array


def build(be: Backend, h: Array, shape: Layout, gain: int = 1) -> Fir:
    """The plan for the filter `gain * h`, (..., taps)."""
    h = h if gain == 1 else h * gain
    if isinstance(shape, DirectSum):
        return Fir(shape, direct_sum.weights(be, h, shape))
    if isinstance(shape, Banded):
        return Fir(shape, banded.weights(be, h, shape))
    return Fir(shape, overlap_save.weights(be, h, shape))


def plan(be: Backend, dtype: DType, h: Array, shape: Layout, gain: int = 1) -> Fir:
    """`build`, as an argument for `run`. Putting host taps in order is quicker than the cache."""
    if isinstance(shape, DirectSum) and is_readable(be, h):
        return build(be, h, shape, gain)
    return planned(be, dtype, build, h, shape, gain)


def apply(be: Backend, x: Padded, fir: Fir, numerics: Numerics, outputs: range) -> Array:
    """The part `outputs` of the result."""
    return apply_sum(be, (x,), (fir,), numerics, outputs)


def apply_sum(
    be: Backend,
    signals: tuple[Padded, ...],
    firs: tuple[Fir, ...],
    numerics: Numerics,
    outputs: range,
) -> Array:
    """As `apply`, for the sum over several signals, each with its own filter of one shape."""
    if not outputs:
        return be.zeros((*batch_shape(signals, firs), 0), numerics.dtype)
    shape = firs[0].shape
    repeat = shape.repeat
    first, skipped = divmod(outputs.start, repeat.outputs)
    length = skipped + outputs.stop - outputs.start
    x, *others = signals
    is_bare = not others and x.before is None and x.after is None and numerics.level is None
    if isinstance(shape, DirectSum) and is_bare and _is_cheap_to_cast(be, x.signal, numerics):
        start = repeat.start + first * repeat.hop - x.origin
        y = _directly(be, x.signal, firs[0], numerics.dtype, range(start, start + length))
        return y[..., skipped:] if skipped else y
    windows = repeat.covering(first, length)
    work = Windowed(_summed, signals, windows, (firs, numerics), _weight(be, shape) * len(signals))
    y = be.overlap(work, length)
    return be.cut(Padded(y), skipped, length) if skipped else y


def _directly(be: Backend, x: Array, fir: Fir, dtype: DType, outputs: range) -> Array:
    """As many `outputs` of a direct sum as that range is long, from the input where it starts."""
    shape, weights, start, count = fir.shape, fir.weights, outputs.start, len(outputs)
    assert isinstance(shape, DirectSum)
    meets_signal = -shape.sum.taps < start <= x.shape[-1] - count and x.shape[-1]
    if direct_sum.is_few_dots(be, x, weights, shape, count) and meets_signal:
        return direct_sum.dots(be, be.cast(x, dtype), be.cast(weights[:, 0], dtype), start, count)
    rows = direct_sum.matrix(be, weights, shape, dtype)
    if (
        be.routines.masked_products
        and shape.repeat.outputs > 1
        and 0 not in (*x.shape, *weights.shape)
    ):
        return dense_periods.apply(be, x, rows, start, count)
    return be.sparse_product(x, rows, start, count)


def _is_cheap_to_cast(be: Backend, x: Array, numerics: Numerics) -> bool:
    """Whether a sparse product reads `x` as it is, so that there is nothing to cut in pieces."""
    dtype = be.dtype_of(x)
    is_direct = dtype == numerics.dtype or (dtype.kind in "iu" and numerics.dtype.kind != "c")
    return is_direct and not numerics.rounded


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
    be: Backend, segments: tuple[Array, ...], _: Sliding, operands: tuple[tuple[Fir, ...], Numerics]
) -> Array:
    firs, numerics = operands
    total = level = None if numerics.level is None else numerics.level[..., 0]
    for segment, fir in zip(segments, firs, strict=True):
        segment = be.contiguous(be.cast(segment, numerics.dtype))
        y = _isolated(be, segment if level is None else segment - level, fir, numerics.isolate)
        total = y if total is None else total + y
    return be.cast(be.xp.round(total), be.default_int) if numerics.rounded else total


def _isolated(be: Backend, segment: Array, fir: Fir, isolate: bool) -> Array:
    """Whole repeats of input, (..., (repeats - 1) hop + span), to (..., repeats * outputs)."""
    if isinstance(fir.shape, DirectSum):
        hop, span, _, outputs = fir.shape.repeat
        count = ((segment.shape[-1] - span) // hop + 1) * outputs
        return _directly(be, segment, fir, be.dtype_of(segment), range(count))
    if not isolate or be.known_finite(segment):
        return _filtered(be, segment, fir)

    def mark(y: Array, bad: Array) -> Array:
        return nonfinite.with_nans(be, y, reached(be, bad, fir.shape))

    return nonfinite.guarded(be, (segment,), lambda clean: _filtered(be, clean, fir), mark)


def _filtered(be: Backend, segment: Array, fir: Fir) -> Array:
    shape, weights = fir
    if is_complex(be, segment) and _has_real_taps(be, fir):  # half the arithmetic
        parts = be.xp.real(segment), be.xp.imag(segment)
        return be.from_parts(*(_filtered(be, part, fir) for part in parts))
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
        return to_length(be, within, repeats * outputs)
    early, late, has_inputs = constants(be, None, _covering_windows, shape, size)
    rows = be.frames(to_length(be, within, bad.shape[-1] - size + 1), span - size + 1, hop)
    marks = be.take(rows, early)
    if taps % up:  # some outputs have one input more than `size`, or none
        marks = marks | be.take(rows, late) if taps > up else marks & has_inputs
    return merge(be, marks)
