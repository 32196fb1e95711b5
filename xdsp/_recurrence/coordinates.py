"""Coordinates in which the powers of a matrix do not grow.

Those of a companion matrix grow by 1e10 and more before they decay, and a product with a rounded
power then has no digits left. If the norm of a state is that of all its future, no power exceeds 1.
That norm is built up by doubling the horizon, so that each change of coordinates is a mild one.
"""

from typing import NamedTuple

from xdsp_backends import Array, Backend

from .._core.arrays import join, real, swap
from .._core.dtypes import is_complex
from .._core.scaling import times_power_of_two
from .._kernels.iir.state_space import System, identity
from .._kernels.linalg import triangle, triangular_inverse

_MOST_DOUBLINGS = 16
# A smaller power is left alone, so an integrator or a rotation stays exact. A larger is unstable.
_HARMLESS, _UNSTABLE = 2.0, 2.0**40


class _Change(NamedTuple):
    A: Array
    #: The power that is next to be tamed.
    power: Array
    enter: Array
    leave: Array


def rescaled(be: Backend, system: System, exponent: Array) -> tuple[System, Array]:
    """With states in units of `2^exponent`, (..., 1, S); and the map from the old ones."""
    (A, B, C, D), column = system, swap(be, exponent)
    eye = identity(be, A.shape[-1], exponent)
    pairs = (A, column - exponent), (B, -exponent), (C, column), (eye, -exponent * eye)
    A, B, C, enter = (times_power_of_two(be, m, be.xp.where(m == 0, 0.0, e)) for m, e in pairs)
    return System(A, B, C, D), enter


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
