"""The default adapter: all that xdsp asks of a library, said in the Array API standard."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .engines import Engines
from .layout import (
    Array,
    head,
)
from .patterns import Kernel, Recursion, Windowed


class Backend(Engines):
    """Arrays and engines, and how work is run."""

    def join(self, other: "Backend") -> "Backend | None":
        """The backend for a call with arrays of both, or None if they cannot meet."""
        return self if self.key == other.key else None

    # Control

    def is_traced(self, value: object) -> bool:
        """Whether `value` stands for data that cannot be read."""
        return False

    def is_differentiated(self, x: Array) -> bool:
        """Whether a gradient would be lost if the values of `x` were read."""
        return self.is_traced(x)

    def stands_for_host(self, x: Array) -> bool:
        """Whether the caller gave a NumPy array, which a compiler has made one of the library's."""
        return False

    def may_read(self) -> bool:
        """Whether `known_finite` really looks, here or in the pieces that work is cut in."""
        return False

    def known_finite(self, x: Array) -> bool:
        """True if all of `x` is finite and finding that out does not stall a device."""
        return False

    def known_below(self, x: Array, limit: float) -> bool:
        """As `known_finite`, for magnitudes below `limit`."""
        return False

    def when(self, flag: Array, change: Callable[[Array], Array], x: Array) -> Array:
        """`change(x)` if the 0-d `flag` is true, or else `x`; if the backend `branches`."""
        raise NotImplementedError

    def repaired(self, flag: Array, repair: Callable[[], Array], x: Array) -> Array:
        """`repair()` if the 0-d `flag` is true and finding that out does not stall a device."""
        return x

    def rounded_length(self, x: Array, axis: int) -> int:
        """A length to pad `x` to, if similar ones should share a compiled program; else its own."""
        return int(x.shape[axis])

    def may_cache(self) -> bool:
        """Whether an array that is made now is an ordinary one, which other calls can use."""
        return True

    @np.errstate(all="ignore")  # also where NumPy is underneath, inf and NaN are values
    def run(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` as one unit of work. Arguments but arrays must be hashable."""
        return kernel(self, *args)

    def run_uncompiled(self, kernel: Kernel, *args: Any) -> Any:
        """As `run`, but nothing that depends on the arguments is kept for another call."""
        return self.run(kernel, *args)

    # Patterns of work, which an adapter may cut up

    def whole(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` for small arrays; the shapes that it returns ignore values."""
        return kernel(self, *args)

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        """`kernel(backend, x, operands)` on whole, independent rows. `weight` is `Windowed`'s."""
        return kernel(self, x, operands)

    def bounded(
        self, kernel: Kernel, x: Array, operands: Any, weight: float, core: int = 1
    ) -> Array:
        """As `rows`, for rows of `core` axes, where cutting only saves a device's memory."""
        return kernel(self, x, operands)

    def overlap(self, work: Windowed, length: int) -> Array:
        """The first `length` items. Each window yields as many, on the axis after the batch."""
        return head(self.at_once(work), len(work.batch), length)

    def overlap_last(self, work: Windowed) -> Array:
        """As `overlap`, for one vector from each window, with the windows on the last axis."""
        return self.exchange(self.overlap(work, work.windows.count), -1, -2)

    def reduce(self, work: Windowed) -> Array:
        """As `overlap`, for a kernel that returns a sum over its windows."""
        return self.at_once(work)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        """The output and the last state. `state` is shaped like a signal with the whole batch."""
        y, state = work.kernel(self, x, state, work.operands)
        return self.cast(y, work.dtype), state

    def at_once(self, work: Windowed) -> Array:
        """One call of the kernel, on all the windows."""
        start, stop = work.windows.reach()
        segments = tuple(self.cut(x, start, stop) for x in work.signals)
        return work.kernel(self, segments, work.windows, work.operands)
