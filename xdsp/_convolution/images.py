"""Convolution and correlation of images, with a choice of what lies outside them."""

from math import prod
from typing import Literal, cast, get_args

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core import edges
from .._core.annotations import ArrayT, Input
from .._core.arrays import conj, promoted, reverse
from .._core.checks import as_choice
from .._core.dtypes import is_complex, promoted_dtype, working_dtype
from .._core.inputs import (
    as_coefficients,
    as_signal,
    backend_of,
    check_not_empty,
    is_host,
    to_device,
)
from .._core.running import run
from .arrangement import MODES
from .linear import Method, Mode, convolve

Boundary = Literal["fill", "wrap", "symm"]
# The terms that the library's loop does in the time that we take to set up, and the
# further terms that each pixel costs it.
_FEW_TERMS, _PER_PIXEL = 3 * 2**15, 6
_SCIPYS = {"constant": "fill", "wrap": "wrap", "symmetric": "symm"}
_BOUNDARIES = {
    "fill": "constant",
    "pad": "constant",
    "wrap": "wrap",
    "circular": "wrap",
    "symm": "symmetric",
    "symmetric": "symmetric",
}


def _surrounded(
    be: Backend, x: Array, fill: Array, margins: tuple[tuple[int, int], ...], mode: str
) -> Array:
    if fill is not None:
        x, fill = promoted(be, x, fill)
    for axis, (before, after) in zip((-2, -1), margins, strict=True):
        n, turned = x.shape[axis], be.exchange(x, axis, -1)

        def side(start: int, stop: int, x: Array = turned) -> Array:
            if mode != "constant":
                return edges.repetition(be, x, mode, range(start, stop))
            zeros = be.zeros((*x.shape[:-1], stop - start), be.dtype_of(x))
            return zeros if fill is None else zeros + fill

        first, last = (
            be.exchange(side(*span), axis, -1) for span in ((-before, 0), (n, n + after))
        )
        x = be.xp.concat((first, x, last), axis=axis)
    return x


def _turned(be: Backend, h: Array) -> Array:
    return conj(be, reverse(be, reverse(be, h, axis=-1), axis=-2))


def _as_fill(be: Backend, value: object, x: Array, h: Array) -> Array:
    """None for zero. A whole number beside integers stays one, so that the result is exact."""
    if isinstance(value, int | float) and value == 0:
        return None
    fill = as_coefficients(be, value, "fillvalue")
    if prod(fill.shape) != 1:
        raise ValueError(f"fillvalue must be a single number, got shape {tuple(fill.shape)}")
    fill = fill[(0,) * fill.ndim + (...,)]
    if is_host(fill) and fill == 0:
        return None
    is_whole = is_host(fill) and not is_complex(be, fill) and float(fill).is_integer()
    if is_whole and be.dtype_of(x).kind in "biu" and be.dtype_of(h).kind in "biu":
        return to_device(be, fill, be.default_int)
    return to_device(be, fill, working_dtype(be, x, fill))


def _is_delegated(be: Backend, x: Array, h: Array) -> bool:
    """Whether one image has so few terms that the library's routine is the faster."""
    if not (be.routines.convolve2d and x.ndim == h.ndim == 2):
        return False
    is_inside = x.shape[0] >= h.shape[0] and x.shape[1] >= h.shape[1]
    is_few = x.size * (h.size + _PER_PIXEL) <= _FEW_TERMS
    return is_inside and is_few and be.known_finite(h)


def _delegated(be: Backend, x: Array, h: Array, options: tuple[str, str], fill: Array) -> Array:
    assert be.routines.convolve2d
    dtype = np.promote_types(promoted_dtype(be, x, h), working_dtype(be, x, fill))
    if all(part is None or part.dtype.kind in "biu" for part in (x, h, fill)):
        dtype = be.default_int
    x, h = be.cast(x, dtype), be.cast(h, dtype)
    return be.routines.convolve2d(x, h, *options, 0 if fill is None else fill)


def _call(in1: object, in2: object, options: tuple[object, ...], correlates: bool) -> Array:
    be = backend_of(in1=in1, in2=in2, fillvalue=options[2])
    x, h = as_signal(be, in1, "in1", 2), as_signal(be, in2, "in2", 2)
    for name, image in (("in1", x), ("in2", h)):
        check_not_empty(image, -1, name)
        check_not_empty(image, -2, name)
    mode = as_choice(options[0], "mode", MODES)
    method = as_choice(options[3], "method", get_args(Method))
    beyond = _BOUNDARIES[as_choice(options[1], "boundary", _BOUNDARIES)]
    fill = _as_fill(be, options[2], x, h) if beyond == "constant" else None
    h, sizes = run(be, _turned, h) if correlates else h, h.shape[-2:]
    is_off_centre = correlates and mode == "same" and not all(size % 2 for size in sizes)
    if method != "fft" and not is_off_centre and _is_delegated(be, x, h):
        return be.run(_delegated, x, h, (mode, _SCIPYS[beyond]), fill)
    if mode != "valid" and (beyond != "constant" or fill is not None or is_off_centre):
        middles = [m - 1 if mode == "full" else (m - correlates) // 2 for m in sizes]
        margins = tuple(
            (at, at if mode == "full" else m - 1 - at) for at, m in zip(middles, sizes, strict=True)
        )
        x, mode = run(be, _surrounded, x, fill, margins, beyond), "valid"
    return convolve(x, h, cast(Mode, mode), cast(Method, method), axes=(-2, -1))


@public
def convolve2d(
    in1: Input[ArrayT],
    in2: Input[ArrayT],
    mode: Mode = "full",
    boundary: Boundary = "fill",
    fillvalue: Input[ArrayT] = 0,
    *,
    method: Method = "direct",
) -> ArrayT:
    """The convolution of two images, `y[i, j] = sum_mn in1[m, n] in2[i - m, j - n]`.

    Parameters
    ----------
    in1, in2
        Images on their last two axes. Any others broadcast. Two of integers give an exact result.
    mode
        All outputs (`"full"`), as many as `in1` has from the middle (`"same"`), or those with full
        overlap (`"valid"`).
    boundary
        What lies outside `in1`: a constant (`"fill"`), its repetition (`"wrap"`) or its mirror
        image (`"symm"`).
    fillvalue
        That constant.
    method
        `"direct"` is the sum as it stands, so zeros and whole numbers stay exact. `"fft"` is faster
        for large kernels, and rounds every output relative to the largest. `"auto"` takes the
        faster.

    Returns
    -------
    y : array
        An image, after any batch.

    Examples
    --------
    >>> xdsp.convolve2d([[1, 2], [3, 4]], [[1, 1]], "same", "wrap")
    array([[3, 3],
           [7, 7]])
    """
    return _call(in1, in2, (mode, boundary, fillvalue, method), False)


@public
def correlate2d(
    in1: Input[ArrayT],
    in2: Input[ArrayT],
    mode: Mode = "full",
    boundary: Boundary = "fill",
    fillvalue: Input[ArrayT] = 0,
    *,
    method: Method = "direct",
) -> ArrayT:
    """The correlation of two images, `r[i, j] = sum_mn in1[m + i, n + j] conj(in2[m, n])`.

    Parameters
    ----------
    in1, in2
        Images on their last two axes. Any others broadcast. Two of integers give an exact result.
    mode
        All outputs (`"full"`), as many as `in1` has from the middle (`"same"`), or those with full
        overlap (`"valid"`).
    boundary
        What lies outside `in1`: a constant (`"fill"`), its repetition (`"wrap"`) or its mirror
        image (`"symm"`).
    fillvalue
        That constant.
    method
        `"direct"` is the sum as it stands, so zeros and whole numbers stay exact. `"fft"` is faster
        for large kernels, and rounds every output relative to the largest. `"auto"` takes the
        faster.

    Returns
    -------
    y : array
        An image, after any batch.

    Examples
    --------
    >>> xdsp.correlate2d([[1, 2], [3, 4]], [[1, 10]], "valid")
    array([[21],
           [43]])
    """
    return _call(in1, in2, (mode, boundary, fillvalue, method), True)
