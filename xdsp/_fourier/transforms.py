"""The one-dimensional FFTs."""

from typing import Literal, NamedTuple

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.checks import as_choice, check_fits
from .._core.dtypes import DType, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, resized
from .._core.running import RowWork, along, on_rows
from .._kernels.fft import Transform, transform

Norm = Literal["backward", "ortho", "forward"] | None
Method = Literal["auto", "native", "stages", "radix2", "matrix"]

_METHODS = ("auto", "native", "stages", "radix2", "matrix")


def as_norm(norm: object) -> str:
    return as_choice(norm, "norm", (None, "backward", "ortho", "forward")) or "backward"


def as_method(be: Backend, method: object, n: int) -> str:
    """`method`, if it can do a transform of length `n` on this backend."""
    checked = as_choice(method, "method", _METHODS)
    if checked == "radix2" and n & (n - 1):
        raise ValueError(
            f'method="radix2" needs a power of two, got length {n}; '
            f'pad to n={1 << n.bit_length()}, or use method="stages"'
        )
    if checked == "matrix":
        check_fits(n * n, f'method="matrix" at length {n}', 'use method="stages"')
    if checked == "native" and not be.has_fft:
        raise ValueError(f'method="native" needs an FFT, and {be.name} has none; use "stages"')
    return checked


def default_length(kind: str, size: int, name: str) -> int:
    n = 2 * (size - 1) if kind == "irfft" else size
    if n < 1:
        raise ValueError(f"x has {size} points, too few to transform; pass a positive {name}")
    return n


def input_dtype(be: Backend, x: Array, kind: str) -> DType:
    dtype = working_dtype(be, x)
    if kind == "rfft" and dtype.kind == "c":
        raise TypeError(f"x must be real for a real FFT, got {dtype}; use the complex transform")
    return dtype


def transform_rows(be: Backend, x: Array, dtype: DType, wanted: Transform) -> Array:
    # A library's own FFT minds the cache and the cores itself.
    weight = 0.0 if wanted.method in ("auto", "native") else 2
    if be.pays_per_operation:  # but not a device's memory: count the floats in and out
        floats = x.shape[-1] * (2 if dtype.kind == "c" else 1)
        weight = 1 + wanted.n * (1 if "r" in wanted.kind else 2) / max(floats, 1)
    return on_rows(be, x, RowWork(transform, dtype, (wanted,), weight))


class FftOptions(NamedTuple):
    """Which transform, and the arguments that they all share, as the caller gave them."""

    kind: str
    norm: Norm
    method: Method


def _call(x: object, n: object, axis: object, options: FftOptions) -> Array:
    be, (kind, norm, method) = backend_of(x=x), options
    x = as_signal(be, x, "x")
    axis = axis_of(x, axis)
    n = default_length(kind, x.shape[axis], "n") if n is None else resized(be, x, axis, n, "n")
    wanted = Transform(kind, n, as_norm(norm), as_method(be, method, n))
    return along(be, transform_rows, x, axis, input_dtype(be, x, kind), wanted)


@public
def fft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    method: Method = "auto",
) -> ArrayT:
    """The discrete Fourier transform, `X[k] = sum_m x[m] exp(-2j pi k m / n)`.

    Parameters
    ----------
    x
        The input, of any shape.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor `1 / n` goes: on the inverse (`"backward"`, the default), on this transform
        (`"forward"`), or as its square root on both (`"ortho"`).
    method
        `"native"` is the array library's own FFT. `"stages"` is a mixed-radix FFT made of matrix
        products, for any length. `"radix2"` is the stack of radix-2 butterflies, for powers of two.
        `"matrix"` multiplies by the DFT matrix. `"auto"` takes the native FFT, and the stages where
        there is none or it would gather a sharded batch.

    Returns
    -------
    X : array
        The complex spectrum: the shape of `x`, with `n` bins along `axis`.

    Examples
    --------
    >>> xdsp.fft([1, 1, 0, 0]).real
    array([2., 1., 0., 1.])
    """
    return _call(x, n, axis, FftOptions("fft", norm, method))


@public
def ifft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    method: Method = "auto",
) -> ArrayT:
    """The inverse DFT, `y[m] = sum_k x[k] exp(2j pi k m / n) / n`.

    Parameters
    ----------
    x
        The spectrum, of any shape.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    method
        `"native"` is the array library's own FFT. `"stages"` is a mixed-radix FFT made of matrix
        products, for any length. `"radix2"` is the stack of radix-2 butterflies, for powers of two.
        `"matrix"` multiplies by the DFT matrix. `"auto"` takes the native FFT, and the stages where
        there is none or it would gather a sharded batch.

    Returns
    -------
    y : array
        The complex signal: the shape of `x`, with `n` samples along `axis`.

    Examples
    --------
    >>> xdsp.ifft([4, 0, 0, 0]).real
    array([1., 1., 1., 1.])
    """
    return _call(x, n, axis, FftOptions("ifft", norm, method))


@public
def rfft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    method: Method = "auto",
) -> ArrayT:
    """Bins 0 to `n // 2` of the DFT of a real signal; the rest are `X[n - k] = conj(X[k])`.

    Complex input is refused.

    Parameters
    ----------
    x
        The signal, of any shape. Complex input is refused.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    method
        `"native"` is the array library's own FFT. `"stages"` is a mixed-radix FFT made of matrix
        products, for any length. `"radix2"` is the stack of radix-2 butterflies, for powers of two.
        `"matrix"` multiplies by the DFT matrix. `"auto"` takes the native FFT, and the stages where
        there is none or it would gather a sharded batch.

    Returns
    -------
    X : array
        The complex spectrum: the shape of `x`, with `n // 2 + 1` bins along `axis`.

    Examples
    --------
    >>> xdsp.rfft([1, 1, 1, 1]).real
    array([4., 0., 0.])
    """
    return _call(x, n, axis, FftOptions("rfft", norm, method))


@public
def irfft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    method: Method = "auto",
) -> ArrayT:
    """The real signal of `n` samples whose `rfft` is `x`: `ifft` with `x[n - k] = conj(x[k])`.

    `n` defaults to `2 * (bins - 1)`, so an odd length must be given. The imaginary parts of the DC
    and Nyquist bins are ignored.

    Parameters
    ----------
    x
        The first half of a spectrum, of any shape.
    n
        The length of the result; `x` is cropped or zero-padded to `n // 2 + 1` bins.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    method
        `"native"` is the array library's own FFT. `"stages"` is a mixed-radix FFT made of matrix
        products, for any length. `"radix2"` is the stack of radix-2 butterflies, for powers of two.
        `"matrix"` multiplies by the DFT matrix. `"auto"` takes the native FFT, and the stages where
        there is none or it would gather a sharded batch.

    Returns
    -------
    y : array
        The real signal: the shape of `x`, with `n` samples along `axis`.

    Examples
    --------
    >>> xdsp.irfft([3, 0], n=3)
    array([1., 1., 1.])
    """
    return _call(x, n, axis, FftOptions("irfft", norm, method))
