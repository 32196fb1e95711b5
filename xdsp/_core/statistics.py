"""Statistics that the Array API standard lacks."""

from math import inf, nan

from xdsp_backends import Array, Backend

from .arrays import take_rows
from .dtypes import is_complex


def median(be: Backend, x: Array) -> Array:
    """(..., n) -> (..., 1); of the real and imaginary parts apart, and NaN if any element is."""
    xp, n = be.xp, x.shape[-1]
    if is_complex(be, x):
        return be.from_parts(median(be, xp.real(x)), median(be, xp.imag(x)))
    middle = xp.sort(x, axis=-1, stable=False)[..., (n - 1) // 2 : n // 2 + 1]
    with_nans = xp.any(xp.isnan(x), axis=-1, keepdims=True)
    return xp.where(with_nans, nan, xp.mean(middle, axis=-1, keepdims=True))


def median_of(be: Backend, x: Array, is_kept: Array) -> Array:
    """As `median`, of the elements that are kept. With none it is NaN."""
    xp = be.xp
    if is_complex(be, x):
        return be.from_parts(*(median_of(be, part(x), is_kept) for part in (xp.real, xp.imag)))
    ordered = xp.sort(xp.where(is_kept, x, inf), axis=-1, stable=False)
    count = xp.sum(be.cast(is_kept, be.default_int), axis=-1, keepdims=True)
    count = xp.broadcast_to(count, (*ordered.shape[:-1], 1))
    low, high = (
        take_rows(be, ordered, rank)
        for rank in (xp.where(count > 0, count - 1, count) // 2, count // 2)
    )
    middle = xp.where(count % 2 == 1, low, low / 2 + high / 2)
    return xp.where(count > 0, middle, nan)
