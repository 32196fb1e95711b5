"""The responses of a system to a step and to an impulse."""

from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import AnyInput, Namespace
from .._core.checks import as_positive, as_size, check_result
from .._core.dtypes import DType, real_of
from .._core.inputs import Placement, as_coefficients, destination
from .._core.running import run
from .._design.from_scipy import on_host
from .descriptions import Model, as_model, parts_of
from .simulation import (
    as_even_times,
    as_start,
    at_steps,
    in_balance,
    multiples,
    simulate,
    simulate_continuous,
)

_POINTS, _TIME_CONSTANTS = 100, 7


def _as_count(be: Backend, value: object, name: str) -> int:
    count = _POINTS if value is None else as_size(value, name)
    check_result(be, (), count)
    return count


def _default_times(model: Model, count: int) -> Array:
    A = on_host(model.system.A, "without T, the system's poles set the times")
    slowest = abs(np.linalg.eigvals(A).real).min() if A.size else 0
    return np.linspace(0, _TIME_CONSTANTS / (slowest or 1), count)


def _input(be: Backend, shape: tuple[int, int], steps: int, which: int, dtype: DType) -> Array:
    """1 for the first `steps` of one input, and 0 elsewhere."""
    is_on = (be.arange(shape[0])[:, None] < steps) & (be.arange(shape[1]) == which)
    return be.cast(is_on, dtype)


def _continuous(name: str, system: Any, options: tuple[Any, ...], where: Placement) -> Any:
    (X0, T, N), parts = options, parts_of(system, name, is_discrete=False)
    be, dtype = destination(*where, system=parts, X0=X0, T=T)
    model = as_model(be, parts, has_states=False)
    if model.inputs != 1:
        raise ValueError(
            f"system must have one input, got {model.inputs}; pass a column of B and D"
        )
    times = as_even_times(be, _default_times(model, _as_count(be, N, "N")) if T is None else T)
    model, n = in_balance(be, model, False), times.array.shape[0]
    if name == "impulse" and X0 is not None:  # SciPy adds it to the column B
        X0 = as_coefficients(be, X0, "X0")
        X0 = X0[:, 0] if X0.shape == (model.states, 1) else X0
    terms = as_start(be, X0, "X0", model) + [(model.system.B,)] * (name == "impulse")
    u = run(be, _input, (n, 1), n * (name == "step"), 0, dtype)
    return simulate_continuous(be, model, u, times, terms, is_linear=False)[:2]


def _discrete(name: str, system: Any, options: tuple[Any, ...], where: Placement) -> Any:
    (x0, t, n), (*parts, dt) = options, parts_of(system, name, is_discrete=True)
    be, dtype = destination(*where, system=parts, x0=x0, t=t)
    model, dt = in_balance(be, as_model(be, parts, has_states=False), True), as_positive(dt, "dt")
    count = _as_count(be, n, "n") if t is None else as_coefficients(be, t, "t", 1).shape[0]
    terms, shape, responses = as_start(be, x0, "x0", model), (count, model.inputs or 1), []
    for which in range(shape[1]):
        u = run(be, _input, shape, count if name == "dstep" else 1, which, dtype)
        u, interval = (u, dt) if t is None else at_steps(be, u, t, dt)
        responses.append(simulate(be, model, u, terms, 1)[0])
    times = run(be, multiples, u.shape[0], interval, real_of(dtype))
    return times, tuple(responses[: model.inputs])


@public
def step(
    system: Any,
    X0: AnyInput | None = None,
    T: AnyInput | None = None,
    N: int | None = None,
    *,
    xp: Namespace[Any] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[Any, Any]:
    """The output of a continuous-time system for the input 1, from the first time on.

    Parameters
    ----------
    system
        `(A, B, C, D)`, `(num, den)`, `(zeros, poles, gain)` or an `lti`.
        It has one input.
    X0
        The state at time 0, `(..., states)`; zero by default.
    T
        Equally spaced times, from 0 or later. By default, seven times the slowest time constant,
        for which the system cannot be traced.
    N
        How many times there are by default; 100.
    xp, device, dtype
        Where the result goes, and its precision. By default, beside an array argument.

    Returns
    -------
    T : array
        The times.
    yout : array
        `(..., steps, outputs)`. Either axis is dropped if its size is 1.

    Examples
    --------
    >>> xdsp.step(([1], [1, 1]), T=[0, 1, 2])[1]
    array([0.    , 0.6321, 0.8647])
    """
    return _continuous("step", system, (X0, T, N), Placement(xp, device, dtype))


@public
def impulse(
    system: Any,
    X0: AnyInput | None = None,
    T: AnyInput | None = None,
    N: int | None = None,
    *,
    xp: Namespace[Any] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[Any, Any]:
    """The output of a continuous-time system after an impulse, `y = C exp(A t) (B + X0)`.

    Parameters
    ----------
    system
        `(A, B, C, D)`, `(num, den)`, `(zeros, poles, gain)` or an `lti`.
        It has one input.
    X0
        The state at time 0, `(..., states)`; zero by default.
    T
        Equally spaced times, from 0 or later. By default, seven times the slowest time constant,
        for which the system cannot be traced.
    N
        How many times there are by default; 100.
    xp, device, dtype
        Where the result goes, and its precision. By default, beside an array argument.

    Returns
    -------
    T : array
        The times.
    yout : array
        `(..., steps, outputs)`. Either axis is dropped if its size is 1.

    Examples
    --------
    >>> xdsp.impulse(([1], [1, 1]), T=[0, 1, 2])[1]
    array([1.    , 0.3679, 0.1353])
    """
    return _continuous("impulse", system, (X0, T, N), Placement(xp, device, dtype))


@public
def dstep(
    system: Any,
    x0: AnyInput | None = None,
    t: AnyInput | None = None,
    n: int | None = None,
    *,
    xp: Namespace[Any] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[Any, tuple[Any, ...]]:
    """The outputs of a discrete-time system for a constant 1 at each input in turn.

    Parameters
    ----------
    system
        `(A, B, C, D, dt)`, `(num, den, dt)`, `(zeros, poles, gain, dt)` or a `dlti`.
    x0
        The first state, `(..., states)`; zero by default.
    t
        Rising times. The response runs in even steps from 0 to the last of them.
    n
        How many steps there are without `t`; 100.
    xp, device, dtype
        Where the result goes, and its precision. By default, beside an array argument.

    Returns
    -------
    tout : array
        The time of each step, `(steps,)`.
    yout : tuple of arrays
        For each input, `(..., steps, outputs)`.

    Examples
    --------
    >>> xdsp.dstep(([1], [1, -0.5], 1), n=4)[1][0][:, 0]
    array([0.  , 1.  , 1.5 , 1.75])
    """
    return _discrete("dstep", system, (x0, t, n), Placement(xp, device, dtype))


@public
def dimpulse(
    system: Any,
    x0: AnyInput | None = None,
    t: AnyInput | None = None,
    n: int | None = None,
    *,
    xp: Namespace[Any] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[Any, tuple[Any, ...]]:
    """The outputs of a discrete-time system for a first sample of 1 at each input in turn.

    Parameters
    ----------
    system
        `(A, B, C, D, dt)`, `(num, den, dt)`, `(zeros, poles, gain, dt)` or a `dlti`.
    x0
        The first state, `(..., states)`; zero by default.
    t
        Rising times. The response runs in even steps from 0 to the last of them.
    n
        How many steps there are without `t`; 100.
    xp, device, dtype
        Where the result goes, and its precision. By default, beside an array argument.

    Returns
    -------
    tout : array
        The time of each step, `(steps,)`.
    yout : tuple of arrays
        For each input, `(..., steps, outputs)`.

    Examples
    --------
    >>> xdsp.dimpulse(([1], [1, -0.5], 1), n=4)[1][0][:, 0]
    array([0.  , 1.  , 0.5 , 0.25])
    """
    return _discrete("dimpulse", system, (x0, t, n), Placement(xp, device, dtype))
