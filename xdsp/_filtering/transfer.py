"""Filtering with a transfer function."""

from typing import overload

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.checks import as_choice, as_flag
from .._core.coefficients import Polynomials, as_transfer_function, check_settles
from .._core.inputs import analysis_precision, as_signal, axis_of, backend_of
from .._core.running import evaluate
from .._kernels import fir
from .._kernels.state_space import steady_state
from .planning import Options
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
        Let a NaN or infinity spoil only the outputs that depend on it. False is a little faster.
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
    given, x = as_transfer_function(be, b, a), as_signal(be, x, "x")
    axis, isolate = axis_of(x, axis), as_flag(isolate_nonfinite, "isolate_nonfinite")
    options = Options(axis, isolate, as_choice(method, "method", fir.METHODS))
    return filter_signal(be, given, x, zi, options)


def _steady(be: Backend, given: Polynomials) -> Array:
    return steady_state(be, given.cascade())[..., 0, :]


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
