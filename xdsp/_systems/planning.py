"""Which form a system runs in."""

from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, Shape, batch_shape, map_arrays, typical_size

from .._core.arrays import in_precision
from .._core.checks import warn
from .._core.dtypes import DOUBLE, SINGLE, widest
from .._core.inputs import is_host
from .._core.plans import constants, planned
from .._core.scaling import binary_exponent
from .._filter_planning.probe import BOUNDS
from .._kernels.iir import recurrence_plan
from .._kernels.iir.state_space import System, identity
from .coordinates import rescaled, well_scaled
from .forms import Form, InBlocks, Refined, StepByStep

# A plan repays its cost from so many multiply-adds on, and so many steps for each state.
_FEWEST_PRODUCTS, _STEPS_FOR_A_STATE = 2**19, 256
# Long double has no BLAS.
_MOST_STATES_IN_LONG_DOUBLE = 32
_PROBE_STEPS, _MARGIN = 2**12, 3
_FAR_BITS, _UNLIKE_BITS = 20, 4


class _Spec(NamedTuple):
    precision: DType
    widest: DType
    #: Signals have fewer than 2^depth steps.
    depth: int


class Planned(NamedTuple):
    #: As an argument for `run`.
    form: Form
    #: Host matrices that take a state of the system to one of the form, in turn.
    enter: tuple[Array, ...] = ()
    #: The error to expect if that is above the documented one, or else 0.
    expected_error: float = 0


def _distance(got: Array, expected: Array, precision: DType) -> float:
    """The worst relative error of any output that `precision` holds, in whatever scale."""
    limits, peak = np.finfo(precision), abs(expected).max(axis=-2, keepdims=True, initial=0)
    wrong, size = (np.linalg.norm(y / peak, axis=-2) for y in (got - expected, expected))
    is_out = (peak < limits.tiny / limits.eps) | ((peak > limits.max) & np.isfinite(peak))
    worst = float(np.where(is_out[..., 0, :], 0, wrong / size).max(initial=0))
    return worst if worst < inf else inf


def _on_host(system: System, spec: _Spec) -> Planned:
    """The first form that keeps the bound on noise."""
    (inputs, states), plain = system.B.shape[-2:], StepByStep(system)
    shape = (*batch_shape((), system), min(2**spec.depth - 1, _PROBE_STEPS), inputs)
    u = np.random.default_rng(0).standard_normal(shape, SINGLE).astype(system.A.dtype)
    rest = np.zeros((*shape[:-2], 1, states), u.dtype)
    expected, wider = plain.run(HOST, u, rest), DOUBLE
    wider = np.dtype(np.longdouble) if states <= _MOST_STATES_IN_LONG_DOUBLE else wider
    # States far from the size of the input, or of each other, would leave the range of float32, or
    # drown each other where coordinates mix them.
    sizes = binary_exponent(HOST, abs(plain.states(HOST, u, rest)).max(axis=-2, keepdims=True))
    spread = np.ptp(sizes, axis=-1, keepdims=True)
    is_far = (abs(sizes).max(axis=-1, keepdims=True) > _FAR_BITS) | (spread > _UNLIKE_BITS)
    system, units = rescaled(HOST, system, sizes * is_far)
    exact = map_arrays(lambda m: m.astype(np.promote_types(m.dtype, wider)), system)
    (scaled, enter), bound = well_scaled(HOST, exact, spec.depth), BOUNDS[spec.precision] / _MARGIN
    best, distance = Planned(plain, (), inf), partial(_distance, precision=spec.precision)
    for precision in dict.fromkeys([spec.precision, spec.widest]):
        if plan := recurrence_plan.on_host(scaled, spec.depth, precision):
            error = distance(InBlocks(plan).run(HOST, u, rest), expected)
            best = Planned(InBlocks(plan), (units, enter), error * (error > 10 * BOUNDS[SINGLE]))
            # No form has to beat the plain formula, which rounds otherwise on a scaled input.
            if error <= bound or error <= 2 * distance(plain.run(HOST, 3 * u, rest) / 3, expected):
                return best._replace(expected_error=0)
    if spec.widest == DOUBLE or best.expected_error == inf:
        rounded = map_arrays(lambda m: in_precision(HOST, m, spec.widest), system)
        return Planned(StepByStep(rounded), (units,))
    return best


def _form(system: System, spec: _Spec) -> Form:
    return constants(HOST, None, _on_host, system, spec).form


def _on_device(be: Backend, system: System, depth: int) -> Refined:
    eye = identity(be, system.A.shape[-1], system.A)
    scaled, enter = well_scaled(be, System(system.A, eye, eye, 0 * eye), depth)
    plan = recurrence_plan.on_device(be, scaled, depth, widest(be))
    return Refined(InBlocks(plan), enter, system)


def _plainly(be: Backend, system: System) -> StepByStep:
    return StepByStep(system)


def choose(be: Backend, system: System, batch: Shape, steps: int, precision: DType) -> Planned:
    """`batch` is that of the result."""
    states, depth = system.A.shape[-1], recurrence_plan.depth_for(steps)
    each = steps * typical_size(batch) // max(typical_size(batch_shape((), system)), 1)
    is_small = each < max(_FEWEST_PRODUCTS // states**2, _STEPS_FOR_A_STATE * states)
    is_known = all(map(is_host, system))
    if not each or (is_known and not all(map(HOST.known_finite, system))):
        return Planned(planned(be, widest(be), _plainly, system))
    # Only a library with compiled routines is quick at the plain formula.
    if is_small and be.has_float64 and (be.routines.recursion or be.compiled_loops == "all"):
        return Planned(planned(be, DOUBLE, _plainly, system))
    if not is_known:
        return Planned(planned(be, None, _on_device, system, depth))
    spec = _Spec(precision, widest(be), depth)
    _, enter, expected_error = constants(HOST, None, _on_host, system, spec)
    if expected_error:
        warn(
            f"this system is too ill-conditioned for a device without float64: expect a relative "
            f"error of up to {min(expected_error, 1):.0e}. Enable float64, or use sosfilt"
        )
    return Planned(constants(be, None, _form, system, spec), enter)
