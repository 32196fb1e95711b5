"""Running a filter by the plan that suits its coefficients."""

from math import gcd
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Extended, map_arrays

from .._core.arrays import fit, from_last, join, merge, product, split, swap, to_last
from .._core.checks import check_fits
from .._core.dtypes import DType, real_of
from .._core.inputs import is_host
from .._core.plans import planned
from .._core.running import run
from .._kernels import fir, recurrence, state_space

# A polynomial longer than this is cheaper outside the state, if its shape allows.
_LONG = 48
# The doublings of the state matrix, in double precision.
_MATRICES = 64


class Recursive(NamedTuple):
    """The whole filter as one recurrence. Its state is in the kernel's coordinates."""

    recurrence: recurrence.Recurrence
    #: (..., 1, S): the state under a constant input of 1.
    steady: Array


class Split(NamedTuple):
    """An FIR filter, then any poles on `stride` interleaved signals. Its state is SciPy's."""

    zeros: fir.Fir
    poles: recurrence.Recurrence | None
    stride: int
    #: (..., 1, order + 1) each, divided by a[0].
    b: Array
    a: Array
    steady: Array


def realise(be: Backend, b: Array, a: Array) -> state_space.Realisation:
    """Here and below, `a` is None if `b` is sections."""
    return state_space.from_sections(be, b) if a is None else state_space.from_polynomials(be, b, a)


def _recursive(be: Backend, b: Array, a: Array, depth: int, dtype: DType, steady: bool) -> Any:
    form = realise(be, b, a)
    plan = recurrence.build(be, form.system, depth, dtype)
    if not steady:
        return Recursive(plan, None)
    if a is None:
        direct = merge(be, state_space.steady_sections(be, b))
    else:
        direct = state_space.steady_state(be, b, a)[0]
    return Recursive(plan, product(be, direct[..., None, :], form.enter))


def _split(
    be: Backend, b: Array, a: Array, shape: Any, lags: range, depth: int, dtype: DType
) -> Split:
    size = max(b.shape[-1], a.shape[-1])
    steady = state_space.steady_state(be, b, a)[0][..., None, :]
    b, a = b / a[..., :1], a / a[..., :1]
    poles = None
    if len(lags) > 1:
        sparse = a[..., : lags.stop : lags.step]
        form = state_space.from_polynomials(be, sparse[..., :1], sparse)
        poles = recurrence.build(be, form.system, depth, dtype)
    full_b, full_a = (fit(be, p, size)[..., None, :] for p in (b, a))
    return Split(fir.build(be, b, shape), poles, lags.step, full_b, full_a, steady)


def _feedback_lags(a: Array) -> range:
    """The lags at which `a` may be other than zero."""
    if not is_host(a) or a.shape[-1] == 1 or (a.ndim == 1 and a[1] and a[-1]):
        return range(a.shape[-1])
    used = np.flatnonzero(a.reshape(-1, a.shape[-1]).any(axis=0)).tolist() or [0]
    return range(0, used[-1] + 1, gcd(*used) if used[-1] > _LONG else 1)


def plan_filter(
    be: Backend, dtype: DType, b: Array, a: Array, length: int, steady: bool = False
) -> tuple[Recursive | Split, bool]:
    """The plan for `b` and `a`, or for sections `b` if `a` is None; and whether it is a Split."""
    depth, precision = recurrence.depth_for(length), real_of(dtype)
    if a is None:
        states, lags = 2 * b.shape[-2], None
    else:
        lags, taps = _feedback_lags(a), b.shape[-1]
        if len(lags) > 1 and lags.step == 1 and taps <= max(_LONG, 2 * a.shape[-1]):
            states, lags = max(taps, a.shape[-1]) - 1, None
        else:
            states = len(lags) - 1
    check_fits(_MATRICES * states**2, f"a recursion of order {states}", "run it in parts")
    if lags is None:
        return planned(be, dtype, _recursive, b, a, depth, precision, steady), False
    shape = fir.layout(be, b.shape[-1], method="auto", length=length)
    return planned(be, dtype, _split, b, a, shape, lags, depth, precision), True


def filtered(
    be: Backend, x: Array, plan: Recursive | Split, state: Array, dtype: DType, isolate: bool
) -> tuple[Array, Array]:
    """The output and, for a Recursive plan, the final state. A `state` of None is rest."""
    if isinstance(plan, Recursive):
        return _recur(be, x, plan.recurrence, state, dtype, isolate)
    n = x.shape[-1]
    y = fir.apply(be, Extended(x), plan.zeros, fir.Job(dtype, isolate), n)
    if state is not None:  # the direct form's state is what earlier samples add to the next ones
        reach = min(n, state.shape[-1])
        y = join(be, y[..., :reach] + state[..., :reach], y[..., reach:])
    if plan.poles is not None and n:
        rows = -(-n // plan.stride)
        interleaved = swap(be, split(be, fit(be, y, rows * plan.stride), rows, plan.stride))
        poles = map_arrays(lambda m: m[..., None, :, :] if m.ndim > 2 else m, plan.poles)
        y = merge(be, swap(be, _recur(be, interleaved, poles, None, dtype, isolate)[0]))
    return y[..., :n], None


def _recur(
    be: Backend, x: Array, plan: recurrence.Recurrence, state: Array, dtype: DType, isolate: bool
) -> tuple[Array, Array]:
    if state is None:
        state = be.zeros((*x.shape[:-1], plan.doublings.shape[-1]), dtype)
    return recurrence.apply(be, x, state, plan, isolate)


def _from_rest(be: Backend, x: Array, axis: int, plan: Any, dtype: DType, isolate: bool) -> Array:
    return from_last(be, filtered(be, to_last(be, x, axis), plan, None, dtype, isolate)[0], axis)


def filter_from_rest(
    be: Backend, x: Array, axis: int, b: Array, a: Array, dtype: DType, isolate: bool
) -> Array:
    return run(
        be, _from_rest, x, axis, plan_filter(be, dtype, b, a, x.shape[axis])[0], dtype, isolate
    )
