"""The schedule of a `Stack`: a thread takes a few elements of a row through several stages."""

from functools import cache
from math import prod
from typing import Any

import cupy

from ..layout import Array, DType, Shape
from ..patterns import Kernel
from ..stacks import Stack, butterflies_of
from .cuda_c import C_TYPES, Element, Source
from .fusion import compiled

# So many elements stay in a thread's registers. Three kernels then do 4,096 points.
_IN_REGISTERS = 16


@cache
def _kernel(
    butterfly: Kernel, dtype: DType, radices: Shape, kind: tuple[bool, bool, int | None]
) -> Any:
    """For (rows, blocks, prod(radices), gap). Neighbouring threads take neighbouring columns."""
    source, size, (has_own_twiddles, backwards, weights) = (
        Source(has_literals=True),
        prod(radices),
        kind,
    )
    source.lines += [
        "const ptrdiff_t inner = i % gap, outer = i / gap % blocks;",
        f"const ptrdiff_t first = i / gap * {size} * gap + inner;",
    ]
    source.lines += [
        f"const {C_TYPES[dtype.char]} x{j} = x[first + {j} * gap];" for j in range(size)
    ]
    values = [Element(dtype, f"x{j}") for j in range(size)]
    for number, stage, block, column, elements in butterflies_of(radices, backwards, weights):
        entry = f"(outer * {stage.blocks} + {block})"
        if has_own_twiddles:
            entry = f"(({entry} * {stage.gap} + {column}) * gap + inner)"
        first = f"start{number} + {entry} * {stage.weights}"
        twiddles = tuple(Element(dtype, f"twiddles[{first} + {j}]") for j in range(stage.weights))
        values[elements] = source.apply(butterfly, tuple(values[elements]), twiddles)
    source.lines += [
        f"y[first + {j} * gap] = {value.expression};" for j, value in enumerate(values)
    ]
    starts = "".join(f", int64 start{number}" for number in range(len(radices)))
    inputs = f"raw {dtype.name} x, raw {dtype.name} twiddles, int64 blocks, int64 gap{starts}"
    return compiled("stages", inputs, f"raw {dtype.name} y", "\n".join(source.lines))


def stages(x: Array, stack: Stack) -> Array:
    groups, kind = (
        stack.groups(_IN_REGISTERS),
        (stack.has_own_twiddles, stack.backwards, stack.weights),
    )
    if not (x.size and groups):
        return x.copy()
    y = cupy.empty(x.shape, x.dtype)
    for group in reversed(groups) if stack.backwards else groups:
        radices, starts = tuple(stage.radix for stage in group), (stage.start for stage in group)
        kernel, threads = _kernel(stack.butterfly, x.dtype, radices, kind), x.size // prod(radices)
        x = kernel(x, stack.twiddles, group[0].blocks, group[-1].gap, *starts, y, size=threads)
    return y
