"""The streaming mixer and filter bank."""

import cmath
from collections.abc import Hashable
from fractions import Fraction
from math import tau

import numpy as np

from xdsp_backends import Array, Backend, DType, public

from .._core import extended
from .._core.annotations import AnyInput
from .._core.checks import as_positive
from .._core.dtypes import complex_of
from .._core.extended import Extended
from .._core.inputs import as_finite, backend_of, broadcast_batch, is_host
from .._core.plans import constants, planned
from .._core.running import run
from .._multirate import mixing
from .._multirate.channelizer import as_bank, channels_of, oldest_first
from .history import Emitter, WithHistory
from .processor import Arrays, Header, Processor, Stepped, snapshot

# Up to this many samples, a block on the host is multiplied by one table of the carrier.
_SHORT_BLOCK = 2**14


def _rates(frequency: float, fs: float) -> tuple[float, float]:
    """Turns per sample as a sum, whose first part has exact products with a short block's times."""
    (a, b), (c, d) = frequency.as_integer_ratio(), fs.as_integer_ratio()
    coarse, rest = divmod((a * d) % (b * c) << 32, b * c)
    return coarse / 2**32, rest / (b * c << 32)


def _short_carrier(rates: tuple[float, float], n: int, dtype: DType) -> Array:
    """For at least `n` samples, as the product of two short tables."""
    bits = n.bit_length()
    times = np.arange(1 << bits // 2) << bits - bits // 2, np.arange(1 << bits - bits // 2)
    coarse, fine = (np.exp(1j * tau * (rates[0] * t % 1 + rates[1] * t)) for t in times)
    return (coarse[:, None] * fine).astype(complex_of(dtype)).reshape(-1)


def _exact_turns(frequency: Array, fs: float, samples: int, double: bool) -> Extended:
    turns = [Fraction(f) / Fraction(fs) * samples % 1 for f in frequency.ravel().tolist()]
    return extended.from_host(np.array(turns, float).reshape(*frequency.shape, 1), double)


def _device_turns(be: Backend, frequency: Array, fs: float, samples: int) -> Extended:
    return mixing.turns_after(be, frequency, np.array([samples]), fs)


def _parts(be: Backend, turns: Extended) -> Arrays:
    return tuple(map(be.copy, extended.parts(turns)))


def _shifted(
    be: Backend, x: Array, arrays: Arrays, carrier: mixing.Carrier, advance: Extended
) -> Stepped:
    turns = extended.from_parts(arrays)
    start = be.cast(mixing.phasor(be, turns), be.dtype_of(carrier.coarse))
    y = mixing.mixed(be, x, carrier._replace(coarse=carrier.coarse * start[..., None]))
    return y, extended.parts(
        extended.fraction(
            be, turns + advance if be.has_float64 else extended.add(be, turns, advance)
        )
    )


class FrequencyShift(Processor):
    """`frequency_shift` in blocks. Each output is as long as its block, and the tail is empty.

    The state is the phase, so another `FrequencyShift` takes it over without a jump.

    Parameters
    ----------
    frequency
        By how much to shift; negative for down. An array broadcasts against the channels.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    n0
        The time of the first sample.
    axis
        The time axis of a block.

    Examples
    --------
    >>> p = xdsp.stream.FrequencyShift(1, 4)
    >>> y, state = p.step([1, 1], p.init([0]))
    >>> p.step([1], state)[0].real
    array([-1.])
    """

    _data = ("_frequency",)

    @public
    def __init__(self, frequency: AnyInput, fs: float, *, n0: int = 0, axis: int = -1) -> None:
        super().__init__(axis)
        be = backend_of(frequency=frequency)
        self._frequency = snapshot(as_finite(be, frequency, "frequency"))
        self._fs, self._n0 = as_positive(fs, "fs"), mixing.as_start(n0)

    def _turns(self, be: Backend, samples: int) -> Extended:
        if is_host(self._frequency):
            return constants(
                be, None, _exact_turns, self._frequency, self._fs, samples, be.has_float64
            )
        return planned(be, None, _device_turns, self._frequency, self._fs, samples)

    def _initial(self, be: Backend, header: Header) -> Arrays:
        broadcast_batch(block=header.channels, frequency=self._frequency.shape)
        return run(be, _parts, self._turns(be, self._n0))

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        n = block.shape[-1]
        if is_host(block) and block.size <= _SHORT_BLOCK and not self._frequency.ndim:
            rates = self._planned(None, _rates, self._frequency.item(), self._fs)
            carrier = self._planned(
                (header.dtype, n.bit_length()), _short_carrier, rates, n, header.dtype
            )
            turns = arrays[0].item()
            y = block * (carrier[:n] * cmath.rect(1, tau * turns))
            turns += rates[0] * n % 1 + rates[1] * n
            return be.cast(y, carrier.dtype), (np.array([turns - round(turns)]),)
        carrier = mixing.plan_carrier(be, header.dtype, self._frequency, self._fs, range(n))
        return run(be, _shifted, block, arrays, carrier, self._turns(be, n))

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        batch = broadcast_batch(block=header.channels, frequency=self._frequency.shape)
        return be.zeros((*batch, 0), complex_of(header.dtype))


class Channelizer(WithHistory):
    """`channelize` in blocks: samples in, and `(..., channels, times)` out. The tail is empty.

    Parameters
    ----------
    channels
        How many there are.
    h
        The low-pass, `(..., taps)`; by default that of `channelize`.
    oversample
        How many times its spacing each channel's rate is; a divisor of `channels`.
    axis
        The time axis of a block. The two axes of the output always come last.

    Examples
    --------
    >>> p = xdsp.stream.Channelizer(8, oversample=2)
    >>> p.step(np.ones(80), p.init(np.ones(80)))[0].shape
    (8, 20)
    """

    _axes_out = 0

    @public
    def __init__(
        self, channels: int, *, h: AnyInput | None = None, oversample: int = 1, axis: int = -1
    ) -> None:
        super().__init__(axis)
        taps, self._bank = as_bank(backend_of(h=h), channels, h, oversample)
        self._taps, self._data = snapshot(taps), () if h is None else ("_taps",)
        self._history, self._repeat = taps.shape[-1] - 1, self._bank.channels

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._bank

    def _initial(self, be: Backend, header: Header) -> Arrays:
        broadcast_batch(block=header.channels, h=self._taps.shape[:-1])
        return super()._initial(be, header)

    def _items(self, samples: int) -> int:
        return -(-samples // self._bank.hop)

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        weights = planned(be, dtype, oldest_first, self._taps)
        return Emitter(channels_of, (weights, (self._bank, dtype), range(first, first + count)))
