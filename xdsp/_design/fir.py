"""FIR design by the window method."""

from math import inf, pi
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import filled, join, ramp
from .._core.checks import as_choice, as_flag, as_positive, as_real, as_size
from .._core.dtypes import working_dtype
from .._core.inputs import as_reals, at_least_1d, is_host, real_destination
from .._core.running import evaluate, run
from .._fourier.windows import Window, window_samples

# Whether each kind passes zero frequency, and whether it has a single cut-off.
_KINDS = {
    "lowpass": (True, True),
    "highpass": (False, True),
    "bandpass": (False, False),
    "bandstop": (True, False),
}

# How far inside its range a traced edge is put, as a share of that range.
_GAP = 2.0**-9


def kaiser_beta(attenuation: float) -> float:
    """Kaiser's formula for the window that gives `attenuation`, in decibels."""
    if attenuation > 50:
        return 0.1102 * (attenuation - 8.7)
    excess = max(attenuation - 21, 0.0)
    return float(0.5842 * excess**0.4 + 0.07886 * excess)


def _in_range(be: Backend, edges: Array, nyquist: float) -> Array:
    """Edges that cannot be checked. One that is out of range or out of order moves just inside."""
    xp, edges = be.xp, be.cast(edges, working_dtype(be, edges))
    count, below, moved = edges.shape[-1], None, []
    gap = _GAP * nyquist if nyquist < inf else _GAP  # an analog filter has no scale of its own
    for number, edge in enumerate(xp.unstack(edges, axis=-1)):
        edge = xp.where(edge >= nyquist, nyquist - gap * (count - number), edge)
        edge = xp.where(edge <= 0, gap, edge)
        if below is not None:
            step = xp.minimum(below * (_GAP if nyquist == inf else 0) + gap, (nyquist - below) / 2)
            edge = xp.where(edge <= below, below + step, edge)
        moved.append(below := edge)
    return xp.stack(moved, axis=-1)


def as_edges(be: Backend, value: object, name: str, fs: float) -> Array:
    """Rising frequencies between 0 and fs / 2, on the last axis."""
    edges = at_least_1d(as_reals(be, value, name))
    if edges.shape[-1] == 0:
        raise ValueError(f"{name} must hold at least one frequency, got none")
    if is_host(edges) and not ((edges > 0) & (edges < fs / 2)).all():
        raise ValueError(f"{name} must lie strictly between 0 and fs/2 = {fs / 2}, got {edges}")
    if is_host(edges) and (edges[..., 1:] <= edges[..., :-1]).any():
        raise ValueError(f"{name} must be strictly increasing, got {edges}")
    return edges if is_host(edges) else run(be, _in_range, edges, fs / 2)


def _offsets(be: Backend, window: Array) -> Array:
    return ramp(be, window.shape[-1], window) - (window.shape[-1] - 1) / 2


def _ideal_bands(be: Backend, edges: Array, window: Array) -> Array:
    """(..., k) edges -> (..., k + 1, taps): the windowed ideal filter of every band."""
    bounds = join(be, filled(be, edges[..., :1], 0), edges, filled(be, edges[..., :1], 1))
    # c sinc(c m), in a form whose derivatives are all finite at c m = 0
    c, turn = bounds[..., None], pi * _offsets(be, window)
    lowpass = be.xp.where(turn == 0, c, be.xp.sin(c * turn) / be.xp.where(turn == 0, 1.0, turn))
    return (lowpass[..., 1:, :] - lowpass[..., :-1, :]) * window


class _Bands(NamedTuple):
    nyquist: float
    #: Whether the first band passes, and whether the first pass band is scaled to a gain of 1.
    pass_zero: bool
    scale: bool


def _firwin(be: Backend, edges: Array, window: Array, bands: _Bands) -> Array:
    nyquist, pass_zero, scale = bands
    edges = edges / nyquist
    h = be.xp.sum(_ideal_bands(be, edges, window)[..., int(not pass_zero) :: 2, :], axis=-2)
    if not scale:
        return h
    if pass_zero or edges.shape[-1] == 1:
        centre = filled(be, edges[..., :1], 0 if pass_zero else 1)
    else:
        centre = (edges[..., :1] + edges[..., 1:2]) / 2
    return h / be.xp.sum(h * be.xp.cos(pi * centre * _offsets(be, window)), axis=-1, keepdims=True)


@public
def firwin(
    numtaps: int,
    cutoff: Input[ArrayT],
    *,
    width: float | None = None,
    window: Window = "hamming",
    pass_zero: bool | str = True,
    scale: bool = True,
    fs: float | None = None,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """A linear-phase FIR filter by the window method; a low-pass is `h[m] = w[m] c sinc(c m)`.

    Here `c` is the cut-off over the Nyquist frequency, and `m` counts from the middle tap. The
    result is differentiable in `cutoff`.

    Parameters
    ----------
    numtaps
        The length. It must be odd for a filter that passes the Nyquist frequency.
    cutoff
        One frequency, or rising band edges `(..., edges)`, where the gain is one half.
    width
        The width of the transitions. If given, a Kaiser window for it replaces `window`.
    window
        A name such as `"hamming"`, or a tuple such as `("kaiser", 8.0)`.
    pass_zero
        Whether the first band is a pass band; or `"lowpass"`, `"highpass"`, `"bandpass"` or
        `"bandstop"`.
    scale
        Make the gain exactly 1 at zero frequency, at the Nyquist frequency or in the middle of the
        first pass band, whichever that band holds.
    fs
        The sample rate, in the units of `cutoff` and `width`; 2 by default.
    xp
        The library of the result, such as `jax.numpy`; by default that of an array argument, or
        NumPy.
    device
        The device of the result; by default that of an array argument, or the library's.
    dtype
        The floating-point type of the result; by default that of a library array among the
        arguments, or the library's.

    Returns
    -------
    h : array
        The taps, `(..., numtaps)`.

    Examples
    --------
    >>> xdsp.firwin(3, 0.5, window="boxcar")
    array([0.28  , 0.4399, 0.28  ])
    """
    be, dtype = real_destination(xp, device, dtype, cutoff=cutoff)
    numtaps, fs = as_size(numtaps, "numtaps"), 2.0 if fs is None else as_positive(fs, "fs")
    edges = as_edges(be, cutoff, "cutoff", fs)
    count = edges.shape[-1]
    if isinstance(pass_zero, str):
        kind = as_choice(pass_zero, "pass_zero", _KINDS)
        pass_zero, single = _KINDS[kind]
        if single != (count == 1):
            needed = "one frequency" if single else "at least two frequencies"
            raise ValueError(f"cutoff must have {needed} for pass_zero={kind!r}, got {count}")
    pass_zero = as_flag(pass_zero, "pass_zero")
    if numtaps % 2 == 0 and pass_zero == (count % 2 == 0):
        raise ValueError(
            f"numtaps={numtaps} is even, which forces a zero at the Nyquist frequency, but the "
            f"last band is a pass band; use an odd number"
        )
    if width is not None:
        transition = pi * as_real(width, "width") / (fs / 2)
        window = ("kaiser", kaiser_beta(2.285 * (numtaps - 1) * transition + 7.95))
    samples = window_samples(window, numtaps, False)
    return evaluate(
        be, dtype, _firwin, edges, samples, _Bands(fs / 2, pass_zero, as_flag(scale, "scale"))
    )


def _filter_bank(be: Backend, edges: Array, window: Array, nyquist: float) -> Array:
    return _ideal_bands(be, edges / nyquist, window)


@public
def filter_bank(
    edges: Input[ArrayT],
    numtaps: int,
    *,
    fs: float = 2,
    window: Window = "hamming",
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """Linear-phase filters that add up to a delay: `sum_b bank[b, m] = delta[m - numtaps // 2]`.

    Each is the difference of the windowed ideal low-passes at its two edges. The low-pass comes
    first, and the result is differentiable in `edges`.

    Parameters
    ----------
    edges
        The rising frequencies where one band ends and the next begins.
    numtaps
        The length of the filters, which must be odd.
    fs
        The sample rate, in the units of `edges`.
    window
        A name such as `"hamming"`, or a tuple such as `("kaiser", 8.0)`. It must be symmetric.
    xp
        The library of the result, such as `jax.numpy`; by default that of an array argument, or
        NumPy.
    device
        The device of the result; by default that of an array argument, or the library's.
    dtype
        The floating-point type of the result; by default that of a library array among the
        arguments, or the library's.

    Returns
    -------
    bank : array
        The taps, `(..., len(edges) + 1, numtaps)`.

    Examples
    --------
    >>> xdsp.filter_bank([300, 3000], 5, fs=16000).sum(axis=0).round(12) + 0
    array([0., 0., 1., 0., 0.])
    """
    be, dtype = real_destination(xp, device, dtype, edges=edges)
    numtaps, fs = as_size(numtaps, "numtaps"), as_positive(fs, "fs")
    if numtaps % 2 == 0:
        raise ValueError(f"numtaps must be odd for a whole delay, got {numtaps}; use {numtaps + 1}")
    samples = window_samples(window, numtaps, False)
    if not np.allclose(samples, samples[::-1]) or samples[numtaps // 2] == 0:
        raise ValueError(f"window must be symmetric and not zero in the middle, got {window!r}")
    edges = as_edges(be, edges, "edges", fs)
    return evaluate(be, dtype, _filter_bank, edges, samples / samples[numtaps // 2], fs / 2)
