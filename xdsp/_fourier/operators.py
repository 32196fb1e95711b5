"""Products of butterfly stages and bit reversals, as matrices that are never formed."""

from math import prod
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, Pass, Tree, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import split
from .._core.checks import check_fits
from .._core.dtypes import complex_of, working_dtype
from .._core.inputs import as_coefficients, as_signal, axis_of, backend_of
from .._core.plans import deliver, planned
from .._core.running import rowwise
from .._kernels.fft import radix2

# A factor is (table, which), for twiddles or the blocks of a network. `which` is the row of one
# stage, or one of these. The whole of the DFT's table includes the permutation.
PERMUTATION, WHOLE, REVERSED = -1, -2, -3
_Factor = tuple[Array, int]


def _factor_plan(be: Backend, table: Array, is_complex: bool) -> Array:
    """With two axes, since any more would count as a batch."""
    table = be.xp.reshape(table, (table.shape[0], prod(table.shape[1:])))
    return be.cast(table, complex_of(be.dtype_of(table))) if is_complex else table


def _multiply(be: Backend, x: Array, factors: tuple[_Factor, ...], transposed: bool) -> Array:
    if x.shape[-1] == 1:
        return be.copy(x)
    for table, which in factors if transposed else reversed(factors):
        if table.shape[-1] > x.shape[-1]:
            table = split(be, table, x.shape[-1] // 2, 2, 2)
        if which >= 0:
            x = radix2.stage(be, x, table, which, transposed)
            continue
        passes: list[Pass] = [radix2.permutation(be, x.shape[-1])] if table.ndim == 2 else []
        if which != PERMUTATION:
            passes.append(radix2.factors(be, table, transposed, transposed == (which == REVERSED)))
        x = be.stack(x, tuple(passes[::-1] if transposed else passes))
    return x


@public
def _applied(
    x: object, factors: tuple[_Factor, ...], n: int, axis: object, transposed: bool
) -> Array:
    be = backend_of(x=x, twiddles=[twiddles for twiddles, _ in factors])
    x = as_signal(be, x, "x")
    axis = axis_of(x, -min(x.ndim, 2) if axis is None else axis)
    if x.shape[axis] != n:
        raise ValueError(f"x must have {n} elements along axis {axis}, got shape {tuple(x.shape)}")
    tables = [(as_coefficients(be, t, "t"), which) for t, which in factors]
    dtype = working_dtype(be, x, *(table for table, _ in tables))
    dtype = complex_of(dtype) if any(table.ndim == 2 for table, _ in tables) else dtype
    plans = tuple(
        (planned(be, dtype, _factor_plan, t, dtype.kind == "c"), which) for t, which in tables
    )
    weight = radix2.weight(be) if all(which < 0 for _, which in factors) else 2
    return rowwise(be, _multiply, x, axis, dtype, plans, transposed, weight=weight)


@public
def _identity(n: int, tables: tuple[Array, ...]) -> Array:
    check_fits(n * n, f"a dense matrix of size {n}", "apply it with @")
    be = backend_of(twiddles=tables)
    return deliver(be, working_dtype(be, tables[0]), np.eye(n))


class Operator(Tree):
    """A square matrix that is applied without being formed.

    `A @ x`, `x @ A` and `A @ B` mean what they mean for `A.dense()`. As a JAX pytree, its
    leaves are the twiddles or blocks of its factors.
    """

    __array_ufunc__ = None  # NumPy then leaves `x @ A` to us
    _data = ("_tables",)

    def __init__(self, n: int, factors: tuple[_Factor, ...]) -> None:
        super().__init__()
        self._n = n
        self._tables = tuple(twiddles for twiddles, _ in factors)
        self._which = tuple(which for _, which in factors)

    @property
    def _factors(self) -> tuple[_Factor, ...]:
        return tuple(zip(self._tables, self._which, strict=True))

    @property
    def shape(self) -> tuple[int, int]:
        """`(n, n)`."""
        return self._n, self._n

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.shape}>"

    def dense(self) -> Array:
        """The matrix itself.

        Returns
        -------
        matrix : array
            `(n, n)`; complex, unless all factors are real blocks.
        """
        return self._applied(_identity(self._n, self._tables), -1, True)

    def apply(self, x: Input[ArrayT], *, axis: int = -1) -> ArrayT:
        """The matrix times each vector along `axis` of `x`.

        Parameters
        ----------
        x
            Vectors of `n` elements along `axis`.
        axis
            The axis of the vectors.

        Returns
        -------
        y : array
            In the shape of `x`; complex, unless it and all factors are real.
        """
        return self._applied(x, axis, False)

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Operator):
            return self._applied(other, None, False)
        if other.shape != self.shape:
            raise ValueError(f"cannot multiply operators of shapes {self.shape} and {other.shape}")
        return Operator(self._n, self._factors + other._factors)

    def __rmatmul__(self, other: Array) -> Array:
        return self._applied(other, -1, True)

    def _applied(self, x: object, axis: object, transposed: bool) -> Array:
        return _applied(x, self._factors, self._n, axis, transposed)
