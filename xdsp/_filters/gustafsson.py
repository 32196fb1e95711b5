"""Gustafsson's initial states: those for which forwards-backwards equals backwards-forwards.

Both orders are linear in the two initial states, so least squares finds them, and their effect is
added to the result from rest.
"""

from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import conj, join, product, reverse
from .._core.checks import check_fits
from .._core.dtypes import DType, real_of
from .._core.plans import planned
from .._core.running import along
from .._kernels import recurrence
from .engine import filtered, plan_filter, realise


class _Correction(NamedTuple):
    #: (..., ends, 2 order): from the difference of the two orders to the initial states.
    solve: Array
    #: (..., 2 order, ends): from those to the output.
    effect: Array


def _mirrored(be: Backend, x: Array) -> Array:
    return conj(be, reverse(be, x))


def _correction(be: Backend, b: Array, a: Array, length: int, apart: bool) -> _Correction:
    """For the whole signal, or if the ends are `apart`, for `length` samples at each."""
    form = realise(be, b[..., None, :], a[..., None, :])  # the new axis is the states'
    dtype = np.result_type(be.dtype_of(b), be.dtype_of(a))
    plan = recurrence.build(be, form.system, recurrence.depth_for(length), dtype)
    unit_states = be.cast(form.enter[..., 0, :, :], dtype)
    free = recurrence.apply(be, be.zeros((length,), dtype), unit_states, plan, False)[0]
    refiltered = recurrence.apply(be, _mirrored(be, free), 0 * unit_states, plan, False)[0]

    def stacked(first: Array, second: Array) -> Array:
        if apart:
            first, second = be.pad(first, 0, length), be.pad(second, length, 0)
        return join(be, first, second, axis=-2)

    effect = stacked(_mirrored(be, refiltered), _mirrored(be, free))
    mismatch = effect - stacked(free, refiltered)
    tolerance = float(np.finfo(dtype).eps) * mismatch.shape[-2]
    return _Correction(be.xp.linalg.pinv(mismatch, rtol=tolerance), effect)


def _filter(
    be: Backend, x: Array, plan: Any, correction: _Correction | None, dtype: DType
) -> Array:
    def forwards(x: Array) -> Array:
        return filtered(be, x, plan, None, dtype, False)[0]

    def backwards(x: Array) -> Array:
        return _mirrored(be, forwards(_mirrored(be, x)))

    x = be.cast(x, dtype)
    y = backwards(forwards(x))
    if correction is None:
        return y
    difference = forwards(backwards(x)) - y
    n, half = x.shape[-1], correction.effect.shape[-1] // 2
    if apart := correction.effect.shape[-1] < n:
        difference = join(be, difference[..., :half], difference[..., n - half :])
    states = product(be, difference[..., None, :], correction.solve)
    change = product(be, states, correction.effect)[..., 0, :]
    if apart:
        change = join(be, be.pad(change[..., :half], 0, n - 2 * half), change[..., half:])
    return y + change


def gustafsson(
    be: Backend, x: Array, axis: int, b: Array, a: Array, irlen: int, dtype: DType
) -> Array:
    n, order = x.shape[axis], max(b.shape[-1], a.shape[-1]) - 1
    apart, correction = n > 2 * irlen, None
    if order:
        length = irlen if apart else n
        check_fits(8 * order * max(length, 8 * order), 'method="gust"', "pass a shorter irlen")
        correction = planned(be, real_of(dtype), _correction, b, a, length, apart)
    return along(be, _filter, x, axis, plan_filter(be, dtype, b, a, n)[0], correction, dtype)
