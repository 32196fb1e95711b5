"""Low-pass filtering, then down-sampling."""

from typing import Any, Literal, Protocol

import numpy as np

from xdsp_backends import HOST, Array, Backend, public

from .._core.annotations import ArrayT, Input
from .._core.checks import as_choice, as_flag, as_size
from .._core.coefficients import Sections
from .._core.dtypes import DOUBLE, working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, other_axes
from .._core.plans import constants
from .._core.running import Numerics, along, within_memory
from .._design.chebyshev_elliptic import cheby1
from .._design.fir import firwin
from .._filtering.state import Filtering
from .._filtering.zero_phase import sections_forward_backward
from .._recurrence.choice import choose
from .._recurrence.execution import from_rest
from .._recurrence.forms import Form
from .._recurrence.spec import Call
from .polyphase import Outputs, Polyphase, run_polyphase
from .sampling import every


class LinearSystem(Protocol):
    """A `scipy.signal.dlti`."""

    @property
    def dt(self) -> object: ...

    def to_tf(self) -> Any: ...

    def to_zpk(self) -> Any: ...


def _lowpass(ftype: str, order: int, q: int) -> Array:
    if ftype == "iir":
        return cheby1(order, 0.05, 0.8 / q, output="sos")
    return firwin(order + 1, 1 / q) if q > 1 else np.ones(1)


def _of_system(system: LinearSystem) -> Array:
    """The taps or the sections of a `scipy.signal.dlti`."""
    ratio, roots = system.to_tf(), system.to_zpk()
    if len(roots.poles) == 0:
        return np.asarray(ratio.num / ratio.den[0])
    pairs = []
    for points in (roots.zeros, roots.poles):
        # Sorted so, conjugates are neighbours; a complex system stays complex.
        points = np.array(sorted(points, key=lambda z: (z.imag == 0, z.real, abs(z.imag))))
        points = np.append(points, np.zeros(-(-len(roots.poles) // 2) * 2 - len(points)))
        pairs.append([np.poly(pair) for pair in points.reshape(-1, 2)])
    sos = np.hstack(pairs) * (1 + 0 * roots.gain)
    sos[0, :3] *= roots.gain
    return sos


def _kept(be: Backend, x: Array, operands: tuple[int, Form, Numerics]) -> Array:
    q, form, numerics = operands
    return every(be, from_rest(be, x, form, numerics), q)


def _causal(be: Backend, x: Array, q: int, form: Form, numerics: Numerics) -> Array:
    return within_memory(be, _kept, x, (q, form, numerics), weight=2)


@public
def decimate(
    x: Input[ArrayT],
    q: int,
    n: int | None = None,
    ftype: Literal["iir", "fir"] | LinearSystem = "iir",
    axis: int = -1,
    zero_phase: bool = True,
    *,
    isolate_nonfinite: bool = True,
) -> ArrayT:
    """Lower the rate by `q`: `y[m] = (h * x)[m q]`, for a low-pass `h` of gain 1.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    q
        The factor. Any size is accurate in one step, in float32 too.
    n
        The filter's order: 8 for `"iir"` and `20 q` for `"fir"` by default.
    ftype
        `"iir"` is a Chebyshev type I filter with 0.05 dB of ripple up to `0.8 / q` of the Nyquist
        frequency, and `"fir"` a Hamming-window filter at `1 / q`. Or a `scipy.signal.dlti`.
    axis
        The time axis. All others are a batch.
    zero_phase
        Remove the filter's delay; an IIR filter then runs forwards and backwards.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.

    Returns
    -------
    y : array
        The result: the shape of `x`, with `ceil(length / q)` samples along `axis`.

    Examples
    --------
    >>> xdsp.decimate(np.arange(100.0), 4, ftype="fir")[11:14]
    array([44., 48., 52.])
    """
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    axis, q, zero_phase = axis_of(x, axis), as_size(q, "q"), as_flag(zero_phase, "zero_phase")
    length, isolate = x.shape[axis], as_flag(isolate_nonfinite, "isolate_nonfinite")
    if not isinstance(ftype, str) and hasattr(ftype, "to_zpk") and ftype.dt is not None:
        lowpass = _of_system(ftype)
    else:
        kind = as_choice(ftype, "ftype", ("iir", "fir"))
        order = (8 if kind == "iir" else 20 * q) if n is None else as_size(n, "n")
        lowpass = constants(HOST, DOUBLE, _lowpass, kind, order, q)
    if lowpass.ndim == 1:
        design = Polyphase(lowpass, 1, q, (lowpass.size - 1) // 2 if zero_phase else 0)
        return run_polyphase(be, x, design, Outputs(axis, -(-length // q), isolate))
    if zero_phase:
        return sections_forward_backward(be, lowpass, x, Filtering(axis, isolate), step=q)
    dtype = working_dtype(be, x, lowpass)
    form = choose(be, Sections(lowpass), Call(dtype, other_axes(x, axis), length), x).form
    return along(be, _causal, x, axis, q, form, Numerics(dtype, isolate))
