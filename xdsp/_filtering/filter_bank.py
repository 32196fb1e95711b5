"""Splitting a signal with a bank of filters."""

from xdsp_backends import Array, Backend, Padded, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, to_last
from .._core.checks import as_choice, as_flag
from .._core.dtypes import working_dtype
from .._core.inputs import as_signal, as_taps, axis_of, backend_of, other_axes, result_batch
from .._core.running import Numerics, run
from .._kernels import fir
from .._kernels.fir.fir_sum import FirSum


def _split(be: Backend, x: Array, axis: int, plan: fir.Fir, numerics: Numerics) -> Array:
    x = to_last(be, x, axis)
    bands = fir.apply(be, Padded(x[..., None, :]), plan, numerics, range(x.shape[-1]))
    return from_last(be, be.xp.moveaxis(bands, -2, 0), axis)


@public
def split_bands(
    x: Input[ArrayT],
    bank: Input[ArrayT],
    *,
    axis: int = -1,
    isolate_nonfinite: bool = True,
    method: fir.Method = "direct",
) -> ArrayT:
    """Apply each filter of a bank, less its delay: `y[b, m] = sum_k bank[b, k] x[m - k + d]`.

    Here `d = (numtaps - 1) // 2`, and `bank` is `(..., bands, numtaps)`. The bands are a new first
    axis. Those of a `filter_bank` add up to `x`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    bank
        The taps of each filter, `(..., bands, numtaps)`.
    axis
        The time axis. All others are a batch.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and silence
        gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to the
        largest samples of a block. `"auto"` takes the faster one.

    Returns
    -------
    bands : array
        `(bands, *x.shape)`, broadcast against any batch of banks.

    Examples
    --------
    >>> bands = xdsp.split_bands([1, 2, 3], xdsp.filter_bank([0.25, 0.5], 31))
    >>> bands.shape, bands.sum(axis=0)
    ((3, 3), array([1., 2., 3.]))
    """
    be = backend_of(x=x, bank=bank)
    x, bank = as_signal(be, x, "x"), as_taps(be, bank, "bank")
    if bank.ndim < 2:
        raise ValueError(f"bank must have shape (bands, numtaps), got {tuple(bank.shape)}")
    axis, taps, dtype = axis_of(x, axis), bank.shape[-1], working_dtype(be, x, bank)
    result_batch(be, bank.shape[-2] * x.shape[axis], x=other_axes(x, axis), bank=bank.shape[:-2])
    fir_sum, method = FirSum(taps, skew=(taps - 1) // 2), as_choice(method, "method", fir.METHODS)
    shape = fir.choose(be, fir_sum, method, x.shape[axis])
    numerics = Numerics(dtype, as_flag(isolate_nonfinite, "isolate_nonfinite"))
    return run(be, _split, x, axis, fir.plan(be, dtype, bank, shape), numerics)
