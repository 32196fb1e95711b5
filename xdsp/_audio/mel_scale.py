"""Triangular filters that are evenly spaced in pitch."""

from math import inf, log
from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, public, typical_size

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import ramp
from .._core.checks import as_choice, as_flag, as_positive, as_real, as_size, check_fits, warn
from .._core.inputs import as_reals, broadcast_batch, is_host, real_destination
from .._core.plans import constants
from .._core.running import evaluate

# Slaney's scale is linear up to a knee, and then logarithmic.
_KNEE_HERTZ, _KNEE_MELS, _MELS_PER_NEPER = 1000.0, 15.0, 27 / log(6.4)


class Bank(NamedTuple):
    sr: float
    n_fft: int
    n_mels: int
    htk: bool
    #: "slaney", the order of a norm, or None.
    norm: str | float | None


def _to_mels(xp: Any, f: Array, htk: bool) -> Array:
    if htk:
        return xp.log1p(f / 700)  # any multiple will do
    above = _KNEE_MELS + _MELS_PER_NEPER * xp.log(
        xp.where(f < _KNEE_HERTZ, _KNEE_HERTZ, f) / _KNEE_HERTZ
    )
    return xp.where(f < _KNEE_HERTZ, f * (_KNEE_MELS / _KNEE_HERTZ), above)


def _to_hertz(xp: Any, mels: Array, htk: bool) -> Array:
    if htk:
        return 700 * xp.expm1(mels)
    above = _KNEE_HERTZ * xp.exp((mels - _KNEE_MELS) / _MELS_PER_NEPER)
    return xp.where(mels < _KNEE_MELS, mels * (_KNEE_HERTZ / _KNEE_MELS), above)


def _corners(be: Backend, fmin: Array, fmax: Array, bank: Bank) -> Array:
    """(..., n_mels + 2, 1)."""
    low, high = (_to_mels(be.xp, f[..., None], bank.htk) for f in (fmin, fmax))
    mels = low + (high - low) * ramp(be, bank.n_mels + 2, low) / (bank.n_mels + 1)
    return _to_hertz(be.xp, mels, bank.htk)[..., None]


def filters(be: Backend, fmin: Array, fmax: Array, bank: Bank) -> Array:
    xp, corners = be.xp, _corners(be, fmin, fmax, bank)
    left, peak, right = corners[..., :-2, :], corners[..., 1:-1, :], corners[..., 2:, :]
    f = ramp(be, bank.n_fft // 2 + 1, corners) * (bank.sr / bank.n_fft)
    weights = xp.minimum((f - left) / (peak - left), (right - f) / (right - peak))
    weights = xp.where(weights > 0, weights, 0.0)
    if bank.norm is None:
        return weights
    if isinstance(bank.norm, str):
        return weights * (2 / (right - left))
    is_used = xp.any(weights > 0, axis=-1, keepdims=True)
    if bank.norm == inf:
        return weights / xp.where(is_used, xp.max(weights, axis=-1, keepdims=True), 1.0)
    if bank.norm == -inf:
        least = xp.min(weights, axis=-1, keepdims=True)
        return weights / xp.where(least > 0, least, 1.0)
    powers = xp.where(weights > 0, xp.where(weights > 0, weights, 1.0) ** bank.norm, 0.0)
    total = xp.where(is_used, xp.sum(powers, axis=-1, keepdims=True), 1.0)
    return weights / total ** (1 / (bank.norm or 1))  # the norm of order 0 is a count


def _has_empty_filters(fmin: Array, fmax: Array, bank: Bank) -> tuple[bool]:
    return (not filters(HOST, fmin, fmax, bank).any(axis=-1).all(),)


def as_bank(
    be: Backend, sr: object, n_fft: object, options: dict[str, Any]
) -> tuple[Array, Array, Bank]:
    """The arguments of `filters`, from those of `mel`."""
    defaults = {"n_mels": 128, "fmin": 0.0, "fmax": None, "htk": False, "norm": "slaney"}
    if unknown := sorted(set(options) - set(defaults)):
        raise TypeError(
            f"{unknown[0]} is no option of the mel filters; they have {', '.join(defaults)}"
        )
    n_mels, fmin, fmax, htk, norm = (defaults | options).values()
    if norm is None or isinstance(norm, str):
        as_choice(norm, "norm", ("slaney", None))
    elif -inf < (norm := as_real(norm, "norm", may_be_infinite=True)) < 0:
        raise ValueError(f'norm must be "slaney", None, -inf or at least 0, got {norm}')
    sizes = as_positive(sr, "sr"), as_size(n_fft, "n_fft"), as_size(n_mels, "n_mels")
    bank = Bank(*sizes, as_flag(htk, "htk"), norm)
    low = as_reals(be, fmin, "fmin")
    high = as_reals(be, bank.sr / 2 if fmax is None else fmax, "fmax")
    rows = typical_size(broadcast_batch(fmin=low.shape, fmax=high.shape)) * bank.n_mels
    check_fits(rows * bank.n_fft // 2, f"n_mels={n_mels} with n_fft={n_fft}", "use fewer")
    if is_host(low) and is_host(high):
        if not np.all((low >= 0) & (low < high) & np.isfinite(high)):
            raise ValueError(f"fmin and fmax must rise from at least 0, got {low} and {high}")
        if constants(HOST, None, _has_empty_filters, low, high, bank)[0]:
            warn("Empty filters: some mel bands hold no bin; raise n_fft, or lower n_mels or fmax")
    return low, high, bank


@public
def mel(
    *,
    sr: float,
    n_fft: int,
    n_mels: int = 128,
    fmin: Input[ArrayT] = 0.0,
    fmax: Input[ArrayT] | None = None,
    htk: bool = False,
    norm: Literal["slaney"] | float | None = "slaney",
    dtype: Any = np.float32,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
) -> ArrayT:
    """The matrix `M` of triangular filters, so that `M @ abs(D) ** 2` is a mel spectrogram.

    Parameters
    ----------
    sr
        The sample rate, in hertz.
    n_fft
        The length of the FFT.
    n_mels
        The number of filters.
    fmin, fmax
        Where the first filter begins and the last ends, in hertz; `sr / 2` by default. The result
        is differentiable in both.
    htk
        Space them by `log(1 + f / 700)`, and not by Slaney's scale, which is linear below 1 kHz.
    norm
        Give each filter an area of 1 (`"slaney"`), a `p`-norm of 1 (a number), or a peak of 1
        (None).
    dtype
        The floating-point type of the result.
    xp
        The library of the result, such as `jax.numpy`; by default that of an array argument, or
        NumPy.
    device
        The device of the result; by default that of an array argument, or the library's.

    Returns
    -------
    M : array
        `(n_mels, n_fft // 2 + 1)`.

    Examples
    --------
    >>> xdsp.audio.mel(sr=16000, n_fft=400, n_mels=80).shape
    (80, 201)
    """
    be, dtype = real_destination(xp, device, dtype, fmin=fmin, fmax=fmax)
    options = {"n_mels": n_mels, "fmin": fmin, "fmax": fmax, "htk": htk, "norm": norm}
    return evaluate(be, dtype, filters, *as_bank(be, sr, n_fft, options))
