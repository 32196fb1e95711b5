"""How a transform of whole rows is described to `Backend.stack`: as a sequence of passes."""

from collections.abc import Iterator
from enum import Enum
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

from .layout import Array
from .patterns import Kernel


class Stage(NamedTuple):
    """A row as (blocks, radix, gap). The `radix` elements of each column meet in a butterfly."""

    blocks: int
    radix: int
    gap: int
    #: Its twiddles are (blocks, columns, weights), from this place in the table on.
    start: int
    #: `gap`, or 1 if the butterflies of a block share their twiddles.
    columns: int
    weights: int

    @property
    def block_size(self) -> int:
        return self.radix * self.gap

    def twiddles_of(self, block: int) -> int:
        """Where in the table they start."""
        return self.start + block * self.columns * self.weights


class Stack(NamedTuple):
    """Stages of `values = butterfly(backend, values, twiddles)`, for tuples of elements, in place.

    The first stage has one block, and each stage splits every block in `radix` for the next.
    """

    butterfly: Kernel
    radices: tuple[int, ...]
    #: One axis, with the twiddles of all stages in turn, in the dtype of the rows.
    twiddles: Array
    #: Whether there are twiddles for each butterfly, and not just for each block.
    has_own_twiddles: bool = False
    #: Whether the last stage runs first.
    backwards: bool = False
    #: The twiddles of one butterfly, if that is not one less than its radix.
    weights: int | None = None

    def stages(self) -> list[Stage]:
        """From the first to the last, in whichever order they run."""
        stages, blocks, gap, start = [], 1, prod(self.radices), 0
        for radix in self.radices:
            gap //= radix
            columns = gap if self.has_own_twiddles else 1
            stages.append(Stage(blocks, radix, gap, start, columns, self.weights or radix - 1))
            start, blocks = stages[-1].twiddles_of(blocks), blocks * radix
        return stages

    def groups(self, most: int) -> list[list[Stage]]:
        """Runs of stages that mix at most `most` elements, so that those can stay in registers."""
        groups: list[list[Stage]] = []
        for stage in reversed(self.stages()):
            if groups and stage.radix * prod(later.radix for later in groups[0]) <= most:
                groups[0].insert(0, stage)
            else:
                groups.insert(0, [stage])
        return groups


class Mix(NamedTuple):
    """`y = formula(backend, *rows, *operands)`, element by element.

    There is a row `x[..., index]` for each of the `sources`, or without any just `x`. An operand
    is a float, or an array that broadcasts with them.
    """

    formula: Kernel
    operands: tuple[Any, ...] = ()
    sources: tuple[Array, ...] = ()


class Cut(NamedTuple):
    """`length` elements from `start` on, with zeros beyond the end of the row."""

    start: int
    length: int


class View(Enum):
    #: Each two adjacent reals become the parts of one complex number.
    PAIRED = "paired"
    #: The reverse.
    UNPAIRED = "unpaired"


#: A run of `Mix`es in which only the first has sources. It is one pass.
Chain: TypeAlias = list[Mix]
Pass: TypeAlias = Stack | Mix | Cut | View


def with_chains(passes: tuple[Pass, ...]) -> list[Stack | Chain | Cut | View]:
    joined: list[Stack | Chain | Cut | View] = []
    for step in passes:
        if not isinstance(step, Mix):
            joined.append(step)
        elif joined and isinstance(joined[-1], list) and not step.sources:
            joined[-1].append(step)
        else:
            joined.append([step])
    return joined


def chained(be: Any, formulas: tuple[Kernel, ...], rows: Any, operands: Any) -> Array:
    """The formula of a `Chain`."""
    for formula, own in zip(formulas, operands, strict=True):
        rows = (formula(be, *rows, *own),)
    return rows[0]


def butterflies_of(
    radices: tuple[int, ...], backwards: bool, weights: int | None
) -> Iterator[tuple[int, Stage, int, int, slice]]:
    """In a stack of `radices` alone: each one's stage by number, block, column and elements."""
    stages = list(enumerate(Stack(chained, radices, None, weights=weights).stages()))
    for number, stage in reversed(stages) if backwards else stages:
        size = stage.block_size
        for block, column in product(range(stage.blocks), range(stage.gap)):
            elements = slice(block * size + column, (block + 1) * size, stage.gap)
            yield number, stage, block, column, elements
