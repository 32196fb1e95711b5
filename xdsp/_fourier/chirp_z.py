"""The z-transform along a spiral or an arc, as a convolution with a chirp."""

import cmath
from math import log, tau
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, public

from .._core import extended, phases
from .._core.annotations import ArrayT, Input
from .._core.arrays import ramp, split, to_complex, to_length
from .._core.checks import as_flag, as_positive
from .._core.dtypes import DType, real_of, working_dtype
from .._core.inputs import (
    as_coefficients,
    as_finite,
    at_least_1d,
    backend_of,
    is_host,
    other_axes,
    resized,
    result_batch,
    take_signal,
)
from .._core.plans import constants, planned
from .._core.running import RowWork, on_rows, rowwise
from .._kernels import fft
from .._kernels.fft import nufft, power_sums
from .._kernels.fft.mixed_radix import Chirp, chirp_filter
from .._kernels.fft.twiddles import phasors

# Off the unit circle the chirp grows or fades, and amplifies rounding by as much.
_LARGEST_CHIRP_RANGE = log(8)
_SHORTEST_FFT, _FEWEST_BLOCKS = 2**11, 8


class _Contour(NamedTuple):
    """w = exp(growth - 2j pi step) and a = exp(radius + 2j pi start); turns are exact ratios."""

    step: tuple[int, int]
    start: tuple[int, int]
    growth: float = 0.0
    radius: float = 0.0


def _chirp(n: int, m: int, contour: _Contour) -> Chirp:
    (step, per), start, growth, radius = contour
    k = np.arange(max(n, m))
    chirp, before = phasors((step, 2 * per), k * k), phasors(start, k[:n]) if start[0] else 1
    if growth or radius:
        chirp, before = chirp * np.exp(growth / 2 * k * k), before * np.exp(-radius * k[:n])
    return Chirp(before * chirp[:n], fft.fft(HOST, chirp_filter(chirp, n, m)), chirp[:m])


def _convolved(be: Backend, x: Array, plan: Chirp) -> Array:
    spectrum = fft.fft(be, x * plan.before, plan.spectrum.shape[-1]) * plan.spectrum
    return fft.ifft(be, spectrum, "forward")[..., : plan.after.shape[-1]] * plan.after


def _block_starts(block: int, count: int, m: int, contour: _Contour) -> Array:
    """(count, m): z[k] to the power of minus each block's first time."""
    times = block * np.arange(count)[:, None]
    return phasors(contour.start, times) * phasors(contour.step, times * np.arange(m))


def _block_by_block(be: Backend, x: Array, plan: Chirp, starts: Array) -> Array:
    count, block = starts.shape[-2], plan.before.shape[-1]
    blocks = split(be, to_length(be, x, count * block), count, block)
    each = on_rows(be, blocks, RowWork(_convolved, be.dtype_of(x), (plan,), 6))
    return be.sum(each * starts, -2)[..., 0, :]


def _by_chirp(be: Backend, x: Array, axis: int, m: int, contour: _Contour) -> Array:
    """Few points of a long signal are a sum over its blocks, whose chirps and FFTs are short."""
    n, dtype = x.shape[axis], working_dtype(be, x)
    block = max(1 << (8 * m).bit_length(), _SHORTEST_FFT) - m + 1
    if n < _FEWEST_BLOCKS * block or contour.growth or contour.radius:
        return rowwise(be, _convolved, x, axis, dtype, constants(be, dtype, _chirp, n, m, contour))
    plan = constants(be, dtype, _chirp, block, m, contour)
    starts = constants(be, dtype, _block_starts, block, -(-n // block), m, contour)
    return rowwise(be, _block_by_block, x, axis, dtype, plan, starts)


def _spiral(be: Backend, w: Array, a: Array, n: int, m: int) -> power_sums.Tables:
    log_w, log_a = (be.xp.log(to_complex(be, value))[..., None] for value in (w, a))
    return power_sums.exponentials(be, log_a - ramp(be, m, log_w) * log_w, n, 0)


def _as_point(be: Backend, value: Any, name: str) -> Array | complex:
    """One host number is a Python one."""
    point = value if type(value) in (complex, np.complex128) else as_coefficients(be, value, name)
    if isinstance(point, complex) or (is_host(point) and not point.ndim):
        point = complex(point)
        is_valid = cmath.isfinite(point) and point != 0
    else:
        is_valid = not is_host(point) or bool((np.isfinite(point) & (point != 0)).all())
    if not is_valid:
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


def _near_the_circle(
    w: complex | None, a: complex, n: int, m: int, dtype: DType
) -> _Contour | None:
    """None if a chirp would lose accuracy. A `w` of None is for the whole circle."""
    log_w, log_a = cmath.log(w or 1), cmath.log(a)
    growth = 0.0 if abs(log_w.real) <= 2**-52 else log_w.real  # on the circle, to rounding
    if abs(growth) * max(n, m) ** 2 / 2 > _LARGEST_CHIRP_RANGE:
        return None
    if growth or log_a.real < 0:
        _check_range(w or 1, a, n, m, dtype)
    radius = 0.0 if abs(log_a.real) <= 2**-52 else log_a.real
    step = (1, m) if w is None else (-log_w.imag / tau).as_integer_ratio()
    return _Contour(step, (log_a.imag / tau).as_integer_ratio(), growth, radius)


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
    step: Array = None if w is None else _as_point(be, w, "w")
    start, dtype = _as_point(be, a, "a"), working_dtype(be, x)
    is_one = isinstance(start, complex) and (step is None or isinstance(step, complex))
    if is_one and (contour := _near_the_circle(step, start, n, m, dtype)):
        return _by_chirp(be, x, axis, m, contour)
    step = cmath.exp(-1j * tau / m) if step is None else step
    step, start = as_coefficients(be, step, "w"), as_coefficients(be, start, "a")
    result_batch(be, m, x=other_axes(x, axis), w=step.shape, a=start.shape)
    if is_host(step) and is_host(start):
        _check_range(step, start, n, m, dtype)
    tables = planned(be, dtype, _spiral, step, start, n, m)
    return rowwise(be, power_sums.apply, x, axis, dtype, tables)


class _Spacing(NamedTuple):
    """`m` frequencies that divide a band in `steps`, and radians per sample in their unit."""

    m: int
    steps: int
    unit: float


def _arc(be: Backend, fn: Array, spacing: _Spacing, signals: nufft.Signals) -> nufft.Plan:
    first, last = (fn[..., :1], fn[..., 1:]) if fn.shape[-1] == 2 else (0 * fn, fn)
    first, last = (phases.rate(be, end, spacing.unit) for end in (first, last))
    back = extended.scaled(be, extended.subtract(be, first, last), 1 / spacing.steps)
    w = extended.subtract(be, first, extended.product(be, back, phases.steps(be, 0, 1, spacing.m)))
    return nufft.plan(be, w, signals)


def _along_band(first: float, last: float, fs: float, steps: int) -> _Contour:
    (p, q), (r, s), (rate, per) = (f.as_integer_ratio() for f in (first, last, fs))
    return _Contour(((r * q - p * s) * per, q * s * rate * steps), (p * per, q * rate))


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
    steps = max(m - 1, 1) if as_flag(endpoint, "endpoint") else m
    if not is_host(fn) or fn.ndim > 1:
        result_batch(be, m, x=other_axes(x, axis), fn=fn.shape[:-1])
        arc = planned(be, dtype, _arc, fn, _Spacing(m, steps, tau / fs), nufft.Signals(n, dtype))
        return rowwise(be, nufft.apply, x, axis, dtype, arc, weight=nufft.weight(be))
    first, last = [0.0, *fn.tolist()][-2:]
    return _by_chirp(be, x, axis, m, _along_band(first, last, fs, steps))
