"""The response of a system to any input."""

from math import nan
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, DType, batch_shape, check_fixed, public

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import join, merge, product, split, swap
from .._core.checks import as_flag, as_positive, check_result
from .._core.dtypes import at_precision, real_of, widest, working_dtype
from .._core.inputs import (
    as_coefficients,
    as_reals,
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
from .._design.from_scipy import on_host
from .._kernels import nonfinite
from .._kernels.iir.state_space import System, identity
from .._kernels.linalg import exponential
from . import planning
from .descriptions import as_system, on_coefficients, parts_of
from .forms import Form


class _Layout(NamedTuple):
    inputs: int
    outputs: int
    dtype: DType
    #: After how many steps an input reaches the states among the outputs.
    lag: int


def _on_rows(be: Backend, flat: Array, operands: tuple[Form, Array, _Layout]) -> Array:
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
    be: Backend, u: Array, form: Form, x0: Array, layout: _Layout
) -> tuple[Array, Array]:
    flat, n = be.rows(_on_rows, merge(be, u), (form, x0, layout), 8), u.shape[-2]
    both = split(be, flat, n, flat.shape[-1] // n)
    if both.shape[-1] == layout.outputs:
        return both, None
    return be.copy(both[..., : layout.outputs]), both[..., layout.outputs :]


def _simulate(be: Backend, system: System, u: Array, x0: Array, ports: tuple[int, int]) -> Any:
    """`ports` are how many outputs come before the states, and their lag. `x0` is (..., 1, S)."""
    batch = broadcast_batch(u=u.shape[:-2], system=system.A.shape[:-2], x0=x0.shape[:-2])
    dtype, (n, inputs) = working_dtype(be, u, *system, x0), u.shape[-2:]
    check_result(be, (*batch, system.C.shape[-1]), n)
    form = planning.choose(be, system, batch, n, real_of(dtype))
    x0 = to_device(be, x0, at_precision(dtype, widest(be)))
    return run(be, _simulated, u, form, x0, _Layout(inputs, ports[0], dtype, ports[1]))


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
    return u


def _as_state(be: Backend, value: object, name: str, states: int) -> Array:
    x0 = at_least_1d(as_coefficients(be, 0 if value is None else value, name))
    check_fixed(x0.shape, -1)
    if x0.shape[-1] not in (1, states):
        raise ValueError(f"{name} must have shape (..., {states}), got {tuple(x0.shape)}")
    return (np if is_host(x0) else be.xp).broadcast_to(
        x0[..., None, :], (*x0.shape[:-1], 1, states)
    )


def _with_states(be: Backend, system: System, ahead: Array = None) -> System:
    """The states as further outputs. `ahead` is what an input adds to those of its own time."""
    A, B, C, D = system
    C, D = join(be, C, identity(be, A.shape[-1], A)), be.pad(D, 0, A.shape[-1])
    if ahead is None:
        return System(A, B, C, D)
    return System(A, B + be.matmul(ahead, A), C, D + be.matmul(ahead, C))


def _between(be: Backend, u: Array, neighbours: tuple[Array, Array], share: Array) -> Array:
    before, after = (be.cast(be.take(swap(be, u), at), working_dtype(be, u)) for at in neighbours)
    return swap(be, before + share * (after - before))


def _at_steps(be: Backend, u: Array, t: object, dt: float) -> tuple[Array, float]:
    """`u` at even steps from time 0 to the last of `t`, and their interval."""
    times = np.atleast_1d(as_reals(be, on_host(t, "t sets the length of the result"), "t"))
    is_rising = times.shape == (u.shape[-2],) and times.size > 1 and (np.diff(times) > 0).all()
    if not (is_rising and 0 <= times[-1] < np.inf):
        raise ValueError(
            f"t must rise to a time of 0 or more, with one for each of the {u.shape[-2]} steps of "
            f"u, and at least two; got {times}"
        )
    check_result(be, u.shape[:-2], count := int(times[-1] / dt) + 1)
    wanted = np.linspace(0, times[-1], count)
    left = np.clip(np.searchsorted(times, wanted, "right") - 1, 0, times.size - 2)
    share = (wanted - times[left]) / np.diff(times)[left]
    places = (left + (share == 1), left + (share != 0)), share  # a weight of 0 passes no NaN on
    u = run(be, _between, u, *deliver(be, working_dtype(be, u), places))
    return u, float(times[-1] / max(count - 1, 1))


def _times(be: Backend, count: int, dt: float, precision: DType) -> Array:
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
        interpolated linearly, from time 0 to the last. They cannot be traced.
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
    *parts, dt = parts_of(system, is_discrete=True)
    be = backend_of(system=parts, u=u, x0=x0)
    matrices, dt = as_system(be, parts), as_positive(dt, "dt")
    (inputs, states), outputs = matrices.B.shape[-2:], matrices.C.shape[-1]
    u, x0 = _as_input(be, u, "u", inputs), _as_state(be, x0, "x0", states)
    u, dt = (u, dt) if t is None else _at_steps(be, u, t, dt)
    if len(parts) == 4:
        matrices = on_coefficients(be, _with_states, matrices)
    y, x = _simulate(be, matrices, u, x0, (outputs, 1))
    times = run(be, _times, u.shape[-2], dt, real_of(be.dtype_of(y)))
    return (times, y) if x is None else (times, y, x)


def _discretised(be: Backend, system: System, T: Array, is_linear: bool) -> tuple[System, Any]:
    """With the states as outputs; and the maps from `X0` and the first input to the first state.

    An input that ramps to its next sample adds to the state of that sample's time. The recurrence
    leaves that part out, so it needs no later input.
    """
    (A, B, C, D), (inputs, states), dtype = system, system.B.shape[-2:], be.dtype_of(system.A)
    start, dt = be.cast(T[0], dtype), be.cast(T[-1] - T[0], dtype)
    # The state, the input and its rise over a step are together a system without an input.
    rows = be.pad(join(be, A, B, axis=-2) * dt, 0, 2 * inputs)
    rise = identity(be, states + 2 * inputs, A, -inputs)[states + inputs :, :]
    step = exponential(be, join(be, rows, rise, axis=-2))[..., :states]
    A_d, held = step[..., :states, :], step[..., states : states + inputs, :]
    ahead = step[..., states + inputs :, :] * int(is_linear)
    discrete = _with_states(be, System(A_d, held - ahead, C, D), ahead)
    return discrete, (exponential(be, A * start), ahead)


def _first_state(be: Backend, x0: Array, u: Array, maps: tuple[Array, Array]) -> Array:
    dtype = at_precision(working_dtype(be, u, x0, *maps), widest(be))
    x0, first = be.cast(x0, dtype), be.cast(u[..., :1, :], dtype)
    # A first input that is not finite marks the outputs itself.
    return product(be, x0, maps[0]) - product(be, be.finite_part(first)[0], maps[1])


def _as_even_times(be: Backend, value: object) -> Array:
    T = at_least_1d(as_reals(be, value, "T"))
    check_not_empty(T, -1, "T")
    if T.ndim > 1:
        raise ValueError(f"T must have one dimension, got shape {tuple(T.shape)}")
    if is_host(T) and not (T[0] >= 0 and np.allclose(steps := np.diff(T), steps[:1])):
        raise ValueError(f"T must be equally spaced times from 0 or later, got {T}")
    return T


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
        The states, `(..., steps, states)`, likewise.

    Examples
    --------
    >>> xdsp.lsim(([1], [1, 1]), np.ones(3), [0, 1, 2])[1]
    array([0.    , 0.6321, 0.8647])
    """
    parts = parts_of(system, is_discrete=False)
    be = backend_of(system=parts, U=U, T=T, X0=X0)
    matrices, times = as_system(be, parts), _as_even_times(be, T)
    (inputs, states), outputs, n = matrices.B.shape[-2:], matrices.C.shape[-1], times.shape[0]
    given = as_samples(be, 0 if U is None else U, "U")
    if is_host(given) and given.ndim < min(inputs, 2) and not given.any():
        U = be.zeros((n, inputs), default_precision(be, *parts, T, X0))
    u, x0 = _as_input(be, U, "U", inputs), _as_state(be, X0, "X0", states)
    if u.shape[-2] != n:
        raise ValueError(f"U must have a row for each of the {n} times, got {tuple(u.shape)}")
    is_linear = as_flag(interp, "interp")
    discrete, maps = on_coefficients(be, _discretised, matrices, times[: min(n, 2)], is_linear)
    broadcast_batch(U=u.shape[:-2], system=matrices.A.shape[:-2], X0=x0.shape[:-2])
    x0, *maps = (to_device(be, m, at_precision(be.dtype_of(m), widest(be))) for m in (x0, *maps))
    x0 = run(be, _first_state, x0, u, tuple(maps))
    results = _simulate(be, discrete, u, x0, (outputs, int(not is_linear)))
    y, x = (r[(..., *(0 if size == 1 else slice(None) for size in r.shape[-2:]))] for r in results)
    return be.copy(to_device(be, times, real_of(be.dtype_of(y)))), y, x
