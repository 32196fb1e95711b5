"""Gustafsson's initial states: those for which forwards-backwards equals backwards-forwards.

Both orders are linear in the two initial states, so least squares finds them, and their effect is
added to the result from rest.
"""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, DType, typical_size

from .._core.arrays import conj, join, product, reverse
from .._core.checks import check_fits
from .._core.coefficients import Polynomials
from .._core.dtypes import DOUBLE, working_dtype
from .._core.inputs import is_host
from .._core.plans import planned, resolved
from .._core.running import Numerics, along
from .._kernels.iir.direct_form import decay_length
from .._kernels.linalg import pseudo_inverse
from .._recurrence.choice import choose
from .._recurrence.execution import from_rest
from .._recurrence.forms import Form
from .._recurrence.spec import Call
from .._recurrence.structure import DENSE_ORDER
from .state import Filtering, batch_with

# Samples times (4 + order) of the largest call that the library's routine finishes sooner.
_SHORT_CALL = 2**18


class _Correction(NamedTuple):
    #: (..., ends, 2 order): from the difference of the two orders to the initial states.
    solve: Array
    #: (..., 2 order, ends): from those to the output.
    effect: Array


def mirrored(be: Backend, x: Array) -> Array:
    return conj(be, reverse(be, x))


def _from_rest(be: Backend, coefficients: Polynomials, x: Array) -> Array:
    dtype = be.dtype_of(x)
    call = Call(dtype, batch_with(be, coefficients, x, -1), x.shape[-1])
    return from_rest(
        be, x, resolved(be, choose(be, coefficients, call, x).form), Numerics(dtype, False)
    )


def _correction(be: Backend, b: Array, a: Array, length: int, apart: bool) -> _Correction:
    """For the whole signal, or if the ends are `apart`, for `length` samples at each."""
    dtype, order = np.result_type(be.dtype_of(b), be.dtype_of(a)), Polynomials(b, a).order
    # Element k of the state is an impulse into the poles at time k. Its axis is the new one.
    b, a = (p[..., None, :] if p.ndim > 1 else p for p in (b, a))
    impulses = be.cast(be.arange(order)[:, None] == be.arange(length), dtype)
    free = _from_rest(be, Polynomials(a[..., :1], a), impulses)
    refiltered = _from_rest(be, Polynomials(b, a), mirrored(be, free))

    def stacked(first: Array, second: Array) -> Array:
        if apart:
            first, second = be.pad(first, 0, length), be.pad(second, length, 0)
        return join(be, first, second, axis=-2)

    effect = stacked(mirrored(be, refiltered), mirrored(be, free))
    mismatch = effect - stacked(free, refiltered)
    tolerance = float(np.finfo(dtype).eps) * mismatch.shape[-2]
    solve = pseudo_inverse(be, mismatch, tolerance)
    if is_host(solve):  # orthonormal states do not cancel each other once they are rounded
        solve, triangle = np.linalg.qr(solve)
        effect = triangle @ effect
    return _Correction(solve, effect)


def _filter(
    be: Backend, x: Array, form: Form, correction: _Correction | None, dtype: DType
) -> Array:
    def forwards(x: Array) -> Array:
        return from_rest(be, x, form, Numerics(dtype, False))

    def backwards(x: Array) -> Array:
        return mirrored(be, forwards(mirrored(be, x)))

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


def _delegated(be: Backend, coefficients: Polynomials, x: Array, axis: int, irlen: int) -> Array:
    assert be.routines.gustafsson
    y = be.routines.gustafsson(*coefficients, be.cast(x, DOUBLE), axis, irlen)
    return be.cast(y, working_dtype(be, x))


def gustafsson(
    be: Backend, coefficients: Polynomials, x: Array, options: Filtering, irlen: int
) -> Array:
    axis, order, dtype = options.axis, coefficients.order, working_dtype(be, x, *coefficients)
    n = x.shape[axis]
    is_ordinary = (
        dtype.kind != "c" and n > order and coefficients.a.shape[-1] > 1 and not coefficients.batch
    )
    is_short = be.routines.gustafsson and 0 < x.size * (4 + order) <= _SHORT_CALL
    if is_ordinary and is_short and all(map(be.known_finite, (x, *coefficients))):
        return be.run(_delegated, coefficients, x, axis, irlen)
    if all(map(is_host, coefficients)) and order <= DENSE_ORDER:  # no need to look beyond its decay
        irlen = min(irlen, decay_length(*coefficients.cascade()) or irlen)
    apart, correction = n > 2 * irlen, None
    if order:
        length = irlen if apart else n
        size = typical_size(coefficients.batch) * 8 * order * max(length, 8 * order)
        check_fits(size, 'method="gust"', "pass a shorter irlen, or fewer filters at once")
        correction = planned(be, dtype, _correction, *coefficients, length, apart)
    call = Call(dtype, batch_with(be, coefficients, x, axis), n, method=options.method)
    return along(be, _filter, x, axis, choose(be, coefficients, call, x).form, correction, dtype)
