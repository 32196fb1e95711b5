"""Median filters."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, Shape, check_fixed, public, typical

from .._core.annotations import ArrayT, Input, NanPolicy
from .._core.checks import as_size, as_tuple, check_fits, omits_nans, warn
from .._core.dtypes import is_complex
from .._core.inputs import as_signal, backend_of
from .._core.running import run, within_memory
from .._kernels import median

Box = int | Sequence[int] | None


def _as_real_signal(be: Backend, value: object, name: str, least_ndim: int = 1) -> Array:
    x = as_signal(be, value, name, least_ndim)
    if is_complex(be, x):
        raise ValueError(f"{name} must be real, got {x.dtype}; filter its two parts apart")
    return x


def as_box(x: Array, value: Any, name: str, ndim: int) -> Shape:
    """A size for each axis of `x`. Those of the last `ndim` are given; the others are a batch."""
    sizes = tuple([as_size(size, name) for size in as_tuple(3 if value is None else value)])
    if len(sizes) != ndim and type(value) is not int and np.ndim(value):
        raise ValueError(f"{name} must be one size, or one for each of {ndim} axes; got {value}")
    box = (1,) * (x.ndim - ndim) + sizes * (ndim // len(sizes))
    check_fixed(x.shape, *[axis for axis, size in enumerate(box) if size > 1])
    check_fits(64 * prod(box), f"{name}={value}", "use a smaller one")
    return box


def _medians(be: Backend, x: Array, box: Shape, omits: bool = False) -> Array:
    if be.dtype_of(x).kind == "b":
        return be.cast(_medians(be, be.cast(x, np.dtype("int8")), box), be.dtype_of(x))
    if max(box) == 1 or 0 in typical(x.shape):
        return be.copy(x)
    omits = omits and be.dtype_of(x).kind == "f" and not be.known_finite(x)
    method: median.Method = "omit" if omits else median.choose(be, x, box)
    if method == "delegated":
        core = x.ndim - next(axis for axis, size in enumerate(box) if size > 1)
        return within_memory(be, median.delegated, x, box, weight=1, core=core)
    along = max(range(x.ndim), key=lambda axis: (box[axis], axis))
    spans: list[list[slice]] = [[slice(None)] for _ in box]
    for axis, size in enumerate(box):
        if axis != along and size > 1:
            spans[axis] = [slice(first, first + x.shape[axis]) for first in range(size)]
            x = be.exchange(be.pad(be.exchange(x, axis, -1), size // 2, size // 2), axis, -1)
    signals = tuple(be.exchange(x[index], along, -1) for index in product(*spans))
    return be.exchange(median.sliding(be, signals, box[along], method), along, -1)


def _median_filter(
    be: Backend, x: Array, kernel_size: object, ndim: int, nan_policy: object
) -> Array:
    box = as_box(x, kernel_size, "kernel_size", ndim)
    if not all(size % 2 for size in box):
        raise ValueError(f"kernel_size must be odd, got {kernel_size}")
    if any(size > max(n, 1) for size, n in zip(box, typical(x.shape), strict=True)):
        warn(f"kernel_size exceeds volume extent: {box} against {tuple(x.shape)}, so zeros fill it")
    return run(be, _medians, x, box, omits_nans(nan_policy))


@public
def medfilt(
    volume: Input[ArrayT], kernel_size: Box = None, *, nan_policy: NanPolicy = "propagate"
) -> ArrayT:
    """The median of a box around each sample, `y[m] = median(x[m - k : m + k + 1])`, with zeros
    outside.

    Parameters
    ----------
    volume
        A real array of any shape.
    kernel_size
        The odd size of the box along every axis, or along each; 3 by default. Give 1 for an axis
        that is a batch.
    nan_policy
        With `"propagate"`, a box that holds a NaN gives NaN. `"omit"` gives the median of the rest,
        the zeros outside included, and NaN only if nothing is left. It sorts every box, so it is
        slower.

    Returns
    -------
    y : array
        The shape and the dtype of `volume`.

    Examples
    --------
    >>> xdsp.medfilt([1, 1, 9, 1, 2, 2])
    array([1, 1, 1, 2, 2, 2])
    """
    be = backend_of(volume=volume)
    x = _as_real_signal(be, volume, "volume")
    return _median_filter(be, x, kernel_size, x.ndim, nan_policy)


@public
def medfilt2d(
    input: Input[ArrayT], kernel_size: Box = 3, *, nan_policy: NanPolicy = "propagate"
) -> ArrayT:
    """The median of a box around each pixel, `y[i, j] = median(x[i - k : i + k + 1, ...])`.

    Zeros lie outside the image.

    Parameters
    ----------
    input
        A real image on the last two axes. Any others are a batch.
    kernel_size
        The odd size of the box along both axes, or along each.
    nan_policy
        With `"propagate"`, a box that holds a NaN gives NaN. `"omit"` gives the median of the rest,
        the zeros outside included, and NaN only if nothing is left. It sorts every box, so it is
        slower.

    Returns
    -------
    y : array
        The shape and the dtype of `input`.

    Examples
    --------
    >>> xdsp.medfilt2d(np.ones((3, 3), int))[0]
    array([0, 1, 0])
    """
    be = backend_of(input=input)
    return _median_filter(be, _as_real_signal(be, input, "input", 2), kernel_size, 2, nan_policy)
