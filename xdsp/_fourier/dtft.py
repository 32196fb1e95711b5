"""The DTFT and the z-transform of a finite signal."""

from math import tau

from xdsp_backends import Array, Backend, public, typical_size

from .._core import phases
from .._core.annotations import ArrayT, Input
from .._core.checks import as_int, as_positive
from .._core.dtypes import working_dtype
from .._core.inputs import (
    as_coefficients,
    as_finite,
    as_signal,
    at_least_1d,
    axis_of,
    backend_of,
    other_axes,
    result_batch,
)
from .._core.plans import planned
from .._core.running import RowWork, at_points
from .._kernels.fft import nufft, power_sums


def _dtft_plan(be: Backend, w: Array, scale: float, signals: nufft.Signals) -> nufft.Plan:
    return nufft.plan(be, phases.rate(be, at_least_1d(w), scale), signals)


@public
def dtft(
    x: Input[ArrayT], w: Input[ArrayT], *, n0: int = 0, fs: float = tau, axis: int = -1
) -> ArrayT:
    """The discrete-time Fourier transform, `X(w) = sum_m x[m] exp(-2j pi (n0 + m) w / fs)`.

    Large problems use a non-uniform FFT, which matches the sum to rounding in memory linear in
    `len(x) + len(w)`. The result is differentiable in `w` too.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    w
        Any frequencies, `(..., points)`, which take the place of `axis`. Leading axes broadcast
        against the other axes of `x`, and a scalar drops `axis`.
    n0
        The time index of the first sample.
    fs
        The sample rate in the units of `w`; by default they are radians per sample.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    X : array
        Complex: the shape of `x`, with the points of `w` along `axis`.

    Examples
    --------
    >>> xdsp.dtft([1, 2, 1], [0, np.pi / 2], n0=-1).real
    array([4., 2.])
    """
    be = backend_of(x=x, w=w)
    x, w = as_signal(be, x, "x"), as_finite(be, w, "w")
    axis, n0, scale = axis_of(x, axis), as_int(n0, "n0"), tau / as_positive(fs, "fs")
    batch = result_batch(be, at_least_1d(w).shape[-1], x=other_axes(x, axis), w=w.shape[:-1])
    dtype, rows = working_dtype(be, x), typical_size(batch) // max(typical_size(w.shape[:-1]), 1)
    plan = planned(be, dtype, _dtft_plan, w, scale, nufft.Signals(x.shape[axis], dtype, n0, rows))
    return at_points(be, x, axis, RowWork(nufft.apply, dtype, (plan,), nufft.weight(be)), w)


def _ztransform_plan(be: Backend, z: Array, n: int, n0: int) -> power_sums.Tables:
    return power_sums.powers(be, at_least_1d(z), n, n0)


@public
def ztransform(x: Input[ArrayT], z: Input[ArrayT], *, n0: int = 0, axis: int = -1) -> ArrayT:
    """The z-transform, `X(z) = sum_m x[m] z^-(n0 + m)`, at any points `z`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    z
        Any points of the plane, `(..., points)`, which take the place of `axis`. Leading axes
        broadcast against the other axes of `x`, and a scalar drops `axis`.
    n0
        The time index of the first sample.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    X : array
        Real if `x` and `z` are: the shape of `x`, with the points of `z` along `axis`.

    Examples
    --------
    >>> xdsp.ztransform([1, 1, 1], [2, 0.5], n0=-1)
    array([3.5, 3.5])
    """
    be = backend_of(x=x, z=z)
    x, z = as_signal(be, x, "x"), as_coefficients(be, z, "z")
    axis, n0 = axis_of(x, axis), as_int(n0, "n0")
    result_batch(be, at_least_1d(z).shape[-1], x=other_axes(x, axis), z=z.shape[:-1])
    dtype = working_dtype(be, x, z)
    plan = planned(be, dtype, _ztransform_plan, z, x.shape[axis], n0)
    return at_points(be, x, axis, RowWork(power_sums.apply, dtype, (plan, True)), z)
