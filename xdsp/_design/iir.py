"""Butterworth and Chebyshev filters."""

from math import pi, sqrt
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from xdsp_backends import HOST, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.checks import as_choice, as_flag, as_positive, as_size, check_fits
from .._core.inputs import Placement, is_host, real_destination
from .._core.plans import deliver
from .._core.running import evaluate
from .bilinear import Prototype, Recipe, chebyshev, designed, ellipse, warn_if_ruined
from .fir import as_edges

Output = Literal["ba", "zpk", "sos"]

# Whether each kind has two edges, and whether it mirrors the prototype by s -> 1 / s.
_KINDS = {
    **dict.fromkeys(("lowpass", "low", "lp", "l"), (False, False)),
    **dict.fromkeys(("highpass", "high", "hp", "h"), (False, True)),
    **dict.fromkeys(("bandpass", "band", "pass", "bp"), (True, False)),
    **dict.fromkeys(("bandstop", "bands", "stop", "bs"), (True, True)),
}

_MOST_DECIBELS = 3000  # beyond this, the power ratio overflows


class _Options(NamedTuple):
    """The arguments that the designs share, as the caller gave them."""

    btype: object
    analog: object
    output: object
    fs: object


def _design(prototype: Prototype, Wn: object, options: _Options, where: Placement) -> Any:
    be, dtype = real_destination(*where, Wn=Wn)
    if as_flag(options.analog, "analog"):
        raise ValueError("analog=True is not supported: xdsp designs digital filters only")
    btype = options.btype
    band, mirrored = _KINDS[
        as_choice(btype.lower() if isinstance(btype, str) else btype, "btype", _KINDS)
    ]
    output = as_choice(options.output, "output", ("ba", "zpk", "sos"))
    fs = 2.0 if options.fs is None else as_positive(options.fs, "fs")
    edges = as_edges(be, Wn, "Wn", fs)
    if edges.shape[-1] != 1 + band:
        needed = "two frequencies" if band else "one frequency"
        raise ValueError(
            f"Wn must have {needed} on its last axis for btype={btype!r}, "
            f"got shape {tuple(edges.shape)}"
        )
    prototype, recipe = (
        prototype.mirrored() if mirrored else prototype,
        Recipe(mirrored, fs, output),
    )
    if output != "ba" or not is_host(edges):
        return evaluate(be, dtype, designed, edges, prototype, recipe)
    b, a = evaluate(HOST, dtype, designed, edges, prototype, recipe)
    with np.errstate(all="ignore"):
        warn_if_ruined(a, np.tan(edges * (pi / fs)), prototype)
    return deliver(be, dtype, (b, a))


def _as_order(N: object) -> int:
    order = as_size(N, "N")
    check_fits(order**2, f"order N={order}", "use a lower one")
    return order


def _ripple(decibels: float, name: str) -> float:
    """The epsilon of 1 / sqrt(1 + epsilon^2) = so many decibels down."""
    if as_positive(decibels, name) > _MOST_DECIBELS:
        raise ValueError(f"{name} must be at most {_MOST_DECIBELS} decibels, got {decibels}")
    return sqrt(np.expm1(float(decibels) * np.log(10) / 10))


@overload
def butter(
    N: int,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Literal["ba"] = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def butter(
    N: int,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["sos"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> ArrayT: ...
@overload
def butter(
    N: int,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["zpk"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> tuple[ArrayT, ArrayT, ArrayT]: ...
@overload
def butter(
    N: int,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any: ...
@public
def butter(
    N: int,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any:
    """A digital Butterworth filter; as a low-pass, `|H|^2 = 1 / (1 + u^2N)`.

    Here `u = tan(pi f / fs) / tan(pi Wn / fs)`. The result is differentiable in `Wn`.

    Parameters
    ----------
    N
        The order; a band filter has twice that.
    Wn
        The frequency, or the two, where the gain is -3 dB. For a batch, shape `(..., 1)` or
        `(..., 2)`.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` or `"bandstop"`, or SciPy's short forms.
    analog
        Must be False.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding ruins `b` and `a`, unless `Wn` is traced or on a device.
    fs
        The sample rate, in the units of `Wn`; 2 by default.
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
        For `"ba"`: the polynomials, `(..., order + 1)` each.
    z, p, k : arrays
        For `"zpk"`: the zeros and the poles, `(..., order)` each, and the gain, `(...)`.
    sos : array
        For `"sos"`: the sections, `(..., ceil(order / 2), 6)`.

    Examples
    --------
    >>> b, a = xdsp.butter(2, 0.5)
    >>> b
    array([0.2929, 0.5858, 0.2929])
    """
    prototype = ellipse(_as_order(N), 1.0, 1.0)[0]
    return _design(prototype, Wn, _Options(btype, analog, output, fs), Placement(xp, device, dtype))


@overload
def cheby1(
    N: int,
    rp: float,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Literal["ba"] = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def cheby1(
    N: int,
    rp: float,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["sos"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> ArrayT: ...
@overload
def cheby1(
    N: int,
    rp: float,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["zpk"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> tuple[ArrayT, ArrayT, ArrayT]: ...
@overload
def cheby1(
    N: int,
    rp: float,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any: ...
@public
def cheby1(
    N: int,
    rp: float,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any:
    """A digital Chebyshev type I filter, `|H|^2 = 1 / (1 + e^2 T_N(u)^2)`.

    The pass band ripples by `rp` decibels and ends at `Wn`.

    Parameters
    ----------
    N
        The order; a band filter has twice that.
    rp
        The ripple of the pass band, in decibels.
    Wn
        The frequency, or the two, where the pass band ends. For a batch, shape `(..., 1)` or
        `(..., 2)`.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` or `"bandstop"`, or SciPy's short forms.
    analog
        Must be False.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding ruins `b` and `a`, unless `Wn` is traced or on a device.
    fs
        The sample rate, in the units of `Wn`; 2 by default.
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
        For `"ba"`: the polynomials, `(..., order + 1)` each.
    z, p, k : arrays
        For `"zpk"`: the zeros and the poles, `(..., order)` each, and the gain, `(...)`.
    sos : array
        For `"sos"`: the sections, `(..., ceil(order / 2), 6)`.

    Examples
    --------
    >>> sos = xdsp.cheby1(4, 1, 0.25, output="sos")
    >>> 20 * np.log10(abs(xdsp.freqz_sos(sos, [0.25], fs=2)[1]))
    array([-1.])
    """
    order, epsilon = _as_order(N), _ripple(rp, "rp")
    gain = 1.0 if order % 2 else 1 / sqrt(1 + epsilon**2)
    prototype = chebyshev(order, epsilon)[0]._replace(gain=gain)
    return _design(prototype, Wn, _Options(btype, analog, output, fs), Placement(xp, device, dtype))


@overload
def cheby2(
    N: int,
    rs: float,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Literal["ba"] = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def cheby2(
    N: int,
    rs: float,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["sos"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> ArrayT: ...
@overload
def cheby2(
    N: int,
    rs: float,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["zpk"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> tuple[ArrayT, ArrayT, ArrayT]: ...
@overload
def cheby2(
    N: int,
    rs: float,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any: ...
@public
def cheby2(
    N: int,
    rs: float,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any:
    """A digital Chebyshev type II filter, `|H|^2 = 1 / (1 + e^2 / T_N(1 / u)^2)`.

    The stop band begins at `Wn`, and stays `rs` decibels down.

    Parameters
    ----------
    N
        The order; a band filter has twice that.
    rs
        The least attenuation of the stop band, in decibels.
    Wn
        The frequency, or the two, where the stop band begins. For a batch, shape `(..., 1)` or
        `(..., 2)`.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` or `"bandstop"`, or SciPy's short forms.
    analog
        Must be False.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding ruins `b` and `a`, unless `Wn` is traced or on a device.
    fs
        The sample rate, in the units of `Wn`; 2 by default.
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
        For `"ba"`: the polynomials, `(..., order + 1)` each.
    z, p, k : arrays
        For `"zpk"`: the zeros and the poles, `(..., order)` each, and the gain, `(...)`.
    sos : array
        For `"sos"`: the sections, `(..., ceil(order / 2), 6)`.

    Examples
    --------
    >>> sos = xdsp.cheby2(4, 40, 0.25, output="sos")
    >>> 20 * np.log10(abs(xdsp.freqz_sos(sos, [0.25], fs=2)[1]))
    array([-40.])
    """
    inverse, sines = chebyshev(_as_order(N), 1 / _ripple(rs, "rs"))
    prototype = inverse.mirrored()._replace(zeros=1j / sines, real_zeros=False)
    return _design(prototype, Wn, _Options(btype, analog, output, fs), Placement(xp, device, dtype))
