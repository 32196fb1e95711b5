"""Smoothing and differentiating by a polynomial fit to each window."""

from typing import Literal, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, public

from .._core import edges
from .._core.annotations import ArrayT, Input
from .._core.arrays import join, product
from .._core.checks import as_choice, as_real, as_size, check_fits
from .._core.dtypes import DOUBLE, at_precision, widest, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, other_axes
from .._core.plans import constants, planned
from .._core.running import Treatment, along
from .._kernels import fir, unplanned_fir
from .._kernels.fir_sum import FirSum

_MODES = {
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "constant": "constant",
    "interp": "constant",
}


class _Fit(NamedTuple):
    size: int
    order: int
    deriv: int
    delta: float


class _Ends(NamedTuple):
    """From a window to its polynomial, and from that to the first and the last half window."""

    fit: Array
    first: Array
    last: Array


def _matrices(fit: _Fit) -> tuple[Array, _Ends]:
    """The taps, and the ends. Legendre's polynomials keep the fit well conditioned."""
    from numpy.polynomial import legendre

    size, order, deriv, delta = fit
    half, reach = size // 2, max(size - 1, 1) / 2
    times = np.arange(size) / reach - (size > 1)
    solve = np.linalg.pinv(legendre.legvander(times, order), rtol=0).T
    slopes = legendre.legder(np.eye(order + 1), deriv, 1 / (reach * delta))
    values = (legendre.legvander(np.append(times, 0), len(slopes) - 1) @ slopes).T
    ends = _Ends(solve, values[:, :half], values[:, size - half : size])
    return (solve @ values[:, -1])[::-1], ends


def _smoothed(
    be: Backend, x: Array, plans: tuple[fir.Fir | Array, Array], fit: _Fit, how: tuple[str, DType]
) -> Array:
    (plan, fill), (mode, dtype), n, half = plans, how, x.shape[-1], fit.size // 2
    extended = edges.extend(be, x, edges.Ends(_MODES[mode], half, half), dtype, fill)

    def filtered(outputs: range) -> Array:
        if isinstance(plan, fir.Fir):
            return fir.apply(be, extended, plan, Treatment(dtype, True), outputs)
        fir_sum = FirSum(fit.size, skew=half + outputs.start)
        return fir.apply_once(
            be, extended, plan, fir_sum, Treatment(dtype, True), count=len(outputs)
        )

    if mode != "interp" or not half:
        return filtered(range(n))
    ends = constants(be, widest(be), _matrices, fit)[1]

    def fitted(window: Array, values: Array) -> Array:
        window = be.cast(window[..., None, :], at_precision(dtype, widest(be)))
        return be.cast(product(be, product(be, window, ends.fit), values)[..., 0, :], dtype)

    middle = filtered(range(half, n - half))
    return join(
        be, fitted(x[..., : fit.size], ends.first), middle, fitted(x[..., -fit.size :], ends.last)
    )


@public
def savgol_filter(
    x: Input[ArrayT],
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: float = 1.0,
    axis: int = -1,
    mode: Literal["interp", "mirror", "nearest", "wrap", "constant"] = "interp",
    cval: Input[ArrayT] = 0.0,
) -> ArrayT:
    """The least-squares polynomial of each window, or a derivative of it, at the window's middle.

    That is the FIR filter `y[m] = sum_k c[k] x[m + window_length // 2 - k]`, with `savgol_coeffs`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    window_length
        The samples in a window.
    polyorder
        The degree of the polynomial, below `window_length`.
    deriv
        Which derivative to give.
    delta
        The time between samples, for a derivative.
    axis
        The time axis. All others are a batch.
    mode
        At each end, `"interp"` evaluates the polynomial of the nearest whole window. The others
        continue the signal: by its `"mirror"` image, its `"nearest"` sample, a `"wrap"` around, or
        a `"constant"`.
    cval
        That constant.

    Returns
    -------
    y : array
        The shape of `x`.

    Examples
    --------
    >>> xdsp.savgol_filter(np.arange(6) ** 2, 5, 2, deriv=1)[1:]
    array([ 2.,  4.,  6.,  8., 10.])
    """
    be = backend_of(x=x, cval=cval)
    x = as_signal(be, x, "x")
    axis, checked = axis_of(x, axis), as_choice(mode, "mode", _MODES)
    size = as_size(window_length, "window_length")
    order = as_size(polyorder, "polyorder", 0)
    n = x.shape[axis]
    if order >= size:
        raise ValueError(f"polyorder must be less than window_length={size}, got {order}")
    if checked == "interp" and size > n:
        raise ValueError(
            f'window_length must be at most the {n} samples of x for mode="interp", got {size}'
        )
    check_fits(size * (order + 1), f"window_length={size}", "use a shorter one")
    fit = _Fit(size, order, as_size(deriv, "deriv", 0), as_real(delta, "delta"))
    if not fit.delta:
        raise ValueError("delta must not be zero")
    fill = edges.as_fill(be, cval, "constant") if checked == "constant" else None
    dtype = working_dtype(be, x, fill)
    plan, fir_sum = constants(HOST, DOUBLE, _matrices, fit)[0], FirSum(size, skew=size // 2)
    if not unplanned_fir.suits(be, plan, fir_sum, other_axes(x, axis), n):
        plan = planned(be, dtype, fir.build, plan, fir.layout(fir_sum, be.window_support, length=n))
    plans = plan, edges.plan_fill(be, dtype, fill)
    return along(be, _smoothed, x, axis, plans, fit, (checked if n else "constant", dtype))
