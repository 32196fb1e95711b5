"""SciPy's compiled loops. Each of its modules is imported by the first call that needs it."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from math import prod
from typing import Any

import numpy as np

from ..layout import Array, DType, Shape, select
from ..routines import Routines

# Up to this size, waking a thread and moving rows to its cache cost more than it saves.
_SERIAL_FFT_BYTES = 2**20
# A call for each row pays if its windows hold this many samples in all.
_MEDIAN_CALL = 2000
_FLAT_PEAKS = "ignore", re.compile("some peaks have"), Warning, re.compile(re.escape(__name__)), 0


@cache
def _scipy(module: str) -> Any:
    return import_module(f"scipy.{module}")


def _signal(name: str) -> Any:
    """SciPy's own function, even while `patch_scipy` has replaced it."""
    function = getattr(_scipy("signal"), name)
    return getattr(function, "scipys_own", function)


def transform(threads: Callable[[], int], name: str, x: Array, *args: Any, **options: Any) -> Array:
    workers = threads() if x.nbytes > _SERIAL_FFT_BYTES else 1
    with (fft := _scipy("fft")).set_backend("scipy", only=True):  # its backend may be xdsp
        return getattr(fft, name)(x, *args, workers=workers, **options)


def _one_filter(b: Array, a: Array, x: Array, state: Array) -> tuple[Array, Array]:
    if len(a) == 1:
        y, final = _signal("lfilter")(b[0], a[0], x, zi=state[..., 0, :])
        return y, final[..., None, :]
    sos = np.concatenate([b, a], axis=1) / a[:, :1]
    sos[:, 3] = 1  # SciPy insists, and a complex quotient may be off by a rounding
    y, final = _signal("sosfilt")(np.ascontiguousarray(sos), x, zi=np.moveaxis(state, -2, 0))
    return y, np.moveaxis(final, 0, -2)


@np.errstate(all="ignore")
def _recursion(b: Array, a: Array, x: Array, state: Array, dtype: DType) -> tuple[Array, Array]:
    x = x.astype(state.dtype) if x.dtype.char in "gG" else x
    if x.shape[:-1] != state.shape[:-2]:
        x = np.broadcast_to(x, (*state.shape[:-2], x.shape[-1]))
    if b.ndim == a.ndim == 2 and x.size:
        y, final = _one_filter(b, a, x, state)
        return y.astype(dtype, copy=False), final
    y, final = np.empty(x.shape, dtype), np.empty_like(state)
    batch = np.broadcast_shapes(b.shape[:-2], a.shape[:-2])
    for index in np.ndindex(batch) if x.size else ():
        own = tuple(
            slice(i, i + 1) if n > 1 else slice(None) for i, n in zip(index, batch, strict=True)
        )
        one = (p.reshape(p.shape[-2:]) for p in select((b, a), own, 2))
        rows: Any = (..., *own, slice(None))
        states: Any = (*rows, slice(None))
        y[rows], final[states] = _one_filter(*one, x[rows], state[states])  # type: ignore[call-arg]
    return y, final


def _gustafsson(b: Array, a: Array, x: Array, axis: int, irlen: int) -> Array:
    return _signal("filtfilt")(b, a, x, axis, method="gust", irlen=irlen)


def _median(x: Array, box: Shape) -> Array:
    if len(box) == 2 and min(box) > 1 and x.dtype.char in "Bfd":
        return _signal("medfilt2d")(x, box)
    median_filter, size = _scipy("ndimage").median_filter, max(box)
    axis = box.index(size)
    length = x.shape[axis]
    if size < prod(box) or length < size or (length < x.size and length * size < _MEDIAN_CALL):
        return median_filter(x[None], (1, *box), mode="constant")[0]
    # Only a single row gets the running median, whose time is logarithmic in the size.
    y = np.empty_like(x, subok=False)
    rows, medians = x.swapaxes(axis, -1), y.swapaxes(axis, -1)
    for row in np.ndindex(rows.shape[:-1]):
        medians[row] = median_filter(np.ascontiguousarray(rows[row]), size, mode="constant")
    return y


def _convolve2d(x: Array, h: Array, mode: str, boundary: str, fill: Any) -> Array:
    return _signal("convolve2d")(x, h, mode, boundary, fill)


def _quietly(name: str, *args: Any) -> Any:
    """xdsp gives its own warnings about flat peaks, on every path alike."""
    # catch_warnings would swap the whole list under other threads, and make old warnings repeat.
    filters: Any = getattr(warnings, "_get_filters", lambda: warnings.filters)()
    filters.insert(0, _FLAT_PEAKS)
    try:
        return _signal(name)(*args)
    finally:
        with suppress(ValueError):  # another thread has reset them
            filters.remove(_FLAT_PEAKS)


def _peak_widths(x: Array, peaks: Array, rel_height: float, known: tuple[Array, ...]) -> Any:
    dense = map(np.ascontiguousarray, known, (float, np.intp, np.intp))  # SciPy converts none
    return _quietly("peak_widths", x, peaks, rel_height, tuple(dense))


def scipy_routines(threads: Callable[[], int]) -> Routines:
    """For a backend that may use `threads()` threads."""
    return Routines(
        transform=partial(transform, threads),
        recursion=_recursion,
        gustafsson=_gustafsson,
        median=_median,
        convolve2d=_convolve2d,
        find_peaks=partial(_quietly, "find_peaks"),
        peak_prominences=partial(_quietly, "peak_prominences"),
        peak_widths=_peak_widths,
    )
