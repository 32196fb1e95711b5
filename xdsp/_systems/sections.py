"""Zeros and poles as a cascade of sections. As one polynomial they would lose their digits."""

from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from .._core.arrays import join, real
from .._kernels.iir.state_space import identity


class Section(NamedTuple):
    """One or two poles and at most as many zeros, by their numbers."""

    poles: tuple[int, ...]
    zeros: tuple[int, ...] = ()


def _in_twos(roots: Array) -> list[tuple[int, ...]]:
    """Conjugate pairs, then real roots two by two."""
    order = [int(i) for i in np.lexsort((abs(roots.imag), roots.real))]
    upper, lower, reals = ([i for i in order if np.sign(roots[i].imag) == s] for s in (1, -1, 0))
    return [
        *zip(upper, lower, strict=True),
        *(tuple(reals[i : i + 2]) for i in range(0, len(reals), 2)),
    ]


def paired(z: Array, p: Array, is_real: bool) -> tuple[Section, ...]:
    """For host roots. Zeros go with the nearest poles, so that no section has a large gain."""
    zeros, poles = (_in_twos(r) if is_real else [(i,) for i in range(r.size)] for r in (z, p))
    taken: dict[tuple[int, ...], tuple[int, ...]] = {}
    for own in zeros:  # a single one comes last
        free = [group for group in poles if group not in taken and len(group) >= len(own)]
        taken[free[int(np.argmin([abs(p[group[0]] - z[own[0]]) for group in free]))]] = own
    return tuple(Section(group, taken.get(group, ())) for group in poles)


def in_given_order(zeros: int, poles: int) -> tuple[Section, ...]:
    """For roots that cannot be read."""
    return tuple(Section((i,), (i,)[: i < zeros]) for i in range(poles))


def cascade(
    be: Backend, z: Array, p: Array, sections: tuple[Section, ...], is_real: bool
) -> tuple[Array, Array]:
    """[A B] and [C D] in column vectors, for a gain of 1.

    Two poles are the block [[a, d], [1, c]]. For a conjugate pair, a and c are its real part.
    """
    xp, size = be.xp, p.shape[-1]
    eye = identity(be, size + 1, real(be, p) if is_real else p)
    rows, feed = [eye[:0, :]], eye[size:, :]

    def kept(x: Array) -> Array:
        return real(be, x) if is_real else x

    for poles, zeros in sections:
        first, second = eye[len(rows) - 1 : len(rows), :], eye[len(rows) : len(rows) + 1, :]
        a, c = kept(p[poles[0]]), kept(p[poles[-1]])
        gaps = [c - z[i] for i in zeros]
        if len(poles) == 1:
            rows.append(a * first + feed)
            feed = feed + kept(gaps[0]) * first if gaps else first
            continue
        d = -(xp.imag(p[poles[0]]) ** 2) if be.dtype_of(p).kind == "c" else 0
        rows += [a * first + d * second + feed, first + c * second]
        if len(gaps) == 2:
            slope, level = kept(gaps[0] + gaps[1]) + (a - c), kept(gaps[0] * gaps[1]) + d
            feed = feed + slope * first + level * second
        else:
            feed = first + kept(gaps[0]) * second if gaps else second
    return join(be, *rows, axis=-2), feed
