"""Operations that the processor lacks, in terms of those it has. A kernel calls no library."""

from math import factorial, pi
from typing import Any

from ...tracing import Step

# Pi as a sum. The first two parts are short, so their products with a count are exact.
_PI_PARTS = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16
# Adding this to a double, and taking it off again, rounds to a whole number.
_ROUNDER = 1.5 * 2**52


def complex_quotient(be: Any, a: Step, b: Step) -> Any:
    """`b` is scaled first, so that its square stays in range."""
    re, im = be.xp.real(b), be.xp.imag(b)
    size = be.xp.abs(re) + be.xp.abs(im)
    re, im = re / size, im / size
    product, norm = a * be.from_parts(re, -im), (re * re + im * im) * size
    return be.from_parts(be.xp.real(product) / norm, be.xp.imag(product) / norm)


def sine(be: Any, x: Any) -> Any:
    """Of doubles up to 2^26, to two roundings or 1e-30: a series about the nearest zero."""
    turns = (x * (1 / pi) + _ROUNDER) - _ROUNDER
    is_odd = turns != 2 * ((turns * 0.5 + _ROUNDER) - _ROUNDER)
    for part in _PI_PARTS:
        x = x - turns * part
    square, series = x * x, 1 / factorial(21)
    for power in range(19, 1, -2):
        series = series * square + (-1) ** (power // 2) / factorial(power)
    value = x + x * square * series
    return be.xp.where(is_odd, -value, value)
