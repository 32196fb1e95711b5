"""What a signal is taken to be beyond its ends."""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Padded

from .arrays import reverse
from .dtypes import DType, real_of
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


def _rule(mode: str, n: int, t: Array) -> list[tuple[Array, Array]]:
    """x[t] for any times t, as a sum of (position in x, weight) pairs."""
    one, first, last = np.ones(t.shape), np.zeros_like(t), np.full_like(t, n - 1)
    if mode == "wrap":
        return [(t % n, one)]
    if mode in ("symmetric", "antisymmetric"):
        mirrored = t % (2 * n) >= n
        flip = -1.0 if mode == "antisymmetric" else 1.0
        return [(np.where(mirrored, n - 1 - t % n, t % n), np.where(mirrored, flip, 1.0))]
    if mode == "linear_ramp":  # down to zero at the furthest of the times
        distance = np.maximum(-t, t - (n - 1))
        return [(np.clip(t, 0, n - 1), 1 - distance / distance.max())]
    if mode == "edge" or n == 1:
        return [(np.clip(t, 0, n - 1), one)]
    if mode == "line":
        return [(first, 1 - t / (n - 1)), (last, t / (n - 1))]
    if mode == "smooth":
        near = np.clip(t, 0, n - 2)
        return [(near, 1.0 - (t - near)), (near + 1, 1.0 * (t - near))]
    turns, phase = np.divmod(t, 2 * (n - 1))
    mirrored = phase >= n
    position = np.where(mirrored, 2 * (n - 1) - phase, phase)
    if mode == "reflect":
        return [(position, one)]
    # Each point reflection about both ends climbs by twice the end-to-end difference.
    sign = np.where(mirrored, -1.0, 1.0)
    return [(position, sign), (first, -2.0 * turns), (last, 2.0 * (turns + mirrored))]


def _terms(mode: str, n: int, start: int, stop: int) -> tuple[_Term, ...]:
    terms = []
    for position, weight in _rule(mode, n, np.arange(start, stop)):
        if weight.any() or mode == "linear_ramp":  # a weight of zero would still pass a NaN on
            first = int(position.min())
            terms.append(_Term(first, int(position.max()) + 1, position - first, weight))
    return tuple(terms)


def beyond(be: Backend, x: Array, mode: str, times: range, dtype: DType) -> Array:
    """Some `times` of `x`, all on one side of it, by any mode but "constant"."""
    n, is_before = x.shape[-1], times.start < 0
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

    def side(start: int, stop: int) -> Array:
        if stop <= start:
            return None
        if mode == "constant":
            return be.zeros((*x.shape[:-1], stop - start), dtype) + fill
        return beyond(be, x, mode, range(start, stop), dtype)

    return Padded(x, side(-before, 0), side(n, n + after))


def _positions(mode: str, n: int, start: int, stop: int) -> Array:
    return _rule(mode, n, np.arange(start, stop))[0][0]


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
