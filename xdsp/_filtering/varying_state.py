"""What the filters that change with time share: their state, and running them on whole rows."""

from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, Kernel, batch_shape

from .._core.arrays import from_last, join, to_last
from .._core.dtypes import at_precision, complex_of, is_complex, widest
from .._core.inputs import is_host, to_device
from .._core.running import along, run
from .state import Layout, StateShape, as_state


class Rows(NamedTuple):
    """`y, state = kernel(be, x, state, *operands)`, in the widest precision."""

    kernel: Kernel
    operands: tuple[Any, ...]
    #: Of the result.
    dtype: DType
    #: How many numbers the state has.
    size: int
    #: (..., 1, size), or None for rest.
    state: Array = None


def _on_rows(be: Backend, x: Array, rows: Rows) -> Array:
    """The output, and after it the final state if one was given."""
    wide, batch = at_precision(rows.dtype, widest(be)), batch_shape(x, rows)
    state = be.zeros((rows.size,), wide) if rows.state is None else rows.state[..., 0, :]
    state = be.xp.broadcast_to(be.cast(state, wide), (*batch, rows.size))
    if x.shape[-1]:
        y, state = rows.kernel(be, x, state, *rows.operands)
    else:
        y = be.zeros((*batch, 0), wide)
    return be.cast(y, rows.dtype) if rows.state is None else join(be, be.cast(y, wide), state)


def _from_rest(be: Backend, x: Array, rows: Rows) -> Array:
    return be.rows(_on_rows, x, rows, 16 if be.pays_per_operation else 4)


def _from_state(
    be: Backend, x: Array, zi: Array, rows: Rows, layout: Layout
) -> tuple[Array, Array]:
    n, rows = x.shape[layout.axis], rows._replace(state=layout.flattened(be, zi)[..., None, :])
    both = _from_rest(be, to_last(be, x, layout.axis), rows)
    y = from_last(be, be.cast(both[..., :n], rows.dtype), layout.axis)
    zf = be.copy(be.cast(both[..., n:], at_precision(rows.dtype, layout.precision)))
    return y, layout.arranged(be, zf)


def placed(be: Backend, x: Array) -> Array:
    """Coefficients as long as a signal are not planned or cached, only moved."""
    if be is HOST or not is_host(x):
        return x
    return to_device(be, x, at_precision(x.dtype, widest(be)))


def filter_rows(
    be: Backend, x: Array, zi: object, rows: Rows, shape: StateShape
) -> Array | tuple[Array, Array]:
    if zi is None:
        return along(be, _from_rest, x, shape.axis, rows)
    if isinstance(zi, int | float) and zi == 0:
        zi = np.zeros((shape.sections, shape.order) if shape.sections else shape.order)
    zi, layout = as_state(be, zi, shape)
    rows = rows._replace(dtype=complex_of(rows.dtype) if is_complex(be, zi) else rows.dtype)
    return run(be, _from_state, x, placed(be, zi), rows, layout)
