"""Taking a host filter apart, so that delays and long numerators do not become states.

`host_plans` gives the form for the poles that are left.
"""

from math import gcd, hypot, inf

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core.arrays import in_precision
from .._core.coefficients import Cascade, Filter, Polynomials
from .._core.dtypes import DOUBLE, SINGLE, DType, at_precision
from .._kernels import fir
from .._kernels.fir import sparse
from .._kernels.fir.fir_sum import FirSum
from .._kernels.iir import state_space
from .composites import Chain, DelayLine, Interleaved, Parallel, Refined, Series, Taps
from .forms import Blocked, Form, Plan
from .host_plans import DOUBLE_SINGLE_ERROR, MOST_STATES, direct_plan, in_long_double, recursive
from .probe import BOUNDS, filter_probe, impulse_energy
from .spec import PlanSpec, steady_if_needed

#: Up to this order, no filter is treated as sparse.
DENSE_ORDER = 32
# Taps of a numerator beyond the order that are cheaper as states than as a second pass.
_SPARE_STATES = 8
# Feedback is sparse if it uses at most one lag in 8, and a numerator if one in 256.
_SPARSE_FEEDBACK, _SPARSE_TAPS = 8, 256
# Shorter delays than this make blocks too short to beat a banded solver.
_SHORTEST_HOP = 192
# How much a filter may amplify the rounding between its zeros and its poles. Feedback with only
# `_BENIGN_TAPS` taps has no cluster of poles to do that.
_MOST_AMPLIFIED, _BENIGN_TAPS = 6, 3
# Up to this amplification, one refinement in double precision makes up for it.
_MOST_REFINED = 1e6
# Device coefficients are float32 themselves, so only an error above this is worth a warning.
_NOTICEABLE = 1e-3
_SINGLE_ROUNDING = 2.0**-24


def plan(coefficients: Filter, spec: PlanSpec) -> Plan:
    cascade = in_long_double(coefficients)
    if not spec.device.has_float64:  # float32 has too little range for a gain in one section
        cascade = state_space.with_shared_gain(HOST, cascade)[0]
    return _planned(cascade, spec)


def _planned(cascade: Cascade, spec: PlanSpec) -> Plan:
    if 0 in cascade.batch and cascade.order:
        return Plan(direct_plan(cascade, spec))
    if not cascade.a[..., 1:].any():
        return _without_feedback(cascade, spec)
    if not all(np.isfinite(p).all() for p in cascade):
        return Plan(direct_plan(cascade, spec))
    if cascade.stages > 1:
        return recursive(cascade, spec)
    b, a = (_trimmed(p) for p in cascade)
    poles = a.shape[-1] - 1
    if has_sparse_feedback(a):
        return _sparse_feedback(cascade, spec)
    if spec.device.has_loop and cascade.order <= MOST_STATES:
        return Plan(direct_plan(cascade, spec))
    if spec.start == "state":  # the state has an element for every tap, zero or not
        is_long = cascade.order > poles + _SPARE_STATES
        return _long_with_state(cascade, spec) if is_long else recursive(cascade, spec)
    if b.shape[-1] > poles and (parallel := _in_parallel(Cascade(b, a), spec)):
        return parallel
    return recursive(Cascade(b, a), spec)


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


def poles_alone(a: Array, spec: PlanSpec, has_zeros: bool) -> Plan:
    """A `Series` whose numerator is still to be filled in."""
    poles = _all_pole(_trimmed(in_long_double(Polynomials(a, a)).a))
    if poles.order == 0:
        return Plan(_series(poles, spec, spec.precision, None))
    if has_sparse_feedback(poles.a):
        form, expected_error = _sparse_series(poles, spec)
    else:
        recursion, expected_error, _ = recursive(poles, spec._replace(start="rest"))
        form = _series(poles, spec, spec.precision, recursion)
    if not spec.device.has_float64 and (has_zeros or spec.start != "rest"):
        near = _near_part(poles.a) if has_sparse_feedback(poles.a) else poles.a
        error = _amplification(_all_pole(near))[1] * _SINGLE_ROUNDING
        expected_error = max(expected_error, min(error, 1) if _NOTICEABLE < error < inf else 0)
    return Plan(form, expected_error)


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


def _without_feedback(cascade: Cascade, spec: PlanSpec) -> Plan:
    """With no recursion, a NaN passes out of the filter again."""
    b, a = cascade
    if cascade.stages > 1 and spec.start == "state":
        precision = spec.device.widest
        stages = (Cascade(b[..., k : k + 1, :], a[..., :1, :]) for k in range(cascade.stages))
        chain = Chain(tuple(_series(each, spec, precision, None) for each in stages), precision)
        probe = None if spec.device.has_float64 else filter_probe(cascade, spec)
        passes = probe is None or probe.allows(probe.error(chain))
        return Plan(chain if passes else direct_plan(cascade, spec))
    product = b[..., :1, :]
    for k in range(1, cascade.stages):
        product = HOST.window_dots(HOST.pad(product, 2, 2), b[..., k : k + 1, ::-1])
    return Plan(_series(Cascade(product, a[..., :1, :1]), spec, spec.precision, None))


def _quotient(b: Array, a: Array) -> Array:
    """The first terms of b / a in long double: solved in double, and again on the residual."""
    dtype, reach = at_precision(np.result_type(a, b), DOUBLE), a.shape[-1] - 1
    bands = a[..., None, :].astype(dtype)
    first = HOST.solve_banded(bands, b.astype(dtype)).astype(np.result_type(a, b))
    residual = b - HOST.window_dots(HOST.pad(first, reach, 0), a[..., ::-1])
    return first + HOST.solve_banded(bands, residual.astype(dtype))


def _in_parallel(cascade: Cascade, spec: PlanSpec) -> Plan | None:
    """Long division, b / a = head + z^-delay remainder / a; None if states serve better."""
    b, a = cascade
    delay = b.shape[-1] - a.shape[-1] + 1
    head = _quotient(b[..., :delay], a)
    padded = HOST.pad(head, a.shape[-1] - 1, a.shape[-1] - 1)
    remainder = b[..., delay:] - HOST.window_dots(padded[..., delay:], a[..., ::-1])
    if not remainder.any():  # the zeros cancel all the poles
        return _without_feedback(Cascade(head, a[..., :1]), spec)
    if delay <= _SPARE_STATES:
        return None
    if not abs(head).max() < np.finfo(spec.precision).max:
        return Plan(direct_plan(cascade, spec))
    tail, expected_error, _ = recursive(Cascade(remainder, a), spec)
    form = Parallel(_taps(head, spec, spec.precision), tail, delay, spec.start == "steady")
    return Plan(form, expected_error)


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


def _direct_form_fallback(cascade: Cascade, spec: PlanSpec, amplified: float) -> Plan:
    error = DOUBLE_SINGLE_ERROR * amplified * np.finfo(DOUBLE).eps / 2
    is_short = not spec.device.has_float64 and BOUNDS[SINGLE] < error < inf
    return Plan(direct_plan(cascade, spec), min(error, 1) if is_short else 0)


def _long_with_state(cascade: Cascade, spec: PlanSpec) -> Plan:
    poles, precision = _all_pole(_trimmed(cascade.a)), spec.device.widest
    amplified = hypot(*_amplification(cascade))
    is_benign = amplified <= _MOST_AMPLIFIED
    if not (is_benign or (spec.device.has_float64 and amplified <= _MOST_REFINED)):
        return _direct_form_fallback(cascade, spec, amplified)
    form, expected_error, _ = recursive(poles, spec._replace(start="rest", precision=precision))
    if isinstance(form, Blocked) and not is_benign:
        form = Refined(form, _taps(poles.a, spec._replace(method="direct"), precision))
    return Plan(_series(cascade, spec, precision, form), expected_error)


def _sparse_feedback(cascade: Cascade, spec: PlanSpec) -> Plan:
    """Feedback with few taps far apart."""
    b, a = (_trimmed(p) for p in cascade)
    stride = gcd(*(lag for p in (b, a) for lag in _lags(p)))
    if stride > 1 and spec.start == "rest":
        rows = spec.for_rows_of(-(-spec.lengths[-1] // stride))
        each, expected_error, _ = _planned(Cascade(b[..., ::stride], a[..., ::stride]), rows)
        return Plan(Interleaved(each, stride), expected_error)
    if not spec.device.has_float64 and (near := _near_part(a)).shape[-1] > 1:
        of_zeros, of_poles = _amplification(Cascade(b, near))
        amplified = hypot(of_zeros, of_poles)
        if (of_zeros if spec.start == "rest" else amplified) * _SINGLE_ROUNDING > BOUNDS[SINGLE]:
            return _direct_form_fallback(cascade, spec, amplified)
    return Plan(*_sparse_series(cascade, spec))


def _sparse_series(cascade: Cascade, spec: PlanSpec) -> tuple[Series, float]:
    a = _trimmed(cascade.a)
    precision = spec.device.widest
    inner = spec._replace(start="rest", precision=precision)
    build = _sparse_feedback if gcd(*_lags(a)) > 1 else _delay_line
    poles, expected_error, _ = build(_all_pole(a), inner)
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


def _delay_line(poles: Cascade, spec: PlanSpec) -> Plan:
    a, device, hop = poles.a, spec.device, _hop(poles.a)
    if poles.order < _SHORTEST_HOP and device.solves_banded and device.has_float64:
        return Plan(direct_plan(poles, spec))
    near, expected_error = None, 0.0
    if a[..., 1:hop].any():
        amplified = 0 if device.has_float64 else _amplification(_all_pole(_near_part(a)))[1]
        if (amplified * _SINGLE_ROUNDING) ** 2 > BOUNDS[SINGLE] / 16:  # even after a refinement
            return _direct_form_fallback(poles, spec, amplified)
        within = spec.for_rows_of(hop)._replace(samples=hop)
        near, expected_error, _ = _planned(_all_pole(a[..., :hop]), within)
    line = DelayLine(_sparse_fir(HOST.pad(-a[..., 0, 1:], 1, 0), device.widest), hop, near)
    # In float32 the rounding of a weight would add up with every pass around the line.
    form = line if device.has_float64 else Refined(line, sparse.build(a[..., 0, :], False))
    return Plan(form, expected_error)
