"""Changing the rate in the frequency domain, block by block.

A block's spectrum is weighted by the filter's, cut off at the lower Nyquist frequency, and
transformed back at another length. If the ratio of the lengths can be that of the rates, that is
all. Otherwise the way back oversamples, and a short filter interpolates. A phase ramp puts the
first output of every block at the same place, so that this filter is one matrix for all blocks.

Cutting the spectrum off drops the filter's stop band. So this form equals the direct sum only where
that band lies below the rounding.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor, log2, tau
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Kernel, Padded, Sliding, Windowed

from ..._core.arrays import merge
from ..._core.dtypes import is_complex, real_of
from ..._core.plans import constants
from ..._core.running import Numerics
from .. import fft
from ..fft.twiddles import odd_products, smooth_length, unit_roots
from .farrow import progression
from .kaiser import windowed_sinc

_PRIMES = (3, 5, 7, 11)
# A block's length in filter lengths, and its limits in samples.
_FILTERS_IN_A_BLOCK, _SHORTEST_BLOCK, _LONGEST_BLOCK = 6.5, 2**11, 2**16
# The interpolator, for a signal that fills at most 2/3 of its band: -145 dB.
_HALF_TAPS, _KAISER_BETA = 15, 15.0
_RAMP_STEPS = 32


class Blocks(NamedTuple):
    """Each takes `size` inputs to `outputs` samples, through an inverse FFT of `back` points."""

    ratio: Fraction
    #: The inputs before the first output's time.
    lead: int
    size: int
    back: int
    outputs: int
    #: Of the interpolator: the outputs of a group, and the distance between groups. 0 for none.
    width: int = 0
    step: int = 0

    @property
    def bins(self) -> int:
        return min(self.size, self.size * self.ratio.denominator // self.ratio.numerator) // 2 + 1

    def positions(self) -> Array:
        """(groups, width): each output's place in the oversampled block, from its group's start."""
        spacing = float(self.ratio * self.back / self.size)
        places = np.arange(self.outputs).reshape(-1, self.width) * spacing
        return places - self.step * np.arange(len(places))[:, None]


@lru_cache(maxsize=256)
def layout(ratio: Fraction, reach: int) -> Blocks | None:
    """For a filter that covers `reach` inputs to either side. None if blocks would be too long."""
    down, up = ratio.as_integer_ratio()
    least = max(_FILTERS_IN_A_BLOCK * 2 * reach, _SHORTEST_BLOCK)
    if least * max(1, up / down) > 2 * _LONGEST_BLOCK:
        return None
    if down <= least and all(smooth_length(n, _PRIMES) == n for n in (up, down)):
        periods = 1 << (ceil(max(least / down, 7)) - 1).bit_length()
        used = periods - ceil(2 * reach / down)
        return Blocks(ratio, reach, periods * down, periods * up, used * up)
    size = 1 << round(log2(least))
    plain = Blocks(ratio, reach, size, 0, floor((size - 2 * reach - 2) / ratio))
    # Groups of outputs must lie a whole number of samples apart, as nearly as can be had.
    options = []
    sizes = {odd << bits for odd in odd_products((3, 5), size) for bits in range(4, 18)}
    for back in (back for back in sizes if 3 * plain.bins <= back <= 4 * plain.bins):
        spacing = float(ratio * back / size)
        for width in range(8, 8 * ceil(4 / min(spacing, 1)) + 1, 4):
            step, groups = max(round(width * spacing), 1), plain.outputs // width
            depth = 2 * _HALF_TAPS + step + groups * abs(width * spacing - step)
            cost = depth * (1 + (8 + -width % 8) / width) + 60 * spacing
            options.append(
                (cost, plain._replace(back=back, outputs=groups * width, width=width, step=step))
            )
    return min(options)[1]


def _interpolator(blocks: Blocks) -> tuple[Array, float]:
    """(groups, depth, width), and the place of the first output in the oversampled block."""
    places = blocks.positions()
    first = _HALF_TAPS - places.min()
    time = first + places[:, None, :] - np.arange(ceil(places.max() + first) + _HALF_TAPS)[:, None]
    return windowed_sinc(time, _HALF_TAPS, _KAISER_BETA), float(first)


def _plan(lowpass: Callable[[Array], Array], blocks: Blocks) -> tuple[Array, Array]:
    """The filter's spectrum, advanced to the first output, and the interpolator."""
    k, lower = np.arange(blocks.bins), blocks.size / max(float(blocks.ratio), 1)
    points = smooth_length(4 * ceil(lower))
    time = np.fft.fftfreq(points, 1 / lower)
    spectrum = np.fft.rfft(lowpass(time)).real[: blocks.bins] * (
        lower / points * blocks.back / blocks.size
    )
    spectrum = spectrum * unit_roots(k * blocks.lead, blocks.size, inverse=True)
    if not blocks.width:
        return spectrum, None
    matrices, first = _interpolator(blocks)
    return spectrum * np.exp(-1j * tau * k * first / blocks.back), matrices


def _shifted(be: Backend, bins: Array, parts: Array, size: int) -> Array:
    """Each block advanced by its part of a sample. Two short tables multiply to the ramp."""
    count, dtype = bins.shape[-1], be.dtype_of(bins)
    steps = np.arange(0, count, _RAMP_STEPS), np.arange(_RAMP_STEPS)
    angles = (be.place((parts[:, None] * (k * (tau / size))).astype(real_of(dtype))) for k in steps)
    coarse, fine = (be.from_parts(be.xp.cos(angle), be.xp.sin(angle)) for angle in angles)
    return bins * merge(be, coarse[..., None] * fine[..., None, :])[..., :count]


def _converted(
    be: Backend, segment: Array, windows: Sliding, lowpass: Any, blocks: Blocks
) -> Array:
    """(..., blocks, outputs)."""
    if is_complex(be, segment):
        parts = be.xp.real(segment), be.xp.imag(segment)
        return be.from_parts(*(_converted(be, part, windows, lowpass, blocks) for part in parts))
    spectrum, matrices = constants(be, be.dtype_of(segment), _plan, lowpass, blocks)
    if not blocks.width:
        bins = fft.forward(be, be.frames(segment, blocks.size, int(windows.hop)), blocks.size, True)
        y = fft.backward(be, bins[..., : blocks.bins] * spectrum, blocks.back, True)
        return y[..., : blocks.outputs]
    starts, parts = progression(Fraction(windows.start % 1), Fraction(windows.hop), windows.count)
    bins = fft.forward(be, be.windows_at(segment, be.place(starts), blocks.size), blocks.size, True)
    bins = _shifted(be, bins[..., : blocks.bins] * spectrum, parts, blocks.size)
    groups, depth, _ = matrices.shape
    dense = fft.backward(be, bins, blocks.back, True)[..., : (groups - 1) * blocks.step + depth]
    grouped = be.matmul(be.exchange(be.frames(dense, depth, blocks.step), -2, -3), matrices)
    return merge(be, be.exchange(grouped, -3, -2))


class Work(NamedTuple):
    lowpass: Callable[[Array], Array]
    blocks: Blocks
    numerics: Numerics
    #: `direct(be, signal, design, treatment, outputs)` is the direct sum.
    direct: Kernel
    design: Any


def _piece(be: Backend, segments: tuple[Array], windows: Sliding, work: Work) -> Array:
    lowpass, blocks, numerics, direct, design = work
    y = _converted(be, be.cast(segments[0], numerics.dtype), windows, lowpass, blocks)
    if not numerics.isolate or be.known_finite(y[..., 0]):  # an FFT spreads a NaN over its block
        return merge(be, y)
    first = int((windows.start + blocks.lead) / blocks.ratio)
    signal = Padded(segments[0], origin=floor(windows.start))
    outputs = range(first, first + windows.count * blocks.outputs)
    return direct(be, signal, design, numerics, outputs)


def apply(be: Backend, x: Padded, work: Work, length: int) -> Array:
    """The first `length` outputs."""
    blocks = work.blocks
    hop = blocks.outputs * blocks.ratio
    windows = Sliding(
        -(-length // blocks.outputs), hop if blocks.width else int(hop), blocks.size, -blocks.lead
    )
    weight = (1 + blocks.back / blocks.size) / 2
    return be.overlap(Windowed(_piece, (x,), windows, work, weight), length)
