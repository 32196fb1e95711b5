"""From a filter and a call to the form that runs it."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Shape, typical, typical_size

from .._core.arrays import merge
from .._core.checks import warn
from .._core.coefficients import Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, at_precision, real_of
from .._core.inputs import other_axes, result_batch
from .._core.plans import constants, planned
from .._kernels import fir
from .._kernels.fir import Method
from .._kernels.fir.fir_sum import FirSum
from .._kernels.iir import recurrence_plan
from .._kernels.iir.state_space import steady_state
from . import device_plans, host_plans
from .choice import can_delegate, choose
from .composites import Series
from .delegated import DENSE_ORDER, Delegated, decay_length, is_one_run
from .forms import DirectForm, Form
from .spec import Device, FilterCall, PlanSpec


class Options(NamedTuple):
    """The checked options that the filtering functions share."""

    axis: int
    isolate: bool
    method: Method = "direct"


def batch_with(be: Backend, coefficients: Filter, x: Array, axis: int) -> Shape:
    """The batch of the result."""
    if not coefficients.batch:
        return other_axes(x, axis)
    if isinstance(coefficients, Sections):
        return result_batch(be, x.shape[axis], x=other_axes(x, axis), sos=coefficients.batch)
    b, a = coefficients
    return result_batch(be, x.shape[axis], x=other_axes(x, axis), b=b.shape[:-1], a=a.shape[:-1])


@lru_cache(maxsize=256)
def _rounded_spec(call: FilterCall, filters: Shape, is_fir: bool, device: Device) -> PlanSpec:
    # A recursion takes long to plan, so its plan serves a wide range of lengths.
    bits = 1 if is_fir or call.start == "state" else 3
    length = max(call.length, 1)
    shortest = 1 << (length.bit_length() - 1) // bits * bits
    samples = prod(call.batch) * length // max(prod(filters), 1)
    lengths = range(shortest, shortest << bits)
    samples = 0 if is_fir else 1 << recurrence_plan.depth_for(samples) >> 2
    return PlanSpec(real_of(call.dtype), call.start, call.method, lengths, samples, device)


def _spec(be: Backend, coefficients: Filter, call: FilterCall) -> PlanSpec:
    is_fir = isinstance(coefficients, Polynomials) and coefficients.a.shape[-1] == 1
    device = Device(be.has_float64, be.window_support, be.solves_banded, be.is_chunked)
    call = call._replace(batch=typical(call.batch))
    return _rounded_spec(call, typical(coefficients.batch), is_fir, device)


def _warn_of(expected_error: float) -> None:
    if expected_error:
        warn(
            f"this filter is too ill-conditioned for a device without float64: expect a relative "
            f'error of up to {expected_error:.0e}. Design it with output="sos", or enable float64'
        )


def _short_fir(be: Backend, coefficients: Filter, call: FilterCall) -> Series:
    b, a = coefficients[0], coefficients[-1]
    taps, steady = b if a[0] == 1 else b / a, None
    if call.start == "steady":
        steady = taps[:0:-1].cumsum()[None, ::-1].astype(at_precision(taps.dtype, call.dtype))
    shape = fir.choose(be, FirSum(b.size), length=call.length, batch=call.batch)
    return Series(fir.build(be, taps, shape), real_of(call.dtype), steady=steady)


@np.errstate(all="ignore")
def _delegated(coefficients: Filter, call: FilterCall) -> Delegated:
    cascade, steady = coefficients.cascade(), None
    if call.start == "steady":  # its sums cancel
        exact = steady_state(HOST, host_plans.in_long_double(coefficients))
        steady = merge(HOST, exact)[..., None, :].astype(at_precision(exact.dtype, DOUBLE))
    order = coefficients.order
    is_cut = order <= DENSE_ORDER and not is_one_run(call.length, coefficients.stages * order)
    return Delegated(cascade, steady, decay_length(cascade) if is_cut else None)


def _with_host_poles(be: Backend, coefficients: Filter, spec: PlanSpec) -> Series:
    a, has_zeros = coefficients[-1], coefficients[0].shape[-1] > 1
    rest, expected_error = constants(be, None, host_plans.poles_alone, a, spec, has_zeros)
    assert isinstance(rest, Series)
    _warn_of(expected_error)
    b, steady = (
        planned(be, None, build, coefficients, spec, rest.precision)
        for build in (device_plans.numerator, device_plans.steady_start)
    )
    return rest._replace(b=b, steady=steady)


def _device_spec(be: Backend, coefficients: Filter, call: FilterCall) -> PlanSpec:
    """Nothing is cached or shared, so the sizes are exact."""
    rows = typical_size(call.batch) // max(typical_size(coefficients.batch), 1)
    length, spec = max(call.length, 1), _spec(be, coefficients, call)
    is_double = be.has_float64 and real_of(be.dtype_of(coefficients[0])) == DOUBLE
    if isinstance(coefficients, Sections) and is_double:
        spec = spec._replace(precision=DOUBLE)  # no probe can tell if float32 would do
    return spec._replace(lengths=range(length, length + 1), samples=rows * length)


def plan_filter(be: Backend, coefficients: Filter, call: FilterCall, *inputs: Array) -> Form:
    """The form, as an argument for `run`. `inputs` are the signal and the state, if known."""
    match choose(be, coefficients, call, *inputs):
        case "short FIR":
            return _short_fir(be, coefficients, call)
        case "delegated":
            return _delegated(coefficients, call)
        case "host poles":
            return _with_host_poles(be, coefficients, _spec(be, coefficients, call))
        case "direct form" | "device plan" as chosen:
            build = device_plans.direct if chosen == "direct form" else device_plans.plan
            return planned(be, None, build, coefficients, _device_spec(be, coefficients, call))
    spec = _spec(be, coefficients, call)
    form, expected_error = constants(be, None, host_plans.plan, coefficients, spec)
    is_last_resort = isinstance(form, DirectForm) and coefficients.order <= DENSE_ORDER
    if is_last_resort and not coefficients.batch and can_delegate(be, coefficients, call, inputs):
        return _delegated(coefficients, call)  # the same equation, by the quicker loop
    _warn_of(expected_error)
    return form
