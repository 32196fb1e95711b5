"""The schedule of a `Stack`: a thread takes a few elements of a row through several stages."""

from functools import cache, partial
from math import prod
from typing import Any

import cupy
import numpy as np

from ..layout import Array, DType, Shape, arrays_in, map_arrays
from ..patterns import Kernel
from ..stacks import Chain, Stack, butterflies_of, chained
from .cuda_c import C_TYPES, Element, Source
from .fusion import BLOCK, compiled

# The elements that stay in a thread's registers. Three kernels then do 4,096 points.
_IN_REGISTERS = 16
# In the last stages a thread's elements are adjacent, so its block moves them through a tile.
_STAGED = """
for (int k = threadIdx.x; k < {block} * {size}; k += {block}) {{
    const ptrdiff_t far = (i - threadIdx.x) * {size} + k;
    auto& near = tile[k / {size} * {pitch} + k % {size}];
    if (far < y.size()) {copy};
}}
"""
# A digit reversal takes the quarters of a row from adjacent places. So a warp takes eight
# elements of each quarter, and both its reads and its writes fill their sectors.
_PLACE = """
const ptrdiff_t row = i / padded, turn = i % padded, quarter = length / 32 * 8;
const ptrdiff_t k = turn < 4 * quarter ? turn % 32 / 8 * quarter + turn / 32 * 8 + turn % 8 : turn;
if (k >= length) continue;
"""


@cache
def _kernel(
    butterfly: Kernel,
    dtype: DType,
    radices: Shape,
    kind: tuple[bool, bool, int | None],
    is_last: bool,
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
    name, pitch = C_TYPES[dtype.char], size | 1  # odd, for the banks of shared memory
    staged = partial(_STAGED.format, size=size, pitch=pitch, block=BLOCK)
    loaded, stored = (f"{array}[first + {{}} * gap]" for array in "xy")
    if is_last:
        loaded = stored = f"tile[threadIdx.x * {pitch} + {{}}]"
        source.lines += [
            f"__shared__ __align__(16) char memory[{BLOCK * pitch * dtype.itemsize}];",
            f"{name}* tile = ({name}*)memory;",
            staged(copy="near = x[far]"),
            "__syncthreads();",
        ]
    source.lines += [f"const {name} x{j} = {loaded.format(j)};" for j in range(size)]
    values = [Element(dtype, f"x{j}") for j in range(size)]
    for number, stage, block, column, elements in butterflies_of(radices, backwards, weights):
        entry = f"(outer * {stage.blocks} + {block})"
        if has_own_twiddles:
            entry = f"(({entry} * {stage.gap} + {column}) * gap + inner)"
        first = f"start{number} + {entry} * {stage.weights}"
        twiddles = tuple(Element(dtype, f"twiddles[{first} + {j}]") for j in range(stage.weights))
        values[elements] = source.apply(butterfly, tuple(values[elements]), twiddles)
    source.lines += [f"{stored.format(j)} = {value.expression};" for j, value in enumerate(values)]
    source.lines += ["__syncthreads();", staged(copy="y[far] = near")] * is_last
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
        gap, threads = group[-1].gap, x.size // prod(radices)
        threads += -threads % BLOCK if gap == 1 else 0
        kernel = _kernel(stack.butterfly, x.dtype, radices, kind, gap == 1)
        numbers = group[0].blocks, gap, *starts
        x = kernel(x, stack.twiddles, *numbers, y, size=threads, block_size=BLOCK)
    return y


def gathered(x: Array, chain: Chain) -> Array:
    """A chain whose first `Mix` has sources."""
    (formulas, operands, _), source = zip(*chain, strict=True), Source()
    batch = np.broadcast_shapes(*(own.shape[:-1] for own in arrays_in((x, operands))))
    length, raw = chain[0].sources[0].size, partial(source.parameter, is_raw=True)

    def element(own: Array) -> Element:
        return Element(
            own.dtype, f"{raw(cupy.broadcast_to(own, (*batch, length)))}[row * length + k]"
        )

    signal = raw(cupy.broadcast_to(x, (*batch, x.shape[-1])))
    rows = [Element(x.dtype, f"{signal}[row * n + {raw(index)}[k]]") for index in chain[0].sources]
    result = source.apply(chained, formulas, tuple(rows), map_arrays(element, operands))
    declarations, arguments = zip(*source.inputs, strict=True)
    inputs = ", ".join([*declarations, "int64 n, int64 length, int64 padded"])
    body = "\n".join([_PLACE, *source.lines, f"y[row * length + k] = {result.expression};"])
    y, padded = cupy.empty((*batch, length), result.dtype), length + -length % 32 * (length > 32)
    if y.size:
        kernel = compiled("gathered", inputs, f"raw {y.dtype.name} y", body)
        kernel(*arguments, x.shape[-1], length, padded, y, size=prod(batch) * padded)
    return y
