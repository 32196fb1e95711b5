"""Streaming filters."""

from typing import Any

from xdsp_backends import Array, Backend, Extended

from .._core.arrays import fit
from .._core.checks import as_flag
from .._core.dtypes import DType
from .._core.inputs import as_coefficients, as_taps, backend_of, broadcast_batch, to_device
from .._core.running import run
from .._filters.coefficients import as_sections
from .._filters.engine import Recursive, plan_filter
from .._filters.state import Layout, as_state, entered, plan_coordinates, plan_entry
from .._kernels import fir, recurrence
from .._multirate.polyphase import Polyphase
from .history import WithHistory
from .processor import Header, Processor, snapshot


def _with_pending(be: Backend, y: Array, pending: Array) -> tuple[Array, Array]:
    n = y.shape[-1]
    return y + fit(be, pending, n), be.copy(be.cut(Extended(pending), n, n + pending.shape[-1]))


class FIR(WithHistory):
    """`lfilter(h, 1, x)` in blocks. Each output is as long as its block, and the tail is empty.

    `h` is `(..., taps)`; `zi` and `isolate_nonfinite` are as for `lfilter`.

    Examples
    --------
    >>> p = xdsp.stream.FIR([1, 1])
    >>> y, state = p.step([1, 2], p.init([0]))
    >>> y, p.step([3], state)[0]
    (array([1., 3.]), array([5.]))
    """

    def __init__(self, h: Array, *, zi: Array = None, isolate_nonfinite: bool = True) -> None:
        be = backend_of(h=h, zi=zi)
        self._design = Polyphase(snapshot(as_taps(be, h, "h")), 1, 1)
        self._zi = None if zi is None else snapshot(as_coefficients(be, zi, "zi", 1))
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
        self._history = self._design.taps.shape[-1] - 1
        self._coefficients = (self._design.taps, self._zi)

    def _items(self, samples: int) -> int:
        return samples

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> tuple[Any, ...]:
        # Rounded up, so that blocks of similar length share a plan.
        plan = self._design.plan(be, dtype, 1 << count.bit_length())
        return fir.apply, plan, fir.Job(dtype, self._isolate), count

    def _initial(self, be: Backend, header: Header) -> tuple[Array, ...]:
        batch = broadcast_batch(block=header.channels, h=self._design.taps.shape[:-1])
        if self._zi is None:
            return super()._initial(be, header)
        zi = to_device(be, as_state(be, self._zi, batch, -1, 0, self._history)[0], header.dtype)
        return *super()._initial(be, header), zi

    def _step(
        self, be: Backend, block: Array, header: Header, arrays: tuple[Array, ...]
    ) -> tuple[Array, tuple[Array, ...]]:
        y, history = super()._step(be, block, header, arrays[:1])
        if self._zi is None:
            return y, history
        y, pending = run(be, _with_pending, y, arrays[1])  # zi is added to the first outputs
        return y, (*history, pending)

    def _flush(self, be: Backend, header: Header, arrays: tuple[Array, ...]) -> Array:
        return super()._flush(be, header, arrays[:1])


def _start(be: Backend, rest: Array, entry: Any, maps: Any, layout: Layout) -> Array:
    return rest + entered(be, entry, maps, layout, be.dtype_of(rest))


def _recur(be: Backend, x: Array, state: Array, plan: Recursive, isolate: bool) -> Any:
    return recurrence.apply(be, x, state, plan.recurrence, isolate)


class SOS(Processor):
    """`sosfilt(sos, x)` in blocks. Each output is as long as its block, and the tail is empty.

    The state is in the kernel's own coordinates, so a narrow filter stays accurate in float32.
    `zi` and `isolate_nonfinite` are as for `sosfilt`.

    Examples
    --------
    >>> p = xdsp.stream.SOS([[1, 0, 0, 1, -0.5, 0]])
    >>> y, state = p.step([1, 0], p.init([0]))
    >>> y, p.step([0], state)[0]
    (array([1. , 0.5]), array([0.25]))
    """

    def __init__(self, sos: Array, *, zi: Array = None, isolate_nonfinite: bool = True) -> None:
        be = backend_of(sos=sos, zi=zi)
        self._sos = snapshot(as_sections(be, sos))
        self._zi = None if zi is None else snapshot(as_coefficients(be, zi, "zi", 1))
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
        self._coefficients = (self._sos, self._zi)

    def _initial(self, be: Backend, header: Header) -> tuple[Array, ...]:
        sos, dtype = self._sos, header.dtype
        batch, sections = broadcast_batch(block=header.channels, sos=sos.shape[:-2]), sos.shape[-2]
        rest = be.zeros((*batch, 2 * sections), dtype)
        if self._zi is None:
            return (rest,)
        zi, layout = as_state(be, self._zi, batch, -1, sections, 2)[0], Layout(-1, sections, dtype)
        entry = plan_entry(be, zi, sos, None, layout, dtype)
        return (run(be, _start, rest, entry, plan_coordinates(be, sos, None), layout),)

    def _step(
        self, be: Backend, block: Array, header: Header, arrays: tuple[Array, ...]
    ) -> tuple[Array, tuple[Array, ...]]:
        plan = plan_filter(be, header.dtype, self._sos, None, block.shape[-1])[0]
        y, state = run(be, _recur, block, arrays[0], plan, self._isolate)
        return y, (state,)

    def _flush(self, be: Backend, header: Header, arrays: tuple[Array, ...]) -> Array:
        return be.zeros((*arrays[0].shape[:-1], 0), header.dtype)
