"""The one-dimensional FFTs."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import at_most, conj
from .._core.checks import as_choice, check_fits
from .._core.dtypes import DType, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, resized
from .._core.running import RowWork, along, on_rows
from .._core.workers import set_workers
from .._kernels.fft import Transform, choose, radix2, transform

Norm = Literal["backward", "ortho", "forward"] | None
Method = Literal["auto", "native", "stages", "radix2", "matrix"]

#: What a forward transform must use to be scaled as the inverse one is.
INVERSE_NORMS = {"backward": "forward", "ortho": "ortho", "forward": "backward"}
_METHODS = ("auto", "native", "stages", "radix2", "matrix")
_HERMITIAN = {"hfft": "irfft", "ihfft": "rfft"}


def as_norm(norm: object) -> str:
    return "backward" if norm is None else as_choice(norm, "norm", INVERSE_NORMS)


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
    if checked == "native" and not hasattr(be.xp, "fft"):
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
    # A library's own FFT manages the cache and the threads itself.
    weight = 0.0 if wanted.method in ("auto", "native") else 2
    weight = radix2.weight(be) if wanted.method == "radix2" else weight
    if be.pays_per_operation:  # but not a device's memory: count the floats in and out
        floats = x.shape[-1] * (2 if dtype.kind == "c" else 1)
        weight = 1 + wanted.n * (1 if "r" in wanted.kind else 2) / max(floats, 1)
    return on_rows(be, x, RowWork(transform, dtype, (wanted,), weight))


class FftOptions(NamedTuple):
    """Which transform, and the arguments that they all share, as the caller gave them."""

    kind: str
    norm: Norm
    method: Method
    workers: Any = None
    plan: object = None

    def run(self, call: Callable[..., Array], x: object, sizes: object, axes: object) -> Array:
        """`call` with these options, on the threads that were asked for."""
        if self.plan is not None:
            raise ValueError(f"plan must be None, got {self.plan!r}; xdsp caches its own plans")
        with set_workers(self.workers):
            return call(x, sizes, axes, self._replace(workers=None))


def _hermitian(be: Backend, x: Array, dtype: DType, wanted: Transform) -> Array:
    """The real transforms with time and frequency exchanged."""
    if wanted.kind == "irfft":
        return transform_rows(be, conj(be, x), dtype, wanted)
    return conj(be, transform_rows(be, x, dtype, wanted))


def _call(x: object, n: object, axis: object, options: FftOptions) -> Array:
    name, norm, method, workers, plan = options
    if workers is not None or plan is not None:
        return options.run(_call, x, n, axis)
    be, kind, scaling = backend_of(x=x), _HERMITIAN.get(name, name), as_norm(norm)
    x = as_signal(be, x, "x")
    axis = axis_of(x, axis)
    size = default_length(kind, x.shape[axis], "n") if n is None else resized(be, x, axis, n, "n")
    x = x if n is None else at_most(x, axis, size)
    dtype, routine = input_dtype(be, x, kind), be.routines.transform
    if routine and method == "auto" and x.size and choose(be, x, kind, size, axis=axis) == "native":
        resizes = kind == "irfft" or size != x.shape[axis]
        return routine(name, be.cast(x, dtype), size if resizes else None, axis, scaling)
    wanted = Transform(kind, size, scaling, as_method(be, method, size))
    if kind == name:
        return along(be, transform_rows, x, axis, dtype, wanted)
    return along(be, _hermitian, x, axis, dtype, wanted._replace(norm=INVERSE_NORMS[scaling]))


@public
def fft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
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
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    plan
        Must be None; plans are cached.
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
    return _call(x, n, axis, FftOptions("fft", norm, method, workers, plan))


@public
def ifft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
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
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    plan
        Must be None; plans are cached.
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
    return _call(x, n, axis, FftOptions("ifft", norm, method, workers, plan))


@public
def rfft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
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
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    plan
        Must be None; plans are cached.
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
    return _call(x, n, axis, FftOptions("rfft", norm, method, workers, plan))


@public
def irfft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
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
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    plan
        Must be None; plans are cached.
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
    return _call(x, n, axis, FftOptions("irfft", norm, method, workers, plan))


@public
def hfft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """The real spectrum of a signal with `x[n - m] = conj(x[m])`: `n irfft(conj(x), n)`.

    Parameters
    ----------
    x
        The first half of that signal, along `axis`.
    n
        The length of the whole signal; `2 (m - 1)` by default, for `m` samples in `x`.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    plan
        Must be None; plans are cached.
    method
        `"native"` is the array library's own FFT, `"stages"`, `"radix2"` and `"matrix"` are xdsp's
        products of matrices, and `"auto"` takes the first where there is one.

    Returns
    -------
    X : array
        Real: the shape of `x`, with `n` bins along `axis`.

    Examples
    --------
    >>> xdsp.hfft([1, 1, 0])
    array([ 3.,  1., -1.,  1.])
    """
    return _call(x, n, axis, FftOptions("hfft", norm, method, workers, plan))


@public
def ihfft(
    x: Input[ArrayT],
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """The inverse of `hfft`: `conj(rfft(x, n)) / n`.

    Parameters
    ----------
    x
        A real spectrum, along `axis`.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    plan
        Must be None; plans are cached.
    method
        `"native"` is the array library's own FFT, `"stages"`, `"radix2"` and `"matrix"` are xdsp's
        products of matrices, and `"auto"` takes the first where there is one.

    Returns
    -------
    y : array
        Complex: the shape of `x`, with `n // 2 + 1` samples along `axis`.

    Examples
    --------
    >>> xdsp.ihfft([3, 1, -1, 1]).real
    array([1., 1., 0.])
    """
    return _call(x, n, axis, FftOptions("ihfft", norm, method, workers, plan))
