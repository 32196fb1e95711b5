"""Filtering with a transfer function."""

from typing import Any

from xdsp_backends import Array, Backend

from .._core.checks import as_axis, as_flag
from .._core.dtypes import at_precision, working_dtype
from .._core.inputs import analysis_precision, as_signal, backend_of, broadcast_batch, other_axes
from .._core.running import evaluate
from .._kernels.state_space import steady_state
from .coefficients import as_transfer_function, check_settles
from .engine import filter_from_rest
from .state import Layout, as_state, filter_from_state


def lfilter(
    b: Array,
    a: Array,
    x: Array,
    axis: int = -1,
    zi: Array = None,
    *,
    isolate_nonfinite: bool = True,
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
    """
    be = backend_of(b=b, a=a, x=x, zi=zi)
    (b, a), x = as_transfer_function(be, b, a), as_signal(be, x, "x")
    axis, isolate = as_axis(axis, x.ndim), as_flag(isolate_nonfinite, "isolate_nonfinite")
    batch = broadcast_batch(x=other_axes(x, axis), b=b.shape[:-1], a=a.shape[:-1])
    if zi is None:
        return filter_from_rest(be, x, axis, b, a, working_dtype(be, x, b, a), isolate)
    zi, precision = as_state(be, zi, batch, axis, 0, max(b.shape[-1], a.shape[-1]) - 1)
    dtype = working_dtype(be, x, b, a, zi)
    layout = Layout(axis, 0, at_precision(dtype, precision))
    return filter_from_state(be, x, b, a, zi, layout, dtype, isolate)


def _steady(be: Backend, b: Array, a: Array) -> Array:
    return steady_state(be, b, a)[0]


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
    return evaluate(be, precision, _steady, b, a)
