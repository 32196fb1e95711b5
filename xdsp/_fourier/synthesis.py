"""From a spectrum back to samples: spectral lines, and the inverse DTFT."""

from collections.abc import Callable
from itertools import pairwise
from math import ceil, isqrt, pi, tau
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, public, typical_size

from .._core import extended, phases
from .._core.annotations import ArrayT, Input
from .._core.arrays import merge, product, take_rows, to_complex
from .._core.checks import check_fits, refuse_traced
from .._core.dtypes import widest, working_dtype
from .._core.extended import DoubleSingle, Extended
from .._core.inputs import (
    as_finite,
    as_signal,
    as_times,
    at_least_1d,
    axis_of,
    backend_of,
    broadcast_batch,
    is_host,
    is_host_data,
    other_axes,
    result_batch,
    take_signal,
)
from .._core.plans import deliver, planned
from .._core.running import RowWork, at_points, run
from .._kernels import fft
from .series import as_phases

_NODES = 32
# A Gauss-Legendre panel of 32 nodes integrates this many radians of exp(j w t) to rounding.
_RADIANS_PER_PANEL = 40
_FEWEST_PANELS = 128
_MOST_REFINEMENTS = 4


class _Tones(NamedTuple):
    """exp(j w t) = coarse[a] fine[c] for t = t[a] + c, as in the direct DTFT."""

    coarse: Array  # (..., A, lines)
    fine: Array  # (..., lines, B)
    position: Array  # (..., 1, times): a B + c; None if B is 1


class _Lines(NamedTuple):
    """Frequencies, (..., lines), and what the weight of each is multiplied by."""

    w: Extended
    gain: Array


def _tones(be: Backend, coarse: Extended, fine: int, position: Array, lines: _Lines) -> _Tones:
    w = lines.w if isinstance(lines.w, DoubleSingle) else phases.rate(be, lines.w)
    if position is not None:
        position = be.cast(position, be.default_int)[..., None, :]
    coarse = phases.table(be, extended.widened(be, coarse, be.has_float64), w) * lines.gain
    return _Tones(coarse, phases.table(be, w, phases.steps(be, 0, 1, fine)), position)


def _paired(be: Backend, times: Array) -> Extended:
    return extended.widened(be, times, False)


def _sum_of_tones(be: Backend, weights: Array, tones: _Tones) -> Array:
    if tones.position is None:
        return product(be, tones.coarse, weights[..., None])[..., 0]
    samples = merge(be, be.matmul(to_complex(be, weights)[..., None, :] * tones.coarse, tones.fine))
    return take_rows(be, samples, tones.position[..., 0, :])


def _synthesise(be: Backend, lines: _Lines, weights: object, times: Array, axis: object) -> Array:
    w, weights = lines.w, as_signal(be, weights, "weights")
    axis = axis_of(weights, axis)
    if w.ndim == 0 or w.shape[-1] != weights.shape[axis]:
        raise ValueError(
            f"w must have one frequency for each of the {weights.shape[axis]} weights, "
            f"got shape {tuple(w.shape)}"
        )
    result_batch(
        be,
        at_least_1d(times).shape[-1],
        weights=other_axes(weights, axis),
        w=w.shape[:-1],
        times=times.shape[:-1],
    )
    coarse, fine, position = at_least_1d(times), 1, None
    if is_host(times) and times.size > 16:
        step = isqrt(times.size)
        starts, which = np.unique(times // step * step, return_inverse=True)
        if 2 * starts.size < times.shape[-1]:  # the times lie close together
            coarse, fine = starts, step
            position = which.reshape(times.shape) * step + times % step
    sets = typical_size(broadcast_batch(w=w.shape[:-1], times=coarse.shape[:-1]))
    size = sets * (coarse.shape[-1] + fine) * w.shape[-1]
    check_fits(size, f"{w.shape[-1]} frequencies at these times", "ask for fewer times at once")
    dtype = working_dtype(be, weights)
    if not (be.has_float64 or (is_host(coarse) and is_host(w))):  # the plan would round them
        coarse = extended.from_host(coarse, False) if is_host(coarse) else run(be, _paired, coarse)
        lines = lines._replace(w=phases.host_rate(w, False)) if is_host(w) else lines
    tones = planned(be, dtype, _tones, coarse, fine, position, lines)
    return at_points(be, weights, axis, RowWork(_sum_of_tones, dtype, (tones,)), times)


@public
def line_synthesis(
    w: Input[ArrayT], weights: Input[ArrayT], times: Input[ArrayT], *, axis: int = -1
) -> ArrayT:
    """The signal whose DTFT is a set of impulses: `x[t] = sum_k weights[k] exp(j w[k] t) / 2 pi`.

    The inverse of `line_spectrum`, for lines at any frequencies `w`. The lines run along `axis` of
    `weights`, and the integer `times` take their place.

    Parameters
    ----------
    w
        The frequency of each line, `(..., lines)`, in radians per sample.
    weights
        The weight of each line, along `axis`.
    times
        Integer times in samples, `(..., points)`, which take the place of `axis`. Leading axes
        broadcast against the batch, and a scalar drops `axis`.
    axis
        The frequency axis. All others are a batch.

    Returns
    -------
    x : array
        Complex: the shape of `weights`, with the points of `times` along `axis`.

    Examples
    --------
    >>> xdsp.line_synthesis([-1, 1], [np.pi, np.pi], [0, 1]).real  # cos(t)
    array([1.    , 0.5403])
    """
    be = backend_of(w=w, weights=weights, times=times)
    w, times = as_finite(be, w, "w"), as_times(be, times)
    return _synthesise(be, _Lines(w, np.array(1 / tau)), weights, times, axis)


def _from_grid(be: Backend, spectrum: Array, times: Array) -> Array:
    times = be.cast(times[..., 0, :], be.default_int)
    samples = take_rows(be, fft.ifft(be, spectrum), times % spectrum.shape[-1])
    return be.xp.where(times % 2 == 1, -samples, samples)  # the grid starts at -pi


def _quadrature(bounds: Array, panels: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean over [-pi, pi]; no panel crosses one of `bounds`."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    cuts = [np.linspace(a, b, ceil((b - a) / tau * panels), False) for a, b in pairwise(bounds)]
    edges = np.concatenate([*cuts, [pi]])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights / tau).ravel()


def _farthest(be: Backend, times: Array) -> Array:
    return be.xp.max(be.xp.abs(times))


def _integrate(
    spectrum: Callable[[Array], Any], times: object, breakpoints: Any, axis: object
) -> Array:
    # Both set the number of nodes.
    refuse_traced(times, "times, with a callable spectrum,")
    refuse_traced(breakpoints, "breakpoints")
    home = backend_of(times=times)
    times = as_times(home, times)
    longest = 0 if 0 in times.shape else int(home.run(_farthest, times))
    jumps = () if breakpoints is None else breakpoints
    jumps = jumps if is_host_data(jumps) else [float(jump) for jump in jumps]
    jumps = as_finite(HOST, jumps, "breakpoints").ravel()
    bounds = np.unique([-pi, *(jumps - tau * np.round(jumps / tau)), pi])
    panels = _FEWEST_PANELS + ceil(tau * longest / _RADIANS_PER_PANEL)
    check_fits(16 * _NODES * panels, f"times up to {longest}", "pass the spectrum on a grid")

    result = None
    for refinement in range(_MOST_REFINEMENTS + 1):
        w, gain = _quadrature(bounds, panels << refinement)
        values = spectrum(deliver(home, widest(home), w))
        be = backend_of(spectrum=values, times=times)
        values = as_signal(be, values, "the result of spectrum", 0)
        values = values if values.ndim else be.run(_repeated, values, w.size)
        result, coarser = _synthesise(be, _Lines(w, gain), values, times, axis), result
        # Only host values can be compared, to tell if the spectrum has finer detail.
        if not is_host(result) or (coarser is not None and _agree(result, coarser)):
            break
    return result


def _repeated(be: Backend, value: Array, count: int) -> Array:
    return be.xp.broadcast_to(value, (count,))


def _agree(a: Array, b: Array) -> bool:
    tolerance = 1000 * np.finfo(a.dtype).eps * np.abs(a).max(initial=0)
    return not (np.abs(a - b) > tolerance).any()


@public
def idtft(
    spectrum: Input[ArrayT] | Callable[[Any], Input[ArrayT]],
    times: Input[ArrayT],
    *,
    breakpoints: Input[ArrayT] | None = None,
    axis: int = -1,
) -> ArrayT:
    """The inverse DTFT, `x[t]` = the mean of `X(w) exp(j w t)` over `w` from `-pi` to `pi`.

    Parameters
    ----------
    spectrum
        The values of `X` at `w[k] = -pi + 2 pi k / N`; the result is then exact for a signal of at
        most `N` samples. Or a function of `w`, integrated by Gauss-Legendre quadrature. It gets a
        1-D array of the library of `times`.
    times
        Integer times in samples, `(..., points)`, which take the place of `axis`. Leading axes
        broadcast against the batch, and a scalar drops `axis`.
    breakpoints
        Frequencies where a callable spectrum jumps or has a corner.
    axis
        The frequency axis of the spectrum's values.

    Returns
    -------
    x : array
        Complex: the shape of the spectrum's values, with the points of `times` along `axis`.

    Examples
    --------
    >>> lowpass = lambda w: abs(w) < np.pi / 2
    >>> xdsp.idtft(lowpass, [0, 1], breakpoints=[-np.pi / 2, np.pi / 2]).real
    array([0.5   , 0.3183])
    """
    if callable(spectrum):
        return _integrate(spectrum, times, breakpoints, axis)
    if breakpoints is not None:
        raise ValueError("breakpoints needs a callable spectrum; values on a grid take none")
    be = backend_of(spectrum=spectrum, times=times)
    spectrum, axis, n = take_signal(be, spectrum, "spectrum", axis)
    times = as_times(be, times)
    result_batch(
        be,
        at_least_1d(times).shape[-1],
        spectrum=other_axes(spectrum, axis),
        times=times.shape[:-1],
    )
    dtype, reduced = working_dtype(be, spectrum), as_phases(be, times, 2 * n)
    return at_points(be, spectrum, axis, RowWork(_from_grid, dtype, (reduced,)), times)
