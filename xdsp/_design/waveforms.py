"""Test signals, as functions of time. Phases are computed in the widest precision at hand."""

from collections.abc import Callable, Sequence
from math import log, nan, pi, sqrt, tau
from typing import Any, Literal

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, Kernel, map_arrays, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import cis, in_precision
from .._core.checks import as_choice, as_flag, as_int, as_real, as_size, as_tuple, check_result
from .._core.dtypes import widest
from .._core.inputs import (
    analysis_precision,
    as_dtype,
    as_reals,
    backend_of,
    default_precision,
    destination,
    is_host,
    is_host_data,
    needs_upload,
    result_batch,
    to_device,
)
from .._core.running import run

_SWEEPS = {
    **dict.fromkeys(("linear", "lin", "li"), "linear"),
    **dict.fromkeys(("quadratic", "quad", "q"), "quadratic"),
    **dict.fromkeys(("logarithmic", "log", "lo"), "logarithmic"),
    **dict.fromkeys(("hyperbolic", "hyp"), "hyperbolic"),
}


def _in_widest(
    be: Backend, formula: Kernel, arrays: tuple[Array, ...], options: Any, dtype: DType
) -> Any:
    result = formula(be, *(be.cast(x, widest(be)) for x in arrays), options)
    return map_arrays(lambda y: in_precision(be, y, dtype), result)


def _waveform(formula: Kernel, options: object, t: object, **numbers: object) -> Any:
    """`formula(be, t, *numbers, options)`. All broadcast, and the times set the precision."""
    be = backend_of(t=t, **numbers)
    arrays = {name: as_reals(be, value, name) for name, value in {"t": t, **numbers}.items()}
    result_batch(be, 1, **{name: x.shape for name, x in arrays.items()})
    is_moved = needs_upload(be, arrays["t"])
    dtype = default_precision(be, *numbers.values()) if is_moved else analysis_precision(be, t)
    placed = tuple(to_device(be, x, widest(be)) if is_host(x) else x for x in arrays.values())
    return run(be, _in_widest, formula, placed, options, dtype)


def _over_argument(
    xp: Any, function: Callable[[Array], Array], u: Array, series: tuple[float, ...]
) -> Array:
    """`function(u) / u`, by the start of its `series` where that is 0 / 0."""
    is_small = xp.abs(u) < 1e-5
    safe = xp.where(is_small, 1.0, u)
    return xp.where(is_small, 1 + u * (series[0] + u * series[1]), function(safe) / safe)


def _sweep(be: Backend, t: Array, *arguments: Any) -> Array:
    xp, (f0, t1, f1, phi, (method, vertex_zero, is_analytic)) = be.xp, arguments
    u = t / t1
    # The mean frequency from time 0 to t.
    if method == "linear":
        mean = f0 + (f1 - f0) * u / 2
    elif method == "quadratic":
        mean = f0 + (f1 - f0) * (u * u / 3 if vertex_zero else u - u * u / 3)
    elif method == "logarithmic":
        mean = f0 * _over_argument(xp, xp.expm1, xp.log(f1 / f0) * u, (1 / 2, 1 / 6))
    else:

        def log_size(v: Array) -> Array:  # the frequency has a pole at v = -1
            return xp.log1p(xp.where(v < -1, -2 - v, v))

        mean = f0 * _over_argument(xp, log_size, (f0 / f1 - 1) * u, (-1 / 2, 1 / 3))
    phase = tau * mean * t + phi * (pi / 180)
    return cis(be, phase) if is_analytic else xp.cos(phase)


@public
def chirp(
    t: Input[ArrayT],
    f0: Input[ArrayT],
    t1: Input[ArrayT],
    f1: Input[ArrayT],
    method: str = "linear",
    phi: Input[ArrayT] = 0,
    vertex_zero: bool = True,
    *,
    complex: bool = False,
) -> ArrayT:
    """A sweep, `cos(phi + 2 pi integral_0^t f)`, from the frequency `f0` at time 0 to `f1` at `t1`.

    Parameters
    ----------
    t
        The times. All numbers broadcast, and the result is differentiable in each.
    f0
        The frequency at time 0.
    t1
        The time of the second frequency.
    f1
        The frequency at that time.
    method
        How the frequency moves: `"linear"`, `"quadratic"`, `"logarithmic"` or `"hyperbolic"`.
    phi
        The phase at time 0, in degrees.
    vertex_zero
        Whether the parabola of `"quadratic"` has its vertex at time 0, or else at `t1`.
    complex
        Give `exp(j phase)`.

    Returns
    -------
    y : array
        The sweep, in the precision of `t`.

    Examples
    --------
    >>> xdsp.chirp([0, 1, 2], 0, 1, 1)
    array([ 1., -1.,  1.])
    """
    kind = _SWEEPS[as_choice(method, "method", _SWEEPS)]
    if kind in ("logarithmic", "hyperbolic") and is_host_data(f0, f1):
        both = as_reals(HOST, f0, "f0") * as_reals(HOST, f1, "f1")
        if not np.all(both > 0 if kind == "logarithmic" else both != 0):
            need = "of one sign and not zero" if kind == "logarithmic" else "other than zero"
            raise ValueError(f"f0 and f1 must be {need} for method={method!r}, got {f0} and {f1}")
    options = kind, as_flag(vertex_zero, "vertex_zero"), as_flag(complex, "complex")
    return _waveform(_sweep, options, t, f0=f0, t1=t1, f1=f1, phi=phi)


def _periodic(be: Backend, t: Array, share: Array, is_square: bool) -> Array:
    xp, phase = be.xp, t % tau
    is_early = phase < share * tau
    if is_square:
        y = xp.where(is_early, xp.ones_like(phase), -1.0)
    else:
        span = xp.where(is_early, share, 1 - share + be.cast(share == 1, widest(be)))
        y = xp.where(is_early, phase, tau - phase) / (pi * span) - 1
    return xp.where((share >= 0) & (share <= 1), y, nan)


@public
def sawtooth(t: Input[ArrayT], width: Input[ArrayT] = 1) -> ArrayT:
    """A wave of period `2 pi` that rises from -1 to 1 until `t = 2 pi width`, and falls back.

    Parameters
    ----------
    t
        The times, as a phase.
    width
        The share of a period that rises; it broadcasts against `t`. Outside 0 to 1 it gives NaN.

    Returns
    -------
    y : array
        The wave, in the precision of `t`. It is not band-limited.

    Examples
    --------
    >>> xdsp.sawtooth(np.pi * np.arange(4) / 2, 0.5)
    array([-1.,  0.,  1.,  0.])
    """
    return _waveform(_periodic, False, t, width=width)


@public
def square(t: Input[ArrayT], duty: Input[ArrayT] = 0.5) -> ArrayT:
    """A wave of period `2 pi` that is 1 until `t = 2 pi duty`, and then -1.

    Parameters
    ----------
    t
        The times, as a phase.
    duty
        The share of a period that is high; it broadcasts against `t`. Outside 0 to 1 it gives NaN.

    Returns
    -------
    y : array
        The wave, in the precision of `t`. It is not band-limited.

    Examples
    --------
    >>> xdsp.square([0, 2, 4, 6])
    array([ 1.,  1., -1., -1.])
    """
    return _waveform(_periodic, True, t, duty=duty)


def _pulse(be: Backend, t: Array, fc: Array, bw: Array, options: tuple[float, bool, bool]) -> Any:
    xp, (steepness, has_quadrature, has_envelope) = be.xp, options
    envelope = xp.exp(-steepness * (fc * bw * t) ** 2)
    parts = [envelope * xp.cos(tau * fc * t)]
    if has_quadrature:
        parts.append(envelope * xp.sin(tau * fc * t))
    parts += [envelope] * has_envelope
    return tuple(parts) if len(parts) > 1 else parts[0]


@public
def gausspulse(
    t: Input[ArrayT] | Literal["cutoff"],
    fc: Input[ArrayT] = 1000,
    bw: Input[ArrayT] = 0.5,
    bwr: float = -6,
    tpr: float = -60,
    retquad: bool = False,
    retenv: bool = False,
) -> Any:
    """A tone under a Gaussian, `exp(-a t^2) cos(2 pi fc t)`.

    Parameters
    ----------
    t
        The times; or `"cutoff"`, for the time at which the envelope has fallen to `tpr`.
    fc
        The frequency of the tone. It and `bw` broadcast against `t`.
    bw
        The width of the spectrum, as a share of `fc`.
    bwr
        The level at which that width is measured, in decibels below zero.
    tpr
        The level for `"cutoff"`, in decibels below zero.
    retquad
        Also return the pulse with a sine.
    retenv
        Also return the envelope.

    Returns
    -------
    y : array
        The pulse, in the precision of `t`; a tuple if more is asked for.

    Examples
    --------
    >>> xdsp.gausspulse([0, 0.001])
    array([1.    , 0.4094])
    """
    be = backend_of(fc=fc, bw=bw)
    fc, bw = as_reals(be, fc, "fc"), as_reals(be, bw, "bw")
    if (is_host(fc) and np.any(fc < 0)) or (is_host(bw) and np.any(bw <= 0)):
        raise ValueError(f"fc must not be negative and bw must be positive, got {fc} and {bw}")
    steepness = pi**2 / (4 * _nepers(bwr, "bwr"))
    if isinstance(t, str) and t == "cutoff":
        return sqrt(_nepers(tpr, "tpr") / steepness) / (fc * bw)
    options = steepness, as_flag(retquad, "retquad"), as_flag(retenv, "retenv")
    return _waveform(_pulse, options, t, fc=fc, bw=bw)


def _nepers(decibels: object, name: str) -> float:
    if as_real(decibels, name) >= 0:
        raise ValueError(f"{name} must be below zero, got {decibels}")
    return -as_real(decibels, name) * log(10) / 20


@public
def unit_impulse(
    shape: int | Sequence[int],
    idx: int | Sequence[int] | Literal["mid"] | None = None,
    dtype: Any = float,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
) -> ArrayT:
    """Zeros with a single 1: `y[m] = (m == idx)`.

    Parameters
    ----------
    shape
        The length, or the shape.
    idx
        Where the 1 is: an index for every axis or for each, or `"mid"`; the start by default.
    dtype
        The type of the result; `float` stands for the library's default.
    xp
        The library of the result, such as `jax.numpy`; NumPy by default.
    device
        The device of the result; by default the library's.

    Returns
    -------
    y : array
        The impulse.

    Examples
    --------
    >>> xdsp.unit_impulse(5, "mid")
    array([0., 0., 1., 0., 0.])
    """
    sizes = tuple(as_size(n, "shape") for n in as_tuple(shape))
    be = destination(xp, device, None)[0]
    check_result(be, sizes, 1)
    if isinstance(idx, str):
        as_choice(idx, "idx", ("mid",))
    places = (
        [n // 2 for n in sizes]
        if isinstance(idx, str)
        else [as_int(i, "idx") for i in as_tuple(0 if idx is None else idx)]
    )
    places = places * len(sizes) if as_tuple(idx)[0] is idx and len(places) == 1 else places
    if len(places) > len(sizes) or not all(
        -n <= i < n for i, n in zip(places, sizes, strict=False)
    ):
        raise ValueError(f"idx must be an index into the shape {sizes}, got {idx}")
    known = be.default_float if dtype is float or dtype is None else as_dtype(be, dtype)
    if known is None or known.kind not in "biufc":
        raise TypeError(f"dtype must be a type of numbers, got {dtype!r}")
    impulse = np.zeros(sizes, known)
    impulse[tuple(places)] = 1
    return be.place(impulse)
