"""Smoothing and differentiating by a polynomial fit to each window."""

from math import copysign, frexp
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import HOST, Array, Backend, DType, Padded, Shape, Sliding, Windowed, public

from .._core import edges
from .._core.annotations import ArrayT, Input, Namespace
from .._core.arrays import join, product
from .._core.checks import as_choice, as_real, as_size, check_fits
from .._core.dtypes import DOUBLE, SINGLE, at_precision, real_of, widest, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, destination, other_axes
from .._core.plans import constants, deliver
from .._core.running import Numerics, along, run
from .._kernels import fir
from .._kernels.fir.fir_sum import FirSum

_MODES = {
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "constant": "constant",
    "interp": "constant",
}
# Up to this length, one filter of first differences keeps the bound of float32.
_SHORT_WINDOW = 32
_ORDINARY_BITS = 60

#: Filters whose outputs add up, each with the lag of the differences that it takes; 0 for samples.
_Parts: TypeAlias = tuple[tuple[int, fir.Fir], ...]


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


def _polynomials(fit: _Fit, places: Array) -> tuple[Array, Array]:
    """From a window to its polynomial, and from that to its derivative at `places` in the window.

    Legendre's polynomials keep the fit well conditioned.
    """
    from numpy.polynomial import legendre

    size, order, deriv, delta = fit
    middle, reach = (size - 1) / 2, max(size - 1, 1) / 2
    solve = np.linalg.pinv(legendre.legvander((np.arange(size) - middle) / reach, order), rtol=0).T
    slopes = legendre.legder(np.eye(order + 1), deriv, 1 / (reach * delta))
    return solve, (legendre.legvander((places - middle) / reach, len(slopes) - 1) @ slopes).T


def _matrices(fit: _Fit) -> tuple[Array, _Ends]:
    """The taps, and the ends."""
    size, half = fit.size, fit.size // 2
    solve, values = _polynomials(fit, np.append(np.arange(size), (size - 1) / 2))
    ends = _Ends(solve, values[:, :half], values[:, size - half : size])
    return (solve @ values[:, -1])[::-1], ends


def _by_differences(fit: _Fit) -> tuple[tuple[int, Array], ...]:
    """The taps as filters of differences, `x[m] - x[m - lag]`, which no offset reaches.

    The filter for a lag is the running sum of the taps that far apart, and it leaves `lag` of them
    over. For a lag of 1 that sum is large in a long window, and would lose digits, so a longer lag
    goes first. The taps of a derivative add up to 0, and leave nothing in the end.
    """
    taps, parts = constants(HOST, DOUBLE, _matrices, fit)[0], []
    for lag in [round(fit.size**0.6)] * (fit.size > _SHORT_WINDOW) + [1] * (fit.deriv > 0):
        spare = -taps.size % lag
        sums = np.pad(taps, (spare, 0)).reshape(-1, lag).cumsum(axis=0).ravel()[spare:]
        parts.append((lag, sums[:-lag]))
        taps = sums[-lag:]
    return tuple(parts) if fit.deriv else (*parts, (0, taps))


def _planned(be: Backend, taps: Array, dtype: DType, batch: Shape, n: int) -> fir.Fir:
    fir_sum = FirSum(taps.size, skew=taps.size - 1)
    return fir.plan(be, dtype, taps, fir.choose(be, fir_sum, length=n, batch=batch))


def _window_sums(be: Backend, x: Padded, plan: fir.Fir, dtype: DType, n: int) -> Array:
    """Of the `n` windows that begin at times 0 and later."""
    return fir.apply(be, x, plan, Numerics(dtype, True), range(n))


def _in_parts(
    be: Backend, segments: tuple[Array], windows: Sliding, operands: tuple[_Parts, DType]
) -> Array:
    (parts, dtype), total = operands, None
    x, span = be.cast(segments[0], dtype), windows.span
    for lag, plan in parts:
        covered = x[..., : windows.count + span - 1]
        taken = covered[..., lag:] - covered[..., :-lag] if lag else covered
        y = _window_sums(be, Padded(taken), plan, dtype, windows.count)
        total, span = y if total is None else total + y, lag
    return total


def _smoothed(
    be: Backend, x: Array, plans: tuple[_Parts, Array], fit: _Fit, how: tuple[str, DType]
) -> Array:
    (parts, fill), (mode, dtype), n, half = plans, how, x.shape[-1], fit.size // 2
    extended = edges.extend(be, x, edges.Ends(_MODES[mode], half, half), dtype, fill)

    def filtered(outputs: range) -> Array:
        start = outputs.start + half - fit.size + 1  # of the first window
        if parts[0][0] and outputs:
            windows = Sliding(len(outputs), 1, fit.size, start)
            work = Windowed(_in_parts, (extended,), windows, (parts, dtype), 2)
            return be.overlap(work, len(outputs))
        shifted = extended._replace(origin=-start)
        return _window_sums(be, shifted, parts[0][1], dtype, len(outputs))

    if mode != "interp" or not half:
        return filtered(range(n))
    ends = constants(be, widest(be), _matrices, fit)[1]

    def fitted(window: Array, values: Array) -> Array:
        window = be.cast(window[..., None, :], at_precision(dtype, widest(be)))
        level = window[..., :1]  # the fit follows an offset, which would cost digits
        level = level + be.sum(window - level, -1) / fit.size
        y = product(be, product(be, window - level, ends.fit), values)
        return be.cast((y if fit.deriv else y + level)[..., 0, :], dtype)

    middle = filtered(range(half, n - half))
    return join(
        be, fitted(x[..., : fit.size], ends.first), middle, fitted(x[..., -fit.size :], ends.last)
    )


def _rescaled(be: Backend, y: Array, bits: int) -> Array:
    """`y 2^bits`, in steps that are each within range, and that no compiler merges."""
    most = np.finfo(be.dtype_of(y)).maxexp - 2
    for start in range(0, min(abs(bits), 3 * most), most):
        y = be.xp.positive(y) * 2.0 ** copysign(min(abs(bits) - start, most), bits)
    return y


def _as_fit(window_length: object, polyorder: object, deriv: object, delta: object) -> _Fit:
    size, order = as_size(window_length, "window_length"), as_size(polyorder, "polyorder", 0)
    if order >= size:
        raise ValueError(f"polyorder must be less than window_length={size}, got {order}")
    check_fits(size * (order + 1), f"window_length={size}", "use a shorter one")
    fit = _Fit(size, order, as_size(deriv, "deriv", 0), as_real(delta, "delta"))
    if not fit.delta:
        raise ValueError("delta must not be zero")
    return fit


@public
def savgol_coeffs(
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: float = 1.0,
    pos: float | None = None,
    use: Literal["conv", "dot"] = "conv",
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """The taps `c` for which `sum_k c[k] x[m - k]` is the least-squares polynomial of that window.

    Parameters
    ----------
    window_length
        The samples in a window.
    polyorder
        The degree of the polynomial, below `window_length`.
    deriv
        Which derivative to give.
    delta
        The time between samples, for a derivative.
    pos
        Where in the window the polynomial is evaluated; by default in the middle.
    use
        `"conv"` for a convolution, or `"dot"` for the reverse order.
    xp, device, dtype
        The library, the device and the type of the result.

    Returns
    -------
    c : array
        `(window_length,)`.

    Examples
    --------
    >>> 35 * xdsp.savgol_coeffs(5, 2)
    array([-3., 12., 17., 12., -3.])
    """
    fit = _as_fit(window_length, polyorder, deriv, delta)
    place = (fit.size - 1) / 2 if pos is None else as_real(pos, "pos")
    if not 0 <= place < fit.size:
        raise ValueError(f"pos must be at least 0 and below window_length={fit.size}, got {pos}")
    solve, values = _polynomials(fit, np.array([place]))
    taps = (solve @ values[:, 0])[:: -1 if as_choice(use, "use", ("conv", "dot")) == "conv" else 1]
    be, known = destination(xp, device, dtype, arguments=[window_length, polyorder, delta, pos])
    return deliver(be, known, taps)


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
    fit, n = _as_fit(window_length, polyorder, deriv, delta), x.shape[axis]
    if checked == "interp" and fit.size > n:
        raise ValueError(
            f'window_length must be at most the {n} samples of x for mode="interp", got {fit.size}'
        )
    # Taps that would leave the range are those for a `delta` near 1, and the result is scaled.
    mantissa, bits = frexp(fit.delta)
    bits *= abs(bits) * fit.deriv > _ORDINARY_BITS
    fit = fit._replace(delta=mantissa) if bits else fit
    fill = edges.as_fill(be, cval, "constant") if checked == "constant" else None
    dtype, batch = working_dtype(be, x, fill), other_axes(x, axis)
    if fit.size > 1 and (fit.deriv or real_of(dtype) == SINGLE):
        filters = constants(HOST, DOUBLE, _by_differences, fit)
    else:
        filters = ((0, constants(HOST, DOUBLE, _matrices, fit)[0]),)
    parts = tuple((lag, _planned(be, taps, dtype, batch, n)) for lag, taps in filters)
    plans = parts, edges.plan_fill(be, dtype, fill)
    y = along(be, _smoothed, x, axis, plans, fit, (checked if n else "constant", dtype))
    return run(be, _rescaled, y, -bits * fit.deriv) if bits else y
