"""The Lomb-Scargle periodogram, for samples at uneven times."""

from collections.abc import Callable
from functools import partial
from math import isqrt, prod
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import (
    HOST,
    Array,
    Backend,
    DType,
    Padded,
    Sliding,
    Windowed,
    check_fixed,
    map_arrays,
    public,
    typical_size,
)

from .._core import extended, phases
from .._core.annotations import ArrayT, Input
from .._core.arrays import cis, in_precision, join, merge, swap
from .._core.checks import as_choice, as_flag
from .._core.dtypes import DOUBLE, SINGLE, affordable, is_complex, real_of, working_dtype
from .._core.extended import DoubleSingle, Extended
from .._core.inputs import (
    as_reals,
    backend_of,
    is_host,
    needs_upload,
    peeked,
    result_batch,
    take_signal,
    to_device,
)
from .._core.plans import constants, deliver
from .._core.running import run
from .._core.scaling import binary_exponent, peak_scale, quotient, times_power_of_two

_KINDS = ("power", "normalize", "amplitude")
_FEWEST_ON_A_GRID = 16
# Every piece of the samples adds to all the sums of a pass, so those must stay few.
_FREQUENCIES_AT_ONCE, _MOST_PASSES = 2**15, 32
# The fewest signals that gain more by sharing their cosines than by a grid.
_MANY_SIGNALS = 16
# A cosine or a sine with a mean square below this is only rounding: in float64, and in float32.
_LEAST_SQUARE, _LEAST_SINGLE_SQUARE = 2.0**-53, 2.0**-40
# A grid finds that mean square as a difference. Below this, too few digits are left of it.
_LEAST_ON_A_GRID = {DOUBLE: 2.0**-8, SINGLE: 2.0**-4}


class _FitOptions(NamedTuple):
    kind: str
    floats: bool
    precenters: bool
    dtype: DType
    #: How many of the frequencies of a grid are doubtful, if the host has found that out.
    doubtful: int | None


class _Axes(NamedTuple):
    """An extended-precision time and the rates of `phases`, since a phase has many turns."""

    times: Extended
    freqs: Extended
    #: The first multiples of the grid's step, (B, 1); or None.
    fine: Extended
    #: (2, frequencies): see `_first`; or None.
    order: Array = None


class _Grid(NamedTuple):
    #: (A, 1) and (B, 1).
    coarse: Extended
    fine: Extended
    floats: bool


def _basis(be: Backend, rates: Extended, times: Extended, dtype: DType, floats: bool) -> Any:
    """The cosine and the sine. For a floating mean the cosine is less 1, where its digits are."""
    phase = phases.radians(be, rates, times, dtype)
    if not floats:
        return be.xp.cos(phase), be.xp.sin(phase)
    half = be.xp.sin(phase / 2)
    return -2 * half * half, be.xp.sin(phase)


def _sums(be: Backend, segments: tuple[Array, ...], _: Sliding, operands: tuple[Any, ...]) -> Array:
    """(..., frequencies, 2 signals + 3): the weighted sums of cos y, sin y, cos^2, sin^2, cos sin.

    The operands are the times, (..., 1, n), the columns `w y`, and the column `w`. With a floating
    mean, the cosine and the sine are less their own means.
    """
    times, weighted, weights, floats = operands
    rates = extended.from_parts(tuple(part[..., None] for part in segments))
    cosine, sine = be.fused(_basis, rates, times, be.dtype_of(weights), floats)
    if floats:
        cosine, sine = (v - be.matmul(v, weights) for v in (cosine, sine))
    squares = (be.matmul(a * b, weights) for a, b in ((cosine,) * 2, (sine,) * 2, (cosine, sine)))
    return join(be, be.matmul(cosine, weighted), be.matmul(sine, weighted), *squares)


def _terms(be: Backend, axes: Any, y: tuple[Array, Array], floats: bool, means: Any) -> Any:
    """Those of `_sums` for one signal; or of the means, while they are not known."""
    (weighted, weights), (rates, times) = y, axes
    cosine, sine = _basis(be, rates, times, be.dtype_of(weights), floats)
    if floats and means is None:
        return cosine * weights, sine * weights
    c, s = (cosine - means[0], sine - means[1]) if floats else (cosine, sine)
    return c * weighted, s * weighted, c * c * weights, s * s * weights, c * s * weights


def _fused_sums(
    be: Backend, segments: tuple[Array, ...], _: Sliding, operands: tuple[Any, ...]
) -> Array:
    """As `_sums`, for one signal, in a compiled loop that stores no cosine."""
    times, *y, floats = operands
    rates = extended.from_parts(tuple(part[..., None, :] for part in segments))
    arguments = (rates, map_arrays(partial(swap, be), times)), tuple(y), floats
    means = be.fused(_terms, *arguments, None, summed=True) if floats else None
    means = map_arrays(lambda mean: mean[..., None, :], means)
    return be.xp.stack(be.fused(_terms, *arguments, means, summed=True), axis=-1)


def _grid_sums(be: Backend, segments: tuple[Array, ...], _: Sliding, grid: _Grid) -> Array:
    """The sums of cos y, sin y, cos and sin of twice the phase, and perhaps of cos and sin.

    They are for one signal, over some samples: its `w y`, the weights `w`, and its times. Frequency
    a B + b is coarse[a] + fine[b], so by the angle-sum formulas each sum is a product of two small
    tables.
    """
    xp, (weighted, weights, *times) = be.xp, (part[..., None, :] for part in segments)
    own, dtype = extended.from_parts(tuple(times)), be.dtype_of(weights)
    coarse, fine = (be.fused(phases.radians, table, own, dtype) for table in grid[:2])
    tables = [join(be, xp.cos(phase), xp.sin(phase), axis=-2) for phase in (coarse, fine)]
    rows, columns = coarse.shape[-2], fine.shape[-2]

    def sums(left: Array, right: Array) -> tuple[Array, Array]:
        both = be.matmul(left, be.packed(swap(be, right), be.dtype_of(right)))
        cosine = both[..., :rows, :columns] - both[..., rows:, columns:]
        return merge(be, cosine), merge(be, both[..., rows:, :columns] + both[..., :rows, columns:])

    def doubled(table: Array) -> Array:
        cosine, sine = table[..., : table.shape[-2] // 2, :], table[..., table.shape[-2] // 2 :, :]
        return join(be, (cosine - sine) * (cosine + sine), 2 * cosine * sine, axis=-2)

    parts = sums(tables[0] * weighted, tables[1])
    twice = sums(doubled(tables[0]) * weights, doubled(tables[1]))
    means = sums(tables[0] * weights, tables[1]) if grid.floats else ()
    return xp.stack(xp.broadcast_arrays(*parts, *twice, *means), axis=-1)


def _on_a_grid(be: Backend, y: tuple[Array, Array], axes: _Axes, floats: bool) -> Array:
    """As `_sums`, for the signal `w y`, which has no mean if that floats, and the weights."""
    count, size = (extended.parts(table)[0].shape[0] for table in (axes.freqs, axes.fine))
    samples, span, parts = tuple(map(Padded, (*y, *extended.parts(axes.times)))), size**2, []
    for first in range(0, count, span):
        coarse = map_arrays(
            itemgetter((slice(first, min(first + span, count), size), None)), axes.freqs
        )
        grid, windows = _Grid(coarse, axes.fine, floats), Sliding(y[0].shape[-1], 1, 1)
        parts.append(be.reduce(Windowed(_grid_sums, samples, windows, grid, 12 * size)))
    yc, ys, cos2, sin2, *means = be.xp.unstack(
        be.xp.concat(tuple(parts), axis=-2)[..., :count, :], axis=-1
    )
    c, s = means or (0, 0)
    squares = (1 + cos2) / 2 - c * c, (1 - cos2) / 2 - s * s, sin2 / 2 - c * s
    return be.xp.stack([yc, ys, *squares], axis=-1)


def _fitted(be: Backend, sums: Array) -> tuple[Array, Array]:
    """The energy and the phasor of the best sinusoid, (..., frequencies, signals) each."""
    xp, count = be.xp, (sums.shape[-1] - 3) // 2
    yc, ys = sums[..., :count], sums[..., count:-3]
    cc, ss, cs = be.xp.unstack(sums[..., -3:, None], axis=-2)
    # Turned by this angle, at most 45 degrees, the cosine and the sine are orthogonal. Any angle
    # gives the same fit, so it needs no gradient, and has none where the two are equally strong.
    turn = be.detached(xp.atan2(2 * xp.where(cc < ss, -cs, cs), xp.abs(cc - ss))) / 2
    energy, a, b = be.fused(_fit, (yc, ys), (cc, ss, cs), turn)
    return energy, be.from_parts(a, b) * cis(be, turn)


def _fit(be: Backend, products: Any, squares: Any, turn: Array) -> tuple[Array, ...]:
    """The energy, and the weights of the cosine and the sine once those are turned."""
    xp, (yc, ys), (cc, ss, cs), dtype = be.xp, products, squares, be.dtype_of(turn)
    u, v = xp.cos(turn), xp.sin(turn)
    rounding = float(np.finfo(dtype).eps) * xp.abs(2 * u * v * cs)
    least = rounding + (_LEAST_SQUARE if dtype == DOUBLE else _LEAST_SINGLE_SQUARE)
    yc, ys, mixed = u * yc + v * ys, u * ys - v * yc, u * v * (ss - cc) + (u * u - v * v) * cs
    cc, ss = u * u * cc + 2 * u * v * cs + v * v * ss, v * v * cc - 2 * u * v * cs + u * u * ss
    # What is only rounding is left out of the fit.
    by_cc, by_ss = (xp.where(w <= least, 0.0, 1 / xp.maximum(w, least)) for w in (cc, ss))
    a, b = yc * by_cc, ys * by_ss
    if be.has_autodiff:  # `mixed` is zero, but its derivatives are not
        mixed = mixed - be.detached(mixed)
        of_a, of_b = mixed * by_cc, mixed * by_ss
        a, b = (a - of_a * b) / (1 - of_a * of_b), (b - of_b * a) / (1 - of_a * of_b)
    return a * yc + b * ys, a, b


def _centred(be: Backend, y: Array, weights: Array | float) -> Array:
    for _ in range(2):  # the first mean is rounded relative to the offset
        y = y - be.sum(weights * y, -1)
    return y


def _loops_over_samples(be: Backend, signals: int) -> bool:
    return be.compiles("fused") and signals == 1


def _is_double_single(be: Backend, dtype: DType) -> bool:
    """Whether phases are."""
    return not (extended.prefers_double(be) or (be.has_float64 and real_of(dtype) == DOUBLE))


def _directly(be: Backend, y: Array, weights: Array, axes: _Axes, floats: bool) -> Array:
    """`_sums` at every frequency. `y` is the columns `w y`."""
    times = map_arrays(lambda part: part[..., None, :], axes.times)
    freqs, weight = tuple(map(Padded, extended.parts(axes.freqs))), 4 * y.shape[-2]
    count, operands = freqs[0].signal.shape[0], (times, y, weights[..., None], floats)
    work = Windowed(_sums, freqs, Sliding(count, 1, 1), operands, weight)
    if _loops_over_samples(be, y.shape[-1]):
        work = work._replace(kernel=_fused_sums, weight=weight / 64)
    return be.overlap(work, count)


def _are_doubtful(be: Backend, sums: Array, precision: DType) -> Array:
    """(frequencies,): where some sinusoid nearly vanishes at the times of any row, or is nearly
    constant there if the mean floats. That happens below one cycle in the record, at the Nyquist
    frequency of even times, and at the aliases of both.
    """
    xp, (cc, ss, cs) = be.xp, be.xp.unstack(be.detached(sums[..., -3:]), axis=-1)
    weakest = (cc + ss - xp.sqrt((cc - ss) ** 2 + 4 * cs * cs)) / 2
    return xp.any(weakest < _LEAST_ON_A_GRID[precision], axis=tuple(range(weakest.ndim - 1)))


def _first(be: Backend, are_doubtful: Array) -> tuple[Array, int]:
    """The order that puts the doubtful frequencies first and its inverse; and their number."""
    ranks = be.cast(~are_doubtful, be.default_int)
    order = be.xp.argsort(ranks, axis=-1)
    both = be.xp.stack([order, be.xp.argsort(order, axis=-1)])
    return both, are_doubtful.shape[0] - int(be.xp.sum(ranks))


def _all_sums(be: Backend, y: Array, weights: Array, axes: _Axes, options: _FitOptions) -> Array:
    """`y` is the columns `w y`. The doubtful frequencies of a grid are summed again, directly."""
    if axes.fine is None:
        return _directly(be, y, weights, axes, options.floats)
    sums = _on_a_grid(be, (y[..., 0], weights), axes, options.floats)
    order, count = axes.order, options.doubtful
    if count is None:
        are_doubtful = _are_doubtful(be, sums, be.dtype_of(sums))
        if not be.can_read():  # a shape cannot depend on them, so it is all or none
            everywhere = partial(_directly, be, y, weights, axes, options.floats)
            return be.when(be.xp.any(are_doubtful), lambda _: everywhere(), sums)
        order, count = _first(be, are_doubtful)
    if not count:
        return sums
    some = axes._replace(freqs=map_arrays(lambda part: be.take(part, order[0, :count]), axes.freqs))
    again, rest = (
        _directly(be, y, weights, some, options.floats),
        be.take(swap(be, sums), order[0, count:]),
    )
    return swap(be, be.take(join(be, swap(be, again), rest), order[1, :]))


def _prepared(be: Backend, axes: _Axes, double: bool) -> tuple[_Axes, Extended]:
    """The axes in extended precision, with centred times; and their origin, (..., 1)."""
    times, precision = extended.widened(be, axes.times, double), DOUBLE if double else SINGLE
    freqs = axes.freqs
    if not isinstance(freqs, DoubleSingle):
        freqs = be.cast(freqs, DOUBLE) if double else phases.in_turns(be, freqs)
    origin = map_arrays(lambda part: be.detached(part[..., :1]), times)
    elapsed = extended.narrowed(be, extended.subtract(be, times, origin), precision)
    back = extended.widened(be, be.detached(be.sum(elapsed, -1)) / -elapsed.shape[-1], double)
    origin = extended.subtract(be, origin, back)
    return axes._replace(times=extended.subtract(be, times, origin), freqs=freqs), origin


def _periodogram(be: Backend, y: Array, weights: Array, axes: _Axes, options: _FitOptions) -> Array:
    n, (kind, floats, precenters, dtype, _) = y.shape[-1], options
    precision, double = affordable(be, dtype), not _is_double_single(be, dtype)
    y, weights = be.cast(y, precision), be.cast(weights, precision)
    weights = quotient(be, weights, be.sum(weights, -1))
    scale = be.zeros((1,), DOUBLE) + 1 if precision == DOUBLE else peak_scale(be, y)  # for squares
    y = _centred(be, y * scale, 1 / n) if precenters else y * scale
    y = _centred(be, y, weights) if floats else y  # the fit is the same, and cancels less
    (axes, origin), batch, weighted = _prepared(be, axes, double), y.shape[:-1], weights * y
    # Signals at the same times share their cosines, as columns of one product.
    is_shared = axes.fine is None and _may_share(be, y, extended.parts(axes.times)[0], weights)
    columns = (
        swap(be, be.xp.reshape(weighted, (prod(batch), n))) if is_shared else weighted[..., None]
    )
    energy, phasor = _fitted(be, _all_sums(be, columns, weights, axes, options))
    fit = phasor if kind == "amplitude" else energy
    fit = be.xp.reshape(swap(be, fit), (*batch, fit.shape[-2])) if is_shared else fit[..., 0]
    if kind == "amplitude":
        result = fit * cis(be, phases.radians(be, axes.freqs, origin, precision)) * (1 / scale)
    elif kind == "power":
        result = times_power_of_two(be, fit * (n / 2), -2 * binary_exponent(be, scale))
    else:
        result = quotient(be, fit, be.sum(weighted * y, -1))
    return in_precision(be, result, dtype)


def _may_share(be: Backend, y: Array, times: Array, weights: Array) -> bool:
    return bool(y.ndim > 1 and times.ndim == weights.ndim == 1 and be.holds_whole_rows())


def _even_step(freqs: Array) -> float | None:
    """That of host frequencies which lie on an even grid, to their own rounding."""
    count = freqs.shape[0]
    if not is_host(freqs) or count < _FEWEST_ON_A_GRID or not np.isfinite(freqs).all():
        return None
    step = float(freqs[-1] - freqs[0]) / (count - 1)
    offsets = freqs - freqs[0] - step * np.arange(count)
    return step if abs(offsets).max() <= 4 * np.finfo(float).eps * abs(freqs).max() else None


def _fine_table(freqs: Array) -> Array:
    """For a grid of these frequencies, or None."""
    if (step := _even_step(freqs)) is None:
        return None
    span = min(max(_FREQUENCIES_AT_ONCE, freqs.size // _MOST_PASSES), freqs.size)
    return step * np.arange(isqrt(span - 1) + 1)[:, None]


def _screened(times: Array, freqs: Array, weights: Array, floats: bool, precision: DType) -> Any:
    """`_first` for host data. It depends on no signal."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    axes = _Axes(times - times[..., :1], freqs, _fine_table(freqs))
    sums = _on_a_grid(HOST, (weights, weights), axes, floats)
    return _first(HOST, _are_doubtful(HOST, sums, precision))


def _grid(be: Backend, arrays: tuple[Array, ...], floats: bool, precision: DType) -> Any:
    """The fine table, the order and the number of doubtful frequencies; None where there is none.

    A backend that cannot branch needs the host to find those, from the times and the weights.
    """
    times, freqs, weights = arrays
    if (fine := _fine_table(freqs)) is None or be.can_read():
        return fine, None, None
    times, weights = peeked(be, times), peeked(be, weights)
    if times is None or weights is None:
        return fine if be.compiles("when") and precision == DOUBLE else None, None, None
    known = times.astype(DOUBLE), freqs, weights.astype(DOUBLE)
    order, count = constants(be, None, _screened, *known, floats, precision)
    return (fine, order, count) if 2 * count < freqs.size else (None, None, None)


def _placed(be: Backend, x: Array, keep: Callable[[Array, bool], Extended], double: bool) -> Any:
    """Host values `keep` their digits."""
    return deliver(be, None, keep(x, double)) if needs_upload(be, x) else x


@public
def lombscargle(
    x: Input[ArrayT],
    y: Input[ArrayT],
    freqs: Input[ArrayT],
    *,
    precenter: bool = False,
    normalize: bool | Literal["power", "normalize", "amplitude"] = False,
    weights: Input[ArrayT] | None = None,
    floating_mean: bool = False,
) -> ArrayT:
    """The periodogram of the least-squares fits `y = a cos(w x) + b sin(w x)`, one for each `w`.

    Parameters
    ----------
    x
        The times of the samples, `(..., n)`.
    y
        The real samples, `(..., n)`. Leading axes of all arrays but `freqs` broadcast.
    freqs
        The frequencies, in radians per unit of `x`; one axis.
    precenter
        Subtract the mean of `y` first.
    normalize
        What to give: `n (a^2 + b^2) / 4` for a steady tone (False or `"power"`), the share of the
        energy that the fit explains (True or `"normalize"`), or `a + j b` (`"amplitude"`).
    weights
        How much each sample counts, `(..., n)`; none may be negative.
    floating_mean
        Fit a constant as well, at each frequency.

    Returns
    -------
    periodogram : array
        `(..., frequencies)`, in the precision of `y`.

    Examples
    --------
    >>> t = np.array([0, 0.7, 1.1, 2.9, 4])
    >>> abs(xdsp.lombscargle(t, 3 * np.cos(2 * t + 1), [2], normalize="amplitude"))
    array([3.])
    """
    be = backend_of(x=x, y=y, freqs=freqs, weights=weights)
    y, _, n = take_signal(be, y, "y", -1)
    given = {"x": x, "freqs": freqs, "weights": np.ones(n) if weights is None else weights}
    arrays = {name: as_reals(be, value, name) for name, value in given.items()}
    if is_complex(be, y):
        raise TypeError("y must be real, got complex values")
    for name in ("x", "weights"):
        if arrays[name].shape[-1:] != (n,):
            raise ValueError(
                f"{name} must have the {n} samples of y, got shape {tuple(arrays[name].shape)}"
            )
    if arrays["freqs"].ndim != 1 or not arrays["freqs"].shape[0]:
        raise ValueError(
            f"freqs must have one axis, and not be empty; got shape {tuple(arrays['freqs'].shape)}"
        )
    check_fixed(arrays["freqs"].shape, 0)
    batches = {name: arrays[name].shape[:-1] for name in ("x", "weights")}
    result_batch(be, max(n, arrays["freqs"].shape[0]), y=y.shape[:-1], **batches)
    if is_host(w := arrays["weights"]) and not ((w >= 0).all() and (w.sum(-1) > 0).all()):
        raise ValueError(f"weights must not be negative or all zero, got {w}")
    kind = _KINDS[int(normalize)] if isinstance(normalize, bool | np.bool_) else normalize
    times, freqs, weights = arrays.values()
    is_shared = _may_share(be, y, times, weights) and typical_size(y.shape[:-1]) > _MANY_SIGNALS
    dtype = working_dtype(be, y)
    precision, double = affordable(be, dtype), not _is_double_single(be, dtype)
    floats = as_flag(floating_mean, "floating_mean")
    grid = (None,) * 3 if is_shared else _grid(be, (times, freqs, weights), floats, precision)
    (fine, order, doubtful), precenters = grid, as_flag(precenter, "precenter")
    options = _FitOptions(as_choice(kind, "normalize", _KINDS), floats, precenters, dtype, doubtful)
    if is_host(weights):  # such as 1 / variance, which float32 may not hold
        weights = to_device(be, weights / weights.max(axis=-1, keepdims=True), precision)
    rates = [_placed(be, f, phases.host_rate, double) for f in (freqs, fine)]
    axes = _Axes(_placed(be, times, extended.from_host, double), rates[0], rates[1], order)
    return run(be, _periodogram, y, weights, axes, options)
