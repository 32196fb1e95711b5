"""Cosine and sine transforms of types 1 to 4, each as one FFT of about the same length.

Types 2 to 4 take the even samples and then the odd ones backwards (Makhoul). A sine transform is a
cosine transform with one side reversed, and every other sign changed on the other.
"""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from ..._core.arrays import join, reverse, to_length
from ..._core.dtypes import is_complex
from ..._core.plans import constants
from . import transforms
from .twiddles import unit_roots


class Trigonometric(NamedTuple):
    is_sine: bool
    kind: int
    n: int
    norm: str
    #: Whether the samples on an axis of symmetry are weighted so that the matrix is orthogonal.
    orthogonal: bool

    @property
    def scale(self) -> float:
        period = 2 * (self.n if self.kind > 1 else self.n + 1 if self.is_sine else self.n - 1)
        return float(period ** -{"backward": 0, "ortho": 0.5, "forward": 1}[self.norm])


def _folding(n: int) -> Array:
    return np.concatenate([np.arange(0, n, 2), np.arange(1, n, 2)[::-1]])


def _second(be: Backend, x: Array) -> Array:
    n, dtype = x.shape[-1], be.dtype_of(x)
    bins = transforms.forward(be, be.take(x, constants(be, None, _folding, n)), n, True)
    bins = bins * constants(be, dtype, _quarter_turns, n, 2.0, False)
    return join(be, be.xp.real(bins), -reverse(be, be.xp.imag(bins)[..., 1 : (n + 1) // 2]))


def _quarter_turns(n: int, scale: float, inverse: bool) -> Array:
    return scale * unit_roots(np.arange(n // 2 + 1), 4 * n, inverse)


def _unfolding(n: int) -> Array:
    return np.argsort(_folding(n))


def _third(be: Backend, x: Array) -> Array:
    n, dtype = x.shape[-1], be.dtype_of(x)
    bins = be.from_parts(x[..., : n // 2 + 1], be.pad(-reverse(be, x[..., n - n // 2 :]), 1, 0))
    folded = transforms.backward(
        be, bins * constants(be, dtype, _quarter_turns, n, 1.0 * n, True), n, True
    )
    return be.take(folded, constants(be, None, _unfolding, n))


def _eighth_turns(n: int) -> tuple[Array, Array]:
    k = np.arange(n)
    return unit_roots(k, 2 * n) * np.where(2 * k < n, 1, -1), 2 * unit_roots(2 * k + 1, 8 * n)


def _fourth(be: Backend, x: Array) -> Array:
    before, after = constants(be, be.dtype_of(x), _eighth_turns, x.shape[-1])
    folded = be.take(x, constants(be, None, _folding, x.shape[-1]))
    return be.copy(be.xp.real(transforms.fft(be, folded * before) * after))


def _first(be: Backend, x: Array) -> Array:
    even = join(be, x, reverse(be, x[..., 1:-1]))
    return be.copy(be.xp.real(transforms.forward(be, even, even.shape[-1], True)))


def _first_sine(be: Backend, x: Array) -> Array:
    odd = join(be, be.pad(x, 1, 1), -reverse(be, x))
    return -be.xp.imag(transforms.forward(be, odd, odd.shape[-1], True))[..., 1:-1]


def _weights(wanted: Trigonometric) -> tuple[Array, Array]:
    """Of the input and the output of the cosine transform; None where all are 1."""
    is_sine, kind, n, _, orthogonal = wanted
    before, after = np.ones(n), np.full(n, wanted.scale)
    if orthogonal:
        before[{1: [0, -1], 3: [0]}.get(kind, [])] *= 2**0.5
        after[{1: [0, -1], 2: [0]}.get(kind, [])] /= 2**0.5
    if is_sine:
        (before if kind == 2 else after)[1::2] *= -1
    return None if (before == 1).all() else before, None if (after == 1).all() else after


def transform(be: Backend, x: Array, wanted: Trigonometric) -> Array:
    """Along the last axis of a float array."""
    is_sine, kind, n, norm, orthogonal = wanted
    x = to_length(be, x, n)
    if is_complex(be, x):
        return be.from_parts(*(transform(be, part(x), wanted) for part in (be.xp.real, be.xp.imag)))
    if routine := be.routines.transform:
        return routine("dst" if is_sine else "dct", x, kind, norm=norm, orthogonalize=orthogonal)
    if is_sine and kind == 1:
        return _first_sine(be, x) * wanted.scale
    before, after = constants(be, be.dtype_of(x), _weights, wanted)
    x = reverse(be, x) if is_sine and kind > 2 else x
    x = x if before is None else x * before
    y = (_first, _second, _third, _fourth)[kind - 1](be, x)
    y = y if after is None else y * after
    return be.contiguous(reverse(be, y)) if is_sine and kind == 2 else y
