"""The streaming mixer and filter bank."""

from collections.abc import Hashable
from fractions import Fraction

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

    Examples
    --------
    >>> p = xdsp.stream.FrequencyShift(1, 4)
    >>> y, state = p.step([1, 1], p.init([0]))
    >>> p.step([1], state)[0].real
    array([-1.])
    """

    _data = ("_frequency",)

    @public
    def __init__(self, frequency: AnyInput, fs: float, *, n0: int = 0) -> None:
        super().__init__()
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

    Examples
    --------
    >>> p = xdsp.stream.Channelizer(8, oversample=2)
    >>> p.step(np.ones(80), p.init(np.ones(80)))[0].shape
    (8, 20)
    """

    @public
    def __init__(self, channels: int, *, h: AnyInput | None = None, oversample: int = 1) -> None:
        super().__init__()
        taps, self._bank = as_bank(backend_of(h=h), channels, h, oversample)
        self._taps, self._data = snapshot(taps), () if h is None else ("_taps",)
        self._history = taps.shape[-1] - 1

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._bank

    def _initial(self, be: Backend, header: Header) -> Arrays:
        broadcast_batch(block=header.channels, h=self._taps.shape[:-1])
        return super()._initial(be, header)

    def _period(self) -> int:
        return self._bank.channels

    def _items(self, samples: int) -> int:
        return -(-samples // self._bank.hop)

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        weights = planned(be, dtype, oldest_first, self._taps)
        return Emitter(channels_of, (weights, (self._bank, dtype), range(first, first + count)))
