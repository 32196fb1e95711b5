"""A recursion that is taken one sample at a time, as formulas and the arrays that they read."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from .layout import Array, DType, map_arrays
from .patterns import Kernel


class StageFormula(NamedTuple):
    """What one stage does to one sample. Each value is a number, or a tuple of numbers."""

    #: `weights = prepare(backend, options, *coefficients)`, with a tuple from each array.
    prepare: Kernel
    #: `state, y = step(backend, weights, state, x)`.
    step: Kernel
    options: Hashable = None
    #: `decay_length(*coefficients)`, for host arrays that do not change with time: the samples
    #: after which any state has fallen by 2^-85, or None. A long row can then be cut in segments.
    decay_length: Callable[..., int | None] | None = None


class Steps(NamedTuple):
    """Stages in a row. The output of each is the input of the next."""

    formula: StageFormula
    #: (..., stages, count) each, or (..., frames or 1, stages, count) if there is a `hop`.
    coefficients: tuple[Array, ...]
    #: The samples for which a frame of coefficients holds.
    hop: int | None = None


def scanned(
    be: Any, steps: Steps, x: Array, state: Array, dtype: DType, *, scan: Kernel | None = None
) -> tuple[Array, Array]:
    """`Engines.recur` as a `scan` over time: the backend's, unless another is given."""
    xp, (formula, coefficients, hop), n = be.xp, steps, x.shape[-1]
    precise, stages = be.dtype_of(state), range(state.shape[-2])

    def numbers(array: Array, stage: int) -> tuple[Array, ...]:
        return tuple(xp.unstack(array[..., stage, :], axis=-1))

    def held(weight: Array) -> Array:  # (..., frames or 1) -> (n, ...)
        return xp.moveaxis(be.take(weight, be.arange(n) // hop * int(weight.shape[-1] > 1)), -1, 0)

    weights = tuple(
        formula.prepare(be, formula.options, *(numbers(array, k) for array in coefficients))
        for k in stages
    )
    if not hop:  # a gradient then sums over the batch once, and not in every step
        weights = map_arrays(lambda weight: xp.broadcast_to(weight, state.shape[:-2]), weights)

    def sample(states: Any, given: tuple[Array, Any]) -> tuple[Any, Array]:
        value, after = be.cast(given[0], precise), []
        for own, before in zip(given[1] if hop else weights, states, strict=True):
            new, value = formula.step(be, own, before, value)
            after.append(tuple(new))
        return tuple(after), be.cast(value, dtype)

    x = xp.moveaxis(xp.broadcast_to(x, (*state.shape[:-2], n)), -1, 0)
    first = tuple(numbers(state, k) for k in stages)
    last, y = (scan or be.scan)(sample, first, (x, map_arrays(held, weights) if hop else None))
    return xp.moveaxis(y, 0, -1), xp.stack([xp.stack(own, axis=-1) for own in last], axis=-2)
