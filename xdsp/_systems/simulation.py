"""The response of a system to any input."""

from functools import reduce
from math import nan
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, batch_shape, check_fixed, public, typical

from .._core import extended
from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import join, merge, split, swap
from .._core.checks import as_flag, as_positive, check_result
from .._core.dtypes import DOUBLE, at_precision, real_of, widest, working_dtype
from .._core.inputs import (
    as_coefficients,
    as_samples,
    as_signal,
    at_least_1d,
    backend_of,
    broadcast_batch,
    check_not_empty,
    default_precision,
    is_host,
    to_device,
)
from .._core.plans import deliver
from .._core.running import run
from .._core.times import Times, as_time_vector, step_of
from .._design.from_scipy import on_host
from .._kernels import nonfinite
from .._kernels.iir.state_space import System, identity
from .._kernels.linalg import below_overflow, exponential
from .._recurrence.choice import choose
from .._recurrence.spec import Call
from .._recurrence.systems import SystemForm
from .balancing import balanced
from .descriptions import Model, as_model, on_coefficients, parts_of

#: A part of the first state: a vector (..., 1, size), and the matrices that take it there in turn.
Term: TypeAlias = tuple[Array, ...]


class _Layout(NamedTuple):
    inputs: int
    outputs: int
    dtype: DType
    #: After how many steps an input reaches the states among the outputs.
    lag: int


def _on_rows(be: Backend, flat: Array, operands: tuple[SystemForm, Array, _Layout]) -> Array:
    """The inputs of each time are side by side, and so are the results."""
    xp, (form, x0, (inputs, outputs, dtype, lag)) = be.xp, operands
    n, batch = flat.shape[-1] // inputs, batch_shape(flat, operands)
    u, x0 = (
        split(be, be.cast(flat, dtype), n, inputs),
        xp.broadcast_to(x0, (*batch, *x0.shape[-2:])),
    )

    def results(u: Array, x0: Array) -> Array:
        return be.cast(form.run(be, u, x0), dtype)

    def mark(y: Array, bad: Array, bad_state: Array) -> Array:
        first = nonfinite.first_true(be, xp.any(bad, axis=-1))[..., None]
        first = first + lag * be.cast(be.arange(y.shape[-1]) >= outputs, be.default_int)
        is_lost = xp.any(bad_state, axis=-1, keepdims=True) | (be.arange(n)[:, None] >= first)
        return xp.where(is_lost, nan, y)

    is_clean = be.known_finite(u) and be.known_finite(x0)
    return merge(be, results(u, x0) if is_clean else nonfinite.guarded(be, (u, x0), results, mark))


def _simulated(
    be: Backend, u: Array, form: SystemForm, x0: Array, layout: _Layout
) -> tuple[Array, Array]:
    flat, n = be.rows(_on_rows, merge(be, u), (form, x0, layout), 8), u.shape[-2]
    both = split(be, flat, n, flat.shape[-1] // n)
    if both.shape[-1] == layout.outputs:
        return both, None
    return be.copy(both[..., : layout.outputs]), both[..., layout.outputs :]


def _folded(be: Backend, term: Term, dtype: DType) -> Term:
    """On the device, with its host matrices multiplied out before anything is rounded."""
    count = next((i for i, part in enumerate(term[::-1]) if not is_host(part)), len(term))
    on_device, known = term[: len(term) - count], term[len(term) - count :]
    placed = [to_device(be, part, dtype) if is_host(part) else part for part in on_device]
    if not known:
        return tuple(placed)
    total = known[0].astype(np.result_type(*known, np.longdouble))
    with np.errstate(all="ignore"):
        for matrix in known[1:]:
            total = total @ below_overflow(HOST, matrix)
        if not placed:
            return (to_device(be, total, dtype),)
        most = np.finfo(dtype).max / 4
        total = np.where(abs(total) <= most, total, most).astype(at_precision(dtype, DOUBLE))
    return *placed, deliver(be, None, extended.from_host(total, be.has_float64))


def _first_state(be: Backend, terms: tuple[Term, ...], size: int, dtype: DType) -> Array:
    def times(vector: Array, matrix: Any) -> Array:
        if not isinstance(matrix, extended.DoubleSingle):
            return be.matmul(vector, below_overflow(be, be.cast(matrix, dtype)))
        exact = extended.times_matrix(be, extended.widened(be, vector[..., 0, :], False), matrix)
        return extended.narrowed(be, exact, dtype)[..., None, :]

    parts = (reduce(times, matrices, be.cast(vector, dtype)) for vector, *matrices in terms)
    return sum(parts, be.zeros((1, size), dtype))


def simulate(be: Backend, model: Model, u: Array, terms: list[Term], lag: int) -> Any:
    """The outputs, and the states or None. An input reaches those after `lag` steps."""
    system, outputs, vectors = model.system, max(model.outputs, 1), [term[0] for term in terms]
    batch = broadcast_batch(u=u.shape[:-2], system=system.A.shape[:-2])
    for vector in vectors:
        batch = broadcast_batch(input_and_system=batch, x0=vector.shape[:-2])
    dtype, (n, inputs) = working_dtype(be, u, *system, *vectors), u.shape[-2:]
    check_result(be, (*batch, system.C.shape[-1]), n)
    form, _, enter = choose(be, system, Call(dtype, batch, n))
    precise = at_precision(dtype, widest(be))
    folded = tuple(_folded(be, (*term, *enter), precise) for term in terms)
    x0 = run(be, _first_state, folded, system.A.shape[-1], precise)
    y, x = run(be, _simulated, u, form, x0, _Layout(inputs, outputs, dtype, lag))
    if model.outputs and model.states:
        return y, x
    return y[..., : model.outputs], None if x is None else x[..., : model.states]


def _as_input(be: Backend, value: object, name: str, inputs: int) -> Array:
    u = at_least_1d(as_signal(be, value, name, 0))
    u = u if u.ndim > 1 else u[:, None]
    check_fixed(u.shape, -1)
    check_not_empty(u, -2, name)
    if u.shape[-1] != inputs:
        raise ValueError(
            f"{name} must have shape (..., steps, {inputs}), with a column for each input of the "
            f"system, got {tuple(u.shape)}"
        )
    return u if inputs else be.zeros((*u.shape[:-1], 1), working_dtype(be, u))


def as_start(be: Backend, value: object, name: str, model: Model) -> list[Term]:
    """The terms of a caller's first state. One number stands for all the states."""
    if value is None:
        return []
    x0, states = at_least_1d(as_coefficients(be, value, name)), model.states
    check_fixed(x0.shape, -1)
    if x0.shape[-1] != states and set(typical(x0.shape)) != {1}:
        remedy = "; flatten a column" if x0.shape[-2:] == (states, 1) else ""
        raise ValueError(f"{name} must have shape (..., {states}), got {tuple(x0.shape)}{remedy}")
    whole = (np if is_host(x0) else be.xp).broadcast_to(
        x0[..., None, :], (*x0.shape[:-1], 1, states)
    )
    return [(whole, *model.enter)] if states else []


def in_balance(be: Backend, model: Model, is_discrete: bool) -> Model:
    """A host plan scales the states itself, so a discrete system needs this only on a device."""
    if is_discrete and all(map(is_host, model.system)):
        return model
    system, enter = on_coefficients(be, balanced, model.system, is_discrete)
    return model._replace(system=system, enter=(*model.enter, enter))


def _between(be: Backend, u: Array, neighbours: tuple[Array, Array], share: Array) -> Array:
    before, after = (be.cast(be.take(swap(be, u), at), working_dtype(be, u)) for at in neighbours)
    return swap(be, before + share * (after - before))


def at_steps(be: Backend, u: Array, t: object, dt: float) -> tuple[Array, float]:
    """`u` at even steps from time 0 to the last of `t`, and their interval."""
    given = as_time_vector(be, t, "t")
    if given.values is None:
        on_host(given.array, "t sets the length of the result")  # which refuses a traced one
        given = as_time_vector(be, be.to_host(given.array), "t")
    times = given.values
    is_rising = times.shape == (u.shape[-2],) and (np.diff(times) > 0).all()
    if not (is_rising and 0 <= times[-1] < np.inf and (times.size > 1 or not times[0])):
        raise ValueError(
            f"t must rise to a time of 0 or more, with one for each of the {u.shape[-2]} steps of "
            f"u; got {times}"
        )
    check_result(be, (*u.shape[:-2], u.shape[-1]), count := given.whole_steps(dt) + 1)
    step = float(times[-1] / max(count - 1, 1))
    wanted = np.arange(count) * step
    if count == times.size and abs(wanted - times).max() <= 2 * given.rounding:
        return u, step
    left = np.clip(np.searchsorted(times, wanted, "right") - 1, 0, times.size - 2)
    share = (wanted - times[left]) / np.diff(times)[left]
    share[-1] = 1 if count > 1 else share[-1]
    places = (left + (share == 1), left + (share != 0)), share  # a weight of 0 passes no NaN on
    return run(be, _between, u, *deliver(be, working_dtype(be, u), places)), step


def multiples(be: Backend, count: int, dt: float, precision: DType) -> Array:
    return be.cast(be.cast(be.arange(count), widest(be)) * dt, precision)


@public
def dlsim(
    system: Any, u: Input[ArrayT], t: AnyInput | None = None, x0: Input[ArrayT] | None = None
) -> tuple[ArrayT, ...]:
    """Run a discrete-time system: `x[k + 1] = A x[k] + B u[k]` and `y[k] = C x[k] + D u[k]`.

    The result is differentiable in `u`, `x0` and the system. A NaN propagates from its own time on.

    Parameters
    ----------
    system
        `(A, B, C, D, dt)`, `(num, den, dt)`, `(zeros, poles, gain, dt)` or a `dlti`. Polynomials
        are in falling powers of `z`. The matrices may have leading axes, which broadcast against
        the batch.
    u
        The input: `(steps,)`, or `(..., steps, inputs)` with any batch axes.
    t
        The rising times of `u`, `(steps,)`, if they are not the multiples of `dt`. It is then
        interpolated linearly, from time 0 to the last. They are read, so they cannot be traced.
    x0
        The first state, `(..., states)`; zero by default.

    Returns
    -------
    tout : array
        The time of each step, `(steps,)`.
    yout : array
        `(..., steps, outputs)`, in the precision of `u`.
    xout : array
        Only for a system in state space: the states, `(..., steps, states)`.

    Examples
    --------
    >>> t, y, x = xdsp.dlsim((0.5, 1, 1, 0, 1.0), [1, 0, 0, 0])
    >>> y[:, 0]
    array([0.  , 1.  , 0.5 , 0.25])
    """
    *parts, dt = parts_of(system, "dlsim", is_discrete=True)
    be = backend_of(system=parts, u=u, x0=x0)
    model = in_balance(be, as_model(be, parts, has_states=len(parts) == 4), True)
    u, terms = _as_input(be, u, "u", model.inputs), as_start(be, x0, "x0", model)
    dt = as_positive(dt, "dt")
    u, dt = (u, dt) if t is None else at_steps(be, u, t, dt)
    y, x = simulate(be, model, u, terms, 1)
    times = run(be, multiples, u.shape[-2], dt, real_of(be.dtype_of(y)))
    return (times, y) if x is None else (times, y, x)


def _discretised(
    be: Backend, system: System, ends: Array, count: int, is_linear: bool
) -> tuple[System, Array, Array]:
    """For `count` times between two `ends`. Also the maps to the first state: from that at time 0,
    and from the first input.

    An input that ramps to its next sample adds to the state of that sample's time. The recurrence
    leaves that part out, so it needs no later input.
    """
    (A, B, C, D), (inputs, states), dtype = system, system.B.shape[-2:], be.dtype_of(system.A)
    start, dt = be.cast(ends[0], dtype), be.cast(step_of(ends, count), dtype)
    # The state, the input and its rise over a step are together a system without an input.
    rows = be.pad(join(be, A, B, axis=-2), 0, 2 * inputs)
    rise = identity(be, states + 2 * inputs, A, -inputs)[states + inputs :, :]
    both = [join(be, rows * dt, rise, axis=-2), join(be, rows * start, 0 * rise, axis=-2)]
    step, wait = be.xp.unstack(exponential(be, be.xp.stack(both))[..., :states])
    A_d, held = step[..., :states, :], step[..., states : states + inputs, :]
    ahead = step[..., states + inputs :, :] * int(is_linear)
    discrete = System(A_d, held - ahead + be.matmul(ahead, A_d), C, D + be.matmul(ahead, C))
    return discrete, wait[..., :states, :], -ahead


def _first_input(be: Backend, u: Array) -> Array:
    """One that is not finite marks the outputs itself."""
    return be.finite_part(be.cast(u[..., :1, :], working_dtype(be, u)))[0]


def as_even_times(be: Backend, value: object) -> Times:
    times = as_time_vector(be, value, "T")
    if times.is_uneven() or (times.values is not None and times.values[0] < 0):
        raise ValueError(f"T must be equally spaced times from 0 or later, got {times.values}")
    return times


def simulate_continuous(
    be: Backend, model: Model, u: Array, times: Times, terms: list[Term], *, is_linear: bool
) -> tuple[Any, ...]:
    """What `lsim` returns, for `terms` of the state at time 0."""
    arguments = model.system, times.ends(be), times.array.shape[0], is_linear
    discrete, wait, ahead = on_coefficients(be, _discretised, *arguments)
    terms = [(*term, wait) for term in terms]
    terms += [(run(be, _first_input, u), ahead)] if is_linear else []
    results = simulate(be, model._replace(system=discrete), u, terms, int(not is_linear))
    y, x = (
        None if r is None else r[(..., *(0 if size == 1 else slice(None) for size in r.shape[-2:]))]
        for r in results
    )
    return be.copy(to_device(be, times.array, real_of(be.dtype_of(y)))), y, x


@public
def lsim(
    system: Any,
    U: Input[ArrayT] | None,
    T: Input[ArrayT],
    X0: Input[ArrayT] | None = None,
    interp: bool = True,
) -> tuple[ArrayT, ArrayT, ArrayT]:
    """Run a continuous-time system: `dx/dt = A x + B u` and `y = C x + D u`.

    The steps are exact for the interpolated input. The result is differentiable in `U`, `X0` and
    the system. A NaN propagates from its own time on.

    Parameters
    ----------
    system
        `(A, B, C, D)`, `(num, den)`, `(zeros, poles, gain)` or an `lti`. Polynomials are in falling
        powers of `s`. The matrices may have leading axes, which broadcast against the batch.
    U
        The input at the times `T`: `(steps,)`, or `(..., steps, inputs)` with any batch axes. None
        or 0 is no input.
    T
        Equally spaced times, `(steps,)`, from 0 or later. Before the first, there is no input.
        Their spacing is checked unless they are traced or on a GPU.
    X0
        The state at time 0, `(..., states)`; zero by default.
    interp
        Whether the input is linear between its samples. If not, each is held.

    Returns
    -------
    T : array
        The times, in the precision of the other results.
    yout : array
        `(..., steps, outputs)`, in the precision of `U`. Either axis is dropped if its size is 1.
    xout : array
        The states, `(..., steps, states)`, likewise. For polynomials or roots, those of `tf2ss`.

    Examples
    --------
    >>> xdsp.lsim(([1], [1, 1]), np.ones(3), [0, 1, 2])[1]
    array([0.    , 0.6321, 0.8647])
    """
    parts = parts_of(system, "lsim", is_discrete=False)
    be = backend_of(system=parts, U=U, T=T, X0=X0)
    model, times = in_balance(be, as_model(be, parts, has_states=True), False), as_even_times(be, T)
    n, given = times.array.shape[0], as_samples(be, 0 if U is None else U, "U")
    if is_host(given) and given.ndim < min(model.inputs or 2, 2) and not given.any():
        U = be.zeros((n, model.inputs), default_precision(be, *parts, T, X0))
    u, terms = _as_input(be, U, "U", model.inputs), as_start(be, X0, "X0", model)
    if u.shape[-2] != n:
        raise ValueError(f"U must have a row for each of the {n} times, got {tuple(u.shape)}")
    return simulate_continuous(be, model, u, times, terms, is_linear=as_flag(interp, "interp"))
