"""The sum that every FIR kernel computes, and how a kernel repeats along the signal."""

from typing import NamedTuple

from xdsp_backends import Array, Sliding, blocks_for


class FirSum(NamedTuple):
    """y[m] = sum_i x[i] h[m down + skew - i up], for a filter `h` of `taps` coefficients."""

    taps: int
    up: int = 1
    down: int = 1
    skew: int = 0

    def first_inputs(self, m: Array) -> Array:
        """The earliest input that each output `m` depends on."""
        return -((self.taps - 1 - self.skew - m * self.down) // self.up)

    def last_inputs(self, m: Array) -> Array:
        return (m * self.down + self.skew) // self.up


class Repeat(NamedTuple):
    """A period of the polyphase filter. It takes `span` inputs to `outputs` samples."""

    #: The inputs from one period to the next.
    hop: int
    span: int
    #: The first input of the first repeat.
    start: int
    outputs: int

    def covering(self, first: int, outputs: int) -> Sliding:
        """The windows of input that give `outputs` samples, from period `first` on."""
        count = blocks_for(outputs, self.outputs)
        return Sliding(count, self.hop, self.span, self.start + first * self.hop)
