"""A frequency times a time, where that is many turns and only the fraction of one matters.

With float64, a *rate* is a frequency in radians. Without, it is double-single and in turns, so that
whole turns can be dropped exactly. A time is in extended precision.
"""

from math import tau

import numpy as np

from xdsp_backends import Array, Backend, map_arrays

from . import extended
from .arrays import cis
from .dtypes import DOUBLE, SINGLE, DType
from .extended import DoubleSingle, Extended
from .plans import constants


def rate(be: Backend, frequency: Array, unit: float = 1) -> Extended:
    """Of a library's `frequency`, each of whose units is `unit` radians."""
    if be.has_float64:
        return frequency if unit == 1 else frequency * unit
    return in_turns(be, frequency, unit)


def in_turns(be: Backend, frequency: Array, unit: float = 1) -> DoubleSingle:
    """The double-single `rate`, on any device."""
    return extended.scaled(be, extended.widened(be, frequency, False), unit / tau)


def host_rate(frequency: Array, double: bool) -> Extended:
    """Of a NumPy frequency in radians, for a device with or without `double` precision."""
    return extended.from_host(frequency if double else frequency / tau, double)


def _steps(start: int, step: int, count: int, double: bool) -> Extended:
    return extended.from_host(start + step * np.arange(count, dtype=float), double)


def steps(be: Backend, start: int, step: int, count: int) -> Extended:
    """Evenly spaced whole times."""
    return constants(be, None, _steps, start, step, count, be.has_float64)


def radians(be: Backend, rate: Extended, time: Extended, precision: DType = DOUBLE) -> Array:
    """The phase, in the `precision` of a float64 rate or else in float32."""
    if isinstance(rate, DoubleSingle):
        return tau * extended.narrowed(be, extended.fraction_of_product(be, rate, time), SINGLE)
    if precision == DOUBLE:
        return rate * time
    return tau * be.cast(extended.fraction(be, (rate / tau) * time), SINGLE)


def table(be: Backend, rows: Extended, columns: Extended) -> Array:
    """exp(j rate time) for each of (..., m) with each of (..., n); either may be the rates."""
    rows = map_arrays(lambda part: part[..., None], rows)
    return cis(be, radians(be, rows, map_arrays(lambda part: part[..., None, :], columns)))
