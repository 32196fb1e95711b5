"""Shifting a signal in frequency.

A phase is a large number of turns of which only the fraction matters, so it is reduced with more
digits than the signal has. The carrier is then the product of two short tables: one for the start
of each block, and one for the samples within it.
"""

from fractions import Fraction
from math import tau
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, DType, Padded, Sliding, Windowed, public

from .._core import extended
from .._core.annotations import ArrayT, Input
from .._core.arrays import cis, merge, split, swap
from .._core.checks import as_int, as_positive
from .._core.dtypes import widest, working_dtype
from .._core.extended import Extended
from .._core.inputs import (
    as_finite,
    as_signal,
    axis_of,
    backend_of,
    is_host,
    other_axes,
    result_batch,
)
from .._core.plans import constants, planned
from .._core.running import along
from .._kernels.fft.twiddles import phasors


class Carrier(NamedTuple):
    #: (..., 1, blocks) and (..., 1, block)
    coarse: Array
    fine: Array


def _times(n: int, n0: int) -> tuple[Array, Array]:
    block = 1 << (n.bit_length() + 1) // 2
    return n0 + block * np.arange(-(-max(n, 1) // block)), np.arange(block)


def _exact_carrier(frequency: Array, fs: float, n: int, n0: int) -> Carrier:
    rates = [-Fraction(f) / Fraction(fs) for f in frequency.ravel().tolist()]

    def table(times: Array) -> Array:
        rows = [phasors(rate.as_integer_ratio(), times) for rate in rates]
        return np.reshape(rows, (*frequency.shape, 1, times.size))

    return Carrier(*map(table, _times(n, n0)))


def _seconds(times: Array, fs: float, double: bool) -> Extended:
    return extended.from_host(times.astype(np.longdouble) / fs, double)


def turns_after(be: Backend, frequency: Array, times: Array, fs: float) -> Extended:
    """(..., times): the phase of a device's frequency at those samples, as a fraction of a turn."""
    seconds = constants(be, None, _seconds, times, fs, be.has_float64)
    rate = extended.widened(be, frequency[..., None], be.has_float64)
    return extended.fraction_of_product(be, rate, seconds)


def phasor(be: Backend, turns: Extended) -> Array:
    return cis(be, tau * extended.narrowed(be, turns, widest(be)))


def _device_carrier(be: Backend, frequency: Array, fs: float, n: int, n0: int) -> Carrier:
    tables = (phasor(be, turns_after(be, frequency, times, fs)) for times in _times(n, n0))
    return Carrier(*(table[..., None, :] for table in tables))


def plan_carrier(be: Backend, dtype: DType, frequency: Array, fs: float, times: range) -> Carrier:
    if is_host(frequency):
        return constants(be, dtype, _exact_carrier, frequency, fs, len(times), times.start)
    return planned(be, dtype, _device_carrier, frequency, fs, len(times), times.start)


def _turned(be: Backend, x: Array, coarse: Array, fine: Array) -> Array:
    return x * fine * coarse


def _blocks(be: Backend, segments: tuple[Array], windows: Sliding, carrier: Carrier) -> Array:
    (count, _, block, start), fine = windows, carrier.fine
    coarse = swap(be, carrier.coarse[..., start // block : start // block + count])
    x = be.cast(split(be, segments[0], count, block), be.dtype_of(fine))
    return merge(be, be.fused(_turned, x, coarse, fine))


def mixed(be: Backend, x: Array, carrier: Carrier) -> Array:
    n, block = x.shape[-1], carrier.fine.shape[-1]
    # A fraction as the hop says that each piece must be told where it is.
    windows = Sliding(carrier.coarse.shape[-1], Fraction(block), block)
    return be.overlap(Windowed(_blocks, (Padded(x),), windows, carrier, 4), n)


def as_start(value: object) -> int:
    n0 = as_int(value, "n0")
    if abs(n0) > 2**62:
        raise ValueError(f"n0 must be within 2**62 of zero, got {n0}")
    return n0


@public
def frequency_shift(
    x: Input[ArrayT], frequency: Input[ArrayT], fs: float, *, n0: int = 0, axis: int = -1
) -> ArrayT:
    """Move the spectrum up: `y[n] = x[n] exp(2j pi frequency (n + n0) / fs)`.

    The phase of a host frequency is exact at any `n + n0`, in any precision. That of a library's
    frequency has 48 bits or more, less those of its number of whole turns.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    frequency
        By how much; negative for down. An array broadcasts against the other axes of `x`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    n0
        The time of the first sample, for a block of a longer signal.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        Complex, in the shape of `x`.

    Examples
    --------
    >>> xdsp.frequency_shift(np.ones(4), 1, 4, n0=10**12 + 2).real.round() + 0
    array([-1.,  0.,  1.,  0.])
    """
    be = backend_of(x=x, frequency=frequency)
    x, shift = as_signal(be, x, "x"), as_finite(be, frequency, "frequency")
    axis, fs, n0 = axis_of(x, axis), as_positive(fs, "fs"), as_start(n0)
    result_batch(be, x.shape[axis], x=other_axes(x, axis), frequency=shift.shape)
    carrier = plan_carrier(be, working_dtype(be, x), shift, fs, range(n0, n0 + x.shape[axis]))
    return along(be, mixed, x, axis, carrier)
