"""Filtering with second-order sections."""

from functools import reduce
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend

from .._core.checks import as_axis, as_flag
from .._core.dtypes import at_precision, working_dtype
from .._core.inputs import (
    analysis_precision,
    as_signal,
    backend_of,
    broadcast_batch,
    is_host,
    other_axes,
)
from .._core.running import evaluate
from .._kernels.state_space import steady_sections
from .coefficients import as_sections, check_settles
from .engine import filter_from_rest
from .state import Layout, as_state, filter_from_state

# The product of more sections than this may lose digits.
_MOST_MULTIPLIED = 8


def _is_short_fir(sos: Array) -> bool:
    if not is_host(sos) or sos.ndim > 2 or sos[0, 4]:
        return False
    return len(sos) <= _MOST_MULTIPLIED and not sos[:, 4:].any()


def sosfilt(
    sos: Array, x: Array, axis: int = -1, zi: Array = None, *, isolate_nonfinite: bool = True
) -> Any:
    """Filter with a cascade, `H(z) = prod_k (b0 + b1/z + b2/z^2) / (a0 + a1/z + a2/z^2)`.

    Examples
    --------
    >>> xdsp.sosfilt([[1, 0, 0, 1, -0.5, 0]], [1, 0, 0, 0])
    array([1.   , 0.5  , 0.25 , 0.125])

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other axes of `x`. Host float64 sections keep a narrow filter accurate on a float32
        signal; float32 ones have lost that accuracy in their own rounding.
    x
        The signal.
    axis
        The time axis.
    zi
        The initial state in SciPy's layout: `(sections, ...)`, where `...` is the shape of `x`
        with 2 along `axis`, or broadcasts to that. If given, the result is `(y, zf)`, and `zf`
        has the precision of `zi`. Keep that float64: in this layout a float32 state loses a
        narrow filter's accuracy. `xdsp.stream.SOS` has a state without that flaw.
    isolate_nonfinite
        Let a NaN or infinity spoil only its own channel, from its own time on. False is a little
        faster.
    """
    be = backend_of(sos=sos, x=x, zi=zi)
    sos, x = as_sections(be, sos), as_signal(be, x, "x")
    axis, isolate = as_axis(axis, x.ndim), as_flag(isolate_nonfinite, "isolate_nonfinite")
    batch = broadcast_batch(x=other_axes(x, axis), sos=sos.shape[:-2])
    if zi is None:
        b, a = sos, None
        if _is_short_fir(sos):  # with no feedback, a NaN must pass out of the filter again
            b = reduce(np.convolve, sos[:, :3] / sos[:, 3:4])
            b, a = b[: max(np.trim_zeros(b, "b").size, 1)], np.ones(1)
        return filter_from_rest(be, x, axis, b, a, working_dtype(be, x, sos), isolate)
    zi, precision = as_state(be, zi, batch, axis, sos.shape[-2], 2)
    dtype = working_dtype(be, x, sos, zi)
    layout = Layout(axis, sos.shape[-2], at_precision(dtype, precision))
    return filter_from_state(be, x, sos, None, zi, layout, dtype, isolate)


def sosfilt_zi(sos: Array) -> Array:
    """The state of `sosfilt` under a constant 1: `lfilter_zi(b_k, a_k) prod_{i<k} H_i(1)`.

    Times the first sample, it starts a filter without a transient. The shape is `(sections, 2)`,
    or `(sections, ..., 2)` for batched sections.

    Examples
    --------
    >>> sos = xdsp.butter(4, 0.1, output="sos")
    >>> xdsp.sosfilt(sos, [3, 3, 3], zi=3 * xdsp.sosfilt_zi(sos))[0]
    array([3., 3., 3.])
    """
    be = backend_of(sos=sos)
    precision, sos = analysis_precision(be, sos), as_sections(be, sos)
    check_settles(sos[..., 3:], "sos")
    return evaluate(be, precision, _steady, sos)


def _steady(be: Backend, sos: Array) -> Array:
    return be.xp.moveaxis(steady_sections(be, sos), -2, 0)
