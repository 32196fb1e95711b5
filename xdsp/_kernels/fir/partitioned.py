"""A long FIR filter in a stream, with no latency: partitioned convolution.

The first taps are a direct sum. The others form levels. A level with partitions of B taps begins at
tap B, so its output for the next B samples depends only on input that has already come. Once in B
samples it transforms the last 2 B, multiplies the spectra that it has kept by those of its
partitions, and transforms the sum back.
"""

from functools import reduce
from math import prod
from operator import add
from typing import Any, NamedTuple

from xdsp_backends import Array, Backend, DType, Padded, Shape

from ..._core.arrays import join, merge, ramp, reverse, running_count, split, to_length
from ..._core.dtypes import complex_of, is_complex
from ..._core.running import Numerics
from .. import fft, nonfinite
from . import filtering
from .choice import Layout, choose
from .fir_sum import FirSum

#: Up to this many taps, one FFT over the whole history costs less than keeping spectra.
MOST_UNPARTITIONED = 2048
# Larger partitions make the mean step quicker, and their FFTs the worst one slower.
_SIZES = 256, 4096
_PRODUCTS = 2**16


class Partitions(NamedTuple):
    head: filtering.Fir
    #: For each level, (..., partitions, bins), from the last partition to the first.
    spectra: tuple[Array, ...]
    #: A weighted sum of the taps, by which a state tells that it comes from other ones.
    checksum: Array


class _Level(NamedTuple):
    #: (..., partitions, bins): of the input, the oldest first.
    spectra: Array
    #: (..., B): what the level adds during the current B samples.
    output: Array


def sizes(taps: int) -> tuple[int, ...]:
    """Of the partitions of each level."""
    return tuple(size for size in _SIZES if taps > 2 * size)


def head_layout(be: Backend) -> Layout:
    return choose(be, FirSum(_SIZES[0]), length=_SIZES[0])


def build(be: Backend, h: Array, dtype: DType, layout: Layout) -> Partitions:
    """For a stream of `dtype`."""
    taps, spectra = h.shape[-1], []
    for size, stop in zip(own := sizes(taps), (*own[1:], taps), strict=True):
        count = -(-stop // size) - 1
        parts = split(be, to_length(be, h[..., size:stop], count * size), count, size)
        spectra.append(fft.forward(be, reverse(be, parts, axis=-2), 2 * size, dtype.kind != "c"))
    head = filtering.build(be, h[..., : own[0]], layout)
    parts = be.detached(be.xp.real(h) + 0.7 * be.xp.imag(h) if is_complex(be, h) else h)
    flat = be.xp.reshape(parts, (-1,))
    checksum = be.xp.sum(flat * be.xp.sin(1 + 1.7 * ramp(be, flat.shape[0], flat)), keepdims=True)
    return Partitions(head, tuple(spectra), checksum)


def at_rest(
    be: Backend, plan: Partitions, batches: tuple[Shape, Shape], taps: int, dtype: DType
) -> tuple[Array, ...]:
    """The state, for the batch of the input and that of the output.

    It is the recent input, the time, the checksum, how many outputs a NaN has still to reach, and
    the arrays of each level.
    """
    (channels, batch), own = batches, sizes(taps)
    state = [be.zeros((*channels, 2 * own[-1]), dtype), be.zeros((1,), be.default_int)]
    state += be.copy(plan.checksum), be.zeros((*channels, 1), be.default_int)
    for size, spectra in zip(own, plan.spectra, strict=True):
        state += (
            be.zeros((*channels, *spectra.shape[-2:]), complex_of(dtype)),
            be.zeros((*batch, size), dtype),
        )
    return tuple(state)


def _part(be: Backend, x: Array, start: Array | int, length: int) -> Array:
    """Along the last axis, with zeros beyond its end."""
    if isinstance(start, int):
        return x[..., start : start + length]
    return be.take(be.pad(x, 0, length), start + be.arange(length))


def _dot(be: Backend, inputs: Array, weights: Array) -> Array:
    """Over the partitions. On a CPU a large temporary would be paged in, at ten times the cost."""
    count = weights.shape[-2]
    step = max(_PRODUCTS * count // max(prod(inputs.shape), 1), 1) if be.can_read() else count
    parts = (slice(first, min(first + step, count)) for first in range(0, count, step))
    return reduce(
        add, (be.xp.sum(inputs[..., own, :] * weights[..., own, :], axis=-2) for own in parts)
    )


def _sums(be: Backend, inputs: Array, weights: Array, periods: range) -> Array:
    """(..., periods, bins): the filter along the axis of the partitions, by the shorter loop."""
    count = weights.shape[-2]
    if len(periods) <= count:
        return be.xp.stack(
            [_dot(be, inputs[..., j : j + count, :], weights) for j in periods], axis=-2
        )
    total = inputs[..., periods.start : periods.stop, :] * weights[..., :1, :]
    for p in range(1, count):
        own = inputs[..., periods.start + p : periods.stop + p, :]
        total = be.add_product(total, own, weights[..., p : p + 1, :])
    return total


def _advanced(
    be: Backend, level: _Level, weights: Array, signal: tuple[Array, int], clock: Any
) -> Any:
    """What a level adds to the last `n` samples of a buffer, and its next state.

    `clock` is the time, and whether `level.output` is from other taps. They are Python values where
    the backend can read them, so that a step does no more than is due.
    """
    (buffer, n), (time, is_stale), size = signal, clock, level.output.shape[-1]
    phase, is_known, count = time % size, isinstance(time, int), weights.shape[-2]
    due = (phase + n) // size
    most, onesided = due if is_known else -(-n // size), not is_complex(be, buffer)

    def transformed(_: Any) -> tuple[Array, _Level]:
        inputs, first = level.spectra, int(is_known and not is_stale)
        if most:
            recent = _part(be, buffer, buffer.shape[-1] - n - size - phase, (most + 1) * size)
            new = fft.forward(be, be.frames(recent, 2 * size, size), 2 * size, onesided)
            inputs = join(be, inputs, new, axis=-2)
        outputs = fft.backward(
            be, _sums(be, inputs, weights, range(first, most + 1)), 2 * size, onesided
        )
        outputs = join(be, *[level.output] * first, merge(be, outputs[..., size:]))
        kept = inputs[..., most:, :]
        if most and not is_known:  # the last of the periods may not have ended
            kept = be.xp.where(due == most, kept, inputs[..., most - 1 : most - 1 + count, :])
        kept = be.copy(kept) if most > count else kept  # a view would hold all the others
        return _part(be, outputs, phase, n), _Level(
            kept, be.copy(_part(be, outputs, due * size, size))
        )

    if is_known:
        return transformed(None) if due or is_stale else (_part(be, level.output, phase, n), level)
    if n >= size or not be.compiles("when"):
        return transformed(None)
    return be.when(
        be.xp.any((due > 0) | is_stale), transformed, (_part(be, level.output, phase, n), level)
    )


def _reached(be: Backend, bad: Array, left: Array, taps: int) -> tuple[Array, Array]:
    """Which outputs of a block depend on a bad sample, and how many later ones do."""
    xp, n = be.xp, bad.shape[-1]
    time, counts = be.arange(n), running_count(be, bad)
    is_reached = (counts > be.cut(Padded(counts), -taps, n - taps)) | (time < left)
    ends = join(be, left, 0 * left + n, xp.where(bad, time + taps, 0))
    return is_reached, xp.max(ends, axis=-1, keepdims=True) - n


def step(
    be: Backend, x: Array, state: tuple[Array, ...], plan: Partitions, options: tuple[int, Numerics]
) -> tuple[Array, tuple[Array, ...]]:
    """The output of a block that is not empty, and the next state. The options count the taps."""
    (history, time, checksum, left, *arrays), (taps, numerics), n = state, options, x.shape[-1]
    x, is_reached = be.cast(x, numerics.dtype), None
    if numerics.isolate and not (be.known_finite(x) and not be.xp.any(left)):
        x, bad = be.finite_part(x)
        is_reached, left = _reached(be, bad, left, taps)
    buffer, is_stale = join(be, history, x), checksum != plan.checksum
    clock = (int(time[0]), bool(is_stale[0])) if be.can_read() else (time, is_stale)
    recent = Padded(buffer[..., -n - _SIZES[0] :], origin=-_SIZES[0])
    y = filtering.apply(be, recent, plan.head, numerics._replace(isolate=False), range(n))
    levels: list[Array] = []
    for weights, *level in zip(plan.spectra, arrays[::2], arrays[1::2], strict=True):
        added, after = _advanced(be, _Level(*level), weights, (buffer, n), clock)
        y, levels = y + added, [*levels, *after]
    y = y if is_reached is None else nonfinite.with_nans(be, y, is_reached)
    history = be.copy(buffer[..., n:]) if n > history.shape[-1] else buffer[..., n:]
    checksum = be.xp.where(is_stale, plan.checksum, checksum)
    return y, (history, (time + n % _SIZES[-1]) % _SIZES[-1], checksum, left, *levels)
