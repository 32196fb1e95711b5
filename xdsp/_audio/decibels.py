"""Levels in decibels."""

from collections.abc import Callable
from math import inf, log10, prod
from typing import Any, NamedTuple, TypeAlias

from xdsp_backends import Array, Backend, DType, public, typical_size

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import magnitude
from .._core.checks import as_positive, as_real
from .._core.dtypes import real_of, working_dtype
from .._core.inputs import as_reals, as_signal, backend_of, broadcast_batch, to_device
from .._core.running import evaluate
from .._core.statistics import median

Reference: TypeAlias = AnyInput | Callable[[Any], Any]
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
    statistic: str | Callable[[Array], Array] | None


def _extreme(be: Backend, x: Array, name: str) -> Array:
    if name == "median":
        return median(be, be.xp.reshape(x, (prod(x.shape),)))[0]
    if name == "nanmax":
        return be.xp.max(be.xp.where(be.xp.isnan(x), -inf, x))
    return getattr(be.xp, name)(x)


def _logarithm(be: Backend, x: Array, amin: float) -> Array:
    """`log10(max(x, amin))`. The floor is a logarithm already, since float32 may not hold amin."""
    is_low = (x < amin) | (x <= 0)
    return be.xp.where(is_low, log10(amin), be.xp.log10(be.xp.where(is_low, 1.0, x)))


def _log_reference(be: Backend, ref: Array, amin: float) -> Array:
    return _logarithm(be, be.xp.abs(ref), amin)


def _level(be: Backend, S: Array, log_ref: Array, scale: _Scale, dtype: DType) -> Array:
    xp, (factor, amin, top_db, statistic), S = be.xp, scale, be.cast(S, dtype)
    size = magnitude(be, S) if factor == 20 or dtype.kind == "c" else S
    if not typical_size(S.shape):
        return be.copy(size)
    if statistic is not None:
        ref = statistic(size) if callable(statistic) else _extreme(be, size, statistic)
        log_ref = _log_reference(be, to_device(be, as_reals(be, ref, "ref"), real_of(dtype)), amin)
    level = factor * (_logarithm(be, size, amin) - log_ref)
    if top_db is None:
        return level
    highest = xp.max(level)
    if not be.known_finite(highest):
        highest = xp.max(xp.where(level < inf, level, -inf))
    return xp.where(level < highest - top_db, highest - top_db, level)


@public
def _decibels(S: object, ref: Any, factor: int, amin: object, top_db: object) -> Array:
    is_found = isinstance(ref, str) or callable(ref)
    be = backend_of(S=S, ref=None if is_found else ref)
    x, least = as_signal(be, S, "S", 0), as_positive(amin, "amin")
    limit = None if top_db is None else as_real(top_db, "top_db", may_be_infinite=True)
    if limit is not None and limit < 0:
        raise ValueError(f"top_db must not be negative, got {top_db}")
    dtype, log_ref = working_dtype(be, x), None
    if not is_found:
        given = as_reals(be, ref, "ref")
        broadcast_batch(S=x.shape, ref=given.shape)
        log_ref = evaluate(be, real_of(dtype), _log_reference, given, least)
    scale = _Scale(factor, least, limit, ref if is_found else None)
    # A caller's function may read outside state, so it is never compiled and kept.
    return be.run(_level, x, log_ref, scale, dtype, compiled=not callable(ref))


def _as_reference(ref: Any) -> Any:
    """A library's own statistic goes by its name, so that it works on every other one."""
    if isinstance(ref, str):
        raise TypeError(f"ref must be an array of numbers or a function, got {ref!r}")
    return _STATISTICS.get(getattr(ref, "__name__", ""), ref) if callable(ref) else ref


def power_to_db(
    S: Input[ArrayT], *, ref: Reference = 1.0, amin: float = 1e-10, top_db: float | None = 80.0
) -> ArrayT:
    """The level `10 log10(S / ref)` of a power, with a floor.

    Parameters
    ----------
    S
        Of any shape. Complex values count by their magnitude.
    ref
        What is 0 dB: a number, an array, or a function of all of `S` such as `numpy.max`.
    amin
        The least that `S` and `ref` count as, which keeps the level and its gradient finite.
    top_db
        How far the floor lies below the highest finite level of all, across a batch too; None for
        none.

    Returns
    -------
    level : array
        The shape of `S`.

    Examples
    --------
    >>> xdsp.audio.power_to_db([1, 0.1, 0])
    array([  0., -10., -80.])
    """
    return _decibels(S, _as_reference(ref), 10, amin, top_db)


def amplitude_to_db(
    S: Input[ArrayT], *, ref: Reference = 1.0, amin: float = 1e-5, top_db: float | None = 80.0
) -> ArrayT:
    """The level `20 log10(|S| / ref)` of an amplitude, with a floor.

    Parameters
    ----------
    S
        Of any shape. Complex values count by their magnitude.
    ref
        What is 0 dB: a number, an array, or a function of all of `S` such as `numpy.max`.
    amin
        The least that `S` and `ref` count as, which keeps the level and its gradient finite.
    top_db
        How far the floor lies below the highest finite level of all, across a batch too; None for
        none.

    Returns
    -------
    level : array
        The shape of `S`.

    Examples
    --------
    >>> xdsp.audio.amplitude_to_db([1, 0.1, 0])
    array([  0., -20., -80.])
    """
    return _decibels(S, _as_reference(ref), 20, amin, top_db)
