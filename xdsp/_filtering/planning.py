"""From a filter and a call to the form that runs it."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Shape, typical, typical_size

from .._core.checks import MOST_ELEMENTS, warn
from .._core.coefficients import Cascade, Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, DType, real_of
from .._core.inputs import broadcast_batch, is_host, other_axes
from .._core.plans import constants, planned
from .._kernels import recurrence_plan
from .._kernels.fir import Method
from . import device_plans, host_plans
from .composites import Series
from .forms import Form, Plain
from .host_plans import MOST_STATES
from .needs import Device, Needs, Start

# Up to so many samples times stages, the difference equation is as fast as a plan that is cached.
_FEW_STEPS = 2048
# With so many filters on a device, their plans outweigh rows of up to so many steps.
_MANY_FILTERS, _SHORT_ROW = 64, 4096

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


@lru_cache(maxsize=32)  # an entry of the plans' cache costs as much as these do to make
def _plain(*arrays: tuple[bytes, DType, Shape]) -> Plain | None:
    """From sections, or `b` and `a`. Zeros alone in `a` would keep a NaN that ought to pass."""
    first, *others = [np.frombuffer(data, dtype).reshape(shape) for data, dtype, shape in arrays]
    if not others:
        return (
            Plain.of(HOST, Sections(first).cascade()) if np.count_nonzero(first[..., 4:]) else None
        )
    b, a = first, others[0]
    if a.shape[-1] > 1 and not np.count_nonzero(a[..., 1:]):
        return None
    is_normalised = a.ndim == 1 and a[0] == 1
    return Plain.of(
        HOST, Cascade(b[..., None, :], a[None]) if is_normalised else Polynomials(b, a).cascade()
    )


def without_planning(given: Filter, samples: int) -> Plain | None:
    """The form of a host filter, if there are few samples."""
    if not _is_small(given, samples):
        return None
    return _plain(*[(array.tobytes(), array.dtype, array.shape) for array in given])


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


def plan_filter(be: Backend, given: Filter, request: Request) -> Form:
    """The form, as an argument for `run`."""
    if be is HOST and request.start != "steady":
        plain = without_planning(given, request.samples)
        if plain is not None:
            return plain
    needs = _needs(be, given, request)
    if not all(map(is_host, given)):
        return _for_device(be, given, request, needs)
    form, shortfall = constants(be, None, host_plans.plan, given, needs)
    if shortfall:
        warn(
            f"this filter is too ill-conditioned for a device without float64: expect a relative "
            f'error of {shortfall:.0e}. Design it with output="sos", or enable float64'
        )
    return form
