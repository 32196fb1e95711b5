"""A short filter as a direct sum in one pass, in which a NaN meets only its own taps."""

from math import gcd
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Shape, SparseRows

from ..._core.arrays import merge
from ..._core.dtypes import DType
from ..._core.plans import constants
from .fir_sum import FirSum, Repeat


class DirectSum(NamedTuple):
    sum: FirSum
    repeat: Repeat


def terms(fir_sum: FirSum) -> int:
    """The most taps that one output has."""
    return -(-fir_sum.taps // fir_sum.up)


def layout(fir_sum: FirSum) -> DirectSum:
    common = gcd(fir_sum.up, fir_sum.down)
    outputs, start = fir_sum.up // common, fir_sum.first_inputs(0)
    span = max(fir_sum.last_inputs(outputs - 1) + 1 - start, 1)
    return DirectSum(
        fir_sum, Repeat(hop=fir_sum.down // common, span=span, start=start, outputs=outputs)
    )


def _tables(shape: DirectSum) -> tuple[Array, Array]:
    """(terms, outputs) each: the input of each term, or -1, and its tap."""
    (_, up, down, skew), m = shape.sum, np.arange(shape.repeat.outputs)
    inputs = shape.sum.first_inputs(m) + np.arange(terms(shape.sum))[:, None]
    taps = m * down + skew - inputs * up
    return np.where(taps < 0, -1, inputs - shape.repeat.start), np.maximum(taps, 0)


def weights(be: Backend, h: Array, shape: DirectSum) -> Array:
    """(..., taps) -> (..., terms, outputs)."""
    return be.take(h, constants(be, None, _tables, shape)[1])


def matrix(be: Backend, weights: Array, shape: DirectSum, dtype: DType) -> SparseRows:
    columns = constants(be, None, _tables, shape)[0]
    return SparseRows(columns, be.cast(weights, dtype), shape.repeat.hop)


def _image_columns(width: int, kernel: Shape, start: int, length: int) -> Array:
    """(taps, length): the pixels of one row of outputs, from the first row that it reads."""
    row, column = np.indices(kernel).reshape(2, -1, 1)
    x = start + np.arange(length) - column
    return np.where((x >= 0) & (x < width), (kernel[0] - 1 - row) * width + x, -1)


def convolve_image(be: Backend, x: Array, h: Array, starts: Shape, lengths: Shape) -> Array:
    """Part of the convolution over the last two axes. The matrix repeats with each row."""
    width, kernel = x.shape[-1], tuple(h.shape[-2:])
    columns = constants(be, None, _image_columns, width, kernel, starts[1], lengths[1])
    taps = merge(be, h)[..., None]
    rows = SparseRows(columns, be.xp.broadcast_to(taps, (*taps.shape[:-1], lengths[1])), width)
    first = (starts[0] - kernel[0] + 1) * width
    y = be.sparse_product(merge(be, x), rows, first, lengths[0] * lengths[1])
    return be.xp.reshape(y, (*y.shape[:-1], *lengths))
