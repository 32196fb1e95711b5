"""Linear prediction."""

import numpy as np

from xdsp_backends import Array, Backend, DType, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import conj, power, real, to_complex
from .._core.checks import as_size, check_fits
from .._core.dtypes import at_precision, is_complex, widest, working_dtype
from .._core.inputs import backend_of, take_signal
from .._core.running import rowwise
from .._kernels import fft
from .._kernels.roots import smooth_length


def _autocorrelation(be: Backend, x: Array, order: int) -> Array:
    """Lags 0 to `order`, in any scale."""
    size, onesided = smooth_length(x.shape[-1] + order), not is_complex(be, x)
    peak = be.xp.max(be.xp.abs(x), axis=-1, keepdims=True)  # the squares must stay in range
    bins = fft.forward(be, x / be.xp.where(peak > 0, peak, 1.0), size, onesided)
    return fft.backward(be, to_complex(be, power(be, bins)), size, onesided)[..., : order + 1]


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


def _predictor(be: Backend, x: Array, order: int, dtype: DType) -> Array:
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
    return rowwise(be, _predictor, x, axis, at_precision(dtype, widest(be)), order, dtype, weight=4)
