"""Difference equations whose coefficients change with time.

The state is the past itself, newest first: the inputs, and then the outputs. SciPy's layout would
not do, since it holds products with coefficients that are yet to come.
"""

from operator import mul
from typing import Literal, NamedTuple, get_args, overload

import numpy as np

from xdsp_backends import Array, Backend, DType, StageFormula, check_fixed, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import filled, join, merge, real, reverse, split, to_length
from .._core.checks import as_choice, as_size, check_result, warn
from .._core.dtypes import SINGLE, affordable, promoted_dtype, real_of, widest, working_dtype
from .._core.inputs import (
    as_samples,
    as_signal,
    axis_of,
    backend_of,
    check_not_empty,
    is_host,
    other_axes,
    result_batch,
)
from .._filtering.state import StateShape
from .._kernels import fft
from .._kernels.fft.twiddles import smooth_length
from .._kernels.frames import overlap_add
from .._kernels.iir.direct_form import monic
from .._kernels.iir.time_varying import Values, Varying, refinements_for, solve
from .state import Rows, filter_rows, placed

# The taps of a numerator that are held at once.
_TERMS = 4

Method = Literal["direct", "fft"]


def _zero_order_hold(be: Backend, x: Array, hop: int, n: int) -> Array:
    """(..., frames) -> (..., n)."""
    if x.shape[-1] == 1:
        return be.xp.broadcast_to(x, (*x.shape[:-1], n))
    if hop > 1:
        x = merge(be, be.xp.broadcast_to(x[..., None], (*x.shape, min(hop, n))))
    return to_length(be, x, n)


def _weights(be: Backend, a0: Array, a: Values) -> Values:
    minus_a0 = -a0
    return tuple(tap / minus_a0 for tap in a)


def _normalised(be: Backend, forward: Array, a0: Array, *a: Array) -> tuple[Array, Values]:
    """The drive, and the weights of past outputs."""
    return forward / a0, be.fused(_weights, a0, a)


def _feedback(be: Backend, past: Values, drive: Array, weights: Values) -> Values:
    y = drive
    for weight, earlier in zip(weights, past, strict=True):
        y = weight * earlier if y is None else be.add_product(y, weight, earlier)
    return y, *past[:-1]


def _newest(be: Backend, before: Values, after: Values, *_: object) -> Array:
    return after[0]


def _with_difference(be: Backend, past: Values, weight: Array) -> Values:
    """Poles near 1 or -1 make the two outputs nearly equal or opposite."""
    return past[0], be.xp.where(real(be, weight) < 0, -past[0], past[0]) - past[1]


def _in_blocks(be: Backend, samples: Values, past: Array, refinements: int) -> tuple[Array, Array]:
    """`samples` are the forward sum and the taps of `a`."""
    system = Varying(_normalised, _feedback, _newest, refinements)
    if past.shape[-1] == 2 and real_of(be.dtype_of(past)) == SINGLE:
        system = system._replace(turn=_with_difference)
    y, final = solve(be, system, samples, be.xp.unstack(past[..., None], axis=-2))
    return y, join(be, *final)


def _as_one_system(
    be: Backend, samples: Values, past: Array, is_monic: bool
) -> tuple[Array, Array]:
    """The direct form, as a banded system whose first unknowns are the past outputs."""
    dtype, order, n = be.dtype_of(past), past.shape[-1], samples[0].shape[-1]
    y, a0, *a = samples
    if not is_monic:
        scale = 1 / be.cast(a0, dtype)
        y, *a = (be.cast(part, dtype) * scale for part in (y, *a))
    y = be.cast(y, dtype)
    if not order:
        return y, past
    columns = [be.pad(tap, order - lag, lag) for lag, tap in enumerate(a, 1)]
    bands = be.cast(be.xp.stack([filled(be, columns[0], 1), *columns], axis=-1), dtype)
    solved = be.solve_banded(bands, join(be, reverse(be, past), y))
    return solved[..., order:], reverse(be, solved[..., n:])


class _EquationOptions(NamedTuple):
    hop: int
    refinements: int
    #: That of the signal.
    dtype: DType
    #: Whether `a0` is known to be 1 throughout.
    is_monic: bool


def _dot(be: Backend, total: Array, taps: Values, delayed: Values) -> Array:
    for pair in zip(taps, delayed, strict=True):
        total = mul(*pair) if total is None else be.add_product(total, *pair)
    return total


def _equation(
    be: Backend,
    x: Array,
    state: Array,
    coefficients: tuple[Values, Values],
    options: _EquationOptions,
) -> tuple[Array, Array]:
    """`coefficients` are `b` and `a`, with an array (..., frames) for each tap."""
    (b, a), (hop, refinements, dtype, is_monic), n = coefficients, options, x.shape[-1]
    zeros, past = len(b) - 1, state[..., len(b) - 1 :]
    dtype = np.promote_types(dtype, working_dtype(be, b[0]))
    inputs = join(be, be.cast(reverse(be, state[..., :zeros]), dtype), be.cast(x, dtype))
    delayed = tuple(inputs[..., zeros - k : zeros - k + n] for k in range(len(b)))
    forward = None
    for first in range(0, len(b), _TERMS):
        own = slice(first, first + _TERMS)
        taps = tuple(_zero_order_hold(be, be.cast(tap, dtype), hop, n) for tap in b[own])
        forward = be.fused(_dot, forward, taps, delayed[own])
    samples = forward, *(_zero_order_hold(be, tap, hop, n) for tap in a)
    # Products of steps with more than two poles would lose what digits such a filter leaves.
    # A compiled solver is the faster for fewer too, unless it has to be differentiated.
    if len(a) in (2, 3) and (be.has_autodiff or not be.compiles("solve_banded")):
        y, past = _in_blocks(be, samples, past, refinements)
    else:
        y, past = _as_one_system(be, samples, past, is_monic)
    return y, join(be, be.cast(reverse(be, inputs[..., n:]), be.dtype_of(past)), past)


def _polynomials(
    be: Backend, x: Array, state: Array, given: Values, options: _EquationOptions
) -> tuple[Array, Array]:
    return _equation(
        be, x, state, (be.xp.unstack(given[0], axis=-1), be.xp.unstack(given[1], axis=-1)), options
    )


def _sections(
    be: Backend, x: Array, state: Array, given: Values, options: _EquationOptions
) -> tuple[Array, Array]:
    """`given` is one array, (..., frames, 6 sections)."""
    count, taps = given[0].shape[-1] // 6, be.xp.unstack(given[0], axis=-1)
    finals = []
    for k in range(count):
        own = taps[6 * k : 6 * k + 3], taps[6 * k + 3 : 6 * k + 6]
        x, final = _equation(be, x, state[..., 4 * k : 4 * k + 4], own, options)
        finals.append(final)
    return x, join(be, *finals)


def _by_blocks(
    be: Backend, x: Array, pending: Array, given: Values, options: tuple[int, bool]
) -> tuple[Array, Array]:
    """Each hop through its own taps by an FFT. `pending` is what earlier ones add."""
    (b, a), (hop, is_monic), (n, dtype) = given, options, (x.shape[-1], be.dtype_of(pending))
    hop, size = min(hop, n), pending.shape[-1]
    count, points = -(-n // hop), smooth_length(hop + size)
    b, a = (
        be.cast(part[..., :count, :], dtype) if part.shape[-2] > 1 else be.cast(part, dtype)
        for part in (b, a)
    )
    response = fft.forward(be, b if is_monic else b / a, points, dtype.kind != "c")
    blocks = split(be, to_length(be, be.cast(x, dtype), count * hop), count, hop)
    y = overlap_add(be, fft.filtered(be, blocks, response, points)[..., : hop + size], hop)
    y = y[..., : n + size] + be.pad(pending, 0, n)
    return y[..., :n], y[..., n:]


def _step(
    be: Backend, weights: tuple[Values, Values], state: Values, x: Array
) -> tuple[Values, Array]:
    b, feedback = weights
    inputs, past = (x, *state[: len(b) - 1]), state[len(b) - 1 :]
    y = _dot(be, _dot(be, None, b, inputs), feedback[::-1], past[::-1])  # the newest comes last
    return (*inputs[:-1], *(y, *past)[:-1]), y


def _monic_section(be: Backend, _: None, sos: Values) -> tuple[Values, Values]:
    return monic(be, None, sos[:3], sos[3:])


def _as_frames(be: Backend, value: object, name: str, core: int) -> Array:
    """(..., frames, *core axes). Without the axis of frames, there is one."""
    x = as_samples(be, value, name)
    x = x[(None,) * (core + 1 - x.ndim)] if x.ndim <= core else x
    check_fixed(x.shape, *range(-core - 1, 0))
    return x


def _check_frames(frames: int, n: int, hop: int, name: str) -> None:
    needed = -(-n // hop)
    if frames not in (1, needed, n // hop + 1):
        raise ValueError(
            f"{name} has {frames} frames, but {n} samples with hop={hop} need {needed}; "
            f"pass that many, or one for all"
        )


def _warn_if_out_of_range(be: Backend, b: Array, name: str) -> None:
    """A design may keep all its gain, say 1e-50, in one numerator."""
    if be.has_float64 or not is_host(b):
        return
    sizes = abs(b).max(axis=-1)
    if ((sizes > 0) & (sizes < np.finfo(np.float32).tiny)).any():
        warn(
            f"{name} is too small for a device without float64, and becomes zero; share the gain "
            f"among the sections, as xdsp's designs do, or enable float64"
        )


def _precision(be: Backend, *arrays: Array) -> DType:
    """Float32 would move the poles of float64 coefficients."""
    return affordable(be, promoted_dtype(be, *arrays))


def _is_monic(a0: Array, name: str) -> bool:
    """Whether `a0` is known to be all ones. A zero in it is an error."""
    if not is_host(a0):
        return False
    if (a0 == 1).all():
        return True
    if not a0.all():
        raise ValueError(f"{name}, the weight of the output itself, must not be zero in any frame")
    return False


@overload
def lfilter_varying(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    *,
    hop: int = 1,
    axis: int = -1,
    zi: None = None,
    method: Method = "direct",
) -> ArrayT: ...
@overload
def lfilter_varying(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    *,
    hop: int = 1,
    axis: int = -1,
    zi: Input[ArrayT],
    method: Method = "direct",
) -> tuple[ArrayT, ArrayT]: ...
@public
def lfilter_varying(
    b: Input[ArrayT],
    a: Input[ArrayT],
    x: Input[ArrayT],
    *,
    hop: int = 1,
    axis: int = -1,
    zi: Input[ArrayT] | None = None,
    method: Method = "direct",
) -> ArrayT | tuple[ArrayT, ArrayT]:
    """Filter by `a0[n] y[n] = sum_k b_k[n] x[n - k] - sum_{k > 0} a_k[n] y[n - k]`.

    Frames that are each stable can still grow if they change fast; `svf` cannot.

    Parameters
    ----------
    b, a
        The coefficients, `(..., frames, taps)`, with `ceil(n / hop)` frames for `n` samples, or one
        for all. Leading axes broadcast against the other axes of `x`.
    x
        The signal, of any shape with time along `axis`.
    hop
        For how many samples each frame holds.
    axis
        The time axis. All others are a batch.
    zi
        The past, newest first: one input for each tap of `b` after the first, then likewise the
        outputs for `a`. It has the shape of `x` with those along `axis`, or broadcasts to that.
        Pass 0 to start from rest and get the final state. With `"fft"` it is instead what earlier
        blocks add to the next outputs, as in `lfilter`.
    method
        `"direct"` switches the taps at the output, as above. `"fft"` switches them at the input:
        `y[n] = sum_k b_k[n - k] x[n - k]`. So each `hop` of samples is filtered by its own taps,
        and its tail overlaps the next hops, as in a noise synthesiser. The two agree only while the
        taps stay the same. `"fft"` takes no feedback, and a NaN spreads over its hop and tail.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against any batch of filters.
    zf : array
        Only if `zi` is given: the state for the next block, which starts with a new frame.

    Examples
    --------
    >>> xdsp.lfilter_varying([1], [[1, -0.5], [1, -1]], [1, 0, 0, 0], hop=2)
    array([1. , 0.5, 0.5, 0.5])
    """
    be = backend_of(b=b, a=a, x=x, zi=zi)
    b, a, x = _as_frames(be, b, "b", 1), _as_frames(be, a, "a", 1), as_signal(be, x, "x")
    axis, hop = axis_of(x, axis), as_size(hop, "hop")
    for name, taps in (("b", b), ("a", a)):
        check_not_empty(taps, -1, name)
        _check_frames(taps.shape[-2], x.shape[axis], hop, name)
    is_monic = _is_monic(a[..., 0], "a[..., 0]")
    batch = result_batch(be, x.shape[axis], x=other_axes(x, axis), b=b.shape[:-2], a=a.shape[:-2])
    dtype, size = working_dtype(be, x, b, a), b.shape[-1] + a.shape[-1] - 2
    _warn_if_out_of_range(be, b, "b")
    if as_choice(method, "method", get_args(Method)) == "fft":
        if a.shape[-1] > 1:
            raise ValueError(
                f'method="fft" takes no feedback, but a has {a.shape[-1]} taps; use "direct"'
            )
        check_result(be, (*batch, -(-x.shape[axis] // hop)), min(hop, x.shape[axis]) + size)
        frames = placed(be, b, dtype), placed(be, a, dtype)
        rows = Rows(_by_blocks, frames, hop, (hop, is_monic), dtype, real_of(dtype), size, None)
        return filter_rows(be, x, zi, rows, StateShape(batch, axis, size))
    # The direct form of many poles needs the digits, whatever those of its coefficients.
    placing_roots = (a, b) if b.shape[-1] > 1 else (a,)
    precision = _precision(be, x, *placing_roots) if a.shape[-1] <= 3 else widest(be)
    options = _EquationOptions(hop, refinements_for(dtype, precision), dtype, is_monic)
    frames = placed(be, b, precision), placed(be, a, precision)
    rows = Rows(
        _polynomials, frames, hop, options, dtype, precision, size, StageFormula(monic, _step)
    )
    return filter_rows(be, x, zi, rows, StateShape(batch, axis, size))


@overload
def sosfilt_varying(
    sos: Input[ArrayT], x: Input[ArrayT], *, hop: int = 1, axis: int = -1, zi: None = None
) -> ArrayT: ...
@overload
def sosfilt_varying(
    sos: Input[ArrayT], x: Input[ArrayT], *, hop: int = 1, axis: int = -1, zi: Input[ArrayT]
) -> tuple[ArrayT, ArrayT]: ...
@public
def sosfilt_varying(
    sos: Input[ArrayT],
    x: Input[ArrayT],
    *,
    hop: int = 1,
    axis: int = -1,
    zi: Input[ArrayT] | None = None,
) -> ArrayT | tuple[ArrayT, ArrayT]:
    """Filter by `a0[n] y[n] = b0[n] x[n] + ... - a2[n] y[n - 2]`, section by section.

    Frames that are each stable can still grow if they change fast; `svf` cannot.

    Parameters
    ----------
    sos
        Rows `[b0, b1, b2, a0, a1, a2]`, `(..., frames, sections, 6)`, with `ceil(n / hop)` frames
        for `n` samples, or one for all. Leading axes broadcast against the other axes of `x`.
    x
        The signal, of any shape with time along `axis`.
    hop
        For how many samples each frame holds.
    axis
        The time axis. All others are a batch.
    zi
        The past of each section, `[x[-1], x[-2], y[-1], y[-2]]`: `(sections, ...)`, where `...` is
        the shape of `x` with 4 along `axis`, or broadcasts to that. Pass 0 to start from rest and
        get the final state.

    Returns
    -------
    y : array
        The shape of `x`, broadcast against any batch of filters.
    zf : array
        Only if `zi` is given: the state for the next block, which starts with a new frame.

    Examples
    --------
    >>> sweep = xdsp.biquad("lowpass", np.geomspace(100, 4000, 10), 0.7, fs=16000)
    >>> xdsp.sosfilt_varying(sweep, np.ones(1600), hop=160)[-2:]
    array([1., 1.])
    """
    be = backend_of(sos=sos, x=x, zi=zi)
    sos, x = _as_frames(be, sos, "sos", 2), as_signal(be, x, "x")
    axis, hop, (*filters, frames, count, taps) = axis_of(x, axis), as_size(hop, "hop"), sos.shape
    if taps != 6 or count == 0:
        raise ValueError(
            f"sos must have shape (..., frames, sections, 6) with at least one section, "
            f"got {tuple(sos.shape)}"
        )
    _check_frames(frames, x.shape[axis], hop, "sos")
    is_monic = _is_monic(sos[..., 3], "sos[..., 3]")
    batch = result_batch(be, x.shape[axis], x=other_axes(x, axis), sos=tuple(filters))
    dtype = working_dtype(be, x, sos)
    _warn_if_out_of_range(be, sos[..., :3], "a section of sos")
    precision = _precision(be, x, sos)
    options = _EquationOptions(hop, refinements_for(dtype, precision), dtype, is_monic)
    frames = (merge(be, placed(be, sos, precision)),)
    formula = StageFormula(_monic_section, _step)
    rows = Rows(_sections, frames, hop, options, dtype, precision, 4 * count, formula, count)
    return filter_rows(be, x, zi, rows, StateShape(batch, axis, 4, count))
