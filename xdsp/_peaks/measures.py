"""The prominences and widths of given peaks."""

from math import ceil
from typing import Any

from xdsp_backends import HOST, Array, Backend, DType, Kernel, batch_shape, check_fixed, public

from .._core.annotations import ArrayT, Input
from .._core.checks import as_real, warn
from .._core.dtypes import widest, working_dtype
from .._core.inputs import as_signal, backend_of, broadcast_batch, is_host, to_device
from .._core.running import run
from . import shapes
from .shapes import Prominence


def as_peak_signal(be: Backend, value: object) -> tuple[Array, DType]:
    """The signal as floats that hold its values, and the dtype of what is measured on it."""
    x = as_signal(be, value, "x")
    check_fixed(x.shape, -1)
    dtype = working_dtype(be, x)
    if dtype.kind == "c":
        raise TypeError(f"x must be real, got {dtype}; pass its magnitude")
    return be.cast(x, dtype if be.dtype_of(x).kind == "f" else widest(be)), dtype


def as_reach(wlen: object, n: int) -> int:
    """How far to either side of a peak its bases may lie."""
    if wlen is None:
        return n
    if as_real(wlen, "wlen") <= 1:
        raise ValueError(f"wlen must be more than 1, got {wlen}")
    return min(ceil(as_real(wlen, "wlen")) // 2, n)


def as_rel_height(value: object) -> float:
    if as_real(value, "rel_height") < 0:
        raise ValueError(f"rel_height must be at least 0, got {value}")
    return as_real(value, "rel_height")


def _as_places(be: Backend, value: object, name: str, n: int) -> Array:
    own = as_signal(backend_of(**{name: value}), value, name)
    if own.shape[-1] and be.dtype_of(own).kind not in "iu":
        raise TypeError(f"{name} must be integers, got {own.dtype}")
    if is_host(own) and not ((own >= -1) & (own < n)).all():
        raise ValueError(f"{name} must be indices of x, below {n}, or -1 for none; got {own}")
    check_fixed(own.shape, -1)
    return to_device(be, own, be.default_int)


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
    terrain = shapes.Terrain.of(be, x)
    known = (
        Prominence(*given)
        if given
        else shapes.prominence(be, terrain, peaks, shapes.valleys(be, terrain, peaks, reach))
    )
    results = known if rel_height is None else shapes.width(be, terrain, peaks, known, rel_height)
    if be.reads_freely and (present & (results[0] == 0)).any():
        warn(
            f"some peaks have a {'prominence' if rel_height is None else 'width'} of 0",
            RuntimeWarning,
        )
    return tuple(blanked(be, part, present, dtype) for part in results)


def blanked(be: Backend, values: Array, present: Array, dtype: DType) -> Array:
    """For a peak that is absent, an index is -1 and a measure is 0."""
    if present is None:
        return be.cast(values, dtype) if be.dtype_of(values).kind == "f" else values
    if be.dtype_of(values).kind == "f":
        return be.cast(be.xp.where(present, values, 0.0), dtype)
    return be.xp.where(present, values, -1)


def whole_rows(be: Backend, kernel: Kernel, *args: Any) -> Any:
    return be.whole(kernel, *args)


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
    peaks = _as_places(be, peaks, "peaks", x.shape[-1])
    broadcast_batch(x=x.shape[:-1], peaks=peaks.shape[:-1])
    return run(be, whole_rows, _measured, x, (peaks,), (as_reach(wlen, x.shape[-1]), None, dtype))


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
        Where the signal crosses that height, interpolated linearly.

    Examples
    --------
    >>> xdsp.peak_widths([0, 1, 4, 1, 0], [2])[0]
    array([1.3333])
    """
    be = backend_of(x=x, peaks=peaks, prominence_data=prominence_data)
    x, dtype = as_peak_signal(be, x)
    n, name = x.shape[-1], "prominence_data"
    lists = [_as_places(be, peaks, "peaks", n)]
    if prominence_data is not None:
        if len(prominence_data) != 3:
            raise ValueError(f"{name} must be three arrays, got {len(prominence_data)}")
        lists.append(as_signal(be, prominence_data[0], name))
        lists += [_as_places(be, bases, name, n) for bases in prominence_data[1:]]
        if any(part.shape != lists[0].shape for part in lists):
            raise ValueError(f"{name} must have the shape of peaks, {tuple(lists[0].shape)}")
        at, _, left, right = lists
        if be is HOST and not ((at < 0) | ((left >= 0) & (left <= at) & (at <= right))).all():
            raise ValueError(f"{name} must have a base on either side of each peak")
    broadcast_batch(x=x.shape[:-1], peaks=lists[0].shape[:-1])
    options = as_reach(wlen, n), as_rel_height(rel_height), dtype
    return run(be, whole_rows, _measured, x, tuple(lists), options)
