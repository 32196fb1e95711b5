"""Frequency axes, their order, and fast lengths."""

from bisect import bisect_right
from collections.abc import Sequence
from math import inf, tau
from typing import Any, Literal

import numpy as np

from xdsp_backends import HOST, Array, Backend, Kernel, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import from_last, roll, to_last
from .._core.checks import as_choice, as_flag, as_int, as_size
from .._core.inputs import (
    Placement,
    as_reals,
    as_signal,
    axes_of,
    backend_of,
    is_host,
    real_destination,
)
from .._core.running import evaluate, run
from .._core.units import split_unit, with_unit
from .._kernels.fft.twiddles import smooth_length, smooth_numbers

_LONGEST_TARGET = 2**62
#: The odd factors of a fast length, by whether the transform is real.
_PRIMES = {True: (3, 5), False: (3, 5, 7, 11)}


def signed_bins(n: int) -> Array:
    """0, 1, ..., -2, -1: the index of each DFT bin nearest to zero."""
    k = np.arange(n)
    k[(n + 1) // 2 :] -= n
    return k


def _over(be: Backend, cycles: Array, spacing: Array) -> Array:
    return cycles / spacing


def _times(be: Backend, cycles: Array, rate: Array) -> Array:
    return cycles * rate


def _axis(cycles: Array, formula: Kernel, scale: Any, name: str, where: Placement) -> Array:
    is_plain = type(scale) in (int, float) and where.xp is where.device is where.dtype is None
    if is_plain and 1e-300 < scale < 1e300:
        return formula(HOST, cycles, scale)
    scale, unit = split_unit(scale)
    be, dtype = real_destination(*where, **{name: scale})
    number = as_reals(be, scale, name)
    if number.ndim or (is_host(number) and not 0 < abs(float(number)) < inf):
        raise ValueError(f"{name} must be one finite number other than zero, got {scale!r}")
    if name == "fs" and is_host(number) and number < 0:
        raise ValueError(f"fs must be positive, got {scale!r}")
    return with_unit(evaluate(be, dtype, formula, cycles, number), unit, 1 if name == "fs" else -1)


@public
def fftfreq(
    n: int,
    d: Input[ArrayT] = 1.0,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """The frequency of each bin of `fft`, `[0, 1, ..., -2, -1] / (n d)`, for sample spacing `d`.

    Parameters
    ----------
    n
        The length of the transform.
    d
        The time from one sample to the next, in seconds or any other unit.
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
    f : array
        `(n,)`, in cycles per unit of `d`.

    Examples
    --------
    >>> xdsp.fftfreq(4, 0.125)
    array([ 0.,  2., -4., -2.])
    """
    n = as_size(n, "n")
    return _axis(signed_bins(n) / n, _over, d, "d", Placement(xp, device, dtype))


@public
def rfftfreq(
    n: int,
    d: Input[ArrayT] = 1.0,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """The frequency of each bin of `rfft`, `[0, 1, ..., n // 2] / (n d)`.

    Parameters
    ----------
    n
        The length of the transform.
    d
        The time from one sample to the next, in seconds or any other unit.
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
    f : array
        `(n // 2 + 1,)`, in cycles per unit of `d`.

    Examples
    --------
    >>> xdsp.rfftfreq(4, 0.125)
    array([0., 2., 4.])
    """
    n = as_size(n, "n")
    return _axis(np.arange(n // 2 + 1) / n, _over, d, "d", Placement(xp, device, dtype))


@public
def frequencies(
    n: int,
    *,
    unit: Literal["rad/sample", "normalized", "rad/s", "Hz"] = "rad/sample",
    fs: Input[ArrayT] | None = None,
    centered: bool = False,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """The frequencies of an `n`-point DFT, `w[k] = 2 pi k / n`, in rising order.

    Parameters
    ----------
    n
        The number of bins.
    unit
        The sample rate is `2 pi` in `"rad/sample"`, 2 in `"normalized"`, `2 pi fs` in `"rad/s"` and
        `fs` in `"Hz"`.
    fs
        The sample rate in hertz. The last two units need it; the first two do not depend on it.
    centered
        Let `k` start at `-(n // 2)`, the order of `fftshift`, and not at 0.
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
    w : array
        `(n,)`, in `unit`.

    Examples
    --------
    >>> xdsp.frequencies(4, unit="Hz", fs=8000)
    array([   0., 2000., 4000., 6000.])
    >>> xdsp.frequencies(4, unit="normalized", centered=True)
    array([-1. , -0.5,  0. ,  0.5])
    """
    n = as_size(n, "n")
    turns = {"rad/sample": tau, "normalized": 2.0, "rad/s": tau, "Hz": 1.0}
    turn = turns[as_choice(unit, "unit", turns)]
    physical = unit in ("rad/s", "Hz")
    if physical and fs is None:
        raise ValueError(f"unit={unit!r} needs the sample rate; pass fs")
    cycles = (np.arange(n) - (n // 2 if as_flag(centered, "centered") else 0)) * turn / n
    formula = _times if physical else _regardless
    return _axis(cycles, formula, 1.0 if fs is None else fs, "fs", Placement(xp, device, dtype))


def _regardless(be: Backend, cycles: Array, rate: Array) -> Array:
    return cycles


def _shift(be: Backend, x: Array, axes: tuple[int, ...], sign: int) -> Array:
    for axis in axes:
        x = from_last(be, roll(be, to_last(be, x, axis), sign * (x.shape[axis] // 2)), axis)
    return x if axes else be.copy(x)


def _shifted(x: object, axes: object, sign: int) -> Array:
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    return run(be, _shift, x, axes_of(x, axes), sign)


@public
def fftshift(x: Input[ArrayT], axes: int | Sequence[int] | None = None) -> ArrayT:
    """Move the zero frequency to the middle, `y[k] = x[(k - n // 2) mod n]`, along `axes` or all.

    Parameters
    ----------
    x
        A spectrum or its frequencies, of any shape.
    axes
        The axes to shift; by default all.

    Returns
    -------
    y : array
        The shape and the dtype of `x`.

    Examples
    --------
    >>> xdsp.fftshift([0, 1, 2, -2, -1])
    array([-2, -1,  0,  1,  2])
    """
    return _shifted(x, axes, 1)


@public
def ifftshift(x: Input[ArrayT], axes: int | Sequence[int] | None = None) -> ArrayT:
    """Undo `fftshift`: `y[k] = x[(k + n // 2) mod n]`.

    Parameters
    ----------
    x
        A spectrum or its frequencies, of any shape.
    axes
        The axes to shift; by default all.

    Returns
    -------
    y : array
        The shape and the dtype of `x`.

    Examples
    --------
    >>> xdsp.ifftshift([-2, -1, 0, 1, 2])
    array([ 0,  1,  2, -2, -1])
    """
    return _shifted(x, axes, -1)


def _as_target(target: object, real: object) -> tuple[int, bool]:
    length = as_int(target, "target", 0)
    if length > _LONGEST_TARGET:
        raise ValueError(f"target must be at most 2**62, got {length}")
    return length, as_flag(real, "real")


@public
def next_fast_len(target: int, real: bool = False) -> int:
    """The least length `2^a 3^b 5^c 7^d 11^e` from `target` on; without 7 and 11 if `real`.

    Parameters
    ----------
    target
        The least length that will do.
    real
        Whether it is for a real transform.

    Returns
    -------
    n : int
        The length, in samples.

    Examples
    --------
    >>> xdsp.next_fast_len(1021), xdsp.next_fast_len(13, real=True)
    (1024, 15)
    """
    if not (type(target) is int and 0 < target <= _LONGEST_TARGET and type(real) is bool):
        target, real = _as_target(target, real)
    return target and smooth_length(target, _PRIMES[real])


@public
def prev_fast_len(target: int, real: bool = False) -> int:
    """The greatest length `2^a 3^b 5^c 7^d 11^e` up to `target`; without 7 and 11 if `real`.

    Parameters
    ----------
    target
        The most that the length may be.
    real
        Whether it is for a real transform.

    Returns
    -------
    n : int
        A length at which the FFT is fast.

    Examples
    --------
    >>> xdsp.prev_fast_len(1021), xdsp.prev_fast_len(1021, real=True)
    (1008, 1000)
    """
    target, real = _as_target(target, real)
    numbers = smooth_numbers(_PRIMES[real], target.bit_length())
    return target and numbers[bisect_right(numbers, target) - 1]
