"""The form for poles whose values can be read: the fastest that keeps the documented accuracy."""

from collections.abc import Iterator
from math import prod

import numpy as np

from xdsp_backends import HOST, Array

from .._core import extended
from .._core.arrays import in_precision, to_length
from .._core.checks import MOST_ELEMENTS
from .._core.coefficients import Cascade, Filter
from .._core.dtypes import SINGLE, DType
from .._kernels.iir import recurrence_plan, state_space
from .._kernels.iir.normal_form import output_normal
from .._kernels.iir.state_space import Realisation, pole_radius
from .forms import Blocked, DirectForm, DoubleSingleForm, Form, Plan
from .probe import (
    BOUNDS,
    LONGEST_DECAY,
    MOST_ROOTS,
    filter_probe,
    impulse_energy,
    in_double,
    settling_length,
)
from .spec import PlanSpec, steady_if_needed

#: Above this many states the difference equation costs about as much as the blocked form.
MOST_STATES = 64
# The same where there is no banded solver in double precision.
_MOST_STATES_IF_SLOW = 256
# In a batch of 8 filters or more, planning one pays only if it has 2^14 samples to do.
_MANY_FILTERS, _SAMPLES_FOR_A_PLAN = 8, 2**14
#: Double-single has five bits fewer than a double, and its operations lose one more.
DOUBLE_SINGLE_ERROR = 64
# In samples: a piece of a long row, and the life of an undamped stream.
_PIECE, _ENDLESS = 2**17, 2**40


def in_long_double(coefficients: Filter) -> Cascade:
    """The rounding of a pole is amplified by the length of its decay, so plans need the digits."""
    wider = [
        p.astype(np.clongdouble if p.dtype.kind == "c" else np.longdouble) for p in coefficients
    ]
    return type(coefficients)(*wider).cascade()


def direct_plan(cascade: Cascade, spec: PlanSpec) -> Form:
    """The direct form, in the most precise arithmetic that the device has."""
    steady = steady_if_needed(HOST, cascade, spec)
    steady = None if steady is None else extended.from_host(steady, spec.device.has_float64)
    if spec.device.has_float64:
        return DirectForm(in_double(cascade), steady)
    b, a = np.broadcast_arrays(*(to_length(HOST, p, cascade.order + 1) for p in cascade))
    return DoubleSingleForm(extended.from_host(b, False), extended.from_host(-a, False), steady)


def _pays_to_plan(cascade: Cascade, spec: PlanSpec) -> bool:
    states, filters, device = cascade.stages * cascade.order, prod(cascade.batch), spec.device
    is_quick = device.solves_banded and device.has_float64
    if device.has_loop or cascade.order > (MOST_STATES if is_quick else _MOST_STATES_IF_SLOW):
        return False
    if 16 * filters * recurrence_plan.elements(states, spec.depth) > MOST_ELEMENTS:
        return False
    worth = states**3 // 2 if is_quick else 0  # planning is cubic in the states
    if filters >= (_MANY_FILTERS if is_quick else _MANY_FILTERS**2):
        worth += _SAMPLES_FOR_A_PLAN
    return spec.samples * cascade.stages > worth


def _realisations(cascade: Cascade, horizon: int) -> Iterator[Realisation]:
    if cascade.order <= MOST_STATES:
        yield (factored := state_space.realised(HOST, cascade))
        yield output_normal(factored, horizon)
    if cascade.order > 2:
        yield output_normal(state_space.from_polynomials(HOST, cascade, factored=False), horizon)


def _blocked(
    form: Realisation, steady: Array, spec: PlanSpec, precision: DType, drifts: bool
) -> Blocked | None:
    recurrence = recurrence_plan.on_host(form.system, spec.depth, precision)
    if recurrence is None:
        return None
    if spec.start == "state":
        enter, leave = (extended.from_host(m, spec.device.has_float64) for m in form[1:])
        powers = recurrence_plan.in_double_single(form.system.A, spec.depth) if drifts else None
        return Blocked(recurrence, enter=enter, leave=leave, doublings=powers)
    steady = None if steady is None else in_precision(HOST, steady @ form.enter, precision)
    return Blocked(recurrence, steady)


def _candidates(
    cascade: Cascade, spec: PlanSpec, precision: DType, horizon: int, drifts: bool
) -> Iterator[Blocked]:
    steady = steady_if_needed(HOST, cascade, spec)
    forms = _realisations(cascade, horizon)
    return filter(None, (_blocked(form, steady, spec, precision, drifts) for form in forms))


def _blocks_remembered(cascade: Cascade, spec: PlanSpec, precision: DType) -> float:
    """A blocked form multiplies its state by the same rounded matrix after each block of a stream,
    or piece of a row. So its error grows with the number of those that the filter remembers.
    """
    is_carried, settling, delay = spec.start == "state", settling_length(cascade), 0.0
    if not (is_carried or (spec.device.has_float64 and spec.lengths[-1] > _PIECE)):
        return 0
    if is_carried:
        energy, time = impulse_energy(cascade), np.arange(settling, dtype=float)
        delay = np.sqrt((energy @ time**2 / (energy.sum(axis=-1) + np.finfo(float).tiny)).max())
    if precision == SINGLE and settling >= LONGEST_DECAY and cascade.order <= MOST_ROOTS:
        decay = max(1 - pole_radius(in_double(cascade).a), 1 / _ENDLESS)  # beyond a probe's reach
        delay = max(delay, 1 / decay if is_carried else min(1 / decay, spec.lengths[-1]))
    return delay / (min(spec.lengths[0], _PIECE) if is_carried else _PIECE)


def recursive(cascade: Cascade, spec: PlanSpec) -> Plan:
    """Better coordinates first, then more digits, and last the difference equation."""
    last_resort = direct_plan(cascade, spec)
    if not _pays_to_plan(cascade, spec):
        return Plan(last_resort)
    probe = filter_probe(cascade, spec)
    horizon, best = max(spec.lengths[-1], settling_length(cascade)), Plan(last_resort, np.inf)
    for precision in dict.fromkeys([spec.precision, spec.device.widest]):
        drifts = not probe.allows(
            np.finfo(precision).eps / 2 * _blocks_remembered(cascade, spec, precision)
        )
        if drifts and spec.device.has_float64:
            continue
        for candidate in _candidates(cascade, spec, precision, horizon, drifts):
            if (error := probe.error(candidate)) < best.expected_error:
                best = Plan(candidate, error)
            if probe.allows(2 * error):  # too good to look further
                break
        if probe.allows(best.expected_error):
            return Plan(best.form)
    if spec.device.has_float64 or not probe.plain_error < 1 / DOUBLE_SINGLE_ERROR:
        return Plan(last_resort)
    if DOUBLE_SINGLE_ERROR * probe.plain_error < best.expected_error:
        best = Plan(last_resort, DOUBLE_SINGLE_ERROR * probe.plain_error)
    is_short = best.expected_error > max(BOUNDS[SINGLE], 10 * probe.plain_error)
    return best if is_short else Plan(best.form)
