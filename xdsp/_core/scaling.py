"""Keeping squares and quotients within the range of float32, by exact powers of two."""

import numpy as np

from xdsp_backends import Array, Backend


def binary_exponent(be: Backend, size: Array) -> Array:
    """About `log2(size)`, as whole floats with no gradient; 0 unless it is finite and positive."""
    xp, dtype = be.xp, be.dtype_of(size)
    size, most = be.detached(size), float(np.finfo(dtype).maxexp - 4)
    exponent = xp.log2(xp.where((size > 0) & xp.isfinite(size), size, 1.0))
    return xp.round(xp.where(exponent > most, most, xp.where(exponent < -most, -most, exponent)))


def unit_scale(be: Backend, size: Array) -> Array:
    """The power of two that brings `size` near 1."""
    return 2.0 ** -binary_exponent(be, size)


def _finite_size(be: Backend, x: Array) -> Array:
    return be.finite_part(be.xp.abs(x))[0]


def peak_scale(be: Backend, x: Array, axis: int | None = -1) -> Array:
    """The `unit_scale` of the largest finite sample along `axis`, which is kept, or of all."""
    size = be.fused(_finite_size, be.detached(x))
    return unit_scale(be, be.xp.max(size, axis=axis, keepdims=True))


def quotient(be: Backend, a: Array, b: Array) -> Array:
    """`a / b`. A library's own gradient has the square of `b` in it, which may leave the range."""
    if not be.has_autodiff:
        return a / b
    scale = unit_scale(be, be.xp.abs(be.detached(b)))
    return (a * scale) / (b * scale)


def times_power_of_two(be: Backend, x: Array, exponent: Array) -> Array:
    """`x 2^exponent`, where the result may fit though the power does not."""
    half = be.xp.round(exponent / 2)
    return x * 2.0**half * 2.0 ** (exponent - half)
