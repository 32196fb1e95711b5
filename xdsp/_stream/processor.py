"""What all processors share: the three calls, their checks, and the state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from xdsp_backends import HOST, Array, Backend, Static, Tree, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import move_axis
from .._core.checks import as_axis, as_int
from .._core.dtypes import DType, working_dtype
from .._core.inputs import as_signal, backend_of, is_host
from .._core.running import run

T = TypeVar("T")

# On the host, `init` tries a step as long as its example but no longer than the first of these, and
# one as long as the second.
_LONGEST_TRIAL, _USUAL_BLOCK = 2**15, 2**10

#: The data of a state, and what a step gives: its output and the next data.
Arrays: TypeAlias = tuple[Array, ...]
Stepped: TypeAlias = tuple[Array, Arrays]


class Header(NamedTuple):
    """The part of a state that is not data."""

    #: The class and the sizes of the processor that made it.
    maker: tuple[Hashable, ...]
    #: The shape of a block, without its time axis.
    channels: tuple[int, ...]
    dtype: DType
    #: Where the stream stands; for most, the samples so far modulo the processor's period.
    phase: Any = 0


class State(NamedTuple, Generic[ArrayT]):
    """Opaque to callers. A pytree whose leaves are the arrays."""

    header: Static[Header]
    arrays: tuple[ArrayT, ...]

    @staticmethod
    def of(header: Header, phase: Hashable, arrays: Arrays) -> "State[Any]":
        return State(Static(Header(header.maker, header.channels, header.dtype, phase)), arrays)


def snapshot(coefficients: Array) -> Array:
    """A copy that later writes by the caller cannot reach."""
    if coefficients is None:
        return None
    return (
        coefficients.copy()
        if is_host(coefficients)
        else backend_of(x=coefficients).copy(coefficients)
    )


def _beside(be: Backend, arrays: Arrays, x: Array) -> Arrays:
    """The same values. Those for each channel now depend on `x`, and so are sharded as it is."""
    is_true = be.xp.all(x[..., :0] == 0)
    return tuple(be.xp.where(is_true, a, 0) if a.ndim >= x.ndim else a for a in arrays)


class Processor(Tree, ABC):
    """An immutable description of a streaming operation. Its leaves are the arrays it was given."""

    _latency = 0
    #: After how many samples the processor is back in phase.
    _repeat = 1
    #: The axes that one item of a block has, with time; and the same for an output, or 0 if
    #: its axes always come last.
    _axes_in, _axes_out = 1, 1
    _remembered = ("_maker", "_plans")
    _maker: tuple[Hashable, ...] = ()
    _plans: dict[Hashable, Any] | None = None

    def __init__(self, axis: object) -> None:
        super().__init__()
        self._axis = axis if type(axis) is int else as_int(axis, "axis")

    @property
    def _coefficients(self) -> Arrays:
        return tuple([getattr(self, name) for name in self._data])

    @property
    def latency(self) -> int:
        """How many items come out before the first one of the one-shot result."""
        return self._latency

    def __setattr__(self, name: str, value: object) -> None:
        if name[0] != "_":
            raise AttributeError(f"{type(self).__name__} is immutable; make a new one")
        self.__dict__[name] = value

    def __repr__(self) -> str:
        return f"<xdsp.stream.{type(self).__name__} with latency {self.latency}>"

    @public
    def init(self, block: Input[ArrayT]) -> State[ArrayT]:
        """The state before the first sample. `block` gives the channels, dtype and device.

        On NumPy this also makes the plans and kernels for blocks like it, so no step has to.

        Parameters
        ----------
        block
            Any block. Its values are not used.

        Returns
        -------
        state : State
            An opaque value, and a pytree of arrays.
        """
        be = backend_of(block=block, coefficients=self._coefficients)
        given = as_signal(be, block, "block", self._axes_in)
        x, dtype = self._to_last(be, given), working_dtype(be, given, *self._coefficients)
        header = Header(self._identity(), tuple(x.shape[:-1]), dtype)
        arrays = self._initial(be, header)
        state = State(Static(header), arrays if is_host(x) else run(be, _beside, arrays, x))
        for length in self._trials(x.shape[-1]) if is_host(x) and 0 not in header.channels else ():
            silence = np.zeros_like(x, shape=(*header.channels, length), subok=False)
            self.step(self._from_last(be, silence, self._axes_in), state)
        return state

    @public
    def step(self, block: Input[ArrayT], state: State[ArrayT]) -> tuple[ArrayT, State[ArrayT]]:
        """The output for a block of any length, and the next state. `state` stays valid.

        Parameters
        ----------
        block
            The next items, with the channels that the state was made for.
        state
            What `init` or the last `step` returned.

        Returns
        -------
        y : array
            The items that are due.
        state : State
            The state after the block.
        """
        be, x, header, arrays = self._taken(block, state)
        y, arrays = self._step(be, x, header, arrays)
        phase = (header.phase + x.shape[-1]) % self._repeat
        after = (
            State(state.header, arrays)
            if phase == header.phase
            else State.of(header, phase, arrays)
        )
        return (y, after) if self._axis == -1 else self._given(y, after)

    @public
    def flush(self, state: State[ArrayT]) -> ArrayT:
        """The rest of the output, once the signal has ended.

        Parameters
        ----------
        state
            What `init` or the last `step` returned.

        Returns
        -------
        y : array
            The last items; perhaps none.
        """
        header = self._header(state)
        be = backend_of(state=state.arrays, coefficients=self._coefficients)
        return self._given(self._flush(be, header, self._placed(be, state)), state)[0]

    def _taken(self, block: Any, state: State[Any]) -> tuple[Backend, Array, Header, Arrays]:
        """The checked arguments of a step, with time last."""
        header, arrays = self._header(state), state.arrays
        is_plain = type(block) is np.ndarray is type(arrays[0]) and block.dtype is header.dtype
        if is_plain and block.ndim >= self._axes_in and self._has_host_data():
            be: Backend = HOST
        else:
            be = backend_of(block=block, state=arrays, coefficients=self._coefficients)
            block, arrays = as_signal(be, block, "block", self._axes_in), self._placed(be, state)
            if be.dtype_of(block).kind == "c" and header.dtype.kind != "c":
                raise TypeError(
                    "block is complex, but the state is real; call init with such a block"
                )
        x = block if self._axis == -1 else self._to_last(be, block)
        if x.shape[:-1] != header.channels:
            raise ValueError(
                f"block has shape {tuple(block.shape)}, but the state is for the shape "
                f"{header.channels} beside axis {self._axis}; call init with such a block"
            )
        return be, x, header, arrays

    def _has_host_data(self) -> bool:
        for name in self._data:
            if type(array := self.__dict__.get(name)) is not np.ndarray and array is not None:
                return False
        return True

    def _to_last(self, be: Backend, block: Array) -> Array:
        """A spectrum has its bins where its signal has time, and its frames last."""
        extra = self._axes_in - 1
        return move_axis(be, block, as_axis(self._axis, block.ndim - extra) - extra, -1 - extra)

    def _from_last(self, be: Backend, y: Array, axes: int, ndim: int | None = None) -> Array:
        """The reverse, for an array whose items have `axes` axes, of a signal with `ndim`."""
        axis = as_axis(self._axis, ndim or y.ndim - axes + 1)
        return move_axis(be, y, -axes, axis - axes + 1) if axes else y

    def _given(self, y: Array, state: State[Any]) -> tuple[Array, State[Any]]:
        ndim = len(state.header.value.channels) + 2 - self._axes_in
        return self._from_last(
            HOST if is_host(y) else backend_of(y=y), y, self._axes_out, ndim
        ), state

    def _trials(self, example: int) -> set[int]:
        """The lengths of steps that need all the plans and kernels that a stream is likely to."""
        return {min(example, _LONGEST_TRIAL) or 1, _USUAL_BLOCK}

    def _planned(self, key: Hashable, make: Callable[..., T], *args: Any) -> T:
        """A plan for host blocks. The shared cache would hash the coefficients in every step."""
        if self._plans is None:
            self._plans = {}
        key = key, HOST.window_support  # which changes if the compiler fails
        if (plan := self._plans.get(key)) is None:
            plan = self._plans[key] = make(*args)
        return plan

    def _identity(self) -> tuple[Hashable, ...]:
        """Equal for processors whose states fit each other, as when only coefficients differ."""
        shapes = [None if array is None else tuple(array.shape) for array in self._coefficients]
        return type(self).__name__, self._latency, self._repeat, *shapes

    def _header(self, state: State[Any]) -> Header:
        if not self._maker:
            self._maker = self._identity()
        if not isinstance(state, State) or state.header.value.maker != self._maker:
            got = "another processor's" if isinstance(state, State) else type(state).__name__
            raise TypeError(
                f"state must come from this {type(self).__name__}'s init or step, got {got}"
            )
        return state.header.value

    @staticmethod
    def _placed(be: Backend, state: State[Any]) -> Arrays:
        return tuple([as_signal(be, array, "state", 0) for array in state.arrays])

    @abstractmethod
    def _initial(self, be: Backend, header: Header) -> Arrays: ...

    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped:
        """For a processor that does not have a `step` of its own."""
        raise NotImplementedError

    @abstractmethod
    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array: ...
