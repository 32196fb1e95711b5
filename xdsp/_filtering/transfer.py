"""Filtering with a transfer function."""

from typing import Any

from xdsp_backends import Array, Backend

from .._core.checks import as_axis, as_choice, as_flag
from .._core.coefficients import Polynomials, as_transfer_function, check_settles
from .._core.inputs import analysis_precision, as_signal, backend_of
from .._core.running import evaluate
from .._kernels import fir
from .._kernels.state_space import steady_state
from .planning import Options
from .state import filter_signal


def lfilter(
    b: Array,
    a: Array,
    x: Array,
    axis: int = -1,
    zi: Array = None,
    *,
    isolate_nonfinite: bool = True,
    method: fir.Method = "direct",
) -> Any:
    """Filter by the difference equation `sum_k a[k] y[m - k] = sum_k b[k] x[m - k]`.

    For narrow filters above order 4 or so, `b` and `a` cannot hold the poles; use `sosfilt`.

    Examples
    --------
    >>> xdsp.lfilter([1], [1, -0.5], [1, 0, 0], zi=[0])
    (array([1.  , 0.5 , 0.25]), array([0.125]))

    Parameters
    ----------
    b, a
        The coefficients, `(..., taps)`. Leading axes broadcast against the other axes of `x`.
    x
        The signal.
    axis
        The time axis.
    zi
        The initial state in SciPy's layout: the shape of `x` with `max(len(a), len(b)) - 1` along
        `axis`, or one that broadcasts to it. If given, the result is `(y, zf)`, and `zf` has the
        precision of `zi`; see `sosfilt`.
    isolate_nonfinite
        Let a NaN or infinity spoil only the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and
        silence gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to
        the largest samples of a block. `"auto"` takes the faster one.
    """
    be = backend_of(b=b, a=a, x=x, zi=zi)
    given, x = as_transfer_function(be, b, a), as_signal(be, x, "x")
    axis, isolate = as_axis(axis, x.ndim), as_flag(isolate_nonfinite, "isolate_nonfinite")
    options = Options(axis, isolate, as_choice(method, "method", fir.METHODS))
    return filter_signal(be, given, x, zi, options)


def _steady(be: Backend, given: Polynomials) -> Array:
    return steady_state(be, given.cascade())[..., 0, :]


def lfilter_zi(b: Array, a: Array) -> Array:
    """The state for `lfilter` after a constant input of 1: `zi[i] = sum_{k>i} b[k] - H(1) a[k]`.

    Times the first sample, it starts a filter without a transient.

    Examples
    --------
    >>> xdsp.lfilter_zi([0.5], [1, -0.5])
    array([0.5])
    """
    be = backend_of(b=b, a=a)
    precision, (b, a) = analysis_precision(be, b, a), as_transfer_function(be, b, a)
    check_settles(a, "a")
    return evaluate(be, precision, _steady, Polynomials(b, a))
