"""The tracer's steps as LLVM IR on vectors, and the loops and loads that go around them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...layout import DType, map_arrays
from ...patterns import Kernel
from ...tracing import Step, traced
from . import functions

#: NumPy's ABI puts the address of an array's data straight after the object's header.
DATA_OFFSET = object.__basicsize__
_INSTRUCTIONS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "div"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
_COMPARISONS |= {"greater": "ogt", "greater_equal": "oge"}


class CompilerError(RuntimeError):
    """There is no compiler, or it cannot do this call. The caller takes the portable way."""


@cache
def part_of(dtype: DType) -> DType:
    """The dtype of each part of a complex number; any other as it is."""
    return np.empty(0, dtype).real.dtype if dtype.kind == "c" else dtype


def parts_in(dtype: DType) -> int:
    return 2 if dtype.kind == "c" else 1


def _scalar(dtype: DType) -> str:
    if not dtype.isnative or (dtype.kind not in "biu" and dtype.char not in "fdFD"):
        raise CompilerError(f"the LLVM target has no {dtype}")
    names = {"f": "float", "d": "double", "?": "i1"}
    return names.get(part_of(dtype).char) or f"i{8 * dtype.itemsize}"


class Integer:
    """A 64-bit size, index or offset."""

    def __init__(self, code: Function, name: str) -> None:
        self.code, self.name = code, name

    def __str__(self) -> str:
        return self.name

    def _with(self, instruction: str, other: Size) -> Integer:
        return Integer(self.code, self.code.new(f"{instruction} i64 {self}, {other}"))

    def __add__(self, other: Size) -> Integer:
        return self._with("add", other)

    def __sub__(self, other: Size) -> Integer:
        return self._with("sub", other)

    def __mul__(self, other: Size) -> Integer:
        return self._with("mul", other)

    def __floordiv__(self, other: Size) -> Integer:
        """Of numbers that are not negative, by one that is not zero."""
        return self._with("udiv", other)


Size = Integer | int


class Pointer:
    """An address, to which bytes are added."""

    def __init__(self, code: Function, name: str) -> None:
        self.code, self.name = code, name

    def __add__(self, offset: Size) -> Pointer:
        return Pointer(self.code, self.code.new(f"getelementptr i8, ptr {self.name}, i64 {offset}"))

    def __getitem__(self, index: Size) -> Integer:
        """From an array of 64-bit integers."""
        return Integer(
            self.code, self.code.new(f"load i64, ptr {(self + index * 8).name}, align 1")
        )


class Vector:
    """`width` numbers in registers. Complex ones have a register for each part."""

    ndim = 0  # so that trees take it for an array

    def __init__(self, dtype: DType, width: int, *parts: str) -> None:
        self.dtype, self.width, self.parts = dtype, width, parts

    @property
    def type(self) -> str:
        return f"<{self.width} x {_scalar(self.dtype)}>"


class Function:
    """One function under construction. `pointers` and `integers` take its arguments in turn."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self._lines, self._taken = lanes, ["entry:"], 0
        self._declarations: set[str] = set()
        self.arguments = Pointer(self, "%arguments")

    def text(self, name: str) -> str:
        # On Windows a large frame would otherwise call __chkstk, which the engine cannot find.
        head = f'define void @{name}(ptr %arguments) nounwind "probe-stack"="inline-asm" {{'
        return "\n".join([*self._declarations, head, *self._lines, "ret void", "}"])

    def new(self, instruction: str) -> str:
        self._lines.append(f"%v{len(self._lines)} = {instruction}")
        return f"%v{len(self._lines) - 1}"

    # Integers and control

    def integers(self, count: int) -> list[Integer]:
        self._taken += count
        return [self.arguments[i] for i in range(self._taken - count, self._taken)]

    def pointers(self, count: int) -> list[Pointer]:
        return list(map(self.pointer, self.integers(count)))

    def arrays(self, count: int) -> list[Pointer]:
        """The data of NumPy arrays, whose `id` takes the caller less time to find."""
        return list(map(self.data, self.integers(count)))

    def data(self, array: Integer) -> Pointer:
        return self.pointer((self.pointer(array) + DATA_OFFSET)[0])

    def address(self, pointer: Pointer) -> Integer:
        return Integer(self, self.new(f"ptrtoint ptr {pointer.name} to i64"))

    def pointer(self, address: Integer) -> Pointer:
        return Pointer(self, self.new(f"inttoptr i64 {address} to ptr"))

    def if_less(self, a: Size, b: Size, then: Size, otherwise: Size) -> Integer:
        is_less = self.new(f"icmp slt i64 {a}, {b}")
        return Integer(self, self.new(f"select i1 {is_less}, i64 {then}, i64 {otherwise}"))

    def least(self, a: Size, b: Size) -> Integer:
        return self.if_less(a, b, a, b)

    def most(self, a: Size, b: Size) -> Integer:
        return self.if_less(a, b, b, a)

    def call(self, kernel: Integer, arguments: Pointer, *first: Size) -> None:
        """Another kernel, by its address. The `first` of its `arguments` are written beforehand."""
        for i, value in enumerate(first):
            self._lines.append(f"store i64 {value}, ptr {(arguments + 8 * i).name}, align 1")
        self._lines.append(f"call void {self.pointer(kernel).name}(ptr {arguments.name})")

    @contextmanager
    def loop(
        self, start: Size, stop: Size, step: Size = 1, carried: list[Any] | None = None
    ) -> Iterator[Integer]:
        """Over a range, which may be empty.

        The integers and vectors in the list `carried` go round: the body reads and replaces them,
        and afterwards it holds the last ones.
        """
        label, carried = f"loop{len(self._lines)}", [] if carried is None else carried
        firsts = _registers([start, *carried])
        names = [f"%{label}.{number}" for number in range(len(firsts))]
        counter, *inside = _rebuilt(self, [start, *carried], names)
        self._lines += [f"br label %{label}.in", f"{label}.in:", f"br label %{label}", f"{label}:"]
        self._lines.append("; the phis, once the body is known")
        place, goes_on = len(self._lines) - 1, self.new(f"icmp slt i64 {counter}, {stop}")
        self._lines += [f"br i1 {goes_on}, label %{label}.do, label %{label}.out", f"{label}.do:"]
        carried[:] = inside
        yield counter
        self._lines += [f"br label %{label}.on", f"{label}.on:"]
        nexts = _registers([counter + step, *carried])
        self._lines[place] = "\n".join(
            f"{name} = phi {kind} [{first}, %{label}.in], [{after}, %{label}.on]"
            for name, (kind, first), (_, after) in zip(names, firsts, nexts, strict=True)
        )
        self._lines += [f"br label %{label}", f"{label}.out:"]
        carried[:] = inside

    # Memory. Nothing is taken to be aligned.

    def load(self, at: Pointer, dtype: DType, width: int, count: Size | None = None) -> Vector:
        """Adjacent numbers, as NumPy stores them. Only the first `count` are touched."""
        parts = parts_in(dtype)
        whole = Vector(part_of(dtype), width * parts)
        if count is None:
            name = self.new(f"load {whole.type}, ptr {at.name}, align 1")
        else:
            mask = self.first_lanes(count * parts, whole.width)
            element = f"{whole.dtype.kind.replace('u', 'i')}{8 * whole.dtype.itemsize}"
            intrinsic = f"{whole.type} @llvm.masked.load.v{whole.width}{element}.p0"
            self._declarations.add(f"declare {intrinsic}(ptr, i32, {mask.type}, {whole.type})")
            rest = f"{mask.type} {mask.parts[0]}, {whole.type} zeroinitializer"
            name = self.new(f"call {intrinsic}(ptr {at.name}, i32 1, {rest})")
        return self.deinterleaved(Vector(whole.dtype, whole.width, name), dtype)

    def store(self, x: Vector, at: Pointer) -> None:
        """The reverse of `load`."""
        x = self.interleaved(x)
        self._lines.append(f"store {x.type} {x.parts[0]}, ptr {at.name}, align 1")

    def prefetch(self, at: Pointer) -> None:
        """Into the second cache. It is a hint, which never faults."""
        self._declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self._lines.append(f"call void @llvm.prefetch.p0(ptr {at.name}, i32 0, i32 2, i32 1)")

    def read(self, at: Pointer, dtype: DType) -> Vector:
        """A vector from scratch memory, where its parts lie one after the other."""
        part = part_of(dtype)
        places = (at + i * self.lanes * part.itemsize for i in range(parts_in(dtype)))
        return joined(dtype, [self.load(place, part, self.lanes) for place in places])

    def write(self, x: Vector, at: Pointer) -> None:
        """The reverse of `read`."""
        for i, part in enumerate(separated(x)):
            self.store(part, at + i * part.width * part.dtype.itemsize)

    def broadcast(self, at: Pointer, dtype: DType) -> Vector:
        """One number in every lane."""
        part = part_of(dtype)
        parts = (self.load(at + i * part.itemsize, part, 1) for i in range(parts_in(dtype)))
        return joined(dtype, [self.shuffled([0] * self.lanes, x) for x in parts])

    # Rearranging

    def zeros(self, dtype: DType) -> Vector:
        return Vector(dtype, self.lanes, *["zeroinitializer"] * parts_in(dtype))

    def first_lanes(self, count: Size, width: int) -> Vector:
        """A mask, for a `count` that fits in 32 bits."""
        kind, short = f"<{width} x i32>", self.new(f"trunc i64 {count} to i32")
        one = self.new(f"insertelement <1 x i32> poison, i32 {short}, i32 0")
        counts = self.shuffled([0] * width, Vector(np.dtype("i4"), 1, one)).parts[0]
        numbers = ", ".join(f"i32 {lane}" for lane in range(width))
        return Vector(np.dtype(bool), width, self.new(f"icmp slt {kind} <{numbers}>, {counts}"))

    def shuffled(self, picks: Iterable[int], a: Vector, b: Vector | None = None) -> Vector:
        """Lanes of `a` and then `b`, by number."""
        numbers = [f"i32 {pick}" for pick in picks]
        mask = f"<{len(numbers)} x i32> <{', '.join(numbers)}>"
        pairs = zip(a.parts, (b or a).parts, strict=True)
        parts = (self.new(f"shufflevector {a.type} {p}, {a.type} {q}, {mask}") for p, q in pairs)
        return Vector(a.dtype, len(numbers), *parts)

    def concatenated(self, vectors: Sequence[Vector]) -> Vector:
        """A power of two of them, all alike."""
        while len(vectors) > 1:
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [self.shuffled(range(2 * a.width), a, b) for a, b in pairs]
        return vectors[0]

    def interleaved(self, x: Vector) -> Vector:
        """The real numbers of `x`, in the order of NumPy's memory."""
        if len(x.parts) == 1:
            return x
        picks = (lane + part * x.width for lane in range(x.width) for part in (0, 1))
        return self.shuffled(picks, *separated(x))

    def deinterleaved(self, x: Vector, dtype: DType) -> Vector:
        if dtype.kind != "c":
            return x
        return joined(dtype, [self.shuffled(range(part, x.width, 2), x) for part in (0, 1)])

    # Formulas

    def apply(self, formula: Kernel, *operands: Any) -> Any:
        """`formula(backend, *operands)` in every lane. Both sides are trees of vectors."""
        steps, results = traced(formula, *operands)
        width = steps[0].source.width
        vectors = {step.number: step.source for step in steps if step.operation == "operand"}
        for step in steps[len(vectors) :]:
            given = (vectors[operand.number] for operand in step.operands)
            parts = self._printed(step, Vector(step.dtype, width), *given)
            vectors[step.number] = Vector(step.dtype, width, *parts)
        return map_arrays(lambda step: vectors[step.number], results)

    def _printed(self, step: Step, result: Vector, *given: Vector) -> Sequence[str]:
        """The parts of the step's result."""
        name, kind, parts = step.operation, result.type, [x.parts for x in given]

        def arithmetic(operation: str, a: str, b: str) -> str:
            # "contract" lets a product and a sum become one instruction, which rounds once.
            pattern = "{}" if step.dtype.kind in "iu" else "f{} contract"
            return self.new(f"{pattern.format(_INSTRUCTIONS[operation])} {kind} {a}, {b}")

        match name, *parts:
            case ["number"]:
                numbers = (step.source.real, step.source.imag)[: parts_in(step.dtype)]
                return [_constant(number, result) for number in numbers]
            case "multiply", (a, b), (c, d):
                ac, bd, ad, bc = map(arithmetic, [name] * 4, (a, b, a, b), (c, d, d, c))
                return arithmetic("subtract", ac, bd), arithmetic("add", ad, bc)
            case ("multiply" | "divide", factors, [real]) | ("multiply", [real], factors):
                return [arithmetic(name, part, real) for part in factors]
            case "divide", _, _:
                return tuple(self.apply(functions.complex_quotient, *given).parts)
            case "sin", _ if step.dtype.char == "d":
                return tuple(self.apply(functions.sine, *given).parts)
            case "absolute", [own] if step.dtype.kind == "f":
                intrinsic = f"{kind} @llvm.fabs.v{result.width}f{8 * step.dtype.itemsize}"
                self._declarations.add(f"declare {intrinsic}({kind})")
                return [self.new(f"call {intrinsic}({kind} {own})")]
            case "add" | "subtract", first, second:
                return [arithmetic(name, a, b) for a, b in zip(first, second, strict=True)]
            case "negative", own if step.dtype.kind in "fc":
                return [self.new(f"fneg {kind} {part}") for part in own]
            case "conj", (re, im):
                return re, self.new(f"fneg {kind} {im}")
            case "real" | "imag", own:
                return [own[name == "imag"]]
            case "complex", [re], [im]:
                return re, im
            case "cast", own:
                converted = [self._converted(part, given[0], result) for part in own]
                return [*converted, "zeroinitializer"][: parts_in(step.dtype)]
            case "where", [mask], first, second:
                test, pairs = f"select {given[0].type} {mask}", zip(first, second, strict=True)
                return [self.new(f"{test}, {kind} {a}, {kind} {b}") for a, b in pairs]
            case _, [a], [b] if name in _COMPARISONS and given[0].dtype.kind == "f":
                return [self.new(f"fcmp {_COMPARISONS[name]} {given[0].type} {a}, {b}")]
        raise CompilerError(f"the LLVM target has no {name} of {step.dtype}")

    def _converted(self, part: str, old: Vector, new: Vector) -> str:
        if old.type == new.type:
            return part
        source, target = part_of(old.dtype), part_of(new.dtype)
        is_wider, sign = target.itemsize > source.itemsize, "s" if source.kind == "i" else "u"
        if source.kind == "f":
            instruction = "fpext" if is_wider else "fptrunc"
        elif target.kind == "f":
            instruction = f"{sign}itofp"
        else:
            instruction = {"s": "sext", "u": "zext"}[sign] if is_wider else "trunc"
        return self.new(f"{instruction} {old.type} {part} to {new.type}")


def separated(x: Vector) -> list[Vector]:
    return [Vector(part_of(x.dtype), x.width, part) for part in x.parts]


def joined(dtype: DType, parts: Sequence[Vector]) -> Vector:
    return Vector(dtype, parts[0].width, *(part.parts[0] for part in parts))


def _constant(number: Any, like: Vector) -> str:
    """LLVM writes a float of either precision as the bits of a double."""
    is_float = like.dtype.kind in "fc"
    text = f"0x{np.float64(number).view(np.uint64):016X}" if is_float else int(number)
    return "<" + ", ".join([f"{_scalar(like.dtype)} {text}"] * like.width) + ">"


def _registers(values: list[Any]) -> list[tuple[str, str]]:
    """The type and the name of each register of some integers and vectors."""
    return [
        (x.type, part) if isinstance(x, Vector) else ("i64", str(part))
        for x in values
        for part in (x.parts if isinstance(x, Vector) else [x])
    ]


def _rebuilt(code: Function, values: list[Any], names: list[str]) -> list[Any]:
    """The same kinds of values, in other registers."""
    supply = iter(names)
    return [
        Vector(x.dtype, x.width, *(next(supply) for _ in x.parts))
        if isinstance(x, Vector)
        else Integer(code, next(supply))
        for x in values
    ]
