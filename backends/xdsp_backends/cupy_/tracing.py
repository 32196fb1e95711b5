"""An elementwise formula as the source of one CUDA kernel.

`cupy.fuse` has neither loops nor gathers. Here a formula runs on `Value`s, each of which appends a
line of C. Python numbers become parameters, so their values never cause another compilation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..base import Backend
from ..layout import Array, DType, arrays_in, map_arrays, with_arrays

_C_TYPES = {
    "?": "bool",
    "e": "float16",
    "f": "float",
    "d": "double",
    "F": "complex<float>",
    "D": "complex<double>",
    "b": "signed char",
    "h": "short",
    "i": "int",
    "l": "long long",
    "q": "long long",
    "B": "unsigned char",
    "H": "unsigned short",
    "I": "unsigned",
    **dict.fromkeys("LQ", "unsigned long long"),
}
#: By the name of the method: the ufunc whose rules for dtypes it has, and its sign in C.
_OPERATORS = {
    "add": (np.add, "+"),
    "sub": (np.subtract, "-"),
    "mul": (np.multiply, "*"),
    "truediv": (np.divide, "/"),
    "and": (np.bitwise_and, "&"),
    "or": (np.bitwise_or, "|"),
    "lshift": (np.left_shift, "<<"),
    "rshift": (np.right_shift, ">>"),
    "lt": (np.less, "<"),
    "le": (np.less_equal, "<="),
    "eq": (np.equal, "=="),
    "gt": (np.greater, ">"),
    "ge": (np.greater_equal, ">="),
    "ne": (np.not_equal, "!="),
}
_FUNCTIONS = {
    **{name: name + "({0})" for name in ("sin", "cos", "log2", "log10", "floor", "ceil")},
    "abs": "abs({0})",
    "round": "rint({0})",
    "isfinite": "isfinite({0})",
    # As the standard says, a NaN wins.
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
}


class Value:
    """One element, under a name in the kernel. An operand has its `array`, and is named if read."""

    ndim = 0  # so that trees take it for an array
    __array_ufunc__ = None

    def __init__(self, trace: Trace, dtype: DType, name: str = "", array: Array = None) -> None:
        self.trace, self.dtype, self.name, self.array = trace, dtype, name, array

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.array is None else tuple(self.array.shape)

    def __neg__(self) -> Value:
        return self.trace.apply(np.negative, "-{0}", self)

    def __invert__(self) -> Value:
        return self.trace.apply(np.invert, "!{0}" if self.dtype.kind == "b" else "~{0}", self)


def _method(ufunc: np.ufunc, code: str) -> Callable[[Value, Any], Value]:
    return lambda self, other: self.trace.apply(ufunc, code, self, other)


for _name, (_ufunc, _sign) in _OPERATORS.items():
    setattr(Value, f"__{_name}__", _method(_ufunc, f"{{0}} {_sign} {{1}}"))
    setattr(Value, f"__r{_name}__", _method(_ufunc, f"{{1}} {_sign} {{0}}"))


def _type_of(x: Any) -> Any:
    """A dtype, or the class of a Python number, which takes the precision of what it meets."""
    if hasattr(x, "dtype") and not isinstance(x, float):
        return x.dtype
    kinds = (bool, np.dtype(bool)), (float, float), (complex, complex)
    return next((kind for base, kind in kinds if isinstance(x, base)), int)


class Trace(Backend):
    """The backend that a formula gets. It has just what `Engines.fused` promises."""

    has_autodiff = False
    has_float64 = True

    def __init__(self) -> None:
        ufuncs = {name: getattr(np, "rint" if name == "round" else name) for name in _FUNCTIONS}
        self.xp = SimpleNamespace(
            **{name: partial(self.apply, ufuncs[name], code) for name, code in _FUNCTIONS.items()},
            **{name: partial(self._part, name) for name in ("real", "imag", "conj")},
            where=self._where,
            full_like=lambda like, number: self.cast(number, like.dtype),
            take_along_axis=self._gathered,
        )
        self.lines: list[str] = []
        #: The declaration of each input, and what is passed for it.
        self.inputs: list[tuple[str, Any]] = []
        #: The name, the dtype and the steps of each stack of a loop's results.
        self.stacks: list[tuple[str, DType, int]] = []
        self._numbers: dict[tuple[bytes, DType], str] = {}

    def _input(self, argument: Any, *, is_raw: bool = False) -> str:
        name = f"in{len(self.inputs)}"
        self.inputs.append((f"{'raw ' * is_raw}{argument.dtype.name} {name}", argument))
        return name

    def _new(self, dtype: DType, code: str) -> Value:
        name = f"v{len(self.lines)}"
        self.lines.append(f"{_C_TYPES[dtype.char]} {name} = {code};")
        return Value(self, dtype, name)

    def read(self, x: Any, dtype: DType) -> str:
        """The C expression for a value or a Python number, as a `dtype`."""
        if not isinstance(x, Value):
            with np.errstate(over="ignore"):
                number = dtype.type(x)
            key = number.tobytes(), dtype
            return self._numbers.get(key) or self._numbers.setdefault(key, self._input(number))
        x.name = x.name or self._input(x.array)
        if x.dtype == dtype:
            return x.name
        is_widened = dtype.kind == "c" and x.dtype.kind != "c"
        name = self.read(x, np.finfo(dtype).dtype) if is_widened else x.name
        return f"(({_C_TYPES[dtype.char]}){name})"

    def apply(self, ufunc: np.ufunc, code: str, *operands: Any) -> Value:
        *dtypes, result = ufunc.resolve_dtypes((*map(_type_of, operands), None))
        return self._new(result, code.format(*map(self.read, operands, dtypes)))

    def _part(self, name: str, z: Value) -> Value:
        if z.dtype.kind != "c":
            return z
        dtype = z.dtype if name == "conj" else np.finfo(z.dtype).dtype
        return self._new(dtype, f"{name}({self.read(z, z.dtype)})")

    def _where(self, condition: Value, a: Any, b: Any) -> Value:
        dtype = np.result_type(*(x.dtype if isinstance(x, Value) else x for x in (a, b)))
        test = self.read(condition, condition.dtype)
        return self._new(dtype, f"{test} ? {self.read(a, dtype)} : {self.read(b, dtype)}")

    def _gathered(self, table: Value, index: Value) -> Value:
        """CuPy broadcasts the start of each row, and the others are reached from its address."""
        whole, row = self._input(table.array, is_raw=True), self._input(table.array[..., :1])
        last, at = table.array.ndim - 1, self.read(index, np.dtype("int64"))
        inside = f"max(0LL, min({at}, (long long){whole}.shape()[{last}] - 1))"
        return self._new(table.dtype, f"advanced({row}, {inside} * {whole}.strides()[{last}])")

    def dtype_of(self, x: Value) -> DType:
        return x.dtype

    def cast(self, x: Any, dtype: DType) -> Value:
        return self._new(dtype, self.read(x, dtype))

    def from_parts(self, re: Value, im: Value) -> Value:
        dtype = np.result_type(re.dtype, im.dtype, np.complex64)
        parts = ", ".join(self.read(part, np.finfo(dtype).dtype) for part in (re, im))
        return self._new(dtype, f"{_C_TYPES[dtype.char]}({parts})")

    def fused(self, formula: Any, *operands: Any, summed: bool = False) -> Any:
        return formula(self, *operands)

    def scan(self, step: Callable[[Any, Any], Any], carry: Any, items: Any) -> tuple[Any, Any]:
        """The items must be operands. The stacked results can only be returned."""
        variables = map_arrays(lambda x: self.cast(x, x.dtype), carry)
        count, k = len(arrays_in(items)[0].array), f"k{len(self.lines)}"
        self.lines.append(f"for (int {k} = 0; {k} < {self.read(count, np.dtype('i4'))}; {k}++) {{")

        def at_step(first: str, whole: str) -> str:
            return f"advanced({first}, {k} * {whole}.strides()[0])"

        def loaded(x: Value) -> Value:
            names = self._input(x.array[0, ...]), self._input(x.array, is_raw=True)
            return self._new(x.dtype, at_step(*names))

        def stored(x: Value) -> Value:
            name = f"stack{len(self.stacks)}"
            self.stacks.append((name, x.dtype, count))
            self.lines.append(f"{at_step(name + '_0', name)} = {self.read(x, x.dtype)};")
            return Value(self, x.dtype, name)

        carry, result = step(variables, map_arrays(loaded, items))
        stacks, own = map_arrays(stored, result), arrays_in(variables)
        # All are copied first, since one may take another's old value.
        updates = [self.cast(x, old.dtype) for x, old in zip(arrays_in(carry), own, strict=True)]
        self.lines += [f"{old.name} = {x.name};" for old, x in zip(own, updates, strict=True)]
        self.lines.append("}")
        return with_arrays(carry, own), stacks
