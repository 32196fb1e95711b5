"""The FFT over several axes."""

from collections.abc import Sequence
from typing import Any

from xdsp_backends import Array, Backend

from .._core.arrays import from_last, to_last
from .._core.checks import as_axes, as_int, as_size, as_tuple, check_result
from .._core.dtypes import DType, complex_of
from .._core.inputs import as_signal, backend_of, other_axes
from .._core.running import run
from .transforms import (
    Method,
    Norm,
    as_method,
    as_norm,
    default_length,
    input_dtype,
    transform_rows,
)

Ints = int | Sequence[int] | None
Step = tuple[str, int, int]  # kind, length, axis


def steps(kind: str, sizes: Sequence[int], axes: Sequence[int]) -> tuple[Step, ...]:
    """The one-dimensional transforms that make up `kind`; a real one is on the last of `axes`."""
    others = [(kind.replace("r", ""), n, axis) for n, axis in zip(sizes, axes, strict=True)][:-1]
    last = (kind, sizes[-1], axes[-1])
    return (last, *others) if kind == "rfft" else (*others, last)


def transform_axes(
    be: Backend,
    x: Array,
    dtype: DType,
    steps: tuple[Step, ...],
    norm: str = "backward",
    method: str = "auto",
) -> Array:
    if not steps:
        return be.copy(be.cast(x, complex_of(dtype)))
    for kind, n, axis in steps:
        check_result(be, other_axes(x, axis), n)
        y = transform_rows(be, to_last(be, x, axis), dtype, kind, n, norm, method)
        x, dtype = from_last(be, y, axis), complex_of(dtype)
    return x


def _call(kind: str, x: Any, s: Any, axes: Any, norm: Any, method: Any) -> Array:
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    asked = None if s is None else [as_int(n, "s") for n in as_tuple(s)]
    if axes is None and asked is not None:
        if len(asked) > x.ndim:
            raise ValueError(f"s={s!r} has more entries than x has axes ({x.ndim})")
        axes = range(-len(asked), 0)
    axes = as_axes(axes, x.ndim)
    if asked is None:
        kinds = ["fft"] * (len(axes) - 1) + [kind]
        sizes = [default_length(k, x.shape[a], "s") for k, a in zip(kinds, axes, strict=False)]
    elif len(asked) == len(axes):
        pairs = zip(asked, axes, strict=True)
        sizes = [as_size(x.shape[axis] if n == -1 else n, "s") for n, axis in pairs]
    else:
        raise ValueError(f"s and axes must have one length, got s={s!r} for {len(axes)} axes")
    if not axes and "r" in kind:
        raise ValueError("axes is empty; a real transform needs at least one axis")
    for n in sizes or [1]:
        as_method(be, method, n)
    todo = steps(kind, sizes, axes) if axes else ()
    return run(be, transform_axes, x, input_dtype(be, x, kind), todo, as_norm(norm), method)


def fftn(
    x: Array, s: Ints = None, axes: Ints = None, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """The DFT over several axes, `X[k] = sum_m x[m] exp(-2j pi sum_i k_i m_i / s_i)`.

    Examples
    --------
    >>> xdsp.fftn([[1, 2], [3, 4]]).real
    array([[10., -2.],
           [-4.,  0.]])

    Parameters
    ----------
    x
        The signal.
    s
        The length along each of `axes`; -1 keeps the length of `x`.
    axes
        The axes to transform: by default the last `len(s)`, or all.
    norm
        As for `fft`.
    method
        As for `fft`.
    """
    return _call("fft", x, s, axes, norm, method)


def ifftn(
    x: Array, s: Ints = None, axes: Ints = None, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """The inverse of `fftn`, `y[m] = sum_k x[k] exp(2j pi sum_i k_i m_i / s_i) / prod(s)`.

    Examples
    --------
    >>> xdsp.ifftn([[4, 0], [0, 0]]).real
    array([[1., 1.],
           [1., 1.]])
    """
    return _call("ifft", x, s, axes, norm, method)


def fft2(
    x: Array, s: Ints = None, axes: Ints = (-2, -1), norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """`fftn` over the last two axes: `F x F` for an image `x` and DFT matrices `F`.

    Examples
    --------
    >>> xdsp.fft2(np.ones((5, 2, 2)))[0].real
    array([[4., 0.],
           [0., 0.]])
    """
    return _call("fft", x, s, axes, norm, method)


def ifft2(
    x: Array, s: Ints = None, axes: Ints = (-2, -1), norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """`ifftn` over the last two axes, so that `ifft2(fft2(x)) = x`.

    Examples
    --------
    >>> xdsp.ifft2(xdsp.fft2([[1, 2], [3, 4]])).real
    array([[1., 2.],
           [3., 4.]])
    """
    return _call("ifft", x, s, axes, norm, method)


def rfftn(
    x: Array, s: Ints = None, axes: Ints = None, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """`fftn` of a real signal, halved on the last of `axes` since `X[-k] = conj(X[k])`.

    Examples
    --------
    >>> xdsp.rfftn(np.ones((4, 6))).shape
    (4, 4)
    """
    return _call("rfft", x, s, axes, norm, method)


def irfftn(
    x: Array, s: Ints = None, axes: Ints = None, norm: Norm = None, *, method: Method = "auto"
) -> Array:
    """The inverse of `rfftn`: `irfftn(rfftn(y), y.shape) = y`. `s` is the shape of the result.

    Examples
    --------
    >>> xdsp.irfftn(xdsp.rfftn([[1, 2, 3]]), (1, 3))
    array([[1., 2., 3.]])
    """
    return _call("irfft", x, s, axes, norm, method)
