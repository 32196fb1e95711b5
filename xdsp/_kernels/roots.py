"""Host constants on the unit circle, with their phases reduced exactly."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from xdsp_backends import Array

_QUARTER_TURNS = np.array([1, -1j, -1, 1j])


def unit_roots(k: Array, n: int, inverse: bool = False) -> Array:
    """exp(-2j pi k / n) for integers k, or its conjugate; exact at quarter turns."""
    quarters, rest = np.divmod(4 * (k % n) + n // 2, n)
    roots = np.exp((rest - n // 2) * (-0.5j * np.pi / n)) * _QUARTER_TURNS[quarters % 4]
    return (roots.conj() if inverse else roots) + 0.0  # the sum clears negative zeros


def phasors(turns: Fraction, k: Array) -> Array:
    """exp(-2j pi turns k) for integers k, however many whole turns that makes."""
    # In 64-bit fixed point, whole turns are what integer overflow drops.
    fixed, rest = divmod(turns % 1 * 2**64, 1)
    wrapped = (k.astype(np.int64).view(np.uint64) * np.uint64(fixed)).view(np.int64)
    return np.exp((wrapped + k * float(rest)) * (-2j * np.pi / 2**64))


def odd_products(primes: tuple[int, ...], limit: int) -> list[int]:
    """1, and all products of `primes` below `limit`."""
    odd = [1]
    for prime in primes:
        for factor in odd:  # grows as it is read
            if factor * prime < limit:
                odd.append(factor * prime)
    return odd


@lru_cache(maxsize=1024)
def smooth_length(target: int, primes: tuple[int, ...] = (3, 5)) -> int:
    """The least number from `target` on with no prime factors but 2 and `primes`."""
    odd = odd_products(primes, 1 << (target - 1).bit_length())
    return min(factor << (-(-target // factor) - 1).bit_length() for factor in odd)
