"""Prominences and widths of one signal by the library's routines, which scan from each peak."""

from collections.abc import Sequence
from typing import Any

from xdsp_backends import Array, Backend, Padded, Sliding, Windowed

from .._core.dtypes import DOUBLE

#: Up to this length, even the longest scans take only a few milliseconds.
SHORT = 2**13
# The cost of that search in scanned samples, for each sample of the signal.
_SEARCH = 30
# Peaks are compared with long runs of others, and then with ever shorter ones.
_SHORTEST_RUN, _STEP = 48, 8
# Gives each thread's piece a few thousand peaks.
_WEIGHT, _FEW_PEAKS = 32, 2**14


def wlen_for(reach: int, n: int) -> int | None:
    return None if reach >= n else 2 * reach + 1


def suits(be: Backend, x: Array, peaks: Array, reach: int) -> bool:
    """A scan ends at a higher sample, so on a trend or a random walk it goes a long way."""
    if not be.routines.peak_prominences or x.ndim > 1:
        return False
    n, count = x.shape[0], peaks.shape[0]
    if n <= SHORT or count * reach <= _SEARCH * n:
        return True
    heights, passed, run = be.take(x, peaks), 0.0, min(count // 4, count * reach // n)
    while run >= _SHORTEST_RUN:
        runs = be.xp.reshape(heights[: count - count % run], (count // run, run))
        tops = runs.max(axis=-1, keepdims=True)
        pairs = (runs[1:], tops[:-1]), (runs[:-1], tops[1:])
        higher = sum(int(be.xp.count_nonzero(own >= other)) for own, other in pairs)
        passed, run = passed + 3 * higher * run / count, run // _STEP
    return passed <= _SEARCH


def _stacked(be: Backend, lists: tuple[Array, ...], _: Sliding, operands: tuple[Any, ...]) -> Array:
    measure, x, option = operands
    return be.xp.stack(measure(be, x[0], lists, option), axis=-1)


def _prominences(be: Backend, x: Array, lists: tuple[Array, ...], reach: int) -> tuple[Array, ...]:
    assert be.routines.peak_prominences
    return be.routines.peak_prominences(x, lists[0], wlen_for(reach, x.shape[0]))


def _widths(
    be: Backend, x: Array, lists: tuple[Array, ...], rel_height: float
) -> tuple[Array, ...]:
    assert be.routines.peak_widths
    return be.routines.peak_widths(x, lists[0], rel_height, lists[1:])


def _shared(be: Backend, measure: Any, x: Array, lists: tuple[Array, ...], option: float) -> Any:
    """Threads share many peaks. The results are then all floats."""
    operands, count = (measure, be.packed(x, DOUBLE)[None], option), lists[0].shape[0]
    work = Windowed(_stacked, tuple(map(Padded, lists)), Sliding(count, 1, 1), operands, _WEIGHT)
    return be.xp.unstack(be.packed(be.overlap_last(work), DOUBLE))


def prominence(be: Backend, x: Array, peaks: Array, reach: int) -> tuple[Array, ...]:
    """The fields of a `Prominence`."""
    if peaks.shape[0] <= _FEW_PEAKS:
        return _prominences(be, x, (peaks,), reach)
    depths, left, right = _shared(be, _prominences, x, (peaks,), reach)
    return depths, be.cast(left, be.default_int), be.cast(right, be.default_int)


def width(
    be: Backend, x: Array, peaks: Array, known: Sequence[Array], rel_height: float
) -> tuple[Array, ...]:
    """The fields of a `Width`."""
    if peaks.shape[0] <= _FEW_PEAKS:
        return _widths(be, x, (peaks, *known), rel_height)
    return _shared(be, _widths, x, (peaks, *known), rel_height)
