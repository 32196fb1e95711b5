"""The FFT as a stack of butterfly stages, in passes for `Backend.stack`.

A stage splits each block of a row. Of x modulo z^m - c, a butterfly with the twiddle w = sqrt(c)
leaves the remainders modulo z^(m/2) - w and z^(m/2) + w. After the last stage the row holds x at
the roots of unity, in bit-reversed order. Stages of radix 3 and 5 do the same for other lengths.

The transposed butterflies, run backwards, are the same DFT from that order to the natural one.
"""

from functools import lru_cache
from math import cos, prod, sin, tau
from typing import NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    Cut,
    Kernel,
    Mix,
    Pass,
    Stack,
    View,
    times,
    typical,
    typical_size,
)

from ..._core.arrays import merge, split
from ..._core.dtypes import DType, complex_of, is_complex
from ..._core.plans import constants
from .twiddles import scale_of, unit_roots

Elements = tuple[Array, ...]


def _quarter_turn(be: Backend, z: Array) -> Array:
    """-j z."""
    return be.from_parts(be.xp.imag(z), -be.xp.real(z))


def _small_dft(be: Backend, first: Array, *others: Array) -> Elements:
    """Of 2, 3 or 5 points. Mirrored inputs share their cosines, and their sines but for a sign."""
    if len(others) == 1:
        return first + others[0], first - others[0]
    radix, pairs = (
        len(others) + 1,
        list(zip(others[: len(others) // 2], others[::-1], strict=False)),
    )
    sums, differences = [a + b for a, b in pairs], [a - b for a, b in pairs]
    low = [sum(sums, first)]
    high: list[Array] = []
    for k in range(1, len(pairs) + 1):
        angles = [tau * k * m / radix for m in range(1, len(pairs) + 1)]
        even = sum((z * cos(angle) for z, angle in zip(sums, angles, strict=True)), first)
        sines = [z * sin(angle) for z, angle in zip(differences, angles, strict=True)]
        odd = _quarter_turn(be, sum(sines[1:], sines[0]))
        low.append(even + odd)
        high.insert(0, even - odd)
    return *low, *high


def butterfly(be: Backend, values: Elements, twiddles: Elements) -> Elements:
    """In radix 2, `top + w bottom` and `top - w bottom`."""
    return _small_dft(be, values[0], *(z * w for z, w in zip(values[1:], twiddles, strict=True)))


def transposed_butterfly(be: Backend, values: Elements, twiddles: Elements) -> Elements:
    first, *others = _small_dft(be, *values)
    return first, *(z * w for z, w in zip(others, twiddles, strict=True))


def free_butterfly(be: Backend, values: Elements, matrix: Elements) -> Elements:
    """Any 2 x 2 matrix, by rows."""
    (top, bottom), (a, b, c, d) = values, matrix
    return be.add_product(a * top, b, bottom), be.add_product(c * top, d, bottom)


def transposed_free_butterfly(be: Backend, values: Elements, matrix: Elements) -> Elements:
    a, b, c, d = matrix
    return free_butterfly(be, values, (a, c, b, d))


def untangled(be: Backend, z: Array, mirror: Array, twiddle: Array) -> Array:
    """Twice bin k of a real signal whose even and odd samples rode as the parts of a complex one.

    `z` and `mirror` are the bins k and -k of that. The same step also undoes itself.
    """
    mirror = be.xp.conj(mirror)
    return (z + mirror) + (z - mirror) * twiddle


def _tangled(be: Backend, z: Array, mirror: Array, twiddle: Array, is_inner: Array) -> Array:
    """The DC and Nyquist bins of a real signal have no imaginary parts, so those are ignored."""
    xp = be.xp
    z, mirror = (
        be.from_parts(xp.real(a), xp.where(is_inner > 0, xp.imag(a), 0)) for a in (z, mirror)
    )
    return untangled(be, z, mirror, twiddle)


def _unchanged(be: Backend, z: Array) -> Array:
    return z


def untangling_twiddles(k: Array, n: int, inverse: bool = False) -> Array:
    return unit_roots(4 * k + n, 4 * n, inverse)  # -j W^k


@lru_cache(maxsize=1024)
def radices(n: int) -> tuple[int, ...] | None:
    """None if `n` has a prime factor above 5."""
    found = []
    for radix in (5, 3, 2):
        while n % radix == 0:
            found.append(radix)
            n //= radix
    return tuple(found) if n == 1 else None


def _stages(n: int) -> tuple[Array, Array]:
    """The twiddles of the DFT, one set for each block, and the bin that each element ends as."""
    bins, twiddles = np.zeros(1, np.int64), [np.zeros(0, complex)]
    for radix in radices(n) or ():  # a block holds the bins that are alike modulo the blocks
        twiddles.append(unit_roots(np.outer(bins, np.arange(1, radix)), bins.size * radix).ravel())
        bins = np.add.outer(bins, bins.size * np.arange(radix)).ravel()
    return np.concatenate(twiddles), bins


class _Plan(NamedTuple):
    twiddles: Array
    #: Those of the `Mix` beside the stack.
    operands: tuple[Array, ...]
    sources: tuple[Array, ...]


def _plan(kind: str, n: int, is_paired: bool) -> _Plan:
    """An inverse transform is the forward one with its bins reversed."""
    size, sign = n // 2 if is_paired else n, -1 if kind[0] == "i" else 1
    twiddles, bins = _stages(size)
    if kind == "irfft":
        k = -bins % size
        return _Plan(twiddles, (untangling_twiddles(k, n, True), 1.0 * (k > 0)), (k, size - k))
    place, k = np.empty_like(bins), sign * np.arange(size + 1 if kind == "rfft" else n)
    place[bins] = np.arange(size)
    if not is_paired:
        return _Plan(twiddles, (), (place[k],))
    return _Plan(twiddles, (untangling_twiddles(k, n),), (place[k % size], place[-k % size]))


def or_else(be: Backend, x: Array, kind: str, n: int, axis: int = -1) -> str:
    """The method that the backend prefers, unless that is "radix2" and cannot do this length."""
    rows = typical_size(x.shape) // max(typical(x.shape)[axis], 1)
    method = be.fft_method(kind, n, rows)
    if method != "radix2":
        return method
    is_real = kind == "irfft" or not is_complex(be, x)
    return "native" if radices(n) is None or (is_real and n % 2) else method


def weight(be: Backend) -> float:
    """For `Backend.rows`. One that ever prefers a stack cuts it up by itself."""
    return 0 if be.fft_method("fft", 2**10, 2**10) == "radix2" else 2


def passes(be: Backend, x: Array, kind: str, n: int, norm: str) -> tuple[Pass, ...]:
    """A transform of the rows of `x`. If they or the results are real, `n` must be even."""
    length = n // 2 + 1 if kind == "irfft" else n
    cut = () if x.shape[-1] == length else (Cut(0, length),)
    return *cut, *_passes(be, kind, n, be.dtype_of(x), scale_of(kind, n, norm))


def _passes(be: Backend, kind: str, n: int, dtype: DType, scale: float) -> tuple[Pass, ...]:
    is_paired = dtype.kind != "c" or kind == "irfft"
    twiddles, operands, sources = constants(be, dtype, _plan, kind, n, is_paired)
    stack = Stack(butterfly, radices(n // 2 if is_paired else n) or (), twiddles)
    scale = scale / 2 if dtype.kind != "c" else scale
    scaled = (Mix(times, (scale,)),) if scale != 1 else ()
    if kind == "irfft":
        stack = stack._replace(butterfly=transposed_butterfly, backwards=True)
        return Mix(_tangled, operands, sources), *scaled, stack, View.UNPAIRED
    if is_paired:
        return View.PAIRED, stack, Mix(untangled, operands, sources), *scaled
    return stack, Mix(_unchanged, (), sources), *scaled


def filtering_passes(be: Backend, x: Array, response: Array, n: int) -> tuple[Pass, ...]:
    """The transform, the product with `response` and the inverse."""
    there, back = ("fft", "ifft") if is_complex(be, x) else ("rfft", "irfft")
    inverse = _passes(be, back, n, complex_of(be.dtype_of(x)), 1)
    return *passes(be, x, there, n, "forward"), Mix(times, (response,)), *inverse


# The factorisation F = A1 ... Ag P, with a twiddle for each butterfly. Row i of the twiddles
# belongs to A(i+1), which has 2^i blocks; it lists them block by block.


def twiddles(n: int) -> Array:
    """(log2 n, n / 2): the factors that make the product a DFT."""
    first = unit_roots(np.arange(n // 2), n)
    rows = [np.tile(first[:: 2**i], 2**i) for i in range(n.bit_length() - 1)]
    return np.reshape(np.array(rows, complex), (len(rows), n // 2))


def _bit_reversal(n: int) -> Array:
    return _stages(n)[1]


def permutation(be: Backend, n: int) -> Mix:
    """P, which is symmetric."""
    return Mix(_unchanged, (), (constants(be, be.default_float, _bit_reversal, n),))


def _formula(table: Array, transposed: bool) -> Kernel:
    """A table has a twiddle for each butterfly, or on two more axes its whole matrix."""
    if table.ndim > 2:
        return transposed_free_butterfly if transposed else free_butterfly
    return transposed_butterfly if transposed else butterfly


def factors(be: Backend, table: Array, transposed: bool, backwards: bool) -> Stack:
    """As many A as the table has rows, or their transposes. Backwards, Ag acts first."""
    flat, weights = be.xp.reshape(table, (prod(table.shape),)), prod(table.shape[2:])
    return Stack(_formula(table, transposed), (2,) * table.shape[0], flat, True, backwards, weights)


def stage(be: Backend, x: Array, table: Array, row: int, transposed: bool) -> Array:
    """One factor A, or its transpose, applied to the last axis."""
    blocks, half = 2**row, x.shape[-1] >> row + 1
    pairs, own = (
        split(be, x, blocks, 2, half),
        be.xp.reshape(table[row, ...], (blocks, half, prod(table.shape[2:]))),
    )
    values = pairs[..., 0, :], pairs[..., 1, :]
    outputs = be.fused(_formula(table, transposed), values, tuple(be.xp.unstack(own, axis=-1)))
    return merge(be, be.xp.concat(outputs, axis=-1))
