"""The FFT over several axes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, to_last
from .._core.checks import as_int, as_size, as_tuple, check_result
from .._core.dtypes import DType, complex_of
from .._core.inputs import as_signal, axes_of, backend_of, other_axes
from .._core.running import run, within_memory
from .._kernels.fft import Transform
from .transforms import (
    FftOptions,
    Method,
    Norm,
    as_method,
    as_norm,
    default_length,
    input_dtype,
    transform_rows,
)

Ints = int | Sequence[int] | None


class Step(NamedTuple):
    axis: int
    transform: Transform


def steps(
    kind: str,
    sizes: Sequence[int],
    axes: Sequence[int],
    norm: str = "backward",
    method: str = "auto",
) -> tuple[Step, ...]:
    """The one-dimensional transforms that make up `kind`; a real one is on the last of `axes`."""
    kinds = [kind.replace("r", "")] * (len(axes) - 1) + [kind]
    *others, last = (
        Step(axis, Transform(own, n, norm, method))
        for own, n, axis in zip(kinds, sizes, axes, strict=True)
    )
    return (last, *others) if kind == "rfft" else (*others, last)


def transform_axes(be: Backend, x: Array, dtype: DType, steps: tuple[Step, ...]) -> Array:
    if not steps:
        return be.copy(be.cast(x, complex_of(dtype)))
    core, weight = -min(step.axis for step in steps), 4 if len(steps) > 1 else 0
    return within_memory(be, _in_turn, x, (dtype, steps), weight=weight, core=core)


def _in_turn(be: Backend, x: Array, operands: tuple[DType, tuple[Step, ...]]) -> Array:
    dtype, steps = operands
    for axis, transform in steps:
        check_result(be, other_axes(x, axis), transform.n)
        y = transform_rows(be, to_last(be, x, axis), dtype, transform)
        x, dtype = from_last(be, y, axis), complex_of(dtype)
    return x


def sizes_and_axes(
    be: Backend, x: Array, s: object, axes: object, kind: str
) -> tuple[list[int], tuple[int, ...]]:
    if s is None and axes is None and type(x) is np.ndarray and x.size and kind != "irfft":
        return list(x.shape), tuple(range(-x.ndim, 0))
    asked = None if s is None else [as_int(n, "s") for n in as_tuple(s)]
    if axes is None and asked is not None:
        if len(asked) > x.ndim:
            raise ValueError(f"s={s!r} has more entries than x has axes ({x.ndim})")
        axes = range(-len(asked), 0)
    axes = axes_of(x, axes)
    if asked is None:
        sizes = [default_length("fft", x.shape[axis], "s") for axis in axes]
        if kind == "irfft" and sizes:
            sizes[-1] = max(2 * (sizes[-1] - 1), 1)
    elif len(asked) == len(axes):
        pairs = zip(asked, axes, strict=True)
        sizes = [as_size(x.shape[axis] if n == -1 else n, "s") for n, axis in pairs]
        batch = [n for axis, n in enumerate(x.shape, -x.ndim) if axis not in axes]
        check_result(be, (*batch, *sizes[:-1]), sizes[-1] if sizes else 1)
    else:
        raise ValueError(f"s and axes must have one length, got s={s!r} for {len(axes)} axes")
    return sizes, axes


def _call(x: object, s: object, axes: object, options: FftOptions) -> Array:
    kind, norm, method, workers, plan = options
    if workers is not None or plan is not None:
        return options.run(_call, x, s, axes)
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    sizes, axes = sizes_and_axes(be, x, s, axes, kind)
    if not axes and "r" in kind:
        raise ValueError("axes is empty; a real transform needs at least one axis")
    scaling, dtype, routine = as_norm(norm), input_dtype(be, x, kind), be.routines.transform
    if routine and method == "auto" and x.size and len(axes) > 1:
        chosen = None if axes == tuple(range(-x.ndim, 0)) else axes  # the default is quicker
        return routine(f"{kind}n", be.cast(x, dtype), None if s is None else sizes, chosen, scaling)
    for n in sizes or [1]:
        as_method(be, method, n)
    todo = steps(kind, sizes, axes, scaling, method) if axes else ()
    return run(be, transform_axes, x, dtype, todo)


@public
def fftn(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """The DFT over several axes, `X[k] = sum_m x[m] exp(-2j pi sum_i k_i m_i / s_i)`.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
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
        The complex spectrum: the shape of `x`, with `s` along `axes`.

    Examples
    --------
    >>> xdsp.fftn([[1, 2], [3, 4]]).real
    array([[10., -2.],
           [-4.,  0.]])
    """
    return _call(x, s, axes, FftOptions("fft", norm, method, workers, plan))


@public
def ifftn(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """The inverse of `fftn`, `y[m] = sum_k x[k] exp(2j pi sum_i k_i m_i / s_i) / prod(s)`.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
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
        The complex signal: the shape of `x`, with `s` along `axes`.

    Examples
    --------
    >>> xdsp.ifftn([[4, 0], [0, 0]]).real
    array([[1., 1.],
           [1., 1.]])
    """
    return _call(x, s, axes, FftOptions("ifft", norm, method, workers, plan))


@public
def fft2(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = (-2, -1),
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """`fftn` over the last two axes: `F x F` for an image `x` and DFT matrices `F`.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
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
        The complex spectrum: the shape of `x`, with `s` along `axes`.

    Examples
    --------
    >>> xdsp.fft2(np.ones((5, 2, 2)))[0].real
    array([[4., 0.],
           [0., 0.]])
    """
    return _call(x, s, axes, FftOptions("fft", norm, method, workers, plan))


@public
def ifft2(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = (-2, -1),
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """`ifftn` over the last two axes, so that `ifft2(fft2(x)) = x`.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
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
        The complex signal: the shape of `x`, with `s` along `axes`.

    Examples
    --------
    >>> xdsp.ifft2(xdsp.fft2([[1, 2], [3, 4]])).real
    array([[1., 2.],
           [3., 4.]])
    """
    return _call(x, s, axes, FftOptions("ifft", norm, method, workers, plan))


@public
def rfftn(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """`fftn` of a real signal, halved on the last of `axes` since `X[-k] = conj(X[k])`.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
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
        The complex spectrum: the shape of `x`, with `s` along `axes`, but `s[-1] // 2 + 1` along
        the last.

    Examples
    --------
    >>> xdsp.rfftn(np.ones((4, 6))).shape
    (4, 4)
    """
    return _call(x, s, axes, FftOptions("rfft", norm, method, workers, plan))


@public
def irfftn(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """The inverse of `rfftn`: `irfftn(rfftn(y), y.shape) = y`. `s` is the shape of the result.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The length of the result along each of `axes`; along the last, `2 * (bins - 1)` by default.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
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
        The real signal: the shape of `x`, with `s` along `axes`.

    Examples
    --------
    >>> xdsp.irfftn(xdsp.rfftn([[1, 2, 3]]), (1, 3))
    array([[1., 2., 3.]])
    """
    return _call(x, s, axes, FftOptions("irfft", norm, method, workers, plan))


@public
def rfft2(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = (-2, -1),
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """`rfftn` over the last two axes: `fft2` of a real image, halved on the last of them.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The shape of the real image along `axes`.
    axes
        The axes to transform.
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
        Complex: the shape of `x`, with `s` along `axes`, but `s[-1] // 2 + 1` along the last.

    Examples
    --------
    >>> xdsp.rfft2(np.ones((4, 6))).shape
    (4, 4)
    """
    return _call(x, s, axes, FftOptions("rfft", norm, method, workers, plan))


@public
def irfft2(
    x: Input[ArrayT],
    s: Ints = None,
    axes: Ints = (-2, -1),
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    plan: None = None,
    method: Method = "auto",
) -> ArrayT:
    """`irfftn` over the last two axes, so that `irfft2(rfft2(y), y.shape) = y`.

    Parameters
    ----------
    x
        The input, of any shape.
    s
        The shape of the real image along `axes`.
    axes
        The axes to transform.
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
        Real: the shape of `x`, with `s` along `axes`.

    Examples
    --------
    >>> xdsp.irfft2(np.ones((4, 4))).shape
    (4, 6)
    """
    return _call(x, s, axes, FftOptions("irfft", norm, method, workers, plan))
