"""Filtering forwards, then backwards."""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core import edges
from .._core.annotations import ArrayT, Input
from .._core.arrays import conj, join, reverse, take_rows
from .._core.checks import as_choice, as_flag, as_size
from .._core.coefficients import Sections, as_sections, as_transfer_function, check_settles
from .._core.dtypes import working_dtype
from .._core.inputs import backend_of, is_host, take_signal
from .._core.plans import planned
from .._core.running import Numerics, along, within_cache
from .._kernels import fir, nonfinite
from .._kernels.iir.direct_form import has_loop
from .._recurrence.choice import choose
from .._recurrence.forms import Blocked, DirectForm, Form, steady_start
from .._recurrence.spec import Call
from .gustafsson import gustafsson, mirrored
from .state import Filtering, batch_with

PadType = Literal["odd", "even", "constant"] | None

_EDGE_MODES = {"odd": "antireflect", "even": "reflect", "constant": "edge", None: "edge"}
# Up to this many samples, a padded copy costs less than three more calls of a loop.
_MOST_JOINED = 2**16


class Padding(NamedTuple):
    mode: str
    length: int


class _Passes(NamedTuple):
    padding: Padding
    numerics: Numerics
    #: The factor by which the output is decimated.
    step: int


def _is_looped(be: Backend, form: Form) -> bool:
    return isinstance(form, DirectForm) and has_loop(be)


def _through(be: Backend, form: Any, state: Array, x: Array, numerics: Numerics) -> Any:
    return form.run(be, x, steady_start(be, x, form.steady) if state is None else state, numerics)


def _kept(be: Backend, backwards: Array, step: int) -> Array:
    return conj(be, reverse(be, backwards)[..., ::step])


def _forward_backward(be: Backend, x: Array, operands: tuple[Form, Array, _Passes]) -> Array:
    """The second operand, (..., 1, 1) or None, is how much of the padding to leave unused."""
    form, spare, (padding, numerics, step) = operands
    n, pad, dtype = x.shape[-1], padding.length, numerics.dtype

    # Holding the first value for longer changes nothing, and can fill the kernel's last block.
    block = form.recurrence.levels[0].response.shape[-1] if isinstance(form, Blocked) else 1
    held = -(n + 2 * pad) % block

    def starting(x: Array) -> Array:
        """`x` as if it began after the spare padding."""
        if spare is None or not pad:
            return x
        positions = be.xp.maximum(be.arange(pad), spare[..., 0])
        return join(be, take_rows(be, x[..., :pad], positions), x[..., pad:])

    extended = edges.extend(be, x, edges.Ends(padding.mode, pad, pad), dtype)
    if pad and _is_looped(be, form) and x.size > _MOST_JOINED:  # the state joins the three parts
        state = _through(be, form, None, starting(extended.before), numerics)[1]
        y, state = _through(be, form, state, x, numerics)
        tail = _through(be, form, state, extended.after, numerics)[0]
        state = _through(be, form, None, starting(mirrored(be, tail)), numerics)[1]
        return _kept(be, _through(be, form, state, mirrored(be, y), numerics)[0], step)
    parts = [extended.before, be.cast(x, dtype), extended.after] if pad else [be.cast(x, dtype)]
    parts[0] = starting(parts[0])
    if held:
        parts.insert(0, be.xp.broadcast_to(parts[0][..., :1], (*parts[0].shape[:-1], held)))
    padded = join(be, *parts) if len(parts) > 1 else parts[0]

    def passes(x: Array, numerics: Numerics) -> Array:
        x = form.run(be, x, None, numerics)[0]
        # With the conjugates the second pass has the response conj(H), also for complex filters.
        x = form.run(be, starting(mirrored(be, x)), None, numerics)[0]
        return _kept(be, x[..., pad : pad + n], step)

    if not (isinstance(form, Blocked) and numerics.isolate) or not be.holds_whole_rows():
        return passes(padded, numerics)
    # With feedback, every output depends on every sample, so once is enough to look for a NaN.
    unguarded = partial(passes, numerics=numerics._replace(isolate=False))
    if be.known_finite(padded):
        return unguarded(padded)

    def mark(y: Array, bad: Array) -> Array:
        return nonfinite.with_nans(be, y, be.xp.any(bad, axis=-1, keepdims=True))

    return nonfinite.guarded(be, (padded,), unguarded, mark)


def _by_rows(be: Backend, x: Array, operands: tuple[Form, Array, _Passes]) -> Array:
    if _is_looped(be, operands[0]):  # the loop wants many rows at once
        y = _forward_backward(be, x, operands)
        return be.copy(y) if operands[2].step > 1 else y
    return within_cache(be, _forward_backward, x, operands, weight=2)


def _padding(padtype: object, padlen: object, default: int, n: int) -> Padding:
    mode = _EDGE_MODES[as_choice(padtype, "padtype", _EDGE_MODES)]
    length = default if padlen is None else as_size(padlen, "padlen", 0)
    length = 0 if padtype is None else length
    if n <= length:
        raise ValueError(f"x must be longer than padlen={length}, got {n} samples; lower padlen")
    return Padding(mode, length)


@public
def filtfilt(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = -1,
    padtype: PadType = "odd",
    padlen: int | None = None,
    method: Literal["pad", "gust"] = "pad",
    irlen: int | None = None,
    *,
    isolate_nonfinite: bool = True,
    fir_method: fir.Method = "direct",
) -> ArrayT:
    """Filter forwards and backwards, for the response `|H(w)|^2` and no delay.

    Parameters
    ----------
    b
        The numerator, `(..., taps)`. Leading axes broadcast against the other arguments' batch.
    a
        The denominator, `(..., taps)`, likewise. `a[..., 0]` must not be zero.
    x
        The signal, of any shape with time along `axis`.
    axis
        The time axis. All others are a batch.
    padtype
        How `x` is continued: by `"odd"` or `"even"` reflection, by its `"constant"` end values, or
        not at all.
    padlen
        By how many samples; `3 max(len(a), len(b))` by default.
    method
        `"pad"` starts each pass in the steady state of its first padded sample. `"gust"` does not
        pad, and picks the initial states for which the order of the passes matters least
        (Gustafsson's method).
    irlen
        For `"gust"`: the length after which the impulse response may be ignored.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    fir_method
        How the numerator is applied. `"direct"` sums over the taps, so a later sample never changes
        an earlier output and silence gives exact zeros. `"fft"` is faster for hundreds of taps, but
        rounds relative to the largest samples of a block. `"auto"` takes the faster one.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against any batch of filters.

    Examples
    --------
    >>> xdsp.filtfilt([0.5, 0.5], [1], [0, 0, 0, 4, 0, 0, 0])
    array([0., 0., 1., 2., 1., 0., 0.])
    """
    be = backend_of(b=b, a=a, x=x)
    coefficients = as_transfer_function(be, b, a)
    x, axis, n = take_signal(be, x, "x", axis)
    batch, dtype = batch_with(be, coefficients, x, axis), working_dtype(be, x, *coefficients)
    isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
    options = Filtering(axis, isolate, as_choice(fir_method, "fir_method", fir.METHODS))
    if as_choice(method, "method", ("pad", "gust")) == "gust":
        return gustafsson(
            be, coefficients, x, options, n if irlen is None else as_size(irlen, "irlen")
        )
    padding = _padding(padtype, padlen, 3 * (coefficients.order + 1), n)
    check_settles(coefficients.a, "a")
    call = Call(dtype, batch, n + 2 * padding.length, "steady", options.method)
    passes = _Passes(padding, Numerics(dtype, isolate), 1)
    return along(be, _by_rows, x, axis, (choose(be, coefficients, call, x).form, None, passes))


def _spare_padding(be: Backend, sos: Array) -> Array:
    """(..., 1, 1): three samples for each order that first-order sections lack."""
    lacking = (be.xp.sum(be.cast(sos[..., k] == 0, be.default_int), axis=-1) for k in (2, 5))
    return 3 * be.xp.minimum(*lacking)[..., None, None]


def sections_forward_backward(
    be: Backend,
    sos: Array,
    x: Array,
    options: Filtering,
    *,
    padtype: object = "odd",
    padlen: object = None,
    step: int = 1,
) -> Array:
    """Every `step`-th output of `sosfiltfilt`."""
    coefficients, axis, dtype = Sections(sos), options.axis, working_dtype(be, x, sos)
    batch, n = batch_with(be, coefficients, x, axis), x.shape[axis]
    default, spare = 3 * (2 * sos.shape[-2] + 1), None
    if is_host(sos) and sos.ndim == 2:
        default -= 3 * min(np.count_nonzero(sos[:, 2] == 0), np.count_nonzero(sos[:, 5] == 0))
    elif padlen is None:  # the length depends on values, so pad for the longest
        spare = planned(be, dtype, _spare_padding, sos)
    padding = _padding(padtype, padlen, int(default), n)
    check_settles(sos[..., 3:], "sos")
    call = Call(dtype, batch, n + 2 * padding.length, "steady")
    form = choose(be, coefficients, call, x).form
    passes = _Passes(padding, Numerics(dtype, options.isolate), step)
    return along(be, _by_rows, x, axis, (form, spare, passes))


@public
def sosfiltfilt(
    sos: Input[ArrayT],
    x: Input[ArrayT],
    axis: int = -1,
    padtype: PadType = "odd",
    padlen: int | None = None,
    *,
    isolate_nonfinite: bool = True,
) -> ArrayT:
    """Filter with sections forwards and backwards, for the response `|H(w)|^2` and no delay.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. Leading axes broadcast against the
        other arguments' batch.
    x
        The signal, of any shape with time along `axis`.
    axis
        The time axis. All others are a batch.
    padtype
        How `x` is continued: by `"odd"` or `"even"` reflection, by its `"constant"` end values, or
        not at all (None).
    padlen
        By how many samples; `3 (order + 1)` by default.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against any batch of filters.

    Examples
    --------
    >>> xdsp.sosfiltfilt(xdsp.butter(2, 0.3, output="sos"), np.arange(40.0))[18:21]
    array([18., 19., 20.])
    """
    be = backend_of(sos=sos, x=x)
    sos = as_sections(be, sos)
    x, axis, _ = take_signal(be, x, "x", axis)
    options = Filtering(axis, as_flag(isolate_nonfinite, "isolate_nonfinite"))
    return sections_forward_backward(be, sos, x, options, padtype=padtype, padlen=padlen)
