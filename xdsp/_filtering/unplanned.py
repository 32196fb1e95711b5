"""The forms for host coefficients that take no planning, and which calls they are right for."""

from typing import Any

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core.arrays import merge
from .._core.coefficients import Filter, Sections
from .._core.dtypes import DOUBLE, at_precision, real_of
from .._kernels import unplanned_fir
from .._kernels.fir_sum import FirSum
from .._kernels.state_space import steady_state
from .composites import Series, Unplanned
from .delegated import Delegated, decay_length, is_one_run
from .host_plans import MOST_STATES, in_long_double
from .needs import Request

#: Up to this order a plan finds no gaps in a filter, and the library's loop beats a banded solver.
DENSE_ORDER = MOST_STATES // 2
_STATE_DTYPES = frozenset(map(np.dtype, "fdFD"))


def _keeps_nan(given: Filter) -> bool:
    """False if a NaN may leave the filter again, which the zero taps of a loop would prevent."""
    if isinstance(given, Sections):
        return bool(np.count_nonzero(given.sos[..., 4:]))
    b, a = given
    is_dense = b.shape[-1] <= DENSE_ORDER + 1 >= a.shape[-1]
    return is_dense and bool(np.count_nonzero(a) > a.size // a.shape[-1])


def can_delegate(be: Backend, given: Filter, inputs: tuple[Array, ...]) -> bool:
    """Whether the library's own loop is right for these signals and states; () for any."""
    if not be.routines.recursion or given[-1].shape[-1] == 1:
        return False
    return _keeps_nan(given) or (bool(inputs) and all(map(be.known_finite, inputs)))


def is_brief(be: Backend, given: Filter, x: Array, axis: int, zi: Any = None) -> bool:
    """Whether a call is one run of the library's own loop: too short for threads or a plan.

    That takes one filter, and a state that needs no conversion.
    """
    if not be.routines.recursion or given.batch:
        return False
    if isinstance(given, Sections):
        lead, order, states = given.sos.shape[:1], 2, given.sos.size // 3
    elif given.a.size == 1:
        return False
    else:  # a long one may have gaps, or few poles, which a plan makes much quicker
        lead, order = (), max(given.b.size, given.a.size) - 1
        states = order if order <= DENSE_ORDER else 4 * order
    if not is_one_run(x.size, states):
        return False
    if zi is None:
        return _keeps_nan(given) or be.known_finite(x)
    shape = [*lead, *x.shape]
    shape[axis] = order
    is_ready = type(zi) is np.ndarray and zi.dtype in _STATE_DTYPES
    return is_ready and zi.shape == tuple(shape) and _keeps_nan(given)


@np.errstate(all="ignore")
def delegated(given: Filter, request: Request) -> Delegated:
    cascade, steady = given.cascade(), None
    if request.start == "steady":  # its sums cancel
        exact = steady_state(HOST, in_long_double(given))
        steady = merge(HOST, exact)[..., None, :].astype(at_precision(exact.dtype, DOUBLE))
    order = given.order
    is_cut = order <= DENSE_ORDER and not is_one_run(request.length, given.stages * order)
    return Delegated(cascade, steady, decay_length(cascade) if is_cut else None)


def short_fir(be: Backend, given: Filter, request: Request) -> Series | None:
    if isinstance(given, Sections) or given.a.shape != (1,) or request.method == "fft":
        return None
    size = given.b.shape[-1]
    if not unplanned_fir.suits(be, given.b, FirSum(size), request.batch, request.length):
        return None
    if size > DENSE_ORDER and np.count_nonzero(given.b) < size // 8:
        return None  # a plan skips the gaps, and lets no NaN into them
    taps, steady = given.b if given.a[0] == 1 else given.b / given.a, None
    if request.start == "steady":
        steady = taps[:0:-1].cumsum()[None, ::-1].astype(at_precision(taps.dtype, request.dtype))
    return Series(Unplanned(taps), real_of(request.dtype), steady=steady)
