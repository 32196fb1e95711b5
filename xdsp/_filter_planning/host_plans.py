"""The form for a filter whose coefficients can be read.

First its structure is taken apart, so that only poles become states. Then the forms of what is left
are tried from the fastest on, and the first that keeps the documented accuracy is the plan.
"""

from collections.abc import Iterator
from math import gcd, hypot, inf, prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core import extended
from .._core.arrays import in_precision, to_length
from .._core.checks import MOST_ELEMENTS
from .._core.coefficients import Cascade, Filter, Polynomials
from .._core.dtypes import DOUBLE, SINGLE, DType
from .._kernels import fir
from .._kernels.fir import sparse
from .._kernels.fir.fir_sum import FirSum
from .._kernels.iir import recurrence_plan, state_space
from .._kernels.iir.normal_form import output_normal
from .._kernels.iir.state_space import Realisation
from .composites import Chain, DelayLine, Interleaved, Parallel, Refined, Series, Taps
from .delegated import DENSE_ORDER
from .forms import Blocked, DirectForm, DoubleSingleForm, Form
from .probe import BOUNDS, Probe, exact_stage, impulse_energy, in_double
from .spec import PlanSpec, steady_if_needed

#: Above this many states the difference equation costs about as much as the blocked form.
MOST_STATES = 64
# The same where there is no banded solver in double precision.
_MOST_STATES_IF_SLOW = 256
# So many taps of a numerator beyond the order are cheaper as states than as a second pass.
_SPARE_STATES = 8
# Feedback is sparse if at most one lag in so many is used, and a numerator likewise.
_SPARSE_FEEDBACK, _SPARSE_TAPS = 8, 256
# Shorter delays than this make blocks too short to beat a banded solver.
_SHORTEST_HOP = 192
# With so many filters, planning each one pays only if it has more than so many samples.
_MANY_FILTERS, _SAMPLES_FOR_A_PLAN = 8, 2**14
# Double-single has five bits fewer than a double, and its operations lose one more.
_DOUBLE_SINGLE_ERROR = 64
# How much a filter may amplify the rounding between its zeros and its poles. Feedback with so few
# taps has no cluster of poles to do that.
_MOST_AMPLIFIED, _BENIGN_TAPS = 6, 3
# Up to this amplification, one refinement in double precision makes up for it.
_MOST_REFINED = 1e6
# Device coefficients are float32 themselves, so only an error above this is worth a warning.
_NOTICEABLE = 1e-3
_SINGLE_ROUNDING = 2.0**-24


class CheckedForm(NamedTuple):
    form: Form
    #: The error to expect if that is above the documented one, or else 0.
    expected_error: float = 0.0


def in_long_double(coefficients: Filter) -> Cascade:
    """The rounding of a pole is amplified by the length of its decay, so plans need the digits."""
    wider = [
        p.astype(np.clongdouble if p.dtype.kind == "c" else np.longdouble) for p in coefficients
    ]
    return type(coefficients)(*wider).cascade()


def plan(coefficients: Filter, spec: PlanSpec) -> CheckedForm:
    cascade = in_long_double(coefficients)
    if not spec.device.has_float64:  # float32 has too little range for a gain in one section
        cascade = state_space.with_shared_gain(HOST, cascade)[0]
    return _planned(cascade, spec)


def _planned(cascade: Cascade, spec: PlanSpec) -> CheckedForm:
    if 0 in cascade.batch and cascade.order:
        return CheckedForm(_direct_form(cascade, spec))
    if not cascade.a[..., 1:].any():
        return _without_feedback(cascade, spec)
    if not all(np.isfinite(p).all() for p in cascade):
        return CheckedForm(_direct_form(cascade, spec))
    if cascade.stages > 1:
        return _recursive(cascade, spec)
    b, a = (_trimmed(p) for p in cascade)
    poles = a.shape[-1] - 1
    if has_sparse_feedback(a):
        return _sparse_feedback(cascade, spec)
    if spec.start == "state":  # the state has an element for every tap, zero or not
        is_long = cascade.order > poles + _SPARE_STATES
        return _long_with_state(cascade, spec) if is_long else _recursive(cascade, spec)
    if b.shape[-1] > poles and (parallel := _in_parallel(Cascade(b, a), spec)):
        return parallel
    return _recursive(Cascade(b, a), spec)


def has_sparse_feedback(a: Array) -> bool:
    order = a.shape[-1] - 1
    return order > DENSE_ORDER and _SPARSE_FEEDBACK * sparse.most_taps(a[..., 1:]) <= order


def keeps_poles(be: Backend, a: Array) -> bool:
    """Whether to plan a host denominator here, beside a numerator that cannot be read.

    The device does as well, unless `a` is sparse, has no feedback, or would be rounded to float32.
    """
    poles = _trimmed(a)
    if a.size == 1 or not np.isfinite(a).all():
        return False
    return poles.shape[-1] == 1 or has_sparse_feedback(poles) or not be.has_float64


def poles_alone(a: Array, spec: PlanSpec, has_zeros: bool) -> CheckedForm:
    """A `Series` whose numerator is still to be filled in."""
    poles = _all_pole(_trimmed(in_long_double(Polynomials(a, a)).a))
    if poles.order == 0:
        return CheckedForm(_series(poles, spec, spec.precision, None))
    if has_sparse_feedback(poles.a):
        form, expected_error = _sparse_series(poles, spec)
    else:
        recursion, expected_error = _recursive(poles, spec._replace(start="rest"))
        form = _series(poles, spec, spec.precision, recursion)
    if not spec.device.has_float64 and (has_zeros or spec.start != "rest"):
        near = _near_part(poles.a) if has_sparse_feedback(poles.a) else poles.a
        error = _amplification(_all_pole(near))[1] * _SINGLE_ROUNDING
        expected_error = max(expected_error, min(error, 1) if _NOTICEABLE < error < inf else 0)
    return CheckedForm(form, expected_error)


def _trimmed(p: Array) -> Array:
    return p[..., : max(_lags(p), default=0) + 1]


def _all_pole(a: Array) -> Cascade:
    return Cascade(np.ones((1, 1), a.dtype), a)


def _sparse_fir(h: Array, precision: DType) -> sparse.SparseFir:
    plan = sparse.build(h, double=True)
    return plan._replace(weights=in_precision(HOST, plan.weights, precision))


def _taps(p: Array, spec: PlanSpec, precision: DType) -> Taps:
    """The FIR filter (..., 1, taps)."""
    h = _trimmed(p)[..., 0, :]
    if _SPARSE_TAPS * max(sparse.most_taps(h), 1) <= h.shape[-1] and h.size:
        return _sparse_fir(h, precision)
    shape = fir.choose(spec.device, FirSum(h.shape[-1]), spec.method, spec.lengths[-1])
    # The blocks of a direct sum only repeat the taps, so those can be rounded first.
    h = in_precision(HOST, h, precision if spec.method == "direct" else DOUBLE)
    return fir.Fir(shape, in_precision(HOST, fir.build(HOST, h, shape).weights, precision))


def _series(cascade: Cascade, spec: PlanSpec, precision: DType, poles: Form | None) -> Series:
    feeds_state = poles is not None and spec.start == "state"
    a = _taps(cascade.a, spec, precision) if feeds_state else None
    steady = in_precision(HOST, steady_if_needed(HOST, cascade, spec), precision)
    return Series(_taps(cascade.b, spec, precision), precision, poles, a, steady)


def _without_feedback(cascade: Cascade, spec: PlanSpec) -> CheckedForm:
    """With no recursion, a NaN passes out of the filter again."""
    b, a = cascade
    if cascade.stages > 1 and spec.start == "state":
        precision = spec.device.widest
        stages = (Cascade(b[..., k : k + 1, :], a[..., :1, :]) for k in range(cascade.stages))
        chain = Chain(tuple(_series(each, spec, precision, None) for each in stages), precision)
        probe = None if spec.device.has_float64 else Probe(cascade, spec)
        passes = probe is None or probe.allows(probe.error(chain))
        return CheckedForm(chain if passes else _direct_form(cascade, spec))
    product = b[..., :1, :]
    for k in range(1, cascade.stages):
        product = HOST.window_dots(HOST.pad(product, 2, 2), b[..., k : k + 1, ::-1])
    return CheckedForm(_series(Cascade(product, a[..., :1, :1]), spec, spec.precision, None))


def _in_parallel(cascade: Cascade, spec: PlanSpec) -> CheckedForm | None:
    """Long division, b / a = head + z^-delay remainder / a; None if states serve better."""
    b, a = cascade
    delay = b.shape[-1] - a.shape[-1] + 1
    head = exact_stage(a, b[..., :delay])
    padded = HOST.pad(head, a.shape[-1] - 1, a.shape[-1] - 1)
    remainder = b[..., delay:] - HOST.window_dots(padded[..., delay:], a[..., ::-1])
    if not remainder.any():  # the zeros cancel all the poles
        return _without_feedback(Cascade(head, a[..., :1]), spec)
    if delay <= _SPARE_STATES:
        return None
    if not abs(head).max() < np.finfo(spec.precision).max:
        return CheckedForm(_direct_form(cascade, spec))
    tail, expected_error = _recursive(Cascade(remainder, a), spec)
    form = Parallel(_taps(head, spec, spec.precision), tail, delay, spec.start == "steady")
    return CheckedForm(form, expected_error)


def _amplification(cascade: Cascade) -> tuple[float, float]:
    """Of the rounding in the sums of the zeros, and of the poles, where those are run apart.

    Errors there, and in the outputs that a final state is made of, pass through the poles alone.
    """
    b, a = ((abs(p[..., 0, :]) ** 2).sum(axis=-1) for p in cascade)
    poles = _all_pole(_trimmed(cascade.a))
    noise, signal = (impulse_energy(each).sum(axis=-1) for each in (poles, cascade))
    terms = b / (signal + np.finfo(float).tiny), a
    of_zeros, of_poles = (float(np.sqrt(term * noise).max(initial=0)) for term in terms)
    return of_zeros, of_poles


def _direct_form_fallback(cascade: Cascade, spec: PlanSpec, amplified: float) -> CheckedForm:
    error = _DOUBLE_SINGLE_ERROR * amplified * np.finfo(DOUBLE).eps / 2
    is_short = not spec.device.has_float64 and BOUNDS[SINGLE] < error < inf
    return CheckedForm(_direct_form(cascade, spec), min(error, 1) if is_short else 0)


def _long_with_state(cascade: Cascade, spec: PlanSpec) -> CheckedForm:
    poles, precision = _all_pole(_trimmed(cascade.a)), spec.device.widest
    amplified = hypot(*_amplification(cascade))
    is_benign = amplified <= _MOST_AMPLIFIED
    if not (is_benign or (spec.device.has_float64 and amplified <= _MOST_REFINED)):
        return _direct_form_fallback(cascade, spec, amplified)
    form, expected_error = _recursive(poles, spec._replace(start="rest", precision=precision))
    if isinstance(form, Blocked) and not is_benign:
        form = Refined(form, _taps(poles.a, spec._replace(method="direct"), precision))
    return CheckedForm(_series(cascade, spec, precision, form), expected_error)


def _sparse_feedback(cascade: Cascade, spec: PlanSpec) -> CheckedForm:
    """Feedback with few taps far apart."""
    b, a = (_trimmed(p) for p in cascade)
    stride = gcd(*(lag for p in (b, a) for lag in _lags(p)))
    if stride > 1 and spec.start == "rest":
        rows = spec.for_rows_of(-(-spec.lengths[-1] // stride))
        each, expected_error = _planned(Cascade(b[..., ::stride], a[..., ::stride]), rows)
        return CheckedForm(Interleaved(each, stride), expected_error)
    if not spec.device.has_float64 and (near := _near_part(a)).shape[-1] > 1:
        of_zeros, of_poles = _amplification(Cascade(b, near))
        amplified = hypot(of_zeros, of_poles)
        if (of_zeros if spec.start == "rest" else amplified) * _SINGLE_ROUNDING > BOUNDS[SINGLE]:
            return _direct_form_fallback(cascade, spec, amplified)
    return CheckedForm(*_sparse_series(cascade, spec))


def _sparse_series(cascade: Cascade, spec: PlanSpec) -> tuple[Series, float]:
    a = _trimmed(cascade.a)
    precision = spec.device.widest
    inner = spec._replace(start="rest", precision=precision)
    build = _sparse_feedback if gcd(*_lags(a)) > 1 else _delay_line
    poles, expected_error = build(_all_pole(a), inner)
    if spec.start == "state" and spec.device.has_float64 and sparse.most_taps(a) > _BENIGN_TAPS:
        poles = Refined(poles, _sparse_fir(a[..., 0, :], precision))  # see `_long_with_state`
    return _series(cascade, spec, precision, poles), expected_error


def _lags(p: Array) -> list[int]:
    """Those that any filter of the batch uses."""
    return list(map(int, np.flatnonzero(p.any(axis=tuple(range(p.ndim - 1))))))


def _hop(a: Array) -> int:
    """Each block moves the whole line on, so it must not be much shorter than the line."""
    return next(lag for lag in _lags(a) if _SPARSE_FEEDBACK * lag >= a.shape[-1] - 1)


def _near_part(a: Array) -> Array:
    """The feedback within a block of a delay line."""
    return _trimmed(a[..., : _hop(a)])


def _delay_line(poles: Cascade, spec: PlanSpec) -> CheckedForm:
    a, device, hop = poles.a, spec.device, _hop(poles.a)
    if poles.order < _SHORTEST_HOP and device.solves_banded and device.has_float64:
        return CheckedForm(_direct_form(poles, spec))
    near, expected_error = None, 0.0
    if a[..., 1:hop].any():
        amplified = 0 if device.has_float64 else _amplification(_all_pole(_near_part(a)))[1]
        if (amplified * _SINGLE_ROUNDING) ** 2 > BOUNDS[SINGLE] / 16:  # even after a refinement
            return _direct_form_fallback(poles, spec, amplified)
        within = spec.for_rows_of(hop)._replace(samples=hop)
        near, expected_error = _planned(_all_pole(a[..., :hop]), within)
    line = DelayLine(_sparse_fir(HOST.pad(-a[..., 0, 1:], 1, 0), device.widest), hop, near)
    # In float32 the rounding of a weight would add up with every pass around the line.
    form = line if device.has_float64 else Refined(line, sparse.build(a[..., 0, :], False))
    return CheckedForm(form, expected_error)


def _direct_form(cascade: Cascade, spec: PlanSpec) -> Form:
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
    if cascade.order > (MOST_STATES if is_quick else _MOST_STATES_IF_SLOW):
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


def _recursive(cascade: Cascade, spec: PlanSpec) -> CheckedForm:
    """Better coordinates first, then more digits, and last the difference equation."""
    last_resort = _direct_form(cascade, spec)
    if not _pays_to_plan(cascade, spec):
        return CheckedForm(last_resort)
    probe = Probe(cascade, spec)
    horizon, best = max(spec.lengths[-1], probe.decay_length), CheckedForm(last_resort, np.inf)
    for precision in dict.fromkeys([spec.precision, spec.device.widest]):
        if (drifts := probe.drifts(precision)) and spec.device.has_float64:
            continue
        for candidate in _candidates(cascade, spec, precision, horizon, drifts):
            if (error := probe.error(candidate)) < best.expected_error:
                best = CheckedForm(candidate, error)
            if probe.allows(2 * error):  # too good to look further
                break
        if probe.allows(best.expected_error):
            return CheckedForm(best.form)
    if spec.device.has_float64 or not probe.direct_form_error < 1 / _DOUBLE_SINGLE_ERROR:
        return CheckedForm(last_resort)
    if _DOUBLE_SINGLE_ERROR * probe.direct_form_error < best.expected_error:
        best = CheckedForm(last_resort, _DOUBLE_SINGLE_ERROR * probe.direct_form_error)
    is_short = best.expected_error > max(BOUNDS[SINGLE], 10 * probe.direct_form_error)
    return best if is_short else CheckedForm(best.form)
