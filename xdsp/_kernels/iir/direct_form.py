"""The direct form, which needs no plan and rounds as the formula does.

    y[t] + sum_{k > 0} a[k] y[t - k] = sum_k b[k] x[t - k]

is a banded triangular system, and a cascade is one such system after another.
The state is that of the transposed direct form: what earlier samples add to the next right sides.
"""

from xdsp_backends import Array, Backend, Padded, typical_size

from ..._core.arrays import in_precision, join, promoted, reverse, to_length
from ..._core.coefficients import Cascade
from ..._core.running import Numerics
from .. import fir
from ..fir.fir_sum import FirSum

# Above so many multiply-adds, a numerator is worth the blocks of a banded matrix.
_MOST_DOTS = 2**22


def _convolved(be: Backend, taps: Array, x: Array) -> Array:
    """The first outputs of the FIR filter `taps` from rest, as many as `x` has samples."""
    count, n = taps.shape[-1], x.shape[-1]
    taps, x = promoted(be, taps, x)
    if count == 1:
        return x * taps
    if typical_size(x.shape) * count <= _MOST_DOTS:
        return be.window_dots(be.pad(x, count - 1, 0), reverse(be, taps))
    plan = fir.build(be, taps, fir.choose(be, FirSum(count), length=n))
    return fir.apply(be, Padded(x), plan, Numerics(be.dtype_of(x), True), range(n))


def pending(be: Backend, taps: Array, x: Array, order: int) -> Array:
    """The `order` outputs of the FIR filter `taps` that follow those of `_convolved`."""
    n, reach = x.shape[-1], taps.shape[-1] - 1
    if reach == 0:
        return be.zeros((*x.shape[:-1], order), be.dtype_of(x))
    taps, last = promoted(be, taps, be.cut(Padded(x), n - reach, n + reach))
    return to_length(be, be.window_dots(last, reverse(be, taps)), order)


def _stage(be: Backend, x: Array, state: Array, b: Array, a: Array) -> tuple[Array, Array]:
    """`state` is (..., order) with the whole batch, or None."""
    n, y = x.shape[-1], _convolved(be, b, x)
    y = y if state is None else y + to_length(be, state, n)
    y = be.solve_banded(*promoted(be, a[..., None, :], y)) if a.shape[-1] > 1 else y
    if state is None:
        return y, None
    order = state.shape[-1]
    left = be.cut(Padded(state), n, n + order)
    return y, left + pending(be, b, x, order) - pending(be, a, y, order)


def apply(be: Backend, x: Array, state: Array, cascade: Cascade) -> tuple[Array, Array]:
    """The output and the final state, (..., stages * order), or None if `state` is.

    All are in the precision of the coefficients. `x` must not be empty.
    """
    x, order, finals = in_precision(be, x, be.dtype_of(cascade.a)), cascade.order, []
    for k in range(cascade.stages):
        own = None if state is None else state[..., k * order : (k + 1) * order]
        x, final = _stage(be, x, own, cascade.b[..., k, :], cascade.a[..., k, :])
        finals.append(final)
    return x, None if state is None else join(be, *finals)
