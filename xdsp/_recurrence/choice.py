"""From a filter or a system, and what is known of the signal, to the form that runs it."""

import numpy as np

from xdsp_backends import HOST, Array, Backend, Kernel, batch_shape, typical_size

from .._core.arrays import merge
from .._core.checks import MOST_ELEMENTS, warn
from .._core.coefficients import Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, at_precision, real_of, widest
from .._core.inputs import is_host
from .._core.plans import constants, planned
from .._kernels import fir
from .._kernels.fir.fir_sum import FirSum
from .._kernels.iir import direct_form, recurrence_plan
from .._kernels.iir.state_space import System, steady_state
from .._kernels.linalg import has_eigenvalues
from . import adjoint, device_plans, structure, systems
from .composites import Series
from .forms import DirectForm, Plan
from .host_plans import MOST_STATES, in_long_double
from .spec import Call, PlanSpec
from .structure import DENSE_ORDER

# Samples times order of the largest call that is not worth a search for gaps in a long filter.
_SHORT_CALL = 2**20
# Samples of the longest call in which a device solves the difference equation as fast as it plans.
_FEW_STEPS = 2048
# Finding the poles of this many device polynomials takes longer than filtering rows this short.
_MANY_FILTERS, _SHORT_ROW = 64, 4096
# A compiled scan over the samples beats a plan for many small filters, if rows repay each step.
_SCANNED_FILTERS, _MOST_SCANNED_STATES, _STEPS_FOR_A_ROW = 16, 8, 8
# Up to this many samples, compiling a plan's derivative is the larger part of a short training.
_MOST_RULED = 2**20
# A system's plan repays its cost from this many multiply-adds, and this many steps for each state.
_FEWEST_PRODUCTS, _STEPS_FOR_A_STATE = 2**19, 256


def needs_no_plan(be: Backend, given: Filter, samples: int, *inputs: Array) -> bool:
    """Whether the backend's loop over samples is the best form for these host coefficients.

    Its zero taps would pass a NaN on, so a filter without feedback needs finite `inputs`.
    """
    a = given[-1]
    if not (samples and a.shape[-1] > 1 and direct_form.has_loop(be)):
        return False
    if type(given) is Sections:
        poles = np.count_nonzero(a[..., 4:])
    elif (order := given.order) <= DENSE_ORDER:
        poles = np.count_nonzero(a) - a.size // a.shape[-1]
    else:  # it may have long gaps
        return samples * order <= _SHORT_CALL and _are_finite(be, inputs)
    return bool(poles) or _are_finite(be, inputs)


def _are_finite(be: Backend, inputs: tuple[Array, ...]) -> bool:
    return bool(inputs) and all(map(be.known_finite, inputs))


@np.errstate(all="ignore")
def _unplanned(given: Filter, call: Call) -> DirectForm:
    steady = None
    if call.start == "steady":  # its sums cancel, so they get more digits
        exact = steady_state(HOST, in_long_double(given))
        steady = merge(HOST, exact)[..., None, :].astype(at_precision(exact.dtype, DOUBLE))
    return DirectForm(given.cascade(), steady)


def _is_short_fir(be: Backend, given: Filter, call: Call) -> bool:
    if type(given) is Sections or given[-1].shape != (1,) or given.batch or call.method == "fft":
        return False
    b = given[0]
    if not fir.is_short(be, FirSum(b.size), call.length, call.batch, call.method):
        return False
    # A plan skips the zero taps of a sparse filter, so no NaN passes through them.
    return bool(b.size <= DENSE_ORDER or np.count_nonzero(b) >= b.size // 8)


def _short_fir(be: Backend, given: Filter, call: Call) -> Series:
    b, a = given[0], given[-1]
    taps, steady = b if a[0] == 1 else b / a, None
    if call.start == "steady":
        steady = taps[:0:-1].cumsum()[None, ::-1].astype(at_precision(taps.dtype, call.dtype))
    shape = fir.choose(be, FirSum(b.size), length=call.length, batch=call.batch)
    return Series(fir.build(be, taps, shape), real_of(call.dtype), steady=steady)


def _with_host_poles(be: Backend, given: Filter, spec: PlanSpec) -> Plan:
    poles = constants(be, None, structure.poles_alone, given[-1], spec, given[0].shape[-1] > 1)
    assert isinstance(poles.form, Series)
    b, steady = (
        planned(be, None, build, given, spec, poles.form.precision)
        for build in (device_plans.numerator, device_plans.steady_start)
    )
    return poles._replace(form=poles.form._replace(b=b, steady=steady))


def _has_no_blocked_form(be: Backend, given: Filter, call: Call) -> bool:
    """For device coefficients: whether its plan would be impossible, too large or too slow."""
    filters, poles = typical_size(given.batch), given[-1].shape[-1] - 1
    states = 2 * given.stages if isinstance(given, Sections) else poles
    depth = recurrence_plan.depth_for(max(call.length, 1))
    if states and 4 * filters * recurrence_plan.elements(states, depth) > MOST_ELEMENTS:
        return True
    if isinstance(given, Sections) or states == 0:
        return False
    lacks_poles = not be.holds_whole_rows() or (given.order > 2 and not has_eigenvalues(be))
    is_small = (
        be.compiles("solve_banded")
        and 0 < call.samples <= _FEW_STEPS
        and given.order <= MOST_STATES
    )
    are_many = filters >= _MANY_FILTERS and states > 2 and call.length <= _SHORT_ROW
    return lacks_poles or states > MOST_STATES or is_small or are_many


def _suits_a_scan(be: Backend, given: Filter, call: Call) -> bool:
    is_small = 0 < given.stages * given.order <= _MOST_SCANNED_STATES and given[-1].shape[-1] > 1
    if not (be.compiles("scan") and is_small and call.samples):
        return False
    rows = call.samples // call.length
    are_many = typical_size(given.batch) >= _SCANNED_FILTERS
    return are_many and call.length <= min(_STEPS_FOR_A_ROW * rows, _SHORT_ROW)


def _device_builder(be: Backend, given: Filter, call: Call) -> Kernel:
    if _suits_a_scan(be, given, call):
        return device_plans.stepped
    if _has_no_blocked_form(be, given, call):
        return device_plans.direct
    is_short = 0 < call.samples <= _MOST_RULED and call.start == "rest"
    has_rule = be.routines.with_derivative and type(given) is Sections
    return adjoint.plan if has_rule and is_short else device_plans.plan


def _steps_a_system(be: Backend, system: System, call: Call) -> bool:
    """Whether a plan is impossible, or would take longer than the plain formula."""
    states, each = system.A.shape[-1], call.samples // max(typical_size(batch_shape((), system)), 1)
    if not each or (all(map(is_host, system)) and not all(map(HOST.known_finite, system))):
        return True
    is_quick = be.has_float64 and bool(be.routines.recursion or be.compiles("scan"))
    return is_quick and each < max(_FEWEST_PRODUCTS // states**2, _STEPS_FOR_A_STATE * states)


def _warned(plan: Plan, subject: str, remedy: str) -> Plan:
    if error := min(plan.expected_error, 1):
        warn(
            f"this {subject} is too ill-conditioned for a device without float64: expect a "
            f"relative error of up to {error:.0e}. {remedy}, or enable float64"
        )
    return plan


def choose(be: Backend, given: Filter | System, call: Call, *inputs: Array) -> Plan:
    """The first form that applies. `inputs` are the signal and the state, if they are known."""
    is_known = all(map(is_host, given))
    if isinstance(given, System):
        if _steps_a_system(be, given, call):
            return Plan(planned(be, widest(be), systems.step_by_step, given))
        if is_known:
            return _warned(systems.host_plan(be, given, call), "system", "Use sosfilt")
        return Plan(
            planned(be, None, systems.device_plan, given, recurrence_plan.depth_for(call.length))
        )
    if is_known and needs_no_plan(be, given, call.samples, *inputs):
        return Plan(_unplanned(given, call))
    if is_known and _is_short_fir(be, given, call):
        return Plan(_short_fir(be, given, call))
    if is_known:
        plan = constants(be, None, structure.plan, given, PlanSpec.rounded(be, given, call))
    elif isinstance(given, Polynomials) and is_host(given.a) and structure.keeps_poles(be, given.a):
        plan = _with_host_poles(be, given, PlanSpec.rounded(be, given, call))
    else:
        build = _device_builder(be, given, call)
        plan = Plan(planned(be, None, build, given, PlanSpec.exact(be, given, call)))
    return _warned(plan, "filter", 'Design it with output="sos"')
