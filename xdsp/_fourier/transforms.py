"""The one-dimensional FFTs."""

from typing import Any, Literal

from xdsp_backends import Array, Backend

from .._core.checks import as_axis, as_choice, check_fits
from .._core.dtypes import DType, working_dtype
from .._core.inputs import as_signal, backend_of, resized
from .._core.running import along, on_rows
from .._kernels.fft import transform

Norm = Literal["backward", "ortho", "forward"] | None
Method = Literal["auto", "native", "stages", "radix2", "matrix"]

_METHODS = ("auto", "native", "stages", "radix2", "matrix")


def as_norm(norm: Any) -> str:
    return as_choice(norm, "norm", (None, "backward", "ortho", "forward")) or "backward"


def as_method(be: Backend, method: Any, n: int) -> str:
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


def transform_rows(
    be: Backend, x: Array, dtype: DType, kind: str, n: int, norm: str, method: str
) -> Array:
    # A library's own FFT minds the cache and the cores itself.
    weight = 0 if method in ("auto", "native") else 2
    return on_rows(be, x, transform, dtype, (kind, n, norm, method), weight)


def _call(kind: str, x: Any, n: Any, axis: Any, norm: Any, method: Any) -> Array:
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    axis = as_axis(axis, x.ndim)
    n = default_length(kind, x.shape[axis], "n") if n is None else resized(be, x, axis, n, "n")
    dtype = input_dtype(be, x, kind)
    return along(
        be, transform_rows, x, axis, dtype, kind, n, as_norm(norm), as_method(be, method, n)
    )


def fft(
    x: Array, n: int | None = None, axis: int = -1, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """The discrete Fourier transform, `X[k] = sum_m x[m] exp(-2j pi k m / n)`.

    Examples
    --------
    >>> xdsp.fft([1, 1, 0, 0]).real
    array([2., 1., 0., 1.])

    Parameters
    ----------
    x
        The signal.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform.
    norm
        Where the factor `1 / n` goes: on the inverse (`"backward"`, the default), on this
        transform (`"forward"`), or as its square root on both (`"ortho"`).
    method
        `"native"` is the array library's own FFT. `"stages"` is a mixed-radix FFT made of matrix
        products, for any length. `"radix2"` is the stack of radix-2 butterflies, for powers of
        two. `"matrix"` multiplies by the DFT matrix. `"auto"` takes the native FFT, and the
        stages where there is none or it would gather a sharded batch.
    """
    return _call("fft", x, n, axis, norm, method)


def ifft(
    x: Array, n: int | None = None, axis: int = -1, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """The inverse DFT, `y[m] = sum_k x[k] exp(2j pi k m / n) / n`. Arguments as for `fft`.

    Examples
    --------
    >>> xdsp.ifft([4, 0, 0, 0]).real
    array([1., 1., 1., 1.])
    """
    return _call("ifft", x, n, axis, norm, method)


def rfft(
    x: Array, n: int | None = None, axis: int = -1, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """Bins 0 to `n // 2` of the DFT of a real signal; the rest are `X[n - k] = conj(X[k])`.

    Arguments as for `fft`. Complex input is refused.

    Examples
    --------
    >>> xdsp.rfft([1, 1, 1, 1]).real
    array([4., 0., 0.])
    """
    return _call("rfft", x, n, axis, norm, method)


def irfft(
    x: Array, n: int | None = None, axis: int = -1, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """The real signal of `n` samples whose `rfft` is `x`: `ifft` with `x[n - k] = conj(x[k])`.

    `n` defaults to `2 * (bins - 1)`, so an odd length must be given. The imaginary parts of the
    DC and Nyquist bins are ignored. Other arguments as for `fft`.

    Examples
    --------
    >>> xdsp.irfft([3, 0], n=3)
    array([1., 1., 1.])
    """
    return _call("irfft", x, n, axis, norm, method)
