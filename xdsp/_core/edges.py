"""What a signal is taken to be beyond its ends."""

from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Padded, between, is_symbolic, simplified

from .arrays import reverse
from .dtypes import DType, real_of, widest
from .inputs import as_coefficients, is_host
from .plans import constants, planned

MODES = (
    *("constant", "symmetric", "reflect", "edge", "wrap"),
    *("smooth", "antisymmetric", "antireflect", "line"),
)


class Ends(NamedTuple):
    """How the signal continues, `before` its first sample and `after` its last."""

    mode: str = "constant"
    before: int = 0
    after: int = 0

    @property
    def needed(self) -> int:
        """How many samples it takes to know the continuation."""
        return 0 if self.mode == "constant" else max(self.before, self.after, 1) + 1


class _Term(NamedTuple):
    """`weight * x[first + index]`, where the index stays below `stop - first`."""

    first: int
    stop: int
    position: Array
    weight: Array


def _rule(be: Backend, mode: str, n: Array, t: Array) -> list[tuple[Array, Array]]:
    """x[t] for any times t, as a sum of (position in x, weight) pairs. The length is an array."""
    xp, first = be.xp, 0 * t

    def real(value: Array) -> Array:
        return be.cast(value, widest(be))

    def clipped(position: Array, most: Array) -> Array:
        return xp.where(position > 0, xp.minimum(position, most), 0)

    one, last, steps = real(first + 1), first + (n - 1), xp.where(n > 1, n - 1, 1)
    if mode == "wrap":
        return [(t % n, one)]
    if mode in ("symmetric", "antisymmetric"):
        mirrored = t % (2 * n) >= n
        sign = xp.where(mirrored, -one, one) if mode == "antisymmetric" else one
        return [(xp.where(mirrored, last - t % n, t % n), sign)]
    if mode == "linear_ramp":  # down to zero at the furthest of the times
        distance = real(xp.maximum(-t, t - last))
        return [(clipped(t, last), 1 - distance / xp.max(distance, axis=0))]
    if mode == "edge":
        return [(clipped(t, last), one)]
    if mode == "line":
        return [(first, real(steps - t) / real(steps)), (last, real(t) / real(steps))]
    if mode == "smooth":
        near = clipped(t, steps - 1)
        return [(near, 1 - real(t - near)), (clipped(near + 1, last), real(t - near))]
    turns, phase = real(t // (2 * steps)), t % (2 * steps)
    mirrored = phase >= n
    position = clipped(xp.where(mirrored, 2 * steps - phase, phase), last)
    if mode == "reflect":
        return [(position, one)]
    # Each point reflection about both ends climbs by twice the end-to-end difference.
    sign = xp.where(mirrored, -one, one)
    return [(position, sign), (first, -2 * turns), (last, 2 * turns + 1 - sign)]


def _on_host(mode: str, n: int, start: int, stop: int) -> list[tuple[Array, Array]]:
    is_edge = n == 1 and mode in ("line", "smooth", "antireflect")  # exactly, and in one term
    return _rule(HOST, "edge" if is_edge else mode, np.array(n), np.arange(start, stop))


def _terms(mode: str, n: int, start: int, stop: int) -> tuple[_Term, ...]:
    terms = []
    for position, weight in _on_host(mode, n, start, stop):
        if weight.any() or mode == "linear_ramp":  # a weight of zero would still pass a NaN on
            first = int(position.min())
            terms.append(_Term(first, int(position.max()) + 1, position - first, weight))
    return tuple(terms)


def beyond(be: Backend, x: Array, mode: str, times: range, dtype: DType) -> Array:
    """Some `times` of `x`, all on one side of it, by any mode but "constant"."""
    if is_symbolic(n := x.shape[-1]):
        t = be.arange(simplified(times.stop - times.start)) + times.start
        pairs = _rule(be, mode, be.arange(1) + n, t)
        parts = [be.cast(be.take(x, at), dtype) * be.cast(w, real_of(dtype)) for at, w in pairs]
        return sum(parts[1:], parts[0])
    is_before = times.start < 0
    if mode == "edge":
        end = be.cast(x[..., :1] if is_before else x[..., -1:], dtype)
        return be.xp.broadcast_to(end, (*x.shape[:-1], len(times)))
    if mode in ("reflect", "antireflect") and -n < times.start and times.stop < 2 * n:
        # One mirror image is a slice, which needs no table for each length.
        pivot = 0 if is_before else n - 1
        image = x[..., 2 * pivot - times.stop + 1 : 2 * pivot - times.start + 1]
        image = reverse(be, be.cast(image, dtype))
        return image if mode == "reflect" else 2 * be.cast(x[..., pivot : pivot + 1], dtype) - image
    terms = constants(be, real_of(dtype), _terms, mode, x.shape[-1], times.start, times.stop)
    parts = [
        be.take(be.cast(x[..., term.first : term.stop], dtype), term.position) * term.weight
        for term in terms
    ]
    return sum(parts[1:], parts[0])


def _as_row(be: Backend, value: Array) -> Array:
    return value[None]


def plan_fill(be: Backend, dtype: DType, value: Array) -> Array:
    """A 0-d constant, or None, as the `fill` of `extend`."""
    return None if value is None else planned(be, dtype, _as_row, value)


def extend(be: Backend, x: Array, ends: Ends, dtype: DType, fill: Array = None) -> Padded:
    """`x` with samples on either side. `fill`, (..., 1), is the constant; None stands for zero."""
    n, (mode, before, after) = x.shape[-1], ends
    if mode == "constant" and fill is None:
        return Padded(x)

    def side(start: int, count: int) -> Array:
        if count <= 0:
            return None
        if mode == "constant":
            return be.zeros((*x.shape[:-1], count), dtype) + fill
        return beyond(be, x, mode, between(start, start + count), dtype)

    return Padded(x, side(-before, before), side(n, after))


def _positions(mode: str, n: int, start: int, stop: int) -> Array:
    return _on_host(mode, n, start, stop)[0][0]


def repetition(be: Backend, x: Array, mode: str, times: range) -> Array:
    """As `beyond`, in the dtype of `x`, for a mode that only repeats its samples."""
    if not times:
        return x[..., :0]
    return be.take(x, constants(be, None, _positions, mode, x.shape[-1], times.start, times.stop))


def as_fill(be: Backend, cval: object, mode: str) -> Array:
    """The constant beyond the ends, or None for zero."""
    if cval is None or (isinstance(cval, int | float) and cval == 0):
        return None
    fill = as_coefficients(be, cval, "cval")
    if fill.ndim:
        raise ValueError(f"cval must be a single number, got shape {tuple(fill.shape)}")
    if is_host(fill) and fill == 0:
        return None
    if mode != "constant":
        raise ValueError(f'cval={cval!r} has no effect with {mode!r} edges; use "constant"')
    return fill
