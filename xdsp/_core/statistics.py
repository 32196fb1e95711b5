"""Statistics that the Array API standard lacks."""

from math import nan

from xdsp_backends import Array, Backend

from .dtypes import is_complex


def median(be: Backend, x: Array) -> Array:
    """(..., n) -> (..., 1); of the real and imaginary parts apart, and NaN if any element is."""
    xp, n = be.xp, x.shape[-1]
    if is_complex(be, x):
        return be.from_parts(median(be, xp.real(x)), median(be, xp.imag(x)))
    middle = xp.sort(x, axis=-1, stable=False)[..., (n - 1) // 2 : n // 2 + 1]
    with_nans = xp.any(xp.isnan(x), axis=-1, keepdims=True)
    return xp.where(with_nans, nan, xp.mean(middle, axis=-1, keepdims=True))
