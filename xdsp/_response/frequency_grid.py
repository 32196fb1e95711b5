"""The frequencies at which a system is analysed, and its polynomials there."""

from math import tau
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from .._core import phases
from .._core.arrays import cis, conj, join, ramp, real, reverse, to_complex, wrap
from .._core.checks import as_flag, as_positive, as_size
from .._core.dtypes import is_complex
from .._core.inputs import as_coefficients, as_finite, at_least_1d, is_host
from .._kernels import fft
from .._kernels.fft import nufft

_HORNER_TAPS = 12


class Grid(NamedTuple):
    """`given` frequencies (..., points), or else the first `count` of `size` around the circle."""

    fs: float
    given: Array = None
    count: int = 0  # type: ignore[assignment]
    size: int = 1

    @property
    def batch(self) -> tuple[int, ...]:
        return () if self.given is None else tuple(self.given.shape[:-1])

    @property
    def length(self) -> int:
        return self.count if self.given is None else self.given.shape[-1]

    def frequencies(self, be: Backend, like: Array) -> Array:
        """In the units of `fs`."""
        if self.given is not None:
            return be.copy(self.given)
        return ramp(be, self.count, real(be, like)) * (self.fs / self.size)

    def expanded(self) -> "Grid":
        """For polynomials with one more batch axis, just before their taps."""
        return self._replace(given=self.given[..., None, :]) if self.batch else self


class GridOptions(NamedTuple):
    """The arguments that choose the frequencies, as the caller gave them."""

    #: A number of frequencies or the frequencies, and what that argument is called.
    points: Array
    name: str
    whole: object
    fs: object
    include_nyquist: object = False


def as_grid(be: Backend, options: GridOptions, *, may_be_complex: bool = False) -> Grid:
    """An integer counts frequencies; anything else lists them."""
    value, name = options.points, options.name
    fs, whole = as_positive(options.fs, "fs"), as_flag(options.whole, "whole")
    nyquist = as_flag(options.include_nyquist, "include_nyquist")
    value = 512 if value is None else value
    scalar = getattr(value, "ndim", None) == 0
    if isinstance(value, int) or (scalar and "int" in str(value.dtype)):
        count = as_size(value, name, 0)
        return Grid(fs, None, count, max(count if whole else 2 * (count - nyquist), 1))
    given = as_coefficients(be, value, name)
    if is_host(given) and not np.iscomplex(given).any():
        given = given.real
    if not (may_be_complex and is_complex(be, given)):
        given = as_finite(be, given, name)
    return Grid(fs, at_least_1d(given))


def spectrum(be: Backend, taps: Array, grid: Grid) -> Array:
    """(..., taps) -> (..., points): sum_m taps[m] exp(-j w m)."""
    if grid.given is None:
        onesided = not is_complex(be, taps)
        bins = fft.forward(be, wrap(be, taps, grid.size), grid.size, onesided)
        if grid.count > bins.shape[-1]:
            bins = join(be, bins, conj(be, reverse(be, bins[..., 1 : (grid.size + 1) // 2])))
        return bins[..., : grid.count]
    if taps.shape[-1] > _HORNER_TAPS:
        return nufft.dtft(be, taps, phases.rate(be, grid.given, tau / grid.fs))
    taps, w = to_complex(be, taps), grid.given * (tau / grid.fs)
    if taps.shape[-1] == 1:
        return taps * be.xp.ones_like(w)
    delay, total = cis(be, -w), taps[..., -1:]
    for m in reversed(range(taps.shape[-1] - 1)):
        total = total * delay + taps[..., m : m + 1]
    return total
