"""From an analog prototype to a filter, differentiably in its frequencies.

An analog low-pass prototype is moved to the warped band edges, section by section, and for a
digital filter each section is mapped by s = (z - 1) / (z + 1).
"""

from math import pi
from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend

from .._core.arrays import filled, join, power, to_complex
from .._core.checks import warn


class Prototype(NamedTuple):
    #: One of each conjugate pair, least resonant first; `zeros` is None if they are at infinity.
    poles: Array
    zeros: Array
    #: The real pole of an odd order, whose zero is at infinity.
    real_pole: float | None
    #: At zero frequency.
    gain: float = 1.0
    #: Whether the zeros are all at zero or at infinity.
    real_zeros: bool = True

    @property
    def order(self) -> int:
        return int(2 * self.poles.shape[-1] + (self.real_pole is not None))

    def mirrored(self) -> "Prototype":
        zeros = 0 * self.poles if self.zeros is None else 1 / self.zeros.conj()
        real_pole = None if self.real_pole is None else 1 / self.real_pole
        return Prototype(1 / self.poles.conj(), zeros, real_pole, self.gain, self.real_zeros)


def _moved(be: Backend, roots: Array, edges: Array) -> Array:
    """Where the prototype's roots go, (..., roots); a band has two for each, side by side."""
    if edges.shape[-1] == 1:
        return roots * edges
    half = roots * (edges[..., 1:] - edges[..., :1]) / 2
    centre = edges[..., :1] * edges[..., 1:]  # squared
    outer = half + 1j * be.xp.sqrt(centre - half * half)
    both = be.xp.stack([outer, centre / outer], axis=-1)
    return be.xp.reshape(both, (*outer.shape[:-1], 2 * outer.shape[-1]))


def _polynomials(be: Backend, like: Array, *coefficients: float | Array) -> Array:
    """(..., sections, 3), from s^2 down."""
    return be.xp.stack([filled(be, like, 0) + value for value in coefficients], axis=-1)


def _quadratics(be: Backend, roots: Array) -> Array:
    return _polynomials(be, be.xp.real(roots), 1.0, -2 * be.xp.real(roots), power(be, roots))


def _digital(be: Backend, numerator: Array, denominator: Array, first_order: bool) -> Array:
    def mapped(p: Array) -> Array:
        p2, p1, p0 = p[..., 0], p[..., 1], p[..., 2]
        if first_order:
            return be.xp.stack([p1 + p0, p0 - p1, 0 * p0], axis=-1)
        return be.xp.stack([p2 + p1 + p0, 2 * (p0 - p2), p2 - p1 + p0], axis=-1)

    b, a = mapped(numerator), mapped(denominator)
    return join(be, b / a[..., :1], filled(be, a[..., :1], 1), a[..., 1:] / a[..., :1])


def _sections(be: Backend, edges: Array, prototype: Prototype, recipe: "Recipe") -> Array:
    xp, band, mirrored = be.xp, edges.shape[-1] == 2, recipe.mirrored
    low, high = edges[..., :1], edges[..., -1:]
    centre = low * high

    def normalised(numerator: Array, denominator: Array, first_order: bool = False) -> Array:
        """Every section gets a gain of 1 in the middle of the pass band."""

        def size(p: Array) -> Array:
            if band and not mirrored:
                return xp.sqrt((p[..., 2] - p[..., 0] * centre) ** 2 + p[..., 1] ** 2 * centre)
            return p[..., int(first_order)] if mirrored and not band else p[..., 2]

        numerator = numerator * (size(denominator) / size(numerator))[..., None]
        if recipe.fs is None:
            return join(be, numerator, denominator)
        return _digital(be, numerator, denominator, first_order)

    parts = []
    if not prototype.order:
        unit = _polynomials(be, low, *((0.0, 0.0, 1.0) if recipe.fs is None else (1.0, 0.0, 0.0)))
        parts.append(join(be, unit, unit))
    if (pole := prototype.real_pole) is not None:
        if band:
            zeros = (1.0, 0.0, centre) if mirrored else (0.0, 1.0, 0.0)
            poles = (1.0, -pole * (high - low), centre)
        else:
            zeros, poles = (0.0, float(mirrored), float(not mirrored)), (0.0, 1.0, -pole * low)
        numerator, denominator = (_polynomials(be, low, *p) for p in (zeros, poles))
        parts.append(normalised(numerator, denominator, not band))
    if prototype.poles.shape[-1]:
        denominators = _quadratics(be, _moved(be, prototype.poles, edges))
        if prototype.zeros is None:
            numerators = _polynomials(be, denominators[..., 0], 0.0, float(band), float(not band))
        else:
            numerators = _quadratics(be, _moved(be, prototype.zeros, edges))
        parts.append(normalised(numerators, denominators))
    sos = join(be, *parts, axis=-2)
    first = join(be, sos[..., :1, :3] * prototype.gain, sos[..., :1, 3:])
    return join(be, first, sos[..., 1:, :], axis=-2)


def _roots(
    be: Backend, edges: Array, pairs: Array, single: float | None, shape: tuple[int, bool]
) -> Array:
    """For (order, whether digital). Those missing from `pairs` and `single` are at infinity."""
    order, is_digital = shape
    band = edges.shape[-1] == 2
    nothing = to_complex(be, 0 * edges[..., :1])
    analog = [nothing[..., :0]]
    if pairs is not None:
        analog += [moved := _moved(be, pairs, edges), be.xp.conj(moved)]
    if single is not None:
        moved = _moved(be, nothing + single, edges)
        if band:  # two real roots, or a pair, which rounding must not tell apart
            first, second = moved[..., :1], moved[..., 1:]
            moved = join(be, first, be.xp.where(be.xp.imag(first) == 0, second, be.xp.conj(first)))
        analog.append(moved)
    s = join(be, *analog)
    infinite = order - s.shape[-1] // (1 + band)
    if not is_digital:
        return join(be, s, *[nothing] * (infinite * band))
    ends = [nothing + 1] * (infinite * band) + [nothing - 1] * infinite
    return join(be, (1 + s) / (1 - s), *ends)


def multiplied(be: Backend, quadratics: Array) -> Array:
    """(..., count, 3) -> (..., 2 count + 1): the product of polynomials."""
    total = quadratics[..., 0, :]
    for k in range(1, quadratics.shape[-2]):
        shifted = [be.pad(total * quadratics[..., k, i : i + 1], i, 2 - i) for i in range(3)]
        total = shifted[0] + shifted[1] + shifted[2]
    return total


class Recipe(NamedTuple):
    """The checked options of a design."""

    #: Whether the prototype has been mirrored by s -> 1 / s.
    mirrored: bool
    #: None for an analog filter.
    fs: float | None
    output: str


def _warped(be: Backend, edges: Array, fs: float) -> Array:
    if be.has_float64:
        return be.xp.tan(edges * (pi / fs))
    # Near the Nyquist frequency, the distance from it has the digits.
    return be.xp.sin(edges * (pi / fs)) / be.xp.sin((fs / 2 - edges) * (pi / fs))


def _leading_gain(be: Backend, edges: Array, prototype: Prototype, mirrored: bool) -> Array:
    """A digital filter's response at z = infinity. That is the prototype's where s = 1 goes."""
    low, high = edges[..., :1], edges[..., -1:]
    s = 1 / low if edges.shape[-1] == 1 else (1 + low * high) / (high - low)

    def factors(roots: Array) -> Array:
        """One for each conjugate pair, which is 1 in the middle of the pass band."""
        return power(be, 1 - roots / s if mirrored else 1 - s / roots)

    above = 1 if prototype.zeros is None else factors(prototype.zeros)
    gain = prototype.gain * be.xp.prod(above / factors(prototype.poles), axis=-1)
    if (pole := prototype.real_pole) is None:
        return gain
    return gain / (1 - pole / s if mirrored else 1 - s / pole)[..., 0]


def designed(
    be: Backend, edges: Array, prototype: Prototype, recipe: Recipe
) -> Array | tuple[Array, ...]:
    (mirrored, fs, output), order = recipe, prototype.order
    edges = edges if fs is None else _warped(be, edges, fs)
    if output == "sos":
        return _sections(be, edges, prototype, recipe)
    if output == "ba" or fs is None:
        sos = _sections(be, edges, prototype, recipe)
        b, a = multiplied(be, sos[..., :3]), multiplied(be, sos[..., 3:])
        if output == "ba" and fs is not None:
            return b[..., : order * edges.shape[-1] + 1], a[..., : order * edges.shape[-1] + 1]
    shape = order, fs is not None
    zeros = _roots(be, edges, prototype.zeros, 0.0 if mirrored and order % 2 else None, shape)
    poles = _roots(be, edges, prototype.poles, prototype.real_pole, shape)
    if edges.shape[-1] == 1 and prototype.real_zeros:
        zeros = be.xp.real(zeros)
    if fs is not None:
        return zeros, poles, _leading_gain(be, edges, prototype, mirrored)
    b, a = b[..., -1 - zeros.shape[-1] :], a[..., -1 - poles.shape[-1] :]
    return (b, a) if output == "ba" else (zeros, poles, b[..., 0])


def warn_if_rounding_matters(a: Array, edges: Array, prototype: Prototype) -> None:
    """For warped `edges`. `a` stays stable while rounding changes it by less than its own size.

    That holds on the whole unit circle (Rouche's theorem), and is first broken beside a pole.
    """
    order = prototype.order
    poles = _roots(HOST, edges, prototype.poles, prototype.real_pole, (order, True))
    delay = np.exp(-1j * np.angle(poles).astype(np.longdouble))  # 1 / z beside each pole
    meant = np.prod(1 - poles[..., None, :] * delay[..., None], axis=-1)
    rounded = np.sum(a[..., None, :] * delay[..., None] ** np.arange(a.shape[-1]), axis=-1)
    if not (abs(rounded - meant) <= abs(meant) / 2).all():
        warn(
            f"rounding b and a to {a.dtype} ruins this filter, and may make it unstable; "
            f'design it with output="sos"'
        )
