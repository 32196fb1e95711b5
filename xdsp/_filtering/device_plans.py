"""The form for a filter whose coefficients cannot be read: they are traced, lazy or on a device.

It depends on shapes alone, is built by the device in its widest precision, and is differentiable.
"""

from xdsp_backends import Array, Backend, Shape, typical_size

from .._core import wide
from .._core.arrays import in_precision, join, product, reverse
from .._core.coefficients import Cascade, Filter, Sections
from .._core.dtypes import DType
from .._kernels import fir, quick_plan, recurrence_plan, state_space
from .._kernels.fir_sum import FirSum
from .._kernels.quick_plan import Signals
from .composites import Dots, Guarded, Refined, Series, Taps
from .forms import Blocked, Form, Plain
from .needs import Needs, steady_if_needed

_MOST_DOTS = 16


def _cascade(be: Backend, given: Filter, needs: Needs) -> Cascade:
    cascade = given.cascade()
    if needs.device.double or cascade.stages == 1:
        return cascade
    return state_space.with_shared_gain(be, cascade)[0]


def _taps(be: Backend, p: Array, needs: Needs, precision: DType) -> Taps:
    if be.fuses and 1 < p.shape[-1] <= _MOST_DOTS:
        return Dots(in_precision(be, reverse(be, p), precision))
    support, length = needs.device.window_support, needs.lengths[-1]
    shape = fir.layout(FirSum(p.shape[-1]), support, needs.method, length)
    return fir.Fir(shape, in_precision(be, fir.build(be, p[..., 0, :], shape).weights, precision))


def _quick_signals(states: int, batch: Shape, needs: Needs) -> Signals | None:
    if needs.device.chunked or not quick_plan.suits(states, needs.samples * typical_size(batch)):
        return None
    return Signals(needs.lengths[-1], needs.samples, needs.precision, needs.start != "state")


def _blocked(be: Backend, cascade: Cascade, needs: Needs) -> Blocked:
    system, enter, leave = state_space.realised(be, cascade, needs.start != "rest")
    if signals := _quick_signals(system.A.shape[-1], cascade.batch, needs):
        recurrence = quick_plan.build(be, state_space.as_one_matrix(be, system), signals)
    else:
        recurrence = recurrence_plan.on_device(be, system, needs.depth, needs.precision)
    if needs.start == "state":
        enter, leave = (wide.widened(be, m, needs.device.double) for m in (enter, leave))
        return Blocked(recurrence, enter=enter, leave=leave)
    steady = steady_if_needed(be, cascade, needs)
    steady = None if steady is None else product(be, steady, enter)
    return Blocked(recurrence, in_precision(be, steady, needs.precision))


def plain(be: Backend, given: Filter, needs: Needs) -> Form:
    cascade = _cascade(be, given, needs)
    return Plain.of(be, cascade, steady_if_needed(be, cascade, needs))


def blocked(be: Backend, given: Filter, needs: Needs) -> Blocked:
    has_spare_digits = needs.precision != needs.device.widest
    is_lone = isinstance(given, Sections) and given.stages == 1 and needs.start == "rest"
    if is_lone and has_spare_digits and (signals := _quick_signals(2, given.batch, needs)):
        return Blocked(
            quick_plan.build(be, state_space.section_as_one_matrix(be, given[0]), signals)
        )
    # A system shares the gain out itself; only a state needs that done beforehand.
    cascade = given.cascade() if needs.start == "rest" else _cascade(be, given, needs)
    return _blocked(be, cascade, needs)


def series(be: Backend, given: Filter, needs: Needs) -> Form:
    """For polynomials. No coordinates suit them all, so the poles get more digits or a check."""
    b, a = cascade = given.cascade()
    precision = needs.precision if a.shape[-1] == 1 else needs.device.widest
    if cascade.order <= 2 and precision != needs.precision:  # a section, planned with spare digits
        if state_space.is_one_section(cascade):
            return Guarded(blocked(be, Sections(join(be, b, a)), needs), plain(be, given, needs))
        return Guarded(_blocked(be, cascade, needs), plain(be, given, needs))
    steady = in_precision(be, steady_if_needed(be, cascade, needs), precision)
    if a.shape[-1] == 1:
        return Series(_taps(be, b, needs, precision), precision, steady=steady)
    all_pole = Cascade(be.zeros((1, 1), be.dtype_of(a)) + 1, a)
    poles: Form = _blocked(be, all_pole, needs._replace(start="rest", precision=precision))
    feedback = _taps(be, a, needs._replace(method="direct"), precision)
    if precision == needs.precision:
        poles = Refined(poles, feedback, fallback=Plain.of(be, all_pole))
    return Series(_taps(be, b, needs, precision), precision, poles, feedback, steady)


def numerator(be: Backend, given: Filter, needs: Needs, precision: DType) -> Taps:
    return _taps(be, given.cascade().b, needs, precision)


def steady_start(be: Backend, given: Filter, needs: Needs, precision: DType) -> Array:
    return in_precision(be, steady_if_needed(be, given.cascade(), needs), precision)
