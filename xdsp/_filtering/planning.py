"""From a filter and a call to the form that runs it."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Shape, typical, typical_size

from .._core.arrays import in_precision, merge
from .._core.checks import MOST_ELEMENTS, warn
from .._core.coefficients import Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, DType, at_precision, real_of
from .._core.inputs import broadcast_batch, is_host, other_axes
from .._core.plans import constants, planned
from .._kernels import recurrence_plan, unplanned_fir
from .._kernels.fir import Method
from .._kernels.fir_sum import FirSum
from .._kernels.state_space import steady_state
from . import costs, device_plans, host_plans
from .composites import Series, Unplanned
from .delegated import Delegated, decay_length, is_one_run
from .forms import Form, Plain
from .host_plans import MOST_STATES
from .needs import Device, Needs, Start

# Up to this order a filter is taken to have no gaps, and the library's loop beats a banded solver.
_DENSE_ORDER = MOST_STATES // 2
# Up to so many samples times stages, a device solves the difference equation as fast as it plans.
_FEW_STEPS = 2048
# With so many filters, their plans outweigh rows of up to so many steps.
_MANY_FILTERS, _SHORT_ROW = 64, 4096

_STATE_DTYPES = frozenset(map(np.dtype, "fdFD"))

Builder = Callable[[Backend, Filter, Needs], Form]


class Options(NamedTuple):
    """The checked options that the filtering functions share."""

    axis: int
    isolate: bool
    method: Method = "direct"


class Request(NamedTuple):
    """What a call knows of its signal."""

    dtype: DType
    #: Of the result, without its time axis.
    batch: Shape
    length: int
    start: Start = "rest"
    method: Method = "direct"
    #: Whether many calls will share the plan, as in a stream.
    is_repeated: bool = False

    @property
    def samples(self) -> int:
        return typical_size(self.batch) * self.length


def batch_with(given: Filter, x: Array, axis: int) -> Shape:
    """The batch of the result."""
    if not given.batch:
        return other_axes(x, axis)
    if isinstance(given, Sections):
        return broadcast_batch(x=other_axes(x, axis), sos=given.batch)
    return broadcast_batch(x=other_axes(x, axis), b=given.b.shape[:-1], a=given.a.shape[:-1])


@lru_cache(maxsize=256)
def _rounded_needs(request: Request, filters: Shape, is_fir: bool, device: Device) -> Needs:
    # A recursion takes long to plan, so its plan serves a wide range of lengths.
    bits = 1 if is_fir or request.start == "state" else 3
    length = max(request.length, 1)
    shortest = 1 << (length.bit_length() - 1) // bits * bits
    samples = prod(request.batch) * length // max(prod(filters), 1)
    return Needs(
        real_of(request.dtype),
        request.start,
        request.method,
        lengths=range(shortest, shortest << bits),
        samples=0 if is_fir else 1 << recurrence_plan.depth_for(samples) >> 2,
        device=device,
    )


def _needs(be: Backend, given: Filter, request: Request) -> Needs:
    is_fir = isinstance(given, Polynomials) and given.a.shape[-1] == 1
    device = Device(be.double, be.window_support, be.solves_banded, be.chunked)
    if be is not HOST:
        request = request._replace(batch=typical(request.batch))
    return _rounded_needs(request, typical(given.batch), is_fir, device)


def _is_small(given: Filter, samples: int) -> bool:
    return 0 < samples * given.stages <= _FEW_STEPS and 0 < given.order <= MOST_STATES


def _device_builder(be: Backend, given: Filter, request: Request, needs: Needs) -> Builder:
    builder: Builder
    if isinstance(given, Sections):
        states, builder = 2 * given.stages, device_plans.blocked
    else:
        states, builder = given.a.shape[-1] - 1, device_plans.series
        if states == 0:
            return builder
        if not be.has_eigenvalues and given.order > 2:  # the blocked form needs the poles
            return device_plans.plain
        if (
            states > MOST_STATES
            or be.chunked
            or (be.solves_banded and _is_small(given, request.samples))
        ):
            return device_plans.plain
    filters = typical_size(given.batch)
    too_large = 4 * filters * recurrence_plan.elements(states, needs.depth) > MOST_ELEMENTS
    outweigh = (
        filters >= _MANY_FILTERS and states > 2 and request.length * given.stages <= _SHORT_ROW
    )
    return device_plans.plain if too_large or outweigh else builder


def _for_device(be: Backend, given: Filter, request: Request, needs: Needs) -> Form:
    if not (isinstance(given, Polynomials) and is_host(given.a)):  # nothing is cached, or shared
        rows = typical_size(request.batch) // max(typical_size(given.batch), 1)
        length = max(request.length, 1)
        needs = needs._replace(lengths=range(length, length + 1), samples=rows * length)
    if isinstance(given, Sections):
        if real_of(be.dtype_of(given.sos)) == DOUBLE and be.double:
            needs = needs._replace(precision=DOUBLE)  # no probe can tell if float32 would do
    elif is_host(given.a) and given.a.size > 1:
        rest = constants(be, None, host_plans.few_poles, given.a, needs)
        if isinstance(rest, Series):
            b, steady = (
                planned(be, None, build, given, needs, rest.precision)
                for build in (device_plans.numerator, device_plans.steady_start)
            )
            return rest._replace(b=b, steady=steady)
    return planned(be, None, _device_builder(be, given, request, needs), given, needs)


def _keeps_nan(given: Filter) -> bool:
    """False if a NaN may leave the filter again, which the zero taps of a loop would prevent."""
    if isinstance(given, Sections):
        return bool(np.count_nonzero(given.sos[..., 4:]))
    b, a = given
    is_dense = max(b.shape[-1], a.shape[-1]) <= _DENSE_ORDER + 1
    return is_dense and bool(np.count_nonzero(a) > a.size // a.shape[-1])


def _can_delegate(be: Backend, given: Filter, inputs: tuple[Array, ...]) -> bool:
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
    last = given[-1]
    states = last.size // 3 if isinstance(given, Sections) else last.size
    if not (is_one_run(x.size, states) and _keeps_nan(given)):
        return False
    if zi is None:
        return True
    shape = list(x.shape)
    shape[axis] = given.order
    is_ready = type(zi) is np.ndarray and zi.dtype in _STATE_DTYPES
    return is_ready and zi.shape == (*last.shape[:-1], *shape)


def _delegated(be: Backend, given: Filter, request: Request) -> Delegated:
    cascade, steady = given.cascade(), None
    if request.start == "steady":  # its sums cancel
        exact = steady_state(HOST, host_plans.in_long_double(given))
        steady = in_precision(HOST, merge(HOST, exact)[..., None, :], DOUBLE)
    states = given.stages * given.order
    is_cut = given.order <= _DENSE_ORDER and not is_one_run(request.length, states)
    return Delegated(cascade, steady, decay_length(cascade) if is_cut else None)


def _pays_to_plan(given: Filter, request: Request) -> bool:
    """By the whole cost of this one call, as if nothing were cached. A stream plans once."""
    filters, samples = prod(given.batch), request.samples * (2 if request.start == "steady" else 1)
    if filters >= _MANY_FILTERS and request.length <= _SHORT_ROW:  # all take each step at once
        return True
    saving = costs.direct_form(given, request.dtype, samples)
    if not request.is_repeated and saving < costs.LEAST_PLANNING:
        return False
    saving -= costs.running(given, request.dtype, samples)
    if request.is_repeated:
        return saving > 0
    return saving > costs.LEAST_PLANNING and saving > costs.planning(given, request.length)


def _short_fir(be: Backend, given: Filter, request: Request) -> Series | None:
    if isinstance(given, Sections) or given.a.shape != (1,) or request.method == "fft":
        return None
    if not (
        given.order and unplanned_fir.suits(be, given.b, FirSum(given.order + 1), request.samples)
    ):
        return None
    taps, steady = given.b if given.a[0] == 1 else given.b / given.a, None
    if (
        taps.size > _DENSE_ORDER and np.count_nonzero(taps) < taps.size // 8
    ):  # gaps, which a plan does not let a NaN into
        return None
    if request.start == "steady":
        steady = taps[:0:-1].cumsum()[None, ::-1].astype(at_precision(taps.dtype, request.dtype))
    return Series(Unplanned(taps), real_of(request.dtype), steady=steady)


def plan_filter(be: Backend, given: Filter, request: Request, *inputs: Array) -> Form:
    """The form, as an argument for `run`. `inputs` are the signal and the state, if known."""
    if short := _short_fir(be, given, request):
        return short
    delegates = _can_delegate(be, given, inputs) and request.samples > 0
    with np.errstate(all="ignore"):
        if delegates and not _pays_to_plan(given, request):
            return _delegated(be, given, request)
    needs = _needs(be, given, request)
    if not all(map(is_host, given)):
        return _for_device(be, given, request, needs)
    form, shortfall = constants(be, None, host_plans.plan, given, needs)
    is_one = not given.batch and given.order <= _DENSE_ORDER
    if delegates and is_one and isinstance(form, Plain):  # no faster form was accurate enough
        return _delegated(be, given, request)
    if shortfall:
        warn(
            f"this filter is too ill-conditioned for a device without float64: expect a relative "
            f'error of {shortfall:.0e}. Design it with output="sos", or enable float64'
        )
    return form
