"""From a filter and a call to the form that runs it."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import NamedTuple

from xdsp_backends import HOST, Array, Backend, Shape, typical, typical_size

from .._core.checks import MOST_ELEMENTS, warn
from .._core.coefficients import Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, real_of
from .._core.inputs import broadcast_batch, is_host, other_axes
from .._core.plans import constants, planned
from .._kernels import recurrence_plan
from .._kernels.fir import Method
from . import costs, device_plans, host_plans, unplanned
from .composites import Series
from .forms import Form, Plain
from .host_plans import MOST_STATES, Proven
from .needs import Device, Needs, Request

# Up to so many samples times stages, a device solves the difference equation as fast as it plans.
_FEW_STEPS = 2048
# With so many filters on a device, their plans outweigh rows of up to so many steps.
_MANY_FILTERS, _SHORT_ROW = 64, 4096


Builder = Callable[[Backend, Filter, Needs], Form]


class Options(NamedTuple):
    """The checked options that the filtering functions share."""

    axis: int
    isolate: bool
    method: Method = "direct"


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


def _warn_of(shortfall: float) -> None:
    if shortfall:
        warn(
            f"this filter is too ill-conditioned for a device without float64: expect a relative "
            f'error of up to {shortfall:.0e}. Design it with output="sos", or enable float64'
        )


def _for_device(be: Backend, given: Filter, request: Request, needs: Needs) -> Form:
    if not (isinstance(given, Polynomials) and is_host(given.a)):  # nothing is cached, or shared
        rows = typical_size(request.batch) // max(typical_size(given.batch), 1)
        length = max(request.length, 1)
        needs = needs._replace(lengths=range(length, length + 1), samples=rows * length)
    if isinstance(given, Sections):
        if real_of(be.dtype_of(given.sos)) == DOUBLE and be.double:
            needs = needs._replace(precision=DOUBLE)  # no probe can tell if float32 would do
    elif is_host(given.a) and given.a.size > 1:
        found = constants(be, None, host_plans.few_poles, given.a, needs, given.b.shape[-1] > 1)
        if isinstance(found, Proven) and isinstance(rest := found.form, Series):
            _warn_of(found.shortfall)
            b, steady = (
                planned(be, None, build, given, needs, rest.precision)
                for build in (device_plans.numerator, device_plans.steady_start)
            )
            return rest._replace(b=b, steady=steady)
    return planned(be, None, _device_builder(be, given, request, needs), given, needs)


def plan_filter(be: Backend, given: Filter, request: Request, *inputs: Array) -> Form:
    """The form, as an argument for `run`. `inputs` are the signal and the state, if known."""
    if short := unplanned.short_fir(be, given, request):
        return short
    can_delegate = unplanned.can_delegate(be, given, inputs) and request.samples > 0
    if can_delegate and not costs.pays_to_plan(given, request):
        return unplanned.delegated(given, request)
    needs = _needs(be, given, request)
    if not all(map(is_host, given)):
        return _for_device(be, given, request, needs)
    form, shortfall = constants(be, None, host_plans.plan, given, needs)
    is_last_resort = isinstance(form, Plain) and not given.batch
    if can_delegate and is_last_resort and given.order <= unplanned.DENSE_ORDER:
        return unplanned.delegated(given, request)
    _warn_of(shortfall)
    return form
