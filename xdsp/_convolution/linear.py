"""Linear convolution and correlation in any number of dimensions."""

from collections.abc import Sequence
from functools import partial, reduce
from math import prod
from typing import Any, Literal

import numpy as np

from xdsp_backends import HOST, Array, Backend, Padded, Shape, check_fixed, public, typical

from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import conj, reverse
from .._core.checks import as_axes, as_choice, as_flag, as_size, check_result
from .._core.dtypes import promoted_dtype
from .._core.inputs import as_signal, backend_of, destination, is_host, is_host_data
from .._core.plans import deliver
from .._core.running import Numerics, run
from .._kernels import fir
from . import integers, methods
from .arrangement import MODES, Arrangement, arrange, wanted

Mode = Literal["full", "same", "valid"]
Method = Literal["auto", "direct", "fft"]
Axes = int | Sequence[int] | None


def _kernel(
    be: Backend, in1: Array, in2: Array, layout: Arrangement, problem: methods.Problem
) -> Array:
    ndim = max(in1.ndim, in2.ndim)
    if in1.ndim != in2.ndim:
        in1, in2 = (a[(*[None] * (ndim - a.ndim), ...)] for a in (in1, in2))
    if layout.flipped:
        in2 = conj(be, reduce(partial(reverse, be), layout.flipped, in2))
    if layout.crop:
        in2 = in2[tuple(slice(None) if at is None else slice(at, at + 1) for at in layout.crop)]
    if layout.order:
        in1, in2 = (be.xp.permute_dims(a, layout.order) for a in (in1, in2))
    x, h = (in2, in1) if layout.swapped else (in1, in2)
    method = methods.choose(be, x, h, problem)
    if not isinstance(method, str):
        taps = fir.build(be, h.ravel(), method)
        y = fir.apply(be, Padded(x), taps, problem.numerics, range(*problem.lengths))
        y = be.cast(y, be.default_int) if problem.integer_bits else y
    else:
        problem = problem._replace(method=method)
        y = (integers if problem.integer_bits else methods).convolve(be, x, h, problem)
    return be.xp.permute_dims(y, tuple(map(layout.order.index, range(ndim)))) if layout.order else y


def _convolved_shapes(in1: Array, in2: Array, axes: tuple[int, ...]) -> tuple[Shape, Shape]:
    """Their shapes, with typical sizes along the axes where they only broadcast."""
    if type(in1) is type(in2) is np.ndarray:
        return in1.shape, in2.shape
    sizes = [(1,) * (max(in1.ndim, in2.ndim) - x.ndim) + typical(x.shape) for x in (in1, in2)]
    convolved = [axis for axis in axes if min(sizes[0][axis], sizes[1][axis]) > 1] or [max(axes)]
    for x in (in1, in2):
        check_fixed(x.shape, *(axis for axis in convolved if -axis <= x.ndim))
    return typical(in1.shape), typical(in2.shape)


def _convolve(
    in1: object,
    in2: object,
    mode: object,
    axes: object,
    method: str,
    *,
    isolate: bool = False,
    explicit_fft: bool = False,
    correlate: bool = False,
) -> Array:
    be = backend_of(in1=in1, in2=in2)
    given = in1, in2
    in1, in2 = as_signal(be, in1, "in1", 0), as_signal(be, in2, "in2", 0)
    if in1.ndim == in2.ndim == 0:
        return _convolve(in1[None], in2[None], mode, None, "direct")[0, ...]
    if 0 in (in1.ndim, in2.ndim):
        in1, in2 = as_signal(be, in1, "in1"), as_signal(be, in2, "in2")
    mode, shapes = as_choice(mode, "mode", MODES), (tuple(in1.shape), tuple(in2.shape))
    if in1.ndim != in2.ndim and (axes is None or explicit_fft):
        raise ValueError(
            f"in1 and in2 must have the same dimensionality, got shapes {shapes[0]} and "
            f"{shapes[1]}; add axes of size 1 to one of them"
        )
    axes = as_axes(axes, max(in1.ndim, in2.ndim))
    if not axes:
        raise ValueError("axes must not be empty; pass None for all of them")
    layout = arrange(*_convolved_shapes(in1, in2, axes), mode, axes)
    dtype = promoted_dtype(be, in1, in2)
    if layout is None:
        if explicit_fft:
            return be.zeros((0,), dtype)
        raise ValueError(f"in1 and in2 must not be empty, got shapes {shapes[0]} and {shapes[1]}")
    check_result(be, (*layout.batch, *layout.lengths[:-1]), layout.lengths[-1])
    if explicit_fft and (len(layout.starts) > 1 or (method != "blocks" and not is_host(in1))):
        method = "fft"
    whole = not explicit_fft and be.dtype_of(in1).kind in "biu" and be.dtype_of(in2).kind in "biu"
    doubt = isolate and (is_host(in1) or not _finite_on_host(given[not layout.swapped]))
    problem = methods.Problem(
        layout.starts, layout.lengths, method, Numerics(dtype, isolate), doubt
    )
    if whole:
        sizes = [integers.largest(be, *operand) for operand in zip(given, (in1, in2), strict=True)]
        integers.warn_of_overflow(be, prod(sizes) * layout.terms)
        first, second = (max(size - 1, 0).bit_length() for size in sizes)
        problem = problem._replace(
            integer_bits=(second, first) if layout.swapped else (first, second)
        )
    return run(
        be, _kernel, in1, in2, layout._replace(flipped=axes) if correlate else layout, problem
    )


def _finite_on_host(value: object) -> bool:
    return is_host_data(value) and HOST.known_finite(np.asarray(value))


@public
def convolve(
    in1: Input[ArrayT],
    in2: Input[ArrayT],
    mode: Mode = "full",
    method: Method = "auto",
    *,
    axes: Axes = None,
    isolate_nonfinite: bool = True,
) -> ArrayT:
    """Linear convolution, `y[k] = sum_m in1[m] in2[k - m]`, in any number of dimensions.

    Two integer inputs give an exact result in the library's default integer type, where it fits; on
    JAX without x64 that has 32 bits, and there is a warning if it might not.

    Parameters
    ----------
    in1
        The first signal, of `n` samples along each of `axes`.
    in2
        The second, of `m` samples; their dtypes promote.
    mode
        `"full"` is all `n + m - 1` outputs, `"same"` the middle `n`, and `"valid"` the
        `abs(n - m) + 1` that need no padding.
    method
        `"direct"` is the banded matrix product and `"fft"` one FFT. `"auto"` takes the cheapest of
        those and overlap-save.
    axes
        The axes to work along, by default all. The others broadcast, as a batch.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it, whatever the method. False
        is a little faster.

    Returns
    -------
    y : array
        The broadcast batch, with the length of `mode` along each of `axes`.

    Examples
    --------
    >>> xdsp.convolve([1, 2, 3], [1, 1])
    array([1, 3, 5, 3])
    """
    checked = as_choice(method, "method", ("auto", "direct", "fft"))
    isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
    return _convolve(in1, in2, mode, axes, checked, isolate=isolate)


@public
def correlate(
    in1: Input[ArrayT],
    in2: Input[ArrayT],
    mode: Mode = "full",
    method: Method = "auto",
    *,
    axes: Axes = None,
    isolate_nonfinite: bool = True,
) -> ArrayT:
    """Cross-correlation, `r[k] = sum_m in1[m + k] conj(in2[m])`, at the `correlation_lags` `k`.

    Parameters
    ----------
    in1
        The first signal, of `n` samples along each of `axes`.
    in2
        The second, of `m` samples; their dtypes promote.
    mode
        `"full"` is all `n + m - 1` outputs, `"same"` the middle `n`, and `"valid"` the
        `abs(n - m) + 1` that need no padding.
    method
        `"direct"` is the banded matrix product and `"fft"` one FFT. `"auto"` takes the cheapest of
        those and overlap-save.
    axes
        The axes to work along, by default all. The others broadcast, as a batch.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.

    Returns
    -------
    r : array
        The broadcast batch, with the length of `mode` along each of `axes`.

    Examples
    --------
    >>> xdsp.correlate([1, 2, 3], [1, 10])
    array([10, 21, 32,  3])
    """
    checked = as_choice(method, "method", ("auto", "direct", "fft"))
    isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
    return _convolve(in1, in2, mode, axes, checked, isolate=isolate, correlate=True)


@public
def correlation_lags(
    in1_len: int,
    in2_len: int,
    mode: Mode = "full",
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
) -> ArrayT:
    """The lag `k` of each output of `correlate`: `1 - in2_len` to `in1_len - 1` in full.

    Parameters
    ----------
    in1_len
        The length of the first signal.
    in2_len
        The length of the second.
    mode
        `"full"`, `"same"` or `"valid"`: the `mode` of the correlation.
    xp
        The library of the result, such as `jax.numpy`; by default that of an array argument, or
        NumPy.
    device
        The device of the result; by default that of an array argument, or the library's.

    Returns
    -------
    lags : array
        Integers, in samples: one for each output.

    Examples
    --------
    >>> xdsp.correlation_lags(3, 2)
    array([-1,  0,  1,  2])
    """
    n, m = as_size(in1_len, "in1_len"), as_size(in2_len, "in2_len")
    start, length = wanted(as_choice(mode, "mode", MODES), n, m)
    return deliver(*destination(xp, device, None), np.arange(length) + (start - m + 1))


@public
def fftconvolve(
    in1: Input[ArrayT], in2: Input[ArrayT], mode: Mode = "full", axes: Axes = None
) -> ArrayT:
    """`convolve` by FFTs, `ifft(fft(in1) fft(in2))`. The result is a float, and a NaN may spread.

    Parameters
    ----------
    in1
        The first signal, of `n` samples along each of `axes`.
    in2
        The second, of `m` samples; their dtypes promote.
    mode
        `"full"` is all `n + m - 1` outputs, `"same"` the middle `n`, and `"valid"` the
        `abs(n - m) + 1` that need no padding.
    axes
        The axes to work along, by default all. The others broadcast, as a batch.

    Returns
    -------
    y : array
        The broadcast batch, with the length of `mode` along each of `axes`.

    Examples
    --------
    >>> xdsp.fftconvolve([[1, 2, 3]], [[1, 0], [0, 1]], "same", axes=1).round(12) + 0
    array([[1., 2., 3.],
           [0., 1., 2.]])
    """
    return _convolve(in1, in2, mode, axes, "any fft", explicit_fft=True)


@public
def oaconvolve(
    in1: Input[ArrayT], in2: Input[ArrayT], mode: Mode = "full", axes: Axes = None
) -> ArrayT:
    """`fftconvolve` by short FFTs, `ifft(fft(block) fft(filter))`, for inputs of unlike lengths.

    It works by overlap-save along one axis. Over several it is `fftconvolve`, and on NumPy also
    for lengths within a factor of 4.

    Parameters
    ----------
    in1
        The first signal, of `n` samples along each of `axes`.
    in2
        The second, of `m` samples; their dtypes promote.
    mode
        `"full"` is all `n + m - 1` outputs, `"same"` the middle `n`, and `"valid"` the
        `abs(n - m) + 1` that need no padding.
    axes
        The axes to work along, by default all. The others broadcast, as a batch.

    Returns
    -------
    y : array
        The broadcast batch, with the length of `mode` along each of `axes`.

    Examples
    --------
    >>> xdsp.oaconvolve(np.ones(1000), [1, 2])[:3]
    array([1., 3., 3.])
    """
    return _convolve(in1, in2, mode, axes, "blocks", explicit_fft=True)
