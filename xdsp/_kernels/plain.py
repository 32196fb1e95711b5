"""The difference equation as it stands, which needs no plan and rounds as the formula does.

    y[t] + sum_{k > 0} a[k] y[t - k] = sum_k b[k] x[t - k]

is a banded triangular system. So is a whole cascade, with the outputs of its sections interleaved.
The state is that of the transposed direct form: what earlier samples add to the next right sides.
"""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Extended, typical_size

from .._core.arrays import alike, join, merge, reverse, split, swap, to_length
from .._core.coefficients import Cascade
from .._core.dtypes import at_precision
from .._core.plans import constants
from .._core.running import Treatment
from . import fir
from .fir_sum import FirSum

# The band grows with the number of sections that are interleaved.
_MOST_INTERLEAVED = 8
# Above so many multiply-adds, a numerator is worth the blocks of a banded matrix.
_MOST_DOTS = 2**22


class Group(NamedTuple):
    """A few stages that are one system."""

    cascade: Cascade
    #: (..., stages, 1 + width)
    bands: Array


def _interleaving(sections: int) -> tuple[Array, Array]:
    """For each element of the bands: which coefficient of the flat sections it is, and its sign.

    An output enters the equations of its own section by `a`, and those of the next one by `b`.
    """
    positions, signs = np.zeros((2, sections, 2 * sections + 2), int)
    own = np.arange(sections)
    for k in range(3):
        positions[:, k * sections], signs[:, k * sections] = 6 * own + 3 + k, 1
        positions[:-1, k * sections + 1], signs[:-1, k * sections + 1] = 6 * own[1:] + k, -1
    return positions, 1.0 * signs


def _bands(be: Backend, cascade: Cascade) -> Array:
    if cascade.stages == 1:
        return cascade.a
    flat = merge(be, join(be, *cascade))
    positions, signs = constants(be, be.dtype_of(flat), _interleaving, cascade.stages)
    return be.take(flat, positions) * signs


def groups(be: Backend, cascade: Cascade) -> tuple[Group, ...]:
    stages = cascade.stages
    if stages == 1:
        return (Group(cascade, cascade.a),)
    cuts = [
        slice(k, min(k + _MOST_INTERLEAVED, stages)) for k in range(0, stages, _MOST_INTERLEAVED)
    ]
    parts = (Cascade(cascade.b[..., cut, :], cascade.a[..., cut, :]) for cut in cuts)
    return tuple(Group(part, _bands(be, part)) for part in parts)


def _convolved(be: Backend, taps: Array, x: Array) -> Array:
    """The first outputs of the FIR filter `taps` from rest, as many as `x` has samples."""
    count, n = taps.shape[-1], x.shape[-1]
    taps, x = alike(be, taps, x)
    if count == 1:
        return x * taps
    if typical_size(x.shape) * count <= _MOST_DOTS:
        return be.window_dots(be.pad(x, count - 1, 0), reverse(be, taps))
    plan = fir.build(be, taps, fir.layout(FirSum(count), be.window_support, length=n))
    return fir.apply(be, Extended(x), plan, Treatment(be.dtype_of(x), True), range(n))


def pending(be: Backend, taps: Array, x: Array, order: int) -> Array:
    """The `order` outputs of the FIR filter `taps` that follow those of `_convolved`."""
    n, reach = x.shape[-1], taps.shape[-1] - 1
    if reach == 0:
        return be.zeros((*x.shape[:-1], order), be.dtype_of(x))
    taps, last = alike(be, taps, be.cut(Extended(x), n - reach, n + reach))
    return to_length(be, be.window_dots(last, reverse(be, taps)), order)


def _solved(be: Backend, x: Array, state: Array, group: Group) -> tuple[Array, Array]:
    """`state` is (..., stages, order) with the whole batch, or None."""
    (b, a), bands = group
    n, stages = x.shape[-1], a.shape[-2]
    right = _convolved(be, b[..., 0, :], x)
    if stages > 1:
        right = merge(be, be.pad(right[..., None], 0, stages - 1))
    if state is not None:
        right = right + merge(be, swap(be, to_length(be, state, n)))
    bands, right = alike(be, bands, right)
    solved = be.solve_banded(bands, right) if a.shape[-1] > 1 else right  # (..., n * stages)
    y = solved if stages == 1 else be.contiguous(solved[..., stages - 1 :: stages])
    if state is None:
        return y, None
    order = state.shape[-1]
    outputs = swap(be, split(be, solved, n, stages)[..., -min(order, n) :, :])
    inputs = join(be, x[..., None, -min(order, n) :], outputs[..., :-1, :], axis=-2)
    left = be.cut(Extended(state), n, n + order)
    return y, left + pending(be, b, inputs, order) - pending(be, a, outputs, order)


def apply(be: Backend, x: Array, state: Array, plan: tuple[Group, ...]) -> tuple[Array, Array]:
    """The output and the final state, (..., stages * order), or None if `state` is.

    All are in the precision of the coefficients. `x` must not be empty.
    """
    if x.dtype != plan[0].bands.dtype:
        x = be.cast(x, at_precision(be.dtype_of(x), be.dtype_of(plan[0].bands)))
    if state is None and len(plan) == 1:
        return _solved(be, x, None, plan[0])
    first, finals = 0, []
    for group in plan:
        own = None
        if state is not None:
            stages, order = group.cascade.stages, group.cascade.order
            own = split(be, state[..., first : first + stages * order], stages, order)
            first += stages * order
        x, final = _solved(be, x, own, group)
        finals.append(final)
    return x, None if state is None else merge(be, join(be, *finals, axis=-2))
