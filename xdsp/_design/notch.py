"""Second-order notch and peak filters."""

import math
from math import tau
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.checks import as_positive
from .._core.inputs import Placement, as_reals, is_host, real_destination, result_batch
from .._core.running import evaluate

_LEAST_Q, _WIDEST_BAND = 1e-3, 0.999


def _taps(xp: Any, w0: Array, quality: Array, peak: bool) -> tuple[list[Array], list[Array]]:
    """For arrays, or with the module `math` for numbers."""
    # The two are half the sum and half the difference of 1 and one all-pass.
    gain = 1 / (1 + xp.tan(w0 / quality / 2))
    middle, zero = -2 * gain * xp.cos(w0), gain - gain
    b = [1 - gain, zero, gain - 1] if peak else [gain, middle, gain]
    return b, [zero + 1, middle, 2 * gain - 1]


def in_range(be: Backend, frequency: Array, Q: Array, fs: float) -> tuple[Array, Array]:
    """Clamped to what `check_resonance` accepts, for values that it cannot see."""
    xp, nyquist = be.xp, fs / 2
    frequency = xp.where(frequency > nyquist, nyquist, xp.where(frequency < 0, 0.0, frequency))
    return frequency, xp.where(Q <= 0, _LEAST_Q, Q)


def _resonator(
    be: Backend, w0: Array, quality: Array, fs: float, peak: bool
) -> tuple[Array, Array]:
    if not is_host(quality):  # a band wider than all frequencies would be unstable
        w0, quality = in_range(be, w0, quality, fs)
        quality = be.xp.maximum(quality, w0 * (2 / fs / _WIDEST_BAND))
    b, a = _taps(be.xp, w0 * (tau / fs), quality, peak)
    return be.xp.stack(b, axis=-1), be.xp.stack(a, axis=-1)


def check_resonance(frequency: Array, name: str, Q: Array, fs: float) -> None:
    if is_host(frequency) and not np.all((frequency >= 0) & (frequency <= fs / 2)):
        raise ValueError(
            f"{name} must lie between 0 and fs/2 = {fs / 2}, got {frequency.squeeze()}"
        )
    if is_host(Q) and not np.all(Q > 0):
        raise ValueError(f"Q must be positive, got {Q.squeeze()}")


def _design(w0: Any, Q: Any, fs: object, peak: bool, where: Placement) -> tuple[Array, Array]:
    fs = as_positive(fs, "fs")
    is_plain = isinstance(w0, (int, float)) and isinstance(Q, (int, float))
    if is_plain and where.xp is where.device is where.dtype is None and 0 <= w0 <= fs / 2 and Q > 0:
        b, a = _taps(math, w0 * (tau / fs), Q, peak)
        return np.array(b), np.array(a)
    be, dtype = real_destination(*where, w0=w0, Q=Q)
    w0, Q = as_reals(be, w0, "w0"), as_reals(be, Q, "Q")
    result_batch(be, 6, w0=w0.shape, Q=Q.shape)
    check_resonance(w0, "w0", Q, fs)
    b, a = evaluate(be, dtype, _resonator, w0, Q, fs, peak)
    return b, a


@public
def iirnotch(
    w0: Input[ArrayT],
    Q: Input[ArrayT],
    fs: float = 2.0,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]:
    """The `(b, a)` of a notch at `w0`, `w0 / Q` wide at -3 dB: `b = g [1, -2 cos w, 1]`.

    Here `w = 2 pi w0 / fs`, `g = 1 / (1 + tan(w / 2Q))` and `a = [1, -2 g cos w, 2 g - 1]`. Arrays
    of `w0` and `Q` broadcast to a batch, and the result is differentiable in both.

    Parameters
    ----------
    w0
        The centre frequency, in the units of `fs`.
    Q
        The centre frequency over the width at -3 dB.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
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
    b, a : arrays
        The polynomials, `(..., 3)` each, for the broadcast shape `...` of `w0` and `Q`.

    Examples
    --------
    >>> b, a = xdsp.iirnotch(50, 30, fs=1000)
    >>> abs(xdsp.freqz(b, a, [0, 50], fs=1000)[1]).round(9)
    array([1., 0.])
    """
    return _design(w0, Q, fs, False, Placement(xp, device, dtype))


@public
def iirpeak(
    w0: Input[ArrayT],
    Q: Input[ArrayT],
    fs: float = 2.0,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]:
    """The `(b, a)` of a resonator at `w0`: 1 minus `iirnotch`, so `b = (1 - g) [1, 0, -1]`.

    Parameters
    ----------
    w0
        The centre frequency, in the units of `fs`.
    Q
        The centre frequency over the width at -3 dB.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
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
    b, a : arrays
        The polynomials, `(..., 3)` each, for the broadcast shape `...` of `w0` and `Q`.

    Examples
    --------
    >>> b, a = xdsp.iirpeak(50, 30, fs=1000)
    >>> abs(xdsp.freqz(b, a, [0, 50], fs=1000)[1]).round(9)
    array([0., 1.])
    """
    return _design(w0, Q, fs, True, Placement(xp, device, dtype))
