"""Streaming rate conversion at a ratio that may change from block to block."""

from collections.abc import Hashable
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import join
from .._core.checks import as_positive, check_fits, check_result, refuse_traced
from .._core.plans import constants, deliver
from .._core.running import run
from .._multirate.fractional import at_windows, window_matrix
from .._multirate.lowpass import Quality, as_lowpass
from .processor import Arrays, Header, Processor, State, Stepped

# Time is a whole number of 2^-96 input samples, so that rounding never adds up to anything.
_BITS = 96
# An output whose time is within this share of a sample of a block's end belongs to the next block.
_SLACK = 1 << _BITS - 30
_LOWEST_SHARE = 0.875
# The low-pass narrows in steps of this many to an octave.
_WIDTHS = 128


class _Clock(NamedTuple):
    #: The time of the next output, counted from the next input sample, less the delay.
    position: int
    ratio: float
    #: By how many steps the low-pass has narrowed.
    narrowed: int


def _interval(ratio: float) -> int:
    numerator, denominator = ratio.as_integer_ratio()
    return (denominator << _BITS) // numerator


def _resampled(be: Backend, block: Array, history: Array, places: Arrays, matrix: Array) -> Stepped:
    buffer = join(be, history, be.cast(block, be.dtype_of(history)))
    return at_windows(be, buffer, places, matrix), (be.copy(buffer[..., block.shape[-1] :]),)


class VariableResampler(Processor):
    """`resample_rate` in blocks, at a ratio that may change with each one, as between two clocks.

    Each output lies `1 / ratio` input samples after the one before, so the position never jumps. It
    is kept to 2^-96 of a sample. A block of `n` samples gives about `n ratio` outputs, so `step`
    cannot be traced.

    No ratio from `min_ratio` up causes aliasing, and a lower one is refused. The low-pass is that
    of `resample_rate` at first. It narrows to the lowest ratio so far, in steps of 0.5%, and does
    not widen again.

    Parameters
    ----------
    ratio
        The output rate over the input rate, where `step` is given no other.
    quality
        `"fast"`, `"high"` or `"best"`: flat up to 80%, 90% or 95% of the lower Nyquist
        frequency, with aliases below -80, -125 or -160 dB.
    min_ratio
        The lowest ratio that `step` may be given; `0.875 min(ratio, 1)` by default. The latency
        grows with its inverse.
    axis
        The time axis of a block.

    Examples
    --------
    >>> p = xdsp.stream.VariableResampler(1.0)
    >>> y, state = p.step(np.ones(1000), p.init([0]), ratio=1.002)
    >>> y.shape, y[-1:]
    ((1002,), array([1.]))
    """

    @public
    def __init__(
        self,
        ratio: float,
        *,
        quality: Quality = "high",
        min_ratio: float | None = None,
        axis: int = -1,
    ) -> None:
        super().__init__(axis)
        self._ratio, self._lowpass = as_positive(ratio, "ratio"), as_lowpass(quality)
        self._share = min(self._ratio, 1)
        self._lowest = (
            _LOWEST_SHARE * self._share
            if min_ratio is None
            else as_positive(min_ratio, "min_ratio")
        )
        if self._lowest > self._ratio:
            raise ValueError(f"min_ratio must be at most ratio={ratio}, got {min_ratio}")
        reach = self._lowpass.reach / self._bandwidth(self._narrowed_for(self._lowest))
        check_fits(
            ceil(16 * self._lowpass.terms * reach * max(ratio, 1)),
            f"ratio={ratio}",
            "chain two resamplers",
        )
        # The outputs are delayed until they depend on no later input than their own time.
        self._latency = ceil((ceil(reach) + 1) * self._ratio)
        self._delay = self._latency * _interval(self._ratio)
        self._history = (self._delay >> _BITS) + ceil(reach) + 1

    def _narrowed_for(self, ratio: float) -> int:
        return max(ceil(_WIDTHS * (log2(self._share) - log2(ratio))), 0)

    def _bandwidth(self, narrowed: int) -> float:
        return self._share * 2 ** (-narrowed / _WIDTHS)

    @public
    def step(
        self, block: Input[ArrayT], state: State[ArrayT], ratio: float | None = None
    ) -> tuple[ArrayT, State[ArrayT]]:
        """The output for a block of any length, and the next state. `state` stays valid.

        Parameters
        ----------
        block
            The next samples, with the channels that the state was made for.
        state
            What `init` or the last `step` returned.
        ratio
            The output rate over the input rate, for the outputs of this step; by default the one
            that the processor was made with.

        Returns
        -------
        y : array
            The samples that are due.
        state : State
            The state after the block.
        """
        refuse_traced(ratio, "ratio")
        chosen = self._ratio if ratio is None else as_positive(ratio, "ratio")
        if chosen < self._lowest:
            raise ValueError(
                f"ratio={ratio} would alias; it must be at least {self._lowest:.6g}, unless the "
                f"VariableResampler is made with a lower min_ratio"
            )
        be, x, header, arrays = self._taken(block, state)
        if be.is_traced(x):
            raise TypeError(
                "VariableResampler.step cannot be traced, as under jit, since the length of its "
                "output depends on ratio; call it outside, or use Resampler or resample_at"
            )
        clock = header.phase or _Clock(0, chosen, 0)
        clock = _Clock(clock.position, chosen, max(clock.narrowed, self._narrowed_for(chosen)))
        end = x.shape[-1] << _BITS
        y, arrays, position = self._until(be, x, arrays, clock, end)
        return self._given(y, State.of(header, clock._replace(position=position - end), arrays))

    def _until(
        self, be: Backend, x: Array, arrays: Arrays, clock: _Clock, end: int
    ) -> tuple[Array, Arrays, int]:
        """The outputs before the position `end`, the next history, and the position after them."""
        interval, share = _interval(clock.ratio), self._bandwidth(clock.narrowed)
        count, dtype = (
            max(-((clock.position + _SLACK - end) // interval), 0),
            be.dtype_of(arrays[0]),
        )
        check_result(be, tuple(x.shape[:-1]), count)
        reach = ceil(self._lowpass.reach / share)
        first = (clock.position - self._delay) / 2**_BITS + (self._history - reach + 1)
        starts, fractions = np.divmod(first + np.arange(count) * (1 / clock.ratio), 1)
        places = deliver(be, dtype, (starts.astype(int), 2 * fractions - 1))
        matrix = constants(be, dtype, window_matrix, self._lowpass, share, reach)
        return *run(be, _resampled, x, arrays[0], places, matrix), clock.position + count * interval

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._history, self._delay, self._lowpass

    def _initial(self, be: Backend, header: Header) -> Arrays:
        return (be.zeros((*header.channels, self._history), header.dtype),)

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        clock: Any = header.phase or _Clock(0, self._ratio, 0)
        silence = be.zeros((*header.channels, (self._delay >> _BITS) + 1), header.dtype)
        return self._until(be, silence, arrays, clock, self._delay)[0]
