"""The form for a filter whose coefficients can be read.

First its structure is taken apart, so that only poles become states. Then the forms of what is left
are tried from the fastest on, and the first that keeps the documented accuracy is the plan.
"""

from collections.abc import Iterator
from math import gcd, hypot, inf, prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, map_arrays

from .._core import wide
from .._core.arrays import in_precision, to_length
from .._core.checks import MOST_ELEMENTS
from .._core.coefficients import Cascade, Filter, Polynomials
from .._core.dtypes import DOUBLE, SINGLE, DType
from .._kernels import echoes, fir, recurrence_plan, state_space
from .._kernels.fir_sum import FirSum
from .._kernels.normal_form import output_normal
from .._kernels.state_space import Realisation
from .composites import Chain, DelayLine, Interleaved, Parallel, Refined, Series, Taps
from .forms import Blocked, Form, Paired, Plain
from .needs import Needs, steady_if_needed
from .probe import BOUNDS, Probe, exact_stage, impulse_energy, in_double

#: Above this many states the difference equation costs about as much as the blocked form.
MOST_STATES = 64
# The same where there is no banded solver in double precision.
_MOST_STATES_IF_SLOW = 256
# So many taps of a numerator beyond the order are cheaper as states than as a second pass.
_SPARE_STATES = 8
# Feedback has gaps if at most one lag in so many is used, and a numerator likewise.
_SPARSE_FEEDBACK, _SPARSE_TAPS = 8, 256
# Echoes that come sooner than this make blocks too short to beat a banded solver.
_SHORTEST_HOP = 192
# With so many filters, planning each one pays only if it has more than so many samples.
_MANY_FILTERS, _SAMPLES_FOR_A_PLAN = 8, 2**14
# A pair of float32 has five bits fewer than a double, and its operations lose one more.
_PAIR_ERROR = 64
# How much a filter may amplify the rounding between its zeros and its poles. Feedback with so few
# taps has no cluster of poles to do that.
_MOST_AMPLIFIED, _BENIGN_TAPS = 6, 3
# Up to this amplification, one refinement in double precision makes up for it.
_MOST_REFINED = 1e6
# Device coefficients are float32 themselves, so with those only an error above this is news.
_NOTICEABLE = 1e-3
_SINGLE_ROUNDING = 2.0**-24


class Proven(NamedTuple):
    form: Form
    #: The error to expect if that is above the documented one, or else 0.
    shortfall: float = 0.0


def in_long_double(given: Filter) -> Cascade:
    """The rounding of a pole is amplified by the length of its decay, so plans need the digits."""
    wider = [p.astype(np.clongdouble if p.dtype.kind == "c" else np.longdouble) for p in given]
    return type(given)(*wider).cascade()


def plan(given: Filter, needs: Needs) -> Proven:
    cascade = in_long_double(given)
    if not needs.device.double:  # float32 has too little range for a gain in one section
        cascade = state_space.with_shared_gain(HOST, cascade)[0]
    return _planned(cascade, needs)


def _planned(cascade: Cascade, needs: Needs) -> Proven:
    if 0 in cascade.batch and cascade.order:
        return Proven(_unplanned(cascade, needs))
    if not cascade.a[..., 1:].any():
        return _without_feedback(cascade, needs)
    if not all(np.isfinite(p).all() for p in cascade):
        return Proven(_unplanned(cascade, needs))
    if cascade.stages > 1:
        return _recursive(cascade, needs)
    b, a = (_trimmed(p) for p in cascade)
    poles = a.shape[-1] - 1
    if has_gaps(a):
        return _with_gaps(cascade, needs)
    if needs.start == "state":  # the state has an element for every tap, zero or not
        is_long = cascade.order > poles + _SPARE_STATES
        return _long_with_state(cascade, needs) if is_long else _recursive(cascade, needs)
    if b.shape[-1] > poles and (parallel := _in_parallel(Cascade(b, a), needs)):
        return parallel
    return _recursive(Cascade(b, a), needs)


def has_gaps(a: Array) -> bool:
    order = a.shape[-1] - 1
    return order > MOST_STATES // 2 and _SPARSE_FEEDBACK * echoes.most_taps(a[..., 1:]) <= order


def few_poles(a: Array, needs: Needs, has_zeros: bool) -> Proven | bool:
    """For a numerator that cannot be read: the rest of its form, unless the device does as well.

    It does not if `a` has gaps or no feedback, or would be rounded to float32.
    """
    poles = _all_pole(_trimmed(in_long_double(Polynomials(a, a)).a))
    if poles.order == 0:
        return Proven(_series(poles, needs, needs.precision, None))
    if not np.isfinite(poles.a).all() or (needs.device.double and not has_gaps(poles.a)):
        return False
    if has_gaps(poles.a):
        form, shortfall = _gapped_series(poles, needs)
    else:
        recursion, shortfall = _recursive(poles, needs._replace(start="rest"))
        form = _series(poles, needs, needs.precision, recursion)
    if not needs.device.double and (has_zeros or needs.start != "rest"):
        near = _near_part(poles.a) if has_gaps(poles.a) else poles.a
        error = _amplification(_all_pole(near))[1] * _SINGLE_ROUNDING
        shortfall = max(shortfall, min(error, 1) if _NOTICEABLE < error < inf else 0)
    return Proven(form, shortfall)


def _trimmed(p: Array) -> Array:
    return p[..., : max(_lags(p), default=0) + 1]


def _all_pole(a: Array) -> Cascade:
    return Cascade(np.ones((1, 1), a.dtype), a)


def _echoes(h: Array, precision: DType) -> echoes.Echoes:
    plan = echoes.build(h, double=True)
    return plan._replace(weights=in_precision(HOST, plan.weights, precision))


def _taps(p: Array, needs: Needs, precision: DType) -> Taps:
    """The FIR filter (..., 1, taps)."""
    h = _trimmed(p)[..., 0, :]
    if _SPARSE_TAPS * max(echoes.most_taps(h), 1) <= h.shape[-1] and h.size:
        return _echoes(h, precision)
    support, length = needs.device.window_support, needs.lengths[-1]
    shape = fir.layout(FirSum(h.shape[-1]), support, needs.method, length)
    # The blocks of a direct sum only repeat the taps, so those can be rounded first.
    h = in_precision(HOST, h, precision if needs.method == "direct" else DOUBLE)
    return fir.Fir(shape, in_precision(HOST, fir.build(HOST, h, shape).weights, precision))


def _series(cascade: Cascade, needs: Needs, precision: DType, poles: Form | None) -> Series:
    feeds_state = poles is not None and needs.start == "state"
    return Series(
        _taps(cascade.b, needs, precision),
        precision,
        poles,
        a=_taps(cascade.a, needs, precision) if feeds_state else None,
        steady=in_precision(HOST, steady_if_needed(HOST, cascade, needs), precision),
    )


def _without_feedback(cascade: Cascade, needs: Needs) -> Proven:
    """With no recursion, a NaN passes out of the filter again."""
    b, a = cascade
    if cascade.stages > 1 and needs.start == "state":
        precision = needs.device.widest
        stages = (Cascade(b[..., k : k + 1, :], a[..., :1, :]) for k in range(cascade.stages))
        chain = Chain(tuple(_series(each, needs, precision, None) for each in stages), precision)
        passes = needs.device.double or (probe := Probe(cascade, needs)).allows(probe.error(chain))
        return Proven(chain if passes else _unplanned(cascade, needs))
    product = b[..., :1, :]
    for k in range(1, cascade.stages):
        product = HOST.window_dots(HOST.pad(product, 2, 2), b[..., k : k + 1, ::-1])
    return Proven(_series(Cascade(product, a[..., :1, :1]), needs, needs.precision, None))


def _in_parallel(cascade: Cascade, needs: Needs) -> Proven | None:
    """Long division, b / a = head + z^-delay remainder / a; None if states serve better."""
    b, a = cascade
    delay = b.shape[-1] - a.shape[-1] + 1
    head = exact_stage(a, b[..., :delay])
    padded = HOST.pad(head, a.shape[-1] - 1, a.shape[-1] - 1)
    remainder = b[..., delay:] - HOST.window_dots(padded[..., delay:], a[..., ::-1])
    if not remainder.any():  # the zeros cancel all the poles
        return _without_feedback(Cascade(head, a[..., :1]), needs)
    if delay <= _SPARE_STATES:
        return None
    if not abs(head).max() < np.finfo(needs.precision).max:
        return Proven(_unplanned(cascade, needs))
    tail, shortfall = _recursive(Cascade(remainder, a), needs)
    form = Parallel(_taps(head, needs, needs.precision), tail, delay, needs.start == "steady")
    return Proven(form, shortfall)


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


def _as_it_stands(cascade: Cascade, needs: Needs, amplified: float) -> Proven:
    error = 0 if needs.device.double else _PAIR_ERROR * amplified * np.finfo(DOUBLE).eps / 2
    return Proven(_unplanned(cascade, needs), min(error, 1) if BOUNDS[SINGLE] < error < inf else 0)


def _long_with_state(cascade: Cascade, needs: Needs) -> Proven:
    poles, precision = _all_pole(_trimmed(cascade.a)), needs.device.widest
    amplified = hypot(*_amplification(cascade))
    is_benign = amplified <= _MOST_AMPLIFIED
    if not (is_benign or (needs.device.double and amplified <= _MOST_REFINED)):
        return _as_it_stands(cascade, needs, amplified)
    form, shortfall = _recursive(poles, needs._replace(start="rest", precision=precision))
    if isinstance(form, Blocked) and not is_benign:
        form = Refined(form, _taps(poles.a, needs._replace(method="direct"), precision))
    return Proven(_series(cascade, needs, precision, form), shortfall)


def _with_gaps(cascade: Cascade, needs: Needs) -> Proven:
    """Feedback with few taps far apart."""
    b, a = (_trimmed(p) for p in cascade)
    stride = gcd(*(lag for p in (b, a) for lag in _lags(p)))
    if stride > 1 and needs.start == "rest":
        length = -(-needs.lengths[-1] // stride)
        each, shortfall = _planned(
            Cascade(b[..., ::stride], a[..., ::stride]), needs.for_rows_of(length)
        )
        return Proven(Interleaved(each, stride), shortfall)
    if not needs.device.double and (near := _near_part(a)).shape[-1] > 1:
        of_zeros, of_poles = _amplification(Cascade(b, near))
        amplified = hypot(of_zeros, of_poles)
        if (of_zeros if needs.start == "rest" else amplified) * _SINGLE_ROUNDING > BOUNDS[SINGLE]:
            return _as_it_stands(cascade, needs, amplified)
    return Proven(*_gapped_series(cascade, needs))


def _gapped_series(cascade: Cascade, needs: Needs) -> tuple[Series, float]:
    a = _trimmed(cascade.a)
    precision = needs.device.widest
    inner = needs._replace(start="rest", precision=precision)
    poles, shortfall = (_with_gaps if gcd(*_lags(a)) > 1 else _delay_line)(_all_pole(a), inner)
    if needs.start == "state" and needs.device.double and echoes.most_taps(a) > _BENIGN_TAPS:
        poles = Refined(poles, _echoes(a[..., 0, :], precision))  # see `_long_with_state`
    return _series(cascade, needs, precision, poles), shortfall


def _lags(p: Array) -> list[int]:
    """Those that any filter of the batch uses."""
    return list(map(int, np.flatnonzero(p.any(axis=tuple(range(p.ndim - 1))))))


def _hop(a: Array) -> int:
    """Each block moves the whole line on, so it must not be much shorter than the line."""
    return next(lag for lag in _lags(a) if _SPARSE_FEEDBACK * lag >= a.shape[-1] - 1)


def _near_part(a: Array) -> Array:
    """The feedback within a block of a delay line."""
    return _trimmed(a[..., : _hop(a)])


def _delay_line(poles: Cascade, needs: Needs) -> Proven:
    a, device, hop = poles.a, needs.device, _hop(poles.a)
    if poles.order < _SHORTEST_HOP and device.solves_banded and device.double:
        return Proven(_unplanned(poles, needs))
    near, shortfall = None, 0.0
    if a[..., 1:hop].any():
        amplified = 0 if device.double else _amplification(_all_pole(_near_part(a)))[1]
        if (amplified * _SINGLE_ROUNDING) ** 2 > BOUNDS[SINGLE] / 16:  # even after a refinement
            return _as_it_stands(poles, needs, amplified)
        within = needs.for_rows_of(hop)._replace(samples=hop)
        near, shortfall = _planned(_all_pole(a[..., :hop]), within)
    line = DelayLine(_echoes(HOST.pad(-a[..., 0, 1:], 1, 0), device.widest), hop, near)
    # In float32 the rounding of a weight would add up with every pass around the line.
    form = line if device.double else Refined(line, echoes.build(a[..., 0, :], False))
    return Proven(form, shortfall)


def _unplanned(cascade: Cascade, needs: Needs) -> Form:
    """The difference equation, in the most precise arithmetic that the device has."""
    steady = map_arrays(
        lambda s: wide.from_host(s, needs.device.double), steady_if_needed(HOST, cascade, needs)
    )
    if needs.device.double:
        return Plain.of(HOST, in_double(cascade), steady)
    b, a = np.broadcast_arrays(*(to_length(HOST, p, cascade.order + 1) for p in cascade))
    return Paired(wide.from_host(b, False), wide.from_host(-a, False), steady)


def _pays_to_plan(cascade: Cascade, needs: Needs) -> bool:
    states, filters, device = cascade.stages * cascade.order, prod(cascade.batch), needs.device
    is_quick = device.solves_banded and device.double
    if cascade.order > (MOST_STATES if is_quick else _MOST_STATES_IF_SLOW):
        return False
    if 16 * filters * recurrence_plan.elements(states, needs.depth) > MOST_ELEMENTS:
        return False
    worth = states**3 // 2 if is_quick else 0  # planning is cubic in the states
    if filters >= (_MANY_FILTERS if is_quick else _MANY_FILTERS**2):
        worth += _SAMPLES_FOR_A_PLAN
    return needs.samples * cascade.stages > worth


def _realisations(cascade: Cascade, horizon: int) -> Iterator[Realisation]:
    if cascade.order <= MOST_STATES:
        yield (factored := state_space.realised(HOST, cascade))
        yield output_normal(factored, horizon)
    if cascade.order > 2:
        yield output_normal(state_space.from_polynomials(HOST, cascade, factored=False), horizon)


def _blocked(
    form: Realisation, steady: Array, needs: Needs, precision: DType, drifts: bool
) -> Blocked | None:
    recurrence = recurrence_plan.on_host(form.system, needs.depth, precision)
    if recurrence is None:
        return None
    if needs.start == "state":
        enter, leave = (wide.from_host(m, needs.device.double) for m in (form.enter, form.leave))
        powers = recurrence_plan.in_pairs(form.system.A, needs.depth) if drifts else None
        return Blocked(recurrence, enter=enter, leave=leave, doublings=powers)
    return Blocked(
        recurrence, None if steady is None else in_precision(HOST, steady @ form.enter, precision)
    )


def _candidates(
    cascade: Cascade, needs: Needs, precision: DType, horizon: int, drifts: bool
) -> Iterator[Blocked]:
    steady = steady_if_needed(HOST, cascade, needs)
    forms = _realisations(cascade, horizon)
    return filter(None, (_blocked(form, steady, needs, precision, drifts) for form in forms))


def _recursive(cascade: Cascade, needs: Needs) -> Proven:
    """Better coordinates first, then more digits, and last the difference equation."""
    last_resort = _unplanned(cascade, needs)
    if not _pays_to_plan(cascade, needs):
        return Proven(last_resort)
    probe = Probe(cascade, needs)
    horizon, best = max(needs.lengths[-1], probe.memory), Proven(last_resort, np.inf)
    for precision in dict.fromkeys([needs.precision, needs.device.widest]):
        if (drifts := probe.drifts(precision)) and needs.device.double:
            continue
        for candidate in _candidates(cascade, needs, precision, horizon, drifts):
            if (error := probe.error(candidate)) < best.shortfall:
                best = Proven(candidate, error)
            if probe.allows(2 * error):  # too good to look further
                break
        if probe.allows(best.shortfall):
            return Proven(best.form)
    if needs.device.double or not probe.plain_error < 1 / _PAIR_ERROR:
        return Proven(last_resort)
    if _PAIR_ERROR * probe.plain_error < best.shortfall:
        best = Proven(last_resort, _PAIR_ERROR * probe.plain_error)
    is_short = best.shortfall > max(BOUNDS[SINGLE], 10 * probe.plain_error)
    return best if is_short else Proven(best.form)
