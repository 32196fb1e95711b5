"""The polyphase DFT filter bank, and its inverse.

Shifting by a multiple of `1 / channels` is the same for samples `channels` apart. So the samples
under the filter are weighted, those that far apart are added, and one FFT gives all the channels.
"""

from typing import NamedTuple

import numpy as np

from xdsp_backends import (
    HOST,
    Array,
    Backend,
    DType,
    Padded,
    Sliding,
    Windowed,
    batch_shape,
    check_fixed,
    public,
    typical_size,
)

from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, join, merge, power, promoted, reverse, split, swap, to_last
from .._core.checks import as_axis, as_size, check_fits
from .._core.dtypes import DOUBLE, complex_of, working_dtype
from .._core.inputs import as_signal, as_taps, axis_of, backend_of, other_axes, result_batch
from .._core.plans import constants, planned
from .._core.running import run
from .._kernels import fft
from .._kernels.fft.twiddles import unit_roots
from .._kernels.frames import covered_hops
from .._kernels.iir.state_space import identity
from .._kernels.linalg import pseudo_inverse
from .._kernels.resampling.kaiser import windowed_sinc
from .._spectral.framing import Framing

# The default prototype. Its edges are 3 dB down, so the channels' powers add up to a constant.
_TAPS_PER_CHANNEL, _KAISER_BETA, _WIDENING = 12, 9.0, 1.09
_MOST_SLICES = 32
# Conditions for an inverse that only taps smaller than this take part in are not enforced.
_DAMPING = 1e-4


class Bank(NamedTuple):
    channels: int
    oversample: int

    @property
    def hop(self) -> int:
        return self.channels // self.oversample


def _default_prototype(channels: int) -> Array:
    if channels == 1:
        return np.ones(1)
    size = _TAPS_PER_CHANNEL * channels
    reach = (size - 1) / 2
    h = windowed_sinc(np.arange(size) - reach, reach, _KAISER_BETA, _WIDENING / channels)
    return h / h.sum()


def as_bank(be: Backend, channels: object, h: object, oversample: object) -> tuple[Array, Bank]:
    bank = Bank(as_size(channels, "channels"), as_size(oversample, "oversample"))
    if bank.channels % bank.oversample:
        raise ValueError(f"oversample must divide channels={bank.channels}, got {bank.oversample}")
    check_fits(
        bank.channels * max(bank.oversample, 4 * _TAPS_PER_CHANNEL),
        f"channels={channels}",
        "use fewer",
    )
    taps = (
        constants(HOST, DOUBLE, _default_prototype, bank.channels)
        if h is None
        else as_taps(be, h, "h")
    )
    return taps, bank


def _turns(bank: Bank, is_inverse: bool) -> Array:
    """(oversample, channels): for a fold that begins at time `1 + j hop`, and not at 0."""
    return unit_roots(
        np.outer(1 + bank.hop * np.arange(bank.oversample), np.arange(bank.channels)),
        bank.channels,
        is_inverse,
    )


def oldest_first(be: Backend, h: Array) -> Array:
    return reverse(be, h)[..., None, :]


def _product(be: Backend, a: Array, b: Array) -> Array:
    return a * b


def _folded(be: Backend, segment: Array, weights: Array, bank: Bank, count: int) -> Array:
    """(..., count, channels). Only the taps themselves touch a sample, so a NaN stays local."""
    (channels, oversample), (whole, rest) = bank, divmod(weights.shape[-1], bank.channels)
    segment = be.pad(segment, -rest % channels, 0)
    rows = be.frames(segment, channels, bank.hop)
    first, total = oversample * bool(rest), None
    if rest:
        total = be.pad(rows[..., :count, -rest:] * weights[..., :rest], channels - rest, 0)
    if be.compiles("fused") and whole:
        spans = be.frames(segment[..., first * bank.hop :], whole * channels, bank.hop)
        terms = (split(be, part, whole, channels) for part in (spans, weights[..., rest:]))
        sums = be.fused(_product, *terms, summed=True)
        return sums if total is None else total + sums
    if whole > _MOST_SLICES:
        phases = be.xp.reshape(
            swap(be, rows[..., first:, :]),
            (*rows.shape[:-2], channels, (rows.shape[-2] - first) // oversample, oversample),
        )
        taps = swap(be, split(be, weights[..., 0, rest:], whole, channels))[..., None, :]
        sums = swap(be, merge(be, swap(be, be.window_dots(*promoted(be, swap(be, phases), taps)))))
        return sums if total is None else total + sums
    for p in range(whole):
        start, tap = first + p * oversample, rest + p * channels
        pair = rows[..., start : start + count, :], weights[..., tap : tap + channels]
        total = pair[0] * pair[1] if total is None else be.add_product(total, *pair)
    return total


def _analysed(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[Array, Bank, DType]
) -> Array:
    weights, bank, dtype = operands
    count = windows.count * bank.oversample
    bins = fft.fft(be, _folded(be, be.cast(segments[0], dtype), weights, bank, count))
    bins = be.xp.reshape(bins, (*bins.shape[:-2], windows.count, bank.oversample, bank.channels))
    turned = bins * constants(be, dtype, _turns, bank, False)
    return be.xp.reshape(turned, (*bins.shape[:-3], count, bank.channels))


def channels_of(
    be: Backend, x: Padded, weights: Array, design: tuple[Bank, DType], times: range
) -> Array:
    """(..., channels, times), for `weights` that are `oldest_first`."""
    (bank, dtype), size = design, weights.shape[-1]
    if not times:
        return be.zeros((*batch_shape(x, weights), bank.channels, 0), complex_of(dtype))
    first, skipped = divmod(times.start, bank.oversample)
    length = skipped + len(times)
    span, start = size + bank.channels - bank.hop, first * bank.channels - size + 1
    windows = Sliding(-(-length // bank.oversample), bank.channels, span, start)
    y = be.overlap(
        Windowed(_analysed, (x,), windows, (weights, bank, dtype), 6 * bank.oversample), length
    )
    return swap(be, y[..., skipped:, :])


def _channelized(
    be: Backend, x: Array, weights: Array, design: tuple[Bank, DType], axis: int
) -> Array:
    times = range(-(-x.shape[axis] // design[0].hop))
    return channels_of(be, Padded(to_last(be, x, axis)), weights, design, times)


@public
def channelize(
    x: Input[ArrayT],
    channels: int,
    *,
    h: Input[ArrayT] | None = None,
    oversample: int = 1,
    axis: int = -1,
) -> ArrayT:
    """Split a band in channels: `y[k] = lfilter(h, 1, x exp(-2j pi k n / channels))[::hop]`.

    Here `hop = channels // oversample`. The channels are in the order of `fftfreq(channels)`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    channels
        How many there are.
    h
        The low-pass, `(..., taps)`. The default has 12 taps for each channel and a gain of 1. It is
        3 dB down at a channel's edge, and 90 dB down from the next one's middle on.
    oversample
        How many times its spacing each channel's rate is; a divisor of `channels`. With 1, what
        lies at a channel's edges is aliased.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        Complex: the other axes of `x`, then `(channels, ceil(n / hop))`.

    Examples
    --------
    >>> tone = np.exp(2j * np.pi * np.arange(400) / 4)
    >>> abs(xdsp.channelize(tone, 4)[:, -1]).round(3)
    array([0., 1., 0., 0.])
    """
    be = backend_of(x=x, h=h)
    x, (taps, bank) = as_signal(be, x, "x"), as_bank(be, channels, h, oversample)
    axis, dtype = axis_of(x, axis), working_dtype(be, x, taps)
    result_batch(be, x.shape[axis] * bank.oversample, x=other_axes(x, axis), h=taps.shape[:-1])
    return run(be, _channelized, x, planned(be, dtype, oldest_first, taps), (bank, dtype), axis)


def _conditions(depth: int, bank: Bank) -> Array:
    """(hop, shifts, samples): which weight meets each sample of the inverse's window."""
    size, shifts = depth * bank.channels, np.arange(1 - depth, depth)[:, None] * bank.channels
    at = np.arange(bank.hop)[:, None, None] + np.arange(0, size, bank.hop) + shifts
    return np.where((at >= 0) & (at < size), at, size)


def _synthesis_window(be: Backend, h: Array, bank: Bank) -> Array:
    """(..., 1, size): the least `w` with `sum_j w[i + j hop] a[i + j hop + l channels] = (l == 0)`.

    Here `a` is `h`, oldest first. Where there is no such `w`, this is the closest.
    """
    xp, depth = be.xp, -(-h.shape[-1] // bank.channels)
    weights = be.pad(reverse(be, h), -h.shape[-1] % bank.channels, 1)
    equations = be.take(weights, constants(be, None, _conditions, depth, bank))
    size = xp.sqrt(xp.sum(power(be, h), axis=-1) / bank.hop)[..., None, None, None]
    damped = join(be, equations, _DAMPING * size * identity(be, 2 * depth - 1, h))
    window = pseudo_inverse(be, damped, _DAMPING**2 / 1e4)[..., : equations.shape[-1], depth - 1]
    return merge(be, swap(be, window))[..., None, :]


def _synthesised(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[Array, Bank, DType]
) -> Array:
    window, bank, dtype = operands
    channels, size = bank.channels, window.shape[-1]
    bins = split(
        be,
        be.cast(segments[0], dtype),
        segments[0].shape[-1] // (channels * bank.oversample),
        bank.oversample,
        channels,
    )
    folds = fft.ifft(be, bins * constants(be, dtype, _turns, bank, True))
    folds = be.xp.reshape(
        folds, (*folds.shape[:-3], folds.shape[-3] * bank.oversample, 1, channels)
    )
    frames = merge(be, folds * split(be, window, size // channels, channels))
    framing = Framing(size, bank.hop, size, False, None, dtype)
    return covered_hops(be, frames, framing.hop)[..., : windows.count * channels]


def _joined(be: Backend, y: Array, window: Array, design: tuple[Bank, DType], axis: int) -> Array:
    (bank, dtype), n = design, y.shape[-1] * design[0].hop
    if not n:
        return from_last(be, be.zeros((*batch_shape(y[..., 0, :], window), 0), dtype), axis)
    # The first hop that has all its frames ends at time 0, so it begins at 1 - hop.
    length, step = n + bank.hop - 1, bank.oversample * bank.channels
    windows = Sliding(
        -(-length // bank.channels), step, (window.shape[-1] // bank.channels + 1) * step
    )
    weight = 2 * window.shape[-1] / bank.channels
    work = Windowed(
        _synthesised, (Padded(merge(be, swap(be, y))),), windows, (window, bank, dtype), weight
    )
    return from_last(be, be.overlap(work, length)[..., bank.hop - 1 :], axis)


@public
def dechannelize(
    y: Input[ArrayT],
    channels: int | None = None,
    *,
    h: Input[ArrayT] | None = None,
    oversample: int = 1,
    axis: int = -1,
) -> ArrayT:
    """The inverse of `channelize`, with no delay: `x[n] = sum_kt y[k, t] g_k[n - t hop]`.

    The filters `g` are solved for from `h`. With the default and an `oversample` of 2 or more, the
    error is below -100 dB. With 1, the aliases at the channels' edges cannot be undone. The last
    `len(h)` samples had not yet passed through the filter, and fade out.

    Parameters
    ----------
    y
        The channels, `(..., channels, times)`.
    channels
        Their number, as a check.
    h
        The low-pass that they were made with, `(..., taps)`.
    oversample
        The factor that they were made with.
    axis
        Where time goes in the result.

    Returns
    -------
    x : array
        Complex: the other axes of `y`, and `times hop` samples along `axis`.

    Examples
    --------
    >>> y = xdsp.channelize(np.arange(200.0), 4, oversample=2)
    >>> xdsp.dechannelize(y, oversample=2)[5:8].real.round(2)
    array([5., 6., 7.])
    """
    be = backend_of(y=y, h=h)
    y = as_signal(be, y, "y", 2)
    check_fixed(y.shape, -2, -1)
    if channels is not None and as_size(channels, "channels") != y.shape[-2]:
        raise ValueError(
            f"y must have channels={channels} on its last axis but one, got shape {tuple(y.shape)}"
        )
    taps, bank = as_bank(be, y.shape[-2], h, oversample)
    batch = result_batch(be, y.shape[-2] * y.shape[-1], y=y.shape[:-2], h=taps.shape[:-1])
    dtype = complex_of(working_dtype(be, y))
    check_fits(
        32 * typical_size(taps.shape) * taps.shape[-1] // bank.channels,
        "the inverse of h",
        "use fewer taps",
    )
    window = planned(be, dtype, _synthesis_window, taps, bank)
    return run(be, _joined, y, window, (bank, dtype), as_axis(axis, len(batch) + 1))
