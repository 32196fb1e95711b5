"""The analytic signal, and unwrapping a phase."""

from collections.abc import Sequence
from math import tau

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import at_most, from_last, to_last, to_length
from .._core.checks import as_positive, as_real, as_size, as_tuple
from .._core.dtypes import DType, complex_of, working_dtype
from .._core.inputs import as_signal, axes_of, axis_of, backend_of, resized, take_signal
from .._core.plans import constants
from .._core.running import RowWork, on_rows, rowwise, run
from .._kernels import fft


def _real_dtype(be: Backend, x: Array, name: str) -> DType:
    dtype = working_dtype(be, x)
    if dtype.kind == "c":
        raise ValueError(f"{name} must be real, got {dtype}; pass its real part or its angle")
    return dtype


def _quadrature_shift(n: int) -> Array:
    k = np.arange(n // 2 + 1)
    return np.where((k == 0) | (2 * k == n), 0, -1j)


def _analytic(be: Backend, x: Array, n: int) -> Array:
    shifted = fft.filtered(be, x, constants(be, be.dtype_of(x), _quadrature_shift, n), n)
    return be.from_parts(to_length(be, x, n), shifted)


@public
def hilbert(x: Input[ArrayT], N: int | None = None, axis: int = -1) -> ArrayT:
    """The analytic signal `x + j H(x)`: positive frequencies doubled, negative ones removed.

    Parameters
    ----------
    x
        The real signal, of any shape with time along `axis`.
    N
        The length of the FFT, to which `x` is cropped or zero-padded; by default its own.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    z : array
        The complex signal: the shape of `x`, with `N` samples along `axis`.

    Examples
    --------
    >>> xdsp.hilbert([1, 0, -1, 0]).imag.round(12) + 0
    array([ 0.,  1.,  0., -1.])
    """
    be = backend_of(x=x)
    x, axis, _ = take_signal(be, x, "x", axis)
    n = resized(be, x, axis, N, "N")
    x = x if N is None else at_most(x, axis, n)
    return rowwise(be, _analytic, x, axis, _real_dtype(be, x, "x"), n)


def _turns(be: Backend, before: Array, after: Array, discont: float, period: float) -> Array:
    xp, step = be.xp, after - before
    turns = xp.ceil(xp.abs(step) / period - 0.5)
    return xp.where(xp.abs(step) < discont, 0.0, xp.where(step < 0, -turns, turns))


def unwrapped(be: Backend, p: Array, discont: float = 0.0, period: float = tau) -> Array:
    if p.shape[-1] < 2:
        return be.copy(p)
    # Whole turns are summed, not corrections, so rounding does not build up.
    turns = be.fused(_turns, p[..., :-1], p[..., 1:], discont, period)
    return p - period * be.pad(be.xp.cumulative_sum(turns, axis=-1), 1, 0)


@public
def unwrap(
    p: Input[ArrayT], discont: float | None = None, axis: int = -1, *, period: float = tau
) -> ArrayT:
    """Add whole periods, `q[m] = p[m] + period k[m]`, so that no step exceeds half a period.

    Parameters
    ----------
    p
        Real phases, in the unit of `period`.
    discont
        Steps smaller than this are left alone, even if they exceed half a period.
    axis
        The axis to unwrap along.
    period
        One whole turn; by default in radians.

    Returns
    -------
    q : array
        The shape of `p`, in its unit.

    Examples
    --------
    >>> xdsp.unwrap([0, 170, -20, 150], period=360)
    array([  0., 170., 340., 510.])
    """
    be = backend_of(p=p)
    p = as_signal(be, p, "p")
    discont = 0.0 if discont is None else as_real(discont, "discont")
    axis, period = axis_of(p, axis), as_positive(period, "period")
    return rowwise(be, unwrapped, p, axis, _real_dtype(be, p, "p"), discont, period)


def _positive_half(n: int) -> Array:
    k = np.arange(n)
    return np.where(k == 0, 1.0, 2.0 * (2 * k < n))


def _first_quadrant(
    be: Backend, x: Array, dtype: DType, sizes: tuple[int, ...], axes: tuple[int, ...]
) -> Array:
    for n, axis in zip(sizes, axes, strict=True):
        work = RowWork(_kept_half, complex_of(dtype), (n,))
        x = from_last(be, on_rows(be, to_last(be, x, axis), work), axis)
    return x


def _kept_half(be: Backend, x: Array, n: int) -> Array:
    return fft.filtered(be, x, constants(be, be.dtype_of(x), _positive_half, n), n)


@public
def hilbert2(
    x: Input[ArrayT], N: int | Sequence[int] | None = None, axes: tuple[int, int] = (-2, -1)
) -> ArrayT:
    """The analytic image: of `fft2(x)`, positive frequencies doubled and all others but 0 removed.

    Parameters
    ----------
    x
        A real image along `axes`. All other axes are a batch.
    N
        The length of the transform along both axes, or along each; `x` is cropped or zero-padded.
    axes
        The two axes of the image.

    Returns
    -------
    z : array
        Complex: the shape of `x`, with `N` along `axes`.

    Examples
    --------
    >>> xdsp.hilbert2(np.ones((3, 4)), 8).shape
    (8, 8)
    """
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    x = x[None, :] if x.ndim == 1 else x
    both, given = axes_of(x, axes), as_tuple(N)
    if len(both) != 2 or len(given) not in (1, 2):
        raise ValueError(f"axes must be two axes and N one or two lengths, got {axes} and {N}")
    lengths = zip(both, given * (2 // len(given)), strict=True)
    sizes = tuple(as_size(resized(be, x, axis, n, "N"), "N") for axis, n in lengths)
    return run(be, _first_quadrant, x, _real_dtype(be, x, "x"), sizes, both)
