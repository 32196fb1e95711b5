"""Extended precision: about twice the digits of float32, on any device.

Where there is float64, an `Extended` value is an array of it. Elsewhere it is double-single: two
float32 arrays whose sum has 48 bits. Every product that the upper one depends on is exact, so a
compiler that fuses products into sums does no harm.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, map_arrays

from . import arrays
from .dtypes import DOUBLE, SINGLE, DType, at_precision, is_complex, real_of

_HALF_DIGITS = 2.0**12


class DoubleSingle(NamedTuple):
    high: Array
    low: Array


#: An array of float64, or a `DoubleSingle`.
Extended: TypeAlias = Array


@np.errstate(all="ignore")
def prefers_double(be: Backend) -> bool:
    """For a float32 call. Unless its steps are fused, double-single costs a GPU more."""
    return be.has_float64 and not be.compiles("fused")


@np.errstate(all="ignore")
def from_host(x: Array, double: bool) -> Extended:
    """A NumPy array of any precision, for a device with or without `double` precision."""
    if double:
        return x.astype(at_precision(x.dtype, DOUBLE))
    high = x.astype(at_precision(x.dtype, SINGLE))
    return DoubleSingle(high, np.where(np.isfinite(high), x - high, 0).astype(high.dtype))


def widened(be: Backend, x: Extended, double: bool) -> Extended:
    """A library array of floats or integers; exactly, if they have up to 48 bits."""
    if isinstance(x, DoubleSingle):
        return x
    dtype = be.dtype_of(x)
    if double:
        return be.cast(x, at_precision(dtype, DOUBLE))
    high = be.cast(x, at_precision(dtype, SINGLE))
    if dtype.kind in "fc" and real_of(dtype) == DOUBLE:
        return DoubleSingle(high, be.cast(x - be.cast(high, dtype), be.dtype_of(high)))
    if dtype.kind not in "iu" or dtype.itemsize < 4:
        return DoubleSingle(high, be.zeros(tuple(x.shape), be.dtype_of(high)))
    most = np.iinfo(dtype).max * (1 - 2.0**-24)  # the largest integers round up, out of their type
    rest = x - be.cast(be.xp.where(high > most, most, high), dtype)
    rest = be.cast(be.cast(rest, np.dtype(f"int{8 * dtype.itemsize}")), SINGLE)
    return _exact_sum(be, be.xp.where(high > most, most, high), rest)


def like(be: Backend, x: Array, model: Extended) -> Extended:
    """`x` in the kind of extended precision that `model` has; None if that is None."""
    return None if model is None else widened(be, x, not isinstance(model, DoubleSingle))


def narrowed(be: Backend, x: Extended, dtype: DType) -> Array:
    return be.cast(x.high + x.low if isinstance(x, DoubleSingle) else x, dtype)


def parts(x: Extended) -> tuple[Array, ...]:
    return tuple(x) if isinstance(x, DoubleSingle) else (x,)


def from_parts(arrays: tuple[Array, ...]) -> Extended:
    return DoubleSingle(*arrays) if len(arrays) == 2 else arrays[0]


def _exact_sum(be: Backend, a: Array, b: Array) -> DoubleSingle:
    """a + b rounded, and what the rounding lost (Knuth)."""
    total = be.xp.positive(a + b)  # where a compiler would reassociate, this stops it
    of_b = total - a
    return DoubleSingle(total, (a - (total - of_b)) + (b - of_b))


def _halves(be: Backend, x: Array) -> DoubleSingle:
    """The first 12 bits and the rest (Veltkamp). A large value is scaled, not to overflow."""
    size = be.xp.abs(x)
    scale = be.xp.where(size > 1, arrays.filled(be, size, 0.5 / _HALF_DIGITS), 1.0)
    small = x * scale
    shifted = small * _HALF_DIGITS + small
    high = (shifted - (shifted - small)) / scale
    return DoubleSingle(high, x - high)


def add(be: Backend, x: DoubleSingle, y: DoubleSingle) -> DoubleSingle:
    high, lost = _exact_sum(be, x.high, y.high)
    return _exact_sum(be, high, lost + (x.low + y.low))


def multiply(be: Backend, x: DoubleSingle, y: DoubleSingle) -> DoubleSingle:
    if is_complex(be, x.high) and is_complex(be, y.high):  # only a real factor multiplies exactly
        re, im = (multiply(be, x, map_arrays(part, y)) for part in (be.xp.real, be.xp.imag))
        return add(be, re, DoubleSingle(1j * im.high, 1j * im.low))
    a, b = _halves(be, x.high), _halves(be, y.high)
    high, lost = _exact_sum(be, a.high * b.high, a.high * b.low + a.low * b.high)
    return DoubleSingle(high, lost + (a.low * b.low + (x.high * y.low + x.low * y.high)))


def _unless_infinite(be: Backend, rough: Array, exact: DoubleSingle) -> DoubleSingle:
    """What the rounding of an infinity loses is NaN."""
    is_finite = be.xp.isfinite(rough)
    return DoubleSingle(
        be.xp.where(is_finite, exact.high, rough), be.xp.where(is_finite, exact.low, 0.0)
    )


def subtract(be: Backend, x: Extended, y: Extended) -> Extended:
    if not isinstance(x, DoubleSingle):
        return x - y
    return _unless_infinite(be, x.high - y.high, add(be, x, DoubleSingle(-y.high, -y.low)))


def scaled(be: Backend, x: Extended, factor: float) -> Extended:
    if not isinstance(x, DoubleSingle):
        return x * factor
    other = DoubleSingle(
        *(arrays.filled(be, x.high, float(p)) for p in from_host(np.array(factor), False))
    )
    return product(be, x, other)


def product(be: Backend, x: Extended, y: Extended) -> Extended:
    """As `multiply`, for real values that may be infinite, and with a gradient."""
    if not isinstance(x, DoubleSingle):
        return x * y
    fixed = map_arrays(be.detached, (x, y))
    high, low = multiply(be, *fixed)
    return _unless_infinite(be, x.high * y.high, DoubleSingle(high + _slope(x, y, fixed), low))


def _slope(x: DoubleSingle, y: DoubleSingle, fixed: tuple[DoubleSingle, DoubleSingle]) -> Array:
    """Zero, with the gradient of `x y`. A double-single product would lose that to cancellation."""
    return (x.high - fixed[0].high) * y.high + fixed[0].high * (y.high - fixed[1].high)


def less(x: Extended, y: Extended) -> Array:
    if not isinstance(x, DoubleSingle):
        return x < y
    return (x.high < y.high) | ((x.high == y.high) & (x.low < y.low))


def less_equal(x: Extended, y: Extended) -> Array:
    if not isinstance(x, DoubleSingle):
        return x <= y
    return (x.high < y.high) | ((x.high == y.high) & (x.low <= y.low))


def fraction(be: Backend, turns: Extended) -> Extended:
    """Less the nearest whole number."""
    if not isinstance(turns, DoubleSingle):
        return turns - be.xp.round(turns)
    high, low = _exact_sum(be, *(part - be.xp.round(part) for part in turns))
    return DoubleSingle(high - be.xp.round(high), low)


def fraction_of_product(be: Backend, rate: Extended, time: Extended) -> Extended:
    """`fraction(rate time)`: the phase of a frequency, in turns."""
    if not isinstance(rate, DoubleSingle):
        return fraction(be, rate * time)
    fixed = map_arrays(be.detached, (rate, time))
    high, low = fraction(be, multiply(be, *fixed))
    return DoubleSingle(high + _slope(rate, time, fixed), low)


def times_matrix(be: Backend, vector: Extended, matrix: Extended) -> Extended:
    """(..., n) times (..., n, m)."""
    if not isinstance(matrix, DoubleSingle):
        if (
            vector.ndim == matrix.ndim == 2
            and vector.dtype == matrix.dtype
            and be.holds_whole_rows()
        ):
            return be.matmul(vector, matrix)
        return arrays.product(be, vector[..., None, :], matrix)[..., 0, :]
    rows = map_arrays(lambda part: part[..., None, :], vector)
    terms = multiply(be, rows, map_arrays(lambda part: arrays.swap(be, part), matrix))
    while (count := terms.high.shape[-1]) > 1:
        half = -(-count // 2)
        first = DoubleSingle(*(part[..., :half] for part in terms))
        terms = add(
            be,
            first,
            DoubleSingle(*(arrays.to_length(be, part[..., half:], half) for part in terms)),
        )
    return DoubleSingle(terms.high[..., 0], terms.low[..., 0])
