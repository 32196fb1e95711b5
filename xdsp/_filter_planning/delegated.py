"""The direct form, by the array library's own compiled loop. It needs no plan."""

from math import inf, log
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Recursion, select

from .._core.arrays import join, merge, move_axis, split
from .._core.coefficients import Cascade, Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, SINGLE, at_precision
from .._core.extended import Extended
from .._core.running import Numerics
from .._kernels.iir.state_space import pole_radius
from .forms import starting_state, steady_start

# The routine for sections checks its arguments as long as that for `b, a` takes for so many
# samples of one section. A call of the latter counts as the second number of them.
_SECTIONS_OVERHEAD, _POLYNOMIALS_OVERHEAD = 20_000, 3000
# A complex sample counts as so many there, since the loop for `b, a` takes twice the other's time.
_COMPLEX_SAMPLE = 7
# So many samples, times four more than the states, take the loop about four milliseconds.
_ONE_RUN = 3 * 2**20
#: Up to this order a plan treats no filter as sparse, and the library's loop beats a banded solver.
DENSE_ORDER = 32


def is_one_run(samples: int, states: int) -> bool:
    """Whether threads would cost more than they save."""
    return 0 < samples * (4 + states) <= _ONE_RUN


def at_most_double(be: Backend, x: Array) -> Array:
    """The routine widens a signal as it copies it, but it would not narrow one."""
    return x if x.dtype is SINGLE else be.cast(x, at_precision(x.dtype, DOUBLE))


def direct_form(
    be: Backend, coefficients: Filter, x: Array, axis: int, zi: Array
) -> tuple[Array, Array]:
    """For one filter in double precision. `zi` has the batch of `x` and SciPy's layout."""
    routine = be.routines.recursion
    assert routine
    if isinstance(coefficients, Polynomials):
        return routine(coefficients, x, axis, zi)
    stages, is_complex = coefficients.stages, x.dtype.kind == "c"
    samples = x.size * (_COMPLEX_SAMPLE if is_complex else stages > 1)
    if stages * (samples + _POLYNOMIALS_OVERHEAD) > _SECTIONS_OVERHEAD:
        return routine(coefficients, x, axis, zi)
    finals = []
    for k, section in enumerate(coefficients.sos):
        x, final = routine((section[:3], section[3:]), x, axis, None if zi is None else zi[k])
        finals.append(final)
    return x, None if zi is None else be.xp.asarray(finals)


def _one_filter(be: Backend, x: Array, state: Array, cascade: Cascade) -> tuple[Array, Array]:
    """`state` is (..., stages * order)."""
    is_complex_section = x.dtype.kind == "c" and cascade.b.shape[-1] == cascade.a.shape[-1] == 3
    if cascade.stages == 1 and not is_complex_section:
        return direct_form(be, Polynomials(cascade.b[0], cascade.a[0]), x, -1, state)
    zi = move_axis(be, split(be, state, cascade.stages, 2), -2, 0)
    y, zf = direct_form(be, Sections(join(be, *cascade)), x, -1, zi)
    return y, merge(be, move_axis(be, zf, 0, -2))


def each_filter(be: Backend, x: Array, state: Array, cascade: Cascade) -> tuple[Array, Array]:
    """The output and the final state, in the precision of the state, which has the whole batch."""
    x = at_most_double(be, x)
    if x.shape[:-1] != state.shape[:-1]:
        x = be.xp.broadcast_to(x, (*state.shape[:-1], x.shape[-1]))
    if not (batch := cascade.batch):
        return _one_filter(be, x, state, cascade)
    y, final = be.zeros(x.shape, state.dtype), be.zeros(state.shape, state.dtype)
    for index in np.ndindex(batch):
        own = tuple(
            slice(i, i + 1) if n > 1 else slice(None) for i, n in zip(index, batch, strict=True)
        )
        rows, one = (..., *own, slice(None)), select(cascade, own, 2)
        one = Cascade(*(be.xp.reshape(p, p.shape[-2:]) for p in one))
        y[rows], final[rows] = _one_filter(be, x[rows], state[rows], one)
    return y, final


def decay_length(cascade: Cascade) -> int | None:
    """After so many samples a state has fallen by 1e30, even if all poles coincide; or None."""
    radius, states = pole_radius(cascade.a), cascade.stages * cascade.order
    rate = -log(radius) if radius else inf
    return int((70 + 3 * states) / rate) + states if rate > 0 else None


class Delegated(NamedTuple):
    """The direct form in double precision, in pieces that threads may share."""

    cascade: Cascade
    steady: Array = None
    #: See `Recursion`.
    decay_length: int | None = None

    def run(
        self, be: Backend, x: Array, state: Extended, numerics: Numerics
    ) -> tuple[Array, Extended]:
        cascade = self.cascade
        own = state if self.steady is None else steady_start(be, x, self.steady)
        size, dtype = cascade.stages * cascade.order, at_precision(numerics.dtype, DOUBLE)
        own = starting_state(be, x, own, (*cascade.batch, size), dtype)
        if is_one_run(own.size // size * x.shape[-1], size):
            y, final = each_filter(be, x, own, cascade)
        else:
            work = Recursion(each_filter, cascade, numerics.dtype, decay_length=self.decay_length)
            y, final = be.carry(work, x, own)
        return be.cast(y, numerics.dtype), None if state is None else final
