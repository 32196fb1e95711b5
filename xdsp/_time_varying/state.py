"""What the filters that change with time share: their state, and running them on whole rows."""

from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Kernel,
    Shape,
    StageFormula,
    Steps,
    arrays_in,
    batch_shape,
    typical_size,
)

from .._core.arrays import from_last, in_precision, join, merge, split, to_last
from .._core.dtypes import DOUBLE, at_precision, complex_of, is_complex
from .._core.inputs import needs_upload, to_device
from .._core.running import along, run
from .._filtering.state import Layout, StateShape, as_state
from .._kernels.iir.direct_form import MOST_STEPPED

# Every sample gets its own copy of the coefficients. These are the numbers in a segment: in
# a processor's cache, and on a GPU.
_MOST_NUMBERS, _MOST_ON_A_DEVICE = 2**20, 2**27
_SHORTEST_SEGMENT = 2**12


class Rows(NamedTuple):
    """`y, state = kernel(be, x, state, frames, options)`, with a state in `precision`."""

    kernel: Kernel
    #: (..., frames or 1, coefficients) each. A frame holds for `hop` samples.
    frames: tuple[Array, ...]
    hop: int
    options: Any
    #: Of the result.
    dtype: DType
    precision: DType
    #: How many numbers the state has.
    size: int
    #: The same filter for `Backend.recur`. `frames` and the state are split among the `stages`.
    formula: StageFormula | None
    stages: int = 1
    #: (..., 1, size), or None for rest.
    state: Array = None


def _segments(n: int, hop: int, most: int) -> list[range]:
    """Of at most `most` samples. Each is whole frames, or lies within one."""
    group = max(most // hop, 1) * hop
    return [
        range(start, min(start + most, first + group, n))
        for first in range(0, n, group)
        for start in range(first, min(first + group, n), most)
    ]


def _in_segments(be: Backend, x: Array, state: Array, rows: Rows, most: int) -> Array:
    """As `_on_rows`, for arrays that can be written into."""
    n, hop = x.shape[-1], rows.hop
    if rows.state is None:
        y = be.zeros((*state.shape[:-1], n), rows.dtype)
    else:
        y = be.zeros((*state.shape[:-1], n + rows.size), be.dtype_of(state))
    for times in _segments(n, hop, most):
        own, samples = slice(times.start // hop, -(-times.stop // hop)), slice(times[0], times.stop)
        frames = tuple(part if part.shape[-2] == 1 else part[..., own, :] for part in rows.frames)
        y[..., samples], state = rows.kernel(be, x[..., samples], state, frames, rows.options)
    if rows.state is not None:
        y[..., n:] = state
    return y


def _may_cut_time(be: Backend, x: Array, rows: Rows) -> bool:
    can_write = be.can_read() or be.pays_per_operation
    return can_write and not any(map(be.is_differentiated, arrays_in((x, rows))))


def _segment_length(be: Backend, batch: Shape, rows: Rows) -> int:
    each, most = typical_size(batch) * (rows.size + 2), _MOST_NUMBERS
    if be.pays_per_operation:  # a few copies of each signal, and of each filter
        filters = typical_size(batch_shape((), rows.frames))
        each = 3 * (typical_size(batch) + filters * (rows.size + 2)) * rows.precision.itemsize // 4
        most = _MOST_ON_A_DEVICE
    elif be.has_autodiff:  # its sections run in blocks, with many operations in each segment
        most *= 2
    return max(most // max(each, 1), _SHORTEST_SEGMENT)


def _on_rows(be: Backend, x: Array, rows: Rows) -> Array:
    """The output, and after it the final state if one was given."""
    precise, batch = at_precision(rows.dtype, rows.precision), batch_shape(x, rows)
    state = be.zeros((rows.size,), precise) if rows.state is None else rows.state[..., 0, :]
    state = be.xp.broadcast_to(be.cast(state, precise), (*batch, rows.size))
    if _may_cut_time(be, x, rows) and x.shape[-1] > (most := _segment_length(be, batch, rows)):
        return _in_segments(be, x, state, rows, most)
    if x.shape[-1]:
        y, state = rows.kernel(be, x, state, rows.frames, rows.options)
    else:
        y = be.zeros((*batch, 0), precise)
    return be.cast(y, rows.dtype) if rows.state is None else join(be, be.cast(y, precise), state)


def _from_rest(be: Backend, x: Array, rows: Rows) -> Array:
    if not be.pays_per_operation:
        return be.rows(_on_rows, x, rows, 4)
    # A GPU has a thread for each row, so time is cut first.
    share = _SHORTEST_SEGMENT / max(x.shape[-1], 1) if _may_cut_time(be, x, rows) else 1
    return be.rows(_on_rows, x, rows, (8 + 2 * rows.size) * min(share, 1))


def _from_state(
    be: Backend, x: Array, zi: Array, rows: Rows, layout: Layout
) -> tuple[Array, Array]:
    n, rows = x.shape[layout.axis], rows._replace(state=layout.flattened(be, zi)[..., None, :])
    both = _from_rest(be, to_last(be, x, layout.axis), rows)
    y = from_last(be, be.cast(both[..., :n], rows.dtype), layout.axis)
    zf = be.copy(be.cast(both[..., n:], at_precision(rows.dtype, layout.precision)))
    return y, layout.arranged(be, zf)


def placed(be: Backend, x: Array, precision: DType) -> Array:
    """Coefficients as long as a signal are not planned or cached, only moved."""
    if not needs_upload(be, x):
        return x
    return to_device(be, x, at_precision(x.dtype, precision))


def _stepped(be: Backend, x: Array, zi: Array, rows: Rows, layout: Layout) -> tuple[Array, Array]:
    formula, stages, x = rows.formula, rows.stages, to_last(be, x, layout.axis)
    assert formula
    shape, precise = (*batch_shape(x, rows.frames), rows.size), at_precision(rows.dtype, DOUBLE)
    state = be.zeros(shape, precise)
    if zi is not None:
        state += layout.flattened(be, zi)

    def otherwise() -> tuple[Array, Array]:
        both = _from_rest(be, x, rows._replace(state=state[..., None, :]))
        return be.cast(both[..., : -rows.size], rows.dtype), both[..., None, -rows.size :]

    frames = tuple([split(be, part, stages, part.shape[-1] // stages) for part in rows.frames])
    steps, first = Steps(formula, frames, rows.hop), split(be, state, stages, rows.size // stages)
    y, final = be.recur(steps, x, first, rows.dtype, otherwise)
    zf = (
        None
        if zi is None
        else layout.arranged(be, in_precision(be, merge(be, final), layout.precision))
    )
    return from_last(be, y, layout.axis), zf


def filter_rows(
    be: Backend, x: Array, zi: object, rows: Rows, shape: StateShape
) -> Array | tuple[Array, Array]:
    widest_frame = max(part.shape[-1] for part in rows.frames) // rows.stages
    is_stepped = (
        rows.formula
        and be.compiles("recur")
        and widest_frame <= MOST_STEPPED + 1
        and rows.size
        and x.shape[shape.axis]
    )
    if zi is None and is_stepped:
        return run(be, _stepped, x, None, rows, Layout(shape.axis, 0, DOUBLE))[0]
    if zi is None:
        return along(be, _from_rest, x, shape.axis, rows)
    if isinstance(zi, int | float) and zi == 0:
        zi = np.zeros((shape.sections, shape.order) if shape.sections else shape.order)
    zi, layout = as_state(be, zi, shape)
    rows = rows._replace(dtype=complex_of(rows.dtype) if is_complex(be, zi) else rows.dtype)
    return run(
        be, _stepped if is_stepped else _from_state, x, placed(be, zi, rows.precision), rows, layout
    )
