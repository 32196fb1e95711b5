"""Twiddle factors with exactly reduced phases, and fast FFT lengths."""

from bisect import bisect_left
from functools import cache

import numpy as np

from xdsp_backends import HOST, Array

_QUARTER_TURNS = np.array([1, -1j, -1, 1j])


def unit_roots(k: Array, n: int, inverse: bool = False) -> Array:
    """exp(-2j pi k / n) for integers k, or its conjugate; exact at quarter turns."""
    quarters, rest = np.divmod(4 * (k % n) + n // 2, n)
    roots = np.exp((rest - n // 2) * (-0.5j * np.pi / n)) * _QUARTER_TURNS[quarters % 4]
    return (roots.conj() if inverse else roots) + 0.0  # the sum clears negative zeros


def scale_of(kind: str, n: int, norm: str) -> float:
    """What `norm` multiplies the plain sum of a transform by."""
    if norm == "ortho":
        return float(n**-0.5)
    return 1 / n if (kind[0] == "i") == (norm == "backward") else 1.0


def phasors(turns: tuple[int, int], k: Array) -> Array:
    """exp(-2j pi turns k) for a ratio and integers k, however many whole turns that makes."""
    # In 64-bit fixed point, whole turns are what integer overflow drops.
    numerator, denominator = turns
    fixed, rest = divmod(numerator % denominator << 64, denominator)
    wrapped = (k.astype(np.int64, copy=False).view(np.uint64) * np.uint64(fixed)).view(np.int64)
    angle = (wrapped + k * (rest / denominator)) * (-2 * np.pi / 2**64)
    return HOST.from_parts(np.cos(angle), np.sin(angle))


def odd_products(primes: tuple[int, ...], limit: int) -> list[int]:
    """1, and all products of `primes` below `limit`."""
    odd = [1]
    for prime in primes:
        for factor in odd:  # grows as it is read
            if factor * prime < limit:
                odd.append(factor * prime)
    return odd


@cache
def smooth_numbers(primes: tuple[int, ...], bits: int) -> list[int]:
    """Those from 2^(bits - 1) to 2^bits with no prime factors but 2 and `primes`, in order."""
    odd = odd_products(primes, 1 << bits) if bits else []
    return [*sorted(factor << bits - factor.bit_length() for factor in odd), 1 << bits]


def smooth_length(target: int, primes: tuple[int, ...] = (3, 5)) -> int:
    """The least number from `target` on with no prime factors but 2 and `primes`."""
    numbers = smooth_numbers(primes, target.bit_length())
    return numbers[bisect_left(numbers, target)]
