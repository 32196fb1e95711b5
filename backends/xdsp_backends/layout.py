"""How work is described to an adapter, and how it is cut up.

A *signal* has time on its last axis. *Operands* are a tree of tuples whose arrays each have two
trailing core axes. All other axes are batch axes, and broadcast.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import product
from math import ceil, floor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .sizes import broadcast_shapes, typical_length

Array: TypeAlias = Any
DType: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, ...]
Rows: TypeAlias = tuple[slice, ...]

#: An attribute of each array for which `was_host` holds.
HOST_MARK = "_xdsp_was_numpy"
_NOT_ARRAYS = frozenset({int, float, bool, str, type(None), *(type(np.dtype(c)) for c in "fdFD")})


class Padded(NamedTuple):
    """A signal with optional samples on either side of it, and zeros beyond those."""

    signal: Array
    before: Array = None
    after: Array = None
    #: The time of the signal's first sample.
    origin: int = 0

    def parts(self) -> list[tuple[int, Array]]:
        """Each part with the time of its first sample."""
        parts = [(self.origin, self.signal)]
        if self.before is not None:
            parts.insert(0, (self.origin - self.before.shape[-1], self.before))
        if self.after is not None:
            parts.append((self.origin + self.signal.shape[-1], self.after))
        return parts


class Sliding(NamedTuple):
    """`count` windows of `span` samples; window i begins at floor(start + i * hop)."""

    count: int  # type: ignore[assignment]
    hop: int | Fraction
    span: int
    start: int | Fraction = 0

    @property
    def size(self) -> float:
        """About how many samples the windows step over."""
        return typical_length(self.count) * float(self.hop)

    def part(self, first: int, stop: int) -> "Sliding":
        return Sliding(stop - first, self.hop, self.span, self.start + first * self.hop)

    def reach(self) -> tuple[int, int]:
        """The range of times that the windows cover."""
        last = self.start + (self.count - 1) * self.hop
        return floor(self.start), (floor(last) if type(last) is Fraction else last) + self.span  # type: ignore[return-value]


def times(be: Any, a: Array, b: Array) -> Array:
    """A formula that an adapter may know."""
    return a * b


class SparseRows(NamedTuple):
    """A matrix with a few runs of adjacent elements in each row.

    After a period of rows it repeats, `hop` columns further on.
    """

    #: (runs, period): the column where each run begins.
    starts: Array
    #: (..., runs * size, period)
    weights: Array
    #: (2, runs, period): the first and the end of the elements of each run that count. None is for
    #: one matrix with one whole run in each row, which lies within the signal and does not repeat.
    bounds: Array = None
    hop: int = 0
    #: How many columns a period reaches over.
    span: int = 0
    #: `term(backend, weight, sample)`, the formula of what a row with `bounds` adds up.
    term: Callable[..., Array] = times
    #: For a matrix that serves many short calls: where an adapter may keep what it makes of it.
    kept: dict[Any, Any] | None = None


class WindowSupport(NamedTuple):
    """What a backend can do with overlapping windows."""

    #: They reach the matrix product without being copied.
    multiplies_views: bool = False
    #: The most terms in a row at which `sparse_product` beats a dense one.
    most_terms: int = 0
    #: With any number of terms, it beats making a plan in a call of up to this many in all.
    most_unplanned: int = 0
    #: It does so for windows of up to this many axes.
    most_axes: int = 2
    #: If it is made of dense products, it takes only floats, and periods and hops up to this.
    longest_period: int | None = None
    #: The most elements in a window at which pairwise minima and maxima beat a sort.
    most_compared: int = 49
    #: The most products of windows at which separate ones beat one batched product.
    most_products: int = 1
    #: Several threads share a long sum, so that `most_terms` holds for each input of a decimator.
    shares_long_sums: bool = False


def _is_array(value: Any) -> bool:
    is_plain = type(value) in _NOT_ARRAYS
    return not is_plain and hasattr(value, "ndim") and not isinstance(value, np.dtype)


def map_arrays(function: Callable[[Array], Any], tree: Any) -> Any:
    """`tree` with `function` applied to every array in its (named) tuples."""
    if isinstance(tree, tuple):
        items = [item if type(item) in _NOT_ARRAYS else map_arrays(function, item) for item in tree]
        return tuple.__new__(type(tree), items)
    return function(tree) if _is_array(tree) else tree


def arrays_in(tree: Any) -> list[Array]:
    if not isinstance(tree, tuple):
        return [tree] if _is_array(tree) else []
    found = []
    for item in tree:
        if (kind := type(item)) is np.ndarray:
            found.append(item)
        elif kind not in _NOT_ARRAYS:
            found += arrays_in(item)
    return found


def with_arrays(tree: Any, arrays: Iterable[Array]) -> Any:
    """`tree` with these in the places of its own arrays."""
    given = iter(arrays)
    return map_arrays(lambda _: next(given), tree)


def batch_shape(signals: Any, operands: Any) -> Shape:
    shapes = [tuple(array.shape[:-1]) for array in arrays_in(signals)]
    shapes += [array.shape[:-2] for array in arrays_in(operands) if array.ndim > 2]
    return shapes[0] if len(shapes) == 1 else broadcast_shapes(*shapes)


def select(tree: Any, rows: tuple[slice, ...], core: int) -> Any:
    """The part of each array that belongs to `rows` of the broadcast batch."""

    def pick(array: Array) -> Array:
        sizes = array.shape[:-core]
        if not sizes:
            return array
        own = zip(sizes, rows[-len(sizes) :], strict=True)
        return array[tuple(slice(None) if size == 1 else part for size, part in own)]

    return map_arrays(pick, tree)


def head(array: Array, axis: int, length: int) -> Array:
    """The first `length` items along `axis`."""
    if array.shape[axis] <= length:
        return array
    return array[(*[slice(None)] * axis, slice(length), ...)]


def split_rows(batch: Shape, most: int) -> list[Rows]:
    """Blocks of at most `most` rows, of nearly equal size, that tile a batch."""
    cuts = []
    for size in reversed(batch):
        step = ceil(size / ceil(size / max(most, 1)))
        cuts.append([slice(start, start + step) for start in range(0, size, step)])
        most //= size
    return list(product(*reversed(cuts)))


def was_host(x: object) -> bool:
    """Whether the caller gave a NumPy array, which a compiler has made one of the library's."""
    return hasattr(x, HOST_MARK)
