"""The four one-dimensional transforms, by any method."""

from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, Mix, times

from ..._core.arrays import join, reverse, to_complex, to_length, wrap
from ..._core.dtypes import complex_of, is_complex, real_of
from ..._core.plans import constants
from . import four_step, mixed_radix, radix2
from .twiddles import scale_of

Mixes: TypeAlias = tuple[Mix, ...]


class Transform(NamedTuple):
    #: "fft", "ifft", "rfft" or "irfft".
    kind: str
    n: int
    norm: str = "backward"
    method: str = "auto"


def choose(
    be: Backend, x: Array, kind: str, n: int, *, method: str = "auto", axis: int = -1
) -> str:
    """The library's FFT ("native"), "four-step", or one of our own methods.

    `kind` is that of a `Transform`, or "filtered" for a transform and its inverse.
    """
    if method != "auto":
        return method
    if n >= four_step.SHORTEST and be.routines.transform:
        is_real = kind == "irfft" or not is_complex(be, x)
        reorderings = 0 if kind == "filtered" else 1 + is_real
        if four_step.suits(be, n, x.size // x.shape[axis], reorderings):
            return "four-step"
    return radix2.or_else(be, x, kind, n, axis)


def transform(
    be: Backend,
    x: Array,
    wanted: Transform,
    before: Mixes = (),
    after: Mixes = (),
    *,
    summed: bool = False,
) -> Array:
    """Along the last axis of a float array, between two runs of elementwise steps.

    A stack of stages takes those steps while a row is in the cache. The results of the last one may
    be `summed` over the last axis but one.
    """
    kind, n, norm, method = wanted
    x = to_complex(be, x) if kind == "irfft" else x
    method = "none" if 0 in x.shape else choose(be, x, kind, n, method=method)
    if method == "radix2" and n > 1:
        y = be.stack(x, (*before, *radix2.passes(be, x, kind, n, norm), *after))
        return be.sum(y, -2)[..., 0, :] if summed else y
    for formula, operands, _ in before:
        x = x * operands[0] if formula is times else be.fused(formula, x, *operands)
    x = _transformed(be, x, Transform(kind, n, norm, method))
    for number, (formula, operands, _) in enumerate(after, 1):
        x = be.fused(formula, x, *operands, summed=summed and number == len(after))
    return x


def _transformed(be: Backend, x: Array, chosen: Transform) -> Array:
    kind, n, norm, method = chosen
    if 0 in x.shape:  # some engines refuse an empty array
        dtype = (real_of if kind == "irfft" else complex_of)(be.dtype_of(x))
        return be.zeros((*x.shape[:-1], n // 2 + 1 if kind == "rfft" else n), dtype)
    x = to_length(be, x, n // 2 + 1) if kind == "irfft" else x
    if method == "four-step":
        return four_step.transform(be, x, kind, n, norm)
    if method == "native":
        is_trivial = kind == "irfft" and n == 1  # some engines refuse this too
        return be.copy(be.xp.real(x)) if is_trivial else be.fft(kind, x, n, norm)

    if kind == "irfft":
        y = _inverse_real(be, x, n, method)
    elif kind == "rfft":
        y = _real(be, to_length(be, x, n), method)
    else:
        y = _complex(be, to_complex(be, to_length(be, x, n)), kind == "ifft", method)
    return y if (scale := scale_of(kind, n, norm)) == 1 else y * scale


def fft(be: Backend, x: Array, n: int | None = None) -> Array:
    return transform(be, x, Transform("fft", n or x.shape[-1]))


def ifft(be: Backend, x: Array, norm: str = "backward") -> Array:
    return transform(be, x, Transform("ifft", x.shape[-1], norm))


def forward(be: Backend, x: Array, n: int, onesided: bool) -> Array:
    """The spectrum of `x`; only its first half if `onesided`, for a real signal."""
    return transform(be, x, Transform("rfft" if onesided else "fft", n))


def backward(be: Backend, spectrum: Array, n: int, onesided: bool) -> Array:
    """The inverse of `forward`."""
    return transform(be, spectrum, Transform("irfft" if onesided else "ifft", n))


def filtered(be: Backend, x: Array, response: Array, n: int) -> Array:
    """`backward(forward(x) * response)`. The response is one-sided for a real `x`."""
    onesided, is_empty = not is_complex(be, x), 0 in (*x.shape, *response.shape)
    method = None if is_empty else choose(be, x, "filtered", n)
    if method == "four-step":
        return four_step.filtered(be, x, response, n)
    if method == "radix2":
        return be.stack(x, radix2.filtering_passes(be, x, response, n))
    spectrum = forward(be, x, n, onesided)
    if onesided and method == "native" and n > 1:
        return be.fft("irfft", spectrum, n, "backward", times=response)
    return backward(be, spectrum * response, n, onesided)


def times_spectrum(be: Backend, x: Array, response: Array, n: int) -> Array:
    """Filter on a circle of `n` samples. `response` is (..., 1, bins)."""
    return filtered(be, wrap(be, x, n), response[..., 0, :], n)


def _complex(be: Backend, x: Array, inverse: bool, method: str) -> Array:
    n, dtype = x.shape[-1], be.dtype_of(x)
    if method == "matrix":
        matrix = constants(be, dtype, mixed_radix.dft_matrix, n, inverse, None)
        return be.matmul(x[..., None, :], matrix)[..., 0, :]
    return mixed_radix.transform(be, x, inverse)


def _real_matrix(n: int) -> Array:
    half = mixed_radix.dft_matrix(n, rows=n // 2 + 1).T
    return np.concatenate([half.real, half.imag], axis=1)


def _real_fft_twiddles(n: int) -> Array:
    return radix2.untangling_twiddles(np.arange(n // 2 + 1), n)


def _half_untangled(be: Backend, *operands: Array) -> Array:
    return radix2.untangled(be, *operands) * 0.5


def _real(be: Backend, x: Array, method: str) -> Array:
    n, dtype = x.shape[-1], be.dtype_of(x)
    if method == "matrix" or n == 1:
        parts = be.matmul(x[..., None, :], constants(be, dtype, _real_matrix, n))[..., 0, :]
        return be.from_parts(parts[..., : n // 2 + 1], parts[..., n // 2 + 1 :])
    if n % 2:
        return mixed_radix.transform_odd_real(be, x)
    # Even and odd samples ride as the two parts of one complex signal of half the length.
    packed = _complex(be, be.from_parts(x[..., 0::2], x[..., 1::2]), False, method)
    packed = join(be, packed, packed[..., :1])
    twiddles = constants(be, dtype, _real_fft_twiddles, n)
    return be.fused(_half_untangled, packed, reverse(be, packed), twiddles)


def _hartley(be: Backend, half: Array, n: int) -> Array:
    """Re X - Im X over all `n` bins, from the first half of a Hermitian X."""
    re, im = be.xp.real(half), be.xp.imag(half)
    paired = slice(1, (n + 1) // 2)  # the DC and Nyquist bins are their own mirrors
    if n <= 2:
        return be.copy(re)
    low, high = re[..., paired] - im[..., paired], re[..., paired] + im[..., paired]
    nyquist = [re[..., -1:]] if n % 2 == 0 else []
    return join(be, re[..., :1], low, *nyquist, reverse(be, high))


def _inverse_real(be: Backend, half: Array, n: int, method: str) -> Array:
    # The Hartley transform is real and its own inverse, so the forward routine serves here too.
    return _hartley(be, _real(be, _hartley(be, half, n), method), n)
