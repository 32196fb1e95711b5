"""Second-order notch and peak filters."""

from math import tau
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import filled
from .._core.checks import as_positive
from .._core.inputs import as_reals, broadcast_batch, is_host, real_destination
from .._core.running import evaluate


def _resonator(be: Backend, w0: Array, quality: Array, fs: float, peak: bool) -> Any:
    # The two are half the sum and half the difference of 1 and one all-pass.
    w0, quality = be.xp.broadcast_arrays(w0 * (tau / fs), quality)
    gain = 1 / (1 + be.xp.tan(w0 / quality / 2))
    middle = -2 * gain * be.xp.cos(w0)
    b = [1 - gain, filled(be, gain, 0), gain - 1] if peak else [gain, middle, gain]
    a = [filled(be, gain, 1), middle, 2 * gain - 1]
    return be.xp.stack(b, axis=-1), be.xp.stack(a, axis=-1)


def _design(w0: Any, Q: Any, fs: Any, peak: bool, *where: Any) -> tuple[Array, Array]:
    be, dtype = real_destination(*where, w0=w0, Q=Q)
    w0, Q, fs = as_reals(be, w0, "w0"), as_reals(be, Q, "Q"), as_positive(fs, "fs")
    broadcast_batch(w0=w0.shape, Q=Q.shape)
    if is_host(w0) and not np.all((w0 >= 0) & (w0 <= fs / 2)):
        raise ValueError(f"w0 must lie between 0 and fs/2 = {fs / 2}, got {w0}")
    if is_host(Q) and not np.all(Q > 0):
        raise ValueError(f"Q must be positive, got {Q}")
    b, a = evaluate(be, dtype, _resonator, w0, Q, fs, peak)
    return b, a


def iirnotch(
    w0: Array, Q: Array, fs: float = 2.0, *, xp: Any = None, device: Any = None, dtype: Any = None
) -> tuple[Array, Array]:
    """The `(b, a)` of a notch at `w0`, `w0 / Q` wide at -3 dB: `b = g [1, -2 cos w, 1]`.

    Here `w = 2 pi w0 / fs`, `g = 1 / (1 + tan(w / 2Q))` and `a = [1, -2 g cos w, 2 g - 1]`. Arrays
    of `w0` and `Q` broadcast to a batch, and the result is differentiable in both.

    Examples
    --------
    >>> b, a = xdsp.iirnotch(50, 30, fs=1000)
    >>> abs(xdsp.freqz(b, a, [0, 50], fs=1000)[1]).round(9)
    array([1., 0.])
    """
    return _design(w0, Q, fs, False, xp, device, dtype)


def iirpeak(
    w0: Array, Q: Array, fs: float = 2.0, *, xp: Any = None, device: Any = None, dtype: Any = None
) -> tuple[Array, Array]:
    """The `(b, a)` of a resonator at `w0`: 1 minus `iirnotch`, so `b = (1 - g) [1, 0, -1]`.

    Examples
    --------
    >>> b, a = xdsp.iirpeak(50, 30, fs=1000)
    >>> abs(xdsp.freqz(b, a, [0, 50], fs=1000)[1]).round(9)
    array([0., 1.])
    """
    return _design(w0, Q, fs, True, xp, device, dtype)
