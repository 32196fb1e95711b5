"""The schedules of `Backend.sparse_product`, for one run of terms in each row of the matrix.

- A lane is an output, where all outputs have the same weights and lie one sample apart.
- A lane is a segment of whole periods, for the rest of a large call.
- A lane is a term, at the ends of the signal and in small calls.

None of them evaluates a term that is not in the sum, so a NaN reaches no further than its weights.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product
from math import prod
from struct import Struct, pack
from typing import Any, NamedTuple

import numpy as np

from ...engines import product_dtype
from ...layout import Array, DType, SparseRows, select, split_rows
from ...patterns import Kernel
from ...sizes import broadcast_shapes
from ..threads import share
from . import compiler, lanes
from .compiler import Compiler
from .ir import Function, Integer, Pointer, Size, Vector, part_of, parts_in
from .lanes import Given, Program, Rows, Threads, buffer, row_offsets

#: The most terms in a row. Beyond that, a matrix product is faster.
MOST_TERMS = 384
# Enough registers of sums to hide the latency of a multiply-add, and share each weight's load.
_SUMS = 8
# A segment has about this many samples, or more for long windows, and never more than the second.
_SEGMENT, _LONGEST_SEGMENT = 128, 2**14
# From this many terms in all, segments repay their tables. An output by terms costs a few more.
_MANY_TERMS, _TERMS_FOR_AN_OUTPUT = 2**18, 16
# In a batch of short rows whose windows span this many samples, a whole row is a segment.
_WIDE_WINDOW, _SHORT_ROW, _MANY_ROWS = 9, 2048, 48
# The samples that one call of a kernel takes or gives. Ctrl-C waits for that.
_JOB_SAMPLES = 2**17


class _Sum(NamedTuple):
    """What the kernels depend on."""

    term: Kernel
    dtype: DType
    weight_dtype: DType
    lanes: int
    #: How many vectors of sums are kept, and the lanes of all of them.
    vectors: int
    block: int


@cache
def _kind(term: Kernel, dtype: DType, weight_dtype: DType, vector_bytes: int) -> _Sum:
    width, vectors = vector_bytes // part_of(dtype).itemsize, _SUMS // parts_in(dtype)
    return _Sum(term, dtype, weight_dtype, width, vectors, width * vectors)


def _accumulated(be: Any, term: Kernel, total: Any, weight: Any, sample: Any) -> Any:
    return total + term(be, weight, sample)


def _accumulated_where(be: Any, term: Kernel, is_term: Any, total: Any, *factors: Any) -> Any:
    return total + be.xp.where(is_term, term(be, *factors), 0)


def _added(be: Any, a: Any, b: Any) -> Any:
    return a + b


def _add_terms(
    code: Function, kind: _Sum, sums: list[Vector], at: Pointer, x: list[Vector]
) -> None:
    """One more term in each vector of `sums`, all with the weight `at` an address."""
    weight = code.broadcast(at, kind.weight_dtype)
    sums[:] = [code.apply(_accumulated, kind.term, s, weight, x[i]) for i, s in enumerate(sums)]


def _each_row(code: Function) -> tuple[Integer, Callable[[Integer], list[Pointer]]]:
    """Takes the count of rows, then x, the weights and y, and then the `row_offsets` of each."""
    [rows], arrays = code.integers(1), list(zip(code.arrays(3), code.arrays(3), strict=True))
    return rows, lambda row: [first + offsets[row] for first, offsets in arrays]


def _by_outputs(kind: _Sum) -> Function:
    """At least one block of outputs, all of whose windows lie inside the signal."""
    code, size = Function(kind.lanes), kind.dtype.itemsize
    rows, arrays = _each_row(code)
    begin, end, start, low, high = code.integers(5)
    width, block, vector = kind.lanes, kind.block, kind.lanes * size
    with code.loop(0, rows) as row:
        x, weights, y = arrays(row)
        with code.loop(begin, end, block) as wanted:
            first = code.least(wanted, end - block)  # the last block overlaps the one before
            window, target = x + (first + start) * size, y + first * size

            sums = [code.zeros(kind.dtype)] * kind.vectors
            # Terms that lie a vector apart read the same samples, so they are taken in pairs.
            with code.loop(low, high, 2 * width, sums) as least:
                unpaired = code.most(code.least(least + width, high - width), least)
                ends = code.least(least + width, high)
                for count, terms in (2, (least, unpaired)), (1, (unpaired, ends)):
                    with code.loop(*terms, carried=sums) as k:
                        places = (
                            window + k * size + i * vector for i in range(len(sums) + count - 1)
                        )
                        samples = [code.load(place, kind.dtype, width) for place in places]
                        for i in range(count):
                            own = weights + (k + i * width) * kind.weight_dtype.itemsize
                            _add_terms(code, kind, sums, own, samples[i:])
            for i, total in enumerate(sums):
                code.store(total, target + i * vector)
    return code


def _by_terms(kind: _Sum) -> Function:
    """Any range of outputs, without the terms that lie beyond the ends of the signal."""
    code, size, weight_size = Function(kind.lanes), kind.dtype.itemsize, kind.weight_dtype.itemsize
    rows, arrays = _each_row(code)
    starts, bounds = code.arrays(2)
    begin, end, first_phase, first_origin, n, period, hop, terms = code.integers(8)
    with code.loop(0, rows) as row:
        x, weights, y = arrays(row)
        place = [first_phase, first_origin]
        with code.loop(begin, end, carried=place) as output:
            phase, origin = place
            first = origin + starts[phase]
            low, high = code.most(bounds[phase], first * -1), bounds[phase + period]
            high = code.most(code.least(high, n - first), low)
            window, own = x + first * size, weights + phase * terms * weight_size

            def factors(k: Integer, count: Size | None = None) -> tuple[Vector, Vector]:
                weight = code.load(own + k * weight_size, kind.weight_dtype, kind.lanes, count)
                return weight, code.load(window + k * size, kind.dtype, kind.lanes, count)

            done: list[Any] = [code.zeros(kind.dtype), low]
            with code.loop(low, high - kind.lanes, kind.lanes, done) as k:
                done[:] = code.apply(_accumulated, kind.term, done[0], *factors(k)), k + kind.lanes
            (total, k), left = done, high - done[1]
            is_term = code.first_lanes(left, kind.lanes)
            total = code.apply(_accumulated_where, kind.term, is_term, total, *factors(k, left))
            while half := total.width // 2:
                halves = (code.shuffled(range(at, at + half), total) for at in (0, half))
                total = code.apply(_added, *halves)
            code.store(total, y + output * size)
            after = phase + 1
            place[0] = code.if_less(after, period, after, 0)
            place[1] = code.if_less(after, period, origin, origin + hop)
    return code


def _by_segments(kind: _Sum) -> Function:
    """A pass from samples to outputs in scratch memory, where each is `kind.vectors` vectors."""
    code, vector = Function(kind.lanes), kind.lanes * kind.dtype.itemsize
    _, periods, period, hop, terms = code.integers(5)
    x, y, weights, starts, bounds = code.pointers(5)
    step, weight_size = vector * kind.vectors, kind.weight_dtype.itemsize
    with code.loop(0, periods) as turn, code.loop(0, period) as phase:
        window, target = x + (turn * hop + starts[phase]) * step, y + (turn * period + phase) * step
        own, sums = weights + phase * terms * weight_size, [code.zeros(kind.dtype)] * kind.vectors
        with code.loop(bounds[phase], bounds[phase + period], carried=sums) as k:
            places = (window + k * step + i * vector for i in range(kind.vectors))
            samples = [code.read(place, kind.dtype) for place in places]
            _add_terms(code, kind, sums, own + k * weight_size, samples)
        for i, total in enumerate(sums):
            code.write(total, target + i * vector)
    return code


class _Segment(NamedTuple):
    periods: int
    period: int
    hop: int
    span: int
    terms: int

    @property
    def samples(self) -> int:
        return (self.periods - 1) * self.hop + self.span

    @property
    def outputs(self) -> int:
        return self.periods * self.period


@lru_cache(maxsize=128)
def _program(jit: Compiler, kind: _Sum, segment: _Segment, x: tuple[DType, bool]) -> Program:
    """Its values are the `Rows` of x and of y, the weights, the starts and the bounds."""
    values, vector = list(map(Given, range(11))), kind.lanes * kind.dtype.itemsize
    load, store = (
        jit.kernel(lanes.load, kind.lanes, x[0], kind.dtype, x[1]),
        jit.kernel(lanes.unload, kind.lanes, kind.dtype, kind.dtype, True),
    )
    step, places = (
        vector * kind.vectors,
        [(i * kind.lanes, i * vector) for i in range(kind.vectors)],
    )
    sizes = segment.periods, segment.period, segment.hop, segment.terms
    passes = [
        *(
            (load, *values[:4], lane, segment.samples, buffer(0).plus(at), step)
            for lane, at in places
        ),
        (jit.kernel(_by_segments, kind), *sizes, buffer(0), buffer(1), *values[8:]),
        *(
            (store, *values[4:8], lane, segment.outputs, buffer(1).plus(at), step)
            for lane, at in places
        ),
    ]
    buffers = [segment.samples * step, segment.outputs * step]
    return Program(jit, kind.block, buffers, passes)


class _Product:
    """One call. Its weights are (..., period * terms), so that those of an output are adjacent."""

    def __init__(self, rows: SparseRows, dtype: DType, start: int) -> None:
        self._jit, self._start, self._rows = compiler.current(), start, rows
        self._starts = np.ascontiguousarray(rows.starts, np.int64)
        self._bounds = np.ascontiguousarray(rows.bounds, np.int64)
        self._terms, self._period = rows.weights.shape[-2:]
        self._kind = _kind(rows.term, dtype, rows.weights.dtype, self._jit.target.vector_bytes)

    def _inner_periods(self, n: int, outputs: range) -> range:
        """The periods among `outputs` whose windows all lie within `n` samples."""
        first = max(-(self._start // self._rows.hop), -(-outputs.start // self._period))
        fitting = (n - self._start - self._rows.span) // self._rows.hop + 1
        return range(first, min(fitting, outputs.stop // self._period))

    def by_rows(self, x: Array, weights: Array, y: Array, outputs: range) -> None:
        """The part `outputs` of `y`, on this thread."""
        jit, kind, period, hop = self._jit, self._kind, self._period, self._rows.hop
        inner = self._inner_periods(x.shape[-1], outputs) if period == hop == 1 else range(0)
        start, batch, parts = self._start, y.shape[:-1], [outputs]
        if x.dtype != kind.dtype or x.strides[-1] != x.itemsize:
            first = max(start + outputs.start // period * hop, 0)
            stop = start + (outputs.stop - 1) // period * hop + self._rows.span
            x, start = np.ascontiguousarray(x[..., first : max(stop, 0)], kind.dtype), start - first
        offsets = row_offsets(x, batch), row_offsets(weights, batch), row_offsets(y, batch)
        rows = prod(batch), id(x), id(weights), id(y), *map(id, offsets)
        if len(inner) >= kind.block:
            sizes = inner.start, inner.stop, start + self._starts.item(), *self._bounds.flat
            jit.call(jit.kernel(_by_outputs, kind), pack("12q", *rows, *sizes))
            parts = [range(outputs.start, inner.start), range(inner.stop, outputs.stop)]
        for part in filter(None, parts):
            (turn, phase), tables = divmod(part.start, period), (id(self._starts), id(self._bounds))
            sizes = part.start, part.stop, phase, start + turn * hop, x.shape[-1], period, hop
            jit.call(jit.kernel(_by_terms, kind), pack("17q", *rows, *tables, *sizes, self._terms))

    def in_jobs(self, arrays: tuple[Array, ...], parts: list[range], threads: Threads) -> None:
        """`by_rows` in pieces, which also keep a converted copy small."""
        batch, hop, jobs = arrays[-1].shape[:-1], self._rows.hop, []
        step = max(_JOB_SAMPLES * min(self._period, hop) // hop, 1)
        for part in filter(None, parts):
            spans = [part[at : at + step] for at in range(0, len(part), step)]
            jobs += list(product(split_rows(batch, step // len(part)), spans))
        workers = threads() if sum(map(len, parts)) * prod(batch) > step else 1

        def run(job: tuple[Any, range]) -> None:
            x, weights, y = select(arrays, job[0], 1)
            self.by_rows(x, weights, y, job[1])

        share(run, jobs, workers)

    def by_segments(self, x: Array, weights: Array, y: Array, threads: Threads) -> range:
        """For one matrix: as much of `y` as that schedule is best for. Returns the range."""
        kind, period, (hop, span) = self._kind, self._period, self._rows[3:5]
        inner, batch = self._inner_periods(x.shape[-1], range(y.shape[-1])), y.shape[:-1]
        is_dense, total = x.strides[-1] == x.itemsize, len(inner) * prod(batch)
        is_plain = is_dense and period == hop == 1 and kind.dtype.kind != "c"
        if is_plain or max(period, hop, span) > _LONGEST_SEGMENT or 4 * total < kind.block:
            return range(0)
        wanted = -(-max(_SEGMENT, 2 * (span - hop)) // max(period, hop))
        periods = max(min(wanted, total // kind.block, len(inner)), 1)
        firsts = np.arange(inner.start, inner.stop, periods)
        firsts[-1] = inner.stop - periods  # the last segment overlaps the one before
        if x.dtype != kind.dtype and not (x.dtype.kind in "iu" and x.dtype.isnative):
            x, is_dense = np.ascontiguousarray(x, kind.dtype), True
        values: list[Any] = []
        for array, places in (x, firsts * hop + self._start), (y, firsts * period):
            pair = row_offsets(array, batch), places * array.strides[-1]
            offsets = np.add.outer(*pair[:: 1 if is_dense else -1]).reshape(-1)  # as in memory
            values += Rows(array, offsets, len(offsets) - 1, array.strides[-1])
        segment = _Segment(periods, period, hop, span, self._terms)
        program = _program(self._jit, kind, segment, (x.dtype, is_dense))
        program.run([*values, weights, self._starts, self._bounds], len(offsets), threads)
        return range(inner.start * period, inner.stop * period)


def _as_one_period(rows: SparseRows, start: int, count: int, n: int) -> SparseRows:
    """The same sums of a signal of `n` samples, with its ends in the bounds."""
    turn, phase = np.divmod(np.arange(count), rows.starts.shape[-1])
    starts = rows.starts[:, phase] + (turn * rows.hop + start)
    bounds = np.clip(rows.bounds[..., phase], -starts, n - starts)
    return SparseRows(starts, rows.weights[..., phase], bounds, n, n, rows.term)


class _Kept:
    """The arguments of `_by_terms` for one matrix and one batch, whatever the length of a row."""

    def __init__(self, x: Array, rows: SparseRows) -> None:
        self.jit, self.dtype = compiler.current(), product_dtype(x.dtype, rows.weights.dtype)
        kind = _kind(rows.term, self.dtype, rows.weights.dtype, self.jit.target.vector_bytes)
        self.kernel, self.block = self.jit.kernel(_by_terms, kind), kind.block
        self.weights, self.shared = rows.weights.T.copy(), np.zeros(prod(x.shape[:-1]), np.int64)
        self.tables = [
            np.ascontiguousarray(table, np.int64) for table in (rows.starts, rows.bounds)
        ]
        self.sizes = rows.starts.size, rows.hop, len(rows.weights)


_pack_by_terms = Struct("17q").pack


def short_product(x: Array, rows: SparseRows, outputs: tuple[int, int, int]) -> Array:
    """For one `kept` matrix; or None if `sparse_product` is the better. See that of `Engines`."""
    assert rows.kept is not None
    (start, count, first), batch, n = outputs, x.shape[:-1], x.shape[-1]
    if (kept := rows.kept.get(key := (x.dtype, batch))) is None:
        kept = rows.kept[key] = _Kept(x, rows)
    is_plain = rows.hop == 1 == kept.sizes[0] and count > 2 * kept.block
    if is_plain or x.dtype != kept.dtype or not x.flags.c_contiguous or rows.weights.ndim > 2:
        return None
    y, total = np.empty((*batch, count), kept.dtype), len(kept.shared)
    apart = (
        _even_offsets(total, n * x.itemsize),
        kept.shared,
        _even_offsets(total, count * x.itemsize),
    )
    arrays = map(id, (x, kept.weights, y, *apart, *kept.tables))
    kept.jit.call(
        kept.kernel, _pack_by_terms(total, *arrays, 0, count, first, start, n, *kept.sizes)
    )
    return y


@lru_cache(maxsize=256)
def _even_offsets(rows: int, stride: int) -> Array:
    return np.arange(rows, dtype=np.int64) * stride


def sparse_product(x: Array, rows: SparseRows, start: int, count: int, threads: Threads) -> Array:
    dtype, n = product_dtype(x.dtype, rows.weights.dtype), x.shape[-1]
    *filters, terms, _ = rows.weights.shape
    batch = broadcast_shapes(x.shape[:-1], tuple(filters)) if filters else x.shape[:-1]
    y, done = np.empty((*batch, count), dtype), range(0)
    if not y.size:
        return y
    is_large = y.size * (terms + _TERMS_FOR_AN_OUTPUT) >= _MANY_TERMS and prod(filters) == 1
    has_short_rows = n > 0 and max(n, count) <= _SHORT_ROW and prod(batch) >= _MANY_ROWS
    if is_large and has_short_rows and rows.span >= _WIDE_WINDOW:
        rows, start = _as_one_period(rows, start, count, n), 0
    call, weights = _Product(rows, dtype, start), rows.weights.swapaxes(-1, -2).copy()
    weights = weights.reshape(*filters, weights.size // prod(filters))
    if is_large:
        done = call.by_segments(x, weights, y, threads)
    if done or max(x.size, y.size) > _JOB_SAMPLES:
        call.in_jobs((x, weights, y), [range(done.start), range(done.stop, count)], threads)
    else:
        call.by_rows(x, weights, y, range(count))
    return y
