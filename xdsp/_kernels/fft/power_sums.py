"""Sums of x[n] u^n at arbitrary points u, directly.

With n = a B + c, u^n = u^(a B) u^c. So two tables of about sqrt(len(x)) rows replace the full
matrix, and the work is one matrix product.
"""

from collections.abc import Callable
from math import isqrt, prod
from typing import NamedTuple

from xdsp_backends import Array, Backend, typical_size

from ..._core import extended, phases
from ..._core.arrays import product, ramp, real, split, to_complex, to_length
from ..._core.checks import check_fits
from ..._core.extended import Extended
from ..._core.running import within_memory

# Up to this size the full matrix is as cheap, and one power cannot overflow because of another.
_FULL_MATRIX = 2**12


class Tables(NamedTuple):
    #: (..., B, points): u^c.
    fine: Array
    #: (..., A, points): u^(n0 + a B).
    coarse: Array


def table_rows(n: int, points: int) -> tuple[int, int]:
    """A and B."""
    fine = 1 if n * points <= _FULL_MATRIX else isqrt(max(n - 1, 0)) + 1
    return -(-n // fine), fine


def _checked_rows(n: int, points: Array) -> tuple[int, int]:
    coarse, fine = table_rows(n, points.shape[-1])
    what = f"a sum of {n} samples at points of shape {tuple(points.shape)}"
    check_fits((coarse + fine) * typical_size(points.shape), what, "ask for fewer points at once")
    return coarse, fine


def on_the_circle(be: Backend, rates: Extended, n: int, n0: int) -> Tables:
    """For u = exp(-j w), with the `phases.rate` of each `w`, (..., points)."""
    coarse, fine = _checked_rows(n, extended.parts(rates)[0])
    times = phases.steps(be, 0, -1, fine), phases.steps(be, -n0, -fine, coarse)
    return Tables(*(phases.table(be, time, rates) for time in times))


def _tables(be: Backend, raised: Callable[[Array], Array], like: Array, n: int, n0: int) -> Tables:
    (coarse, fine), like = _checked_rows(n, like), real(be, like)
    times = ramp(be, fine, like), ramp(be, coarse, like) * fine + float(n0)
    return Tables(*(raised(-time[:, None]) for time in times))


def exponentials(be: Backend, s: Array, n: int, n0: int) -> Tables:
    """For u = exp(-s), with complex `s` of shape (..., points)."""
    return _tables(be, lambda time: be.xp.exp(s[..., None, :] * to_complex(be, time)), s, n, n0)


def powers(be: Backend, z: Array, n: int, n0: int) -> Tables:
    """For u = 1 / z."""

    def raised(time: Array) -> Array:
        base = be.xp.where(time == 0, 1.0, z[..., None, :])  # 0^0 is 1
        return be.xp.pow(base, be.cast(time, be.dtype_of(z)))

    return _tables(be, raised, z, n, n0)


def _terms(be: Backend, partial: Array, weights: Array, guarded: bool) -> Array:
    if guarded:
        weights = be.xp.where((partial == 0) & ~be.xp.isfinite(weights), 0.0, weights)
    return partial * weights


def _sums(be: Backend, x: Array, operands: tuple[Tables, bool]) -> Array:
    (fine, coarse), guarded = operands
    shape = coarse.shape[-2], fine.shape[-2]
    partial = product(be, split(be, to_length(be, x, prod(shape)), *shape), fine)
    return be.fused(_terms, partial, coarse, guarded, summed=True)


def apply(be: Backend, x: Array, tables: Tables, guarded: bool = False) -> Array:
    """(..., n) -> (..., points). If `guarded`, a power that overflows is harmless beside zeros."""
    weight = 2 + 2 * prod(tables.coarse.shape[-2:]) / max(x.shape[-1], 1)
    return within_memory(be, _sums, x, (tables, guarded), weight=weight)
