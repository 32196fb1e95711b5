"""The stages of a conversion between two rates, and the form that each runs in.

One sharp filter sets the quality. Its length grows with the ratio, so for a large one, short
filters first lower the rate by whole factors.
"""

from fractions import Fraction
from math import floor, lcm, prod
from typing import NamedTuple, overload

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, Padded, Shape, between, typical_size

from .._core.dtypes import DOUBLE, SINGLE
from .._core.plans import constants
from .._core.running import Numerics
from .._kernels import fir
from .._kernels.resampling import farrow, fft_blocks
from .._kernels.resampling.farrow import Farrow
from .._kernels.resampling.fft_blocks import Blocks
from .lowpass import Lowpass
from .polyphase import Polyphase

# With more taps than this over all its phases, a filter is replaced by polynomials.
_MOST_TAPS = 2**20
# Above this ratio, short filters come first. They leave at least the next, in steps up to the last.
_LARGEST_RATIO, _RATIO_LEFT, _LARGEST_FACTOR = 64, 8, 256
# The fewest blocks, over all rows, for which the FFTs pay.
_FEWEST_BLOCKS = 4


def _sampled(lowpass: Lowpass, up: int, down: int) -> Array:
    factor = max(up, down)
    time = np.arange(-lowpass.reach * factor, lowpass.reach * factor + 1) / factor
    return lowpass(time) * (up / factor)


def _polyphase(lowpass: Lowpass, up: int, down: int) -> Polyphase:
    if up == down:
        return Polyphase(np.ones(1), 1, 1)
    taps = constants(HOST, DOUBLE, _sampled, lowpass, up, down)
    return Polyphase(taps, up, down, taps.size // 2)


class Converter(NamedTuple):
    """Hashable. Output m is at the input time `m ratio`."""

    lowpass: Lowpass
    ratio: Fraction
    #: Those of the short filters.
    factors: tuple[int, ...] = ()

    @classmethod
    def of(cls, lowpass: Lowpass, ratio: Fraction) -> "Converter":
        factors, left = [], ratio
        while left > _LARGEST_RATIO:
            most = min(floor(left / _RATIO_LEFT), _LARGEST_FACTOR)
            # A divisor of the ratio keeps what is left of it simple.
            factors.append(
                next((f for f in range(most, most // 2, -1) if left.numerator % f == 0), most)
            )
            left /= factors[-1]
        return cls(lowpass, ratio, tuple(factors))

    @property
    def sharp(self) -> "Converter":
        """The last stage alone."""
        return Converter(self.lowpass, self.ratio / prod(self.factors)) if self.factors else self

    @property
    def reach(self) -> int:
        """Of the sharp filter, in its own inputs."""
        down, up = self.sharp.ratio.as_integer_ratio()
        return -(-self.lowpass.reach * max(down, up) // up)

    @property
    def margin(self) -> int:
        """How far the inputs of an output lie from its time, at most."""
        form = choose(self)
        margin = form.margin if isinstance(form, Farrow) else self.reach * (self.ratio != 1)
        for factor in reversed(self.factors):
            margin = (margin + self.lowpass.short().reach) * factor
        return margin

    @property
    def period(self) -> int:
        """The inputs after which all stages are back in phase."""
        form = choose(self)
        stride = form.stride if isinstance(form, Farrow) else 1
        return lcm(self.ratio.numerator, stride * prod(self.factors))


@overload
def choose(design: Converter) -> Polyphase | Farrow: ...
@overload
def choose(
    design: Converter, signal: tuple[Shape, DType] | None
) -> Blocks | Polyphase | Farrow: ...
def choose(
    design: Converter, signal: tuple[Shape, DType] | None = None
) -> Blocks | Polyphase | Farrow:
    """The implementation of the sharp filter. FFTs need a whole `signal` whose values are read."""
    ratio, lowpass = design.sharp.ratio, design.lowpass
    if signal and ratio != 1 and lowpass.stop_band_rounds_away(signal[1]):
        blocks, shape = fft_blocks.layout(ratio, design.reach), signal[0]
        if blocks and min(2 * shape[-1], typical_size(shape) // _FEWEST_BLOCKS) >= blocks.size:
            return blocks
    down, up = ratio.as_integer_ratio()
    if up > lowpass.terms and 2 * lowpass.reach * max(up, down) > _MOST_TAPS:
        return Farrow(
            lowpass, design.reach, lowpass.terms, ratio, lowpass.stop_band_rounds_away(SINGLE)
        )
    return _polyphase(lowpass, up, down)


def _decimated(be: Backend, x: Padded, design: Converter, numerics: Numerics) -> Padded:
    """All that the short filters make of `x`."""
    short = design.lowpass.short()
    for factor in design.factors:
        stop = (x.origin + x.signal.shape[-1]) // factor + short.reach + 1
        outputs = between(x.origin // factor - short.reach, stop)
        plan = _polyphase(short, 1, factor).plan(be, numerics.dtype, stop - outputs.start)
        x = Padded(fir.apply(be, x, plan, numerics, outputs), origin=outputs.start)
    return x


def by_direct_sums(
    be: Backend, x: Padded, design: Converter, numerics: Numerics, outputs: range
) -> Array:
    """Some outputs, by direct sums."""
    form, x = choose(design), _decimated(be, x, design, numerics)
    if isinstance(form, Farrow):
        return farrow.apply(be, x, form, numerics, outputs)
    plan = form.plan(be, numerics.dtype, outputs.stop - outputs.start)
    return fir.apply(be, x, plan, numerics, outputs)


def convert(be: Backend, x: Array, design: Converter, numerics: Numerics, length: int) -> Array:
    """The first `length` outputs, in the fastest form."""
    sharp, signal = design.sharp, _decimated(be, Padded(x), design, numerics)
    reads = be.can_read() or not be.holds_whole_rows()  # a chunk is read in its task
    form = choose(sharp, (signal.signal.shape, numerics.dtype) if reads else None)
    if isinstance(form, Blocks):
        work = fft_blocks.Work(design.lowpass, form, numerics, by_direct_sums, sharp)
        return fft_blocks.apply(be, signal, work, length)
    return by_direct_sums(be, signal, sharp, numerics, between(0, length))
