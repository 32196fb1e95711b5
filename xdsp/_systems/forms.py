"""The forms that run a system, in row vectors: `x' = x A + u B` and `y = x C + u D`.

Each takes finite inputs (..., n, inputs) and a state (..., 1, S), and gives (..., n, outputs).
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, blocks_for

from .._core.arrays import in_precision, join, merge, power, product, split, to_length
from .._core.dtypes import at_precision
from .._core.plans import constants
from .._kernels.iir import recurrence
from .._kernels.iir.state_space import System

# From here on, a matrix product for each step beats the banded solver.
_MANY_STATES = 64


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
    """For matrices that cannot be checked beforehand.

    `blocks` take what is added to the state, and give the state. They run again on what the first
    result leaves of the equation, which squares their error, down to that of the plain formula.
    """

    blocks: InBlocks
    #: From a state of `system` to one of `blocks`.
    enter: Array
    system: System

    def run(self, be: Backend, u: Array, x0: Array) -> Array:
        xp, (A, B, *_) = be.xp, self.system
        added = product(be, u, B)
        first = self.blocks.run(be, added, product(be, x0, self.enter))
        expected = join(be, be.cast(x0, be.dtype_of(first)), product(be, first, A) + added, axis=-2)
        residual = be.finite_part(expected[..., :-1, :] - first)[0]
        later = join(be, residual[..., 1:, :], 0 * residual[..., :1, :], axis=-2)
        correction = self.blocks.run(be, later, product(be, residual[..., :1, :], self.enter))
        size, error = (xp.sum(power(be, part), axis=(-2, -1)) for part in (first, correction))
        converged = (error <= 16 * float(np.finfo(be.dtype_of(A)).eps) * size) & xp.isfinite(size)

        def plainly(_: Array) -> Array:
            return StepByStep(self.system).states(be, u, x0)

        states = be.when(~xp.all(converged), plainly, first + correction)
        return _outputs(be, self.system, states, u)


Form: TypeAlias = StepByStep | InBlocks | Refined
