"""Scaling the states of a system to like sizes, before anything is rounded."""

from xdsp_backends import Array, Backend

from .._core.arrays import join, ramp
from .._kernels.iir.state_space import System
from .._recurrence.coordinates import rescaled

# The exponent of a zero, a mean that only such a step can give, and a spread that needs balancing.
_NO_BITS, _NO_CYCLE, _WIDE_BITS = -(2.0**20), -1100, 10
_MOST_BALANCED = 128


def _bits(be: Backend, m: Array) -> Array:
    size = be.xp.abs(be.detached(m))
    return be.xp.where(size > 0, be.xp.log2(be.xp.where(size > 0, size, 1.0)), _NO_BITS)


def balanced(be: Backend, system: System, is_discrete: bool) -> tuple[System, Array]:
    """`rescaled`, if the matrices are badly scaled, as those of an analog filter in hertz are.

    A state's size is that of the strongest walk to it from an input, where each step is divided by
    the system's fastest rate. That rate is the largest mean of a cycle in A (Karp's formula).
    """
    xp, size, bits = be.xp, system.A.shape[-1], _bits(be, system.A)
    fed = xp.max(_bits(be, system.B), axis=-2, keepdims=True)
    if size > _MOST_BALANCED:
        return rescaled(be, system, 0 * fed)

    def step(walks: Array, _: Array) -> tuple[Array, Array]:
        return xp.max(walks[..., None] + bits[..., None, :, :], axis=-2), walks

    last, walks = be.scan(step, join(be, 0 * fed, fed, axis=-2), be.arange(size))
    steps = xp.reshape(ramp(be, size, fed), (size, *[1] * fed.ndim))
    means = xp.min((last[..., :1, :] - walks[..., :1, :]) / (size - steps), axis=0)
    rate = xp.max(means, axis=-1, keepdims=True)
    rate = xp.where(rate < (0 if is_discrete else _NO_CYCLE), 0.0, rate)
    exponent = xp.round(xp.max(walks[..., 1:, :] - (steps + 1) * rate, axis=0))
    largest = [xp.max(m, axis=(-2, -1), keepdims=True) for m in (bits, _bits(be, system.C))]
    is_needed = (largest[0] - rate > _WIDE_BITS) | (largest[1] > 3 * _WIDE_BITS)
    return rescaled(be, system, xp.where(is_needed & (exponent > _NO_BITS / 2), exponent, 0.0))
