"""The tracer: it runs a formula on symbols, and records the steps for a target to print.

The targets are CUDA C (`cupy_/cuda_c.py`) and LLVM IR (`numpy_/compiled/ir.py`). Dtypes follow
NumPy's rules, and every conversion is a step, so a target needs no rules of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from .base import Backend
from .layout import DType, arrays_in, map_arrays, with_arrays
from .namespace import unchanged
from .patterns import Kernel

#: The ufunc of each operator, by the name of its method.
_OPERATORS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "ne": np.not_equal,
}
_FUNCTIONS = ("abs", "sin", "cos", "log2", "log10", "floor", "ceil", "isfinite")


class Step:
    """One operation, and the symbol for its result.

    An operation is the name of a ufunc, "real", "imag", "conj", "complex", "cast", "where", or:

    - "operand": an array that the formula was given, which is the `source`;
    - "number": a Python number, with its `source` rounded to the dtype;
    - "gather": the element of the array `source` at an index;
    - "loop" of `source` turns, up to an "end". Inside are an "item" of the array `source`, a
      value to "stack", and a value to "assign" to an earlier step.
    """

    ndim = 0  # so that trees take it for an array
    __array_ufunc__ = None

    def __init__(
        self, trace: Trace, dtype: DType, operation: str, *operands: Step, source: Any = None
    ) -> None:
        self.trace, self.dtype, self.operation = trace, dtype, operation
        self.operands, self.source, self.number = operands, source, len(trace.steps)
        trace.steps.append(self)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape) if self.operation == "operand" else ()

    def __neg__(self) -> Step:
        return self.trace.apply(np.negative, self)

    def __invert__(self) -> Step:
        return self.trace.apply(np.invert, self)


def _methods(ufunc: np.ufunc) -> tuple[Callable[[Step, Any], Step], ...]:
    return lambda a, b: a.trace.apply(ufunc, a, b), lambda b, a: b.trace.apply(ufunc, a, b)


for _name, _ufunc in _OPERATORS.items():
    for _side, _method in zip(("", "r"), _methods(_ufunc), strict=True):
        setattr(Step, f"__{_side}{_name}__", _method)


def _type_of(x: Any) -> Any:
    """A dtype, or the class of a Python number, which takes the precision of what it meets."""
    if hasattr(x, "dtype") and not isinstance(x, float):
        return x.dtype
    kinds = (bool, np.dtype(bool)), (float, float), (complex, complex)
    return next((kind for base, kind in kinds if isinstance(x, base)), int)


def _is_complex(x: Any) -> bool:
    return np.dtype(_type_of(x)).kind == "c"


class Trace(Backend):
    """The backend that a formula gets. It has just what `Engines.fused` promises."""

    has_autodiff = False
    has_float64 = True

    def __init__(self) -> None:
        ufuncs = {name: getattr(np, name) for name in (*_FUNCTIONS, "maximum", "minimum")}
        self.xp = SimpleNamespace(
            **{name: partial(self.apply, ufunc) for name, ufunc in ufuncs.items()},
            **{name: partial(self._part, name) for name in ("real", "imag", "conj")},
            round=partial(self.apply, np.rint),
            positive=unchanged,
            where=self._where,
            full_like=lambda like, number: self.cast(number, like.dtype),
            take_along_axis=self._gathered,
        )
        self.steps: list[Step] = []

    def apply(self, ufunc: np.ufunc, *operands: Any) -> Step:
        *dtypes, result = ufunc.resolve_dtypes((*map(_type_of, operands), None))
        if ufunc is np.multiply and result.kind == "c":  # a real factor takes half the products
            dtypes = [result if _is_complex(x) else np.finfo(result).dtype for x in operands]
        return Step(self, result, ufunc.__name__, *map(self.cast, operands, dtypes))

    def _part(self, name: str, z: Step) -> Step:
        if z.dtype.kind != "c":
            return z
        return Step(self, z.dtype if name == "conj" else np.finfo(z.dtype).dtype, name, z)

    def _where(self, condition: Step, a: Any, b: Any) -> Step:
        dtype = np.result_type(*(x.dtype if isinstance(x, Step) else x for x in (a, b)))
        return Step(self, dtype, "where", condition, self.cast(a, dtype), self.cast(b, dtype))

    def _gathered(self, table: Step, index: Step) -> Step:
        at = self.cast(index, np.dtype("int64"))
        return Step(self, table.dtype, "gather", at, source=table.source)

    def dtype_of(self, x: Step) -> DType:
        return x.dtype

    def cast(self, x: Any, dtype: DType) -> Step:
        if not isinstance(x, Step):
            with np.errstate(over="ignore"):
                return Step(self, dtype, "number", source=dtype.type(x))
        if dtype.kind == "c" and x.dtype.kind != "c":
            x = self.cast(x, np.finfo(dtype).dtype)
        return x if x.dtype == dtype else Step(self, dtype, "cast", x)

    def from_parts(self, re: Step, im: Step) -> Step:
        dtype = np.result_type(re.dtype, im.dtype, np.complex64)
        parts = (self.cast(part, np.finfo(dtype).dtype) for part in (re, im))
        return Step(self, dtype, "complex", *parts)

    def fused(self, formula: Any, *operands: Any, summed: bool = False) -> Any:
        return formula(self, *operands)

    def scan(self, step: Callable[[Any, Any], Any], carry: Any, items: Any) -> tuple[Any, Any]:
        """The items must be operands. The stacked results can only be returned."""

        def copied(x: Step) -> Step:
            return Step(self, x.dtype, "cast", x)

        variables = map_arrays(copied, carry)
        loop = Step(self, np.dtype("int32"), "loop", source=len(arrays_in(items)[0].source))
        item = map_arrays(lambda x: Step(self, x.dtype, "item", loop, source=x.source), items)
        carry, result = step(variables, item)
        stacks = map_arrays(lambda x: Step(self, x.dtype, "stack", loop, x), result)
        own = arrays_in(variables)
        # All are copied first, since one may take another's old value.
        pairs = zip(own, arrays_in(carry), strict=True)
        for old, new in [(old, copied(self.cast(x, old.dtype))) for old, x in pairs]:
            Step(self, old.dtype, "assign", old, new)
        Step(self, loop.dtype, "end")
        return with_arrays(carry, own), stacks


def traced(formula: Kernel, *operands: Any) -> tuple[list[Step], Any]:
    """The steps of `formula(backend, *operands)`, and the tree of those that it returns.

    Anything with an `ndim` and a `dtype` is an operand.
    """
    trace = Trace()
    symbols = map_arrays(lambda x: Step(trace, x.dtype, "operand", source=x), operands)
    results = formula(trace, *symbols)
    steps, trace.steps = trace.steps, []  # a cycle would keep the operands until it is collected
    return steps, results
