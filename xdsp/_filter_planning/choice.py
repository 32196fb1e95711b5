"""Which implementation `lfilter`, `sosfilt` and their relatives run in."""

from typing import Any, Literal

import numpy as np

from xdsp_backends import Array, Backend, typical_size

from .._core.checks import MOST_ELEMENTS
from .._core.coefficients import Filter, Polynomials, Sections
from .._core.inputs import is_host
from .._kernels import fir
from .._kernels.fir.fir_sum import FirSum
from .._kernels.iir import recurrence_plan
from .._kernels.linalg import has_eigenvalues
from . import costs, host_plans
from .delegated import DENSE_ORDER, is_one_run
from .host_plans import MOST_STATES
from .spec import FilterCall

Implementation = Literal[
    "short FIR", "delegated", "host plan", "host poles", "direct form", "device plan"
]

_STATE_DTYPES = frozenset(map(np.dtype, "fdFD"))
# Up to so many samples, a device solves the difference equation as fast as it plans.
_FEW_STEPS = 2048
# With so many polynomials on a device, finding their poles outweighs rows of up to this length.
_MANY_FILTERS, _SHORT_ROW = 64, 4096


def _keeps_nan(coefficients: Filter) -> bool:
    """False if a NaN may leave the filter again, which the zero taps of a loop would prevent."""
    if isinstance(coefficients, Sections):
        return bool(np.count_nonzero(coefficients.sos[..., 4:]))
    b, a = coefficients
    is_dense = b.shape[-1] <= DENSE_ORDER + 1 >= a.shape[-1]
    return is_dense and bool(np.count_nonzero(a) > a.size // a.shape[-1])


def can_delegate(
    be: Backend, coefficients: Filter, call: FilterCall, inputs: tuple[Array, ...]
) -> bool:
    """Whether the library's routine is right for these signals and states; () for any."""
    if not be.routines.recursion or coefficients[-1].shape[-1] == 1 or not call.samples:
        return False
    return _keeps_nan(coefficients) or (bool(inputs) and all(map(be.known_finite, inputs)))


def is_short_call(be: Backend, coefficients: Filter, x: Array, axis: int, zi: Any = None) -> bool:
    """Whether `choose` would delegate a call that is also too short for threads.

    With one filter, and a state that needs no conversion, the routine is then called at once.
    """
    if not be.routines.recursion or coefficients.batch:
        return False
    if isinstance(coefficients, Sections):
        lead, order, states = coefficients.sos.shape[:1], 2, coefficients.sos.size // 3
    elif coefficients.a.size == 1:
        return False
    else:  # a long one may be sparse, or have few poles, which a plan makes much quicker
        lead, order = (), max(coefficients.b.size, coefficients.a.size) - 1
        states = order if order <= DENSE_ORDER else 4 * order
    if not is_one_run(x.size, states):
        return False
    if zi is None:
        return _keeps_nan(coefficients) or be.known_finite(x)
    shape = [*lead, *x.shape]
    shape[axis] = order
    is_ready = type(zi) is np.ndarray and zi.dtype in _STATE_DTYPES
    return is_ready and zi.shape == tuple(shape) and _keeps_nan(coefficients)


def _is_short_fir(be: Backend, coefficients: Filter, call: FilterCall) -> bool:
    is_fir = isinstance(coefficients, Polynomials) and coefficients.a.shape == (1,)
    if not is_fir or coefficients.batch or call.method == "fft":
        return False
    b = coefficients[0]
    if not fir.is_short(be, FirSum(b.size), call.length, call.batch):
        return False
    # A plan skips the zero taps of a sparse filter, so no NaN passes through them.
    return bool(b.size <= DENSE_ORDER or np.count_nonzero(b) >= b.size // 8)


def _has_no_blocked_form(be: Backend, coefficients: Filter, call: FilterCall) -> bool:
    """For device coefficients: whether its plan would be impossible, too large or too slow."""
    filters, poles = typical_size(coefficients.batch), coefficients[-1].shape[-1] - 1
    states = 2 * coefficients.stages if isinstance(coefficients, Sections) else poles
    depth = recurrence_plan.depth_for(max(call.length, 1))
    if states and 4 * filters * recurrence_plan.elements(states, depth) > MOST_ELEMENTS:
        return True
    if isinstance(coefficients, Sections) or states == 0:
        return False
    lacks_poles = be.is_chunked or (coefficients.order > 2 and not has_eigenvalues(be))
    is_small = (
        be.solves_banded and 0 < call.samples <= _FEW_STEPS and coefficients.order <= MOST_STATES
    )
    are_many = filters >= _MANY_FILTERS and states > 2 and call.length <= _SHORT_ROW
    return lacks_poles or states > MOST_STATES or is_small or are_many


def choose(be: Backend, coefficients: Filter, call: FilterCall, *inputs: Array) -> Implementation:
    """`inputs` are the signal and the state, if they are known."""
    if all(map(is_host, coefficients)):
        if _is_short_fir(be, coefficients, call):
            return "short FIR"
        if can_delegate(be, coefficients, call, inputs):
            return "host plan" if costs.pays_to_plan(coefficients, call) else "delegated"
        return "host plan"
    a = coefficients[-1]
    if isinstance(coefficients, Polynomials) and is_host(a) and host_plans.keeps_poles(be, a):
        return "host poles"
    return "direct form" if _has_no_blocked_form(be, coefficients, call) else "device plan"
