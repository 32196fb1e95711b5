"""The spectrum of samples at uneven times."""

from math import isqrt, prod
from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import (
    Array,
    Backend,
    DType,
    Extended,
    Sliding,
    Windowed,
    check_fixed,
    public,
    typical_size,
)

from .._core.annotations import ArrayT, Input
from .._core.arrays import angle, cis, from_parts, in_precision, join, merge, ramp, swap
from .._core.checks import as_choice, as_flag
from .._core.dtypes import is_complex, widest, working_dtype
from .._core.inputs import as_reals, backend_of, broadcast_batch, is_host, take_signal, to_device
from .._core.running import run

_KINDS = ("power", "normalize", "amplitude")
_FEWEST_ON_A_GRID = 16
# Every piece of the samples adds to all the sums of a pass, so those must stay few.
_FREQUENCIES_AT_ONCE, _MOST_PASSES = 2**15, 32
# So many signals gain more by sharing their cosines than by a grid.
_MANY_SIGNALS = 16


class _Options(NamedTuple):
    kind: str
    floats: bool
    precenters: bool
    dtype: DType
    #: From one frequency to the next, if they are on an even grid.
    step: Any


class _Grid(NamedTuple):
    #: (A, 1) and (B, 1).
    coarse: Array
    fine: Array
    #: Whether the sums of the weights alone are needed.
    floats: bool


def _sums(be: Backend, segments: tuple[Array], _: Sliding, operands: tuple[Array, Array]) -> Array:
    """(..., frequencies, 2 columns + 2): cosines and sines times each column, then their squares.

    The operands are the times, (..., 1, n), and the columns, of which the last are the weights.
    """
    times, columns = operands
    phase = segments[0][..., None] * times
    cosine, sine = be.xp.cos(phase), be.xp.sin(phase)
    squares = (be.matmul(square, columns[..., -1:]) for square in (cosine * cosine, cosine * sine))
    return join(be, be.matmul(cosine, columns), be.matmul(sine, columns), *squares)


def _grid_sums(be: Backend, segments: tuple[Array, ...], _: Sliding, grid: _Grid) -> Array:
    """As `_sums` for one signal, over some samples. They are its times, `w y` and the weights `w`.

    Frequency a B + b is coarse[a] + fine[b], so by the angle-sum formulas each sum is a product of
    two small tables.
    """
    xp, (times, weighted, weights) = be.xp, (part[..., None, :] for part in segments)
    coarse, fine = (table * times for table in grid[:2])  # (..., A or B, samples)
    tables = [join(be, xp.cos(phase), xp.sin(phase), axis=-2) for phase in (coarse, fine)]
    rows, columns = coarse.shape[-2], fine.shape[-2]

    def sums(left: Array, right: Array) -> tuple[Array, Array]:
        both = be.matmul(left, be.packed(swap(be, right), be.dtype_of(right)))
        cosine = both[..., :rows, :columns] - both[..., rows:, columns:]
        return merge(be, cosine), merge(be, both[..., rows:, :columns] + both[..., :rows, columns:])

    def doubled(table: Array) -> Array:
        cosine, sine = table[..., : table.shape[-2] // 2, :], table[..., table.shape[-2] // 2 :, :]
        return join(be, (cosine - sine) * (cosine + sine), 2 * cosine * sine, axis=-2)

    yc, ys = sums(tables[0] * weighted, tables[1])
    c, s = sums(tables[0] * weights, tables[1]) if grid.floats else (0 * yc, 0 * yc)
    cos2, sin2 = sums(doubled(tables[0]) * weights, doubled(tables[1]))
    parts = yc, c, ys, s, (be.sum(weights[..., 0, :], -1) + cos2) / 2, sin2 / 2
    return xp.stack(xp.broadcast_arrays(*parts), axis=-1)


def _even_step(freqs: Array) -> float | None:
    """That of host frequencies which lie on an even grid, to their own rounding."""
    count = freqs.shape[0]
    if not is_host(freqs) or count < _FEWEST_ON_A_GRID or not np.isfinite(freqs).all():
        return None
    step = float(freqs[-1] - freqs[0]) / (count - 1)
    offsets = freqs - freqs[0] - step * np.arange(count)
    return step if abs(offsets).max() <= 4 * np.finfo(float).eps * abs(freqs).max() else None


def _on_a_grid(be: Backend, signals: tuple[Array, ...], freqs: Array, options: _Options) -> Array:
    count, n, parts = freqs.shape[0], signals[0].shape[-1], []
    span = max(_FREQUENCIES_AT_ONCE, -(-count // _MOST_PASSES))
    size = isqrt(min(span, count))
    fine, samples = ramp(be, size, freqs)[:, None] * options.step, tuple(map(Extended, signals))
    for first in range(0, count, span):
        own = freqs[first : min(first + span, count)]
        grid = _Grid(own[::size, None], fine, options.floats)
        sums = be.reduce(Windowed(_grid_sums, samples, Sliding(n, 1, 1), grid, 12 * size))
        parts.append(sums[..., : own.shape[0], :])
    return be.concat(tuple(parts), -2)


def _fitted(be: Backend, sums: Array, mean: Array, floats: bool) -> tuple[Array, Array]:
    """The energy and the phasor of the best sinusoid, (..., frequencies, signals) each."""
    xp, count = be.xp, mean.shape[-1]
    yc = sums[..., :count]
    c = sums[..., count : count + 1]
    ys = sums[..., count + 1 : -3]
    s = sums[..., -3:-2]
    cc, cs = sums[..., -2:-1], sums[..., -1:]
    ss = 1 - cc
    if floats:
        yc, ys, cc, ss, cs = yc - mean * c, ys - mean * s, cc - c * c, ss - s * s, cs - c * s
    # Turned by this angle, the cosine and the sine are orthogonal.
    turn = angle(be, from_parts(be, cc - ss, 2 * cs)) / 2
    u, v, least = xp.cos(turn), xp.sin(turn), float(np.finfo(widest(be)).epsneg)
    yc, ys = u * yc + v * ys, u * ys - v * yc
    cc, ss = u * u * cc + 2 * u * v * cs + v * v * ss, v * v * cc - 2 * u * v * cs + u * u * ss
    a, b = yc / xp.where(cc < least, least, cc), ys / xp.where(ss < least, least, ss)
    return a * yc + b * ys, from_parts(be, a, b) * cis(be, turn)


def _periodogram(
    be: Backend, y: Array, arrays: tuple[Array, Array, Array], options: _Options
) -> Array:
    xp, n, (kind, floats, precenters, dtype, step) = be.xp, y.shape[-1], options
    y, times, freqs, weights = (be.cast(a, widest(be)) for a in (y, *arrays))
    weights, origin = weights / be.sum(weights, -1), be.sum(times, -1) / n
    y = y - be.sum(y, -1) / n if precenters else y
    y = y - be.sum(weights * y, -1) if floats else y  # the fit is the same, and cancels less
    # Signals at the same times share their cosines, as columns of one product.
    is_shared = y.ndim > 1 and times.ndim == weights.ndim == 1 and not be.chunked
    is_even = step is not None and not (is_shared and typical_size(y.shape[:-1]) > _MANY_SIGNALS)
    is_shared = is_shared and not is_even
    batch = y.shape[:-1]
    y = swap(be, be.reshape(y, (prod(batch), n))) if is_shared else y[..., None]
    weighted = weights[..., None] * y
    count = freqs.shape[-1]
    if is_even:
        sums = _on_a_grid(be, (times - origin, weighted[..., 0], weights), freqs, options)
    else:
        operands = (times - origin)[..., None, :], join(be, weighted, weights[..., None])
        work = Windowed(_sums, (Extended(freqs),), Sliding(count, 1, 1), operands, 4 * n)
        sums = be.overlap(work, count)
    energy, phasor = _fitted(be, sums, be.sum(weighted, -2), floats)
    if kind == "amplitude":
        result = phasor * cis(be, freqs * origin)[..., None]
    else:
        result = (
            energy * (n / 2)
            if kind == "power"
            else energy / xp.sum(weighted * y, axis=-2, keepdims=True)
        )
    result = be.reshape(swap(be, result), (*batch, count)) if is_shared else result[..., 0]
    return in_precision(be, result, dtype)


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
    broadcast_batch(y=y.shape[:-1], x=arrays["x"].shape[:-1], weights=arrays["weights"].shape[:-1])
    if is_host(w := arrays["weights"]) and not ((w >= 0).all() and (w.sum(-1) > 0).all()):
        raise ValueError(f"weights must not be negative or all zero, got {w}")
    kind = _KINDS[int(normalize)] if isinstance(normalize, bool | np.bool_) else normalize
    options = _Options(
        as_choice(kind, "normalize", _KINDS),
        as_flag(floating_mean, "floating_mean"),
        as_flag(precenter, "precenter"),
        working_dtype(be, y),
        _even_step(arrays["freqs"]),
    )
    if is_host(arrays["x"]) and not be.double and options.kind != "amplitude":
        arrays["x"] = arrays["x"] - arrays["x"].mean(-1, keepdims=True)  # dates need float64
    placed = tuple(to_device(be, array, widest(be)) for array in arrays.values())
    return run(be, _periodogram, y, placed, options)
