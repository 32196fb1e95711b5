"""The direct form, which needs no plan and rounds as the formula does.

    y[t] + sum_{k > 0} a[k] y[t - k] = sum_k b[k] x[t - k]

It runs as a loop over samples where one is compiled, and elsewhere as a banded triangular system
for each stage. The state is that of the transposed form: what earlier samples add to later outputs.
"""

from functools import partial
from math import inf, log

from xdsp_backends import Array, Backend, DType, Padded, StageFormula, Steps, typical_size

from ..._core.arrays import in_precision, join, merge, promoted, reverse, split, to_length
from ..._core.coefficients import Cascade
from ..._core.running import Numerics
from .. import fir
from ..fir.fir_sum import FirSum
from .state_space import pole_radius
from .time_varying import Values

# Multiply-adds above which a numerator is worth the blocks of a banded matrix.
_MOST_DOTS = 2**22
#: Above this order a step is too long to unroll, and a banded solver beats the library's own loop
#: on all but short signals.
MOST_STEPPED, _SHORT_SIGNAL = 64, 2**14


def monic(be: Backend, _: None, b: Values, a: Values) -> tuple[Values, Values]:
    """The weights of the inputs, and of the earlier outputs."""
    return tuple(tap / a[0] for tap in b), tuple(-tap / a[0] for tap in a[1:])


def _step(
    be: Backend, weights: tuple[Values, Values], state: Values, x: Array
) -> tuple[Values, Array]:
    (first, *b), feedback = weights
    y, after = be.add_product(state[0], first, x), [*state[1:], None]
    for taps, sample in ((b, x), (feedback, y)):  # y comes last, so the next step waits least
        for k, tap in enumerate(taps):
            after[k] = tap * sample if after[k] is None else be.add_product(after[k], tap, sample)
    return tuple(after), y


def decay_length(b: Array, a: Array) -> int | None:
    """Samples after which a state has fallen by 2^-85, even if all poles coincide; or None."""
    radius, states = pole_radius(a), a.shape[-2] * (max(a.shape[-1], b.shape[-1]) - 1)
    rate = -log(radius) if radius else inf
    return int((60 + 3 * a.shape[-2] * (a.shape[-1] - 1)) / rate) + states if rate > 0 else None


_TRANSPOSED = StageFormula(monic, _step, decay_length=decay_length)


def has_loop(be: Backend) -> bool:
    """Whether the backend compiles a recursion, or else has a routine for it."""
    return bool(be.routines.recursion or be.compiles("recur"))


def suits_loop(cascade: Cascade, x: Array) -> bool:
    return cascade.order <= MOST_STEPPED or x.size <= _SHORT_SIGNAL


def looped(
    be: Backend, cascade: Cascade, x: Array, state: Array, dtype: DType
) -> tuple[Array, Array]:
    """As `Backend.recur`, for a backend that `has_loop`. `a[..., 0]` need not be 1."""
    routine = be.routines.recursion and partial(be.routines.recursion, *cascade, x, state, dtype)
    if routine and state.shape[-1] > MOST_STEPPED:
        return routine()
    return be.recur(Steps(_TRANSPOSED, cascade), x, state, dtype, routine)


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
    if state is not None and order and has_loop(be) and suits_loop(cascade, x):
        y, final = looped(
            be, cascade, x, split(be, state, cascade.stages, order), be.dtype_of(state)
        )
        return y, merge(be, final)
    for k in range(cascade.stages):
        own = None if state is None else state[..., k * order : (k + 1) * order]
        x, final = _stage(be, x, own, cascade.b[..., k, :], cascade.a[..., k, :])
        finals.append(final)
    return x, None if state is None else join(be, *finals)
