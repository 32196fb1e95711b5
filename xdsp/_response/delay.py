"""Group delay, and whether it is constant."""

from math import inf, tau
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Kernel, Padded, public

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import conj, power, ramp, real, reverse
from .._core.checks import refuse_traced
from .._core.coefficients import as_transfer_function
from .._core.dtypes import working_dtype
from .._core.inputs import analysis_precision, as_signal, backend_of, result_batch
from .._core.running import evaluate
from .frequency import analyse_sections
from .frequency_grid import Grid, GridOptions, as_grid, spectrum

# Zeros on the unit circle are resolved up to this multiplicity, and any if the phase is linear.
_MOST_MULTIPLE = 6


def _delay(be: Backend, taps: Array, grid: Grid) -> Array:
    """(..., taps) -> (..., points): the group delay of a polynomial.

    With moments M[k] = sum_m t^k taps[m] exp(-j w m), for t counted from the middle tap, the delay
    is Re(M[1] / M[0]). At a zero of multiplicity k that is 0 / 0, and its limit from both sides is
    Re(M[k+1] / M[k]) / (k + 1). The limit is taken where the plain value is lost in rounding.
    """
    xp, n = be.xp, taps.shape[-1]
    middle, orders = (n - 1) / 2, max(min(n - 1, _MOST_MULTIPLE + 1), 1)
    time = (ramp(be, n, real(be, taps)) - middle) / max(middle, 1)
    weighted = xp.stack([taps * time**k for k in range(orders + 1)], axis=-2)
    moments = spectrum(be, weighted, grid.expanded())
    eps = float(np.finfo(be.dtype_of(taps)).eps)
    noise = 4 * eps * xp.sum(xp.abs(weighted), axis=-1, keepdims=True)

    delay: Array = 0.0  # the middle: exact for linear phase
    for k in reversed(range(orders)):
        lower, upper = moments[..., k, :], moments[..., k + 1, :]
        lost = xp.abs(lower) <= noise[..., k, :]
        ratio = upper / xp.where(lost, 1.0, lower)
        error = (noise[..., k + 1, :] + noise[..., k, :] * xp.abs(ratio)) / xp.abs(lower)
        plain = xp.real(ratio) / (k + 1)
        doubtful = (error > eps**0.6) & (xp.abs(plain - delay) <= error)
        delay = xp.where(lost | doubtful, delay, plain)
    return middle + delay * max(middle, 1)


def _group_delay(be: Backend, b: Array, a: Array, grid: Grid) -> tuple[Array, Array]:
    is_silent = be.xp.all(b == 0, axis=-1, keepdims=True)  # it has no phase; SciPy too says 0
    delay = be.xp.where(is_silent, 0.0, _delay(be, b, grid) - _delay(be, a, grid))
    return grid.frequencies(be, b), delay


def analyse_ratio(
    formula: Kernel, b: object, a: object, options: GridOptions
) -> tuple[Array, Array]:
    w, name = options.points, options.name
    be = backend_of(b=b, a=a, **{name: w})
    precision = analysis_precision(be, b, a, w)
    (b, a), grid = as_transfer_function(be, b, a), as_grid(be, options)
    result_batch(be, grid.length, b=b.shape[:-1], a=a.shape[:-1], **{name: grid.batch})
    return evaluate(be, precision, formula, b, a, grid)


@public
def group_delay(
    system: tuple[Input[ArrayT], Input[ArrayT]],
    w: Input[ArrayT] = 512,
    whole: bool = False,
    fs: float = tau,
) -> tuple[ArrayT, ArrayT]:
    """The group delay `-d arg H / dw` in samples, of `system = (b, a)`, each `(..., taps)`.

    At a zero on the unit circle the delay is its limit from both sides.

    Parameters
    ----------
    system
        The polynomials `(b, a)`, `(..., taps)` each.
    w
        The number of evenly spaced frequencies, or the frequencies themselves, `(..., points)`, in
        the units of `fs`.
    whole
        Space a number of frequencies up to `fs`, not to `fs / 2`.
    fs
        The sample rate, in the units of the frequencies; by default they are radians per sample.

    Returns
    -------
    w : array
        The frequencies, `(points,)` or as given, in the units of `fs`.
    delay : array
        In samples, `(..., points)`.

    Examples
    --------
    >>> xdsp.group_delay(([1, 1], 1), [0, np.pi])[1]
    array([0.5, 0.5])
    """
    if isinstance(system, str) or not hasattr(system, "__len__") or len(system) != 2:
        raise ValueError(f"system must be a pair (b, a), got {system!r}")
    return analyse_ratio(_group_delay, system[0], system[1], GridOptions(w, "w", whole, fs))


def _group_delay_sos(be: Backend, sos: Array, grid: Grid) -> tuple[Array, Array]:
    each = _group_delay(be, sos[..., :3], sos[..., 3:], grid.expanded())[1]
    is_silent = be.xp.any(be.xp.all(sos[..., :3] == 0, axis=-1), axis=-1, keepdims=True)
    return grid.frequencies(be, sos), be.xp.where(is_silent, 0.0, be.xp.sum(each, axis=-2))


@public
def group_delay_sos(
    sos: Input[ArrayT], w: Input[ArrayT] = 512, whole: bool = False, fs: float = tau
) -> tuple[ArrayT, ArrayT]:
    """The group delay `-sum_k d arg H_k / dw` of sections `(..., sections, 6)`.

    Each section is taken by itself, so it is accurate for narrow filters of high order.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.
    w
        The number of evenly spaced frequencies, or the frequencies themselves, `(..., points)`, in
        the units of `fs`.
    whole
        Space a number of frequencies up to `fs`, not to `fs / 2`.
    fs
        The sample rate, in the units of the frequencies; by default they are radians per sample.

    Returns
    -------
    w : array
        The frequencies, `(points,)` or as given, in the units of `fs`.
    delay : array
        In samples, `(..., points)`.

    Examples
    --------
    >>> xdsp.group_delay_sos([[1, 2, 1, 1, 0, 0], [1, 1, 0, 1, 0, 0]], 2)[1]
    array([1.5, 1.5])
    """
    return analyse_sections(_group_delay_sos, sos, GridOptions(w, "w", whole, fs))


class LinearPhase(NamedTuple):
    """The verdict of `linear_phase`."""

    type: int
    delay: float


@public
def linear_phase(h: AnyInput) -> LinearPhase | None:
    """The `(type, delay)` of an FIR filter with `h[2 delay - m] = +-conj(h[m])`, or else None.

    Types 1 and 2 are symmetric, and 3 and 4 antisymmetric; 1 and 3 have a whole delay. Zeros before
    and after the taps, and rounding, do not matter. This reads the values of `h`, so `h` cannot be
    traced.

    Parameters
    ----------
    h
        The taps of one filter, `(taps,)`.

    Returns
    -------
    verdict : named tuple or None
        The `type`, 1 to 4, and the `delay` in samples; or None.

    Examples
    --------
    >>> xdsp.linear_phase([0, 0, 0, 0.5, 1.1, 0.5])
    LinearPhase(type=1, delay=4.0)
    """
    be = backend_of(h=h)
    refuse_traced(h, "h")
    h = as_signal(be, h, "h")
    if h.ndim != 1 or h.shape[0] == 0:
        raise ValueError(f"h must be one filter with at least one tap, got shape {tuple(h.shape)}")
    verdict: LinearPhase | None = be.run(_verdict, h, compiled=False)
    return verdict


def _verdict(be: Backend, h: Array) -> LinearPhase | None:
    xp, dtype, n = be.xp, working_dtype(be, h), h.shape[0]
    h = be.cast(h, dtype)
    peak = float(xp.max(xp.abs(h)))
    if not 0 < peak < inf:
        return None
    h = h / peak
    energy = power(be, h)
    twice = round(2 * float(xp.sum(energy * ramp(be, n, energy)) / xp.sum(energy)))
    mirrored = be.cut(Padded(conj(be, reverse(be, h))), n - 1 - twice, 2 * n - 1 - twice)
    for kind, difference in ((1, h - mirrored), (3, h + mirrored)):
        if float(xp.max(xp.abs(difference))) <= np.finfo(dtype).eps ** 0.75:
            return LinearPhase(kind + twice % 2, twice / 2)
    return None
