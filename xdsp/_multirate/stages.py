"""The stages of a conversion between two rates, and the form that each runs in.

One sharp filter sets the quality. Its length grows with the ratio, so for a large one, short
filters first lower the rate by whole factors.
"""

from fractions import Fraction
from math import floor, lcm, prod
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Extended, typical_size

from .._core.dtypes import DOUBLE
from .._core.plans import constants
from .._core.running import Treatment
from .._kernels import farrow, fir, spectral_rate
from .polyphase import Polyphase
from .pulses import Pulse

# With more taps than this over all its phases, a filter is replaced by polynomials.
_MOST_TAPS = 2**20
# Above this ratio, short filters come first. They leave at least the next, in steps up to the last.
_LARGEST_RATIO, _RATIO_LEFT, _LARGEST_FACTOR = 64, 8, 256
# The FFTs pay from so many blocks on, in all rows.
_FEWEST_BLOCKS = 4


def _sampled(pulse: Pulse, up: int, down: int) -> Array:
    factor = max(up, down)
    time = np.arange(-pulse.reach * factor, pulse.reach * factor + 1) / factor
    return pulse(time) * (up / factor)


def _polyphase(pulse: Pulse, up: int, down: int) -> Polyphase:
    if up == down:
        return Polyphase(np.ones(1), 1, 1)
    taps = constants(HOST, DOUBLE, _sampled, pulse, up, down)
    return Polyphase(taps, up, down, taps.size // 2)


class Converter(NamedTuple):
    """Hashable. Output m is at the input time `m ratio`."""

    pulse: Pulse
    ratio: Fraction
    #: Those of the short filters.
    factors: tuple[int, ...] = ()

    @classmethod
    def of(cls, pulse: Pulse, ratio: Fraction) -> "Converter":
        factors, left = [], ratio
        while left > _LARGEST_RATIO:
            most = min(floor(left / _RATIO_LEFT), _LARGEST_FACTOR)
            # A divisor of the ratio keeps what is left of it simple.
            factors.append(
                next((f for f in range(most, most // 2, -1) if left.numerator % f == 0), most)
            )
            left /= factors[-1]
        return cls(pulse, ratio, tuple(factors))

    @property
    def sharp(self) -> "Converter":
        """The last stage alone."""
        return Converter(self.pulse, self.ratio / prod(self.factors)) if self.factors else self

    @property
    def reach(self) -> int:
        """Of the sharp filter, in its own inputs."""
        down, up = self.sharp.ratio.as_integer_ratio()
        return -(-self.pulse.reach * max(down, up) // up)

    def form(self) -> Polyphase | farrow.Farrow:
        """That of the sharp filter, as a direct sum."""
        ratio, pulse = self.sharp.ratio, self.pulse
        down, up = ratio.as_integer_ratio()
        if up > pulse.terms and 2 * pulse.reach * max(up, down) > _MOST_TAPS:
            return farrow.Farrow(pulse, self.reach, pulse.terms, ratio)
        return _polyphase(pulse, up, down)

    @property
    def margin(self) -> int:
        """How far the inputs of an output lie from its time, at most."""
        form = self.form()
        margin = form.margin if isinstance(form, farrow.Farrow) else self.reach * (self.ratio != 1)
        for factor in reversed(self.factors):
            margin = (margin + self.pulse.short().reach) * factor
        return margin

    @property
    def period(self) -> int:
        """After so many inputs, all stages are back in phase."""
        form = self.form()
        stride = form.stride if isinstance(form, farrow.Farrow) else 1
        return lcm(self.ratio.numerator, stride * prod(self.factors))


def _lowered(be: Backend, x: Extended, design: Converter, treatment: Treatment) -> Extended:
    """All that the short filters make of `x`."""
    short = design.pulse.short()
    for factor in design.factors:
        stop = (x.origin + x.signal.shape[-1]) // factor + short.reach + 1
        outputs = range(x.origin // factor - short.reach, stop)
        plan = _polyphase(short, 1, factor).plan(be, treatment.dtype, len(outputs))
        x = Extended(fir.apply(be, x, plan, treatment, outputs), origin=outputs.start)
    return x


def directly(
    be: Backend, x: Extended, design: Converter, treatment: Treatment, outputs: range
) -> Array:
    """Some outputs, by direct sums."""
    form, x = design.form(), _lowered(be, x, design, treatment)
    if isinstance(form, farrow.Farrow):
        return farrow.apply(be, x, form, treatment, outputs)
    return fir.apply(be, x, form.plan(be, treatment.dtype, len(outputs)), treatment, outputs)


def whole(be: Backend, x: Array, design: Converter, treatment: Treatment, length: int) -> Array:
    """The first `length` outputs, in the fastest form."""
    sharp, signal = design.sharp, _lowered(be, Extended(x), design, treatment)
    if design.pulse.is_hidden(treatment.dtype) and sharp.ratio != 1 and be.may_read():
        blocks, shape = spectral_rate.layout(sharp.ratio, design.reach), signal.signal.shape
        if blocks and min(2 * shape[-1], typical_size(shape) // _FEWEST_BLOCKS) >= blocks.size:
            work = spectral_rate.Work(design.pulse, blocks, treatment, directly, sharp)
            return spectral_rate.apply(be, signal, work, length)
    return directly(be, signal, sharp, treatment, range(length))
