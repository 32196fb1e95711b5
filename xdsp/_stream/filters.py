"""Streaming filters."""

from xdsp_backends import Array, Backend, Padded, Shape, public

from .._core import extended
from .._core.annotations import AnyInput
from .._core.arrays import to_length
from .._core.checks import as_choice, as_flag
from .._core.coefficients import Polynomials, Sections, as_sections
from .._core.dtypes import DType
from .._core.inputs import as_coefficients, as_taps, backend_of, broadcast_batch, to_device
from .._core.running import Numerics, run
from .._filtering.state import Entry, StateShape, as_state, entered, plan_entry, plan_scale
from .._kernels import fir
from .._multirate.polyphase import Polyphase
from .._recurrence.choice import choose
from .._recurrence.execution import from_state
from .._recurrence.forms import Form
from .._recurrence.spec import Call
from .history import Emitter, WithHistory
from .processor import Arrays, Header, Processor, Stepped, snapshot


def _with_pending(be: Backend, y: Array, pending: Array) -> tuple[Array, Array]:
    n = y.shape[-1]
    left = be.cut(Padded(pending), n, n + pending.shape[-1])
    return y + to_length(be, pending, n), be.copy(left)


class FIR(WithHistory):
    """`lfilter(h, 1, x)` in blocks. Each output is as long as its block, and the tail is empty.

    Parameters
    ----------
    h
        The taps, `(..., taps)`. Leading axes broadcast against the channels.
    zi
        What is added to the first outputs, `(..., taps - 1)`: an initial state in SciPy's layout.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and silence
        gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to the
        largest samples of a block. `"auto"` takes the faster one.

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
    ) -> None:
        super().__init__()
        be = backend_of(h=h, zi=zi)
        self._method = as_choice(method, "method", fir.METHODS)
        self._taps = snapshot(as_taps(be, h, "h"))
        self._zi = None if zi is None else snapshot(as_coefficients(be, zi, "zi", 1))
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
        self._history = self._taps.shape[-1] - 1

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
        if self._zi is None:
            return super()._initial(be, header)
        given = Polynomials(self._taps, self._taps)
        zi = to_device(be, as_state(be, self._zi, StateShape.of(given, batch, -1))[0], header.dtype)
        return *super()._initial(be, header), zi

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        y, history = super()._step(be, block, header, arrays[:1])
        if self._zi is None:
            return y, history
        y, pending = run(be, _with_pending, y, arrays[1])  # zi is added to the first outputs
        return y, (*history, pending)

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        return super()._flush(be, header, arrays[:1])


def _start(be: Backend, entry: Entry | None, scale: Array, shape: Shape, dtype: DType) -> Arrays:
    rest = extended.parts(extended.widened(be, be.zeros(shape, dtype), be.has_float64))
    if entry is None:
        return rest
    given = extended.parts(entered(be, entry, scale, dtype))
    return tuple(zeros + part for zeros, part in zip(rest, given, strict=True))


def _recur(be: Backend, x: Array, arrays: Arrays, form: Form, numerics: Numerics) -> Stepped:
    y, state = from_state(be, x, form, extended.from_parts(arrays), numerics)
    return y, extended.parts(state)


class SOS(Processor):
    """`sosfilt(sos, x)` in blocks. Each output is as long as its block, and the tail is empty.

    The state has twice the digits of float32, so a narrow filter stays accurate in blocks of any
    size.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.
    zi
        The initial state in SciPy's layout, `(sections, ..., 2)`.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.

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
        self, sos: AnyInput, *, zi: AnyInput | None = None, isolate_nonfinite: bool = True
    ) -> None:
        super().__init__()
        be = backend_of(sos=sos, zi=zi)
        self._sos = snapshot(as_sections(be, sos))
        self._zi = None if zi is None else snapshot(as_coefficients(be, zi, "zi", 1))
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")

    def _initial(self, be: Backend, header: Header) -> Arrays:
        given, entry, scale = Sections(self._sos), None, None
        batch = broadcast_batch(block=header.channels, sos=given.batch)
        if self._zi is not None:
            zi, layout = as_state(be, self._zi, StateShape.of(given, batch, -1))
            entry, scale = plan_entry(be, zi, given, layout), plan_scale(be, given)
        return tuple(run(be, _start, entry, scale, (*batch, 2 * given.stages), header.dtype))

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        batch = arrays[0].shape[:-1]
        call = Call(header.dtype, batch, block.shape[-1], "state")
        form = choose(be, Sections(self._sos), call, block, *arrays).form
        y, arrays = run(be, _recur, block, arrays, form, Numerics(header.dtype, self._isolate))
        return y, arrays

    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array:
        return be.zeros((*arrays[0].shape[:-1], 0), header.dtype)
