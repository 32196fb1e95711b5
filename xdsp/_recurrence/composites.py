"""Forms that keep delays and long numerators out of a recursion's state."""

from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, Kernel, Padded, Recursion, between, map_arrays

from .._core import extended
from .._core.arrays import join, merge, power, split, swap, to_length
from .._core.dtypes import DType, at_precision
from .._core.extended import Extended
from .._core.running import Numerics, within_cache
from .._kernels import fir
from .._kernels.fir import sparse
from .._kernels.fir.sparse import SparseFir
from .forms import Blocked, Form, starting_state, steady_start


class Dots(NamedTuple):
    """A few taps, (..., 1, taps), for a backend that makes one pass of a sum of shifted signals."""

    reversed_taps: Array


Taps: TypeAlias = fir.Fir | SparseFir | Dots
Result: TypeAlias = tuple[Array, Extended]


def _convolved(be: Backend, x: Padded, taps: Taps, numerics: Numerics, outputs: range) -> Array:
    if isinstance(taps, Dots):
        weights = be.cast(taps.reversed_taps[..., 0, :], numerics.dtype)
        covered = be.cut(x, outputs.start - weights.shape[-1] + 1, outputs.stop)
        return be.window_dots(be.cast(covered, numerics.dtype), weights)
    if isinstance(taps, SparseFir):
        return sparse.apply(be, x, taps, numerics, outputs)
    return fir.apply(be, x, taps, numerics, outputs)


def _output(be: Backend, form: Form, x: Array, numerics: Numerics) -> Array:
    return form.run(be, x, None, numerics)[0]


class Series(NamedTuple):
    """The numerator as an FIR filter, then the poles, if there are any."""

    b: Taps
    precision: DType
    poles: Form | None = None
    #: Needed for the final state of a filter with poles.
    a: Taps | None = None
    steady: Array = None

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        n = x.shape[-1]
        dtype = at_precision(numerics.dtype, self.precision)
        inner = numerics if dtype is numerics.dtype else numerics._replace(dtype=dtype)
        size = 0 if state is None else extended.parts(state)[0].shape[-1]
        y = _convolved(be, Padded(x), self.b, inner, between(0, n + size))
        own = None if self.steady is None else steady_start(be, x, self.steady)
        own = own if state is None else extended.narrowed(be, state, inner.dtype)
        if own is not None:  # the direct form's state is what earlier samples add to the next ones
            reach = min(n + size, own.shape[-1])
            y = join(be, y[..., :reach] + own[..., :reach], y[..., reach:])
        y, final = (y, None) if state is None else (y[..., :n], be.copy(y[..., n:]))
        if self.poles is not None:
            y = _output(be, self.poles, y, inner)
        if state is not None and self.a is not None:
            final = final - _convolved(be, Padded(y), self.a, inner, range(n, n + size))
        return be.cast(y, numerics.dtype), extended.like(be, final, state)


class Chain(NamedTuple):
    """Stages of equal order one after the other, from a state."""

    stages: tuple[Form, ...]
    precision: DType

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        inner = numerics._replace(dtype=at_precision(numerics.dtype, self.precision))
        order, finals = extended.parts(state)[0].shape[-1] // len(self.stages), []
        for k, stage in enumerate(self.stages):
            own = tuple(part[..., k * order : (k + 1) * order] for part in extended.parts(state))
            x, final = stage.run(be, x, extended.from_parts(own), inner)
            finals.append(extended.parts(final))
        joined = tuple(join(be, *parts) for parts in zip(*finals, strict=True))
        return be.cast(x, numerics.dtype), extended.from_parts(joined)


class Parallel(NamedTuple):
    """The first `delay` samples of the impulse response as an FIR filter, plus the rest of it.

    The two parts never overlap in time, so neither can cancel the other, as zeros and poles can.
    """

    head: Taps
    tail: Form
    delay: int
    steady: bool

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        n, delay, before = x.shape[-1], self.delay, None
        if self.steady:
            before = be.xp.broadcast_to(x[..., :1], (*x.shape[:-1], delay))
        padded_signal = Padded(x, before)
        late = _output(be, self.tail, be.cut(padded_signal, -delay, n - delay), numerics)
        return _convolved(be, padded_signal, self.head, numerics, range(n)) + late, None


class Interleaved(NamedTuple):
    """A filter whose lags are all multiples of `stride`: a short one on `stride` signals."""

    each: Form
    stride: int

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        n, stride = x.shape[-1], min(self.stride, x.shape[-1])
        length = -(-n // stride)
        signals = swap(be, split(be, to_length(be, x, length * stride), length, stride))
        each = map_arrays(lambda m: m[..., None, :, :] if m.ndim > 2 else m, self.each)
        return merge(be, swap(be, _output(be, each, signals, numerics)))[..., :n], None


class DelayLine(NamedTuple):
    """Sparse feedback, y[t] = x[t] + feedback(y)[t], in blocks of `hop` samples.

    A block gets the feedback from earlier ones at once. That within it is the filter `near`.
    """

    feedback: SparseFir
    hop: int
    near: Form | None

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        shape = (*self.feedback.lags.shape[:-2], self.feedback.reach)
        past = starting_state(be, x, None, shape, numerics.dtype)
        weight = max(self.feedback.lags.shape[-1] * self.hop / x.shape[-1], 1)
        work = Recursion(_block_by_block, (self, numerics), numerics.dtype, weight=weight)
        return be.carry(work, x, past)[0], None


def _block_by_block(
    be: Backend, x: Array, past: Array, operands: tuple[DelayLine, Numerics]
) -> tuple[Array, Array]:
    """`past` is the last `reach` outputs."""
    (feedback, hop, near), numerics = operands
    n, hop = x.shape[-1], min(hop, x.shape[-1])
    count, where = -(-n // hop), sparse.positions(be, feedback, hop)

    def step(past: Array, block: Array) -> tuple[Array, Array]:
        known = past if near is None else be.pad(past, 0, hop)
        y = block + sparse.summed(be, known, where, feedback)
        y = y if near is None else _output(be, near, y, numerics)
        return be.xp.concat((past[..., hop:], y), axis=-1), y

    blocks = split(be, to_length(be, be.cast(x, numerics.dtype), count * hop), count, hop)
    y = merge(be, be.xp.moveaxis(be.scan(step, past, be.xp.moveaxis(blocks, -2, 0))[1], 0, -2))
    return y[..., :n], be.cut(Padded(y, past), n - feedback.reach, n)


class Refined(NamedTuple):
    """Poles that are run twice; see `refined`."""

    poles: Form
    a: Taps
    fallback: Form | None = None

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        return within_cache(be, _refined, x, (self, numerics), weight=3), None


def _refined(be: Backend, x: Array, operands: tuple[Refined, Numerics]) -> Array:
    (poles, a, fallback), numerics = operands

    def residual(y: Array) -> Array:
        return x - _convolved(be, Padded(y), a, numerics, range(x.shape[-1]))

    solve, plainly = (
        form and partial(_output, be, form, numerics=numerics) for form in (poles, fallback)
    )
    return refined(be, x, solve, residual, plainly)


def refined(be: Backend, right: Array, solve: Any, residual: Kernel, plainly: Any) -> Array:
    """`solve(right)`, corrected by `solve(residual(that))`, for unknowns along the last axis.

    That squares the error of `solve`, down to the one with which the residual was found. If the
    first result is too far off and the device can branch, any `plainly(right)` takes over.
    """
    first = solve(right)
    correction = solve(residual(first))
    if plainly is None:
        return first + correction
    size, error = (be.xp.sum(power(be, part), axis=-1) for part in (first, correction))
    eps = float(np.finfo(be.dtype_of(first)).eps)
    converged = (error <= 16 * eps * size) & be.xp.isfinite(size)
    return be.when(~be.xp.all(converged), lambda _: plainly(right), first + correction)


class Guarded(NamedTuple):
    """A blocked form whose matrices may have saturated, and what then takes over if it can."""

    blocked: Blocked
    fallback: Form

    def run(self, be: Backend, x: Array, state: Extended, numerics: Numerics) -> Result:
        levels, _, ceiling, *_ = self.blocked.recurrence
        result = self.blocked.run(be, x, state, numerics)
        if ceiling is None:
            return result
        has_saturated = be.xp.any(be.xp.abs(levels[-1].response) >= ceiling**0.25)
        return be.when(has_saturated, lambda _: self.fallback.run(be, x, state, numerics), result)
