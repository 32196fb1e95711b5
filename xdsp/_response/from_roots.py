"""Responses from zeros and poles, and those of analog filters."""

from collections.abc import Callable
from math import inf, nan, prod, tau
from typing import Any

import numpy as np

from xdsp_backends import HOST, Array, Backend, Shape, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import cis, join, ramp, take_rows, to_complex
from .._core.coefficients import Polynomials
from .._core.dtypes import widest
from .._core.inputs import analysis_precision, as_taps, backend_of, is_host, result_batch
from .._core.running import evaluate
from .._design.conversion import Roots, as_roots
from .._kernels.iir.state_space import companion
from .._kernels.linalg import eigenvalues, has_eigenvalues
from .frequency_grid import Grid, GridOptions, as_grid

# Zeros beyond this say nothing of where a response is interesting, and roots below that are zero.
_FAR, _NEAR = 1e5, 1e-10


def _at(be: Backend, roots: Roots, points: Array) -> Array:
    """As a product of ratios, so that a high order stays in range."""
    count = max(roots.z.shape[-1], roots.p.shape[-1])

    def factors(own: Array) -> Array:
        ones = be.zeros((count - own.shape[-1],), be.dtype_of(points)) + 1
        return join(be, points[..., None] - own[..., None, :], ones)

    gain = roots._replace(k=roots.k[..., None], exponent=roots.exponent[..., None])
    return gain.gain_times(be, factors(roots.z), factors(roots.p))


def _digital(be: Backend, roots: Roots, grid: Grid) -> tuple[Array, Array]:
    w = grid.frequencies(be, roots.k)
    return w, _at(be, roots, cis(be, w * (tau / grid.fs)))


@public
def freqz_zpk(
    z: Input[ArrayT],
    p: Input[ArrayT],
    k: Input[ArrayT],
    worN: Input[ArrayT] = 512,
    whole: bool = False,
    fs: float = tau,
) -> tuple[ArrayT, ArrayT]:
    """The frequency response `H(w) = k prod(exp(j w) - z) / prod(exp(j w) - p)`.

    Parameters
    ----------
    z, p
        The zeros and the poles, `(..., roots)` each. Leading axes are a batch.
    k
        The gain, `(...)`.
    worN
        The frequencies, in the units of `fs`; or as an integer, how many are spread evenly.
    whole
        Spread them up to `fs`, and not to `fs / 2`.
    fs
        The sample rate; by default frequencies are in radians per sample.

    Returns
    -------
    w : array
        The frequencies.
    h : array
        The complex response, `(..., frequencies)`.

    Examples
    --------
    >>> abs(xdsp.freqz_zpk([-1], [0], 1, 2)[1])
    array([2.    , 1.4142])
    """
    be = backend_of(z=z, p=p, k=k, worN=worN)
    precision, roots = analysis_precision(be, z, p, k, worN), as_roots(be, z, p, k)
    grid = as_grid(be, GridOptions(worN, "worN", whole, fs), may_be_complex=True)
    result_batch(be, grid.length, roots=roots.batch, worN=grid.batch)
    return evaluate(be, precision, _digital, roots, grid)


def _decades(be: Backend, zeros: Array, poles: Array, count: int) -> Array:
    """Frequencies on a log scale, over the whole decades in which the roots of a batch have effect.

    A root that is NaN is none.
    """
    xp = be.xp
    zeros, poles = (be.xp.reshape(to_complex(be, x), (prod(x.shape),)) for x in (zeros, poles))
    stand_in = xp.where(xp.any(xp.isfinite(poles)), nan, be.zeros((1,), be.dtype_of(poles)) - 1000)
    roots = join(be, stand_in, poles, xp.where(xp.abs(zeros) < _FAR, zeros, nan))
    across, up = xp.abs(xp.real(roots) + be.cast(xp.abs(roots) < _NEAR, widest(be))), xp.imag(roots)
    counts = (up >= 0) & xp.isfinite(roots)
    high = xp.round(xp.log10(xp.max(xp.where(counts, 3 * across + 1.5 * up, 0.0))) + 0.5)
    low = xp.round(xp.log10(0.1 * xp.min(xp.where(counts, across + 2 * up, inf))) - 0.5)
    return 10.0 ** (low + (high - low) * ramp(be, count, across) / max(count - 1, 1))


def _roots_of(be: Backend, polynomial: Array) -> Array:
    """Each leading zero leaves a NaN in the place of a root."""
    xp, order = be.xp, polynomial.shape[-1] - 1
    if order == 0:
        return polynomial[..., :0]
    lead = be.cast(be.xp.argmax(polynomial != 0, axis=-1, keepdims=True), be.default_int)
    moved = take_rows(be, be.pad(polynomial, 0, order), lead + be.arange(order + 1))
    monic = moved[..., 1:] / xp.where(moved[..., :1] == 0, 1.0, moved[..., :1])
    roots = to_complex(be, eigenvalues(be, companion(be, monic)))
    roots = take_rows(be, roots, be.cast(xp.argsort(xp.abs(roots), axis=-1), be.default_int))
    return xp.where(be.arange(order) < lead, nan, roots)


def _from_roots(be: Backend, roots: Roots, grid: Grid) -> tuple[Array, Array]:
    w = _decades(be, *roots[:2], grid.count) if grid.given is None else be.copy(grid.given)
    return w, _at(be, roots, 1j * to_complex(be, w))


def _balanced(given: Polynomials) -> tuple[Polynomials, Array]:
    """Host polynomials in `s / unit`, with coefficients near 1 in `a`; and that unit, (..., 1).

    Those in `s` grow with the powers of the cut-off, far beyond the range of float32.
    """
    b, a = (HOST.pad(p, given.order + 1 - p.shape[-1], 0) for p in given)
    first, last = (np.argmax(p != 0, axis=-1, keepdims=True) for p in (a, a[..., ::-1]))
    high, low = (np.frexp(abs(np.take_along_axis(a, i, -1)))[1] for i in (first, -1 - last))
    exponent = (low - high) // np.maximum(given.order - last - first, 1)
    scales = 2.0 ** (exponent * (first - np.arange(given.order + 1)) - high)
    return Polynomials(b * scales, a * scales), 2.0**exponent


def _from_polynomials(
    be: Backend, given: Polynomials, grid: Grid, unit: Array
) -> tuple[Array, Array]:
    if grid.given is None:
        w = _decades(be, _roots_of(be, given.b), _roots_of(be, given.a), grid.count)
    else:
        w = be.copy(grid.given)
    # Above 1, both are polynomials in 1 / s, whose powers stay in range.
    xp, s = be.xp, 1j * to_complex(be, w if unit is None else w / unit)
    is_high = xp.abs(s) > 1
    s = xp.where(is_high, 1 / xp.where(is_high, s, 1.0), s)

    def value(p: Array) -> Array:
        taps = xp.unstack(be.pad(p, given.order + 1 - p.shape[-1], 0)[..., None], axis=-2)
        total = 0
        for first, last in zip(taps, reversed(taps), strict=True):
            total = total * s + xp.where(is_high, last, first)
        return total

    return w, value(given.b) / value(given.a)


def _as_analog_grid(be: Backend, worN: object, batch: Shape) -> Grid:
    grid = as_grid(
        be, GridOptions(200 if worN is None else worN, "worN", False, tau), may_be_complex=True
    )
    result_batch(be, grid.length, filter=batch, worN=grid.batch)
    return grid


@public
def freqs(
    b: Input[ArrayT],
    a: Input[ArrayT],
    worN: Input[ArrayT] = 200,
    plot: Callable[[Any, Any], object] | None = None,
) -> tuple[ArrayT, ArrayT]:
    """The response of an analog filter, `H(w) = b(j w) / a(j w)`.

    Parameters
    ----------
    b, a
        The polynomials in falling powers, `(..., taps)` each. Leading axes are a batch.
    worN
        The frequencies, in radians per second; or as an integer, how many are spread on a log scale
        around the roots.
    plot
        A function that is called with the two results.

    Returns
    -------
    w : array
        The frequencies.
    h : array
        The complex response, `(..., frequencies)`.

    Examples
    --------
    >>> xdsp.freqs([1], [1, 1], [0.0, 1.0])[1]
    array([1. +0.j , 0.5-0.5j])
    """
    be = backend_of(b=b, a=a, worN=worN)
    precision = analysis_precision(be, b, a, worN)
    given = Polynomials(as_taps(be, b, "b"), as_taps(be, a, "a"))
    grid = _as_analog_grid(be, worN, given.batch)
    has_roots = has_eigenvalues(be) or not be.holds_whole_rows() or all(map(is_host, given))
    if grid.given is None and not has_roots:
        raise ValueError(
            f"{be.name} cannot find the roots that worN={worN} needs; list the frequencies"
        )
    is_rounded = not be.has_float64 and all(map(is_host, given)) and grid.given is not None
    given, unit = _balanced(given) if is_rounded else (given, None)
    w, h = evaluate(be, precision, _from_polynomials, given, grid, unit)
    if plot is not None:
        plot(w, h)
    return w, h


@public
def freqs_zpk(
    z: Input[ArrayT], p: Input[ArrayT], k: Input[ArrayT], worN: Input[ArrayT] = 200
) -> tuple[ArrayT, ArrayT]:
    """The response of an analog filter, `H(w) = k prod(j w - z) / prod(j w - p)`.

    Parameters
    ----------
    z, p
        The zeros and the poles, `(..., roots)` each. Leading axes are a batch.
    k
        The gain, `(...)`.
    worN
        The frequencies, in radians per second; or as an integer, how many are spread on a log scale
        around the roots.

    Returns
    -------
    w : array
        The frequencies.
    h : array
        The complex response, `(..., frequencies)`.

    Examples
    --------
    >>> xdsp.freqs_zpk([], [-1], 1, [0.0, 1.0])[1]
    array([1. +0.j , 0.5-0.5j])
    """
    be = backend_of(z=z, p=p, k=k, worN=worN)
    precision, roots = analysis_precision(be, z, p, k, worN), as_roots(be, z, p, k)
    return evaluate(be, precision, _from_roots, roots, _as_analog_grid(be, worN, roots.batch))
