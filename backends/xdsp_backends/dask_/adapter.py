"""Dask: light operations stay lazy, and each pattern of work becomes NumPy tasks on chunks."""

from bisect import bisect_right
from functools import partial
from itertools import accumulate, count, pairwise
from math import ceil, floor, prod
from operator import getitem
from typing import Any

import array_api_compat.dask.array as xp
import dask
import dask.array as da
import numpy as np
from dask.task_spec import List, TaskRef
from dask.utils import format_bytes, parse_bytes

from ..arrays import Member
from ..base import Backend
from ..layout import Array, DType, Padded, Shape, Sliding, WindowSupport, arrays_in, map_arrays
from ..namespace import overriding, unchanged, unstack_by_index
from ..numpy_ import SERIAL
from ..numpy_.adapter import NumPyPiece
from ..patterns import Kernel, Recursion, Windowed
from .graph import Graph, filled, hollow, lazy_in

_SMALL = 2**20


class _StaticShapes(NumPyPiece):
    """For a task whose shapes are found beforehand, by a run on other values."""

    def can_read(self, x: Array = None) -> bool:
        return False


_STATIC = _StaticShapes()


class Dask(Backend):
    window_support = WindowSupport(multiplies_views=True)

    def compiles(self, member: Member) -> bool:
        return member == "solve_banded"  # in its tasks

    def holds_whole_rows(self) -> bool:
        return False

    def _numpy_dtype(self, dtype: Any) -> DType | None:
        ours: DType = np.dtype(dtype)
        return ours if ours.kind in "biufc" else None

    def accepted(self, x: Array) -> Array:
        dtype = self.dtype_of(x)
        if not dtype.isnative:
            x = x.astype(dtype.newbyteorder("="))
        if x.size and any(0 in sizes for sizes in x.chunks):  # slicing leaves such chunks behind
            x = x.rechunk(tuple(tuple(filter(None, sizes)) for sizes in x.chunks))
        return x

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype)

    def place(self, host: Array, *, shared: bool = False) -> Array:
        return (
            SERIAL.place(host, shared=True) if shared else da.from_array(np.array(host), chunks=-1)
        )

    def to_host(self, x: Array) -> Array:
        return np.asarray(x)

    def copy(self, x: Array) -> Array:
        return da.asarray(x)

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return _zeros(shape, dtype, "auto")

    def pad(self, x: Array, before: int, after: int) -> Array:
        x = da.asarray(x)
        sides = [
            _zeros((*x.shape[:-1], n), x.dtype, (*x.chunks[:-1], "auto"))
            for n in (before, after)
            if n and x.size
        ]
        if not x.size:
            return self.zeros((*x.shape[:-1], before + x.shape[-1] + after), x.dtype)
        return da.concatenate([*sides[: bool(before)], x, *sides[bool(before) :]], axis=-1)

    def take(self, x: Array, index: Array) -> Array:
        shape = index.shape
        return self.rows(_take, x, (index.reshape(1, -1), shape))

    def frames(self, x: Array, size: int, hop: int) -> Array:
        windows = Sliding((x.shape[-1] - size) // hop + 1, hop, size)
        return self.overlap(Windowed(_frames, (Padded(x),), windows, ()), windows.count)

    def matmul(self, a: Array, b: Array) -> Array:
        return self.rows(_matmul, a, b[..., None, :, :])

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        return self.rows(_fft, x if times is None else x * times, (kind, n, norm))

    def is_traced(self, value: object) -> bool:
        return isinstance(value, da.Array)

    def whole(self, kernel: Kernel, *args: Any) -> Any:
        model = _STATIC.run(kernel, *map_arrays(lambda a: np.ones(a.shape, a.dtype), args))
        results = dask.delayed(partial(_with_arrays, kernel, hollow(args)))(*lazy_in(args))
        index = count()
        return map_arrays(lambda a: da.from_delayed(results[next(index)], a.shape, a.dtype), model)

    def rows(
        self, kernel: Kernel, x: Array, operands: Any, weight: float = 1, *, core: int = 1
    ) -> Array:
        graph = Graph((_whole_rows(da.asarray(x)),), operands)
        (x,) = graph.signals
        extra, dtype = graph.probe(lambda rows, own: kernel(SERIAL, rows[0], own), x.shape[-1])
        for block in graph.blocks():
            task = (_rows, kernel, graph.chunk(x, block, 0), graph.operands(block), weight)
            graph.add("out", (*block, *[0] * len(extra)), *task)
        return graph.array("out", [(size,) for size in extra], dtype)

    def overlap(self, work: Windowed, length: int) -> Array:
        graph, (items, *extra), dtype, parts = self._windowed(work)
        sizes = []
        for number, (first, part) in enumerate(parts):
            sizes.append(max(min(part.count * items, length - first * items), 0))
            for block, segments in _segments(graph, part, number):
                task = _without_arrays(work, part), segments, graph.operands(block), sizes[-1]
                graph.add("out", (*block, number, *[0] * len(extra)), _overlap, *task)
        return graph.array("out", [tuple(sizes), *((size,) for size in extra)], dtype)

    def reduce(self, work: Windowed) -> Array:
        graph, extra, dtype, parts = self._windowed(work)
        axis = len(graph.batch)
        for number, (_, part) in enumerate(parts):
            for block, segments in _segments(graph, part, number):
                task = (_reduce, _without_arrays(work, part), segments, graph.operands(block), axis)
                graph.add("out", (*block, number, *[0] * len(extra)), *task)
        sums = graph.array("out", [(1,) * len(parts), *((size,) for size in extra)], dtype)
        return sums.sum(axis=axis)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        graph = Graph((da.asarray(x), da.asarray(state).rechunk({-1: -1})), work.operands)
        (x, state), bare = graph.signals, work._replace(operands=None)
        for block in graph.blocks():
            carried, own = graph.chunk(state, block, 0), graph.operands(block)
            rest = np.zeros((*graph.shape(block), state.shape[-1]), state.dtype)
            for number, size in enumerate(x.chunks[-1]):
                at, chunk = (*block, number), graph.chunk(x, block, number)
                if work.advance is None:
                    both = graph.add("both", at, _carry, slice(2), bare, chunk, carried, own)
                    graph.add("out", at, getitem, both, 0)
                    carried = graph.add("state", at, getitem, both, 1)
                    continue
                # Each chunk is run twice, first from rest for the state that it leaves. The only
                # sequential tasks are then the tiny ones that add those up, so chunks do not queue.
                graph.add("out", at, _carry, 0, bare, chunk, carried, own)
                left = graph.add("left", at, _carry, 1, bare, chunk, rest, own)
                carried = graph.add("state", at, _advance, work.advance, carried, size, own, left)
            graph.add("final", (*block, 0), np.asarray, carried)
        y = graph.array("out", [x.chunks[-1]], work.dtype)
        return y, graph.array("final", [state.shape[-1:]], state.dtype)

    def _windowed(self, work: Windowed) -> tuple[Graph, Shape, DType, list[tuple[int, Sliding]]]:
        """A graph over the covered samples, one window's result, and the windows of each task."""
        windows = work.windows
        (start, stop), one = windows.reach(), windows.part(0, 1)
        covered = tuple(da.asarray(self.cut(x, start, stop)) for x in work.signals)
        graph = Graph(covered, work.operands, start)
        shape, dtype = graph.probe(lambda rows, own: work.kernel(SERIAL, rows, one, own), one.span)
        # A task takes the windows that begin in one chunk, or in several short ones.
        fewest = ceil(windows.span / windows.hop)
        firsts = [0]
        for end in accumulate(graph.signals[0].chunks[-1]):
            first = ceil((start + end - windows.start) / windows.hop)
            if firsts[-1] + fewest <= first <= windows.count - fewest:
                firsts.append(first)
        spans = pairwise([*firsts, windows.count])
        return graph, shape, dtype, [(first, windows.part(first, end)) for first, end in spans]


def _zeros(shape: Shape, dtype: DType, chunks: Any) -> Array:
    """Small ones are data: a scheduler may put a task off, and chunks would pile up behind it."""
    if prod(shape) <= _SMALL:  # Dask cannot choose the chunks of an empty one
        return da.from_array(np.zeros(shape, dtype), chunks=chunks if prod(shape) else -1)
    return da.zeros(shape, dtype=dtype, chunks=chunks)


def _whole_rows(x: Array) -> Array:
    if x.numblocks[-1] == 1:
        return x
    row = x.shape[-1] * x.itemsize
    limit = parse_bytes(dask.config.get("array.chunk-size"))
    if row > max(limit, prod(x.chunksize) * x.itemsize):
        raise ValueError(
            f"this operation needs a whole axis in one chunk, and its {x.shape[-1]} samples "
            f"({format_bytes(row)}) exceed Dask's array.chunk-size ({format_bytes(limit)}). If a "
            "row fits in memory, call x.rechunk({axis: -1}) first; if not, use stft, welch or "
            "resample_poly, which work chunk by chunk"
        )
    if not x.size:
        return x.rechunk({-1: -1})
    batch = da.core.normalize_chunks((*["auto"] * (x.ndim - 1), -1), x.shape, dtype=x.dtype)
    return x.rechunk((*(min(max(a), b) for a, b in zip(batch, x.chunksize[:-1], strict=False)), -1))


def _segments(graph: Graph, windows: Sliding, number: int) -> list[tuple[Shape, List]]:
    """For each block of the batch, the slices of chunks that make up each signal's segment."""
    start, stop = (floor(time - graph.origin) for time in windows.reach())

    def slices(which: int, block: Shape) -> List:
        x, bounds = graph.signals[which], graph.bounds[which]
        found: list[TaskRef] = []
        for chunk in range(bisect_right(bounds, start) - 1, bisect_right(bounds, stop - 1)):
            times = slice(max(start - bounds[chunk], 0), stop - bounds[chunk])
            source = graph.chunk(x, block, chunk)
            # A neighbour sends a copy of its edge, so that the rest of it can be freed.
            edge = 2 * (min(stop, bounds[chunk + 1]) - max(start, bounds[chunk]))
            cut = _copy_of if edge < bounds[chunk + 1] - bounds[chunk] else getitem
            found.append(
                graph.add("cut", (*block, number, which, chunk), cut, source, (..., times))
            )
        return List(*found)

    return [
        (block, List(*(slices(which, block) for which in range(len(graph.signals)))))
        for block in graph.blocks()
    ]


# Tasks


def _copy_of(chunk: Array, index: Any) -> Array:
    return chunk[index].copy()


def _without_arrays(work: Windowed, windows: Sliding) -> Windowed:
    """Part of the work. A task gets the arrays by reference."""
    return work._replace(signals=(), windows=windows, operands=None)


def _on_segments(work: Windowed, segments: list[list[Array]], operands: Any) -> Windowed:
    origin = work.windows.reach()[0]
    signals = tuple(Padded(np.concatenate(parts, axis=-1), origin=origin) for parts in segments)
    return work._replace(signals=signals, operands=operands)


def _with_arrays(kernel: Kernel, args: Any, *arrays: Array) -> list[Array]:
    results = _STATIC.run(kernel, *filled(args, *map(np.asarray, arrays)))
    return [np.asarray(result) for result in arrays_in(results)]


def _rows(kernel: Kernel, x: Array, operands: Any, weight: float) -> Array:
    return SERIAL.run(lambda backend: backend.rows(kernel, x, operands, weight))


def _overlap(work: Windowed, segments: list[list[Array]], operands: Any, length: int) -> Array:
    return SERIAL.run(
        lambda backend: backend.overlap(_on_segments(work, segments, operands), length)
    )


def _reduce(work: Windowed, segments: list[list[Array]], operands: Any, axis: int) -> Array:
    total = SERIAL.run(lambda backend: backend.reduce(_on_segments(work, segments, operands)))
    return np.expand_dims(total, axis)


def _carry(which: int | slice, work: Recursion, x: Array, state: Array, operands: Any) -> Any:
    if x.shape[-1] == 0:  # slicing and joining leave such chunks behind
        return (np.zeros((*state.shape[:-1], 0), work.dtype), state)[which]
    work = work._replace(operands=operands)
    return SERIAL.run(lambda backend: backend.carry(work, x, state))[which]


def _advance(advance: Kernel, state: Array, count: int, operands: Any, left: Array) -> Array:
    return SERIAL.run(lambda backend: advance(backend, state, count, operands) + left)


# Kernels for single operations


def _take(backend: Backend, x: Array, operands: tuple[Array, Shape]) -> Array:
    return backend.take(x, operands[0].reshape(operands[1]))


def _frames(backend: Backend, segments: tuple[Array], windows: Sliding, operands: Any) -> Array:
    return backend.frames(segments[0], windows.span, int(windows.hop)).copy()


def _matmul(backend: Backend, a: Array, b: Array) -> Array:
    return backend.matmul(a, b[..., 0, :, :])


def _fft(backend: Backend, x: Array, operands: tuple[str, int, str]) -> Array:
    kind, n, norm = operands
    return backend.fft(kind, x, n, norm)


_DASK = Dask("dask", overriding(xp, positive=unchanged, unstack=unstack_by_index), "cpu")


def _check_task_graphs() -> None:
    if da.Array is not da.core.Array:
        raise ValueError(
            "xdsp builds task graphs, which Dask's array.query-planning does not take; turn that "
            "setting off before dask.array is imported"
        )


def for_array(x: Array) -> Backend:
    _check_task_graphs()
    if not isinstance(x, da.Array) or not isinstance(x._meta, np.ndarray):
        raise TypeError(f"xdsp takes Dask arrays with NumPy chunks, got {x!r}")
    if isinstance(x._meta, np.ma.MaskedArray):
        raise TypeError("masked arrays are not supported; use dask.array.ma.filled(x, nan)")
    if np.isnan(x.shape).any():
        raise ValueError("the Dask array has unknown chunk sizes; call x.compute_chunk_sizes()")
    return _DASK


def for_namespace(namespace: Any, device: Any) -> Backend:
    _check_task_graphs()
    return _DASK
