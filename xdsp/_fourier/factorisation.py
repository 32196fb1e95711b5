"""The DFT as a matrix, and as a product of sparse ones."""

from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Pass, Tree, public

from .._core.annotations import AnyInput, ArrayT, Input, Namespace
from .._core.checks import as_flag, as_size, check_fits
from .._core.dtypes import DType, complex_of, working_dtype
from .._core.inputs import as_coefficients, as_signal, axis_of, backend_of, destination
from .._core.plans import deliver, planned
from .._core.running import rowwise
from .._kernels.fft import mixed_radix, radix2
from .transforms import Norm, as_norm


@public
def dft_matrix(
    n: int,
    *,
    inverse: bool = False,
    norm: Norm = None,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """The matrix `F[k, m] = exp(-2j pi k m / n)`, so that `F @ x` is `fft(x, norm=norm)`.

    With `inverse`, the matrix of `ifft`. A real `dtype` stands for the complex one of its
    precision. `n` may be at most 16,384.

    Parameters
    ----------
    n
        The size.
    inverse
        Give the matrix of the inverse transform.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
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
    F : array
        Complex, `(n, n)`.

    Examples
    --------
    >>> xdsp.dft_matrix(4)[1]
    array([ 1.+0.j,  0.-1.j, -1.+0.j,  0.+1.j])
    """
    n, inverse, scaling = as_size(n, "n"), as_flag(inverse, "inverse"), as_norm(norm)
    check_fits(n * n, f"a DFT matrix of size n={n}", "use fft or butterflies")
    be, dtype = destination(xp, device, dtype)
    exponent = 0.5 if scaling == "ortho" else int(inverse == (scaling == "backward"))
    return deliver(be, dtype, mixed_radix.dft_matrix(n, inverse) / n**exponent)


class OperationCount(NamedTuple):
    """Complex operations of one transform."""

    additions: int
    multiplications: int


# A factor is (twiddles, which): row `which` of them as a stage, or one of these two.
_PERMUTATION, _WHOLE = -1, -2
_Factor = tuple[Array, int]


def _factor_plan(be: Backend, twiddles: Array) -> Array:
    return be.cast(twiddles, complex_of(be.dtype_of(twiddles)))


def _multiply(be: Backend, x: Array, factors: tuple[_Factor, ...], transposed: bool) -> Array:
    for twiddles, which in factors if transposed else reversed(factors):
        if which >= 0:
            x = radix2.stage(be, x, twiddles[which, :], 2**which, transposed)
            continue
        stages = [radix2.factors(be, twiddles, transposed)] if which == _WHOLE else []
        passes: list[Pass] = [radix2.permutation(be, x.shape[-1]), *stages]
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
    dtype: DType = complex_of(working_dtype(be, x))
    tables = [(as_coefficients(be, t, "t"), which) for t, which in factors]
    plans = tuple((planned(be, dtype, _factor_plan, t), which) for t, which in tables)
    weight = radix2.weight(be) if all(which < 0 for _, which in factors) else 2
    return rowwise(be, _multiply, x, axis, dtype, plans, transposed, weight=weight)


@public
def _identity(n: int, tables: tuple[Array, ...]) -> Array:
    check_fits(n * n, f"a dense matrix of size {n}", "apply it with @")
    be = backend_of(twiddles=tables)
    return deliver(be, working_dtype(be, tables[0]), np.eye(n))


@public
def _copied(t: object, own: Array) -> Array:
    """`t` as twiddles in the place of `own`."""
    be = backend_of(t=t, twiddles=own)
    t = as_signal(be, t, "t")
    if tuple(t.shape) != tuple(own.shape):
        raise ValueError(f"t must have shape {tuple(own.shape)}, got {tuple(t.shape)}")
    return be.copy(t)


@public
def _dft_twiddles(n: object, xp: Any, device: Any, dtype: Any) -> Array:
    n = as_size(n, "n")
    if n & (n - 1):
        raise ValueError(f"n must be a power of two, got {n}; the next is {1 << n.bit_length()}")
    check_fits(n // 2 * (n.bit_length() - 1), f"n={n}", "use fft")
    return deliver(*destination(xp, device, dtype), radix2.twiddles(n))


class Operator(Tree):
    """A square matrix that is applied without being formed.

    `A @ x`, `x @ A` and `A @ B` mean what they mean for `A.dense()`. As a JAX pytree, its
    leaves are the twiddles.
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
            Complex, `(n, n)`.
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
            Complex, in the shape of `x`.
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


class Butterflies(Operator):
    """The product `A1 ... Ag P` that `butterflies` returns. Immutable."""

    _remembered = ("_is_dft",)
    _is_dft = False

    def __init__(self, twiddles: Array, is_dft: bool) -> None:
        super().__init__(2 ** int(twiddles.shape[0]), ((twiddles, _WHOLE),))
        self._is_dft = is_dft

    @property
    def _twiddles(self) -> Array:
        return self._tables[0]

    @property
    def twiddles(self) -> Array:
        """Shape `(g, n / 2)`: row `i` holds the diagonals `D` of `stages[i]`, block by block."""
        return _copied(self._twiddles, self._twiddles)

    @property
    def stages(self) -> tuple[Operator, ...]:
        """`A1` to `Ag`. `Ai` repeats `[[I, D], [I, -D]]` down its diagonal, `2^(i-1)` times."""
        count = self._twiddles.shape[0]
        return tuple(Operator(self._n, ((self._twiddles, i),)) for i in range(count))

    @property
    def permutation(self) -> Operator:
        """`P`, the bit reversal."""
        return Operator(self._n, ((self._twiddles, _PERMUTATION),))

    def with_twiddles(self, t: AnyInput) -> "Butterflies":
        """The same network with other twiddles, differentiable in them.

        Parameters
        ----------
        t
            In the layout of `twiddles`, `(g, n / 2)`.

        Returns
        -------
        factorisation : Butterflies
            A new value; this one is unchanged.
        """
        return Butterflies(_copied(t, self._twiddles), False)

    def operation_count(self) -> OperationCount:
        """Complex additions and multiplications.

        The DFT's factors of 1 are free, which leaves `n (g - 2) / 2 + 1` multiplications. After
        `with_twiddles` or a trip through JAX, every butterfly counts as one.

        Returns
        -------
        count : named tuple
            `additions` and `multiplications`, of one transform.
        """
        n, g = self._n, self._twiddles.shape[0]
        return OperationCount(n * g, n * g // 2 - (n - 1 if self._is_dft else 0))


def butterflies(
    n: int, *, xp: Namespace[Any] | None = None, device: Any = None, dtype: Any = None
) -> Butterflies:
    """The radix-2 factorisation of the DFT matrix, `F = A1 ... Ag P` for `n = 2^g`, as a value.

    Parameters
    ----------
    n
        The size, a power of two.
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
    factorisation : Butterflies
        An operator of shape `(n, n)`, with its `stages`, `permutation` and `twiddles`.

    Examples
    --------
    >>> f = xdsp.butterflies(4)
    >>> a1, a2 = f.stages
    >>> (a1 @ a2 @ f.permutation @ [1, 1, 0, 0]).real
    array([2., 1., 0., 1.])
    >>> f.operation_count()
    OperationCount(additions=8, multiplications=1)
    """
    return Butterflies(_dft_twiddles(n, xp, device, dtype), True)
