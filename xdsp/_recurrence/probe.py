"""Checking a rounded plan on noise, beside the plain formula in double precision."""

from collections.abc import Callable
from functools import cached_property, partial
from math import inf, sqrt
from typing import Any, TypeAlias

import numpy as np

from xdsp_backends import HOST, Array

from .._core import extended
from .._core.arrays import in_precision
from .._core.coefficients import Cascade
from .._core.dtypes import DOUBLE, SINGLE, DType, at_precision
from .._core.running import Numerics
from .._kernels.iir.state_space import pole_radius
from .forms import DirectForm, Form
from .spec import PlanSpec, steady_if_needed

#: The errors that the manual promises. A plan must stay a few times below them.
BOUNDS = {SINGLE: 2e-6, DOUBLE: 1e-13}
_MARGIN = 3
# A plan may instead differ from the plain formula by this multiple of that formula's own error.
_LEEWAY = {SINGLE: 1.5, DOUBLE: 3}
SHORTEST_DECAY, LONGEST_DECAY = 256, 2**16
_TIME_CONSTANTS, MOST_ROOTS = 8, 256
_MOST_BLOCKS = 32
# A block has up to 8 samples for each state, and the states matter only from the second block on.
_SAMPLES_FOR_A_STATE = 48

#: `respond(form, noise, has_float64)`: the arrays (noise rows, ..., samples) to get right.
Response: TypeAlias = Callable[[Any, Array, bool], tuple[Array, ...]]


def in_double(cascade: Cascade) -> Cascade:
    return Cascade(*(in_precision(HOST, p, DOUBLE) for p in cascade))


def settling_length(cascade: Cascade) -> int:
    """After how many samples the slowest pole has decayed, however little energy it has."""
    a, size = in_double(cascade).a, 4 * cascade.stages * cascade.order
    if a.shape[-1] > MOST_ROOTS:
        return max(LONGEST_DECAY, size)
    rate = max(1 - pole_radius(a), _TIME_CONSTANTS / LONGEST_DECAY)
    return max(int(_TIME_CONSTANTS / rate), SHORTEST_DECAY, size)


def impulse_energy(cascade: Cascade) -> Array:
    """|h|^2, (..., samples), until it has decayed."""
    form, impulse = DirectForm(in_double(cascade)), np.eye(1, settling_length(cascade))[0]
    return (
        abs(form.run(HOST, impulse, None, Numerics(np.result_type(*form.cascade), False))[0]) ** 2
    )


def whole_numbers(*shape: int) -> Array:
    """Noise that float32 holds, and on which a recursion of whole numbers is exact."""
    return np.random.default_rng(0).integers(-(2**12), 2**12, shape).astype(DOUBLE)


def _distance(got: Array, expected: Array, shortest: int, precision: DType) -> float:
    """The worst relative error of any signal, over the first `shortest` samples or more."""
    limits, errors, sizes = np.finfo(precision), abs(got - expected), abs(expected)
    floor = float(limits.tiny / limits.eps)  # what `precision` cannot hold is no fault of a plan
    scale = sizes.max(axis=(0, -1), keepdims=True) + floor
    wrong, right = (np.cumsum(((v / scale) ** 2).sum(axis=0), -1) for v in (errors, sizes))
    is_right = (wrong == 0) | ((scale[0] > limits.max) & (scale[0] < inf))
    ratios = np.where(is_right, 0, wrong / (right + (floor / scale[0]) ** 2))
    worst = sqrt(ratios[..., min(shortest, got.shape[-1]) - 1 :].max(initial=0))
    return worst if worst < inf else inf


class Probe:
    """For one filter or system, or a batch of them."""

    def __init__(self, respond: Response, plain: Any, noise: Array, spec: PlanSpec) -> None:
        self._respond, self._plain, self._noise, self._spec = respond, plain, noise, spec
        self._expected = respond(plain, noise, True)

    def error(self, form: Any) -> float:
        noise = self._noise.astype(self._spec.precision)
        return self._distance(self._respond(form, noise, self._spec.device.has_float64))

    def allows(self, error: float) -> bool:
        precision, passes = self._spec.precision, 2 if self._spec.start == "steady" else 1
        if error <= BOUNDS[precision] / _MARGIN / sqrt(passes):
            return True
        return error <= _LEEWAY[precision] * self.plain_error < inf

    @cached_property
    def plain_error(self) -> float:
        """It rounds otherwise on a scaled input. Each run has half of the squared difference."""
        scaled = self._respond(self._plain, 3 * self._noise, True)
        return self._distance(tuple(result / 3 for result in scaled)) / sqrt(2)

    def _distance(self, results: tuple[Array, ...]) -> float:
        shortest, precision = self._spec.lengths[0], self._spec.precision
        (got, *state), (expected, *final) = results, self._expected
        errors = [
            _distance(got[k::2], expected[k::2], shortest, precision)
            for k in range(min(len(got), 2))
        ]
        return max(
            errors
            + [_distance(a, b, a.shape[-1], precision) for a, b in zip(state, final, strict=False)]
        )


def _filtered(
    cascade: Cascade, spec: PlanSpec, form: Form, x: Array, has_float64: bool
) -> tuple[Array, ...]:
    """The output; and the final state, if a caller would see it to its last digit."""
    dtype = np.result_type(*in_double(cascade))
    numerics = Numerics(at_precision(dtype, x.dtype), False)
    if spec.start != "state":
        return (form.run(HOST, x, None, numerics)[0],)
    state = extended.from_host(np.zeros(cascade.stages * cascade.order, dtype), has_float64)
    blocks, size = [], min(x.shape[-1] // 2 | 1, spec.lengths[-1])
    for start in range(0, x.shape[-1], size):
        y, state = form.run(HOST, x[..., start : start + size], state, numerics)
        blocks.append(y)
    return np.concatenate(blocks, axis=-1), *[state] * has_float64


def filter_probe(cascade: Cascade, spec: PlanSpec) -> Probe:
    longest = spec.lengths[-1] * (_MOST_BLOCKS if spec.start == "state" else 1)
    several_blocks = _SAMPLES_FOR_A_STATE * cascade.stages * cascade.order
    length = max(min(max(settling_length(cascade), several_blocks), longest), 2)
    noise = whole_numbers(2 if length > 4096 else 4, *[1] * len(cascade.batch), length)
    if spec.start == "steady":  # an odd reflection may begin far out
        noise[::2, ..., 0], noise[1::2, ..., 0] = 2**14, 0
    steady = in_precision(HOST, steady_if_needed(HOST, cascade, spec), DOUBLE)
    return Probe(
        partial(_filtered, cascade, spec), DirectForm(in_double(cascade), steady), noise, spec
    )
