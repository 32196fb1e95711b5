"""Solvers for small matrices. The Array API standard leaves them optional."""

from math import nan
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import conj, in_precision, join, ramp, swap
from .._core.dtypes import widest
from .._core.inputs import is_readable
from .._core.scaling import binary_exponent, times_power_of_two

# A matrix is halved to this many bits below 1, where this many terms of the series are exact.
_SMALL_BITS, _TERMS = 6, 8
# Where its size cannot be read. That serves norms up to 1e27.
_MOST_SQUARINGS = 96


def _solver(be: Backend, name: str) -> Any:
    return getattr(getattr(be.xp, "linalg", None), name, None)


def has_eigenvalues(be: Backend) -> bool:
    return _solver(be, "eigvals") is not None


def eigenvalues(be: Backend, matrices: Array) -> Array:
    """As constants: no gradient flows through them."""
    return be.xp.linalg.eigvals(in_precision(be, be.detached(matrices), widest(be)))


def _adjoint(be: Backend, x: Array) -> Array:
    return swap(be, conj(be, x))


def _size(be: Backend, x: Array) -> Array:
    return be.xp.sqrt(be.xp.sum(be.xp.abs(x) ** 2, axis=(-2, -1), keepdims=True))


def _identity(be: Backend, size: int, like: Array) -> Array:
    return be.cast(be.arange(size)[:, None] == be.arange(size), be.dtype_of(like))


def _orthonormal(be: Backend, rows: Array) -> Array:
    """The Gram-Schmidt process, for where a solver is missing or would wait for the host."""
    done = rows[..., :0, :]
    for k in range(rows.shape[-2]):
        row = rows[..., k : k + 1, :]
        for _ in range(2 if k else 0):  # once leaves too much rounding
            row = row - be.matmul(be.matmul(row, _adjoint(be, done)), done)
        done = join(be, done, row / _size(be, row), axis=-2)
    return done


def triangle(be: Backend, matrices: Array) -> Array:
    """The R of a QR factorisation of real matrices, as a constant."""
    given = in_precision(be, be.detached(matrices), widest(be))
    if (own := _solver(be, "qr")) and not be.pays_per_operation:
        return be.cast(own(given)[1], be.dtype_of(matrices))
    r, place = be.matmul(_orthonormal(be, swap(be, given)), given), be.arange(given.shape[-1])
    return be.cast(be.xp.where(place[:, None] <= place, r, 0.0), be.dtype_of(matrices))


def triangular_inverse(be: Backend, matrices: Array) -> Array:
    """By the finite series `1 / (1 - N) = (1 + N) (1 + N^2) ...`. A GPU waits for a solver."""
    size, eye = matrices.shape[-1], _identity(be, matrices.shape[-1], matrices)
    diagonal = be.xp.sum(matrices * eye, axis=-1, keepdims=True)
    power, total = (eye - 1) * matrices / diagonal, eye / diagonal
    for _ in range((size - 1).bit_length()):
        total, power = total + be.matmul(power, total), be.matmul(power, power)
    return total


def below_overflow(be: Backend, x: Array) -> Array:
    """`x` with a huge number for what has overflowed, since zero times that is still zero."""
    ceiling = float(np.finfo(be.dtype_of(x)).max) / 4
    return be.xp.where(be.xp.abs(x) <= ceiling, x, ceiling)


def _doubled(be: Backend, excess: Array, square: Array, is_due: Array) -> Array:
    return be.xp.where(is_due, below_overflow(be, 2 * excess + square), excess)


def exponential(be: Backend, matrices: Array) -> Array:
    """By scaling and squaring. It squares `exp - 1`, so slow modes keep their digits."""
    xp, size = be.xp, matrices.shape[-1]
    norm = xp.max(xp.sum(xp.abs(matrices), axis=-1, keepdims=True), axis=-2, keepdims=True)
    halvings = xp.maximum(binary_exponent(be, norm) + _SMALL_BITS, xp.zeros_like(norm))
    count = int(halvings.max(initial=1)) if is_readable(be, halvings) else _MOST_SQUARINGS
    excess = small = times_power_of_two(be, matrices, -halvings)
    for term in range(_TERMS, 1, -1):
        excess = small + be.matmul(small, excess) / term

    def squared(excess: Array, turn: Array) -> tuple[Array, None]:
        return be.fused(_doubled, excess, be.matmul(excess, excess), turn < halvings), None

    excess = be.scan(squared, excess, ramp(be, count, norm))[0]
    is_known = (halvings <= count) & xp.isfinite(norm)
    return xp.where(is_known, excess + _identity(be, size, excess), nan)


def pseudo_inverse(be: Backend, matrices: Array, rtol: float) -> Array:
    """Of (..., m, n) with a small m. Directions below `rtol` of the largest are left out.

    Solvers are optional in the standard, and wait for the host on a GPU. There this is the
    Gram-Schmidt process on the rows of [matrix, small I], which damps those directions.
    """
    if (own := _solver(be, "pinv")) and not be.pays_per_operation:
        return own(matrices, rtol=rtol)
    (m, n), tiny = matrices.shape[-2:], float(np.finfo(be.dtype_of(matrices)).tiny)
    small = rtol**0.75 / m * _size(be, matrices) + tiny**0.4
    done = _orthonormal(be, join(be, matrices, small * _identity(be, m, matrices)))
    return be.matmul(_adjoint(be, done[..., :n]), done[..., n:] / small)
