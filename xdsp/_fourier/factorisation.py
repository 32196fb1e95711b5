"""The DFT as a matrix, and as a product of sparse ones."""

from typing import Any, NamedTuple

from xdsp_backends import Array, Backend, public

from .._core.annotations import AnyInput, ArrayT, Namespace
from .._core.checks import as_flag, as_size, check_fits
from .._core.dtypes import complex_of, working_dtype
from .._core.inputs import as_signal, backend_of, destination
from .._core.plans import deliver
from .._core.running import run
from .._kernels.fft import mixed_radix, radix2
from .operators import PERMUTATION, WHOLE, Operator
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


@public
def _copied(t: object, own: Array) -> Array:
    """`t` as twiddles in the place of `own`."""
    be = backend_of(t=t, twiddles=own)
    t = as_signal(be, t, "t")
    if tuple(t.shape) != tuple(own.shape):
        raise ValueError(f"t must have shape {tuple(own.shape)}, got {tuple(t.shape)}")
    return be.copy(t)


def _matrices(be: Backend, twiddles: Array) -> Array:
    w = be.cast(twiddles, complex_of(working_dtype(be, twiddles)))
    rows = (be.xp.stack([be.xp.ones_like(w), own], axis=-1) for own in (w, -w))
    return be.xp.stack(list(rows), axis=-2)


@public
def _blocks_of(twiddles: Array) -> Array:
    return run(backend_of(twiddles=twiddles), _matrices, twiddles)


@public
def _dft_twiddles(n: object, xp: Any, device: Any, dtype: Any) -> Array:
    n = as_size(n, "n")
    if n & (n - 1):
        raise ValueError(f"n must be a power of two, got {n}; the next is {1 << n.bit_length()}")
    check_fits(n // 2 * (n.bit_length() - 1), f"n={n}", "use fft")
    return deliver(*destination(xp, device, dtype), radix2.twiddles(n))


class Butterflies(Operator):
    """The product `A1 ... Ag P` that `butterflies` returns. Immutable."""

    _remembered = ("_is_dft",)
    _is_dft = False

    def __init__(self, twiddles: Array, is_dft: bool) -> None:
        super().__init__(2 ** int(twiddles.shape[0]), ((twiddles, WHOLE),))
        self._is_dft = is_dft

    @property
    def _twiddles(self) -> Array:
        return self._tables[0]

    @property
    def twiddles(self) -> Array:
        """Shape `(g, n / 2)`: row `i` holds the diagonals `D` of `stages[i]`, block by block."""
        return _copied(self._twiddles, self._twiddles)

    @property
    def blocks(self) -> Array:
        """For `butterfly_network`, `(g, n / 2, 2, 2)`: each twiddle `w` as `[[1, w], [1, -w]]`."""
        return _blocks_of(self._twiddles)

    @property
    def stages(self) -> tuple[Operator, ...]:
        """`A1` to `Ag`. `Ai` repeats `[[I, D], [I, -D]]` down its diagonal, `2^(i-1)` times."""
        count = self._twiddles.shape[0]
        return tuple(Operator(self._n, ((self._twiddles, i),)) for i in range(count))

    @property
    def permutation(self) -> Operator:
        """`P`, the bit reversal."""
        return Operator(self._n, ((self._twiddles, PERMUTATION),))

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
