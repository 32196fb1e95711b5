"""Filtering with a transfer function."""

from typing import overload

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import reverse, to_length
from .._core.checks import as_axis, as_choice, as_flag
from .._core.coefficients import Polynomials, as_transfer_function, check_settles
from .._core.inputs import (
    analysis_precision,
    as_coefficients,
    as_signal,
    as_taps,
    at_least_1d,
    backend_of,
    broadcast_batch,
    is_host,
    take_signal,
)
from .._core.running import evaluate, run
from .._kernels import fir
from .._kernels.iir.direct_form import pending
from .._kernels.iir.state_space import steady_state
from .state import filter_signal


@overload
def lfilter(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = -1,
    zi: None = None,
    *,
    isolate_nonfinite: bool = True,
    method: fir.Method = "direct",
) -> ArrayT: ...
@overload
def lfilter(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = ...,
    *,
    zi: Input[ArrayT],
    isolate_nonfinite: bool = ...,
    method: fir.Method = ...,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def lfilter(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    axis: int,
    zi: Input[ArrayT],
    *,
    isolate_nonfinite: bool = ...,
    method: fir.Method = ...,
) -> tuple[ArrayT, ArrayT]: ...
@public
def lfilter(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = -1,
    zi: Input[ArrayT] | None = None,
    *,
    isolate_nonfinite: bool = True,
    method: fir.Method = "direct",
) -> ArrayT | tuple[ArrayT, ArrayT]:
    """Filter by the difference equation `sum_k a[k] y[m - k] = sum_k b[k] x[m - k]`.

    For narrow filters above order 4 or so, `b` and `a` cannot hold the poles; use `sosfilt`.

    Parameters
    ----------
    b, a
        The coefficients, `(..., taps)`. Leading axes broadcast against the other axes of `x`.
    x
        The signal, of any shape with time along `axis`.
    axis
        The time axis. All others are a batch.
    zi
        The initial state in SciPy's layout: the shape of `x` with `max(len(a), len(b)) - 1` along
        `axis`, or one that broadcasts to it. `zf` has its precision. Keep that float64: in this
        layout a float32 state loses a narrow filter's accuracy.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and silence
        gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to the
        largest samples of a block. `"auto"` takes the faster one.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against any batch of filters.
    zf : array
        Only if `zi` is given: the final state, in its layout and with the whole batch.

    Examples
    --------
    >>> xdsp.lfilter([1], [1, -0.5], [1, 0, 0], zi=[0])
    (array([1.  , 0.5 , 0.25]), array([0.125]))
    """
    be = backend_of(b=b, a=a, x=x, zi=zi)
    coefficients, x = as_transfer_function(be, b, a), as_signal(be, x, "x")
    axis, isolate = as_axis(axis, x.ndim), as_flag(isolate_nonfinite, "isolate_nonfinite")
    checked = as_choice(method, "method", fir.METHODS)
    return filter_signal(be, coefficients, x, zi, axis, isolate=isolate, method=checked)


def _steady(be: Backend, coefficients: Polynomials) -> Array:
    return steady_state(be, coefficients.cascade())[..., 0, :]


@public
def lfilter_zi(b: Input[ArrayT], a: Input[ArrayT]) -> ArrayT:
    """The state for `lfilter` after a constant input of 1: `zi[i] = sum_{k>i} b[k] - H(1) a[k]`.

    Times the first sample, it starts a filter without a transient.

    Parameters
    ----------
    b
        The numerator, `(..., taps)`. Leading axes broadcast against the other arguments' batch.
    a
        The denominator, `(..., taps)`, likewise. `a[..., 0]` must not be zero.

    Returns
    -------
    zi : array
        `(..., max(len(a), len(b)) - 1)`.

    Examples
    --------
    >>> xdsp.lfilter_zi([0.5], [1, -0.5])
    array([0.5])
    """
    be = backend_of(b=b, a=a)
    precision, (b, a) = analysis_precision(be, b, a), as_transfer_function(be, b, a)
    check_settles(a, "a")
    return evaluate(be, precision, _steady, Polynomials(b, a))


def _initial_state(be: Backend, coefficients: Polynomials, y: Array, x: Array) -> Array:
    b, a = (p[..., 0, :] for p in coefficients.cascade())
    return pending(be, b, reverse(be, x), coefficients.order) - pending(
        be, a, reverse(be, y), coefficients.order
    )


@public
def lfiltic(
    b: Input[ArrayT], a: Input[ArrayT], y: Input[ArrayT], x: Input[ArrayT] | None = None
) -> ArrayT:
    """The state for `lfilter` after given samples: `zi[i] = sum_k b[i + k] x[-k] - a[i + k] y[-k]`.

    Parameters
    ----------
    b, a
        The coefficients, `(..., taps)`. Leading axes broadcast against the other arguments' batch.
    y
        The past outputs, newest first, `(..., any)`. Zeros come before them.
    x
        The past inputs, likewise; none by default.

    Returns
    -------
    zi : array
        `(..., max(len(a), len(b)) - 1)`.

    Examples
    --------
    >>> xdsp.lfiltic([1], [1, -0.5], [4])
    array([2.])
    """
    be = backend_of(b=b, a=a, y=y, x=x)
    precision, coefficients = analysis_precision(be, b, a, y, x), as_transfer_function(be, b, a)
    y, x = as_coefficients(be, y, "y"), as_coefficients(be, 0 if x is None else x, "x")
    y, x = (at_least_1d(past) for past in (y, x))
    broadcast_batch(filter=coefficients.batch, y=y.shape[:-1], x=x.shape[:-1])
    return evaluate(be, precision, _initial_state, coefficients, y, x)


def _remainder(be: Backend, x: Array, y: Array, count: int) -> Array:
    """The division leaves nothing of the first `count` samples."""
    return be.pad((be.cast(x, be.dtype_of(y)) - y)[..., count:], count, 0)


@public
def deconvolve(signal: Input[ArrayT], divisor: Input[ArrayT]) -> tuple[ArrayT, ArrayT]:
    """Long division: `signal = convolve(divisor, quotient) + remainder`.

    Parameters
    ----------
    signal
        `(..., n)`.
    divisor
        `(..., m)`, whose first element is not zero. Leading axes broadcast against those of
        `signal`.

    Returns
    -------
    quotient : array
        `(..., n - m + 1)`; empty if the divisor is the longer.
    remainder : array
        `(..., n)`.

    Examples
    --------
    >>> xdsp.deconvolve([1, 3, 3], [1, 1])
    (array([1., 2.]), array([0., 0., 1.]))
    """
    be = backend_of(signal=signal, divisor=divisor)
    x, _, n = take_signal(be, signal, "signal", -1)
    taps = as_taps(be, divisor, "divisor")
    count = max(n - taps.shape[-1] + 1, 0)
    taps = taps if count else np.ones((*taps.shape[:-1], 1))  # nothing is divided
    if is_host(taps) and not taps[..., 0].all():
        raise ValueError(f"divisor must not begin with zero, got {taps}; drop its leading zeros")
    quotient = lfilter([1], taps, x[..., :count])
    product = lfilter(taps, [1], run(be, to_length, quotient, n))
    return quotient, run(be, _remainder, x, product, count)
