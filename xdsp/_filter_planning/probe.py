"""Checking a rounded plan on the host: it filters noise, and is compared with the direct form."""

from functools import cached_property
from math import prod

import numpy as np

from xdsp_backends import HOST, Array

from .._core import extended
from .._core.arrays import in_precision, to_length
from .._core.coefficients import Cascade
from .._core.dtypes import DOUBLE, SINGLE, DType, at_precision
from .._core.running import Numerics
from .._kernels.iir import direct_form
from .._kernels.iir.state_space import pole_radius
from .delegated import Delegated, each_filter
from .forms import DirectForm, Form
from .spec import PlanSpec, steady_if_needed

#: The errors that the manual promises. A plan must stay a few times below them.
BOUNDS = {SINGLE: 2e-6, DOUBLE: 1e-13}
_MARGIN = 3
_SHORTEST, _LONGEST = 256, 2**16
_TIME_CONSTANTS, _MOST_ROOTS = 8, 256
_MOST_BLOCKS = 32
# A long row is run in pieces of about so many samples, and an undamped stream lasts the second.
_PIECE, _ENDLESS = 2**17, 2**40
_FEW_STEPS = 2**15
# A block has up to 8 samples for each state, and the states matter only from the second block on.
_SAMPLES_FOR_A_STATE = 48


def in_double(cascade: Cascade) -> Cascade:
    return Cascade(*(in_precision(HOST, p, DOUBLE) for p in cascade))


def _is_long(cascade: Cascade, samples: int) -> bool:
    """Whether the library's routine saves enough to be worth importing."""
    steps = samples * cascade.stages // max(prod(cascade.batch), 1)
    return HOST.routines.recursion is not None and steps > _FEW_STEPS


def _direct_form(cascade: Cascade, samples: int, steady: Array = None) -> Form:
    if _is_long(cascade, samples):
        return Delegated(in_double(cascade), steady)
    return DirectForm(in_double(cascade), steady)


def exact_stage(a: Array, right: Array) -> Array:
    """The recursion on the right side `right` in long double: in double, then on the residual."""
    dtype = at_precision(np.result_type(a, right), DOUBLE)
    if a.shape[-1] == 1:
        return right
    bands = a[..., None, :].astype(dtype)
    y = HOST.solve_banded(bands, right.astype(dtype)).astype(np.result_type(a, right))
    return y + HOST.solve_banded(bands, (right - _convolved(a, y)).astype(dtype))


def _convolved(taps: Array, x: Array) -> Array:
    return HOST.window_dots(HOST.pad(x, taps.shape[-1] - 1, 0), taps[..., ::-1])


def _decay_length(cascade: Cascade) -> int:
    """After how many samples the slowest pole has decayed, however little energy it has."""
    a, size = in_double(cascade).a, 4 * cascade.stages * cascade.order
    if a.shape[-1] > _MOST_ROOTS:
        return max(_LONGEST, size)
    return max(
        int(_TIME_CONSTANTS / max(1 - pole_radius(a), _TIME_CONSTANTS / _LONGEST)), _SHORTEST, size
    )


def probed_samples(cascade: Cascade, length: int) -> int:
    """About how many samples a probe takes, for signals of `length`."""
    return 3 * min(_decay_length(cascade), length)


def impulse_energy(cascade: Cascade) -> Array:
    """|h|^2, (..., samples), until it has decayed."""
    impulse = np.eye(1, _decay_length(cascade))[0]
    numerics = Numerics(np.result_type(*in_double(cascade)), False)
    return abs(_direct_form(cascade, impulse.size).run(HOST, impulse, None, numerics)[0]) ** 2


def _distance(got: Array, exact: Array, shortest: int, floor: float) -> float:
    """The worst relative error of any filter, over the first `shortest` samples or more."""
    errors, sizes = (abs(in_precision(HOST, v, DOUBLE)) for v in (got - exact, exact))
    scale = sizes.max(axis=(0, -1), keepdims=True) + floor
    wrong, right = (np.cumsum(((v / scale) ** 2).sum(axis=0), -1) for v in (errors, sizes))
    ratios = (wrong / (right + (floor / scale[0]) ** 2))[..., min(shortest, got.shape[-1]) - 1 :]
    worst = float(np.sqrt(np.where(wrong[..., -ratios.shape[-1] :] == 0, 0, ratios).max()))
    return np.inf if np.isnan(worst) else worst


class Probe:
    """For one filter, or a batch of them, in long double."""

    def __init__(self, cascade: Cascade, spec: PlanSpec) -> None:
        self._cascade, self._spec = cascade, spec
        longest = spec.lengths[-1] * (_MOST_BLOCKS if spec.start == "state" else 1)
        #: After so many samples the response has decayed, or the probe has seen enough.
        self.decay_length = _decay_length(cascade)
        several_blocks = _SAMPLES_FOR_A_STATE * cascade.stages * cascade.order
        length = max(min(max(self.decay_length, several_blocks), longest), 2)
        shape = (2 if length > 4096 else 4, *[1] * len(cascade.batch), length)
        # Whole numbers, which float32 holds, and on which a recursion of whole numbers is exact.
        self._x = np.random.default_rng(0).integers(-(2**12), 2**12, shape).astype(DOUBLE)
        if spec.start == "steady":  # an odd reflection may begin far out
            self._x[::2, ..., 0], self._x[1::2, ..., 0] = 2**14, 0
        self._dtype = np.result_type(*in_double(cascade))
        self._steady = steady_if_needed(HOST, cascade, spec)
        form = _direct_form(cascade, self._x.size, in_precision(HOST, self._steady, DOUBLE))
        self._plain = self._results(form, DOUBLE, double=True)

    def error(self, form: Form) -> float:
        results = self._results(form, self._spec.precision, self._spec.device.has_float64)
        # Two methods that agree are both right, and that spares the long double.
        difference = self._distance(results, self._plain)
        return difference if difference <= self._target else self._distance(results, self._exact)

    def allows(self, error: float) -> bool:
        """No form has to beat the difference equation in double precision."""
        return error <= self._target or error <= self.direct_form_error < np.inf

    def drifts(self, precision: DType) -> bool:
        """Whether a state that is rounded after each block would lose the poles.

        A blocked form multiplies it by the same rounded matrix every time, so the error grows
        with the number of blocks that the filter remembers.
        """
        spec, delay = self._spec, 0.0
        is_carried = spec.start == "state"
        if not (is_carried or (spec.device.has_float64 and spec.lengths[-1] > _PIECE)):
            return False
        if is_carried:
            energy, time = impulse_energy(self._cascade), np.arange(self.decay_length, dtype=float)
            delay = np.sqrt((energy @ time**2 / (energy.sum(axis=-1) + np.finfo(float).tiny)).max())
        has_roots = self._cascade.order <= _MOST_ROOTS
        if precision == SINGLE and self.decay_length >= _LONGEST and has_roots:
            decay = max(1 - pole_radius(in_double(self._cascade).a), 1 / _ENDLESS)  # beyond a probe
            delay = max(delay, 1 / decay if is_carried else min(1 / decay, spec.lengths[-1]))
        block = min(spec.lengths[0], _PIECE) if is_carried else _PIECE
        return not self.allows(np.finfo(precision).eps / 2 * delay / block)

    @cached_property
    def direct_form_error(self) -> float:
        """That of the difference equation in double precision."""
        return self._distance(self._plain, self._exact)

    @property
    def _target(self) -> float:
        passes = 2 if self._spec.start == "steady" else 1
        return float(BOUNDS[self._spec.precision] / _MARGIN / np.sqrt(passes))

    def _results(self, form: Form, precision: DType, double: bool) -> tuple[Array, Array]:
        """The output and the final state; a state is passed on from block to block."""
        numerics = Numerics(at_precision(self._dtype, precision), False)
        x = self._x.astype(precision)
        if self._spec.start != "state":
            return form.run(HOST, x, None, numerics)[0], None
        rest = np.zeros(self._cascade.stages * self._cascade.order, self._dtype)
        state, blocks = extended.from_host(rest, double), []
        size = min(x.shape[-1] // 2 | 1, self._spec.lengths[-1])
        for start in range(0, x.shape[-1], size):
            y, state = form.run(HOST, x[..., start : start + size], state, numerics)
            blocks.append(y)
        # Without double precision a caller never sees the state to its last digit.
        return np.concatenate(blocks, axis=-1), state if double else None

    @cached_property
    def _exact(self) -> tuple[Array, Array]:
        cascade, n, finals = self._cascade, self._x.shape[-1], []
        x, order = self._x.astype(np.result_type(*cascade)), cascade.order
        if _is_long(cascade, x.size):
            first = 0 * x[..., :1] if self._steady is None else self._steady[..., 0, :] * x[..., :1]
            start = np.broadcast_to(first, (len(x), *cascade.batch, cascade.stages * order))
            # Where long double is only double, the factor still makes the rounding another.
            y, final = each_filter(HOST, 3 * x, 3 * start, cascade)
            return y / 3, final / 3
        for k in range(cascade.stages):
            b, a = (p[..., k, :] for p in cascade)
            right = _convolved(b, x)
            if self._steady is not None:
                start = self._steady[..., 0, k * order : (k + 1) * order] * self._x[..., :1]
                right = right + to_length(HOST, start, n)
            y = exact_stage(a, right)
            finals.append(
                direct_form.pending(HOST, b, x, order) - direct_form.pending(HOST, a, y, order)
            )
            x = y
        return x, np.concatenate(finals, axis=-1)

    def _distance(self, got: tuple[Array, Array], exact: tuple[Array, Array]) -> float:
        # What the signal's precision cannot hold is no fault of a plan.
        limits = np.finfo(self._spec.precision)
        floor = float(limits.tiny / limits.eps)
        halves, shortest = (slice(0, None, 2), slice(1, None, 2)), self._spec.lengths[0]
        worst = max(_distance(got[0][rows], exact[0][rows], shortest, floor) for rows in halves)
        if got[1] is not None:
            worst = max(worst, _distance(got[1], exact[1], got[1].shape[-1], floor))
        return worst
