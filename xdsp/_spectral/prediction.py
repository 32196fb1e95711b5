"""Linear prediction."""

from functools import partial
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, DType, Padded, Sliding, Windowed, map_arrays, public

from .._core import extended
from .._core.annotations import ArrayT, Input
from .._core.arrays import conj, power, real, to_complex
from .._core.checks import as_size, check_fits
from .._core.dtypes import SINGLE, affordable, at_precision, is_complex, real_of, working_dtype
from .._core.extended import DoubleSingle, Extended
from .._core.inputs import backend_of, take_signal
from .._core.running import rowwise
from .._core.scaling import peak_scale, quotient
from .._kernels import fft
from .._kernels.fft.twiddles import smooth_length

# A longer signal is summed in blocks of about this length.
_BLOCK = 2**13


def _cross_spectrum(be: Backend, segments: tuple[Array], blocks: Sliding, size: int) -> Array:
    """Of each block with itself and the samples that follow it, summed over the blocks."""
    frames = be.frames(segments[0], blocks.span, int(blocks.hop))
    own, longer = (
        fft.forward(be, part, size, not is_complex(be, part))
        for part in (frames[..., : blocks.hop], frames)
    )
    return be.sum(conj(be, own) * longer, -2)[..., 0, :]


def _autocorrelation(be: Backend, x: Array, order: int) -> Array:
    """Lags 0 to `order`."""
    n, onesided, size = x.shape[-1], not is_complex(be, x), smooth_length(max(_BLOCK, 4 * order))
    if n <= 4 * size:
        size = smooth_length(n + order)
        spectrum = to_complex(be, power(be, fft.forward(be, x, size, onesided)))
    else:
        blocks = Sliding(-(-n // (size - order)), size - order, size)
        spectrum = be.reduce(Windowed(_cross_spectrum, (Padded(x),), blocks, size, 4))
    return fft.backward(be, spectrum, size, onesided)[..., : order + 1]


def _levinson(be: Backend, r: Array) -> Array:
    xp, order = be.xp, r.shape[-1] - 1
    energy = real(be, r[..., :1])
    floor = float(np.finfo(be.dtype_of(r)).eps) * energy

    def step(fit: tuple[Array, Array, Array], _: Array) -> tuple[tuple[Array, Array, Array], None]:
        """The polynomial, its mirror image, and the energy that it leaves."""
        a, mirror, left = fit
        mirror = be.pad(mirror[..., :-1], 1, 0)
        unexplained = xp.sum(conj(be, mirror) * r, axis=-1, keepdims=True)
        # Where only rounding is left, a higher order has nothing to add.
        is_spent = xp.abs(unexplained) + floor >= left
        k = xp.where(is_spent, 0.0, -unexplained / xp.where(is_spent, 1.0, left))
        left = xp.where(is_spent, 0.0, left * (1 - power(be, k)))
        return (a + k * mirror, mirror + conj(be, k) * a, left), None

    one = be.pad(1 + 0 * r[..., :1], 0, order)  # a NaN stays one
    return be.scan(step, (one, one, energy), be.arange(order))[0][0] if order else one


def _reflection_terms(be: Backend, forward: Array, backward: Array) -> tuple[Array, Array]:
    return power(be, forward) + power(be, backward), forward * conj(be, backward)


def _reflected(be: Backend, forward: Array, backward: Array, k: Array) -> tuple[Array, Array]:
    return be.add_product(forward, k, backward), be.add_product(backward, conj(be, k), forward)


def _stepped_up(be: Backend, a: Extended, mirror: Extended, k: Extended) -> Any:
    behind = map_arrays(partial(conj, be), k)
    if not isinstance(k, DoubleSingle):
        return be.add_product(a, k, mirror), be.add_product(mirror, behind, a)
    return (
        extended.add(be, a, extended.multiply(be, k, mirror)),
        extended.add(be, mirror, extended.multiply(be, behind, a)),
    )


def _lattice(be: Backend, x: Array, order: int) -> Array:
    """The same predictor, from the errors of prediction themselves (Itakura and Saito).

    An autocorrelation squares the range of the spectrum, which leaves float32 too few digits.
    """
    double = extended.prefers_double(be)

    def step(state: tuple[Array, Array, Extended, Extended], _: Array) -> tuple[Any, None]:
        """The forward and the backward error, and the two polynomials that give them."""
        forward, a = state[0], state[2]
        backward, mirror = map_arrays(lambda p: be.pad(p[..., :-1], 1, 0), (state[1], state[3]))
        columns = forward[..., None], backward[..., None]
        energy, unexplained = be.fused(_reflection_terms, *columns, summed=True)
        k = quotient(be, -2 * unexplained, be.xp.where(energy == 0, 1.0, energy))
        polynomials = be.fused(_stepped_up, a, mirror, extended.widened(be, k, double))
        return (*be.fused(_reflected, forward, backward, k), *polynomials), None

    one = be.pad(1 + 0 * be.sum(x, -1), 0, order)  # a NaN stays one
    if not order:
        return one
    x, start = be.pad(x, 0, order), extended.widened(be, one, double)
    a = be.scan(step, (x, x, start, start), be.arange(order))[0][2]
    return extended.narrowed(be, a, be.dtype_of(x))


def _predictor(be: Backend, x: Array, order: int, dtype: DType) -> Array:
    x = x * peak_scale(be, x)  # the squares must stay in range
    if real_of(be.dtype_of(x)) == SINGLE:
        return _lattice(be, x, order)
    return be.cast(_levinson(be, _autocorrelation(be, x, order)), dtype)


@public
def lpc(x: Input[ArrayT], order: int, *, axis: int = -1) -> ArrayT:
    """The `a` with `a[0] = 1` that minimises `sum_n |sum_k a[k] x[n - k]|^2`.

    This is the autocorrelation method: `x` counts as zero beyond its ends, so window it first.
    `1 / a` is stable, unless rounding moves very close poles. Silence gives `[1, 0, ..., 0]`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    order
        From how many earlier samples each one is predicted.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    a : array
        The shape of `x`, with `order + 1` coefficients along `axis`.

    Examples
    --------
    >>> xdsp.lpc(0.5 ** np.arange(60), 1)
    array([ 1. , -0.5])
    """
    be = backend_of(x=x)
    x, axis, _ = take_signal(be, x, "x", axis)
    order, dtype = as_size(order, "order", 0), working_dtype(be, x)
    check_fits(order**2, f"order={order}", "use a lower one")
    precise = at_precision(dtype, affordable(be, dtype))
    return rowwise(be, _predictor, x, axis, precise, order, dtype, weight=4)
