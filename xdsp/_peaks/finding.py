"""Finding the peaks of a signal that meet some conditions."""

from collections.abc import Sequence
from functools import partial
from math import nan
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, is_reading_bytecode, map_arrays, public

from .._core import extended
from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import join, take_rows
from .._core.dtypes import DOUBLE, widest
from .._core.extended import Extended
from .._core.inputs import (
    as_reals,
    as_signal,
    at_least_1d,
    backend_of,
    is_host,
    is_host_data,
    result_batch,
    to_device,
)
from .._core.plans import deliver
from .._core.running import run
from . import delegated, short_call, topography
from .distance import spaced
from .lists import as_list_size, count_present, fitted, is_exact, picked, true_positions
from .measures import as_options, as_peak_signal, comparable, each_row, finished

#: The least value, or the least and the most; each None, a number, or one for every sample.
Condition: TypeAlias = AnyInput | None
#: The same, checked: two arrays, in extended precision if they came from the host, or None.
_Limits: TypeAlias = tuple[Extended, Extended] | None


class _Conditions(NamedTuple):
    plateau_size: _Limits
    height: _Limits
    threshold: _Limits
    prominence: _Limits
    width: _Limits
    distance: int | None
    reach: int
    rel_height: float


_LIMITED = _Conditions._fields[:5]


def _properties(limits: Sequence[object]) -> list[str]:
    """What is measured for these conditions, from the plateau's size to the width."""
    plateau, height, threshold, prominence, width = [limit is not None for limit in limits]
    groups = [
        (plateau, ("plateau_sizes", "left_edges", "right_edges")),
        (height, ("peak_heights",)),
        (threshold, ("left_thresholds", "right_thresholds")),
        (prominence or width, topography.Prominence._fields),
        (width, topography.Width._fields),
    ]
    return [name for is_asked, names in groups if is_asked for name in names]


def _tops(be: Backend, x: Array) -> tuple[Array, Array]:
    """The first and the last sample of each plateau with a rise before it and a fall after it."""
    n, before, after = x.shape[-1], x[..., :-1], x[..., 1:]
    rises, falls, changes = after > before, after < before, after != before
    steps = true_positions(be, changes)
    rises, falls = picked(be, rises, steps), picked(be, falls, steps)
    tops = true_positions(be, rises[..., :-1] & falls[..., 1:], (n - 1) // 2)
    return picked(be, steps[..., :-1], tops, n - 1) + 1, picked(be, steps[..., 1:], tops, n)


class _Peaks:
    """The peaks that are left, and what is known of them. An absent one is at `n`."""

    def __init__(self, be: Backend, x: Array, places: Array, known: dict[str, Array]) -> None:
        self.be, self.x, self.n, self.places, self.known = be, x, x.shape[-1], places, known

    def heights(self, offset: int = 0) -> Array:
        return self.be.xp.take_along_axis(self.x, self.inside + offset)

    @property
    def inside(self) -> Array:
        """Their places, with one that is safe to read at for those that are absent."""
        if is_exact(self.be, self.places):
            return self.places
        return self.be.xp.where(self.places < self.n, self.places, 1)

    def select(self, which: Array) -> None:
        if is_exact(self.be, which):
            self.places = self.places[which]
            self.known = {name: values[which] for name, values in self.known.items()}
            return
        self.places = picked(self.be, self.places, which, self.n)
        pick = partial(picked, self.be, positions=which)
        self.known = {name: map_arrays(pick, values) for name, values in self.known.items()}

    def limit(self, limits: _Limits, *measures: Extended) -> None:
        """Keep those whose measures all lie within the limits."""
        if limits is None or limits[0] is limits[1] is None:
            return
        be, keep = self.be, self.places < self.n

        def at_peaks(limit: Array) -> Array:
            return take_rows(be, limit, self.inside) if limit.shape[-1] > 1 else limit

        low, high = (
            None if limit is None else topography.exactly(be, map_arrays(at_peaks, limit))
            for limit in limits
        )
        for measure in (topography.exactly(be, values) for values in measures):
            keep = keep if low is None else keep & extended.less_equal(low, measure)
            keep = keep if high is None else keep & extended.less_equal(measure, high)
        self.select(true_positions(be, keep))


def _candidates(be: Backend, x: Array, wanted: _Conditions) -> _Peaks:
    """The peaks that meet the conditions up to the distance."""
    left, right = _tops(be, x)
    peaks = _Peaks(be, x, (left + right) >> 1, {})
    if wanted.plateau_size is not None:
        peaks.known |= {"plateau_sizes": right - left + 1, "left_edges": left, "right_edges": right}
        peaks.limit(wanted.plateau_size, right - left + 1)
    if wanted.height is not None:
        peaks.known["peak_heights"] = topography.exactly(be, peaks.heights())
        peaks.limit(wanted.height, peaks.known["peak_heights"])
    if wanted.threshold is not None:
        left, right = (
            topography.difference(be, peaks.heights(), peaks.heights(i)) for i in (-1, 1)
        )
        peaks.known |= {"left_thresholds": left, "right_thresholds": right}
        peaks.limit(wanted.threshold, left, right)
    if wanted.distance is not None:
        kept = spaced(be, peaks.places, peaks.heights(), wanted.distance, peaks.n)
        peaks.select(be.search_sorted(peaks.places, kept))
    return peaks


def _search(be: Backend, peaks: _Peaks, wanted: _Conditions) -> None:
    """Keep those that meet the other two conditions."""
    terrain = topography.Terrain.of(be, peaks.x)
    lowest = topography.valleys(be, terrain, peaks.inside, wanted.reach)
    peaks.known |= lowest._asdict()
    peaks.limit(wanted.prominence, lowest.depth(be, peaks.heights()))
    lowest = topography.Valleys(peaks.known.pop("left"), peaks.known.pop("right"))
    standing = topography.prominence(be, terrain, peaks.inside, lowest)
    peaks.known |= standing._asdict()
    if wanted.width:
        widths = topography.width(be, terrain, peaks.inside, standing, (wanted.rel_height, 0))
        peaks.known |= widths._asdict()
        peaks.limit(wanted.width, widths.widths)


def _scan(be: Backend, peaks: _Peaks, wanted: _Conditions) -> None:
    """As `_search`, by the library's routines."""
    standing = delegated.prominence(be, peaks.x, peaks.places, wanted.reach)
    peaks.known |= zip(topography.Prominence._fields, standing, strict=True)
    peaks.limit(wanted.prominence, standing[0])
    if wanted.width:
        kept = [peaks.known[name] for name in topography.Prominence._fields]
        widths = delegated.width(be, peaks.x, peaks.places, kept, wanted.rel_height)
        peaks.known |= zip(topography.Width._fields, widths, strict=True)
        peaks.limit(wanted.width, widths[0])


def _found(
    be: Backend, x: Array, wanted: _Conditions, size: int | None, dtype: DType
) -> tuple[Array, ...]:
    """The indices, and then the properties."""
    if be.routines.find_peaks and is_exact(be, x):
        x = be.packed(x, widest(be))
        limits = [
            ends and [end if end is None or end.size != 1 else end.item() for end in ends]
            for ends in wanted[:3]
        ]
        found = be.routines.find_peaks(
            x, *limits[1:], wanted.distance, None, None, None, 0, limits[0]
        )
        peaks = _Peaks(be, x, *found)
    else:
        if (n := x.shape[-1]) < 3:
            x = join(be, be.cast(x, dtype), be.zeros((3 - n,), dtype) + nan)
        peaks = _candidates(be, comparable(be, x), wanted)
    if wanted.prominence or wanted.width:
        scans = is_exact(be, x) and delegated.suits(be, x, peaks.places, wanted.reach)
        (_scan if scans else _search)(be, peaks, wanted)
    results = {"": peaks.places} | {name: peaks.known[name] for name in _properties(wanted[:5])}
    present = None if is_exact(be, x) else peaks.places < peaks.n
    lists = finished(be, results, present, dtype).values()
    if size is None:
        return tuple(lists)
    return tuple(fitted(be, part, size, -(be.dtype_of(part).kind != "f")) for part in lists)


def _in_each_row(be: Backend, x: Array, wanted: _Conditions, options: tuple[Any, ...]) -> Any:
    return each_row(be, _found, x, wanted, options, most=2**22)  # half the samples may be peaks


def _as_limits(be: Backend, value: Any, name: str, x: Array) -> _Limits:
    if value is None:
        return None
    is_pair = (
        len(value) == 2 if isinstance(value, tuple | list) else getattr(value, "shape", ()) == (2,)
    )

    def checked(given: object) -> Array:
        if given is None:
            return None
        limit = at_least_1d(as_reals(be, given, name))
        if limit.shape[-1] not in (1, x.shape[-1]) or limit.ndim > x.ndim:
            raise ValueError(
                f"{name} must be a number, an array like x, {tuple(x.shape)}, or a pair of those; "
                f"got shape {tuple(limit.shape)}"
            )
        result_batch(be, x.shape[-1], x=x.shape[:-1], **{name: limit.shape[:-1]})
        if is_host(limit) and not be.has_float64:  # rounded, it would let other peaks pass
            return deliver(be, None, extended.from_host(limit, False))
        return to_device(be, limit, DOUBLE) if be.has_float64 else limit

    return (checked(value[0]), checked(value[1])) if is_pair else (checked(value), None)


@public
def _lists(
    x: object, limits: list[object], distance: object, options: tuple[Any, Any, Any]
) -> tuple[Array, ...]:
    (wlen, rel_height, size), named = options, dict(zip(_LIMITED, limits, strict=True))
    be = backend_of(x=x, **named)
    x, dtype = as_peak_signal(be, x)
    size = as_list_size(be, size, x)
    if size is None and x.ndim > 1:
        raise ValueError(
            f"x must have one axis, got shape {tuple(x.shape)}; for a batch, pass size="
        )
    checked = [_as_limits(be, value, name, x) for name, value in named.items()]
    wanted = _Conditions._make([*checked, *as_options(distance, wlen, rel_height, x.shape[-1])])
    lists = run(be, _in_each_row, x, wanted, (size, dtype))
    if size is None and not is_host(x):
        count = count_present(be, lists[0])
        return tuple(part[:count] for part in lists)
    return lists


def find_peaks(
    x: Input[ArrayT],
    height: Condition = None,
    threshold: Condition = None,
    distance: float | None = None,
    prominence: Condition = None,
    width: Condition = None,
    wlen: float | None = None,
    rel_height: float = 0.5,
    plateau_size: Condition = None,
    *,
    size: int | None = None,
) -> tuple[ArrayT, dict[str, ArrayT]]:
    """The samples with `x[i - 1] < x[i] > x[i + 1]`, or the middles of such plateaus.

    A condition is the least value, or a pair of the least and the most. Each is a number, an array
    like `x`, or None. Without `size`, the call waits for a device to count the peaks.

    Parameters
    ----------
    x
        The signal, `(n,)`; with `size`, also a batch `(..., n)`.
    height
        A condition on the value of a peak.
    threshold
        A condition on how far it is above each of its two neighbours.
    distance
        The least distance between peaks, in samples. Higher peaks are kept first; of equal ones,
        either may be.
    prominence
        A condition on how far it stands out from its surroundings.
    width
        A condition on its width, in samples.
    wlen
        The length of a window around each peak, beyond which its surroundings do not count.
    rel_height
        How far down its prominence a peak's width is measured.
    plateau_size
        A condition on the length of its flat top.
    size
        The length to crop or pad all results to, with -1 for an index and 0 for a measure. It lets
        the call be compiled and batched.

    Returns
    -------
    peaks : array
        Their indices, in rising order.
    properties : dict
        What the given conditions measured, under SciPy's names; differentiable in `x`. `left_ips`
        and `right_ips` are float64 wherever the device has it.

    Examples
    --------
    >>> xdsp.find_peaks([0, 3, 1, 2, 0, 5, 0], prominence=2, size=3)[0]
    array([ 1,  5, -1])
    """
    limits: list[Any] = [plateau_size, height, threshold, prominence, width]
    if size is None and not is_reading_bytecode():
        is_converted = type(x) is not np.ndarray and is_host_data(x)
        signal = as_signal(HOST, x, "x") if is_converted else x
        if short_call.suits(signal, limits):
            return short_call.find_peaks(signal, limits, distance, wlen, rel_height)
    peaks, *values = _lists(x, limits, distance, (wlen, rel_height, size))
    return peaks, dict(zip(_properties(limits), values, strict=True))
