"""The prominences and widths of given peaks."""

from math import ceil, prod
from operator import itemgetter
from typing import Any

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Kernel,
    batch_shape,
    check_fixed,
    map_arrays,
    public,
    select,
    split_rows,
    typical_size,
)

from .._core import extended
from .._core.annotations import ArrayT, Input
from .._core.arrays import merge
from .._core.checks import as_real, warn
from .._core.dtypes import DOUBLE, SINGLE, widest, working_dtype
from .._core.extended import Extended
from .._core.inputs import (
    as_signal,
    backend_of,
    is_host,
    is_readable,
    peeked,
    result_batch,
    to_device,
)
from .._core.running import run
from . import delegated, topography
from .topography import Prominence

_INDEX = np.dtype("int64")
#: Positions between samples. They stay in the widest precision, to keep their fractions.
_POSITIONS = ("left_ips", "right_ips")
# Only the windows around the peaks are read if they are this small a share of a long signal.
_SMALL_SHARE, _LONG = 4, 2**16
_LONG_ROW = 2**10


def as_peak_signal(be: Backend, value: object) -> tuple[Array, DType]:
    """The signal, and the dtype of what is measured on it."""
    x = as_signal(be, value, "x")
    if type(x) is np.ndarray and x.dtype is DOUBLE:
        return x, DOUBLE
    check_fixed(x.shape, -1)
    dtype = working_dtype(be, x)
    if dtype.kind == "c":
        raise TypeError(f"x must be real, got {dtype}; pass its magnitude")
    return x, dtype


def comparable(be: Backend, x: Array) -> Array:
    """As floats, unless the widest could not tell large integers apart."""
    dtype = be.dtype_of(x)
    if dtype.kind == "f":
        return be.cast(x, working_dtype(be, x))
    if be.has_float64 or dtype.itemsize < 4:
        return be.cast(x, widest(be))
    return be.cast(x, be.default_int) if dtype.itemsize < be.default_int.itemsize else x


def as_reach(wlen: object, n: int) -> int:
    """How far to either side of a peak its bases may lie."""
    if wlen is None:
        return n
    if (length := as_real(wlen, "wlen", may_be_infinite=True)) <= 1:
        raise ValueError(f"wlen must be more than 1, got {wlen}")
    return ceil(min(length, 2 * n)) // 2


def as_rel_height(value: object) -> float:
    if (share := as_real(value, "rel_height", may_be_infinite=True)) < 0:
        raise ValueError(f"rel_height must be at least 0, got {value}")
    return share


def as_options(
    distance: object, wlen: object, rel_height: object, n: int
) -> tuple[int | None, int, float]:
    """Those of `find_peaks`, for `n` samples."""
    spacing = None if distance is None else as_real(distance, "distance", may_be_infinite=True)
    if spacing is not None and spacing < 1:
        raise ValueError(f"distance must be at least 1, got {distance}")
    reach, share = as_reach(wlen, max(n, 3)), as_rel_height(rel_height)
    return None if spacing is None else ceil(min(spacing, n + 1)), reach, share


def _are_present(places: Any, n: int) -> bool:
    """Whether this is one host list of indices below `n`, with no padding."""
    is_list = type(places) is np.ndarray and places.ndim == 1 and places.dtype == _INDEX
    return is_list and not np.count_nonzero(places.view(np.uint64) >= n)  # as is a negative one


def _as_places(be: Backend, value: object, name: str, n: int) -> Array:
    if _are_present(value, n):
        return to_device(be, value, be.default_int)
    own = as_signal(backend_of(**{name: value}), value, name)
    if own.shape[-1] and be.dtype_of(own).kind not in "iu":
        raise TypeError(f"{name} must be integers, got {own.dtype}")
    if (seen := peeked(be, own)) is not None and not ((seen >= -1) & (seen < n)).all():
        raise ValueError(f"{name} must be indices of x, below {n}, or -1 for none; got {seen}")
    check_fixed(own.shape, -1)
    return to_device(be, own, be.default_int)


def _near_peaks(be: Backend, x: Array, peaks: Array, reach: int) -> tuple[Array, Array, Any]:
    """The same peaks in a signal of only their windows, and how far each has moved back.

    A window that passes an end repeats the sample there, which is never the nearest base.
    """
    xp, n, count, size = be.xp, x.shape[-1], peaks.shape[-1], 2 * reach + 1
    if n < max(_SMALL_SHARE * count * size, _LONG):
        return x, peaks, 0
    times = merge(be, peaks[..., None] + (be.arange(size) - reach))
    moved = xp.broadcast_to(be.arange(count) * size + reach, peaks.shape)
    inside = xp.where(times < 0, 0, xp.where(times < n, times, n - 1))
    if not count:
        return x[..., :1], peaks, 0
    return xp.take_along_axis(x, inside), moved, peaks - moved


def _measured(
    be: Backend, x: Array, lists: tuple[Array, ...], options: tuple[int, float | None, DType]
) -> tuple[Array, ...]:
    """`lists` are the peaks, and their prominences and bases if those are known."""
    xp, (reach, rel_height, dtype) = be.xp, options
    x = x if x.shape[-1] else be.pad(x, 0, 1)
    batch, n = batch_shape((x, lists), ()), x.shape[-1]
    x, peaks, *given = (xp.broadcast_to(a, (*batch, a.shape[-1])) for a in (x, *lists))
    present = (peaks >= 0) & (peaks < n)
    peaks, *given = (xp.where(present, a, xp.zeros_like(a)) for a in (peaks, *given))
    x, peaks, origin = _near_peaks(be, x, peaks, n if given else reach)
    terrain = topography.Terrain.of(be, comparable(be, x))
    if given:
        known = _completed(be, terrain.x, peaks, given)
    else:
        known = topography.prominence(
            be, terrain, peaks, topography.valleys(be, terrain, peaks, reach)
        )
    if rel_height is None:
        results: Any = Prominence(known[0], known[1] + origin, known[2] + origin)
    else:
        results = topography.width(be, terrain, peaks, known, (rel_height, origin))
    if is_readable(be, x) and (present & (results[0] == 0)).any():
        _warn_of_zeros(rel_height)
    return tuple(finished(be, results._asdict(), present, dtype).values())


def _completed(be: Backend, x: Array, peaks: Array, given: list[Array]) -> Prominence:
    known = Prominence(*given)
    return topography.restored(be, x, peaks, known) if be.dtype_of(given[0]) == SINGLE else known


def _scanned(
    be: Backend, x: Array, lists: tuple[Array, ...], options: tuple[int, float | None, DType]
) -> Any:
    """As `_measured`, by the library's routines."""
    (peaks, *given), (reach, rel_height, dtype), origin = lists, options, 0
    if given:
        results: Any = given if given[0].dtype is DOUBLE else be.run(_completed, x, peaks, given)
    else:
        if x.size >= _LONG and not (x.dtype is DOUBLE and x.flags.c_contiguous):  # or it is copied
            x, peaks, origin = _near_peaks(be, x, peaks, reach)
        results = delegated.prominence(be, x, peaks, reach)
    if rel_height is not None:
        results = delegated.width(be, x, peaks, results, rel_height)
    if np.count_nonzero(results[0]) < peaks.size:
        _warn_of_zeros(rel_height)
    *values, left, right = results
    if dtype is not DOUBLE:
        values = _rounded(values, dtype)
    return (
        (*values, left, right) if type(origin) is int else (*values, left + origin, right + origin)
    )


@np.errstate(over="ignore")
def _rounded(values: list[Array], dtype: DType) -> list[Array]:
    return [part.astype(dtype) for part in values]


def in_single(known: dict[str, Array]) -> dict[str, Array]:
    """What the library's routines have measured in double precision."""
    names = [name for name in known if known[name].dtype is DOUBLE and name not in _POSITIONS]
    return known | dict(zip(names, _rounded([known[name] for name in names], SINGLE), strict=True))


def _warn_of_zeros(rel_height: float | None) -> None:
    warn(
        f"some peaks have a {'prominence' if rel_height is None else 'width'} of 0", RuntimeWarning
    )


def finished(
    be: Backend, known: dict[str, Extended], present: Array, dtype: DType
) -> dict[str, Array]:
    """In their final dtypes. For a peak that is absent, an index is -1 and a measure is 0."""

    def finish(name: str, values: Extended) -> Array:
        is_index = be.dtype_of(extended.parts(values)[0]).kind != "f"
        if not is_index:
            values = extended.narrowed(be, values, widest(be) if name in _POSITIONS else dtype)
        return values if present is None else be.xp.where(present, values, -1 if is_index else 0.0)

    return {name: finish(name, values) for name, values in known.items()}


def _as_known(be: Backend, value: Any, peaks: Array, n: int) -> list[Array]:
    """The prominences and the bases."""
    name = "prominence_data"
    if len(value) != 3:
        raise ValueError(f"{name} must be three arrays, got {len(value)}")
    left, right = _as_places(be, value[1], name, n), _as_places(be, value[2], name, n)
    known = [as_signal(be, value[0], name), left, right]
    if not known[0].shape == left.shape == right.shape == peaks.shape:
        raise ValueError(f"{name} must have the shape of peaks, {tuple(peaks.shape)}")
    left, peaks, right = (peeked(be, places) for places in (left, peaks, right))
    is_seen = left is not None and peaks is not None and right is not None
    if is_seen and np.count_nonzero(((left < 0) | (left > peaks) | (peaks > right))[peaks >= 0]):
        raise ValueError(f"{name} must have a base on either side of each peak")
    return known


def _measure(
    be: Backend, x: Array, peaks: Any, known: object, options: tuple[int, float | None, DType]
) -> Any:
    n = x.shape[-1]
    if is_host(x):
        peaks = as_signal(be, peaks, "peaks")
    if not (is_whole := is_host(x) and _are_present(peaks, n)):
        peaks = _as_places(be, peaks, "peaks", n)
        is_whole = _are_present(peaks, n)
    lists = (peaks,) if known is None else (peaks, *_as_known(be, known, peaks, n))
    if is_whole and delegated.suits(be, x, peaks, options[0]):
        return _scanned(be, x, lists, options)
    result_batch(be, peaks.shape[-1], x=x.shape[:-1], peaks=peaks.shape[:-1])
    return run(be, each_row, _of_any_rows, x, lists, (options,))


def _of_any_rows(
    be: Backend, x: Array, lists: tuple[Array, ...], options: tuple[int, float | None, DType]
) -> Any:
    is_whole = is_readable(be, x) and _are_present(lists[0], x.shape[-1])
    scans = is_whole and delegated.suits(be, x, lists[0], options[0])
    return (_scanned if scans else _measured)(be, x, lists, options)


def _in_groups(be: Backend, kernel: Kernel, signals: tuple[Array, Any], most: int) -> Any:
    """`kernel(*signals)`, for about `most` samples at a time."""
    batch, x = batch_shape(signals, ()), signals[0]
    if be.is_differentiated(x):
        return kernel(*signals)
    found = [kernel(*select(signals, rows, 1)) for rows in split_rows(batch, most // x.shape[-1])]

    def joined(*parts: Array) -> Array:
        rows = [be.xp.reshape(y, (prod(y.shape[:-1]), y.shape[-1])) for y in parts]
        return be.xp.reshape(be.xp.concat(rows), (*batch, parts[0].shape[-1]))

    return tuple(map(joined, *found))


def each_row(
    be: Backend,
    kernel: Kernel,
    x: Array,
    others: Any,
    options: tuple[Any, ...],
    *,
    most: int = 2**24,
) -> Any:
    """`kernel(be, x, others, *options)`, a tuple of lists. `others` has arrays like signals.

    On the host, one signal has lists of just their length and the library's routines. Long rows
    gain more by that than by being a batch. A GPU takes the `most` samples whose tables fit.
    """
    if be.pays_per_operation and x.ndim > 1 and typical_size(x.shape) > most:
        return _in_groups(be, lambda *own: kernel(be, *own, *options), (x, others), most)
    if not (is_host(x) and x.ndim > 1 and x.shape[-1] >= _LONG_ROW):
        return be.whole(kernel, x, others, *options)
    batch = batch_shape((x, others), ())
    if 0 in batch:
        return kernel(be, x, others, *options)
    both = map_arrays(lambda part: np.broadcast_to(part, (*batch, part.shape[-1])), (x, others))
    rows = [kernel(be, *map_arrays(itemgetter(row), both), *options) for row in np.ndindex(batch)]
    return tuple(np.reshape(lists, (*batch, len(lists[0]))) for lists in zip(*rows, strict=True))


@public
def peak_prominences(
    x: Input[ArrayT], peaks: Input[ArrayT], wlen: float | None = None
) -> tuple[ArrayT, ArrayT, ArrayT]:
    """How far each peak stands out: `x[peak] - max(x[left_base], x[right_base])`.

    A base is the least sample between the peak and the next higher sample on that side.

    Parameters
    ----------
    x
        The signal, `(..., n)`.
    peaks
        Indices into it, `(..., peaks)`. For -1, the results are 0 and -1.
    wlen
        The length of a window around each peak, beyond which no base is sought.

    Returns
    -------
    prominences : array
        `(..., peaks)`, differentiable in `x`.
    left_bases, right_bases : arrays
        Their indices; of equal samples, the nearest.

    Examples
    --------
    >>> xdsp.peak_prominences([0, 3, 1, 2, 0], [1, 3])
    (array([3., 1.]), array([0, 2]), array([4, 4]))
    """
    be = backend_of(x=x, peaks=peaks)
    x, dtype = as_peak_signal(be, x)
    return _measure(be, x, peaks, None, (as_reach(wlen, x.shape[-1]), None, dtype))


@public
def peak_widths(
    x: Input[ArrayT],
    peaks: Input[ArrayT],
    rel_height: float = 0.5,
    prominence_data: tuple[Input[ArrayT], Input[ArrayT], Input[ArrayT]] | None = None,
    wlen: float | None = None,
) -> tuple[ArrayT, ArrayT, ArrayT, ArrayT]:
    """The width of each peak at the height `x[peak] - rel_height prominence`, in samples.

    Parameters
    ----------
    x
        The signal, `(..., n)`.
    peaks
        Indices into it, `(..., peaks)`. For -1, the results are 0.
    rel_height
        How far down the peak to measure: 0.5 is half way, and 1 at its higher base.
    prominence_data
        The results of `peak_prominences`, if you have them.
    wlen
        Otherwise, the length of a window around each peak, beyond which no base is sought.

    Returns
    -------
    widths, width_heights : arrays
        `(..., peaks)` each, differentiable in `x`.
    left_ips, right_ips : arrays
        Where the signal crosses that height, interpolated linearly. They are float64 wherever the
        device has it.

    Examples
    --------
    >>> xdsp.peak_widths([0, 1, 4, 1, 0], [2])[0]
    array([1.3333])
    """
    be = backend_of(x=x, peaks=peaks, prominence_data=prominence_data)
    x, dtype = as_peak_signal(be, x)
    options = as_reach(wlen, x.shape[-1]), as_rel_height(rel_height), dtype
    return _measure(be, x, peaks, prominence_data, options)
