"""Filters with a smooth response, and any family by its name."""

from typing import Any, Literal, overload

from xdsp_backends import public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.inputs import Placement
from . import prototypes
from .family import DesignOptions, Output, design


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
    """A Butterworth filter; as a low-pass, `|H|^2 = 1 / (1 + u^2N)`.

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
    >>> b, a = xdsp.butter(2, 0.5)
    >>> b
    array([0.2929, 0.5858, 0.2929])
    """
    prototype = prototypes.butterworth(N)
    return design(
        prototype, Wn, DesignOptions(btype, analog, output, fs), Placement(xp, device, dtype)
    )


@overload
def bessel(
    N: int,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Literal["ba"] = "ba",
    norm: Literal["phase", "delay", "mag"] = "phase",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def bessel(
    N: int,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["sos"],
    norm: Literal["phase", "delay", "mag"] = ...,
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> ArrayT: ...
@overload
def bessel(
    N: int,
    Wn: Input[ArrayT],
    btype: str = ...,
    analog: bool = ...,
    *,
    output: Literal["zpk"],
    norm: Literal["phase", "delay", "mag"] = ...,
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> tuple[ArrayT, ArrayT, ArrayT]: ...
@overload
def bessel(
    N: int,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    norm: Literal["phase", "delay", "mag"] = "phase",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any: ...
@public
def bessel(
    N: int,
    Wn: Input[ArrayT],
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    norm: Literal["phase", "delay", "mag"] = "phase",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any:
    """A Bessel filter, `H = theta_N(0) / theta_N(s)`, whose analog form has the flattest delay.

    Parameters
    ----------
    N
        The order; a band filter has twice that.
    Wn
        The cut-off, or the two. For a batch, shape `(..., 1)` or `(..., 2)`.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` or `"bandstop"`, or SciPy's short forms.
    analog
        Design an analog filter, in falling powers of `s`; `Wn` is then in radians per second.
    output
        `"ba"`, `"zpk"` or `"sos"`. Sections share the gain, so that float32 can hold them. There is
        a warning if rounding distorts `b` and `a`, unless `Wn` is traced or on a device.
    norm
        What `Wn` means: where the phase is about half its final value (`"phase"`), one over the
        delay (`"delay"`), or where the gain is -3 dB (`"mag"`).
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
    >>> xdsp.bessel(2, 1, analog=True, norm="delay")
    (array([3.]), array([1., 3., 3.]))
    """
    prototype = prototypes.thomson(N, norm)
    return design(
        prototype, Wn, DesignOptions(btype, analog, output, fs), Placement(xp, device, dtype)
    )


@overload
def iirfilter(
    N: int,
    Wn: Input[ArrayT],
    rp: float | None = None,
    rs: float | None = None,
    btype: str = "band",
    analog: bool = False,
    ftype: str = "butter",
    output: Literal["ba"] = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def iirfilter(
    N: int,
    Wn: Input[ArrayT],
    rp: float | None = None,
    rs: float | None = None,
    btype: str = ...,
    analog: bool = ...,
    ftype: str = "butter",
    *,
    output: Literal["sos"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> ArrayT: ...
@overload
def iirfilter(
    N: int,
    Wn: Input[ArrayT],
    rp: float | None = None,
    rs: float | None = None,
    btype: str = ...,
    analog: bool = ...,
    ftype: str = "butter",
    *,
    output: Literal["zpk"],
    fs: float | None = ...,
    xp: Namespace[ArrayT] | None = ...,
    device: Any = ...,
    dtype: Any = ...,
) -> tuple[ArrayT, ArrayT, ArrayT]: ...
@overload
def iirfilter(
    N: int,
    Wn: Input[ArrayT],
    rp: float | None = None,
    rs: float | None = None,
    btype: str = "band",
    analog: bool = False,
    ftype: str = "butter",
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any: ...
@public
def iirfilter(
    N: int,
    Wn: Input[ArrayT],
    rp: float | None = None,
    rs: float | None = None,
    btype: str = "band",
    analog: bool = False,
    ftype: str = "butter",
    output: Output = "ba",
    fs: float | None = None,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> Any:
    """A filter of the family `ftype`: that of `butter`, `cheby1`, `cheby2`, `ellip` or `bessel`.

    Parameters
    ----------
    N
        The order; a band filter has twice that.
    Wn
        The cut-off, or the two. For a batch, shape `(..., 1)` or `(..., 2)`.
    rp
        The ripple of the pass band, in decibels, for `"cheby1"` and `"ellip"`.
    rs
        The least attenuation of the stop band, in decibels, for `"cheby2"` and `"ellip"`.
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` or `"bandstop"`, or SciPy's short forms.
    analog
        Design an analog filter, in falling powers of `s`; `Wn` is then in radians per second.
    ftype
        `"butter"`, `"cheby1"`, `"cheby2"`, `"ellip"` or `"bessel"`, or SciPy's other names.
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
    >>> xdsp.iirfilter(4, [8, 13], fs=250, output="sos").shape
    (4, 6)
    """
    prototype = prototypes.named(ftype, N, rp, rs)
    return design(
        prototype, Wn, DesignOptions(btype, analog, output, fs), Placement(xp, device, dtype)
    )
