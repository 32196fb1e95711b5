"""Building a Dask graph with tasks for each block of a broadcast batch."""

from collections.abc import Callable
from itertools import accumulate, product
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ..layout import Array, Shape, arrays_in, batch_shape, map_arrays


class Graph:
    """Signals and operands, chunked alike along the batch, and the tasks that read them."""

    def __init__(self, signals: tuple[Array, ...], operands: Any, origin: int = 0) -> None:
        #: The time of the signals' first sample.
        self.origin = origin
        self.batch = batch_shape(signals, operands)
        self._chunks = [self._batch_chunks(signals, axis) for axis in range(-len(self.batch), 0)]
        self.signals = tuple(self._aligned(x, x.chunks[-1:]) for x in signals)
        #: Where each signal's chunks begin in time, and where the last ends.
        self.bounds = [[0, *accumulate(x.chunks[-1])] for x in self.signals]
        self._operands = map_arrays(self._operand, operands)
        self._lazy = lazy_in(self._operands)
        self._token = uuid4().hex
        self._tasks: dict[Any, Any] = {}
        # As data, not as a task: a scheduler may put a task off, and the chunks would pile up.
        key = f"xdsp-constants-{self._token}"
        self._tasks[key], self._template = DataNode(key, hollow(self._operands)), TaskRef(key)

    def _batch_chunks(self, signals: tuple[Array, ...], axis: int) -> Any:
        size = self.batch[axis]
        spanning = [x for x in signals if x.ndim > -axis and x.shape[axis - 1] == size]
        return spanning[0].chunks[axis - 1] if spanning else (size,)

    def _aligned(self, array: Array, core: tuple[Any, ...]) -> Array:
        sizes = array.shape[: array.ndim - len(core)]
        chunks = self._chunks[len(self._chunks) - len(sizes) :]
        own = [(1,) if size == 1 else cut for size, cut in zip(sizes, chunks, strict=True)]
        if not array.size:  # Dask does not rechunk an empty array
            return da.zeros(array.shape, dtype=array.dtype, chunks=(*own, *core))
        return da.asarray(array).rechunk((*own, *core))

    def _operand(self, array: Array) -> Array:
        if isinstance(array, np.ndarray) and array.ndim <= 2:
            return array
        return self._aligned(array, tuple((size,) for size in array.shape[-2:]))

    def blocks(self) -> list[Shape]:
        return list(product(*(range(len(chunks)) for chunks in self._chunks)))

    def shape(self, block: Shape) -> Shape:
        return tuple(chunks[i] for chunks, i in zip(self._chunks, block, strict=True))

    def chunk(self, array: Array, block: Shape, *core: int) -> Any:
        """A reference to the chunk of `array` for `block`, at `core` along the other axes."""
        counts = array.numblocks[: array.ndim - len(core)]
        own = zip(counts, block[len(block) - len(counts) :], strict=True)
        return TaskRef((array.name, *(0 if count == 1 else i for count, i in own), *core))

    def operands(self, block: Shape) -> Any:
        """A reference to the operands of `block`."""
        if not self._lazy:
            return self._template
        chunks = [self.chunk(array, block, *[0] * min(array.ndim, 2)) for array in self._lazy]
        return self.add("operands", block, filled, self._template, *chunks)

    def probe(self, call: Callable[..., Array], length: int) -> tuple[Shape, Any]:
        """The core shape and dtype of `call(signals, operands)`, found with an empty batch."""
        empty = (0,) * (len(self.batch) + 1)
        signals = tuple(np.zeros((*empty, length), x.dtype) for x in self.signals)
        lazy = [np.zeros((*[1] * (a.ndim - 2), *a.shape[-2:]), a.dtype) for a in self._lazy]
        with np.errstate(all="ignore"):
            result = call(signals, filled(hollow(self._operands), *lazy))
        return result.shape[len(empty) :], result.dtype

    def add(self, name: str, index: Shape, function: Callable[..., Any], *args: Any) -> Any:
        key = (f"xdsp-{name}-{self._token}", *index)
        self._tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def array(self, name: str, core: list[tuple[int, ...]], dtype: Any) -> Array:
        """The array whose chunks are the tasks called `name`."""
        name = f"xdsp-{name}-{self._token}"
        inputs = [*self.signals, *self._lazy]
        graph = HighLevelGraph.from_collections(name, self._tasks, dependencies=inputs)
        return da.Array(graph, name, (*self._chunks, *core), dtype=dtype)


class _Slot:
    """Where a lazy operand goes."""

    ndim = 0


def lazy_in(tree: Any) -> list[Array]:
    return [array for array in arrays_in(tree) if isinstance(array, da.Array)]


def hollow(tree: Any) -> Any:
    """`tree` with a slot in place of each Dask array."""
    return map_arrays(lambda a: _Slot() if isinstance(a, da.Array) else a, tree)


def filled(template: Any, *arrays: Array) -> Any:
    given = iter(arrays)
    return map_arrays(lambda a: next(given) if isinstance(a, _Slot) else a, template)
