"""The FFT of any length as a few small DFT matrices, and Bluestein's chirp for the rest."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, typical_size

from ..._core.arrays import split, to_complex, to_length
from ..._core.plans import constants
from .twiddles import smooth_length, unit_roots

# A larger radix costs more arithmetic and rounding; a smaller one, more passes over the data.
_LARGEST_RADIX = 32
_LARGEST_PRIME = 61
_FOLDED_SAMPLES = 2**16


def dft_matrix(n: int, inverse: bool = False, rows: int | None = None) -> Array:
    k = np.arange(n)
    return unit_roots(k, n, inverse)[np.outer(k[:rows], k) % n]


@lru_cache(maxsize=1024)
def radices(n: int) -> tuple[int, ...] | None:
    """Few and nearly equal factors of `n`, or None if a prime among them is too large."""
    primes = []
    for p in range(2, _LARGEST_PRIME + 1):
        while n % p == 0:
            primes.append(p)
            n //= p
    if n > 1:
        return None
    count = 1
    while True:
        factors = [1] * count
        for p in reversed(primes):
            factors[factors.index(min(factors))] *= p
        if all(factor <= _LARGEST_RADIX or factor in primes for factor in factors):
            return tuple(sorted(factors))
        count += 1


def _twiddles(rows: int, columns: int, n: int, inverse: bool) -> Array:
    return unit_roots(np.outer(np.arange(rows), np.arange(columns)), n, inverse)


def _first_stage(be: Backend, x: Array, radix: int, rows: int, inverse: bool) -> Array:
    """(..., n) -> (..., rows, n / radix), where the DFT of row r is bins r, r + radix, ..."""
    n, dtype = x.shape[-1], be.dtype_of(x)
    matrix = constants(be, dtype, dft_matrix, radix, inverse, rows)
    twiddles = constants(be, dtype, _twiddles, rows, n // radix, n, inverse)
    return be.matmul(matrix, split(be, x, radix, n // radix)) * twiddles


def _twiddled_matrices(radix: int, last: int, inverse: bool) -> Array:
    return _twiddles(radix, last, radix * last, inverse)[..., None] * dft_matrix(last, inverse)


def _last_two_stages(be: Backend, x: Array, radix: int, inverse: bool) -> Array:
    """(..., n) -> (rows, radix, n / radix)."""
    rows, last, dtype = prod(x.shape[:-1]), x.shape[-1] // radix, be.dtype_of(x)
    matrix = constants(be, dtype, dft_matrix, radix, inverse, radix)
    x = be.exchange(be.matmul(matrix, be.xp.reshape(x, (rows, radix, last))), 0, 1)
    return be.exchange(
        be.matmul(x, constants(be, dtype, _twiddled_matrices, radix, last, inverse)), 0, 1
    )


def transform(be: Backend, x: Array, inverse: bool = False) -> Array:
    """The unscaled DFT of complex rows."""
    n, batch = x.shape[-1], x.shape[:-1]
    factors = radices(n)
    if factors is None:
        return _bluestein(be, x, n, inverse)
    # With enough rows for each matrix, the last twiddles are cheaper inside them than as a pass.
    folds = be.pays_per_operation and len(factors) > 1 and typical_size(x.shape) >= _FOLDED_SAMPLES
    for radix in factors[: -1 - folds]:
        x = _first_stage(be, x, radix, radix, inverse)
    if folds:
        x = _last_two_stages(be, x, factors[-2], inverse)
    else:
        last = constants(be, be.dtype_of(x), dft_matrix, factors[-1], inverse, None)
        x = be.matmul(be.xp.reshape(x, (*batch, prod(factors[:-1]), factors[-1])), last)
    # There is now an axis for each digit of the bin's index, least significant first.
    order = (*range(len(batch)), *reversed(range(len(batch), len(batch) + len(factors))))
    digits = be.xp.permute_dims(be.xp.reshape(x, (*batch, *factors)), order)
    return be.xp.reshape(digits, (*batch, n))


def _half_spectrum(n: int, radix: int) -> tuple[Array, Array]:
    """Where bins 0 to n / 2 are after a halved first stage, and which are there as conjugates."""
    k = np.arange(n // 2 + 1)
    mirrored = k % radix > radix // 2
    k = np.where(mirrored, n - k, k)
    return k % radix * (n // radix) + k // radix, mirrored


def transform_odd_real(be: Backend, x: Array) -> Array:
    """Bins 0 to n / 2 of real rows of odd length. The other half is never computed."""
    n, x = x.shape[-1], to_complex(be, x)
    factors = radices(n)
    if factors is None:
        return _bluestein(be, x, n // 2 + 1, False)
    radix = factors[-1]
    rows = transform(be, _first_stage(be, x, radix, radix // 2 + 1, False))
    position, mirrored = constants(be, be.dtype_of(x), _half_spectrum, n, radix)
    bins = be.take(be.xp.reshape(rows, (*x.shape[:-1], prod(rows.shape[-2:]))), position)
    return be.xp.where(mirrored, be.xp.conj(bins), bins)


class Chirp(NamedTuple):
    """X = after * ((before * x) convolved with a chirp), from nk = (n^2 + k^2 - (k - n)^2) / 2."""

    before: Array
    #: The DFT of the chirp, over its length.
    spectrum: Array
    after: Array


def chirp_filter(chirp: Array, n: int, m: int) -> Array:
    """1 / chirp at lags -(n - 1) to m - 1, wrapped to a fast length and divided by it."""
    size = smooth_length(n + m - 1)
    wrapped = np.zeros(size, complex)
    wrapped[:m] = 1 / chirp[:m]
    wrapped[size - n + 1 :] = 1 / chirp[n - 1 : 0 : -1]
    return wrapped / size


def _dft_chirp(n: int, m: int, inverse: bool) -> Chirp:
    chirp = unit_roots(np.arange(n) ** 2, 2 * n, inverse)
    return Chirp(chirp, transform(HOST, chirp_filter(chirp, n, m)), chirp[:m])


def _bluestein(be: Backend, x: Array, m: int, inverse: bool) -> Array:
    plan = constants(be, be.dtype_of(x), _dft_chirp, x.shape[-1], m, inverse)
    spectrum = transform(be, to_length(be, x * plan.before, plan.spectrum.shape[-1]))
    return transform(be, spectrum * plan.spectrum, inverse=True)[..., :m] * plan.after
