"""The schedule of `Backend.stack`. A lane is a row, which stays in scratch memory for all passes.

Each pass is a kernel of its own that takes sizes as arguments, so a few serve every length.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...layout import Array, DType, Shape
from ...patterns import Kernel
from ...sizes import broadcast_shapes
from ...stacks import (
    Chain,
    Cut,
    Mix,
    Pass,
    Stack,
    Stage,
    View,
    butterflies_of,
    chained,
    with_chains,
)
from ...tracing import traced
from . import compiler, lanes
from .ir import Function, Integer, Vector, part_of
from .lanes import Given, Group, Program, Rows, Threads, buffer

# The elements of a row that go through their stages in registers.
_IN_REGISTERS = 4
# A block of up to this size fits the first cache, and takes all its stages before the next block.
_CACHE_BYTES = 2**14
# Lanes without a row of their own may waste this much scratch memory.
_IDLE_BYTES = 2**22
_SHORTEST, _LONGEST, _FEWEST_POINTS, _MOST_LANES = 8, 2**16, 2**17, 8


class _Operand(NamedTuple):
    """What a kernel knows of an array."""

    dtype: DType
    length: int
    #: "shared" by all rows, or with rows of its own that are "dense" or "strided".
    layout: str


def _stages(
    width: int, dtype: DType, butterfly: Kernel, radices: Shape, kind: tuple[bool, bool, int | None]
) -> Function:
    """A pass on (blocks, prod(radices), gap). It also takes the twiddles of each stage."""
    code, size, (has_own_twiddles, backwards, weights) = Function(width), prod(radices), kind
    _, blocks, gap = code.integers(3)
    scratch, *tables = code.pointers(1 + len(radices))
    step = width * dtype.itemsize
    butterflies = list(butterflies_of(radices, backwards, weights))

    def twiddles(number: int, stage: Stage, entry: Integer) -> tuple[Vector, ...]:
        at = tables[number] + entry * (stage.weights * dtype.itemsize)
        return tuple(code.broadcast(at + i * dtype.itemsize, dtype) for i in range(stage.weights))

    apart = gap * step
    with code.loop(0, blocks) as outer:
        shared = {
            (number, block): twiddles(number, stage, outer * stage.blocks + block)
            for number, stage, block, column, _ in butterflies
            if not (has_own_twiddles or column)
        }
        first = scratch + outer * size * apart
        with code.loop(0, gap) as inner:
            places = [first + inner * step + apart * i for i in range(size)]
            values = [code.read(place, dtype) for place in places]
            for number, stage, block, column, elements in butterflies:
                own = shared.get((number, block))
                if own is None:
                    entry = ((outer * stage.blocks + block) * stage.gap + column) * gap + inner
                    own = twiddles(number, stage, entry)
                values[elements] = code.apply(butterfly, tuple(values[elements]), own)
            for value, place in zip(values, places, strict=True):
                code.write(value, place)
    return code


class _Chain(NamedTuple):
    """What a kernel knows of a run of `Mix`es on elements of `dtype`."""

    dtype: DType
    sources: int = 0
    formulas: tuple[Kernel, ...] = ()
    #: For each formula and operand: its dtype, and whether all rows share it.
    operands: tuple[tuple[tuple[DType, bool], ...], ...] = ()

    @property
    def result(self) -> DType:
        rows = (Vector(self.dtype, 1),) * max(self.sources, 1)
        operands = tuple(tuple(Vector(dtype, 1) for dtype, _ in own) for own in self.operands)
        dtype: DType = traced(chained, self.formulas, rows, operands)[1].dtype
        return dtype

    def element(self, code: Function) -> Callable[[Integer], Vector]:
        """Takes the row's address, each source's, and each operand's with its element's bytes."""
        scratch, *sources = code.pointers(1 + self.sources)
        given = [[(code.pointers(1)[0], code.integers(1)[0]) for _ in own] for own in self.operands]

        def at(index: Integer) -> Vector:
            indices = [source[index] for source in sources] or [index]
            step = code.lanes * self.dtype.itemsize
            rows = tuple(code.read(scratch + i * step, self.dtype) for i in indices)
            operands = tuple(
                tuple(
                    (code.broadcast if is_shared else code.read)(first + index * size, dtype)
                    for (dtype, is_shared), (first, size) in zip(*own, strict=True)
                )
                for own in zip(self.operands, given, strict=True)
            )
            return code.apply(chained, self.formulas, rows, operands)

        return at


def _mixed(width: int, chain: _Chain) -> Function:
    """A pass that writes a number of elements to an address in scratch memory."""
    code = Function(width)
    (_, length), [target] = code.integers(2), code.pointers(1)
    element = chain.element(code)
    with code.loop(0, length) as index:
        value = element(index)
        code.write(value, target + index * (width * value.dtype.itemsize))
    return code


def _stored(width: int, chain: _Chain, is_dense: bool) -> Function:
    """The last pass, which fills a `Group`."""
    code = Function(width)
    lanes.store(Group(code, chain.result, is_dense), chain.element(code))
    return code


def _zeroed(width: int, dtype: DType) -> Function:
    code = Function(width)
    (_, length), [target] = code.integers(2), code.pointers(1)
    with code.loop(0, length) as index:
        code.write(code.zeros(dtype), target + index * (width * dtype.itemsize))
    return code


class _Planner:
    """Turns passes, with `_Operand`s for arrays, into those of a `Program`. It numbers the values
    of a call in the order in which `stack` lists them.
    """

    def __init__(self, jit: compiler.Compiler, width: int, x: _Operand) -> None:
        self._jit, self._width, self._values = jit, width, 0
        self.passes: list[tuple[Any, ...]] = []
        #: The bytes of each buffer. The first two take turns to hold the row.
        self.buffers = [0, 0]
        self.dtype, self.length, self._row = x.dtype, x.length, buffer(0)
        self._load(x, 0)

    @property
    def _step(self) -> int:
        return self._width * self.dtype.itemsize

    def _given(self, count: int) -> list[Given]:
        self._values += count
        return list(map(Given, range(self._values - count, self._values)))

    def _add(self, build: Kernel, structure: tuple[Any, ...], *arguments: Any) -> None:
        self.passes.append((self._jit.kernel(build, self._width, *structure), *arguments))

    def _make_room(self) -> None:
        number = int(self._row.number != buffer(0).number)
        self.buffers[number] = max(
            self.buffers[number], self._row.offset + self.length * self._step
        )

    def _load(self, x: _Operand, number: int) -> None:
        structure, step = (x.dtype, x.dtype, x.layout == "dense"), self._width * x.dtype.itemsize
        self._add(lanes.load, structure, *self._given(4), 0, x.length, buffer(number), step)
        self.buffers[number] = x.length * step

    def _chain(self, mixes: Chain) -> tuple[_Chain, list[Any]]:
        """The structure and the arguments. The row then has the result's dtype and length."""
        sources = mixes[0].sources if mixes else ()
        arguments: list[Any] = [self._row, *self._given(len(sources))]
        self.length = sources[0].length if sources else self.length
        for x in (x for mix in mixes for x in mix.operands):
            assert x.length in (1, self.length)
            step = x.dtype.itemsize * (x.length > 1)
            if x.layout == "shared":
                arguments += [*self._given(1), step]
            else:
                arguments += [buffer(len(self.buffers)), step * self._width]
                self.buffers.append(0)
                self._load(x, len(self.buffers) - 1)
        kinds = (tuple((x.dtype, x.layout == "shared") for x in mix.operands) for mix in mixes)
        chain = _Chain(self.dtype, len(sources), tuple(mix.formula for mix in mixes), tuple(kinds))
        self.dtype = chain.result
        return chain, arguments

    def mix(self, mixes: Chain) -> None:
        chain, arguments = self._chain(mixes)
        if chain.sources or self.dtype != chain.dtype:
            self._row = buffer(int(self._row.number == buffer(0).number))
        self._make_room()
        self._add(_mixed, (chain,), self.length, self._row, *arguments)

    def store(self, mixes: Chain, is_dense: bool) -> None:
        chain, arguments = self._chain(mixes)
        self._add(_stored, (chain, is_dense), *self._given(4), 0, self.length, *arguments)

    def cut(self, cut: Cut) -> None:
        if (missing := cut.start + cut.length - self.length) > 0:
            self._add(_zeroed, (self.dtype,), missing, self._row.plus(self.length * self._step))
        self._row, self.length = self._row.plus(cut.start * self._step), cut.length
        self._make_room()

    def view(self, view: View) -> None:
        if view is View.PAIRED:
            self.dtype, self.length = np.result_type(self.dtype, 1j), self.length // 2
        else:
            self.dtype, self.length = part_of(self.dtype), 2 * self.length

    def stack(self, stack: Stack) -> None:
        assert (prod(stack.radices), stack.twiddles.dtype) == (self.length, self.dtype)
        assert all(s.twiddles_of(s.blocks) <= stack.twiddles.length for s in stack.stages())
        [table], kind = self._given(1), (stack.has_own_twiddles, stack.backwards, stack.weights)
        parts = list(self._depth_first(stack.groups(_IN_REGISTERS), range(self.length)))
        for group, part in reversed(parts) if stack.backwards else parts:
            starts = (stage.twiddles_of(part.start // stage.block_size) for stage in group)
            self._add(
                _stages,
                (self.dtype, stack.butterfly, tuple(stage.radix for stage in group), kind),
                len(part) // group[0].block_size,
                group[-1].gap,
                self._row.plus(part.start * self._step),
                *(table.plus(start * self.dtype.itemsize) for start in starts),
            )

    def _depth_first(self, groups: list[list[Stage]], block: range) -> Iterator[Any]:
        """Each group of stages with the elements that it works on."""
        if len(groups) <= 1 or len(block) * self._step <= _CACHE_BYTES:
            yield from ((group, block) for group in groups)
            return
        yield groups[0], block
        size = groups[1][0].block_size
        for first in block[::size]:
            yield from self._depth_first(groups[1:], range(first, first + size))


@lru_cache(maxsize=128)
def _planned(
    jit: compiler.Compiler, width: int, x: _Operand, passes: tuple[Any, ...], is_dense: bool
) -> tuple[Program, DType, int]:
    """The program, and the dtype and length of its results."""
    planner, steps = _Planner(jit, width, x), with_chains(passes)
    last = steps.pop() if steps and isinstance(steps[-1], list) else []
    methods = {Stack: planner.stack, list: planner.mix, Cut: planner.cut, View: planner.view}
    for step in steps:
        methods[type(step)](step)  # type: ignore[operator]
    planner.store(last, is_dense)  # type: ignore[arg-type]
    return Program(jit, width, planner.buffers, planner.passes), planner.dtype, planner.length


def beats_scipy(kind: str, n: int, rows: int) -> bool:
    """Whether `rows` transforms of `n` points fill the lanes, and repay the set-up of a call."""
    points = n * rows * (2 if kind == "filtered" else 1)
    fills_lanes = 8 * rows >= 7 * (rows + -rows % _MOST_LANES)
    return _SHORTEST <= n <= _LONGEST and points >= _FEWEST_POINTS and fills_lanes


def stack(x: Array, passes: tuple[Pass, ...], packed: bool, threads: Threads) -> Array:
    """For floats, with at least one element."""
    jit, batch = compiler.current(), x.shape[:-1]
    values: list[Any] = []
    for step in passes:
        for operand in step.operands if type(step) is Mix else ():
            if getattr(operand, "ndim", 0) > 1:
                batch = broadcast_shapes(batch, operand.shape[:-1])

    def shared(array: Any, dtype: Any) -> _Operand:
        values.append(array := np.ascontiguousarray(array, dtype))
        return _Operand(array.dtype, array.size, "shared")

    def rows(array: Array) -> _Operand:
        values.extend(Rows.of(array, batch))
        layout = "dense" if array.strides[-1] == array.itemsize else "strided"
        return _Operand(array.dtype, array.shape[-1], layout)

    def operand_of(array: Any) -> _Operand:
        if isinstance(array, float):
            return shared(array, part_of(x.dtype))
        return shared(array, None) if array.size == array.shape[-1] else rows(array)

    def described(step: Pass) -> Pass:
        if type(step) is Mix:
            sources = tuple([shared(index, np.int64) for index in step.sources])
            return Mix(step.formula, tuple(map(operand_of, step.operands)), sources)
        return step._replace(twiddles=shared(step.twiddles, None)) if type(step) is Stack else step

    count, is_dense = prod(batch), packed or lanes.has_time_innermost(x) or batch != x.shape[:-1]
    width = jit.target.vector_bytes // part_of(x.dtype).itemsize
    longest = max((prod(step.radices) for step in passes if type(step) is Stack), default=0)
    if (width - count) * max(longest, x.shape[-1]) * x.itemsize > _IDLE_BYTES:
        width = 1
    program, dtype, length = _planned(jit, width, rows(x), tuple(map(described, passes)), is_dense)
    y = np.empty_like(x, dtype, "C" if is_dense else "K", False, (*batch, length))
    if y.size:
        program.run([*values, *Rows.of(y, batch)], count, threads)
    return y
