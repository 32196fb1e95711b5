"""The median of every window. A window is `size` columns, and a column one sample of each signal.

Small windows go through a network of minima and maxima, in which each sorted run of columns is
found once and serves all the windows that hold it. For large ones, a block of neighbouring windows
sorts the columns that they share, and keeps only the values that could still be a median. Smaller
blocks add their own columns to those, and so on down to single windows.
"""

from functools import cache, lru_cache, partial, reduce
from math import prod
from typing import Literal, NamedTuple

from xdsp_backends import Array, Backend, Padded, Shape, Sliding, Windowed

from .._core.arrays import join, merge, to_length
from .._core.statistics import median_of
from . import nonfinite

# The library's running median takes one row in a call, and its other loop sorts every box anew.
_SHORTEST_ROW, _SHORT_SIGNAL, _FEW_SAMPLES = 256, 2048, 2**14
# On a GPU, each thread of that routine keeps a box of its own.
_LARGEST_IN_A_THREAD = 512
_BRANCHES = 4


Method = Literal["delegated", "network", "sort", "omit"]


def _library_orders_exactly(be: Backend, x: Array) -> bool:
    """It compares in double precision, and has no rule for NaN."""
    if not x.dtype.isnative:
        return False
    if x.dtype.kind == "f":
        return x.dtype.char in "fd" and be.known_finite(x)
    return x.itemsize < 8 or -(2**53) < int(x.min()) <= int(x.max()) < 2**53


def choose(be: Backend, x: Array, box: Shape) -> Method:
    """For a `box` with a size for each axis of `x`."""
    samples = prod(box)
    is_small = samples <= be.window_support.most_compared
    if be.routines.median and be.pays_per_operation:
        return "delegated" if samples <= _LARGEST_IN_A_THREAD else "sort"
    if be.routines.median:
        length = x.shape[box.index(samples)] if max(box) == samples else 0
        is_wide = not is_small and length >= max(samples, _SHORTEST_ROW)
        is_short = x.size * samples <= _FEW_SAMPLES or (x.ndim == 1 and x.size <= _SHORT_SIGNAL)
        if (is_wide or is_short) and _library_orders_exactly(be, x):
            return "delegated"
    return "network" if is_small else "sort"


class _Value(NamedTuple):
    """The result of a step, `shift` columns further on."""

    step: int
    shift: int = 0


class _Network(NamedTuple):
    #: After one for each signal: whether it is a maximum, and of what.
    steps: tuple[tuple[bool, _Value, _Value], ...]
    #: How many columns each spans, and the last step that reads it. The last one is the median.
    spans: tuple[int, ...]
    last_reads: dict[int, int]


@lru_cache(maxsize=64)
def _network(signals: int, size: int) -> _Network:
    steps: list[tuple[bool, _Value, _Value]] = []
    spans = [1] * signals

    def step(is_maximum: bool, a: _Value, b: _Value) -> _Value:
        shift = min(a.shift, b.shift)
        a, b = (_Value(x.step, x.shift - shift) for x in (a, b))
        steps.append((is_maximum, a, b))
        spans.append(max(spans[x.step] + x.shift for x in (a, b)))
        return _Value(len(spans) - 1, shift)

    def merged(a: list[_Value], b: list[_Value]) -> list[_Value]:  # Batcher's
        if not (a and b):
            return a + b
        if len(a) == len(b) == 1:
            return [step(False, *a, *b), step(True, *a, *b)]
        first, *even = merged(a[::2], b[::2])
        odd = merged(a[1::2], b[1::2])
        pairs = [x for pair in zip(odd, even, strict=False) for x in merged([pair[0]], [pair[1]])]
        return [first, *pairs, *odd[len(even) :], *even[len(odd) :]]

    def column(rows: range) -> list[_Value]:
        half = len(rows) // 2
        return merged(column(rows[:half]), column(rows[half:])) if half else [_Value(rows[0])]

    def halves(width: int) -> tuple[list[_Value], list[_Value]]:
        first = -(-width // 2)
        return run(first), [_Value(x.step, x.shift + first) for x in run(width - first)]

    @cache
    def run(width: int) -> list[_Value]:
        return column(range(signals)) if width == 1 else merged(*halves(width))

    # The median is the least that the largest of half the samples can be.
    (a, b), half = halves(size), signals * size // 2 + 1
    choices = [
        reduce(partial(step, True), a[:count][-1:] + b[: half - count][-1:])
        for count in range(max(half - len(b), 0), min(half, len(a)) + 1)
    ]
    last_reads = {reduce(partial(step, False), choices).step: len(spans)}
    for number in reversed(range(signals, len(spans))):
        for value in steps[number - signals][1:] if number in last_reads else ():
            last_reads.setdefault(value.step, number)
    return _Network(tuple(steps), tuple(spans), last_reads)


def _by_network(be: Backend, segments: tuple[Array, ...], size: int) -> Array:
    (steps, spans, last_reads), n = _network(len(segments), size), segments[0].shape[-1]
    values = dict(enumerate(segments))
    for number, (is_maximum, *operands) in enumerate(steps, len(segments)):
        if number in last_reads:
            length = n - spans[number] + 1
            a, b = (values[x.step][..., x.shift : x.shift + length] for x in operands)
            values[number] = be.xp.maximum(a, b) if is_maximum else be.xp.minimum(a, b)
            for done in {x.step for x in operands if last_reads[x.step] == number}:
                del values[done]
    return values[len(spans) - 1]


def _by_sorting(be: Backend, segments: tuple[Array, ...], size: int) -> Array:
    xp, rows, count = be.xp, len(segments), segments[0].shape[-1] - size + 1
    block = _BRANCHES ** ((min(size // 2, count).bit_length() - 1) // 2)
    total = count + -count % block
    flat = merge(be, xp.stack([to_length(be, x, total + size - 1) for x in segments], axis=-1))

    def columns(first: int, width: int, hop: int) -> Array:
        last = first + total - hop + width
        return be.frames(flat[..., first * rows : last * rows], width * rows, hop * rows)

    def middle(values: Array, block: int) -> Array:
        kept = (block - 1) * rows + 1
        first = (values.shape[-1] - kept) // 2
        return xp.sort(values, axis=-1, stable=False)[..., first : first + kept]

    kept = middle(columns(block - 1, size - block + 1, block), block)
    while block > 1:
        # The columns that only some of its parts share lie on both sides of those that all do.
        part, width = block // _BRANCHES, block - block // _BRANCHES
        sides = join(be, columns(part - 1, width, block), columns(size, width, block))
        own = be.frames(sides, width * rows, part * rows)
        kept = middle(join(be, kept[..., None, :], own), part)
        kept, block = be.xp.reshape(kept, (*kept.shape[:-3], total // part, kept.shape[-1])), part
    return kept[..., :count, 0]


def _medians(be: Backend, segments: tuple[Array, ...], windows: Sliding, method: Method) -> Array:
    segments, size = tuple(map(be.contiguous, segments)), windows.span
    if method == "network":
        return _by_network(be, segments, size)
    if method == "omit":  # each window has a middle of its own, so none can share a sort
        boxes = join(be, *(be.frames(x, size, 1) for x in segments))
        return median_of(be, boxes, ~be.xp.isnan(boxes))[..., 0]
    medians = _by_sorting(be, segments, size)
    if be.dtype_of(medians).kind != "f" or all(map(be.known_finite, segments)):
        return medians
    bad = reduce(be.xp.logical_or, map(be.xp.isnan, segments))
    reached = nonfinite.any_within(be, bad, size)[..., : medians.shape[-1]]
    return nonfinite.with_nans(be, medians, reached)


def delegated(be: Backend, x: Array, box: Shape) -> Array:
    """By the library's routine. It has no rule for NaN, so the boxes that hold one are marked."""
    assert be.routines.median
    medians = be.routines.median(x, box)
    if be.dtype_of(x).kind != "f" or not be.pays_per_operation:  # `choose` has looked
        return medians
    reached = be.xp.isnan(x)
    for axis, size in enumerate(box):
        if size > 1:
            padded = be.pad(be.exchange(reached, axis, -1), size // 2, size // 2)
            marks = nonfinite.any_within(be, padded, size)[..., : x.shape[axis]]
            reached = be.exchange(marks, axis, -1)
    return nonfinite.with_nans(be, medians, reached)


def sliding(be: Backend, signals: tuple[Array, ...], size: int, method: Method) -> Array:
    """Of windows centred on each sample, with zeros beyond the ends. `size` is odd, and above 1."""
    n, samples = signals[0].shape[-1], len(signals) * size
    weight = 4 * samples if method == "omit" else min(samples, 12 * len(signals))
    work = Windowed(
        _medians, tuple(map(Padded, signals)), Sliding(n, 1, size, -(size // 2)), method, weight
    )
    return be.overlap(work, n)
