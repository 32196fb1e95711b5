"""Streaming filters."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from xdsp_backends import Array, Backend, Padded, Shape, public

from .._core import extended
from .._core.annotations import AnyInput
from .._core.arrays import to_length
from .._core.checks import as_axis, as_choice, as_flag
from .._core.coefficients import Cascade, Sections, as_sections
from .._core.dtypes import DType
from .._core.inputs import as_coefficients, as_taps, backend_of, broadcast_batch, to_device
from .._core.plans import planned
from .._core.running import Numerics, run
from .._core.scaling import times_power_of_two
from .._filtering.state import (
    Entry,
    StateShape,
    as_state,
    entered,
    plan_entry,
    plan_exponents,
    plan_scale,
)
from .._kernels import fir
from .._kernels.fir import partitioned
from .._kernels.iir import direct_form
from .._multirate.polyphase import Polyphase
from .._recurrence.choice import choose, needs_no_plan
from .._recurrence.execution import from_state
from .._recurrence.forms import Form
from .._recurrence.spec import Call
from .history import Emitter, Polyphased
from .processor import Arrays, Header, Processor, Stepped, snapshot


def _with_pending(be: Backend, y: Array, pending: Array) -> tuple[Array, Array]:
    n = y.shape[-1]
    left = be.cut(Padded(pending), n, n + pending.shape[-1])
    return y + to_length(be, pending, n), be.copy(left)


class FIR(Polyphased):
    """`lfilter(h, 1, x)` in blocks. Each output is as long as its block.

    Parameters
    ----------
    h
        The taps, `(..., taps)`. Leading axes broadcast against the channels.
    zi
        What is added to the first outputs, with `taps - 1` along `axis`: the `zi` of `lfilter`.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and silence
        gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to the
        largest samples of a block. `"auto"` takes the faster one. Above 2,048 taps, both keep the
        spectra of past input (partitioned convolution), and neither adds latency.
    tail
        Whether `flush` gives the last `taps - 1` samples of the full convolution, or nothing.
    axis
        The time axis of a block.

    Examples
    --------
    >>> p = xdsp.stream.FIR([1, 1])
    >>> y, state = p.step([1, 2], p.init([0]))
    >>> y, p.step([3], state)[0]
    (array([1., 3.]), array([5.]))
    """

    _data = ("_taps", "_zi")

    @public
    def __init__(
        self,
        h: AnyInput,
        *,
        zi: AnyInput | None = None,
        isolate_nonfinite: bool = True,
        method: fir.Method = "direct",
        tail: bool = False,
        axis: int = -1,
    ) -> None:
        super().__init__(axis)
        be = backend_of(h=h, zi=zi)
        self._method = as_choice(method, "method", fir.METHODS)
        self._taps = snapshot(as_taps(be, h, "h"))
        self._zi = None if zi is None else snapshot(as_coefficients(be, zi, "zi", 1))
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
        self._history = self._taps.shape[-1] - 1
        self._tail = self._history * as_flag(tail, "tail")
        self._is_partitioned = (
            self._method != "direct" and self._history >= partitioned.MOST_UNPARTITIONED
        )

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._is_partitioned

    def _polyphase(self) -> Polyphase | None:
        return None if self._method == "fft" else Polyphase(self._taps, 1, 1)

    def _partitions(self, be: Backend, dtype: DType) -> partitioned.Partitions:
        return planned(be, dtype, partitioned.build, self._taps, dtype, partitioned.head_layout(be))

    def _trials(self, example: int) -> set[int]:
        return super()._trials(example) | set(
            partitioned.sizes(self._history + 1) * self._is_partitioned
        )

    def _items(self, samples: int) -> int:
        return samples

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        # Rounded up, so that blocks of similar length share a plan.
        plan = Polyphase(self._taps, 1, 1, method=self._method).plan(
            be, dtype, 1 << count.bit_length()
        )
        return Emitter(fir.apply, (plan, Numerics(dtype, self._isolate), range(count)))

    def _initial(self, be: Backend, header: Header) -> Arrays:
        batch = broadcast_batch(block=header.channels, h=self._taps.shape[:-1])
        if self._is_partitioned:
            plan, batches = self._partitions(be, header.dtype), (header.channels, batch)
            arrays = run(be, partitioned.at_rest, plan, batches, self._history + 1, header.dtype)
        else:
            arrays = super()._initial(be, header)
        if self._zi is None:
            return arrays
        axis = as_axis(self._axis, len(header.channels) + 1)
        zi, layout = as_state(be, self._zi, StateShape(batch, axis, self._history))
        return *arrays, layout.flattened(be, to_device(be, zi, header.dtype))

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        own = arrays if self._zi is None else arrays[:-1]
        if not self._is_partitioned:
            y, own = super()._step(be, block, header, own)
        elif block.shape[-1]:
            make, numerics = (
                partial(self._partitions, be, header.dtype),
                Numerics(header.dtype, self._isolate),
            )
            plan = self._planned(header.dtype, make) if type(block) is np.ndarray else make()
            y, own = run(be, partitioned.step, block, own, plan, (self._history + 1, numerics))
        else:
            y = be.zeros((*own[-1].shape[:-1], 0), header.dtype)
        if self._zi is None:
            return y, own
        y, pending = run(be, _with_pending, y, arrays[-1])  # zi is added to the first outputs
        return y, (*own, pending)

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        return self._step(
            be, be.zeros((*header.channels, self._tail), header.dtype), header, arrays
        )[0]


def _start(be: Backend, entry: Entry | None, scale: Array, shape: Shape, dtype: DType) -> Arrays:
    rest = extended.parts(extended.widened(be, be.zeros(shape, dtype), be.has_float64))
    if entry is None:
        return rest
    given = extended.parts(entered(be, entry, scale, dtype))
    return tuple(zeros + part for zeros, part in zip(rest, given, strict=True))


def _with_exponents(be: Backend, arrays: Arrays, exponents: Array) -> Arrays:
    return *arrays, be.copy(exponents)


def _recur(
    be: Backend, x: Array, arrays: Arrays, plans: tuple[Form, Array], numerics: Numerics
) -> Stepped:
    """Without float64, a state is scaled by powers of two that depend on the sections. It carries
    their exponents, so that other sections can take it over.
    """
    form, exponents = plans
    if exponents is not None:
        change = (exponents - arrays[-1])[..., 0, :]
        exponents = exponents + 0 * arrays[-1]  # sharded as it was
        arrays = tuple(times_power_of_two(be, part, change) for part in arrays[:-1])
    y, state = from_state(be, x, form, extended.from_parts(arrays), numerics)
    arrays = extended.parts(state)
    return y, arrays if exponents is None else _with_exponents(be, arrays, exponents)


class SOS(Processor):
    """`sosfilt(sos, x)` in blocks. Each output is as long as its block, and the tail is empty.

    The state has twice the digits of float32, so a narrow filter stays accurate in blocks of any
    size. Another `SOS` with as many sections takes it over, as `sosfilt` does `zi`.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.
    zi
        The initial state in the layout of `sosfilt`.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    axis
        The time axis of a block.

    Examples
    --------
    >>> p = xdsp.stream.SOS([[1, 0, 0, 1, -0.5, 0]])
    >>> y, state = p.step([1, 0], p.init([0]))
    >>> y, p.step([0], state)[0]
    (array([1. , 0.5]), array([0.25]))
    """

    _data = ("_sos", "_zi")

    @public
    def __init__(
        self,
        sos: AnyInput,
        *,
        zi: AnyInput | None = None,
        isolate_nonfinite: bool = True,
        axis: int = -1,
    ) -> None:
        super().__init__(axis)
        be = backend_of(sos=sos, zi=zi)
        self._sos = snapshot(as_sections(be, sos))
        self._zi = None if zi is None else snapshot(as_coefficients(be, zi, "zi", 1))
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")

    def _initial(self, be: Backend, header: Header) -> Arrays:
        given, entry, scale = Sections(self._sos), None, None
        batch = broadcast_batch(block=header.channels, sos=given.batch)
        if self._zi is not None:
            zi, layout = as_state(
                be,
                self._zi,
                StateShape.of(given, batch, as_axis(self._axis, len(header.channels) + 1)),
            )
            entry, scale = plan_entry(be, zi, given, layout), plan_scale(be, given)
        arrays = tuple(run(be, _start, entry, scale, (*batch, 2 * given.stages), header.dtype))
        exponents = plan_exponents(be, given)
        return arrays if exponents is None else run(be, _with_exponents, arrays, exponents)

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        sos, state, batch = self._sos, arrays[0], arrays[0].shape[:-1]
        if type(block) is np.ndarray and needs_no_plan(be, Sections(sos), block.size):
            cascade, first = (
                Cascade(sos[..., :3], sos[..., 3:]),
                state.reshape(*batch, sos.shape[-2], 2),
            )
            y, final = direct_form.looped(be, cascade, block, first, header.dtype)
            return y, (final.reshape(state.shape),)
        given, call = Sections(sos), Call(header.dtype, batch, block.shape[-1], "state")
        plans = choose(be, given, call, block, state).form, plan_exponents(be, given)
        return run(be, _recur, block, arrays, plans, Numerics(header.dtype, self._isolate))

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        return be.zeros((*arrays[0].shape[:-1], 0), header.dtype)
