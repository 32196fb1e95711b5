"""Levels in decibels."""

from collections.abc import Callable, Sequence
from math import inf, log10, prod
from typing import Any, Literal, NamedTuple, TypeAlias

from xdsp_backends import Array, Backend, DType, check_fixed, public, typical_size

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import magnitude
from .._core.checks import as_axes, as_choice, as_positive, as_real
from .._core.dtypes import real_of, working_dtype
from .._core.inputs import as_reals, as_signal, backend_of, result_batch, to_device
from .._core.running import evaluate
from .._core.statistics import median

Reference: TypeAlias = AnyInput | Callable[[Any], Any]
Axes: TypeAlias = int | Sequence[int] | Literal["auto"] | None
_STATISTICS = {
    "max": "max",
    "amax": "max",
    "nanmax": "nanmax",
    "min": "min",
    "amin": "min",
    "mean": "mean",
    "median": "median",
}


class _Scale(NamedTuple):
    #: 10 for a power, and 20 for an amplitude.
    factor: int
    amin: float
    top_db: float | None
    #: How the reference is found from the input, if it is not given.
    statistic: str | Callable[..., Array] | None
    #: Those that share a floor and a statistic; None for all.
    axes: tuple[int, ...] | None


def _statistic(be: Backend, x: Array, name: str, axes: tuple[int, ...]) -> Array:
    xp, count = be.xp, len(axes)
    if not axes:
        return x
    if name == "median":
        check_fixed(x.shape, *axes)
        moved = xp.moveaxis(x, axes, tuple(range(-count, 0)))
        rows = xp.reshape(moved, (*moved.shape[:-count], prod(moved.shape[-count:])))
        kept = tuple(1 if axis in axes else x.shape[axis] for axis in range(-x.ndim, 0))
        return xp.reshape(median(be, rows), kept)
    if name == "nanmax":
        x, name = xp.where(xp.isnan(x), -inf, x), "max"
    return getattr(xp, name)(x, axis=axes, keepdims=True)


def _logarithm(be: Backend, x: Array, amin: float) -> Array:
    """`log10(max(x, amin))`. The floor is a logarithm already, since float32 may not hold amin."""
    is_low = (x < amin) | (x <= 0)
    return be.xp.where(is_low, log10(amin), be.xp.log10(be.xp.where(is_low, 1.0, x)))


def _log_reference(be: Backend, ref: Array, amin: float) -> Array:
    return _logarithm(be, be.xp.abs(ref), amin)


def _level(be: Backend, S: Array, log_ref: Array, scale: _Scale, dtype: DType) -> Array:
    xp, (factor, amin, top_db, statistic, given), S = be.xp, scale, be.cast(S, dtype)
    size = magnitude(be, S) if factor == 20 or dtype.kind == "c" else S
    if not typical_size(S.shape):
        return be.copy(size)
    axes = tuple(range(-S.ndim, 0)) if given is None else given
    if statistic is not None:
        if not callable(statistic):
            ref = _statistic(be, size, statistic, axes)
        else:
            ref = statistic(size) if given is None else statistic(size, axis=axes, keepdims=True)
        log_ref = _log_reference(be, to_device(be, as_reals(be, ref, "ref"), real_of(dtype)), amin)
    level = factor * (_logarithm(be, size, amin) - log_ref)
    if top_db is None:
        return level
    axes = tuple(range(-level.ndim, 0)) if given is None else given  # `ref` may add some
    highest = _statistic(be, level, "max", axes)
    if not be.known_finite(highest):
        highest = _statistic(be, xp.where(level < inf, level, -inf), "max", axes)
    return xp.where(level < highest - top_db, highest - top_db, level)


def _as_axes(value: object, ndim: int) -> tuple[int, ...] | None:
    if isinstance(value, str):
        as_choice(value, "axes", ("auto",))
        return (-2, -1)[-ndim:] if ndim else None
    return None if value is None else as_axes(value, ndim)


@public
def _decibels(
    S: object, ref: Any, factor: int, *, amin: object, top_db: object, axes: object
) -> Array:
    is_found = isinstance(ref, str) or callable(ref)
    be = backend_of(S=S, ref=None if is_found else ref)
    x, least = as_signal(be, S, "S", 0), as_positive(amin, "amin")
    limit = None if top_db is None else as_real(top_db, "top_db", may_be_infinite=True)
    if limit is not None and limit < 0:
        raise ValueError(f"top_db must not be negative, got {top_db}")
    dtype, log_ref = working_dtype(be, x), None
    if not is_found:
        given = as_reals(be, ref, "ref")
        result_batch(be, 1, S=x.shape, ref=given.shape)
        log_ref = evaluate(be, real_of(dtype), _log_reference, given, least)
    scale = _Scale(factor, least, limit, ref if is_found else None, _as_axes(axes, x.ndim))
    # A caller's function may read outside state, so it is never compiled and kept.
    return be.run(_level, x, log_ref, scale, dtype, compiled=not callable(ref))


def _as_reference(ref: Any) -> Any:
    """A library's own statistic goes by its name, so that it works on every other one."""
    if isinstance(ref, str):
        raise TypeError(f"ref must be an array of numbers or a function, got {ref!r}")
    return _STATISTICS.get(getattr(ref, "__name__", ""), ref) if callable(ref) else ref


def power_to_db(
    S: Input[ArrayT],
    *,
    ref: Reference = 1.0,
    amin: float = 1e-10,
    top_db: float | None = 80.0,
    axes: Axes = None,
) -> ArrayT:
    """The level `10 log10(S / ref)` of a power, with a floor.

    Parameters
    ----------
    S
        Of any shape. Complex values count by their magnitude.
    ref
        What is 0 dB: a number, an array, or a function of `S` such as `numpy.max`. With `axes`, it
        is called as `ref(S, axis=axes, keepdims=True)`.
    amin
        The least that `S` and `ref` count as, which keeps the level and its gradient finite.
    top_db
        How far the floor lies below the highest finite level; None for no floor.
    axes
        Over which axes that level, and a function `ref`, are taken. The default is all, so a loud
        clip raises the floor of a quiet one. For a batch of clips or channels, pass `"auto"`: the
        last two axes, which makes each one independent of the others.

    Returns
    -------
    level : array
        The shape of `S`.

    Examples
    --------
    >>> xdsp.audio.power_to_db([1, 0.1, 0])
    array([  0., -10., -80.])
    """
    return _decibels(S, _as_reference(ref), 10, amin=amin, top_db=top_db, axes=axes)


def amplitude_to_db(
    S: Input[ArrayT],
    *,
    ref: Reference = 1.0,
    amin: float = 1e-5,
    top_db: float | None = 80.0,
    axes: Axes = None,
) -> ArrayT:
    """The level `20 log10(|S| / ref)` of an amplitude, with a floor.

    Parameters
    ----------
    S
        Of any shape. Complex values count by their magnitude.
    ref
        What is 0 dB: a number, an array, or a function of `S` such as `numpy.max`. With `axes`, it
        is called as `ref(S, axis=axes, keepdims=True)`.
    amin
        The least that `S` and `ref` count as, which keeps the level and its gradient finite.
    top_db
        How far the floor lies below the highest finite level; None for no floor.
    axes
        Over which axes that level, and a function `ref`, are taken. The default is all, so a loud
        clip raises the floor of a quiet one. For a batch of clips or channels, pass `"auto"`: the
        last two axes, which makes each one independent of the others.

    Returns
    -------
    level : array
        The shape of `S`.

    Examples
    --------
    >>> xdsp.audio.amplitude_to_db([1, 0.1, 0])
    array([  0., -20., -80.])
    """
    return _decibels(S, _as_reference(ref), 20, amin=amin, top_db=top_db, axes=axes)
