"""Solvers for small matrices. The Array API standard leaves them optional."""

from typing import Any

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import in_precision, join
from .._core.dtypes import widest

_SQUARINGS = 40


def _solver(be: Backend, name: str) -> Any:
    return getattr(getattr(be.xp, "linalg", None), name, None)


def has_eigenvalues(be: Backend) -> bool:
    return _solver(be, "eigvals") is not None


def eigenvalues(be: Backend, matrices: Array) -> Array:
    """As constants: no gradient flows through them."""
    return be.xp.linalg.eigvals(in_precision(be, be.detached(matrices), widest(be)))


def has_qr(be: Backend) -> bool:
    return _solver(be, "qr") is not None


def triangle(be: Backend, matrices: Array) -> Array:
    """The R of a QR factorisation, as a constant."""
    r = be.xp.linalg.qr(in_precision(be, be.detached(matrices), widest(be)))[1]
    return be.cast(r, be.dtype_of(matrices))


def triangular_inverse(be: Backend, matrices: Array) -> Array:
    """By the finite series `1 / (1 - N) = (1 + N) (1 + N^2) ...`. A GPU waits for a solver."""
    size = matrices.shape[-1]
    eye = be.cast(be.arange(size)[:, None] == be.arange(size), be.dtype_of(matrices))
    diagonal = be.xp.sum(matrices * eye, axis=-1, keepdims=True)
    power, total = (eye - 1) * matrices / diagonal, eye / diagonal
    for _ in range((size - 1).bit_length()):
        total, power = total + be.matmul(power, total), be.matmul(power, power)
    return total


def exponential(be: Backend, matrices: Array) -> Array:
    """By scaling and squaring. It squares `exp - 1`, so no digits are lost by scaling too far."""
    small = matrices * 2.0**-_SQUARINGS

    def squared(excess: Array, _: Array) -> tuple[Array, None]:
        return 2 * excess + be.matmul(excess, excess), None

    excess = be.scan(squared, small + be.matmul(small, small) / 2, be.arange(_SQUARINGS))[0]
    size = matrices.shape[-1]
    return excess + be.cast(be.arange(size)[:, None] == be.arange(size), be.dtype_of(excess))


def pseudo_inverse(be: Backend, matrices: Array, rtol: float) -> Array:
    """Of (..., m, n) with a small m. Directions below `rtol` of the largest are left out.

    Solvers are optional in the standard, and wait for the host on a GPU. There this is the
    Gram-Schmidt process on the rows of [matrix, small I], which damps those directions.
    """
    if (own := _solver(be, "pinv")) and not be.pays_per_operation:
        return own(matrices, rtol=rtol)
    xp, (*batch, m, n), dtype = be.xp, matrices.shape, be.dtype_of(matrices)

    def adjoint(x: Array) -> Array:
        return be.exchange(xp.conj(x) if dtype.kind == "c" else x, -1, -2)

    def size(x: Array) -> Array:
        return xp.sqrt(xp.sum(xp.abs(x) ** 2, axis=(-2, -1), keepdims=True))

    small = rtol**0.75 / m * size(matrices) + float(np.finfo(dtype).tiny) ** 0.4
    eye = be.cast(be.arange(m)[:, None] == be.arange(m), dtype)
    rows, done = join(be, matrices, small * eye), be.zeros((*batch, 0, n + m), dtype)
    for k in range(m):
        row = rows[..., k : k + 1, :]
        for _ in range(2 if k else 0):  # once leaves too much rounding
            row = row - be.matmul(be.matmul(row, adjoint(done)), done)
        done = join(be, done, row / size(row), axis=-2)
    return be.matmul(adjoint(done[..., :n]), done[..., n:] / small)
