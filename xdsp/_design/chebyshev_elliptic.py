"""Chebyshev and elliptic filters."""

from typing import Any, Literal, overload

from xdsp_backends import public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.inputs import Placement
from . import prototypes
from .family import DesignOptions, Output, design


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
    """A Chebyshev type I filter, `|H|^2 = 1 / (1 + e^2 T_N(u)^2)`.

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
        Design an analog filter, in falling powers of `s`; `Wn` is then in radians per second.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding distorts `b` and `a`, unless `Wn` is traced or on a device.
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
    prototype = prototypes.chebyshev(N, rp)
    return design(
        prototype, Wn, DesignOptions(btype, analog, output, fs), Placement(xp, device, dtype)
    )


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
    """A Chebyshev type II filter, `|H|^2 = 1 / (1 + e^2 / T_N(1 / u)^2)`.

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
        Design an analog filter, in falling powers of `s`; `Wn` is then in radians per second.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding distorts `b` and `a`, unless `Wn` is traced or on a device.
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
    prototype = prototypes.inverse_chebyshev(N, rs)
    return design(
        prototype, Wn, DesignOptions(btype, analog, output, fs), Placement(xp, device, dtype)
    )


@overload
def ellip(
    N: int,
    rp: float,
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
def ellip(
    N: int,
    rp: float,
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
def ellip(
    N: int,
    rp: float,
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
def ellip(
    N: int,
    rp: float,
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
def ellip(
    N: int,
    rp: float,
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
    """An elliptic filter, `|H|^2 = 1 / (1 + e^2 R_N(u)^2)`: the steepest for its order.

    The pass band ripples by `rp` decibels and ends at `Wn`, and the stop band is `rs` down.

    Parameters
    ----------
    N
        The order; a band filter has twice that.
    rp
        The ripple of the pass band, in decibels.
    rs
        The least attenuation of the stop band, in decibels.
    Wn
        The frequency, or the two, where the pass band ends. For a batch, shape `(..., 1)` or
        `(..., 2)`.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` or `"bandstop"`, or SciPy's short forms.
    analog
        Design an analog filter, in falling powers of `s`; `Wn` is then in radians per second.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding distorts `b` and `a`, unless `Wn` is traced or on a device.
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
    >>> sos = xdsp.ellip(4, 1, 40, 0.25, output="sos")
    >>> 20 * np.log10(abs(xdsp.freqz_sos(sos, [0.25], fs=2)[1]))
    array([-1.])
    """
    prototype = prototypes.elliptic(N, rp, rs)
    return design(
        prototype, Wn, DesignOptions(btype, analog, output, fs), Placement(xp, device, dtype)
    )
