"""Filters as state-space systems, in coordinates that survive rounding.

In row vectors: state' = state A + x B and y = state C + x D.

A pair of poles with mean s has the block [[s, d], [1, s]], where d is the square of half their
difference. Unlike the companion form, its powers stay well scaled when the poles are close; unlike
the diagonal form, it is smooth where they meet.
"""

import cmath
from math import hypot, inf
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from ..._core.arrays import (
    angle,
    conj,
    filled,
    join,
    merge,
    product,
    real,
    reverse,
    split,
    take_rows,
    to_length,
)
from ..._core.coefficients import Cascade
from ..._core.dtypes import DOUBLE, is_complex
from ..._core.plans import constants
from ..linalg import eigenvalues

_SMALL_COEFFICIENTS, _FEW_TAPS = 3.0, 300
# The three factors of each term of `_section_weights`, as positions in a section with a0 = 1.
_FACTORS = (
    (3, 0, 1, 2, 4, 5, 4, 4, 4, 5, 4),
    (3, 3, 3, 3, 3, 3, 4, 0, 1, 0, 4),
    (3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 0),
)


class System(NamedTuple):
    A: Array  # (..., S, S)
    B: Array  # (..., inputs, S)
    C: Array  # (..., S, outputs)
    D: Array  # (..., inputs, outputs)


class Realisation(NamedTuple):
    """A system, and the maps between its state and that of the transposed direct form II."""

    system: System
    enter: Array  # (..., direct states, S)
    leave: Array  # (..., S, direct states)


def identity(be: Backend, size: int, like: Array, diagonal: int = 0) -> Array:
    return be.cast(constants(be, be.default_float, np.eye, size, size, diagonal), be.dtype_of(like))


def companion(be: Backend, tail: Array) -> Array:
    """The matrix whose eigenvalues are the roots of the polynomial [1, *tail]."""
    order = tail.shape[-1]
    return identity(be, order, tail, -1) - identity(be, order, tail)[:, :1] * tail[..., None, :]


def pole_radius(a: Array) -> float:
    """The largest of any host denominator, (..., taps); inf if one is not finite."""
    order = a.shape[-1] - 1
    if order == 2 and a.size <= _FEW_TAPS:  # a tenth of the time of array operations
        radii = [_section_radius(*taps) for taps in a.reshape(-1, 3).tolist()]
        return max(radii, default=0) if sum(radii) < inf else inf
    with np.errstate(all="ignore"):
        matrix = np.eye(order, k=-1) - np.eye(order, 1) * (a[..., None, 1:] / a[..., None, :1])
    return (
        float(abs(np.linalg.eigvals(matrix)).max(initial=0)) if np.isfinite(matrix).all() else inf
    )


def _section_radius(a0: complex, a1: complex, a2: complex) -> float:
    middle = a1 / a0 / 2
    spread = cmath.sqrt(middle * middle - a2 / a0)
    return max(hypot(z.real, z.imag) for z in (middle + spread, middle - spread))


def as_one_matrix(be: Backend, system: System) -> Array:
    """[[0, B, D], [0, A, C], [0, 0, 0]], for one input and one output."""
    rows = join(be, join(be, system.B, system.D), join(be, system.A, system.C), axis=-2)
    size = rows.shape[-1] + 1
    return split(be, be.pad(merge(be, be.pad(rows, 1, 0)), 0, size), size, size)


def _block_diagonal(be: Backend, *entries: Array) -> Array:
    """Four arrays (..., K), by rows -> (..., 2K, 2K)."""
    count = entries[0].shape[-1]
    values = be.pad(join(be, *entries), 0, 1)
    return be.take(values, constants(be, be.default_float, _block_positions, count))


def _block_positions(count: int) -> Array:
    i = np.arange(2 * count)
    row, column = i[:, None], i
    entry = (2 * (row % 2) + column % 2) * count + row // 2
    return np.where(row // 2 == column // 2, entry, 4 * count)


def _log_size(be: Backend, size: Array) -> Array:
    return be.xp.log2(be.xp.where(size > 0, size, 1.0))


def _pole_block(be: Backend, a1: Array, a2: Array) -> tuple[Array, Array]:
    """s, and d = s^2 - a2 without its cancellation for poles near the unit circle."""
    s = a1 * -0.5
    return s, (s - 1) * (s + 1) + (1 - a2)


def _input_weights(be: Backend, b0: Array, b1: Array, s: Array, rest: Array) -> tuple[Array, Array]:
    first = b1 + 2 * s * b0
    return first, rest + s * first


def with_shared_gain(be: Backend, cascade: Cascade) -> tuple[Cascade, Array]:
    """The same filter with numerators of nearly equal size, and log2 of each stage's new scale.

    A design may keep all its gain, say 1e-50, in one section. The scales are powers of two.
    """
    xp = be.xp
    level = be.fused(_log_size, xp.max(xp.abs(be.detached(cascade.b)), axis=-1))
    exponent = xp.round(xp.cumulative_sum(xp.mean(level, axis=-1, keepdims=True) - level, axis=-1))
    change = exponent - be.pad(exponent[..., :-1], 1, 0)
    return Cascade(cascade.b * (2.0**change)[..., None], cascade.a), exponent


def _section_weights() -> Array:
    """The flat matrix of a section is linear in 1, b0, b1, b2, a1, a2 and these products."""
    one, b0, b1, b2, a1, a2, a1_a1, a1_b0, a1_b1, a2_b0, a1_a1_b0 = np.eye(11)
    zero, s, d = 0 * one, -a1 / 2, a1_a1 / 4 - a2
    into = b1 - a1_b0, b2 - a2_b0 - a1_b1 / 2 + a1_a1_b0 / 2
    return np.stack([zero, *into, b0, zero, s, d, one, zero, one, s, *[zero] * 5], axis=-1)


def section_as_one_matrix(be: Backend, sos: Array) -> Array:
    """`as_one_matrix` for (..., 1, 6), in few operations. It needs extra precision."""
    sos = sos / sos[..., 3:4]
    factors = be.take(sos, constants(be, None, np.array, _FACTORS))
    weights = be.cast(constants(be, DOUBLE, _section_weights), be.dtype_of(sos))
    first, second, third = be.xp.unstack(factors, axis=-2)
    flat = be.matmul(first * second * third, weights)
    return be.xp.reshape(flat, (*flat.shape[:-2], 4, 4))


def careful_section_matrix(be: Backend, sos: Array) -> Array:
    """As `section_as_one_matrix`, for (..., 6) with a[0] = 1, and without extra precision."""
    b0, b1, b2, _, a1, a2 = be.xp.unstack(sos, axis=-1)
    (s, d), zero, one = _pole_block(be, a1, a2), filled(be, b0, 0), filled(be, b0, 1)
    into = _input_weights(be, b0, b1, s, b2 - a2 * b0)
    flat = be.xp.stack([zero, *into, b0, zero, s, d, one, zero, one, s, *[zero] * 5], axis=-1)
    return be.xp.reshape(flat, (*flat.shape[:-1], 4, 4))


def from_sections(be: Backend, cascade: Cascade, with_maps: bool = True) -> Realisation:
    """Stages of three taps. The direct state is section by section."""
    xp, count = be.xp, cascade.stages
    (b, a), exponent = with_shared_gain(be, cascade)
    b0, (s, d) = b[..., 0], be.fused(_pole_block, a[..., 1], a[..., 2])
    one, zero = filled(be, s, 1), filled(be, s, 0)
    into = xp.stack(be.fused(_input_weights, b0, b[..., 1], s, b[..., 2] - a[..., 2] * b0), axis=-1)

    # reach[j, k]: the direct gain from source j to the input of section k, or at k = count to the
    # output. Source 0 is the input, and source j + 1 the first state of section j.
    onward = constants(be, be.default_float, _onward, count)
    gains = xp.cumulative_prod(xp.where(onward[:, :-1], b0[..., None, :], 1.0), axis=-1)
    reach = xp.where(onward, join(be, filled(be, gains[..., :1], 1), gains), 0.0)
    feeds = join(be, merge(be, reach[..., :-1, None] * into[..., None, :, :]), reach[..., -1:])
    from_states = be.pad(feeds[..., 1:, :], 0, 2 * count + 1)  # second states feed nothing
    from_states = xp.reshape(from_states, (*feeds.shape[:-2], 2 * count, 2 * count + 1))
    own = _block_diagonal(be, s, d, one, s)
    system = System(
        own + from_states[..., :-1], feeds[..., :1, :-1], from_states[..., -1:], feeds[..., :1, -1:]
    )
    if not with_maps:
        return Realisation(system, None, None)
    scale = one * 2.0**exponent
    enter = _block_diagonal(be, scale, s * scale, zero, scale)
    return Realisation(system, enter, _block_diagonal(be, 1 / scale, -s / scale, zero, 1 / scale))


def _onward(count: int) -> Array:
    return np.triu(np.ones((count + 1, count + 1), bool))


def _pole_pairs(be: Backend, a: Array) -> tuple[Array, Array]:
    """s and d, (..., order / 2), near those of the poles. They are constants to a gradient."""
    xp, order = be.xp, a.shape[-1] - 1
    matrix = companion(be, a[..., 1:])
    poles = eigenvalues(be, xp.where(xp.isfinite(matrix), matrix, 0.0))
    poles = be.cast(poles, np.result_type(be.dtype_of(a), np.complex64))
    # Small coefficients cannot cancel much, so there the plain powers of z are the better basis.
    is_small = xp.sum(xp.abs(a), axis=-1, keepdims=True) <= _SMALL_COEFFICIENTS
    poles = xp.where(is_small | xp.isnan(poles), 0.0, poles)
    # Sorted by angle, a real filter has upper poles, real ones and lower ones mirrored.
    rank = 2 + xp.cos(angle(be, poles))
    key = xp.where(xp.imag(poles) == 0, 0.0, xp.where(xp.imag(poles) > 0, rank, -rank))
    poles = take_rows(be, poles, be.cast(xp.argsort(key, axis=-1), be.default_int))
    spread = constants(be, be.default_float, _leja_order, order // 2)
    first, second = be.take(poles, spread), be.take(reverse(be, poles), spread)
    if is_complex(be, a):
        return (first + second) / 2, ((first - second) / 2) ** 2
    second = xp.where(xp.imag(first) == 0, second, conj(be, first))
    return real(be, first + second) / 2, real(be, ((first - second) / 2) ** 2)


def _leja_order(count: int) -> Array:
    """An order in which every run of poles from the start is spread out, as Leja's is."""
    return np.argsort(np.argsort(np.arange(count) * 0.6180339887498949 % 1))


def from_polynomials(be: Backend, cascade: Cascade, factored: bool = True) -> Realisation:
    """A single stage. If not `factored`, it keeps the direct form's own coordinates.

    The direct form's state is a polynomial, and a step multiplies it by z modulo a(z). Here that
    polynomial is written in the basis 1, (z - s1), q1, (z - s2) q1, q1 q2, ..., with
    qk = (z - sk)^2 - dk. The change is exact for any s and d. With those of the poles it gives a
    cascade, as accurate as sections, and yet nothing is differentiated through a root.
    """
    order = cascade.order
    even = max(order + order % 2, 2)
    dtype = np.result_type(*map(be.dtype_of, cascade))
    both = join(be, *(to_length(be, be.cast(p, dtype), even + 1) for p in cascade), axis=-2)
    if even == 2:
        system, enter, leave = from_sections(be, Cascade(both[..., :1, :], both[..., 1:, :]))
        return Realisation(system, enter[..., :order, :], leave[..., :order])

    if factored:
        s, d = (be.cast(value, dtype) for value in _pole_pairs(be, both[..., 1, :]))
        shift, monomials, basis = _newton_basis(be, s, d)
    else:
        shift = identity(be, even + 1, both, 1)
        monomials = reverse(be, identity(be, even + 1, both), axis=0)
        basis = monomials[:-1, 1:]
    in_basis = be.matmul(both, monomials)[..., :-1]
    beta, alpha, gain = in_basis[..., :1, :], in_basis[..., 1:, :], both[..., :1, :1]
    last = identity(be, even, both)[:, -1:]
    system = System(shift[..., :-1, :-1] - last * alpha, beta - gain * alpha, last, gain)
    return Realisation(system, monomials[..., 1 : order + 1, :-1], basis[..., :order])


def is_one_section(cascade: Cascade) -> bool:
    b, a = cascade
    return bool(b.shape[-2:] == a.shape[-2:] == (1, 3) and b.dtype == a.dtype)


def realised(be: Backend, cascade: Cascade, with_maps: bool = True) -> Realisation:
    """A filter from rest needs no maps, and they may then be None."""
    if cascade.stages > 1 or is_one_section(cascade):
        return from_sections(be, cascade, with_maps)
    return from_polynomials(be, cascade)


def _newton_basis(be: Backend, s: Array, d: Array) -> tuple[Array, Array, Array]:
    """Multiplication by z in the basis; z^N to z^0 in it; and its own polynomials, by rows."""
    xp, size = be.xp, 2 * s.shape[-1] + 1
    pairs = be.pad(_block_diagonal(be, s, 0 * s, d, s), 0, 1)
    shift = join(be, pairs, 0 * pairs[..., :1, :], axis=-2) + identity(be, size, s, 1)
    rising, power = identity(be, size, s)[:1, :], shift
    while rising.shape[-2] < size:
        rising = join(be, rising, product(be, rising, power), axis=-2)
        power = be.matmul(power, power)

    def times_z(p: Array) -> Array:
        return be.pad(p[..., 1:], 0, 1)

    rows, q = [], identity(be, size - 1, s)[-1, :] + 0 * s[..., :1]
    for k in range(s.shape[-1]):
        linear = times_z(q) - s[..., k : k + 1] * q
        rows += [q, linear]
        q = times_z(linear) - s[..., k : k + 1] * linear - d[..., k : k + 1] * q
    return shift, reverse(be, rising[..., :size, :], axis=-2), xp.stack(rows, axis=-2)


def steady_state(be: Backend, cascade: Cascade) -> Array:
    """The direct form's state under a constant input of 1: (..., stages, order)."""
    xp = be.xp
    b, a = (to_length(be, p, cascade.order + 1) for p in cascade)
    gains = be.sum(b, -1) / be.sum(a, -1)
    tails = reverse(be, xp.cumulative_sum(reverse(be, b - gains * a), axis=-1))
    if cascade.stages == 1:
        return tails[..., 1:]
    inputs = join(be, filled(be, gains[..., :1, :], 1), gains[..., :-1, :], axis=-2)
    return tails[..., 1:] * xp.cumulative_prod(inputs, axis=-2)
