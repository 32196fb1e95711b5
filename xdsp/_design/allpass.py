"""All-pass sections from their poles."""

from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import conj, filled, reverse
from .._core.inputs import as_taps, destination, is_host
from .._core.running import evaluate

_CONJUGATE = 100 * np.finfo(float).eps


def _paired(poles: Array) -> Array:
    """One filter's poles: conjugate pairs side by side, then lone complex ones, then real ones."""
    is_real = abs(poles.imag) <= _CONJUGATE * abs(poles)
    pairs, lone, left = [], [], list(poles[~is_real])
    while left:
        pole = left.pop(0)
        gaps = [abs(other - pole.conjugate()) for other in left]
        if gaps and min(gaps) <= _CONJUGATE * abs(pole):
            del left[int(np.argmin(gaps))]
            pairs += [pole, pole.conjugate()]
        else:
            lone.append(pole)
    return np.array([*pairs, *lone, *poles[is_real].real], complex)


def _sections(be: Backend, poles: Array, is_real: bool) -> Array:
    xp, odd = be.xp, poles.shape[-1] % 2
    padded = be.pad(poles, 0, odd)
    first, second = padded[..., 0::2], padded[..., 1::2]
    a = xp.stack([filled(be, first, 1), -(first + second), first * second], axis=-1)
    b = reverse(be, conj(be, a))
    if odd:  # the last section is of first order, without the extra delay
        b = xp.concat([b[..., :-1, :], be.pad(b[..., -1:, 1:], 0, 1)], axis=-2)
    sos = xp.concat([b, a], axis=-1)
    return xp.real(sos) if is_real else sos


@public
def allpass(
    poles: Input[ArrayT],
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """Second-order sections of `H(z) = prod_k (1/z - conj(p[k])) / (1 - p[k] / z)`, so `|H| = 1`.

    `poles` is `(..., poles)`. The sections are real if host poles are real or come in conjugate
    pairs, in any order. A library's poles are paired as they come, and keep their dtype.

    Parameters
    ----------
    poles
        Points of the z-plane, `(..., poles)`.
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
    sos : array
        The sections, `(..., ceil(poles / 2), 6)`.

    Examples
    --------
    >>> xdsp.allpass([0.5 + 0.5j, 0.5 - 0.5j])
    array([[ 0.5, -1. ,  1. ,  1. , -1. ,  0.5]])
    """
    be, dtype = destination(xp, device, dtype, poles=poles)
    poles, is_real = as_taps(be, poles, "poles"), False
    if is_host(poles) and poles.dtype.kind == "c" and poles.size:
        poles = np.apply_along_axis(_paired, -1, poles)
        first, second = poles[..., 0::2], np.append(poles, 0 * poles[..., :1], -1)[..., 1::2]
        is_real = bool(((first == second.conj()) | ((first.imag == 0) & (second.imag == 0))).all())
    return evaluate(be, dtype, _sections, poles, is_real)
