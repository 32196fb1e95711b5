"""The schedule of `recur`: a lane is a row, or a segment of a long one.

A chunk of samples is transposed into scratch memory, goes through the stages there, a few at a time
with their states in registers, and is transposed back.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from math import gcd, prod
from operator import attrgetter
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from ...layout import Array, DType, Shape
from ...steps import StageFormula, Steps
from ..threads import share
from . import compiler, lanes
from .ir import Function, Integer, Pointer, Size, Vector, parts_in, separated
from .lanes import Threads, has_time_innermost, row_offsets

_CHUNK, _ENDLESS = 256, 2**62
# One or two rows take the lanes of one short register.
_NARROW = 2
_KEPT_STATES = 2**11
# The integers of a `_Plan`, and the arguments of `_rows` before the state.
_PLAN_SIZE, _FIRST_TABLE = 25, 8
# Scratch memory has the arguments of `_stages`, then the chunk, then a record for each stage.
_HEADER, _CACHE_LINE = 128, 64
# Stages that share a pass have at most this many registers of state between them.
_STATE_REGISTERS = 8
# Rows that are interleaved in memory take turns on this many bytes, which then stay in the cache.
_INTERLEAVED_BYTES = 2**18
# Samples times coefficients in one call of a kernel: enough for a thread, few enough for Ctrl-C.
_LEAST_JOB, _LARGEST_JOB = 2**21, 2**26
_SHORTEST_CUT, _SHORTEST_SEGMENT, _MOST_GROUPS = 2**14, 2**10, 4
# A segment starts early enough for the state that it lacks to fall by 2^-85. That is below the
# rounding unless the signal itself falls by more than this meanwhile.
_STEEPEST_FALL = 2.0**30
_LOADED = frozenset(map(np.dtype, "hilqfdFD"))
_DOUBLE, _COMPLEX = np.dtype("d"), np.dtype("D")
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
        return sum(dtype.itemsize * count for dtype, count in self.parts)


def _widened(dtype: DType) -> DType:
    return _COMPLEX if dtype.kind == "c" else _DOUBLE


def _flushed(be: Any, state: Sequence[Any], parts: Sequence[Any]) -> Any:
    """Rounding would keep a state subnormal for good, which is slow on many processors."""
    is_gone = sum(map(be.xp.abs, parts[1:]), be.xp.abs(parts[0])) < _TINY
    return tuple(be.xp.where(is_gone, 0.0, value) for value in state)


def _stages(width: int, stage: _Stage, count: int) -> Function:
    """`count` stages on a run of samples in scratch memory, in place.

    Each step waits for the one before, which leaves time to prefetch the next chunk.
    """
    code, (prepare, step, options, _) = Function(width), stage.formula
    at, start, stride, length = code.integers(4)
    coming: list[Any] = [
        (*code.pointers(1), *code.integers(2)) for _ in range(2 * (width > _NARROW))
    ]
    place = code.arguments + at
    records: list[tuple[Pointer, list[tuple[Vector, ...]]]] = []
    for _ in range(count):
        records.append((place, values := []))
        for dtype, size in stage.parts:
            apart = width * dtype.itemsize
            values.append(tuple(code.read(place + i * apart, dtype) for i in range(size)))
            place += size * apart
    weights = [code.apply(prepare, options, *values[1:]) for _, values in records]
    states, size = [x for _, values in records for x in values[0]], stage.parts[0][1]
    with code.loop(0, length, carried=states) as time:
        value = code.read(sample := code.arguments + (start + time * stride), stage.dtype)
        for k, own in enumerate(weights):
            mine = slice(k * size, (k + 1) * size)
            states[mine], value = code.apply(step, own, tuple(states[mine]), value)
        code.write(value, sample)
        for first, across, along in coming:
            turn = time // width
            code.prefetch(first + ((time - turn * width) * across + turn * along))
    for k, (place, _) in enumerate(records):
        state = tuple(states[k * size : (k + 1) * size])
        parts = tuple(part for value in state for part in separated(value))
        for i, value in enumerate(code.apply(_flushed, state, parts)):
            code.write(value, place + i * width * stage.dtype.itemsize)
    return code


class _Plan(NamedTuple):
    """The integers that `_rows` reads. A `_Table` for the state and each other array follows."""

    width: Any
    #: The samples that a group of rows takes before the next group has its turn.
    block: Any
    hop: Any
    #: If not 0, the strides are those of memory, and a chunk begins with its last sample.
    backwards: Any
    is_dense: Any
    #: Whether all rows and times have the same coefficients.
    is_shared: Any
    #: The bytes of one sample of all lanes, and of a stage's record.
    step: Any
    record: Any
    stages: Any
    tables: Any
    move: Any
    #: For x and for y: the kernel that transposes it, its rows' offsets, its stride and item size.
    x: Any
    y: Any
    #: For the longer passes and for the others: a kernel, its stages and its calls.
    longer: Any
    shorter: Any

    @classmethod
    def read(cls, plan: Pointer) -> "_Plan":
        values = (plan[i] for i in range(_PLAN_SIZE))
        return cls(*islice(values, 11), *(list(islice(values, size)) for size in (4, 4, 3, 3)))


class _Table(NamedTuple):
    offsets: Any
    #: The bytes from one frame to the next, from one stage, and from one number.
    frame: Any
    stage: Any
    number: Any
    #: Its real numbers in a stage, and whether each pair of them is a complex one.
    count: Any
    is_complex: Any
    #: Where in a record they are.
    place: Any


def _move() -> Function:
    """One frame of some tables into the records of a group of rows; or the other way."""
    code = Function(1)
    (call, plan, records), (row, last, frame, first, stop, is_back) = (
        code.pointers(3),
        code.integers(6),
    )
    fixed = _Plan.read(plan)
    with code.loop(first, stop) as number:
        own = plan + (number * len(_Table._fields) + _PLAN_SIZE) * 8
        table = _Table(*(own[i] for i in range(len(_Table._fields))))
        data = code.address(code.data(call[number + _FIRST_TABLE])) + frame * table.frame
        with code.loop(0, fixed.width) as lane, code.loop(0, fixed.stages) as k:
            stored = (
                data + code.pointer(table.offsets)[code.least(row + lane, last)] + k * table.stage
            )
            kept = code.address(records) + k * fixed.record + table.place + lane * 8
            with code.loop(0, table.count) as i:
                whole = code.if_less(0, table.is_complex, i // 2, i)
                imaginary = (i - whole * 2) * table.is_complex * 8
                ends = stored + whole * table.number + imaginary, kept + i * fixed.width * 8
                source, target = (
                    code.pointer(code.if_less(0, is_back, *pair)) for pair in (ends[::-1], ends)
                )
                code.store(code.load(source, _DOUBLE, 1), target)
    return code


def _rows() -> Function:
    """Some times of some rows through all stages. It serves every formula and dtype."""
    code = Function(1)
    (table, memory), (first, stop, begin, end), signals = (
        code.arrays(2),
        code.integers(4),
        code.arrays(2),
    )
    plan, start = _Plan.read(table), code.address(memory) // _CACHE_LINE * _CACHE_LINE + _CACHE_LINE
    scratch, records = code.pointer(start), plan.step * _CHUNK + _HEADER
    x, y = ([code.address(data), *own] for data, own in zip(signals, (plan.x, plan.y), strict=True))

    def move(frame: Size, *which: Size) -> None:
        places = code.address(code.arguments), code.address(table), start + records
        code.call(plan.move, scratch, *places, row, stop - 1, frame, *which)

    def lowest(time: Integer, count: Size) -> Integer:
        return code.if_less(0, plan.backwards, (time + count - 1) * -1, time)

    def transpose(
        data: Integer, kernel: Integer, offsets: Integer, stride: Integer, _: Integer
    ) -> None:
        rows = row, data + lowest(time, count) * stride, offsets, stop - 1, stride, 0
        code.call(kernel, scratch, *rows, count, start + _HEADER, plan.step)

    def ahead(
        data: Integer, _: Integer, offsets: Integer, stride: Integer, size: Integer
    ) -> list[Size]:
        """Where the next chunk begins, and two strides that visit each of its cache lines."""
        below = row + plan.width
        top = code.if_less(time + _CHUNK, late, row, code.if_less(below, stop, below, first))
        later = code.if_less(
            time + _CHUNK, late, time + _CHUNK, code.if_less(below, stop, early, late)
        )
        one, two = (code.pointer(offsets)[code.least(top + lane, stop - 1)] for lane in (0, 1))
        # Side by side, the group before has brought in the line where this one begins.
        skipped, across = (
            code.if_less(0, plan.is_dense, *pair)
            for pair in ((0, size * plan.width - 1), (two - one, stride))
        )
        return [data + one + lowest(later, _CHUNK) * stride + skipped, across, stride * plan.width]

    def through_stages(since: Integer, until: Integer) -> None:
        at: list[Any] = [records]
        index = code.if_less(0, plan.backwards, count - since - 1, since)
        run = (
            index * plan.step + _HEADER,
            code.if_less(0, plan.backwards, plan.step * -1, plan.step),
        )
        with code.loop(0, plan.longer[2] + plan.shorter[2], carried=at) as number:
            kernel, size = (
                code.if_less(number, plan.longer[2], plan.longer[i], plan.shorter[i])
                for i in (0, 1)
            )
            code.call(kernel, scratch, at[0], *run, until - since, *coming)
            at[0] += size * plan.record

    with code.loop(begin, end, plan.block) as early, code.loop(first, stop, plan.width) as row:
        late = code.least(early + plan.block, end)
        move(0, 0, 1, 0)
        # The frame whose coefficients the records hold.
        loaded: list[Any] = [code.least(row - first + early - begin, plan.is_shared) - 1]
        with code.loop(early, late, _CHUNK, loaded) as time:
            count, coming = code.least(late - time, _CHUNK), [*ahead(*x), *ahead(*y)]
            transpose(*x)
            with code.loop(
                time // plan.hop, (time + count - 1) // plan.hop + 1, 1, loaded
            ) as frame:
                move(frame, 1, code.if_less(loaded[0], frame, plan.tables, 0), 0)
                since = frame * plan.hop - time
                through_stages(code.most(since, 0), code.least(since + plan.hop, count))
                loaded[0] = frame
            transpose(*y)
        move(0, 0, 1, 1)
    return code


def _passes(jit: compiler.Compiler, width: int, stage: _Stage, stages: int) -> list[int]:
    """A long cascade takes passes of nearly equal sizes, so that all orders share a few kernels."""
    vector_bytes = 64 if "+avx512f" in jit.target.features else jit.target.vector_bytes
    registers = -(-width * 8 // vector_bytes) * stage.dtype.itemsize // 8 * stage.parts[0][1]
    calls = -(-stages // min(max(_STATE_REGISTERS // registers, 1), 4))
    size, longer = divmod(stages, calls)
    first = (jit.kernel(_stages, width, stage, size + 1) if longer else 0), size + 1, longer
    return [*first, jit.kernel(_stages, width, stage, size), size, calls - longer]


class _Layout(NamedTuple):
    shape: Shape
    strides: Shape
    dtype: DType


class _Call:
    """All that a call needs but its arrays: x, y, the state, which changes in place, and tables."""

    def __init__(
        self, jit: compiler.Compiler, formula: StageFormula, hop: int | None, *layouts: Any
    ) -> None:
        x, y, state, *tables = map(_Layout._make, layouts)
        batch, stages, stride = state.shape[:-2], state.shape[-2], x.strides[-1]
        self._count = count = prod(batch)
        self._width = width = _NARROW if count <= _NARROW else _widest(jit)
        sign = -1 if stride < 0 > y.strides[-1] else 1
        is_dense = sign * stride == x.dtype.itemsize and sign * y.strides[-1] == y.dtype.itemsize
        self._is_interleaved = count > width and not has_time_innermost(x)
        block = max(_INTERLEAVED_BYTES // abs(stride), _CHUNK) if self._is_interleaved else _ENDLESS
        stage = _Stage(formula, tuple((a.dtype, a.shape[-1]) for a in (state, *tables)))
        precise, passes = state.dtype, _passes(jit, width, stage, stages)
        step, record = width * precise.itemsize, width * stage.lane_bytes
        values = [
            width,
            block,
            hop or _ENDLESS,
            sign < 0,
            is_dense,
            not hop and all(prod(table.shape[:-2]) == 1 for table in tables),
            step,
            record,
            stages,
            1 + len(tables),
            jit.kernel(_move),
        ]
        self._offsets = [row_offsets(x, batch), row_offsets(y, batch)]
        for signal, build, offsets in zip(
            (x, y), (lanes.load, lanes.unload), self._offsets, strict=True
        ):
            kernel = jit.kernel(
                build, width, signal.dtype, precise, is_dense and width > _NARROW, False
            )
            values += (
                kernel,
                compiler.address(offsets),
                sign * signal.strides[-1],
                signal.dtype.itemsize,
            )
        values, place = values + passes, 0
        for table in (state, *tables):
            has_frames, parts = hop is not None and table is not state, parts_in(table.dtype)
            self._offsets.append(offsets := row_offsets(table, batch, 2 + has_frames))
            if hop and has_frames and 1 != table.shape[-3] < -(-x.shape[-1] // hop):
                raise ValueError("the coefficients have too few frames")  # the kernel would read on
            frame = table.strides[-3] if has_frames and table.shape[-3] > 1 else 0
            reals = table.shape[-1] * parts
            values += _Table(
                compiler.address(offsets),
                frame,
                table.strides[-2],
                table.strides[-1],
                reals,
                parts - 1,
                place,
            )
            place += width * 8 * reals
        self._plan, self._pack = np.array(values, np.int64), Struct(f"{len(layouts) + 6}q").pack
        self._jit, self._kernel = jit, jit.kernel(_rows)
        self._scratch = _CACHE_LINE + _HEADER + _CHUNK * step + stages * record
        self._cost = stages * stage.lane_bytes // 8

    def _job(self, arrays: tuple[Array, ...], *rows_and_times: int) -> None:
        scratch = np.empty(self._scratch, np.uint8)
        arguments = self._pack(id(self._plan), id(scratch), *rows_and_times, *map(id, arrays))
        self._jit.call(self._kernel, arguments)

    def run(self, arrays: tuple[Array, ...], begin: int, end: int, threads: Threads) -> None:
        count, width, work = self._count, self._width, self._count * (end - begin) * self._cost
        if work < 2 * _LEAST_JOB:
            return self._job(arrays, 0, count, begin, end)
        workers = min(threads(), work // _LEAST_JOB)
        rows = -(-count // (workers * width)) * width
        if not self._is_interleaved:
            rows = min(rows, max(_LARGEST_JOB * count // (work * width), 1) * width)
        span = max(_LARGEST_JOB // (rows * self._cost), _CHUNK)

        def job(first: int) -> None:
            for time in range(begin, end, span):
                self._job(arrays, first, min(first + rows, count), time, min(time + span, end))

        return share(job, range(0, count, rows), workers)


_small_call = lru_cache(maxsize=256)(_Call)
_layout = attrgetter("shape", "strides", "dtype")


def _call(steps: Steps, state: Array, *layouts: Any) -> _Call:
    """Only a call of few rows is kept, since it holds an offset for each."""
    make = _small_call if state.size <= _KEPT_STATES else _Call
    return make(compiler.current(), steps.formula, steps.hop, *layouts)


def _widest(jit: compiler.Compiler) -> int:
    """Two registers of doubles, so that one is busy while the other waits."""
    return jit.target.vector_bytes // 4


def _segments(steps: Steps, rows: int, n: int) -> tuple[int, int]:
    """Into how many segments each row is cut, and how early those start."""
    width = _widest(compiler.current())
    most = width * min(max(rows * n >> 18, 1), _MOST_GROUPS) // rows
    if rows < _MOST_GROUPS * width and rows * n >> 17:  # the last group has no idle lanes then
        most = max(most, 1) + -max(most, 1) % (width // gcd(rows, width))
    if most < 2 or steps.hop or not steps.formula.decay_length:
        return 1, 0
    if (warm_up := steps.formula.decay_length(*steps.coefficients)) is None:
        return 1, 0
    # Lanes are free up to the width of a vector. More than that only help other threads.
    free = min(width // rows, n // max(warm_up, _SHORTEST_SEGMENT) - 1)
    return (most if 16 * most * warm_up < n else free), warm_up


def _in_segments(
    steps: Steps, signals: tuple[Array, ...], count: int, warm_up: int, threads: Threads
) -> None:
    """Segment k starts from rest at time k L, and takes over from segment k - 1 a warm-up later."""
    (x, y, state), n = signals, signals[0].shape[-1]
    length = (n - warm_up) // count - 1 | 1  # a power of two would crowd one set of the cache
    warm_up, batch = n - count * length, state.shape[:-2]
    states = np.zeros((*batch, count, *state.shape[-2:]), state.dtype)
    states[..., 0, :, :] = state

    def overlapping(z: Array) -> tuple[Any, ...]:
        *others, stride = z.strides
        return (*z.shape[:-1], count, length + warm_up), (*others, length * stride, stride), z.dtype

    def segments_first(layout: tuple[Any, ...], core: int) -> tuple[Any, ...]:
        *sizes, dtype = layout
        return *((own[-core - 1], *own[: -core - 1], *own[-core:]) for own in sizes), dtype

    def finish(call: _Call, arrays: tuple[Array, ...]) -> Array:
        """Run on from the warm-up. Whether each segment leaves the next too much to make up for."""
        call.run(arrays, warm_up, max(length, warm_up), threads)
        before = abs(arrays[2]).max(axis=-1)
        call.run(arrays, max(length, warm_up), length + warm_up, threads)
        return ~(before - _STEEPEST_FALL * abs(arrays[2]).max(axis=-1) <= 0).all(axis=-1)

    others = states, *(table[..., None, :, :] for table in steps.coefficients)
    layouts = [overlapping(x), overlapping(y), *map(_layout, others)]
    if not has_time_innermost(y):  # or two threads would write to each cache line
        layouts = [*map(segments_first, layouts[:3], (1, 1, 2)), *map(_layout, steps.coefficients)]
    together = _call(steps, states, *layouts)
    together.run((x, y, *others), 0, warm_up, threads)
    is_doubtful = finish(together, (x, y, *others)) | ~np.isfinite(states).all(axis=(-2, -1))
    for row in (
        np.argwhere(is_doubtful[..., :-1].any(axis=-1)).tolist() if is_doubtful.any() else ()
    ):
        tables = (np.broadcast_to(c, (*batch, *c.shape[-2:]))[*row] for c in steps.coefficients)
        whole, own, coefficients = np.broadcast_to(x, y.shape)[*row], states[*row], tuple(tables)
        for k in range(1, count):
            if is_doubtful[*row, k - 1]:  # after a burst or a NaN: again, from the true state
                own[k] = own[k - 1]
                arrays = whole[k * length :], y[*row, k * length :], own[k], *coefficients
                is_lost = finish(_call(steps, own, *map(_layout, arrays)), arrays)
                is_doubtful[*row, k] = is_lost or not np.isfinite(own[k]).all()
    state[...] = states[..., -1, :, :]


def recur(
    steps: Steps, x: Array, state: Array, dtype: DType, threads: Threads
) -> tuple[Array, Array]:
    """For at least one sample. The axes of the result lie in memory as those of `x` do."""
    n, batch, state = x.shape[-1], state.shape[:-2], state.astype(_widened(state.dtype))
    x = x if x.dtype in _LOADED else x.astype(_widened(x.dtype))
    for table in steps.coefficients:
        if table.dtype is not _DOUBLE and table.dtype is not _COMPLEX:
            tables = (own.astype(_widened(own.dtype), copy=False) for own in steps.coefficients)
            steps = steps._replace(coefficients=tuple(tables))
    if x.strides[-1] == x.itemsize or x.shape[:-1] != batch or has_time_innermost(x):
        y = np.empty((*batch, n), dtype)
    else:
        y = np.empty_like(x, dtype, subok=False)
    arrays = x, y[..., ::-1] if x.strides[-1] < 0 else y, state, *steps.coefficients
    if n >= _SHORTEST_CUT and (cut := _segments(steps, prod(batch), n))[0] > 1:
        with np.errstate(all="ignore"):
            _in_segments(steps, arrays[:3], *cut, threads)
    else:
        _call(steps, state, *map(_layout, arrays)).run(arrays, 0, n, threads)
    return arrays[1], state
