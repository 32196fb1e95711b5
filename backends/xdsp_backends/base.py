"""The default adapter: all that xdsp asks of a library, written in the Array API standard."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .engines import Engines
from .layout import Array, Padded, head
from .patterns import Kernel, Recursion, Windowed
from .sizes import is_symbolic


class Backend(Engines):
    """Arrays and engines, and how work is run.

    A new backend must supply only the arguments of the constructor: a name, a namespace that
    follows the Array API standard, and a device. Every other member has a default. Override
    `default_float` and `default_int` if they are not 64 bits wide, `to_host` if DLPack does not
    work, and `is_traced` if arrays can be lazy. The rest is for speed.
    """

    def join(self, other: "Backend") -> "Backend | None":
        """The backend for a call with arrays of both, or None if they cannot meet."""
        return self if self.name == other.name and self.device == other.device else None

    # Reading values

    def is_traced(self, value: object) -> bool:
        """Whether `value` stands for data that cannot be read."""
        return False

    def is_differentiated(self, x: Array) -> bool:
        """Whether a gradient would be lost if the values of `x` were read."""
        return self.is_traced(x)

    def can_read(self, x: Array = None) -> bool:
        """Whether Python can branch on any values, or on those of `x`, without a wait."""
        return False

    def known_finite(self, x: Array) -> bool:
        """True if the backend `can_read`, and all of `x` is finite."""
        return self.can_read() and bool(self.xp.all(self.xp.isfinite(x)))

    def when(self, flag: Array, change: Callable[[Any], Any], x: Any) -> Any:
        """`change(x)` if the 0-d `flag` is true and a branch on it costs no wait; or else `x`."""
        return change(x) if self.can_read() and flag else x

    # Running

    def pad_to_bucket(self, x: Array, axis: int) -> Array:
        """`x`, zero-padded if that lets similar lengths share a compiled program."""
        return x

    @np.errstate(all="ignore")  # also where NumPy is underneath, inf and NaN are values
    def run(self, kernel: Kernel, *args: Any, compiled: bool = True) -> Any:
        """`kernel(backend, *args)` as one unit of work.

        If it may be `compiled`, the program is cached, so arguments but arrays must be hashable.
        """
        return kernel(self, *args)

    # Patterns of work, which an adapter may cut up

    def whole(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` for small arrays; the shapes that it returns ignore values."""
        return kernel(self, *args)

    def rows(
        self, kernel: Kernel, x: Array, operands: Any, weight: float = 1, *, core: int = 1
    ) -> Array:
        """`kernel(backend, x, operands)` on whole, independent rows of `core` axes.

        `weight` is that of `Windowed`. Only a backend that `pays_per_operation` gets `core` > 1.
        """
        return kernel(self, x, operands)

    def overlap(self, work: Windowed, length: int) -> Array:
        """The first `length` items. Each window yields as many, on the axis after the batch."""
        return self._at_once(work, length, len(work.batch))

    def _at_once(self, work: Windowed, length: int, axis: int) -> Array:
        items = work.at_once(self)
        if not is_symbolic(length + work.windows.count):
            return head(items, axis, length)
        kept = self.cut(Padded(self.exchange(items, axis, -1)), 0, length)
        return self.exchange(kept, axis, -1)

    def overlap_last(self, work: Windowed) -> Array:
        """As `overlap`, for one vector from each window, with the windows on the last axis."""
        return self.exchange(self.overlap(work, work.windows.count), -1, -2)

    def reduce(self, work: Windowed) -> Array:
        """As `overlap`, for a kernel that returns a sum over its windows."""
        return work.at_once(self)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        """The output and the last state. `state` is shaped like a signal with the whole batch."""
        y, state = work.kernel(self, x, state, work.operands)
        return self.cast(y, work.dtype), state
