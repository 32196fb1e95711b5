"""From one description of a filter to another."""

from typing import NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Shape, check_fixed, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import join, real
from .._core.checks import as_positive
from .._core.coefficients import as_rows_of_six
from .._core.inputs import (
    analysis_precision,
    as_coefficients,
    at_least_1d,
    backend_of,
    broadcast_batch,
    is_host,
)
from .._core.running import evaluate
from .._core.scaling import binary_exponent, times_power_of_two
from .bilinear import multiplied


class Roots(NamedTuple):
    """(..., zeros), (..., poles), and the gain `k 2^exponent`, (...) each."""

    z: Array
    p: Array
    k: Array
    exponent: Array

    @property
    def batch(self) -> Shape:
        return broadcast_batch(z=self.z.shape[:-1], p=self.p.shape[:-1], k=self.k.shape)

    def gain_times(self, be: Backend, above: Array, below: Array) -> Array:
        """The gain times `prod(above / below)` over the last axis.

        The gain of a narrow or an analog filter is far beyond float32, and so is the product. So
        without float64, the exponents are added up apart.
        """
        exponent = self.exponent
        if not be.has_float64:
            top, bottom = (binary_exponent(be, be.xp.abs(part)) for part in (above, below))
            above, below = above * 2.0**-top, below * 2.0**-bottom
            exponent = exponent + be.xp.sum(top - bottom, axis=-1)
        return times_power_of_two(be, self.k * be.xp.prod(above / below, axis=-1), exponent)


def as_roots(be: Backend, z: object, p: object, k: object) -> Roots:
    zeros, poles = as_coefficients(be, z, "z"), as_coefficients(be, p, "p")
    zeros, poles = (at_least_1d(x) for x in (zeros, poles))
    for x in (zeros, poles):
        check_fixed(x.shape, -1)
    gain = as_coefficients(be, k, "k")
    gain = gain[0, ...] if gain.shape == (1,) else gain
    broadcast_batch(z=zeros.shape[:-1], p=poles.shape[:-1], k=gain.shape)
    if be.has_float64 or not is_host(gain):
        return Roots(zeros, poles, gain, np.zeros(()))
    exponent = np.asarray(np.frexp(abs(gain))[1], float)
    return Roots(zeros, poles, np.asarray(times_power_of_two(HOST, gain, -exponent)), exponent)


def monic_of(be: Backend, roots: Array) -> Array:
    total = be.zeros((*roots.shape[:-1], 1), be.dtype_of(roots)) + 1
    for root in be.xp.unstack(roots[..., None], axis=-2):
        total = be.pad(total, 0, 1) - root * be.pad(total, 1, 0)
    return total


def is_mirrored(roots: Array) -> bool:
    return is_host(roots) and np.array_equal(np.sort(roots), np.sort(roots.conj()))


def _expanded(be: Backend, roots: Roots, is_real: tuple[bool, bool]) -> tuple[Array, Array]:
    b, a = (monic_of(be, x) for x in roots[:2])
    b, a = real(be, b) if is_real[0] else b, real(be, a) if is_real[1] else a
    return times_power_of_two(be, b * roots.k[..., None], roots.exponent[..., None]), a


@public
def zpk2tf(z: Input[ArrayT], p: Input[ArrayT], k: Input[ArrayT]) -> tuple[ArrayT, ArrayT]:
    """The polynomials `b = k prod(x - z)` and `a = prod(x - p)`.

    Host roots in conjugate pairs give real ones. A device's complex roots are not looked at, so
    theirs are complex; take `.real` if you know better.

    Parameters
    ----------
    z, p
        The zeros and the poles, `(..., roots)` each. Leading axes are a batch.
    k
        The gain, `(...)`.

    Returns
    -------
    b, a : arrays
        In falling powers, `(..., roots + 1)` each.

    Examples
    --------
    >>> xdsp.zpk2tf([-1], [0.5j, -0.5j], 2)
    (array([2., 2.]), array([1.  , 0.  , 0.25]))
    """
    be = backend_of(z=z, p=p, k=k)
    precision, roots = analysis_precision(be, z, p, k), as_roots(be, z, p, k)
    return evaluate(be, precision, _expanded, roots, (is_mirrored(roots.z), is_mirrored(roots.p)))


def _products(be: Backend, sos: Array) -> tuple[Array, Array]:
    return multiplied(be, sos[..., :3]), multiplied(be, sos[..., 3:])


@public
def sos2tf(sos: Input[ArrayT]) -> tuple[ArrayT, ArrayT]:
    """The polynomials of a cascade, `b = prod_k b_k` and `a = prod_k a_k`.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes are a batch.

    Returns
    -------
    b, a : arrays
        `(..., 2 sections + 1)` each.

    Examples
    --------
    >>> xdsp.sos2tf([[1, 1, 0, 1, 0, 0], [1, 1, 0, 1, -0.5, 0]])[0]
    array([1., 2., 1., 0., 0.])
    """
    be = backend_of(sos=sos)
    return evaluate(be, analysis_precision(be, sos), _products, as_rows_of_six(be, sos))


def _mapped(be: Backend, roots: Roots, rate: float) -> tuple[Array, Array, Array]:
    z, p, k, _ = roots
    spare = p.shape[-1] - z.shape[-1]
    above = join(be, rate - z, be.zeros((spare,), be.dtype_of(z)) + 1)
    gain = k * real(be, roots._replace(k=be.xp.ones_like(k)).gain_times(be, above, rate - p))
    zeros = join(be, (rate + z) / (rate - z), be.zeros((spare,), be.dtype_of(z)) - 1)
    return zeros, (rate + p) / (rate - p), gain


@public
def bilinear_zpk(
    z: Input[ArrayT], p: Input[ArrayT], k: Input[ArrayT], fs: float
) -> tuple[ArrayT, ArrayT, ArrayT]:
    """A digital filter from an analog one, by `s = 2 fs (z - 1) / (z + 1)`, with no prewarping.

    Parameters
    ----------
    z, p
        The analog zeros and poles, `(..., roots)` each. Leading axes are a batch.
    k
        The gain, `(...)`.
    fs
        The sample rate.

    Returns
    -------
    z, p, k : arrays
        Those of the digital filter. Zeros at infinity have moved to -1.

    Examples
    --------
    >>> xdsp.bilinear_zpk([], [-1], 1, 1.5)[:2]
    (array([-1.]), array([0.5]))
    """
    be = backend_of(z=z, p=p, k=k)
    precision, roots = analysis_precision(be, z, p, k), as_roots(be, z, p, k)
    if roots.z.shape[-1] > roots.p.shape[-1]:
        raise ValueError(
            f"z must not have more roots than p, got {roots.z.shape[-1]} and {roots.p.shape[-1]}; "
            f"such a filter is not causal"
        )
    return evaluate(be, precision, _mapped, roots, 2 * as_positive(fs, "fs"))
