"""The form for a filter whose coefficients cannot be read: they are traced, lazy or on a device.

It depends on shapes alone, is built by the device in its widest precision, and is differentiable.
"""

from xdsp_backends import Array, Backend, Shape, typical_size

from .._core import extended
from .._core.arrays import in_precision, join, product, reverse
from .._core.coefficients import Cascade, Filter, Sections
from .._core.dtypes import DType
from .._kernels import fir
from .._kernels.fir.fir_sum import FirSum
from .._kernels.iir import recurrence_plan, small_plan, state_space
from .._kernels.iir.small_plan import Signals
from .composites import Dots, Guarded, Refined, Series, Taps
from .forms import Blocked, DirectForm, Form
from .spec import PlanSpec, steady_if_needed

MOST_DOTS = 16


def as_cascade(be: Backend, coefficients: Filter, spec: PlanSpec) -> Cascade:
    cascade = coefficients.cascade()
    if spec.device.has_float64 or cascade.stages == 1:
        return cascade
    return state_space.with_shared_gain(be, cascade)[0]


def _taps(be: Backend, p: Array, spec: PlanSpec, precision: DType) -> Taps:
    if be.compiles("scan") and 1 < p.shape[-1] <= MOST_DOTS:
        return Dots(in_precision(be, reverse(be, p), precision))
    shape = fir.choose(spec.device, FirSum(p.shape[-1]), spec.method, spec.lengths[-1])
    return fir.Fir(shape, in_precision(be, fir.build(be, p[..., 0, :], shape).weights, precision))


def _small_plan_signals(states: int, batch: Shape, spec: PlanSpec) -> Signals | None:
    if not spec.device.holds_whole_rows or not small_plan.suits(
        states, spec.samples * typical_size(batch)
    ):
        return None
    return Signals(spec.lengths[-1], spec.samples, spec.precision, spec.start != "state")


def _blocked(be: Backend, cascade: Cascade, spec: PlanSpec) -> Blocked:
    system, enter, leave = state_space.realised(be, cascade, spec.start != "rest")
    if signals := _small_plan_signals(system.A.shape[-1], cascade.batch, spec):
        recurrence = small_plan.build(be, state_space.as_one_matrix(be, system), signals)
    else:
        recurrence = recurrence_plan.on_device(be, system, spec.depth, spec.precision)
    if spec.start == "state":
        enter, leave = (extended.widened(be, m, spec.device.has_float64) for m in (enter, leave))
        return Blocked(recurrence, enter=enter, leave=leave)
    steady = steady_if_needed(be, cascade, spec)
    steady = None if steady is None else product(be, steady, enter)
    return Blocked(recurrence, in_precision(be, steady, spec.precision))


def direct(be: Backend, coefficients: Filter, spec: PlanSpec) -> Form:
    cascade = as_cascade(be, coefficients, spec)
    return DirectForm(cascade, steady_if_needed(be, cascade, spec))


def stepped(be: Backend, coefficients: Filter, spec: PlanSpec) -> Form:
    cascade = as_cascade(be, coefficients, spec)
    return DirectForm(cascade, steady_if_needed(be, cascade, spec), is_stepped=True)


def _sections(be: Backend, coefficients: Filter, spec: PlanSpec) -> Blocked:
    is_lone = isinstance(coefficients, Sections) and coefficients.stages == 1
    has_spare_digits = spec.precision != spec.device.widest
    signals = _small_plan_signals(2, coefficients.batch, spec)
    if is_lone and has_spare_digits and spec.start == "rest" and signals:
        z = state_space.section_as_one_matrix(be, coefficients[0])
        return Blocked(small_plan.build(be, z, signals))
    # A system shares the gain out itself; only a state needs that done beforehand.
    cascade = coefficients.cascade() if spec.start == "rest" else as_cascade(be, coefficients, spec)
    return _blocked(be, cascade, spec)


def _polynomials(be: Backend, coefficients: Filter, spec: PlanSpec) -> Form:
    """No coordinates suit them all, so the poles get more digits or a check."""
    b, a = cascade = coefficients.cascade()
    precision = spec.precision if a.shape[-1] == 1 else spec.device.widest
    if cascade.order <= 2 and precision != spec.precision:  # a section, planned in higher precision
        fallback = direct(be, coefficients, spec)
        if state_space.is_one_section(cascade):
            return Guarded(_sections(be, Sections(join(be, b, a)), spec), fallback)
        return Guarded(_blocked(be, cascade, spec), fallback)
    steady = in_precision(be, steady_if_needed(be, cascade, spec), precision)
    if a.shape[-1] == 1:
        return Series(_taps(be, b, spec, precision), precision, steady=steady)
    all_pole = Cascade(be.zeros((1, 1), be.dtype_of(a)) + 1, a)
    poles: Form = _blocked(be, all_pole, spec._replace(start="rest", precision=precision))
    feedback = _taps(be, a, spec._replace(method="direct"), precision)
    if precision == spec.precision:
        poles = Refined(poles, feedback, fallback=DirectForm(all_pole))
    return Series(_taps(be, b, spec, precision), precision, poles, feedback, steady)


def plan(be: Backend, coefficients: Filter, spec: PlanSpec) -> Form:
    build = _sections if isinstance(coefficients, Sections) else _polynomials
    return build(be, coefficients, spec)


def numerator(be: Backend, coefficients: Filter, spec: PlanSpec, precision: DType) -> Taps:
    return _taps(be, coefficients.cascade().b, spec, precision)


def steady_start(be: Backend, coefficients: Filter, spec: PlanSpec, precision: DType) -> Array:
    return in_precision(be, steady_if_needed(be, coefficients.cascade(), spec), precision)
