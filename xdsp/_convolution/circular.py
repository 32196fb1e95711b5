"""Operations on one period of a periodic signal."""

from math import tau
from typing import Literal, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Padded, public, typical_size

from .._core import extended, phases
from .._core.annotations import ArrayT, Input
from .._core.arrays import (
    cis,
    conj,
    from_last,
    join,
    product,
    reverse,
    roll,
    take_rows,
    to_last,
    wrap,
)
from .._core.checks import as_axis, as_choice, as_size, check_fits
from .._core.dtypes import DType, promoted_dtype, working_dtype
from .._core.inputs import (
    as_finite,
    as_signal,
    axis_of,
    backend_of,
    check_not_empty,
    is_host,
    other_axes,
    result_batch,
)
from .._core.plans import constants, planned
from .._core.running import Numerics, RowWork, along, on_rows, rowwise, run
from .._fourier.grids import signed_bins
from .._kernels import fft, fir
from .._kernels.fir.fir_sum import FirSum
from .._kernels.fir.overlap_save import fft_cost

Method = Literal["auto", "fft", "matrix", "direct"]


def _circulants(be: Backend, c: Array) -> Array:
    n = c.shape[-1]
    if n <= 1:
        return be.copy(c[..., None])[..., :n]
    return be.copy(reverse(be, be.frames(join(be, c[..., 1:], c), n, 1)))


@public
def circulant(c: Input[ArrayT]) -> ArrayT:
    """The matrix `C[i, j] = c[(i - j) mod n]`, so that `C @ x` is `circular_convolve(c, x)`.

    Parameters
    ----------
    c
        The first column, `(..., n)`.

    Returns
    -------
    C : array
        `(..., n, n)`, in the dtype of `c`.

    Examples
    --------
    >>> xdsp.circulant([1, 2, 3])
    array([[1, 3, 2],
           [2, 1, 3],
           [3, 2, 1]])
    """
    be = backend_of(c=c)
    c = as_signal(be, c, "c")
    size = typical_size(c.shape) * c.shape[axis_of(c, -1)]
    check_fits(size, f"the circulant of c of shape {tuple(c.shape)}", "use circular_convolve")
    return run(be, _circulants, c)


def _reversed(be: Backend, x: Array) -> Array:
    return roll(be, reverse(be, x), 1)


@public
def circular_reverse(x: Input[ArrayT], *, axis: int = -1) -> ArrayT:
    """Reverse time on the circle: `y[m] = x[-m mod n]`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        The shape and the dtype of `x`.

    Examples
    --------
    >>> xdsp.circular_reverse([0, 1, 2, 3])
    array([0, 3, 2, 1])
    """
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    return along(be, _reversed, x, axis_of(x, axis))


def _shift_by_integers(be: Backend, x: Array, shift: Array) -> Array:
    n = x.shape[-1]
    return take_rows(be, x, (be.arange(n) - be.cast(shift, be.default_int)[..., None] % n) % n)


def _delay_response(be: Backend, shift: Array, n: int, onesided: bool) -> Array:
    """(..., 1, bins): exp(-j w shift)."""
    k = constants(be, be.dtype_of(shift), _bins, n, onesided)
    shift = shift[..., None, None]
    if be.has_float64:
        whole = be.xp.round(shift)
        response = cis(be, (k * (whole % n) % n + k * (shift - whole)) * (-tau / n))
    else:  # float32 cannot hold those products
        rate = phases.rate(be, shift, -tau / n)
        response = cis(be, phases.radians(be, rate, extended.widened(be, k, False)))
    # The Nyquist bin is half at +pi and half at -pi.
    nyquist = 2 * be.xp.abs(k) == n
    return be.xp.where(nyquist, (response + be.xp.conj(response)) / 2, response)


def _bins(n: int, onesided: bool) -> Array:
    return 1.0 * (np.arange(n // 2 + 1) if onesided else signed_bins(n))


@public
def circular_shift(x: Input[ArrayT], shift: Input[ArrayT], *, axis: int = -1) -> ArrayT:
    """Delay on the circle: `y[m] = x[(m - shift) mod n]`.

    A fractional shift interpolates with the Fourier series of `x`, and is differentiable. An array
    of shifts broadcasts against the other axes of `x`. Whole shifts only move samples and keep the
    dtype; a traced shift counts as whole if its dtype is an integer one.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    shift
        The delay in samples, which may be negative or fractional.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against that of `shift`.

    Examples
    --------
    >>> xdsp.circular_shift([0, 1, 2, 3], 1)
    array([3, 0, 1, 2])
    >>> xdsp.circular_shift([1, 0, -1, 0], 0.5)
    array([ 0.7071,  0.7071, -0.7071, -0.7071])
    """
    be = backend_of(x=x, shift=shift)
    x = as_signal(be, x, "x")
    axis = axis_of(x, axis)
    n = x.shape[axis]
    if isinstance(shift, int | np.integer):
        return along(be, roll, x, axis, int(shift) % max(n, 1))
    check_not_empty(x, axis, "x")
    shift = as_finite(be, shift, "shift")
    result_batch(be, n, x=other_axes(x, axis), shift=shift.shape)
    if is_host(shift) and (shift % 1 == 0).all():
        shift = be.place(np.asarray(shift % n, be.default_int))
    if be.dtype_of(shift).kind != "f":
        return along(be, _shift_by_integers, x, axis, shift)
    dtype = working_dtype(be, x)
    response = planned(be, dtype, _delay_response, shift, n, dtype.kind != "c")
    return rowwise(be, fft.times_spectrum, x, axis, dtype, response, n)


def _times_matrix(be: Backend, x: Array, matrix: Array) -> Array:
    return product(be, wrap(be, x, matrix.shape[-1])[..., None, :], matrix)[..., 0, :]


def _direct_sum(be: Backend, x: Array, plan: fir.Fir, n: int) -> Array:
    x = wrap(be, x, n)
    reach = plan.shape.sum.taps - 1
    history = x[..., n - reach :] if reach else None
    return fir.apply(be, Padded(x, history), plan, Numerics(be.dtype_of(x), False), range(n))


class _Product(NamedTuple):
    """The checked arguments of a convolution or a correlation."""

    n: int
    axis: int
    dtype: DType
    method: str
    correlate: bool


def _convolve(be: Backend, x: Array, h: Array, wanted: _Product) -> Array:
    n, axis, dtype, method, correlate = wanted
    x, h = (to_last(be, a, axis) if a.ndim > 1 else a for a in (x, h))
    h = be.cast(h, dtype)
    h = wrap(be, h, n) if h.shape[-1] > n or method != "direct" else h
    if correlate:  # convolution with h reversed, which advances the result by len(h) - 1
        h = reverse(be, conj(be, h))
        h = h if method == "direct" else roll(be, h, 1)
    if method == "fft":
        response = fft.forward(be, h[..., None, :], n, dtype.kind != "c")
        weight = 0 if fft.choose(be, x, "filtered", n) == "radix2" else 2  # it makes its own pieces
        y = on_rows(be, x, RowWork(fft.times_spectrum, dtype, (response, n), weight))
    elif method == "matrix":
        y = on_rows(be, x, RowWork(_times_matrix, dtype, (_circulants(be, _reversed(be, h)),), 1))
    else:
        shape = fir.choose(be, FirSum(h.shape[-1]))
        y = on_rows(be, x, RowWork(_direct_sum, dtype, (fir.build(be, h, shape), n), 1))
        y = roll(be, y, 1 - h.shape[-1]) if correlate else y
    return from_last(be, y, axis)


def _cheapest(be: Backend, n: int, taps: int, rows_per_filter: float) -> str:
    if be.window_support.shares_long_sums:  # a graph could not capture a matrix product
        return "direct" if taps <= be.window_support.most_terms else "fft"
    costs = {"fft": fft_cost(n) * (1 + 0.5 / rows_per_filter)}
    if n <= 512:  # building one element of the matrix costs about 100 multiply-adds
        costs["matrix"] = n * (1 + 100 / rows_per_filter)
    elif rows_per_filter * n > 2**14:
        costs["direct"] = fir.banded_cost(taps)
    return min(costs, key=costs.__getitem__)


def _call(
    x: object, h: object, n: object, axis: object, method: object, *, correlate: bool
) -> Array:
    be = backend_of(x=x, h=h)
    x, h = as_signal(be, x, "x"), as_signal(be, h, "h")
    axis = as_axis(axis, max(x.ndim, h.ndim))
    axes = [axis_of(a, axis) if a.ndim > 1 else -1 for a in (x, h)]
    check_not_empty(x, axes[0], "x")
    check_not_empty(h, axes[1], "h")
    taps = h.shape[axes[1]]
    n = max(x.shape[axes[0]], taps) if n is None else as_size(n, "n")
    batch = result_batch(be, n, x=other_axes(x, axes[0]), h=other_axes(h, axes[1]))
    method = as_choice(method, "method", ("auto", "fft", "matrix", "direct"))
    filters = max(typical_size(other_axes(h, axes[1])), 1)
    if method == "auto":
        method = _cheapest(be, n, min(taps, n), max(typical_size(batch), 1) / filters)
    if method == "matrix":
        check_fits(filters * n * n, f'method="matrix" at n={n}', 'use method="fft"')
    return run(be, _convolve, x, h, _Product(n, axis, promoted_dtype(be, x, h), method, correlate))


@public
def circular_convolve(
    x: Input[ArrayT],
    h: Input[ArrayT],
    n: int | None = None,
    *,
    axis: int = -1,
    method: Method = "auto",
) -> ArrayT:
    """Circular convolution, `y[k] = sum_m h[m] x[(k - m) mod n]`.

    Parameters
    ----------
    x
        The first signal, with time along `axis`.
    h
        The second; their dtypes promote. A 1-D one runs along `axis` of the other, and otherwise
        their other axes broadcast.
    n
        The period in samples, by default the longer length. A shorter input is padded with zeros,
        and a longer one is wrapped around.
    axis
        The time axis. All others are a batch.
    method
        `"fft"` multiplies spectra, `"matrix"` multiplies by a circulant, and `"direct"` sums over
        the samples that `h` has. `"auto"` takes the cheapest.

    Returns
    -------
    y : array
        The broadcast batch, with `n` samples along `axis`.

    Examples
    --------
    >>> xdsp.circular_convolve([1, 2, 3, 4], [1, 1])
    array([5., 3., 5., 7.])
    """
    return _call(x, h, n, axis, method, correlate=False)


@public
def circular_correlate(
    x: Input[ArrayT],
    h: Input[ArrayT],
    n: int | None = None,
    *,
    axis: int = -1,
    method: Method = "auto",
) -> ArrayT:
    """Circular correlation, `r[k] = sum_m x[(m + k) mod n] conj(h[m])`.

    Parameters
    ----------
    x
        The first signal, with time along `axis`.
    h
        The second; their dtypes promote. A 1-D one runs along `axis` of the other, and otherwise
        their other axes broadcast.
    n
        The period in samples, by default the longer length. A shorter input is padded with zeros,
        and a longer one is wrapped around.
    axis
        The time axis. All others are a batch.
    method
        `"fft"` multiplies spectra, `"matrix"` multiplies by a circulant, and `"direct"` sums over
        the samples that `h` has. `"auto"` takes the cheapest.

    Returns
    -------
    r : array
        The broadcast batch, with the lags 0 to `n - 1` along `axis`.

    Examples
    --------
    >>> xdsp.circular_correlate([1, 2, 3, 4], [1, 1])
    array([3., 5., 7., 5.])
    """
    return _call(x, h, n, axis, method, correlate=True)
