"""A row in each lane: moving groups of rows to scratch memory and back, and running passes there.

In scratch memory an element is a vector, with that element of every row. Arithmetic then needs no
shuffles, and nothing passes between rows. The lanes beyond the last row repeat that row.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from math import prod
from struct import pack
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...layout import Array, DType, Shape
from ..threads import share
from .compiler import Compiler, address
from .ir import Function, Integer, Vector, joined, part_of, parts_in, separated

# Shuffles are cheap within this many bytes of a register, so tiles are transposed there.
_TILE_BYTES = 16
_CACHE_LINE = 64
_SHORT_ROW, _STEPS_AHEAD = 2**11, 16
# The bytes of scratch memory that a job works through: enough to repay a thread, and few enough
# for Ctrl-C, which waits for the job.
_LEAST_JOB, _LARGEST_JOB = 2**19, 2**22
_FEW_ROWS, _ONE_ROW = 2**10, np.zeros(1, np.int64)

#: How many threads a call may use. Only a large one asks.
Threads: TypeAlias = Callable[[], int]


def row_offsets(x: Array, batch: Shape, core: int = 1) -> Array:
    """The bytes from the first element of `x` to that of each row of the `batch`, in C order."""
    if not batch:
        return _ONE_ROW
    find = _few_offsets if prod(batch) <= _FEW_ROWS else _offsets
    return find(batch, x.shape[:-core], x.strides[:-core])


def _offsets(batch: Shape, shape: Shape, strides: Shape) -> Array:
    offsets = np.zeros(batch, np.int64)
    for later, (size, stride) in enumerate(zip(shape[::-1], strides[::-1], strict=True)):
        offsets += (np.arange(size) * stride).reshape(size, *[1] * later)
    return offsets.reshape(-1)


_few_offsets = lru_cache(maxsize=256)(_offsets)


def has_time_innermost(x: Array) -> bool:
    sizes = zip(x.shape[:-1], x.strides, strict=False)
    return all(abs(x.strides[-1]) <= abs(step) for size, step in sizes if size > 1 and step)


class Rows(NamedTuple):
    """Rows anywhere in an array: the arguments that `Group` takes."""

    array: Array
    offsets: Array
    last_row: int
    stride: int

    @classmethod
    def of(cls, x: Array, batch: Shape) -> "Rows":
        offsets = row_offsets(x, batch)
        return cls(x, offsets, len(offsets) - 1, x.strides[-1])


class Group:
    """Inside a pass: the rows that its lanes stand for. It takes the arguments first, `Rows`,
    the lanes before its own in the group, and the elements in a row.
    """

    def __init__(
        self, code: Function, dtype: DType, is_dense: bool, prefetches: bool = True
    ) -> None:
        [first], (base, offsets) = code.integers(1), code.pointers(2)
        last, stride, earlier, self.length = code.integers(4)
        own = [offsets[code.least(first + earlier + lane, last)] for lane in range(code.lanes)]
        self.code, self.dtype, self.rows = code, dtype, [base + offset for offset in own]
        # The processor fetches ahead along a long row, but cannot guess the next short one.
        following = offsets[code.least(first + earlier + code.lanes, last)] - own[0]
        ahead = code.if_less(_SHORT_ROW // dtype.itemsize, self.length, 4 * _CACHE_LINE, following)
        self._ahead = ahead if is_dense else stride * _STEPS_AHEAD
        self._prefetched = self.rows[: (code.lanes if is_dense else 1) * prefetches]
        self.stride = dtype.itemsize if is_dense else stride
        #: The elements before this one are moved in whole vectors, `step` at a time.
        self.whole: Integer | int = 0
        self.step, self.is_dense = 1, is_dense
        if is_dense and code.lanes * part_of(dtype).itemsize >= _TILE_BYTES:
            self.step = max(2 * _TILE_BYTES // dtype.itemsize, 1)
            self.whole = self.length - (self.step - 1)
        elif not is_dense:  # the rows may lie side by side, as the columns of a matrix do
            self.whole = self.length
            for lane, offset in enumerate(own[1:], 1):
                apart = offset - own[0] - lane * dtype.itemsize
                self.whole = code.if_less(apart, 0, 0, code.if_less(0, apart, 0, self.whole))

    def each(self, whole: Callable[[Integer], None], single: Callable[[Integer], None]) -> None:
        done: list[Any] = [0]
        if self.whole != 0:
            with self.code.loop(0, self.whole, self.step, done) as at:
                whole(at)
                for row in self._prefetched:
                    self.code.prefetch(row + (at * self.stride + self._ahead))
                done[0] = at + self.step
        with self.code.loop(done[0], self.length) as at:
            single(at)


def _transposed(code: Function, tile: Sequence[Vector]) -> list[Vector]:
    """Each square of `len(tile)` lanes of the vectors, by rounds of interleaving."""
    size, width = len(tile), tile[0].width
    for _ in range(size.bit_length() - 1):
        tile = [
            code.shuffled(
                (i - i % size + i % size // 2 + half + i % 2 * width for i in range(width)),
                tile[row],
                tile[row + size // 2],
            )
            for row in range(size // 2)
            for half in (0, size // 2)
        ]
    return list(tile)


def _cast(be: Any, x: Any, dtype: DType) -> Any:
    return be.cast(x, dtype)


def load(
    lanes: int, stored: DType, dtype: DType, is_dense: bool, prefetches: bool = True
) -> Function:
    """A pass from a `Group` to scratch memory. Then come its address, and an element's bytes."""
    code = Function(lanes)
    group = Group(code, stored, is_dense, prefetches)
    [scratch], [step] = code.pointers(1), code.integers(1)
    part, parts = part_of(stored), parts_in(stored)
    size = min(_TILE_BYTES // part_of(dtype).itemsize, lanes)

    def put(x: Vector, at: Integer) -> None:
        code.write(code.apply(_cast, x, dtype), scratch + at * step)

    def tiles(at: Integer) -> None:
        numbers: list[Vector] = []
        for first in range(0, group.step * parts, size):
            offset = at * group.stride + first * part.itemsize
            runs = [code.load(row + offset, part, size) for row in group.rows]
            numbers += _transposed(code, [code.concatenated(runs[i::size]) for i in range(size)])
        for i in range(group.step):
            put(joined(stored, numbers[i * parts : (i + 1) * parts]), at + i)

    def side_by_side(at: Integer) -> None:
        put(code.load(group.rows[0] + at * group.stride, stored, lanes), at)

    def one_by_one(at: Integer) -> None:
        runs = [code.load(row + at * group.stride, part, parts) for row in group.rows]
        put(code.deinterleaved(code.concatenated(runs), stored), at)

    group.each(tiles if is_dense else side_by_side, one_by_one)
    return code


def store(group: Group, element: Callable[[Integer], Vector]) -> None:
    """The rest of a pass that fills a `Group` with `element(index)`."""
    code, part, parts = group.code, part_of(group.dtype), parts_in(group.dtype)
    size = _TILE_BYTES // part.itemsize

    def tiles(at: Integer) -> None:
        numbers = [x for i in range(group.step) for x in separated(element(at + i))]
        for first in range(0, len(numbers), size):
            tile = _transposed(code, numbers[first : first + size])
            for lane, row in enumerate(group.rows):
                picks = range(lane - lane % size, lane - lane % size + size)
                offset = at * group.stride + first * part.itemsize
                code.store(code.shuffled(picks, tile[lane % size]), row + offset)

    def side_by_side(at: Integer) -> None:
        code.store(element(at), group.rows[0] + at * group.stride)

    def one_by_one(at: Integer) -> None:
        numbers = code.interleaved(element(at))
        for lane, row in enumerate(group.rows):
            picks = range(lane * parts, (lane + 1) * parts)
            code.store(code.shuffled(picks, numbers), row + at * group.stride)

    group.each(tiles if group.is_dense else side_by_side, one_by_one)


def unload(
    lanes: int, stored: DType, dtype: DType, is_dense: bool, prefetches: bool = True
) -> Function:
    """The reverse of `load`."""
    code = Function(lanes)
    group = Group(code, stored, is_dense, prefetches)
    [scratch], [step] = code.pointers(1), code.integers(1)
    store(group, lambda at: code.apply(_cast, code.read(scratch + at * step, dtype), stored))
    return code


def _in_turn() -> Function:
    """For each group of rows, every pass of a table."""
    code = Function(1)
    [table], (size, width, first, stop, lanes) = code.pointers(1), code.integers(5)
    with code.loop(first, stop, lanes) as row, code.loop(0, size, width) as at:
        code.call((table + at)[0], table + (at + 8), row)
    return code


class Given(NamedTuple):
    """An argument of a pass that only a call knows: one of its values by number, plus `offset`."""

    number: int
    offset: int = 0

    def plus(self, offset: int) -> "Given":
        return Given(self.number, self.offset + offset)


def buffer(number: int) -> Given:
    """The address of one of a program's buffers in scratch memory."""
    return Given(-2 - number)


class Program:
    """Passes that each group of `lanes` rows goes through. A pass is a kernel and its arguments,
    of which the first, the group's first row, is left out.
    """

    def __init__(
        self, jit: Compiler, lanes: int, buffers: list[int], passes: list[tuple[Any, ...]]
    ) -> None:
        self._jit, self._driver, self._lanes = jit, jit.kernel(_in_turn), lanes
        *starts, self._bytes = accumulate([0, *(n + -n % _CACHE_LINE for n in buffers)])

        def placed(x: Given | int) -> tuple[int, int]:
            """The last two values of a call are the address of its scratch memory, and zero."""
            if not isinstance(x, Given):
                return -1, x
            return x if x.number >= 0 else (-2, starts[-2 - x.number] + x.offset)

        width = max(map(len, passes))
        table = [[kernel, 0, *rest] + [0] * (width - 1 - len(rest)) for kernel, *rest in passes]
        given = np.array([list(map(placed, row)) for row in table], np.int64)
        self._numbers, self._offsets = given.transpose(2, 0, 1).copy()

    def run(self, values: list[Any], rows: int, threads: Threads) -> None:
        """The `values` are integers, and arrays that stand for their addresses."""
        numbers = [x if type(x) is int else address(x) for x in values]

        def job(first: int) -> None:
            scratch = np.empty(self._bytes + _CACHE_LINE, np.uint8)
            start = address(scratch) + -address(scratch) % _CACHE_LINE
            table = np.array([*numbers, start, 0], np.int64)[self._numbers] + self._offsets
            sizes = table.nbytes, table.strides[0], first, min(first + step, rows), self._lanes
            self._jit.call(self._driver, pack("6q", address(table), *sizes))

        groups = -(-rows // self._lanes)
        total = groups * self._bytes
        workers = min(threads(), total // _LEAST_JOB) if total >= 2 * _LEAST_JOB else 1
        jobs = workers * -(-total // (workers * _LARGEST_JOB))
        step = -(-groups // jobs) * self._lanes
        share(job, range(0, rows, step), workers)
