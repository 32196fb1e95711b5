"""The z-transform along a spiral or an arc, as a convolution with a chirp."""

import cmath
from fractions import Fraction
from math import log, tau
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import ramp, to_complex, to_length
from .._core.checks import as_flag, as_positive
from .._core.dtypes import DType, real_of, working_dtype
from .._core.inputs import (
    as_coefficients,
    as_finite,
    at_least_1d,
    backend_of,
    broadcast_batch,
    is_host,
    other_axes,
    resized,
    take_signal,
)
from .._core.plans import constants, planned
from .._core.running import rowwise
from .._kernels import fft, nufft, power_sums
from .._kernels.roots import phasors
from .._kernels.stages import Chirp, chirp_filter

# Off the unit circle the chirp grows or fades, and amplifies rounding by as much.
_LARGEST_CHIRP_RANGE = log(8)


class _Contour(NamedTuple):
    """w = exp(growth - 2j pi step) and a = exp(radius + 2j pi start)."""

    step: Fraction
    start: Fraction
    growth: float = 0.0
    radius: float = 0.0


def _chirp(n: int, m: int, contour: _Contour) -> Chirp:
    step, start, growth, radius = contour
    k = np.arange(max(n, m))
    chirp, before = phasors(step / 2, k * k), phasors(start, k[:n])
    if growth or radius:
        chirp, before = chirp * np.exp(growth / 2 * k * k), before * np.exp(-radius * k[:n])
    return Chirp(before * chirp[:n], fft.fft(HOST, chirp_filter(chirp, n, m)), chirp[:m])


def _convolved(be: Backend, x: Array, plan: Chirp) -> Array:
    spectrum = fft.fft(be, x * plan.before, plan.spectrum.shape[-1]) * plan.spectrum
    return to_length(be, fft.ifft(be, spectrum, "forward"), plan.after.shape[-1]) * plan.after


def _spiral(be: Backend, w: Array, a: Array, n: int, m: int) -> power_sums.Tables:
    log_w, log_a = (be.xp.log(to_complex(be, value))[..., None] for value in (w, a))
    return power_sums.exponentials(be, log_a - ramp(be, m, log_w) * log_w, n, 0)


def _as_point(be: Backend, value: object, name: str) -> Array:
    point = as_coefficients(be, value, name)
    if is_host(point) and not (np.isfinite(point) & (point != 0)).all():
        raise ValueError(f"{name} must be finite and not zero, got {value!r}")
    return point


def _check_range(w: Array, a: Array, n: int, m: int, dtype: DType) -> None:
    exponent = (n - 1) * np.max((m - 1) * np.maximum(np.log(abs(w)), 0) - np.log(abs(a)), initial=0)
    limit = log(np.finfo(dtype).max)
    if exponent > limit:
        raise ValueError(
            f"w={w} and a={a} give powers up to 1e{exponent / log(10):.0f} for {n} samples at {m} "
            f"points, beyond the range of {real_of(dtype)} (1e{limit / log(10):.0f}); bring |w| "
            f"and |a| closer to 1"
        )


@public
def czt(
    x: Input[ArrayT],
    m: int | None = None,
    w: Input[ArrayT] | None = None,
    a: Input[ArrayT] = 1 + 0j,
    *,
    axis: int = -1,
) -> ArrayT:
    """The chirp z-transform, `X[k] = sum_i x[i] z[k]^-i` along the spiral `z[k] = a w^-k`.

    On and near the unit circle this takes a few FFTs. Further off, where those would lose all
    accuracy, and for traced or batched `w` and `a`, it is the direct sum.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    m
        The number of points; by default that of samples.
    w
        The ratio from each point to the one before; by default `exp(-2j pi / m)`.
    a
        The first point.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    X : array
        Complex: the shape of `x`, with `m` points along `axis`.

    Examples
    --------
    >>> xdsp.czt([1, 1], m=3, w=0.5).real
    array([2.  , 1.5 , 1.25])
    """
    be = backend_of(x=x, w=w, a=a)
    x, axis, n = take_signal(be, x, "x", axis)
    m = resized(be, x, axis, m, "m")
    whole_circle = w is None
    w = _as_point(be, cmath.exp(-1j * tau / m) if whole_circle else w, "w")
    a, dtype = _as_point(be, a, "a"), working_dtype(be, x)
    broadcast_batch(x=other_axes(x, axis), w=w.shape, a=a.shape)
    if is_host(w) and is_host(a):
        _check_range(w, a, n, m, dtype)
    if is_host(w) and is_host(a) and w.ndim == a.ndim == 0:
        log_w, log_a = cmath.log(w.item()), cmath.log(a.item())
        growth = 0.0 if abs(log_w.real) <= 2**-52 else log_w.real  # on the circle, to rounding
        if abs(growth) * max(n, m) ** 2 / 2 <= _LARGEST_CHIRP_RANGE:
            step = Fraction(1, m) if whole_circle else Fraction(-log_w.imag / tau)
            start = Fraction(log_a.imag / tau)
            plan = constants(be, dtype, _chirp, n, m, _Contour(step, start, growth, log_a.real))
            return rowwise(be, _convolved, x, axis, dtype, plan)
    return rowwise(be, power_sums.apply, x, axis, dtype, planned(be, dtype, _spiral, w, a, n, m))


class _Spacing(NamedTuple):
    """`m` frequencies that divide a band in `steps`, and radians per sample in their unit."""

    m: int
    steps: int
    unit: float


def _arc(be: Backend, fn: Array, spacing: _Spacing, signals: nufft.Signals) -> nufft.Plan:
    first, last = (fn[..., :1], fn[..., 1:]) if fn.shape[-1] == 2 else (0 * fn, fn)
    w = (first + (last - first) * ramp(be, spacing.m, fn) / spacing.steps) * spacing.unit
    return nufft.plan(be, w, signals)


def as_band(be: Backend, value: object) -> Array:
    fn = at_least_1d(as_finite(be, value, "fn"))
    if fn.shape[-1] not in (1, 2):
        raise ValueError(f"fn must be one frequency or two, got shape {tuple(fn.shape)}")
    return fn


@public
def zoom_fft(
    x: Input[ArrayT],
    fn: Input[ArrayT],
    m: int | None = None,
    *,
    fs: float = 2,
    endpoint: bool = False,
    axis: int = -1,
) -> ArrayT:
    """The DTFT on a band: `X[k] = sum_i x[i] exp(-2j pi i f[k] / fs)`, `f = linspace(f1, f2, m)`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fn
        The band `[f1, f2]`, or a single number for `[0, fn]`.
    m
        The number of frequencies; by default that of samples.
    fs
        The sample rate, in the units of `fn`.
    endpoint
        Whether the last frequency is `f2`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    X : array
        Complex: the shape of `x`, with `m` frequencies along `axis`.

    Examples
    --------
    >>> abs(xdsp.zoom_fft([1, 1], [0, 1], m=3, endpoint=True)).round(4)
    array([2.    , 1.4142, 0.    ])
    """
    be = backend_of(x=x, fn=fn)
    x, axis, n = take_signal(be, x, "x", axis)
    m = resized(be, x, axis, m, "m")
    fn, fs, dtype = as_band(be, fn), as_positive(fs, "fs"), working_dtype(be, x)
    broadcast_batch(x=other_axes(x, axis), fn=fn.shape[:-1])
    steps = max(m - 1, 1) if as_flag(endpoint, "endpoint") else m
    if not is_host(fn) or fn.ndim > 1:
        arc = planned(be, dtype, _arc, fn, _Spacing(m, steps, tau / fs), nufft.Signals(n, dtype))
        return rowwise(be, nufft.apply, x, axis, dtype, arc)
    first, last = (Fraction(f) / Fraction(fs) for f in [0.0, *fn.tolist()][-2:])
    plan = constants(be, dtype, _chirp, n, m, _Contour((last - first) / steps, first))
    return rowwise(be, _convolved, x, axis, dtype, plan)
