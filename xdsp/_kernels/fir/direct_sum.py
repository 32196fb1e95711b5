"""A short filter as a direct sum in one pass, in which a NaN meets only its own taps."""

from functools import lru_cache
from math import gcd
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Shape, SparseRows, typical_size

from ..._core.arrays import merge, reverse
from ..._core.checks import check_fits
from ..._core.dtypes import DType, is_complex, real_of
from ..._core.inputs import is_readable
from ..._core.plans import constants
from .fir_sum import FirSum, Repeat

_FEW_PRODUCTS = 2**15


class DirectSum(NamedTuple):
    sum: FirSum
    repeat: Repeat


def terms(fir_sum: FirSum) -> int:
    """The most taps that one output has."""
    return -(-fir_sum.taps // fir_sum.up)


@lru_cache(maxsize=256)
def layout(fir_sum: FirSum) -> DirectSum:
    common = gcd(fir_sum.up, fir_sum.down)
    outputs, start = fir_sum.up // common, fir_sum.first_inputs(0)
    span = max(fir_sum.last_inputs(outputs - 1) + 1 - start, 1)
    return DirectSum(
        fir_sum, Repeat(hop=fir_sum.down // common, span=span, start=start, outputs=outputs)
    )


def _tables(shape: DirectSum) -> tuple[Array, Array, Array]:
    """The `starts` and the `bounds` of the matrix, and the tap of each term, (terms, outputs)."""
    (_, up, down, skew), m = shape.sum, np.arange(shape.repeat.outputs)[None]
    first = shape.sum.first_inputs(m)
    taps = m * down + skew - (first + np.arange(terms(shape.sum))[:, None]) * up
    bounds = np.stack([0 * m, (taps >= 0).sum(axis=0, keepdims=True)])
    return first - shape.repeat.start, bounds, np.maximum(taps, 0)


def weights(be: Backend, h: Array, shape: DirectSum) -> Array:
    """(..., taps) -> (..., terms, outputs)."""
    if shape.sum.up == shape.sum.down == 1:
        return reverse(be, h)[..., None]
    if h.ndim > 1:
        size = typical_size(h.shape[:-1]) * terms(shape.sum) * shape.repeat.outputs
        check_fits(size, f"a batch of filters of shape {tuple(h.shape)}", "pass fewer at once")
    return be.take(h, constants(be, None, _tables, shape)[2])


def matrix(be: Backend, weights: Array, shape: DirectSum, dtype: DType) -> SparseRows:
    (starts, bounds, _), (hop, span, *_) = constants(be, None, _tables, shape), shape.repeat
    dtype = dtype if dtype.kind != "c" or is_complex(be, weights) else real_of(dtype)
    return SparseRows(starts, be.cast(weights, dtype), bounds, hop, span)


def is_few_dots(be: Backend, x: Array, weights: Array, shape: DirectSum, count: int) -> bool:
    """Whether a host row is so short, or its filter so long, that dot products are the quicker."""
    taps, up, down, _ = shape.sum
    is_plain = up == down == x.ndim == 1 and weights.ndim == 2 and is_readable(be, x)
    return is_plain and (taps * count <= _FEW_PRODUCTS or taps > be.window_support.most_terms)


def dots(be: Backend, x: Array, window: Array, start: int, count: int) -> Array:
    """`count` sums of `window` times the samples from `start` on, all of which meet the signal."""
    reach = window.shape[-1] - 1
    x = x[max(start, 0) : start + count + reach]
    if x.shape[-1] == count + reach:
        return be.window_dots(x, window)
    first = min(start, 0) + reach
    return be.window_dots(x, window, overhang=True)[first : first + count]


def _image_runs(width: int, kernel: Shape, start: int, length: int) -> tuple[Array, Array]:
    """For a row of outputs: a run for each row of the kernel, from the first row that it reads."""
    left = np.tile(start + np.arange(length) - kernel[1] + 1, (kernel[0], 1))
    bounds = np.clip([-left, width - left], 0, kernel[1])
    return left + width * np.arange(kernel[0])[:, None], bounds


def convolve_image(be: Backend, x: Array, h: Array, starts: Shape, lengths: Shape) -> Array:
    """Part of the convolution over the last two axes. The matrix repeats with each row."""
    if be.routines.convolve_images:
        return be.routines.convolve_images(x, h, starts, lengths)
    width, kernel = x.shape[-1], tuple(h.shape[-2:])
    runs, bounds = constants(be, None, _image_runs, width, kernel, starts[1], lengths[1])
    taps = reverse(be, merge(be, h))[..., None]
    rows = SparseRows(runs, be.xp.broadcast_to(taps, (*taps.shape[:-1], lengths[1])), bounds, width)
    first = (starts[0] - kernel[0] + 1) * width
    y = be.sparse_product(merge(be, x), rows, first, lengths[0] * lengths[1])
    return be.xp.reshape(y, (*y.shape[:-1], *lengths))
