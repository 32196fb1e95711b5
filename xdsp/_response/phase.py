"""The unwrapped phase of a system, whatever the spacing of the frequencies.

A model of each polynomial's continuous phase, good to well within pi, picks the branch of the
exact angle. Short host polynomials are modelled by their roots, and others on a dense grid.
"""

from math import pi, tau

import numpy as np

from xdsp_backends import HOST, Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import angle, cis, join, ramp, real, running_count, take_rows
from .._core.inputs import is_readable
from .._kernels import fft
from .delay import analyse_ratio
from .frequency_grid import Grid, GridOptions, spectrum

_MOST_ROOTS = 64
_LEAST_GRID = 2**14
# Steps of the phase are taken from -pi + _LEAN to pi + _LEAN, so a jump of pi counts upwards.
_LEAN = 0.25


def _noise(be: Backend, taps: Array) -> Array:
    """The size of a response that is all rounding."""
    eps = float(np.finfo(be.dtype_of(taps)).eps)
    return 16 * eps * be.xp.sum(be.xp.abs(taps), axis=-1, keepdims=True)


def _root_model(taps: Array, w: Array) -> Array:
    noise = _noise(HOST, taps)
    significant = np.flatnonzero(abs(taps) > noise * 1e-3)
    if significant.size == 0 or not np.isfinite(noise):
        return np.zeros_like(w)
    taps = taps[significant[0] : significant[-1] + 1]
    roots = np.roots(taps).astype(complex)

    def vanishes(z: Array) -> Array:
        return abs(np.polyval(taps, np.exp(1j * np.angle(z)))) <= noise

    # Rounding scatters a multiple zero, but the response vanishes all the way between its parts.
    near = (abs(abs(roots) - 1) < 0.5) & vanishes(roots)
    near &= abs(np.polyval(taps, (roots + np.sign(roots)) / 2)) <= noise
    on_circle = near | (abs(abs(roots) - 1) < 1e-9)
    circle, inside = roots[on_circle], roots[~on_circle & (abs(roots) < 1)]
    outside = roots[~on_circle & (abs(roots) > 1)]
    same = abs(circle[:, None] - circle) < 1
    for share in (0.382, 0.707):
        same &= vanishes(share * circle[:, None] + (1 - share) * circle)
    same |= np.eye(circle.size, dtype=bool)
    multiplicity, place = same.sum(axis=1), np.angle(same @ circle)

    w = w[:, None]
    # At a zero itself, take the limit from the side towards which the range of w usually lies.
    passed = np.floor((w - place + np.where(w == 0, 1e-8, -1e-8)) / tau)
    parts = (
        np.angle(1 - inside * np.exp(-1j * w)),
        np.angle(-outside) - w + np.angle(1 - np.exp(1j * w) / outside),
        (pi - w + place) / 2 + pi * passed * (multiplicity % 2) / multiplicity,
    )
    return np.angle(taps[0]) - significant[0] * w[:, 0] + sum(part.sum(axis=1) for part in parts)


def _grid_model(be: Backend, taps: Array, w: Array) -> Array:
    xp, n = be.xp, taps.shape[-1]
    size, middle = max(_LEAST_GRID, 1 << (32 * n).bit_length()), (n - 1) / 2
    # Half a step off zero, the grid misses the zeros of common filters.
    values = fft.fft(be, taps * cis(be, ramp(be, n, real(be, taps)) * (-pi / size)), size)
    begun = running_count(be, xp.abs(values) > _noise(be, taps))
    phases = angle(be, values)
    first = xp.sum(be.cast(begun[..., :-1] == 0, be.default_int), axis=-1, keepdims=True)
    phases = xp.where(begun == 0, take_rows(be, phases, first), phases)
    change = join(be, phases[..., 1:], phases[..., :1]) - phases
    drift = middle * tau / size
    turns = xp.cumulative_sum(xp.round((change + drift - _LEAN) / tau), axis=-1)
    model = phases - tau * be.pad(turns[..., :-1], 1, 0)

    # The grid point at or below each frequency; at zero, the first one.
    below = xp.where(w == 0, 0.0, xp.floor(w * (size / tau) - 0.5))
    laps = xp.floor(below / size)
    index = be.cast(below - laps * size, be.default_int) % size
    return take_rows(be, model, index) - tau * laps * turns[..., -1:]


def _phase(be: Backend, taps: Array, grid: Grid) -> tuple[Array, Array]:
    """The phase of a polynomial at zero frequency, (..., 1), and on the grid."""
    w = be.pad(grid.frequencies(be, taps) * (tau / grid.fs), 1, 0)
    if is_readable(be, taps) and taps.shape[-1] <= _MOST_ROOTS + 1 and taps.size:
        model = np.vectorize(_root_model, signature="(n),(m)->(m)", otypes=[float])(taps, w)
    else:
        model = _grid_model(be, taps, w)
    start, model, exact = model[..., :1], model[..., 1:], spectrum(be, taps, grid)
    wrapped = angle(be, exact)
    snapped = wrapped - tau * be.xp.round((wrapped - model - _LEAN) / tau)
    return start, be.xp.where(be.xp.abs(exact) <= _noise(be, taps), model, snapped)


def _phase_response(be: Backend, b: Array, a: Array, grid: Grid) -> tuple[Array, Array]:
    (b_start, b_phase), (a_start, a_phase) = _phase(be, b, grid), _phase(be, a, grid)
    turns = be.xp.round((b_start - a_start - _LEAN) / tau)
    return grid.frequencies(be, b), b_phase - a_phase - tau * turns


@public
def phase_response(
    b: Input[ArrayT],
    a: Input[ArrayT] = 1,
    worN: Input[ArrayT] = 512,
    *,
    whole: bool = False,
    fs: float = tau,
) -> tuple[ArrayT, ArrayT]:
    """The phase `arg H(w)`, continuous from its principal value at zero frequency.

    Unlike `unwrap(angle(H))`, it is right however far apart the frequencies are. Where `H` changes
    sign at a zero on the unit circle, the phase jumps up by `pi`.

    Parameters
    ----------
    b
        The numerator, `(..., taps)`. Leading axes broadcast against the other arguments' batch.
    a
        The denominator, `(..., taps)`, likewise. `a[..., 0]` must not be zero.
    worN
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
    phase : array
        In radians, `(..., points)`.

    Examples
    --------
    >>> xdsp.phase_response([0, 0, 0, 0.5, 1.1, 0.5], worN=[1.0, 3.0])[1]
    array([ -4., -12.])
    """
    return analyse_ratio(_phase_response, b, a, GridOptions(worN, "worN", whole, fs))
