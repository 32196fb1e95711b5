"""Forms that keep delays and long numerators out of a recursion's state."""

from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, Extended, Recursion, map_arrays

from .._core import wide
from .._core.arrays import join, merge, power, split, swap, to_length
from .._core.dtypes import DType, at_precision
from .._core.running import Treatment
from .._core.wide import Pair, Wide
from .._kernels import echoes, fir
from .._kernels.echoes import Echoes
from .._kernels.fir_sum import FirSum
from .forms import Blocked, Form, settled, starting_state


class Dots(NamedTuple):
    """A few taps, (..., 1, taps), for a backend that makes one pass of a sum of shifted signals."""

    reversed_taps: Array


class Unplanned(NamedTuple):
    """One filter for a short signal."""

    taps: Array


Taps: TypeAlias = fir.Fir | Echoes | Dots | Unplanned
Result: TypeAlias = tuple[Array, Wide]


def _convolved(be: Backend, x: Extended, taps: Taps, treatment: Treatment, outputs: range) -> Array:
    if isinstance(taps, Dots):
        weights = be.cast(taps.reversed_taps[..., 0, :], treatment.dtype)
        covered = be.cut(x, outputs.start - weights.shape[-1] + 1, outputs.stop)
        return be.window_dots(be.cast(covered, treatment.dtype), weights)
    if isinstance(taps, Unplanned):
        fir_sum = FirSum(taps.taps.shape[-1], skew=outputs.start)
        return fir.apply_once(be, x, taps.taps, fir_sum, treatment, count=len(outputs))
    if isinstance(taps, Echoes):
        return echoes.apply(be, x, taps, treatment, outputs)
    return fir.apply(be, x, taps, treatment, outputs)


def _output(be: Backend, form: Form, x: Array, treatment: Treatment) -> Array:
    return form.run(be, x, None, treatment)[0]


class Series(NamedTuple):
    """The numerator as an FIR filter, then the poles, if there are any."""

    b: Taps
    precision: DType
    poles: Form | None = None
    #: Needed for the final state of a filter with poles.
    a: Taps | None = None
    steady: Array = None

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        n = x.shape[-1]
        dtype = at_precision(treatment.dtype, self.precision)
        inner = treatment if dtype is treatment.dtype else treatment._replace(dtype=dtype)
        size = 0 if state is None else wide.parts(state)[0].shape[-1]
        y = _convolved(be, Extended(x), self.b, inner, range(n + size))
        own = None if self.steady is None else settled(be, x, self.steady)
        own = own if state is None else wide.narrowed(be, state, inner.dtype)
        if own is not None:  # the direct form's state is what earlier samples add to the next ones
            reach = min(n + size, own.shape[-1])
            y = join(be, y[..., :reach] + own[..., :reach], y[..., reach:])
        y, final = (y, None) if state is None else (y[..., :n], be.copy(y[..., n:]))
        if self.poles is not None:
            y = _output(be, self.poles, y, inner)
        if state is None:
            return be.cast(y, treatment.dtype), None
        if self.a is not None:
            final = final - _convolved(be, Extended(y), self.a, inner, range(n, n + size))
        return be.cast(y, treatment.dtype), wide.widened(be, final, not isinstance(state, Pair))


class Chain(NamedTuple):
    """Stages of equal order one after the other, from a state."""

    stages: tuple[Form, ...]
    precision: DType

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        inner = treatment._replace(dtype=at_precision(treatment.dtype, self.precision))
        order, finals = wide.parts(state)[0].shape[-1] // len(self.stages), []
        for k, stage in enumerate(self.stages):
            own = tuple(part[..., k * order : (k + 1) * order] for part in wide.parts(state))
            x, final = stage.run(be, x, wide.from_parts(own), inner)
            finals.append(wide.parts(final))
        joined = tuple(join(be, *parts) for parts in zip(*finals, strict=True))
        return be.cast(x, treatment.dtype), wide.from_parts(joined)


class Parallel(NamedTuple):
    """The first `delay` samples of the impulse response as an FIR filter, plus the rest of it.

    The two parts never overlap in time, so neither can cancel the other, as zeros and poles can.
    """

    head: Taps
    tail: Form
    delay: int
    steady: bool

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        n, delay, before = x.shape[-1], self.delay, None
        if self.steady:
            before = be.xp.broadcast_to(x[..., :1], (*x.shape[:-1], delay))
        extended = Extended(x, before)
        late = _output(be, self.tail, be.cut(extended, -delay, n - delay), treatment)
        return _convolved(be, extended, self.head, treatment, range(n)) + late, None


class Interleaved(NamedTuple):
    """A filter whose lags are all multiples of `stride`: the same one on so many signals."""

    each: Form
    stride: int

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        n, stride = x.shape[-1], min(self.stride, x.shape[-1])
        length = -(-n // stride)
        signals = swap(be, split(be, to_length(be, x, length * stride), length, stride))
        each = map_arrays(lambda m: m[..., None, :, :] if m.ndim > 2 else m, self.each)
        return merge(be, swap(be, _output(be, each, signals, treatment)))[..., :n], None


class DelayLine(NamedTuple):
    """Feedback with a gap, y[t] = x[t] + echoes(y)[t], in blocks of `hop` samples.

    A block gets the echoes of earlier ones at once. Those within it are the filter `near`.
    """

    feedback: Echoes
    hop: int
    near: Form | None

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        shape = (*self.feedback.lags.shape[:-2], self.feedback.reach)
        past = starting_state(be, x, None, shape, treatment.dtype)
        weight = max(self.feedback.lags.shape[-1] * self.hop / x.shape[-1], 1)
        work = Recursion(_block_by_block, (self, treatment), treatment.dtype, weight=weight)
        return be.carry(work, x, past)[0], None


def _block_by_block(
    be: Backend, x: Array, past: Array, operands: tuple[DelayLine, Treatment]
) -> tuple[Array, Array]:
    """`past` is the last `reach` outputs."""
    (feedback, hop, near), treatment = operands
    n, hop = x.shape[-1], min(hop, x.shape[-1])
    count, where = -(-n // hop), echoes.positions(be, feedback, hop)

    def step(past: Array, block: Array) -> tuple[Array, Array]:
        known = past if near is None else be.pad(past, 0, hop)
        y = block + echoes.summed(be, known, where, feedback)
        y = y if near is None else _output(be, near, y, treatment)
        return be.concat((past[..., hop:], y), -1), y

    blocks = split(be, to_length(be, be.cast(x, treatment.dtype), count * hop), count, hop)
    y = merge(be, be.xp.moveaxis(be.scan(step, past, be.xp.moveaxis(blocks, -2, 0))[1], 0, -2))
    return y[..., :n], be.cut(Extended(y, past), n - feedback.reach, n)


class Refined(NamedTuple):
    """Poles that are run twice: again on what the first result leaves of the equation.

    That squares the error of `poles`, down to that with which the equation was evaluated.
    """

    poles: Form
    a: Taps
    #: Takes over where the first result is too far off, if the device can branch.
    fallback: Form | None = None

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        # Rows that stay in the cache between the passes are faster; chunks need not be whole rows.
        operands = (self, treatment)
        y = _refined(be, x, operands) if be.chunked else be.rows(_refined, x, operands, weight=3)
        return y, None


def _refined(be: Backend, x: Array, operands: tuple[Refined, Treatment]) -> Array:
    xp, ((poles, a, fallback), treatment) = be.xp, operands
    first = _output(be, poles, x, treatment)
    residual = x - _convolved(be, Extended(first), a, treatment, range(x.shape[-1]))
    correction = _output(be, poles, residual, treatment)
    y = first + correction
    if fallback is None:
        return y
    size, error = (xp.sum(power(be, part), axis=-1) for part in (first, correction))
    converged = (error <= 16 * float(np.finfo(treatment.dtype).eps) * size) & xp.isfinite(size)
    return be.repaired(~xp.all(converged), lambda: _output(be, fallback, x, treatment), y)


class Guarded(NamedTuple):
    """A blocked form whose matrices may have saturated, and what then takes over if it can."""

    blocked: Blocked
    fallback: Form

    def run(self, be: Backend, x: Array, state: Wide, treatment: Treatment) -> Result:
        levels, _, ceiling, *_ = self.blocked.recurrence
        result = self.blocked.run(be, x, state, treatment)
        if ceiling is None:
            return result
        has_saturated = be.xp.any(be.xp.abs(levels[-1].response) >= ceiling**0.25)
        y, final = be.repaired(
            has_saturated, lambda: self.fallback.run(be, x, state, treatment), result
        )
        return y, final
