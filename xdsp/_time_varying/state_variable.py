"""The state-variable filter: two integrators in a loop, each by the trapezoidal rule.

Its states are those of the analog circuit, whose energy no change of the cut-off can raise. Each
step adds a small change to them, so a low cut-off loses no digits.
"""

from functools import partial
from math import pi
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from xdsp_backends import HOST, Array, Backend, StageFormula, Steps, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import join, to_last
from .._core.checks import as_choice, as_positive
from .._core.dtypes import DOUBLE, affordable, at_precision, is_complex, working_dtype
from .._core.inputs import (
    as_samples,
    as_signal,
    axis_of,
    backend_of,
    is_host,
    other_axes,
    result_batch,
)
from .._design.notch import check_resonance, in_range
from .._filtering.state import StateShape
from .._kernels.iir.time_varying import Values, Varying, refinements_for, solve
from .state import Rows, filter_rows, placed

_KINDS = ("lowpass", "highpass", "bandpass", "notch")


class _SvfOptions(NamedTuple):
    btype: str
    fs: float
    refinements: int


def _weights(be: Backend, cutoff: Array, quality: Array, options: _SvfOptions) -> Values:
    """Three weights for the step, and then those of the input and the two states in the output.

    The integrators' gain is the tangent of the cut-off's angle, which has no bound. So every weight
    is multiplied through by the squared cosine, and that is exactly 0 at the Nyquist frequency.
    """
    xp, nyquist = be.xp, options.fs / 2
    cutoff, quality = in_range(be, cutoff, quality, options.fs)
    sine, cosine = (xp.sin(f * (pi / options.fs)) for f in (cutoff, nyquist - cutoff))
    damping, mixed = 1 / quality, sine * cosine
    share = 1 / (1 + damping * mixed)
    low, band, high = sine * sine * share, mixed * share, cosine * cosine * share
    loss = damping * band
    if options.btype == "lowpass":
        output = low, band, high + loss
    elif options.btype == "highpass":
        output = high, -band - damping * high, -high
    elif options.btype == "bandpass":
        output = loss, damping * high, -loss
    else:
        output = share, -damping * high, loss
    return 2 * band, 2 * low, -2 * (low + loss), *output


def _prepared(
    options: _SvfOptions, be: Backend, x: Array, cutoff: Array, quality: Array
) -> tuple[Array, Values]:
    return x, be.fused(_weights, cutoff, quality, options)


def _integrate(be: Backend, state: Values, drive: Array, weights: Values) -> Values:
    (first, second), (across, climb, decay, *_) = state, weights
    gap = -second if drive is None else drive - second
    rise, ascent = be.add_product(across * gap, decay, first), climb * gap
    return first + rise, second + be.add_product(ascent, across, first)


def _output(be: Backend, before: Values, _: Values, drive: Array, weights: Values) -> Array:
    y = be.add_product(weights[3] * drive, weights[4], before[0])
    return be.add_product(y, weights[5], before[1])


def _stage_weights(be: Backend, btype: str, *controls: Values) -> Values:
    (cutoff,), (quality,), (fs,) = controls
    return _weights(be, cutoff, quality, _SvfOptions(btype, fs, 0))


def _step(be: Backend, weights: Values, state: Values, x: Array) -> tuple[Values, Array]:
    return _integrate(be, state, x, weights), _output(be, state, state, x, weights)


def _filtered(
    be: Backend, x: Array, state: Array, controls: Values, options: _SvfOptions
) -> tuple[Array, Array]:
    samples = (
        x,
        *(be.xp.broadcast_to(c[..., 0], (*c.shape[:-2], x.shape[-1])) for c in controls[:2]),
    )
    system = Varying(partial(_prepared, options), _integrate, _output, options.refinements)
    y, last = solve(be, system, samples, be.xp.unstack(state[..., None], axis=-2))
    return y, join(be, *last)


def _as_frames(value: Any, n: int, axis: int) -> Array:
    """A number, or host floats along the time axis alone, for `Backend.recur`; or else None."""
    if type(value) in (int, float):
        return np.array([[[value]]], DOUBLE)
    is_plain = type(value) is np.ndarray and value.dtype.kind == "f" and value.ndim == -axis
    return value.reshape(n, 1, 1) if is_plain and value.shape[0] == value.size == n else None


def _as_given(
    be: Backend, x: Array, controls: tuple[Any, ...], zi: Any, options: tuple[str, int]
) -> Any:
    """The result of one call of the backend's loop, or None if more than that is needed.

    A live effect calls this for every short block, where the general checks would take the longest.
    """
    (btype, axis), dtype, x = options, working_dtype(be, x), x.swapaxes(options[1], -1)
    cutoff, quality, _ = frames = [_as_frames(value, x.shape[-1], axis) for value in controls]
    if cutoff is None or quality is None or not x.size:
        return None
    if not (
        cutoff.min() >= 0
        and cutoff.max() <= controls[2] / 2
        and (quality.min() if quality.size > 1 else quality.item()) > 0
    ):
        return None
    precise, shape = at_precision(dtype, DOUBLE), (*x.shape[:-1], 2)
    state = np.zeros(shape, precise) if zi is None else zi
    if type(state) is not np.ndarray or state.dtype is not precise or state.ndim != x.ndim:
        return None
    if (state := state if zi is None else zi.swapaxes(axis, -1)).shape != shape:
        return None
    steps = Steps(StageFormula(_stage_weights, _step, btype), tuple(frames), 1)
    y, final = be.recur(steps, x, state[..., None, :], dtype, lambda: (None, None))
    if y is None:
        return None
    return (
        y.swapaxes(axis, -1)
        if zi is None
        else (y.swapaxes(axis, -1), final[..., 0, :].swapaxes(axis, -1))
    )


def _as_control(be: Backend, value: object, name: str, x: Array, axis: int) -> Array:
    """(..., n or 1, 1), from an array that broadcasts against `x`."""
    control = as_samples(be, value, name)
    if is_complex(be, control):
        raise TypeError(f"{name} must be real, got complex values")
    control = control[(*[None] * (-axis - control.ndim), ...)]
    if control.shape[axis] not in (1, x.shape[axis]):
        raise ValueError(
            f"{name} must broadcast against x, but they have {control.shape[axis]} and "
            f"{x.shape[axis]} samples along axis {axis}; give {name} that many, or one"
        )
    return to_last(HOST if is_host(control) else be, control, axis)[..., None]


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
    if (
        be.compiles("recur")
        and (y := _as_given(be, x, (cutoff, Q, fs), zi, (kind, axis))) is not None
    ):
        return y
    cutoff, Q = _as_control(be, cutoff, "cutoff", x, axis), _as_control(be, Q, "Q", x, axis)
    check_resonance(cutoff, "cutoff", Q, fs)
    batch = result_batch(
        be, x.shape[axis], x=other_axes(x, axis), cutoff=cutoff.shape[:-2], Q=Q.shape[:-2]
    )
    precision = affordable(be, dtype)
    options = _SvfOptions(kind, fs, min(refinements_for(dtype, precision), 1))
    controls: Values = placed(be, cutoff, precision), placed(be, Q, precision)
    if be.compiles("recur"):  # as data, so that one kernel serves every rate
        controls = *controls, np.full((1, 1), fs)
    formula = StageFormula(_stage_weights, _step, kind)
    rows = Rows(_filtered, controls, 1, options, dtype, precision, 2, formula)
    return filter_rows(be, x, zi, rows, StateShape(batch, axis, 2))
