"""What all processors share: the three calls, their checks, and the state."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, Generic, NamedTuple, TypeAlias

from xdsp_backends import Array, Backend, Static, Tree, public

from .._core.annotations import ArrayT, Input
from .._core.dtypes import DType, working_dtype
from .._core.inputs import as_signal, backend_of

#: The data of a state, and what a step gives: its output and the next data.
Arrays: TypeAlias = tuple[Array, ...]
Stepped: TypeAlias = tuple[Array, Arrays]


class Header(NamedTuple):
    """The part of a state that is not data."""

    #: The class and the sizes of the processor that made it.
    maker: tuple[Hashable, ...]
    #: The shape of a block, without its last axis.
    channels: tuple[int, ...]
    dtype: DType
    #: The samples taken so far, modulo the processor's period.
    phase: int = 0


class State(NamedTuple, Generic[ArrayT]):
    """Opaque to callers. A pytree whose leaves are the arrays."""

    header: Static[Header]
    arrays: tuple[ArrayT, ...]


def snapshot(coefficients: Array) -> Array:
    """A copy that later writes by the caller cannot reach."""
    if coefficients is None:
        return None
    return backend_of(coefficients=coefficients).copy(coefficients)


class Processor(Tree, ABC):
    """An immutable description of a streaming operation. Its leaves are the arrays it was given."""

    _latency = 0
    _least_ndim = 1

    @property
    def _coefficients(self) -> Arrays:
        return tuple([getattr(self, name) for name in self._data])

    @property
    def latency(self) -> int:
        """How many items come out before the first one of the one-shot result."""
        return self._latency

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} is immutable; make a new one")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<xdsp.stream.{type(self).__name__} with latency {self.latency}>"

    @public
    def init(self, block: Input[ArrayT]) -> State[ArrayT]:
        """The state before the first sample. `block` gives the channels, dtype and device only.

        Parameters
        ----------
        block
            Any block, `(..., n)`.

        Returns
        -------
        state : State
            An opaque value, and a pytree of arrays.
        """
        be = backend_of(block=block, coefficients=self._coefficients)
        block = as_signal(be, block, "block", self._least_ndim)
        dtype = working_dtype(be, block, *self._coefficients)
        header = Header(self._identity(), tuple(block.shape[:-1]), dtype)
        return State(Static(header), self._initial(be, header))

    @public
    def step(self, block: Input[ArrayT], state: State[ArrayT]) -> tuple[ArrayT, State[ArrayT]]:
        """The output for a block of any length, and the next state. `state` stays valid.

        Parameters
        ----------
        block
            The next items, `(..., n)`, with the channels that the state was made for.
        state
            What `init` or the last `step` returned.

        Returns
        -------
        y : array
            The items that are due, along the last axis.
        state : State
            The state after the block.
        """
        header = self._header(state)
        be = backend_of(block=block, state=state.arrays, coefficients=self._coefficients)
        block = as_signal(be, block, "block", self._least_ndim)
        if tuple(block.shape[:-1]) != header.channels:
            raise ValueError(
                f"block has shape {tuple(block.shape)}, but the state is for shape "
                f"{(*header.channels, 'any')}; call init with such a block"
            )
        if be.dtype_of(block).kind == "c" and header.dtype.kind != "c":
            raise TypeError("block is complex, but the state is real; call init with such a block")
        y, arrays = self._step(be, block, header, self._placed(be, state))
        phase = (header.phase + block.shape[-1]) % self._period()
        kept = state.header if phase == header.phase else Static(header._replace(phase=phase))
        return y, State(kept, arrays)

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
            The last items, along the last axis; perhaps none.
        """
        header = self._header(state)
        be = backend_of(state=state.arrays, coefficients=self._coefficients)
        return self._flush(be, header, self._placed(be, state))

    def _identity(self) -> tuple[Hashable, ...]:
        """Equal for processors whose states fit each other, as when only coefficients differ."""
        shapes = [None if array is None else tuple(array.shape) for array in self._coefficients]
        return type(self).__name__, self._latency, self._period(), *shapes

    def _header(self, state: State[Any]) -> Header:
        if not isinstance(state, State) or state.header.value.maker != self._identity():
            got = "another processor's" if isinstance(state, State) else type(state).__name__
            raise TypeError(
                f"state must come from this {type(self).__name__}'s init or step, got {got}"
            )
        return state.header.value

    @staticmethod
    def _placed(be: Backend, state: State[Any]) -> Arrays:
        return tuple([as_signal(be, array, "state", 0) for array in state.arrays])

    def _period(self) -> int:
        """After how many samples the processor is back in phase."""
        return 1

    @abstractmethod
    def _initial(self, be: Backend, header: Header) -> Arrays: ...

    @abstractmethod
    def _step(self, be: Backend, block: Array, header: Header, arrays: Arrays) -> Stepped: ...

    @abstractmethod
    def _flush(self, be: Backend, header: Header, arrays: Arrays) -> Array: ...
