"""Running a traced formula as one kernel."""

from functools import cache
from math import prod
from typing import Any

import cupy
import numpy as np

from ..base import Backend
from ..engines import SHORT_SUM
from ..layout import Array, arrays_in, map_arrays, with_arrays
from ..patterns import Kernel
from .cuda_c import PREAMBLE, Source

# The threads that fill a device, and the most terms that one can add up and still round well.
_THREADS, _MOST_TERMS = 2**20, 256
#: The threads of a block, in the kernels that share memory.
BLOCK = 128


@cache
def compiled(name: str, inputs: str, outputs: str, body: str) -> Any:
    # CuPy would merge the axes of a raw array that is the only one, whose shape a kernel reads.
    options = {"preamble": PREAMBLE, "reduce_dims": "raw" not in outputs}
    return cupy.ElementwiseKernel(inputs, outputs, body, f"xdsp_{name}", **options)


def _with_axis(x: Any) -> Any:
    return x[None] if isinstance(x, cupy.ndarray) else x


def fused(formula: Kernel, *operands: Any) -> Any:
    """See `Backend.fused`. Every result gets the shape that all the operands broadcast to."""
    source = Source()
    tree = source.apply(formula, *operands)
    stacks = [stack.name for stack in source.stacks]
    plain = [x for x in arrays_in(tree) if x.expression not in stacks]
    source.lines += [f"out{i} = {x.expression};" for i, x in enumerate(plain)]
    shape = np.broadcast_shapes(*(x.shape for text, x in source.inputs if "raw" not in text))

    outputs = [(f"{x.dtype.name} out{i}", cupy.empty(shape, x.dtype)) for i, x in enumerate(plain)]
    results = {x.expression: array for x, (_, array) in zip(plain, outputs, strict=True)}
    for name, dtype, turns in source.stacks:
        array = results[name] = cupy.empty((turns, *shape), dtype)
        outputs += [(f"{dtype.name} {name}_0", array[0, ...]), (f"raw {dtype.name} {name}", array)]
    if prod(shape):
        declarations = (", ".join(text for text, _ in side) for side in (source.inputs, outputs))
        name = getattr(formula, "func", formula).__name__.strip("_<>")
        kernel = compiled(name, *declarations, "\n".join(source.lines))
        # Without an axis, CuPy would hand the kernel a copy of an element, and not its address.
        kernel(*(x if shape or x.ndim else _with_axis(x) for _, x in source.inputs + outputs))
    return map_arrays(lambda x: results[x.expression], tree)


def partial_sums(formula: Kernel, *operands: Any) -> list[Any]:
    """Trees of arrays, whose sums over the last axis but one add up to those of the formula."""
    arrays = arrays_in(operands)
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    terms = min(max(prod(shape) // _THREADS, SHORT_SUM), _MOST_TERMS)
    is_term = [x.ndim > 1 and x.shape[-2] == shape[-2] for x in arrays]
    constants = tuple(x for x, varies in zip(arrays, is_term, strict=True) if not varies)

    def sums(be: Backend, items: Any, first: Any, constants: Any) -> Any:
        def term(item: Any) -> Any:
            sources = iter(constants), iter(item)
            return formula(be, *with_arrays(operands, (next(sources[own]) for own in is_term)))

        def add(total: Any, item: Any) -> tuple[Any, None]:
            pairs = zip(arrays_in(total), arrays_in(term(item)), strict=True)
            return with_arrays(total, (a + b for a, b in pairs)), None

        return be.scan(add, term(first), items)[0] if items else term(first)

    def in_groups(start: int, count: int, terms: int) -> Any:
        def grouped(x: Array) -> Array:  # (terms, ..., count, last)
            x = x[..., start : start + count * terms, :]
            return cupy.moveaxis(x.reshape(*x.shape[:-2], count, terms, x.shape[-1]), -2, 0)

        own = [grouped(x) for x, varies in zip(arrays, is_term, strict=True) if varies]
        items, first = tuple(x[1:] for x in own if terms > 1), tuple(x[0] for x in own)
        return fused(sums, items, first, constants)

    count, rest = divmod(shape[-2], terms)
    parts = (0, count, terms), (count * terms, 1, rest)
    return [in_groups(*part) for part in parts if part[1] and part[2]]
