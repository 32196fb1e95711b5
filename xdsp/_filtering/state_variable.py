"""The state-variable filter: two integrators in a loop, each by the trapezoidal rule.

Its states are those of the analog circuit, whose energy no change of the cut-off can raise. Each
step adds a small change to them, so a low cut-off loses no digits.
"""

from functools import partial
from math import pi
from typing import Literal, NamedTuple, overload

import numpy as np

from xdsp_backends import HOST, Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import join, to_last
from .._core.checks import as_choice, as_positive
from .._core.dtypes import is_complex, working_dtype
from .._core.inputs import (
    as_samples,
    as_signal,
    axis_of,
    backend_of,
    broadcast_batch,
    is_host,
    other_axes,
)
from .._design.notch import check_resonance
from .._kernels.varying import Values, Varying, refinements_for, solve
from .state import StateShape
from .varying_state import Rows, filter_rows, placed

_KINDS = ("lowpass", "highpass", "bandpass", "notch")


def _gains(be: Backend, fs: float, x: Array, cutoff: Array, quality: Array) -> tuple[Array, Values]:
    # Beyond the Nyquist frequency the tangent would turn negative, and the filter unstable.
    xp, angle = be.xp, cutoff * (pi / fs)
    most = pi / 2 * (1 - 4 * float(np.finfo(be.dtype_of(angle)).eps))
    gain = xp.tan(xp.where(angle > most, most, xp.where(angle < 0, 0.0, angle)))
    damping = 1 / quality
    loop = gain + damping
    return x, (gain, damping, loop, gain / (1 + gain * loop))


def _integrate(btype: str, state: Values, drive: Array, gains: Values) -> tuple[Values, Array]:
    """The outputs of the two integrators are the band-pass and the low-pass."""
    (first, second), (gain, damping, loop, share) = state, gains
    fed_back = second + loop * first
    rise = share * (-fed_back if drive is None else drive - fed_back)
    band = first + rise
    climb = gain * band
    y = low = second + climb
    if drive is not None and btype != "lowpass":
        y = damping * band if btype == "bandpass" else drive - damping * band
        y = y - low if btype == "highpass" else y
    return (band + rise, low + climb), y


class _Options(NamedTuple):
    btype: str
    fs: float
    refinements: int


def _filtered(
    be: Backend, x: Array, state: Array, controls: tuple[Array, Array], options: _Options
) -> tuple[Array, Array]:
    (btype, fs, refinements), n = options, x.shape[-1]
    samples = x, *(be.xp.broadcast_to(c[..., 0, :], (*c.shape[:-2], n)) for c in controls)
    system = Varying(partial(_gains, be, fs), partial(_integrate, btype), refinements)
    y, last = solve(be, system, samples, be.unstack(state[..., None], -2))
    return y, join(be, *last)


def _as_control(be: Backend, value: object, name: str, x: Array, axis: int) -> Array:
    """(..., 1, n or 1), from an array that broadcasts against `x`."""
    control = as_samples(be, value, name)
    if is_complex(be, control):
        raise TypeError(f"{name} must be real, got complex values")
    control = control[(*[None] * (-axis - control.ndim), ...)]
    if control.shape[axis] not in (1, x.shape[axis]):
        raise ValueError(
            f"{name} must broadcast against x, but they have {control.shape[axis]} and "
            f"{x.shape[axis]} samples along axis {axis}; give {name} that many, or one"
        )
    return to_last(HOST if is_host(control) else be, control, axis)[..., None, :]


@overload
def svf(
    x: Input[ArrayT],
    cutoff: Input[ArrayT],
    Q: Input[ArrayT],
    *,
    fs: float,
    btype: Literal["lowpass", "highpass", "bandpass", "notch"] = "lowpass",
    axis: int = -1,
    zi: None = None,
) -> ArrayT: ...
@overload
def svf(
    x: Input[ArrayT],
    cutoff: Input[ArrayT],
    Q: Input[ArrayT],
    *,
    fs: float,
    btype: Literal["lowpass", "highpass", "bandpass", "notch"] = "lowpass",
    axis: int = -1,
    zi: Input[ArrayT],
) -> tuple[ArrayT, ArrayT]: ...
@public
def svf(
    x: Input[ArrayT],
    cutoff: Input[ArrayT],
    Q: Input[ArrayT],
    *,
    fs: float,
    btype: Literal["lowpass", "highpass", "bandpass", "notch"] = "lowpass",
    axis: int = -1,
    zi: Input[ArrayT] | None = None,
) -> ArrayT | tuple[ArrayT, ArrayT]:
    """A second-order filter that stays bounded however fast `cutoff` and `Q` change.

    While they are constant it is the `biquad` of the same kind; as a low-pass,
    `H = 1 / (s^2 + s / Q + 1)` with `s = j tan(pi f / fs) / tan(pi cutoff / fs)`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    cutoff
        The cut-off or centre frequency, from 0 to `fs / 2`. It broadcasts against `x`, so it may
        change with every sample. A library's values beyond that range count as its ends.
    Q
        The resonance, above zero; 0.707 gives no peak. It broadcasts likewise.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` (with a peak of 1) or `"notch"`.
    axis
        The time axis. All others are a batch.
    zi
        The two integrators: the shape of `x` with 2 along `axis`, or one that broadcasts to it.
        Pass 0 to start from rest and get the final state.

    Returns
    -------
    y : array
        The shape that `x`, `cutoff` and `Q` broadcast to.
    zf : array
        Only if `zi` is given: the state for the next block.

    Examples
    --------
    >>> xdsp.svf(np.ones(800), np.linspace(2000, 500, 800), 0.7, fs=16000)[-2:]
    array([1., 1.])
    """
    be = backend_of(x=x, cutoff=cutoff, Q=Q, zi=zi)
    x, fs, kind = as_signal(be, x, "x"), as_positive(fs, "fs"), as_choice(btype, "btype", _KINDS)
    axis, dtype = axis_of(x, axis), working_dtype(be, x)
    cutoff, Q = _as_control(be, cutoff, "cutoff", x, axis), _as_control(be, Q, "Q", x, axis)
    check_resonance(cutoff, "cutoff", Q, fs)
    batch = broadcast_batch(x=other_axes(x, axis), cutoff=cutoff.shape[:-2], Q=Q.shape[:-2])
    options = _Options(kind, fs, min(refinements_for(be, dtype), 1))
    rows = Rows(_filtered, ((placed(be, cutoff), placed(be, Q)), options), dtype, 2)
    return filter_rows(be, x, zi, rows, StateShape(batch, axis, 2))
