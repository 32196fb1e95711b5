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

from .base import Backend, DType, Kernel
from .dask_graph import Graph, filled, hollow, lazy_in
from .layout import Array, Extended, Shape, Sliding, arrays_in, map_arrays
from .numpy_ import PIECE, SERIAL

_SMALL = 2**20


class Dask(Backend):
    multiplies_views = True
    chunked = True
    default_float = np.dtype("float64")
    default_int = np.dtype("int64")

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype)

    def place(self, host: Array) -> Array:
        return da.from_array(np.array(host), chunks=-1)

    def constant(self, host: Array) -> Array:
        return SERIAL.constant(host)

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
        return self.overlap(_frames, (Extended(x),), windows, (), windows.count)

    def matmul(self, a: Array, b: Array) -> Array:
        return self.rows(_matmul, a, b[..., None, :, :])

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        return self.rows(_fft, x, (kind, n, norm))

    def is_traced(self, value: object) -> bool:
        return isinstance(value, da.Array)

    def whole(self, kernel: Kernel, *args: Any) -> Any:
        model = PIECE.run(kernel, *map_arrays(lambda a: np.ones(a.shape, a.dtype), args))
        results = dask.delayed(partial(_with_arrays, kernel, hollow(args)))(*lazy_in(args))
        index = count()
        return map_arrays(lambda a: da.from_delayed(results[next(index)], a.shape, a.dtype), model)

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        graph = Graph((_whole_rows(da.asarray(x)),), operands)
        (x,) = graph.signals
        extra, dtype = graph.probe(lambda rows, own: kernel(SERIAL, rows[0], own), x.shape[-1])
        for block in graph.blocks():
            task = (_rows, kernel, graph.chunk(x, block, 0), graph.operands(block), weight)
            graph.add("out", (*block, *[0] * len(extra)), *task)
        return graph.array("out", [(size,) for size in extra], dtype)

    def overlap(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        length: int,
        weight: float = 1,
    ) -> Array:
        graph, (items, *extra), dtype, parts = self._windowed(kernel, signals, windows, operands)
        sizes = []
        for number, (first, part) in enumerate(parts):
            sizes.append(max(min(part.count * items, length - first * items), 0))
            for block, segments in _segments(graph, part, number):
                task = (_overlap, kernel, segments, part, graph.operands(block), weight, sizes[-1])
                graph.add("out", (*block, number, *[0] * len(extra)), *task)
        return graph.array("out", [tuple(sizes), *((size,) for size in extra)], dtype)

    def reduce(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        weight: float = 1,
    ) -> Array:
        graph, extra, dtype, parts = self._windowed(kernel, signals, windows, operands)
        axis = len(graph.batch)
        for number, (_, part) in enumerate(parts):
            for block, segments in _segments(graph, part, number):
                task = (_reduce, kernel, segments, part, graph.operands(block), weight, axis)
                graph.add("out", (*block, number, *[0] * len(extra)), *task)
        sums = graph.array("out", [(1,) * len(parts), *((size,) for size in extra)], dtype)
        return sums.sum(axis=axis)

    def carry(
        self, kernel: Kernel, advance: Kernel, x: Array, state: Array, operands: Any
    ) -> tuple[Array, Array]:
        # Each chunk is run twice, first from rest for the state that it leaves. The only
        # sequential tasks are then the tiny ones that add those up, so chunks do not queue.
        graph = Graph((da.asarray(x), da.asarray(state).rechunk({-1: -1})), operands)
        x, state = graph.signals
        for block in graph.blocks():
            carried, own = graph.chunk(state, block, 0), graph.operands(block)
            rest = np.zeros((*graph.shape(block), state.shape[-1]), state.dtype)
            for number, size in enumerate(x.chunks[-1]):
                at, chunk = (*block, number), graph.chunk(x, block, number)
                graph.add("out", at, _carry, 0, kernel, advance, chunk, carried, own)
                left = graph.add("left", at, _carry, 1, kernel, advance, chunk, rest, own)
                carried = graph.add("state", at, _advance, advance, carried, size, own, left)
            graph.add("final", (*block, 0), np.asarray, carried)
        y = graph.array("out", [x.chunks[-1]], state.dtype)
        return y, graph.array("final", [state.shape[-1:]], state.dtype)

    def _windowed(
        self, kernel: Kernel, signals: tuple[Extended, ...], windows: Sliding, operands: Any
    ) -> tuple[Graph, Shape, DType, list[tuple[int, Sliding]]]:
        """A graph over the covered samples, one window's result, and the windows of each task."""
        start, stop = windows.reach()
        graph = Graph(tuple(da.asarray(self.cut(x, start, stop)) for x in signals), operands, start)
        one = windows.part(0, 1)
        shape, dtype = graph.probe(lambda rows, own: kernel(SERIAL, rows, one, own), one.span)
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
    if 0 < prod(shape) <= _SMALL:
        return da.from_array(np.zeros(shape, dtype), chunks=chunks)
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


def _joined(segments: list[list[Array]], windows: Sliding) -> tuple[Extended, ...]:
    origin = windows.reach()[0]
    return tuple(Extended(np.concatenate(parts, axis=-1), origin=origin) for parts in segments)


def _with_arrays(kernel: Kernel, args: Any, *arrays: Array) -> list[Array]:
    results = PIECE.run(kernel, *filled(args, *map(np.asarray, arrays)))
    return [np.asarray(result) for result in arrays_in(results)]


def _rows(kernel: Kernel, x: Array, operands: Any, weight: float) -> Array:
    return SERIAL.run(lambda backend: backend.rows(kernel, x, operands, weight))


def _overlap(
    kernel: Kernel, segments: Any, windows: Sliding, operands: Any, weight: float, length: int
) -> Array:
    signals = _joined(segments, windows)
    return SERIAL.run(lambda b: b.overlap(kernel, signals, windows, operands, length, weight))


def _reduce(
    kernel: Kernel, segments: Any, windows: Sliding, operands: Any, weight: float, axis: int
) -> Array:
    signals = _joined(segments, windows)
    total = SERIAL.run(lambda backend: backend.reduce(kernel, signals, windows, operands, weight))
    return np.expand_dims(total, axis)


def _carry(which: int, *args: Any) -> Array:
    return SERIAL.run(lambda backend: backend.carry(*args))[which]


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


_DASK = Dask("dask", xp, "cpu")


def for_array(x: Array) -> Backend:
    if not isinstance(x, da.Array) or not isinstance(x._meta, np.ndarray):
        raise TypeError(f"xdsp takes Dask arrays with NumPy chunks, got {x!r}")
    if isinstance(x._meta, np.ma.MaskedArray):
        raise TypeError("masked arrays are not supported; use dask.array.ma.filled(x, nan)")
    if np.isnan(x.shape).any():
        raise ValueError("the Dask array has unknown chunk sizes; call x.compute_chunk_sizes()")
    return _DASK


def for_namespace(namespace: Any, device: Any) -> Backend:
    return _DASK
