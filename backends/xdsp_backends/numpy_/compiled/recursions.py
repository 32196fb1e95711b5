"""The schedule of `recur`: a lane is a row, or a segment of a long one.

A chunk of samples is transposed into scratch memory, goes through the stages there, a few at a time
with their states in registers, and is transposed back.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from struct import pack
from typing import Any, NamedTuple

import numpy as np

from ...layout import Array, DType, Shape
from ...steps import StageFormula, Steps
from ..threads import share
from . import compiler, lanes
from .ir import Function, Integer, Pointer, Size, Vector, separated
from .lanes import Group, Threads, has_time_innermost, row_offsets

_CHUNK = 256
# Scratch memory has the arguments of `_stages`, then the chunk, then a record for each stage.
_HEADER, _CACHE_LINE = 64, 64
# Stages that share a pass have at most this many registers of state between them.
_STATE_REGISTERS = 8
# Rows that are interleaved in memory take turns on this many bytes, which then stay in the cache.
_INTERLEAVED_BYTES = 2**18
# Samples times coefficients in one call of a kernel: enough for a thread, few enough for Ctrl-C.
_LEAST_JOB, _LARGEST_JOB = 2**21, 2**26
_SHORTEST_CUT, _SHORTEST_SEGMENT, _MOST_GROUPS = 2**15, 2**10, 4
# A segment starts early enough for the state that it lacks to fall by 2^-85. That is below the
# rounding unless the signal itself falls by more than this meanwhile.
_STEEPEST_FALL = 2.0**30
_LOADED = frozenset(map(np.dtype, "hilqfdFD"))
_TINY = float(np.finfo(np.float64).tiny)


class _Stage(NamedTuple):
    """What the kernels depend on. A stage's record is its state, and then its coefficients."""

    formula: StageFormula
    #: The dtype and the count of the state, and of each array of coefficients.
    parts: tuple[tuple[DType, int], ...]

    @property
    def dtype(self) -> DType:
        return self.parts[0][0]

    @property
    def lane_bytes(self) -> int:
        return sum(_widened(dtype).itemsize * count for dtype, count in self.parts)


def _widened(dtype: DType) -> DType:
    return np.dtype("D" if dtype.kind == "c" else "d")


def _flushed(be: Any, state: Sequence[Any], parts: Sequence[Any]) -> Any:
    """Rounding would keep a state subnormal for good, which is slow on many processors."""
    is_gone = sum(map(be.xp.abs, parts[1:]), be.xp.abs(parts[0])) < _TINY
    return tuple(be.xp.where(is_gone, 0.0, value) for value in state)


def _stages(width: int, stage: _Stage, count: int) -> Function:
    """`count` stages on a run of samples in scratch memory, in place."""
    code, (prepare, step, options, _) = Function(width), stage.formula
    at, start, stride, length = code.integers(4)
    place = code.arguments + at
    records: list[tuple[Pointer, list[tuple[Vector, ...]]]] = []
    for _ in range(count):
        records.append((place, values := []))
        for dtype, size in stage.parts:
            apart = width * _widened(dtype).itemsize
            values.append(tuple(code.read(place + i * apart, _widened(dtype)) for i in range(size)))
            place += size * apart
    weights = [code.apply(prepare, options, *values[1:]) for _, values in records]
    states, size = [x for _, values in records for x in values[0]], stage.parts[0][1]
    with code.loop(0, length, carried=states) as time:
        value = code.read(sample := code.arguments + (start + time * stride), stage.dtype)
        for k, own in enumerate(weights):
            mine = slice(k * size, (k + 1) * size)
            states[mine], value = code.apply(step, own, tuple(states[mine]), value)
        code.write(value, sample)
    for k, (place, _) in enumerate(records):
        state = tuple(states[k * size : (k + 1) * size])
        parts = tuple(part for value in state for part in separated(value))
        for i, value in enumerate(code.apply(_flushed, state, parts)):
            code.write(value, place + i * width * stage.dtype.itemsize)
    return code


class _Operand:
    """Inside the kernel: an array, the offset of each row in it, and its other strides."""

    def __init__(self, code: Function, dtype: DType, strides: int) -> None:
        self.code, self.dtype = code, dtype
        (self.data, self.offsets), self.strides = code.arrays(2), code.integers(strides)

    def group(self, rows: Sequence[Integer], at: Size, length: Integer, is_dense: bool) -> Group:
        """`length` elements along the last axis, from `at` bytes into each of the `rows`."""
        offsets = [self.offsets[row] for row in rows]
        return Group(
            self.code, self.dtype, is_dense, (self.data + at, offsets, self.strides[-1]), length
        )


def _rows(
    width: int, signals: tuple[DType, DType], parts: tuple[DType, ...], is_dense: bool
) -> Function:
    """Some times of some rows through all stages. `parts` are the dtypes of a record."""
    code, step = Function(width), width * parts[0].itemsize
    first, stop, begin, end, block, hop, backwards = code.integers(7)
    (scratch,), x, y = code.pointers(1), *(_Operand(code, dtype, 1) for dtype in signals)
    tables = [_Operand(code, dtype, 3) for dtype in parts]  # by frame, stage and number
    stages, record, *counts = code.integers(2 + len(parts))
    passes = [code.integers(3) for _ in range(2)]  # a kernel, its stages and its calls
    samples, records = scratch + _HEADER, _HEADER + _CHUNK * step

    def move_table(number: int, frame: Size, is_back: bool = False) -> None:
        table, wide = tables[number], _widened(parts[number])
        sizes = [width * _widened(dtype).itemsize for dtype in parts]
        start = sum(
            (count * size for count, size in zip(counts[:number], sizes, strict=False)), record * 0
        )
        with code.loop(0, stages) as k:
            at = table.strides[0] * frame + table.strides[1] * k
            group, own = (
                table.group(rows, at, counts[number], False),
                scratch + (start + k * record + records),
            )
            group.whole = 0
            if is_back:
                lanes.store(group, lambda i: code.read(own + i * sizes[number], wide))
            else:
                lanes.fetch(
                    group, wide, lambda value, i: code.write(value, own + i * sizes[number])
                )

    def through_stages(index: Integer, count: Integer) -> None:
        at: list[Any] = [records]
        for kernel, size, calls in passes:
            with code.loop(0, calls, carried=at):
                stride = code.if_less(0, backwards, -step, step)
                code.call(kernel, scratch, at[0], index * step + _HEADER, stride, count)
                at[0] += size * record

    def result(index: Integer) -> Vector:
        value: Vector = code.apply(lanes.cast, code.read(samples + index * step, parts[0]), y.dtype)
        return value

    with code.loop(begin, end, block) as early, code.loop(first, stop, width) as row:
        rows, late = (
            [code.least(row + lane, stop - 1) for lane in range(width)],
            code.least(early + block, end),
        )
        move_table(0, 0)
        loaded: list[Any] = [-1]  # the frame whose coefficients the records hold
        with code.loop(early, late, _CHUNK, loaded) as time:
            count = code.least(late - time, _CHUNK)
            # Backwards, the strides are those of memory, and a chunk is read from its end.
            lowest = code.if_less(0, backwards, (time + count - 1) * -1, time)
            source, target = (z.group(rows, z.strides[0] * lowest, count, is_dense) for z in (x, y))
            lanes.fetch(source, parts[0], lambda value, i: code.write(value, samples + i * step))
            with code.loop(time // hop, (time + count - 1) // hop + 1, carried=loaded) as frame:
                with code.loop(0, code.least(frame - loaded[0], 1)):
                    for number in range(1, len(parts)):
                        move_table(number, frame)
                since = code.most(frame * hop - time, 0)
                until = code.least((frame + 1) * hop - time, count)
                through_stages(code.if_less(0, backwards, count - since - 1, since), until - since)
                loaded[0] = frame
            lanes.store(target, result)
        move_table(0, 0, is_back=True)
    return code


class _Kernels(NamedTuple):
    rows: int
    #: The last arguments of that kernel.
    sizes: tuple[int, ...]
    scratch_bytes: int


@lru_cache(maxsize=256)
def _kernels(
    jit: compiler.Compiler,
    width: int,
    stage: _Stage,
    stages: int,
    layout: tuple[DType, DType, bool],
) -> _Kernels:
    """A long cascade takes passes of nearly equal sizes, so that all orders share a few kernels."""
    vector_bytes = 64 if "+avx512f" in jit.target.features else jit.target.vector_bytes
    registers = -(-width * 8 // vector_bytes) * stage.dtype.itemsize // 8 * stage.parts[0][1]
    calls = -(-stages // min(max(_STATE_REGISTERS // registers, 1), 4))
    size, longer = divmod(stages, calls)
    dtypes, counts = zip(*stage.parts, strict=True)
    sizes = [stages, width * stage.lane_bytes, *counts]
    for own, times in ((size + 1, longer), (size, calls - longer)):
        sizes += jit.kernel(_stages, width, stage, own) if times else 0, own, times
    rows = jit.kernel(_rows, width, layout[:2], dtypes, layout[2])
    total = _HEADER + width * (_CHUNK * stage.dtype.itemsize + stages * stage.lane_bytes)
    return _Kernels(rows, tuple(sizes), total + _CACHE_LINE)


class _Call:
    """Rows of `x` into those of `y`. `state` is carried in place, from one `run` to the next."""

    def __init__(self, steps: Steps, x: Array, y: Array, state: Array, threads: Threads) -> None:
        jit = self._jit = compiler.current()
        self._threads = threads
        batch, stride, self._hop = state.shape[:-2], x.strides[-1], steps.hop or 2**62
        self._count = count = prod(batch)
        self._width = width = 2 if count <= 2 else 4 if count <= 4 else jit.target.vector_bytes // 4
        self._backwards = stride < 0 > y.strides[-1]
        sign = -1 if self._backwards else 1
        is_dense = sign * stride == x.itemsize and sign * y.strides[-1] == y.itemsize
        self._block = (
            max(_INTERLEAVED_BYTES // (abs(stride) or 1), _CHUNK)
            if count > width and not is_dense
            else 2**62
        )
        self._alive: list[Array] = [x, row_offsets(x, batch), y, row_offsets(y, batch)]
        values = [
            id(x),
            id(self._alive[1]),
            sign * stride,
            id(y),
            id(self._alive[3]),
            sign * y.strides[-1],
        ]
        parts = []
        for table in (state, *steps.coefficients):
            has_frames = steps.hop is not None and table is not state
            self._alive += table, row_offsets(table, batch, 2 + has_frames)
            frame = table.strides[-3] if has_frames and table.shape[-3] > 1 else 0
            values += id(table), id(self._alive[-1]), frame, *table.strides[-2:]
            parts.append((table.dtype, table.shape[-1]))
        stage, stages = _Stage(steps.formula, tuple(parts)), state.shape[-2]
        self._kernels = _kernels(jit, width, stage, stages, (x.dtype, y.dtype, is_dense))
        self._values, self._cost = (
            (*values, *self._kernels.sizes),
            self._kernels.sizes[1] * stages // (8 * width),
        )

    def _job(self, first: int, stop: int, begin: int, end: int) -> None:
        scratch = np.empty(self._kernels.scratch_bytes, np.uint8)
        start = compiler.address(scratch)
        own = (
            first,
            stop,
            begin,
            end,
            self._block,
            self._hop,
            self._backwards,
            start + -start % _CACHE_LINE,
        )
        self._jit.call(self._kernels.rows, pack(f"{8 + len(self._values)}q", *own, *self._values))

    def run(self, begin: int, end: int) -> None:
        count, width, work = self._count, self._width, self._count * (end - begin) * self._cost
        if work < 2 * _LEAST_JOB:
            return self._job(0, count, begin, end)
        workers = min(self._threads(), work // _LEAST_JOB)
        rows = -(-count // (workers * width)) * width
        if self._block >= end:  # each row is read from its start to its end
            rows = min(rows, max(_LARGEST_JOB * count // (work * width), 1) * width)
        span = max(_LARGEST_JOB // (rows * self._cost), _CHUNK)

        def job(first: int) -> None:
            for time in range(begin, end, span):
                self._job(first, min(first + rows, count), time, min(time + span, end))

        return share(job, range(0, count, rows), workers)


def _segments(steps: Steps, rows: int, n: int, width: int) -> tuple[int, int]:
    """Into how many segments each row is cut, and how early those start."""
    most = width * min(max(rows * n >> 18, 1), _MOST_GROUPS) // rows
    if most < 2 or steps.hop or not steps.formula.decay_length:
        return 1, 0
    if (warm_up := steps.formula.decay_length(*steps.coefficients)) is None:
        return 1, 0
    # Lanes are free up to the width of a vector. More than that only help other threads.
    count = min(max(width // rows, 1), n // max(warm_up, _SHORTEST_SEGMENT) - 1)
    return (most if 16 * most * warm_up < n else count), warm_up


def _in_segments(
    steps: Steps, signals: tuple[Array, Array, Array], cut: tuple[int, int], threads: Threads
) -> None:
    """Segment k starts from rest at time k L, and takes over from segment k - 1 a warm-up later."""
    (x, y, state), (count, warm_up), n = signals, cut, signals[0].shape[-1]
    length = (n - warm_up) // count - 1 | 1  # a power of two would crowd one set of the cache
    warm_up, batch = n - count * length, state.shape[:-2]
    x, y = (_overlapping(z, batch, count, length) for z in (x, y))
    states = np.zeros((*batch, count, *state.shape[-2:]), state.dtype)
    states[..., 0, :, :] = state
    tables = tuple(
        np.broadcast_to(c[..., None, :, :], (*batch, count, *c.shape[-2:]))
        for c in steps.coefficients
    )

    def finish(call: _Call, own: Array) -> Array:
        """Whether each segment leaves the next one too much to make up for."""
        call.run(warm_up, max(length, warm_up))
        before = abs(own).max(axis=-1)
        call.run(max(length, warm_up), length + warm_up)
        after = abs(own).max(axis=-1)
        return ~((before <= _STEEPEST_FALL * after) & (after < np.inf)).all(axis=-1)

    together = _Call(steps._replace(coefficients=tables), x, y, states, threads)
    together.run(0, warm_up)
    is_doubtful = finish(together, states)
    for row in np.argwhere(is_doubtful[..., :-1].any(axis=-1)).tolist():
        for k in range(1, count):
            if is_doubtful[*row, k - 1]:  # after a burst or a NaN: again, from the true state
                states[at := (*row, k)] = states[*row, k - 1]
                alone = steps._replace(coefficients=tuple(c[at] for c in tables))
                is_doubtful[at] = finish(
                    _Call(alone, x[at], y[at], states[at], threads), states[at]
                )
    state[...] = states[..., -1, :, :]


def _overlapping(x: Array, batch: Shape, count: int, hop: int) -> Array:
    strides = np.broadcast_to(x, (*batch, x.shape[-1])).strides
    shape = (*batch, count, x.shape[-1] - (count - 1) * hop)
    return np.lib.stride_tricks.as_strided(
        x, shape, (*strides[:-1], hop * strides[-1], strides[-1])
    )


def recur(
    steps: Steps, x: Array, state: Array, dtype: DType, threads: Threads
) -> tuple[Array, Array]:
    """For at least one sample. The axes of the result lie in memory as those of `x` do."""
    n, batch, state = x.shape[-1], state.shape[:-2], state.astype(_widened(state.dtype))
    if steps.hop and any(1 != table.shape[-3] < -(-n // steps.hop) for table in steps.coefficients):
        raise ValueError("the coefficients have too few frames")  # the kernel would read on
    x = x if x.dtype in _LOADED else x.astype(_widened(x.dtype))
    if x.flags.c_contiguous or x.shape[:-1] != batch or has_time_innermost(x):
        y = np.empty((*batch, n), dtype)
    else:
        y = np.empty_like(x, dtype, subok=False)
    y = y[..., ::-1] if x.strides[-1] < 0 else y
    if n >= _SHORTEST_CUT:
        cut = _segments(steps, prod(batch), n, compiler.current().target.vector_bytes // 4)
        if cut[0] > 1:
            with np.errstate(all="ignore"):
                _in_segments(steps, (x, y, state), cut, threads)
            return y, state
    _Call(steps, x, y, state, threads).run(0, n)
    return y, state
