"""The forms and plans of a system, in row vectors: `x' = x A + u B` and `y = x C + u D`.

Each form takes finite inputs (..., n, inputs) and a state (..., 1, S), and gives (..., n, outputs).
"""

from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import HOST, Array, Backend, batch_shape, blocks_for, map_arrays

from .._core.arrays import in_precision, join, merge, product, split, swap, to_length
from .._core.dtypes import DOUBLE, SINGLE, at_precision, real_of, widest
from .._core.plans import constants
from .._core.scaling import binary_exponent
from .._kernels.iir import recurrence, recurrence_plan
from .._kernels.iir.state_space import System, identity
from .composites import refined
from .coordinates import rescaled, well_scaled
from .forms import Plan
from .probe import BOUNDS, Probe, whole_numbers
from .spec import Call, Device, PlanSpec

# From here on, a matrix product for each step beats the banded solver.
_MANY_STATES = 64
# Long double has no BLAS.
_MOST_STATES_IN_LONG_DOUBLE = 32
_PROBE_STEPS = 2**12
# States this far from the size of the input, or from each other, are rescaled.
_FAR_BITS, _UNLIKE_BITS = 20, 4


def _band_positions(states: int) -> Array:
    """Where each column of the band finds its elements in [0, 1, the flat -A]."""
    own, lag = np.arange(states)[:, None], np.arange(2 * states)
    other = own + lag - states
    return np.where((other >= 0) & (other < states), 2 + own * states + other, lag == 0)


def _outputs(be: Backend, system: System, states: Array, u: Array) -> Array:
    return product(be, states, system.C) + product(be, u, system.D)


def _one_by_one(be: Backend, added: Array, A: Array) -> Array:
    def step(state: Array, item: Array) -> tuple[Array, Array]:
        state = be.matmul(state, A) + item
        return state, state

    items = be.xp.moveaxis(added[..., None, :], -3, 0)
    states = be.scan(step, be.xp.zeros_like(items[0, ...]), items)[1]
    return be.xp.moveaxis(states[..., 0, :], 0, -2)


class StepByStep(NamedTuple):
    """The plain formula, as one banded triangular system in the states of all times."""

    system: System

    def states(self, be: Backend, u: Array, x0: Array) -> Array:
        (A, B, *_), n = self.system, u.shape[-2]
        dtype, size = at_precision(be.dtype_of(u), be.dtype_of(A)), A.shape[-1]
        right = join(be, be.cast(x0, dtype), product(be, u[..., :-1, :], B), axis=-2)
        if size >= _MANY_STATES:
            return _one_by_one(be, right, be.cast(A, dtype))
        table = join(be, be.cast(be.arange(2), dtype), be.cast(merge(be, -A), dtype))
        bands = be.take(table, constants(be, None, _band_positions, size))
        return split(be, be.solve_banded(bands, merge(be, right)), n, size)

    def run(self, be: Backend, u: Array, x0: Array) -> Array:
        return _outputs(be, self.system, self.states(be, u, x0), u)


class InBlocks(NamedTuple):
    """The blocked recurrence. `x0` is in the coordinates of its plan."""

    plan: recurrence.Recurrence

    def run(self, be: Backend, u: Array, x0: Array) -> Array:
        (n, inputs), (response, gather) = u.shape[-2:], self.plan.levels[0]
        steps, precision = gather.shape[-2] // inputs, be.dtype_of(gather)
        blocks, outputs = blocks_for(n, steps), response.shape[-1] // steps
        flat = to_length(be, merge(be, in_precision(be, u, precision)), blocks * steps * inputs)
        state = be.cast(x0[..., 0, :], be.dtype_of(flat))
        y = recurrence.run(be, flat, state, self.plan)[0]
        return split(be, y, blocks * steps, outputs)[..., :n, :]


class Refined(NamedTuple):
    """For matrices that cannot be checked beforehand; see `refined`."""

    #: From what is added to the state, to the state.
    blocks: InBlocks
    #: From a state of `system` to one of `blocks`.
    enter: Array
    system: System

    def run(self, be: Backend, u: Array, x0: Array) -> Array:
        (A, B, *_), n, size = self.system, u.shape[-2], x0.shape[-1]
        added = product(be, u[..., :-1, :], B)
        right = merge(be, join(be, be.cast(x0, be.dtype_of(added)), added, axis=-2))

        def solve(flat: Array) -> Array:
            first, later = flat[..., None, :size], be.pad(flat[..., size:], 0, size)
            return merge(
                be, self.blocks.run(be, split(be, later, n, size), product(be, first, self.enter))
            )

        def residual(flat: Array) -> Array:
            carried = merge(be, product(be, split(be, flat, n, size)[..., :-1, :], A))
            return be.finite_part(right + be.pad(carried, size, 0) - flat)[0]

        def plainly(_: Array) -> Array:
            return merge(be, StepByStep(self.system).states(be, u, x0))

        states = refined(be, right, solve, residual, plainly)
        return _outputs(be, self.system, split(be, states, n, size), u)


SystemForm: TypeAlias = StepByStep | InBlocks | Refined


def step_by_step(be: Backend, system: System) -> StepByStep:
    return StepByStep(system)


def device_plan(be: Backend, system: System, depth: int) -> Refined:
    eye = identity(be, system.A.shape[-1], system.A)
    scaled, enter = well_scaled(be, System(system.A, eye, eye, 0 * eye), depth)
    return Refined(
        InBlocks(recurrence_plan.on_device(be, scaled, depth, widest(be))), enter, system
    )


def _first_accurate(system: System, spec: PlanSpec) -> Plan:
    (inputs, states), plain = system.B.shape[-2:], StepByStep(system)
    noise = whole_numbers(1, *batch_shape((), system), spec.lengths[0], inputs) / 2**11
    rest = np.zeros((*noise.shape[:-2], 1, states), system.A.dtype)

    def respond(form: SystemForm, u: Array, _: bool) -> tuple[Array]:
        return (swap(HOST, form.run(HOST, u.astype(rest.dtype), rest)),)

    # Unlike states would leave the range of float32, or drown each other in mixed coordinates.
    sizes = abs(plain.states(HOST, noise.astype(rest.dtype), rest)[0]).max(axis=-2, keepdims=True)
    bits = binary_exponent(HOST, sizes)
    is_far = abs(bits).max(axis=-1, keepdims=True) > _FAR_BITS
    system, units = rescaled(
        HOST, system, bits * (is_far | (np.ptp(bits, -1, keepdims=True) > _UNLIKE_BITS))
    )
    wider = np.dtype(np.longdouble) if states <= _MOST_STATES_IN_LONG_DOUBLE else DOUBLE
    exact = map_arrays(lambda m: m.astype(np.promote_types(m.dtype, wider)), system)
    (scaled, enter), probe = (
        well_scaled(HOST, exact, spec.depth),
        Probe(respond, plain, noise, spec),
    )
    best, widest = Plan(plain, inf), spec.device.widest
    for precision in dict.fromkeys([spec.precision, widest]):
        if plan := recurrence_plan.on_host(scaled, spec.depth, precision):
            if probe.allows(error := probe.error(InBlocks(plan))):
                return Plan(InBlocks(plan), 0, (units, enter))
            best = Plan(InBlocks(plan), error * (error > 10 * BOUNDS[SINGLE]), (units, enter))
    if widest == DOUBLE or best.expected_error == inf:
        return Plan(
            StepByStep(map_arrays(lambda m: in_precision(HOST, m, widest), system)), 0, (units,)
        )
    return best


def _form_alone(system: System, spec: PlanSpec) -> SystemForm:
    form: SystemForm = constants(HOST, None, _first_accurate, system, spec).form
    return form


def host_plan(be: Backend, system: System, call: Call) -> Plan:
    """The form is on the device, and the maps into its coordinates stay on the host."""
    longest = 2 ** recurrence_plan.depth_for(call.length) - 1
    lengths = range(min(longest, _PROBE_STEPS), longest + 1)
    spec = PlanSpec(real_of(call.dtype), "rest", "direct", lengths, 0, Device.of(be))
    plan = constants(HOST, None, _first_accurate, system, spec)
    return plan._replace(form=constants(be, None, _form_alone, system, spec))
