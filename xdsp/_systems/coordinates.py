"""Coordinates in which the states are of like sizes, and the powers of a matrix do not grow.

Those of a companion matrix grow by 1e10 and more before they decay, and a product with a rounded
power then has no digits left. If the norm of a state is that of all its future, no power exceeds 1.
That norm is built up by doubling the horizon, so that each change of coordinates is a mild one.
"""

from typing import NamedTuple

from xdsp_backends import Array, Backend

from .._core.arrays import join, ramp, real, swap
from .._core.dtypes import is_complex
from .._core.scaling import times_power_of_two
from .._kernels.iir.state_space import System, identity
from .._kernels.linalg import triangle, triangular_inverse

_MOST_DOUBLINGS = 16
# A smaller power is left alone, so an integrator or a rotation stays exact. A larger is unstable.
_HARMLESS, _UNSTABLE = 2.0, 2.0**40
# The exponent of a zero, a mean that only such a step can give, and a spread that needs balancing.
_NO_BITS, _NO_CYCLE, _WIDE_BITS = -(2.0**20), -1100, 10
_MOST_BALANCED = 128


class _Change(NamedTuple):
    A: Array
    #: The power that is next to be tamed.
    power: Array
    enter: Array
    leave: Array


def _bits(be: Backend, m: Array) -> Array:
    size = be.xp.abs(be.detached(m))
    return be.xp.where(size > 0, be.xp.log2(be.xp.where(size > 0, size, 1.0)), _NO_BITS)


def rescaled(be: Backend, system: System, exponent: Array) -> tuple[System, Array]:
    """With states in units of `2^exponent`, (..., 1, S); and the map from the old ones."""
    (A, B, C, D), column = system, swap(be, exponent)
    eye = identity(be, A.shape[-1], exponent)
    pairs = (A, column - exponent), (B, -exponent), (C, column), (eye, -exponent * eye)
    A, B, C, enter = (times_power_of_two(be, m, be.xp.where(m == 0, 0.0, e)) for m, e in pairs)
    return System(A, B, C, D), enter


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


def well_scaled(be: Backend, system: System, depth: int) -> tuple[System, Array]:
    """The same system for up to 2^depth steps, and the map from its old state to its new one."""
    xp, A = be.xp, system.A
    eye = xp.broadcast_to(identity(be, A.shape[-1], A), A.shape)

    def doubled(change: _Change, _: Array) -> tuple[_Change, None]:
        size = xp.max(xp.abs(change.power), axis=(-2, -1), keepdims=True)
        is_growing = (size > _HARMLESS) & (size < _UNSTABLE)
        rows = swap(be, xp.where(is_growing, change.power, 0 * eye))
        if is_complex(be, A):  # a real change serves both parts
            rows = join(be, xp.real(rows), xp.imag(rows), axis=-2)
        enter = be.cast(
            swap(be, triangle(be, join(be, real(be, eye), rows, axis=-2))), be.dtype_of(A)
        )
        leave = triangular_inverse(be, enter)
        changed, power = (be.matmul(leave, be.matmul(m, enter)) for m in change[:2])
        maps = be.matmul(change.enter, enter), be.matmul(leave, change.leave)
        return _Change(changed, be.detached(be.matmul(power, power)), *maps), None

    steps = be.arange(min(depth, _MOST_DOUBLINGS))
    A, _, enter, leave = be.scan(doubled, _Change(A, be.detached(A), eye, eye), steps)[0]
    return System(A, be.matmul(system.B, enter), be.matmul(leave, system.C), system.D), enter
