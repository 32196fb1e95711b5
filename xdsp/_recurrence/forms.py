"""The forms that run a whole recursion. `composites` builds others from them."""

from operator import itemgetter
from typing import Any, NamedTuple, Protocol

from xdsp_backends import (
    Array,
    Backend,
    Recursion,
    Shape,
    blocks_for,
    broadcast_shapes,
    check_fixed,
    is_symbolic,
    map_arrays,
)

from .._core import extended
from .._core.arrays import merge, split, to_length
from .._core.coefficients import Cascade
from .._core.dtypes import DType, at_precision
from .._core.extended import DoubleSingle, Extended
from .._core.running import Numerics
from .._kernels.iir import direct_form, double_single, recurrence

# Up to this length a row is run whole, which spares it a state.
_SHORT_ROW = 2**14


class Form(Protocol):
    """A filter, planned for one way to start: from rest, in the steady state, or from a state.

    A form with a `steady` field other than None starts as if its first sample had always been
    there. An `Extended` state is that of the transposed direct form: (..., stages * order).
    """

    def run(
        self, be: Backend, x: Array, state: Extended, numerics: Numerics
    ) -> tuple[Array, Extended]:
        """The output of a signal that is not empty, and the final state if one was given."""


class Plan(NamedTuple):
    #: As an argument for `run`: a `Form`, or for a state-space system one of `systems`.
    form: Any
    #: The error to expect if that is above the documented one, or else 0.
    expected_error: float = 0
    #: Host matrices that take a system's first state to that of the form, in turn.
    enter: tuple[Array, ...] = ()


def starting_state(be: Backend, x: Array, state: Array, shape: Shape, dtype: DType) -> Array:
    """`state`, or rest for None, with the batch of itself, `x` and a filter of `shape` (..., S)."""
    if state is not None and state.shape[:-1] == x.shape[:-1] and len(shape) == 1:
        return be.cast(state, dtype)
    full = (*x.shape[:-1], shape[-1])
    if len(shape) > 1 or state is not None:
        full = broadcast_shapes(full, shape, () if state is None else tuple(state.shape))
    if state is None:
        return be.zeros(full, dtype)
    return be.xp.broadcast_to(be.cast(state, dtype), full)


def steady_start(be: Backend, x: Array, steady: Array) -> Array:
    """The state of a filter that has seen only the first sample; `steady` is (..., 1, S)."""
    first = x[..., :1]
    return steady[..., 0, :] * be.cast(first, at_precision(be.dtype_of(first), be.dtype_of(steady)))


class Blocked(NamedTuple):
    """Matrix products on blocks of samples, with a state in coordinates of its own."""

    recurrence: recurrence.Recurrence
    #: (..., 1, S)
    steady: Array = None
    #: The maps from the direct form's state and back to it.
    enter: Extended = None
    leave: Extended = None
    #: As those of the recurrence, for a state that rounding to float32 in each call would move.
    doublings: DoubleSingle | None = None

    def run(
        self, be: Backend, x: Array, state: Extended, numerics: Numerics
    ) -> tuple[Array, Extended]:
        gather = self.recurrence.levels[0].gather
        dtype, own = at_precision(numerics.dtype, be.dtype_of(gather)), None
        if state is not None:
            state = extended.times_matrix(be, state, self.enter)
            own = extended.narrowed(be, state, dtype)
        elif self.steady is not None:
            own = steady_start(be, x, self.steady)
        own = starting_state(be, x, own, (*gather.shape[:-2], gather.shape[-1]), dtype)
        n, steps = x.shape[-1], gather.shape[-2]
        if is_symbolic(n) or (self.recurrence.doublings is None and n % steps):  # whole blocks
            x = to_length(be, x, blocks_for(n, steps) * steps)
            y = recurrence.apply(be, x, own, self.recurrence, numerics)[0]
            return be.copy(to_length(be, y, n)), None
        y, own = recurrence.apply(be, x, own, self.recurrence, numerics)
        if state is None:
            return y, None
        if self.doublings is None:
            final = extended.like(be, own, state)
        else:
            forced = recurrence.apply(be, x, be.xp.zeros_like(own), self.recurrence, numerics)[1]
            free = self._free(be, state, x.shape[-1])
            final = extended.add(be, free, extended.like(be, forced, state))
        return y, extended.times_matrix(be, final, self.leave)

    def _free(self, be: Backend, state: DoubleSingle, steps: int) -> DoubleSingle:
        """The state after `steps` zero inputs."""
        size = state.high.shape[-1]
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                rows = itemgetter((..., slice(bit * size, (bit + 1) * size), slice(None)))
                state = extended.times_matrix(be, state, map_arrays(rows, self.doublings))
        return state


def _direct_form_rows(be: Backend, x: Array, operands: tuple[Cascade, DType]) -> Array:
    return be.cast(direct_form.apply(be, x, None, operands[0])[0], operands[1])


class DirectForm(NamedTuple):
    """The direct form, in the precision of its coefficients."""

    cascade: Cascade
    steady: Array = None
    #: Whether to take it sample by sample, though the backend has no loop for every filter.
    is_stepped: bool = False

    def run(
        self, be: Backend, x: Array, state: Extended, numerics: Numerics
    ) -> tuple[Array, Extended]:
        check_fixed(x.shape, -1)
        cascade = self.cascade
        is_from_rest = state is None and self.steady is None
        has_loop = (self.is_stepped or direct_form.has_loop(be)) and cascade.order > 0
        if is_from_rest and x.shape[-1] <= _SHORT_ROW and be.holds_whole_rows() and not has_loop:
            # With a filter for each row, a step is taken across the rows, so it wants many of them.
            weight = 0.25 if cascade.batch else 1
            return be.rows(_direct_form_rows, x, (cascade, numerics.dtype), weight), None
        dtype = at_precision(numerics.dtype, be.dtype_of(cascade.a))
        own = None if self.steady is None else steady_start(be, x, self.steady)
        own = own if state is None else extended.narrowed(be, state, dtype)
        size = cascade.stages * cascade.order
        own = starting_state(be, x, own, (*cascade.batch, size), dtype)
        if has_loop and direct_form.suits_loop(cascade, x):  # it needs no pieces
            y, own = direct_form.looped(
                be, cascade, x, split(be, own, cascade.stages, cascade.order), numerics.dtype
            )
            own = merge(be, own)
        else:
            y, own = be.carry(Recursion(direct_form.apply, cascade, numerics.dtype), x, own)
        return y, extended.like(be, own, state)


class DoubleSingleForm(NamedTuple):
    """The direct form in double-single arithmetic."""

    #: (..., stages, order + 1) each, with the same batch.
    b: DoubleSingle
    minus_a: DoubleSingle
    steady: DoubleSingle | None = None

    def run(
        self, be: Backend, x: Array, state: Extended, numerics: Numerics
    ) -> tuple[Array, Extended]:
        check_fixed(x.shape, -1)
        (*batch, stages, taps), dtype = self.b.high.shape, numerics.dtype
        own = state
        if self.steady is not None:
            first = extended.widened(be, be.cast(x[..., :1], dtype), double=False)
            own = extended.multiply(be, map_arrays(lambda p: p[..., 0, :], self.steady), first)
        shape = (*batch, stages * (taps - 1))
        own = DoubleSingle(*(starting_state(be, x, p, shape, dtype) for p in own or (None, None)))
        y, final = double_single.apply(be, x, own, self.b, self.minus_a)
        return y, None if state is None else final
