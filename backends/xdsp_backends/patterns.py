"""Work that an adapter may cut in pieces. `layout` says what signals and operands are."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from .layout import Array, DType, Padded, Shape, Sliding, batch_shape

#: A module-level function whose first argument is the backend.
Kernel: TypeAlias = Callable[..., Any]


class Windowed(NamedTuple):
    """`kernel(backend, segments, windows, operands)`, on what `windows` cover of each signal."""

    kernel: Kernel
    signals: tuple[Padded, ...]
    windows: Sliding
    operands: Any
    #: How many times its input the kernel keeps in use; 0 if cutting cannot make it faster.
    weight: float = 1

    @property
    def batch(self) -> Shape:
        return batch_shape(self.signals, self.operands)

    def part(self, first: int, stop: int) -> "Windowed":
        """The same work on windows `first` to `stop`, or to the last."""
        return self._replace(windows=self.windows.part(first, min(stop, self.windows.count)))

    def at_once(self, backend: Any) -> Array:
        """One call of the kernel, on all the windows."""
        start, stop = self.windows.reach()
        segments = tuple(backend.cut(x, start, stop) for x in self.signals)
        return self.kernel(backend, segments, self.windows, self.operands)


class Recursion(NamedTuple):
    """`y, state = kernel(backend, x, state, operands)`, where `y` is as long as `x`."""

    kernel: Kernel
    operands: Any
    #: That of `y`.
    dtype: DType
    #: `advance(backend, state, n, operands)` is the state after `n` zeros. With it, segments of
    #: the signal may be run from rest and their states added up; without it they run in turn.
    advance: Kernel | None = None
    #: How many times its input the kernel keeps in use.
    weight: float = 1
