"""The direct form in double-single arithmetic, for a device that has no float64."""

from xdsp_backends import Array, Backend, map_arrays

from ..._core.arrays import merge, split
from ..._core.extended import DoubleSingle, add, multiply, widened


def _stage(
    be: Backend, x: DoubleSingle, stage: tuple[DoubleSingle, DoubleSingle, DoubleSingle]
) -> tuple[DoubleSingle, DoubleSingle]:
    """The output and the final state. `x` is (n, ..., 1), and the others are (..., taps)."""
    b, minus_a, start = stage

    def step(state: DoubleSingle, sample: DoubleSingle) -> tuple[DoubleSingle, DoubleSingle]:
        sums = add(
            be, multiply(be, b, sample), DoubleSingle(*(be.pad(part, 0, 1) for part in state))
        )
        y = DoubleSingle(sums.high[..., :1], sums.low[..., :1])
        sums = add(be, sums, multiply(be, minus_a, y))
        return DoubleSingle(sums.high[..., 1:], sums.low[..., 1:]), y

    final, y = be.scan(step, start, x)
    return y, final


def apply(
    be: Backend, x: Array, state: DoubleSingle, b: DoubleSingle, minus_a: DoubleSingle
) -> tuple[Array, DoubleSingle]:
    """As `direct_form.apply`, for coefficients (..., stages, order + 1)."""
    xp, (stages, taps), dtype = be.xp, b.high.shape[-2:], be.dtype_of(state.high)
    x = xp.broadcast_to(be.cast(x, dtype), (*state.high.shape[:-1], x.shape[-1]))
    samples = widened(be, xp.moveaxis(x, -1, 0)[..., None], double=False)
    state = map_arrays(lambda part: split(be, part, stages, taps - 1), state)
    by_stage = map_arrays(lambda part: xp.moveaxis(part, -2, 0), (b, minus_a, state))
    y, final = be.scan(lambda signal, stage: _stage(be, signal, stage), samples, by_stage)
    final = map_arrays(lambda part: merge(be, xp.moveaxis(part, 0, -2)), final)
    return xp.moveaxis(y.high[..., 0], 0, -1), final
