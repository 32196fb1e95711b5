"""Butterworth and Chebyshev filters, differentiable in their frequencies.

An analog low-pass prototype is moved to the warped band edges, section by section, and each
section is mapped by s = (z - 1) / (z + 1).
"""

from math import asinh, pi, sqrt
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import filled, join, power, to_complex
from .._core.checks import as_choice, as_flag, as_positive, as_size, check_fits, warn
from .._core.inputs import Placement, is_host, real_destination
from .._core.plans import deliver
from .._core.running import evaluate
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


class _Prototype(NamedTuple):
    #: One of each conjugate pair, least resonant first; `zeros` is None if they are at infinity.
    poles: Array
    zeros: Array
    #: The real pole of an odd order, whose zero is at infinity.
    real_pole: float | None
    #: At zero frequency.
    gain: float = 1.0
    #: Whether the zeros are all at zero or at infinity.
    real_zeros: bool = True

    def mirrored(self) -> "_Prototype":
        zeros = 0 * self.poles if self.zeros is None else 1 / self.zeros.conj()
        real_pole = None if self.real_pole is None else 1 / self.real_pole
        return _Prototype(1 / self.poles.conj(), zeros, real_pole, self.gain, self.real_zeros)


def _ellipse(order: int, across: float, up: float) -> tuple[_Prototype, Array]:
    """Poles evenly spaced in angle on an ellipse, and the sines of those angles."""
    angles = np.arange(1 + order % 2, order, 2) * (pi / (2 * order))
    poles = -across * np.cos(angles) + 1j * up * np.sin(angles)
    return _Prototype(poles, None, -across if order % 2 else None), np.sin(angles)


def _moved(be: Backend, roots: Array, edges: Array) -> Array:
    """Where the prototype's roots go, (..., roots); a band has two for each, side by side."""
    if edges.shape[-1] == 1:
        return roots * edges
    half = roots * (edges[..., 1:] - edges[..., :1]) / 2
    centre = edges[..., :1] * edges[..., 1:]  # squared
    outer = half + 1j * be.xp.sqrt(centre - half * half)
    both = be.xp.stack([outer, centre / outer], axis=-1)
    return be.xp.reshape(both, (*outer.shape[:-1], 2 * outer.shape[-1]))


def _polynomials(be: Backend, like: Array, *coefficients: float | Array) -> Array:
    """(..., sections, 3), from s^2 down."""
    return be.xp.stack([filled(be, like, 0) + value for value in coefficients], axis=-1)


def _quadratics(be: Backend, roots: Array) -> Array:
    return _polynomials(be, be.xp.real(roots), 1.0, -2 * be.xp.real(roots), power(be, roots))


def _digital(be: Backend, numerator: Array, denominator: Array, first_order: bool) -> Array:
    def mapped(p: Array) -> Array:
        p2, p1, p0 = p[..., 0], p[..., 1], p[..., 2]
        if first_order:
            return be.xp.stack([p1 + p0, p0 - p1, 0 * p0], axis=-1)
        return be.xp.stack([p2 + p1 + p0, 2 * (p0 - p2), p2 - p1 + p0], axis=-1)

    b, a = mapped(numerator), mapped(denominator)
    return join(be, b / a[..., :1], filled(be, a[..., :1], 1), a[..., 1:] / a[..., :1])


def _sections(be: Backend, edges: Array, prototype: _Prototype, mirrored: bool) -> Array:
    xp, band = be.xp, edges.shape[-1] == 2
    low, high = edges[..., :1], edges[..., -1:]
    centre = low * high

    def normalised(numerator: Array, denominator: Array, first_order: bool = False) -> Array:
        """Every section gets a gain of 1 in the middle of the pass band."""

        def size(p: Array) -> Array:
            if band and not mirrored:
                return xp.sqrt((p[..., 2] - p[..., 0] * centre) ** 2 + p[..., 1] ** 2 * centre)
            return p[..., int(first_order)] if mirrored and not band else p[..., 2]

        numerator = numerator * (size(denominator) / size(numerator))[..., None]
        return _digital(be, numerator, denominator, first_order)

    parts = []
    if (pole := prototype.real_pole) is not None:
        if band:
            zeros = (1.0, 0.0, centre) if mirrored else (0.0, 1.0, 0.0)
            poles = (1.0, -pole * (high - low), centre)
        else:
            zeros, poles = (0.0, float(mirrored), float(not mirrored)), (0.0, 1.0, -pole * low)
        numerator, denominator = (_polynomials(be, low, *p) for p in (zeros, poles))
        parts.append(normalised(numerator, denominator, not band))
    if prototype.poles.shape[-1]:
        denominators = _quadratics(be, _moved(be, prototype.poles, edges))
        if prototype.zeros is None:
            numerators = _polynomials(be, denominators[..., 0], 0.0, float(band), float(not band))
        else:
            numerators = _quadratics(be, _moved(be, prototype.zeros, edges))
        parts.append(normalised(numerators, denominators))
    sos = join(be, *parts, axis=-2)
    first = join(be, sos[..., :1, :3] * prototype.gain, sos[..., :1, 3:])
    return join(be, first, sos[..., 1:, :], axis=-2)


def _roots(be: Backend, edges: Array, pairs: Array, single: float | None, order: int) -> Array:
    """The digital roots. Those missing from `pairs` and `single` are at infinity."""
    band = edges.shape[-1] == 2
    nothing = to_complex(be, 0 * edges[..., :1])
    analog = [nothing[..., :0]]
    if pairs is not None:
        analog += [moved := _moved(be, pairs, edges), be.xp.conj(moved)]
    if single is not None:
        analog.append(_moved(be, nothing + single, edges))
    s = join(be, *analog)
    infinite = order - s.shape[-1] // (1 + band)
    ends = [nothing + 1] * (infinite * band) + [nothing - 1] * infinite
    return join(be, (1 + s) / (1 - s), *ends)


def _multiplied(be: Backend, quadratics: Array, order: int) -> Array:
    total = quadratics[..., 0, :]
    for k in range(1, quadratics.shape[-2]):
        shifted = [be.pad(total * quadratics[..., k, i : i + 1], i, 2 - i) for i in range(3)]
        total = shifted[0] + shifted[1] + shifted[2]
    return total[..., : order + 1]


class _Options(NamedTuple):
    """The arguments that the designs share, as the caller gave them."""

    btype: object
    analog: object
    output: object
    fs: object


class _Recipe(NamedTuple):
    """The checked options of a design."""

    #: Whether the prototype has been mirrored by s -> 1 / s.
    mirrored: bool
    fs: float
    output: str


def _designed(
    be: Backend, edges: Array, prototype: _Prototype, recipe: _Recipe
) -> Array | tuple[Array, ...]:
    mirrored, fs, output = recipe
    edges = be.xp.tan(edges * (pi / fs))
    sos = _sections(be, edges, prototype, mirrored)
    order = 2 * prototype.poles.shape[-1] + (prototype.real_pole is not None)
    if output == "sos":
        return sos
    if output == "ba":
        return tuple(
            _multiplied(be, p, order * edges.shape[-1]) for p in (sos[..., :3], sos[..., 3:])
        )
    zeros = _roots(be, edges, prototype.zeros, 0.0 if mirrored and order % 2 else None, order)
    poles = _roots(be, edges, prototype.poles, prototype.real_pole, order)
    if edges.shape[-1] == 1 and prototype.real_zeros:
        zeros = be.xp.real(zeros)
    return zeros, poles, be.xp.prod(sos[..., 0], axis=-1)


def _warn_if_ruined(a: Array, edges: Array, prototype: _Prototype) -> None:
    """For warped `edges`. `a` stays stable while rounding changes it by less than its own size.

    That holds on the whole unit circle (Rouche's theorem), and is first broken beside a pole.
    """
    order = 2 * prototype.poles.shape[-1] + (prototype.real_pole is not None)
    poles = _roots(HOST, edges, prototype.poles, prototype.real_pole, order)
    delay = np.exp(-1j * np.angle(poles).astype(np.longdouble))  # 1 / z beside each pole
    meant = np.prod(1 - poles[..., None, :] * delay[..., None], axis=-1)
    rounded = np.sum(a[..., None, :] * delay[..., None] ** np.arange(a.shape[-1]), axis=-1)
    if not (abs(rounded - meant) <= abs(meant) / 2).all():
        warn(
            f"rounding b and a to {a.dtype} ruins this filter, and may make it unstable; "
            f'design it with output="sos"'
        )


def _design(prototype: _Prototype, Wn: object, options: _Options, where: Placement) -> Any:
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
        _Recipe(mirrored, fs, output),
    )
    if output != "ba" or not is_host(edges):
        return evaluate(be, dtype, _designed, edges, prototype, recipe)
    b, a = evaluate(HOST, dtype, _designed, edges, prototype, recipe)
    with np.errstate(all="ignore"):
        _warn_if_ruined(a, np.tan(edges * (pi / fs)), prototype)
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
    prototype = _ellipse(_as_order(N), 1.0, 1.0)[0]
    return _design(prototype, Wn, _Options(btype, analog, output, fs), Placement(xp, device, dtype))


def _chebyshev(order: int, epsilon: float) -> tuple[_Prototype, Array]:
    spread = asinh(1 / epsilon) / order
    return _ellipse(order, float(np.sinh(spread)), float(np.cosh(spread)))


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
    prototype = _chebyshev(order, epsilon)[0]._replace(gain=gain)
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
    inverse, sines = _chebyshev(_as_order(N), 1 / _ripple(rs, "rs"))
    prototype = inverse.mirrored()._replace(zeros=1j / sines, real_zeros=False)
    return _design(prototype, Wn, _Options(btype, analog, output, fs), Placement(xp, device, dtype))
