"""The tracer's steps as CUDA C. `cupy.fuse` has neither loops nor gathers."""

from typing import Any, NamedTuple

import numpy as np

from ..layout import DType, map_arrays
from ..patterns import Kernel
from ..tracing import Step, traced

PREAMBLE = """
template <class T> __device__ T& advanced(T& first, ptrdiff_t bytes) {
    return *(T*)((const char*)&first + bytes);
}
"""
C_TYPES = {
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
_SIGNS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "bitwise_and": "&",
    "bitwise_or": "|",
    "left_shift": "<<",
    "right_shift": ">>",
    "less": "<",
    "less_equal": "<=",
    "equal": "==",
    "greater": ">",
    "greater_equal": ">=",
    "not_equal": "!=",
}
#: Any other operation is a function of that name.
_EXPRESSIONS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()},
    "negative": "-{0}",
    "invert": "~{0}",
    "absolute": "abs({0})",
    "where": "{0} ? {1} : {2}",
    "cast": "({type}){0}",
    "complex": "{type}({0}, {1})",
    # As the standard says, a NaN wins.
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
}


class Element:
    """An operand that a kernel reads by its own expression."""

    ndim = 0

    def __init__(self, dtype: DType, expression: str) -> None:
        self.dtype, self.expression = dtype, expression


class Stacked(NamedTuple):
    """The output that takes a result of each turn of a loop."""

    name: str
    dtype: DType
    turns: int


class Source:
    """The body of a `cupy.ElementwiseKernel`.

    Arrays become its parameters. So do Python numbers, whose values then never cause another
    compilation; but with `has_literals` they are written out.
    """

    def __init__(self, *, has_literals: bool = False) -> None:
        self.lines: list[str] = []
        #: The declaration of each input, and what is passed for it.
        self.inputs: list[tuple[str, Any]] = []
        self.stacks: list[Stacked] = []
        self._has_literals = has_literals
        self._parameters: dict[Any, str] = {}

    def apply(self, formula: Kernel, *operands: Any) -> Any:
        """Append the steps of the formula. Its results are `Element`s."""
        steps, results = traced(formula, *operands)
        names: dict[int, str] = {}

        def name_of(step: Step) -> str:
            return names.get(step.number) or self._operand(step.source)

        for step in steps:
            if step.operation != "operand":  # one that is only gathered from is no parameter
                names[step.number] = self._printed(step, *map(name_of, step.operands))
        return map_arrays(lambda step: Element(step.dtype, name_of(step)), results)

    def parameter(self, argument: Any, *, is_raw: bool = False) -> str:
        name = f"in{len(self.inputs)}"
        self.inputs.append((f"{'raw ' * is_raw}{argument.dtype.name} {name}", argument))
        return name

    def _operand(self, x: Any) -> str:
        if isinstance(x, Element):
            return x.expression
        key = (x.tobytes(), x.dtype) if isinstance(x, np.generic) else id(x)
        return self._parameters.get(key) or self._parameters.setdefault(key, self.parameter(x))

    def _printed(self, step: Step, *names: str) -> str:
        """The name of the step's result."""
        name, source, kind = f"v{len(self.lines)}", step.source, C_TYPES[step.dtype.char]
        match step.operation:
            case "number" if self._has_literals:
                return _literal(source)
            case "number":
                return self._operand(source)
            case "loop":
                turns = self._operand(np.int32(source))
                line = f"for (int {name} = 0; {name} < {turns}; {name}++) {{"
            case "end":
                line = "}"
            case "assign":
                line = "{} = {};".format(*names)
            case "stack":
                name = f"stack{len(self.stacks)}"
                self.stacks.append(Stacked(name, step.dtype, step.operands[0].source))
                line = f"advanced({name}_0, {names[0]} * {name}.strides()[0]) = {names[1]};"
            case _:
                line = f"{kind} {name} = {self._expression(step, *names)};"
        self.lines.append(line)
        return name

    def _expression(self, step: Step, *names: str) -> str:
        # CuPy broadcasts the first element of a row, and the others are reached from its address.
        if step.operation == "item":
            first, whole = (
                self.parameter(step.source[0, ...]),
                self.parameter(step.source, is_raw=True),
            )
            return f"advanced({first}, {names[0]} * {whole}.strides()[0])"
        if step.operation == "gather":
            whole, first = (
                self.parameter(step.source, is_raw=True),
                self.parameter(step.source[..., :1]),
            )
            last = step.source.ndim - 1
            inside = f"max(0LL, min({names[0]}, (long long){whole}.shape()[{last}] - 1))"
            return f"advanced({first}, {inside} * {whole}.strides()[{last}])"
        if step.operation == "invert" and step.dtype.kind == "b":
            return f"!{names[0]}"
        pattern = _EXPRESSIONS.get(step.operation, step.operation + "({0})")
        return pattern.format(*names, type=C_TYPES[step.dtype.char])


def _literal(number: Any) -> str:
    kind = C_TYPES[number.dtype.char]
    if number.dtype.kind == "c":
        return f"{kind}({_literal(number.real)}, {_literal(number.imag)})"
    return f"(({kind}){(number + 0).item()!r})"
