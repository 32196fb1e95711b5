"""Wiener's filter: smoothing that adapts to the local variance."""

from math import prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, DType, Shape, map_arrays, public, typical_size

from .._convolution.linear import convolve
from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, power, real, to_last
from .._core.dtypes import DOUBLE, affordable, at_precision, real_of, working_dtype
from .._core.inputs import as_reals, as_signal, backend_of, is_host, result_batch, to_device
from .._core.running import run
from .._core.scaling import peak_scale, quotient
from .median import Box, as_box


class _Moments(NamedTuple):
    """Of the box that begins at each sample, whose own value is `first`."""

    first: Array
    #: The mean less that sample, which keeps the digits that an offset would take.
    excess: Array
    variance: Array


def _combined(be: Backend, a: _Moments, b: _Moments, share: float) -> tuple[Array, Array]:
    step = (b.first - a.first) + (b.excess - a.excess)
    variance = (1 - share) * (a.variance + share * power(be, step)) + share * b.variance
    return a.excess + share * step, variance


def _merged(be: Backend, a: _Moments, b: _Moments, sizes: tuple[int, int]) -> _Moments:
    """Along the last axis, a box of `a` and the box of `b` after it (Chan, Golub and LeVeque)."""
    n = b.first.shape[-1] - sizes[0]
    a, b = map_arrays(lambda m: m[..., :n], a), map_arrays(lambda m: m[..., sizes[0] :], b)
    return _Moments(a.first, *be.fused(_combined, a, b, sizes[1] / sum(sizes)))


def _deviation(be: Backend, x: Array, moments: _Moments) -> Array:
    return (x - moments.first) - moments.excess


def _by_merging(be: Backend, x: Array, box: Shape) -> tuple[Array, Array]:
    """Each sample less the mean of its box, and the variance there, with no cancellation."""
    padded = x
    for axis, size in enumerate(box):
        padded = from_last(be, be.pad(to_last(be, padded, axis), size // 2, (size - 1) // 2), axis)
    zero = be.zeros((), be.dtype_of(x))
    moments = _Moments(
        padded, *(be.xp.broadcast_to(z, padded.shape) for z in (zero, real(be, zero)))
    )
    for axis, size in enumerate(box):
        one = moments = _Moments(*(to_last(be, part, axis) for part in moments))
        for bit in reversed(range(size.bit_length() - 1)):
            half = size >> bit + 1
            moments = _merged(be, moments, moments, (half, half))
            if size >> bit & 1:
                moments = _merged(be, moments, one, (2 * half, 1))
        moments = _Moments(*(from_last(be, part, axis) for part in moments))
    return be.fused(_deviation, x, moments), moments.variance


def _by_sums(be: Backend, x: Array, box: Shape) -> tuple[Array, Array]:
    """The same in fewer passes, in higher precision: the variance is a difference."""

    def local_mean(y: Array) -> Array:
        for axis, size in enumerate(box):
            if size > 1:
                ones = be.zeros((size, *[1] * (y.ndim - 1 - axis)), DOUBLE) + 1
                y = convolve(y, ones, "same", "direct", axes=axis - y.ndim)
        return y / prod(box)

    mean = local_mean(x)
    return x - mean, local_mean(power(be, x)) - power(be, mean)


def _shrunk(be: Backend, x: Array, box: tuple[Array, Array], noise: Array, scale: Array) -> Array:
    """`box` is the deviation and the variance, of the signal times `scale`."""
    larger = be.xp.maximum(box[1], noise)
    change = quotient(be, noise, be.xp.where(larger == 0, 1.0, larger)) * box[0]
    return x - (change if scale is None else change / scale)


def _estimate(be: Backend, x: Array, noise: tuple[Array, ...], box: Shape, dtype: DType) -> Array:
    """`noise` is the factors of its power, or empty."""
    xp, x = be.xp, be.cast(x, at_precision(dtype, affordable(be, dtype)))
    if real_of(be.dtype_of(x)) == DOUBLE:
        scale, (deviation, variance) = None, _by_sums(be, x, box)
        level = noise[0] if noise else xp.mean(variance)
    else:
        scale = peak_scale(be, x, None)  # the squares must stay in range
        deviation, variance = _by_merging(be, x * scale, box)
        # Without `abs`, a compiler would multiply the two constants first, and underflow.
        level = xp.abs(noise[0] * scale) * (noise[-1] * scale) if noise else xp.mean(variance)
    return be.cast(be.fused(_shrunk, x, (deviation, variance), level, scale), dtype)


def _as_noise(be: Backend, value: object, x: Array) -> tuple[Array, ...]:
    """In float32 it is two factors, since that may hold only the root of a host power."""
    if value is None:
        return ()
    noise, precision = as_reals(be, value, "noise"), affordable(be, working_dtype(be, x))
    result_batch(be, 1, im=x.shape, noise=noise.shape)
    factors: tuple[Array, ...] = (noise,) if precision == DOUBLE else (1, noise)
    if is_host(noise) and precision != DOUBLE:
        factors = np.sqrt(abs(noise)), np.sign(noise) * np.sqrt(abs(noise))
    return tuple(to_device(be, as_reals(be, factor, "noise"), precision) for factor in factors)


@public
def wiener(im: Input[ArrayT], mysize: Box = None, noise: Input[ArrayT] | None = None) -> ArrayT:
    """Move samples towards their box's mean: `y = mean + max(1 - noise / variance, 0) (x - mean)`.

    Parameters
    ----------
    im
        An array of any shape. Zeros lie outside it.
    mysize
        The size of the box along every axis, or along each; 3 by default. Give 1 for an axis that
        is a batch.
    noise
        The power of the noise, which broadcasts against `im`; by default the mean of all the
        variances.

    Returns
    -------
    y : array
        The shape of `im`.

    Examples
    --------
    >>> xdsp.wiener([3, 3, 6, 3, 3], noise=4)[1:4]
    array([4., 4., 4.])
    """
    be = backend_of(im=im, noise=noise)
    x = as_signal(be, im, "im")
    level = _as_noise(be, noise, x)
    box, dtype = as_box(x, mysize, "mysize", x.ndim), working_dtype(be, x)
    return run(be, _estimate, x, level, box, dtype) if typical_size(x.shape) else be.cast(x, dtype)
