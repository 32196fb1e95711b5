"""One long transform as two batches of short ones, with twiddles between them.

A library's FFT may use threads and vector instructions only across rows. With n = n1 n2, time
i n2 + j and bin k2 n1 + k1, one Cooley-Tukey step gives it rows:

    X[k2, k1] = sum_j W_n2^(j k2) W_n^(j k1) sum_i W_n1^(i k1) x[i, j]

For a real signal only the columns k1 <= n1 / 2 are computed. The others are their mirror images.
"""

from functools import lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Mix, times

from ..._core.arrays import join, merge, reverse, split, swap, to_length
from ..._core.dtypes import is_complex
from ..._core.plans import constants
from . import radix2
from .twiddles import unit_roots

#: Shorter transforms stay in the cache.
SHORTEST = 2**17
# The fewest rows that fill the vectors and the threads by themselves.
_ENOUGH_ROWS = 4
# With fewer rows than this in a batch, the step costs more than it gains.
_LEAST_FACTOR = 8
# Counts a piece's temporaries, and cuts even the shortest transform for two threads.
_WEIGHT = 4


@lru_cache(maxsize=256)
def _factor(n: int) -> int:
    """The largest divisor of `n` up to its square root."""
    return next(divisor for divisor in range(isqrt(n), 0, -1) if n % divisor == 0)


def _factors(n: int) -> tuple[int, int]:
    """n1 and n2. A real transform gains by an even n1."""
    n1, n2 = _factor(n), n // _factor(n)
    return (n2, n1) if n1 % 2 > n2 % 2 and n2 < 4 * n1 else (n1, n2)


def _has_stacks(be: Backend, n: int) -> bool:
    """Whether both batches are best done by stacks of stages, which take the twiddles along."""
    n1, n2 = _factors(n)
    is_even = n1 % 2 == 0 and radix2.radices(n) is not None
    return is_even and be.fft_method("fft", n1, n2) == "radix2"


def suits(be: Backend, n: int, rows: int, reorderings: int) -> bool:
    """Each further row, and each pass that puts bins in order, takes a longer signal to pay."""
    if _has_stacks(be, n):
        return n >= SHORTEST << reorderings // 2 and (rows < _ENOUGH_ROWS or not reorderings)
    is_long = n >= rows * SHORTEST << 2 * reorderings
    return is_long and rows < _ENOUGH_ROWS and _factor(n) >= _LEAST_FACTOR


class _Twiddles(NamedTuple):
    """W_n^(row column) as two small tables, since a whole one costs a third of a transform."""

    #: (rows, steps, 1) and (rows, 1, columns in a step).
    coarse: Array
    fine: Array

    def expanded(self, be: Backend, columns: int) -> Array:
        return merge(be, self.coarse * self.fine)[..., :columns]


def _twiddles(rows: int, columns: int, n: int, inverse: bool) -> _Twiddles:
    step, size = 2 * isqrt(columns), isqrt(rows)

    def table(column: Array) -> Array:
        """As products again, which take a tenth of the time of exponentials."""
        high = unit_roots(np.arange(0, rows, size)[:, None, None, None] * column, n, inverse)
        low = unit_roots(np.arange(size)[:, None, None] * column, n, inverse)
        return (high * low).reshape(-1, *column.shape)[:rows]

    return _Twiddles(table(np.arange(0, columns, step)[:, None]), table(np.arange(step)[None]))


def _along_columns(
    be: Backend, x: Array, kind: str, n: int, norm: str, *, is_spare: bool = True
) -> Array:
    """A spare `x` may be overwritten."""
    assert be.routines.transform
    return be.routines.transform(kind, x, n, -2, norm, overwrite_x=is_spare)


def _twiddled(be: Backend, rows: Array, operands: tuple[str, str, _Twiddles]) -> Array:
    kind, norm, twiddles = operands
    y = be.fft(kind, rows, rows.shape[-1], norm)
    y *= twiddles.expanded(be, y.shape[-1])
    return y


def _twiddle_factors(rows: int, columns: int, n: int, inverse: bool) -> tuple[Array, Array]:
    """W_n^(row column) as the product of (rows / s, 1, columns) and (s, columns)."""
    size, column = _factor(rows), np.arange(columns)
    coarse, fine = np.arange(0, rows, size)[:, None, None], np.arange(size)[:, None]
    return unit_roots(coarse * column, n, inverse), unit_roots(fine * column, n, inverse)


def _outer_stack(
    be: Backend, x: Array, kind: str, n1: int, norm: str, *, is_last: bool, packed: bool = False
) -> Array:
    """(..., n1 or bins, n2) to (..., n2, bins or n1). The twiddles are on the side of the bins."""
    n2, bins = x.shape[-1], n1 // 2 + 1 if "r" in kind else n1
    tables = constants(be, be.dtype_of(x), _twiddle_factors, n2, bins, n1 * n2, kind[0] == "i")
    twiddled = tuple(Mix(times, (table,)) for table in tables)
    columns = be.xp.moveaxis(split(be, x, n2 // _factor(n2), _factor(n2)), -3, -1)
    passes = radix2.passes(be, columns, kind, n1, norm)
    y = be.stack(columns, twiddled + passes if is_last else passes + twiddled, packed=packed)
    return be.xp.reshape(y, (*y.shape[:-3], n2, y.shape[-1]))


def _both_stacks(be: Backend, x: Array, kinds: tuple[str, str], n: int, norm: str) -> Array:
    n1, n2 = _factors(n)
    if kinds[1] == "irfft":
        y = be.stack(swap(be, x), radix2.passes(be, swap(be, x), "ifft", n2, norm), packed=True)
        return swap(be, _outer_stack(be, y, "irfft", n1, norm, is_last=True))
    y = swap(be, _outer_stack(be, x, kinds[0], n1, norm, is_last=False, packed=True))
    return swap(be, be.stack(y, radix2.passes(be, y, kinds[1], n2, norm)))


def _both_batches(be: Backend, x: Array, kinds: tuple[str, str], n: int, norm: str) -> Array:
    """Transform the columns of `x`, and then those of the twiddled transpose."""
    if _has_stacks(be, n):
        return _both_stacks(be, x, kinds, n, norm)
    (length, rows), (first, second) = x.shape[-2:], kinds
    columns = length // 2 + 1 if first == "rfft" else length
    twiddles = constants(be, be.dtype_of(x), _twiddles, rows, columns, n, first == "ifft")
    y = be.rows(_twiddled, swap(be, x), (first, norm, twiddles), _WEIGHT)
    return _along_columns(be, y, second, n // length, norm)


def _mirrored_row(be: Backend, low: Array, high: Array) -> Array:
    return join(be, low, be.xp.conj(high[..., 0, :]))


def _all_columns(be: Backend, spectrum: Array, n1: int, bins: int) -> Array:
    """The first `bins` of a real signal, from (..., n2, n1 // 2 + 1)."""
    rows = -(-bins // n1)
    high = reverse(be, reverse(be, spectrum[..., 1 : (n1 + 1) // 2]), axis=-2)[..., :rows, None, :]
    return merge(be, be.rows(_mirrored_row, spectrum[..., :rows, :], high))[..., :bins]


def _half_columns(be: Backend, half: Array, n1: int, n2: int) -> Array:
    """The inverse of `_all_columns`, from bins 0 to n / 2."""
    size = n1 // 2 + 1
    low = be.frames(half, size, n1)[..., : (n2 + 1) // 2, :]
    high = be.frames(half[..., n1 - size + 1 :], size, n1)[..., : n2 // 2, :]
    return join(be, low, be.xp.conj(reverse(be, reverse(be, high), axis=-2)), axis=-2)


def transform(be: Backend, x: Array, kind: str, n: int, norm: str) -> Array:
    """As `Backend.fft`. For "irfft", `x` is complex and has n // 2 + 1 bins."""
    n1, n2 = _factors(n)
    if kind == "irfft":
        return merge(be, _both_batches(be, _half_columns(be, x, n1, n2), ("ifft", kind), n, norm))
    x = split(be, to_length(be, x, n), n1, n2)
    if is_complex(be, x):
        return merge(be, _both_batches(be, x, (kind, kind), n, norm))
    if kind == "ifft":
        opposite = {"backward": "forward", "forward": "backward"}.get(norm, norm)
        return be.xp.conj(transform(be, merge(be, x), "fft", n, opposite))
    spectrum = _both_batches(be, x, ("rfft", "fft"), n, norm)
    return _all_columns(be, spectrum, n1, n // 2 + 1 if kind == "rfft" else n)


def _filtered_rows(be: Backend, rows: Array, operands: tuple[_Twiddles, Array]) -> Array:
    n2 = rows.shape[-1]
    twiddles, response = operands[0].expanded(be, n2), operands[1][..., 0, :]
    y = be.fft("ifft", be.fft("fft", rows * twiddles, n2, "backward") * response, n2, "backward")
    y *= be.xp.conj(twiddles)
    return y


def filtered(be: Backend, x: Array, response: Array, n: int) -> Array:
    """As `fft.filtered`. The spectrum is never put in order, so each row of it stays in cache."""
    n1, n2 = _factors(n)
    x = split(be, to_length(be, x, n), n1, n2)
    if is_complex(be, x):
        there, back, response = "fft", "ifft", split(be, response, n2, n1)
    else:
        there, back, response = "rfft", "irfft", _half_columns(be, response, n1, n2)
    if _has_stacks(be, n):
        y = swap(be, _outer_stack(be, x, there, n1, "backward", is_last=False))
        y = be.stack(y, radix2.filtering_passes(be, y, swap(be, response), n2))
        return merge(be, swap(be, _outer_stack(be, y, back, n1, "backward", is_last=True)))
    y = _along_columns(be, x, there, n1, "backward", is_spare=False)
    twiddles = constants(be, be.dtype_of(x), _twiddles, y.shape[-2], n2, n, False)
    y = be.rows(_filtered_rows, y, (twiddles, swap(be, response)[..., None, :]), _WEIGHT)
    return merge(be, _along_columns(be, y, back, n1, "backward"))
