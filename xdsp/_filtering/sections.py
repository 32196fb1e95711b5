"""Filtering with second-order sections."""

from typing import overload

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.checks import as_axis, as_flag
from .._core.coefficients import Sections, as_sections, check_settles
from .._core.inputs import analysis_precision, as_signal, backend_of
from .._core.running import evaluate
from .._kernels.iir.state_space import steady_state
from .state import filter_signal


@overload
def sosfilt(
    sos: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = -1,
    zi: None = None,
    *,
    isolate_nonfinite: bool = True,
) -> ArrayT: ...
@overload
def sosfilt(
    sos: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = ...,
    *,
    zi: Input[ArrayT],
    isolate_nonfinite: bool = ...,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def sosfilt(
    sos: Input[ArrayT],
    x: Input[ArrayT],
    axis: int,
    zi: Input[ArrayT],
    *,
    isolate_nonfinite: bool = ...,
) -> tuple[ArrayT, ArrayT]: ...
@public
def sosfilt(
    sos: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = -1,
    zi: Input[ArrayT] | None = None,
    *,
    isolate_nonfinite: bool = True,
) -> ArrayT | tuple[ArrayT, ArrayT]:
    """Filter with a cascade, `H(z) = prod_k (b0 + b1/z + b2/z^2) / (a0 + a1/z + a2/z^2)`.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other axes of `x`. Host float64 sections keep a narrow filter accurate on a float32 signal;
        float32 ones have lost that accuracy in their own rounding.
    x
        The signal, of any shape with time along `axis`.
    axis
        The time axis. All others are a batch.
    zi
        The initial state in SciPy's layout: `(sections, ...)`, where `...` is the shape of `x` with
        2 along `axis`, or broadcasts to that. If given, the result is `(y, zf)`, and `zf` has the
        precision of `zi`. Keep that float64: in this layout a float32 state loses a narrow filter's
        accuracy. `xdsp.stream.SOS` has a state without that flaw.
    isolate_nonfinite
        Confine a NaN or infinity to its own channel, from its own time on. False is a little
        faster.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against any batch of filters.
    zf : array
        Only if `zi` is given: the final state, in its layout and with the whole batch.

    Examples
    --------
    >>> xdsp.sosfilt([[1, 0, 0, 1, -0.5, 0]], [1, 0, 0, 0])
    array([1.   , 0.5  , 0.25 , 0.125])
    """
    be = backend_of(sos=sos, x=x, zi=zi)
    sos, x = as_sections(be, sos), as_signal(be, x, "x")
    axis, isolate = as_axis(axis, x.ndim), as_flag(isolate_nonfinite, "isolate_nonfinite")
    return filter_signal(be, Sections(sos), x, zi, axis, isolate=isolate)


@public
def sosfilt_zi(sos: Input[ArrayT]) -> ArrayT:
    """The state of `sosfilt` under a constant 1: `lfilter_zi(b_k, a_k) prod_{i<k} H_i(1)`.

    Times the first sample, it starts a filter without a transient.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.

    Returns
    -------
    zi : array
        `(sections, 2)`, or `(sections, ..., 2)` for a batch.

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
    return be.xp.moveaxis(steady_state(be, Sections(sos).cascade()), -2, 0)
