"""Keeping a NaN where it belongs.

0 * NaN is NaN, so a block product or an FFT spreads one bad sample over its whole block. Kernels
therefore run on the signal with such samples zeroed, and mark the outputs that depend on them.
"""

from collections.abc import Callable
from math import nan

from xdsp_backends import Array, Backend


def zeroed(be: Backend, x: Array) -> Array:
    return be.xp.where(be.xp.isfinite(x), x, 0.0)


def suspect(be: Backend, x: Array) -> Array:
    """True if `x` may hold a non-finite sample. A sum is the cheapest test."""
    return ~be.xp.isfinite(be.xp.sum(x))


def marked(be: Backend, y: Array, x: Array, spoils: Callable[[Array], Array]) -> Array:
    """`y` with NaN at `spoils(mask of the non-finite samples of x)`."""

    def mark(y: Array) -> Array:
        return be.xp.where(spoils(~be.xp.isfinite(x)), nan, y)

    return be.when(suspect(be, x), mark, y)
