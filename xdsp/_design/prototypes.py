"""Analog low-pass filters with a cut-off of 1. They depend on static numbers alone."""

from collections.abc import Callable
from math import asinh, pi, sqrt
from typing import Any

import numpy as np

from xdsp_backends import HOST, Array

from .._core.checks import as_choice, as_positive, as_size, check_fits
from .._core.plans import constants
from .bilinear import Prototype

_MOST_DECIBELS = 3000  # beyond this, the power ratio overflows


def _as_order(N: object) -> int:
    order = as_size(N, "N", 0)
    check_fits(order**2, f"order N={order}", "use a lower one")
    return order


def _ripple(decibels: Any, name: str) -> float:
    """The epsilon for which the gain 1 / sqrt(1 + epsilon^2) is `decibels` down."""
    if as_positive(decibels, name) > _MOST_DECIBELS:
        raise ValueError(f"{name} must be at most {_MOST_DECIBELS} decibels, got {decibels}")
    return sqrt(np.expm1(float(decibels) * np.log(10) / 10))


def _angles(order: int) -> Array:
    return np.arange(1 + order % 2, order, 2) * (pi / (2 * max(order, 1)))


def _ellipse(order: int, across: float, up: float) -> Prototype:
    """Poles evenly spaced in angle on an ellipse."""
    poles = -across * np.cos(_angles(order)) + 1j * up * np.sin(_angles(order))
    return Prototype(poles, None, -across if order % 2 else None)


def _on_ellipse(order: int, epsilon: float) -> Prototype:
    spread = asinh(1 / epsilon) / max(order, 1)
    return _ellipse(order, float(np.sinh(spread)), float(np.cosh(spread)))


def _at_zero(order: int, epsilon: float) -> float:
    """An even order starts at the bottom of its ripple."""
    return 1.0 if order % 2 else 1 / sqrt(1 + epsilon**2)


def butterworth(N: object) -> Prototype:
    return _ellipse(_as_order(N), 1.0, 1.0)


def chebyshev(N: object, rp: object) -> Prototype:
    order, epsilon = _as_order(N), _ripple(rp, "rp")
    return _on_ellipse(order, epsilon)._replace(gain=_at_zero(order, epsilon))


def inverse_chebyshev(N: object, rs: object) -> Prototype:
    order = _as_order(N)
    inverse = _on_ellipse(order, 1 / _ripple(rs, "rs"))
    return inverse.mirrored()._replace(zeros=1j / np.sin(_angles(order)), real_zeros=False)


def _from_scipy(name: str, order: int, *options: Any) -> Prototype:
    import scipy.signal

    zeros, poles, _ = getattr(scipy.signal, name)(order, *options)
    zeros, poles = (np.array(roots, complex, ndmin=1) for roots in (zeros, poles))
    poles, zeros = poles[np.argsort(-poles.imag)], zeros[np.argsort(-zeros.imag)]
    pairs = poles[: order // 2]
    # The most resonant pole comes last, and so does the zero nearest to it.
    pairs = pairs[np.argsort(pairs.real / abs(pairs))]
    real_pole = float(poles[order // 2].real) if order % 2 else None
    return Prototype(
        pairs, zeros[: order // 2] if zeros.size else None, real_pole, 1.0, not zeros.size
    )


def elliptic(N: object, rp: Any, rs: Any) -> Prototype:
    order, epsilon = _as_order(N), _ripple(rp, "rp")
    if _ripple(rs, "rs") <= epsilon and order > 1:
        raise ValueError(f"rs must be greater than rp, got rs={rs} and rp={rp}")
    prototype = constants(HOST, None, _from_scipy, "ellipap", order, float(rp), float(rs))
    return prototype._replace(gain=_at_zero(order, epsilon))


def thomson(N: object, norm: object) -> Prototype:
    order, checked = _as_order(N), as_choice(norm, "norm", ("phase", "delay", "mag"))
    try:
        return constants(HOST, None, _from_scipy, "besselap", order, checked)
    except Exception as error:  # SciPy raises a bare one
        raise ValueError(
            f"the poles of order N={order} cannot be found; use a lower one"
        ) from error


def named(ftype: object, N: object, rp: object, rs: object) -> Prototype:
    builders: dict[str, Callable[[], Prototype]] = {
        "butter butterworth": lambda: butterworth(N),
        "cheby1 chebyshev1 chebyshevi": lambda: chebyshev(N, rp),
        "cheby2 chebyshev2 chebyshevii": lambda: inverse_chebyshev(N, rs),
        "ellip elliptic cauer": lambda: elliptic(N, rp, rs),
        "bessel bessel_phase": lambda: thomson(N, "phase"),
        "bessel_delay": lambda: thomson(N, "delay"),
        "bessel_mag": lambda: thomson(N, "mag"),
    }
    families = {name: build for names, build in builders.items() for name in names.split()}
    return families[
        as_choice(ftype.lower() if isinstance(ftype, str) else ftype, "ftype", families)
    ]()
