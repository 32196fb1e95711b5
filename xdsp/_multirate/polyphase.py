"""Rate changes by a ratio of integers."""

from fractions import Fraction
from math import gcd
from typing import NamedTuple

import numpy as np

from xdsp_backends import (
    HOST,
    SYMBOLIC_LENGTHS,
    Array,
    Backend,
    Padded,
    Shape,
    Sliding,
    SymbolicSizeError,
    Windowed,
    between,
    check_fixed,
    is_symbolic,
    public,
    typical_length,
)

from .._core import edges
from .._core.annotations import ArrayT, Input
from .._core.checks import as_axis, as_choice, as_flag, as_size, check_fits, check_result
from .._core.dtypes import DOUBLE, DType, working_dtype
from .._core.edges import as_fill
from .._core.inputs import (
    as_signal,
    as_taps,
    axis_of,
    backend_of,
    broadcast_batch,
    check_not_empty,
    other_axes,
)
from .._core.plans import constants
from .._core.running import Numerics, RowWork, along, on_rows, run
from .._core.statistics import median
from .._design.fir import firwin
from .._fourier.windows import Window, as_named, if_array, is_named
from .._kernels import fir
from .._kernels.fir.fir_sum import FirSum

STATISTICS = ("mean", "median", "maximum", "minimum")
# The default filter reaches this many samples of the lower rate to either side.
_HALF_WIDTH = 10


class Polyphase(NamedTuple):
    """y[m] = gain sum_i x[i] taps[m down + skew - i up]."""

    taps: Array
    up: int
    down: int
    skew: int = 0
    gain: int = 1
    method: fir.Method = "direct"

    @property
    def ratio(self) -> Fraction:
        """Inputs per output."""
        return Fraction(self.down, self.up)

    @property
    def sum(self) -> FirSum:
        return FirSum(self.taps.shape[-1], self.up, self.down, self.skew)

    def plan(self, be: Backend, dtype: DType, length: int, batch: Shape | None = None) -> fir.Fir:
        """A single call with one filter also gives its `batch`."""
        shape = fir.choose(be, self.sum, self.method, typical_length(length), batch)
        return fir.plan(be, dtype, self.taps, shape, self.gain)


class Outputs(NamedTuple):
    """Which outputs of a polyphase filter are wanted, and how the signal is taken for them."""

    axis: int
    length: int
    isolate: bool
    #: How the signal continues, and the constant for that; None stands for zero.
    mode: str = "constant"
    fill: Array = None


def converted_length(be: Backend, n: int, up: int, down: int) -> int:
    """`ceil(n up / down)`. A program works a symbolic one out in its own integers."""
    if not is_symbolic(n) or up * SYMBOLIC_LENGTHS < np.iinfo(be.default_int).max:
        return (n * up + down - 1) // down
    if (up + 1) * down > np.iinfo(be.default_int).max:
        raise SymbolicSizeError(
            f"the ratio {up}/{down} overflows {be.default_int}; use rates with a simpler ratio"
        )
    return n // down * up + (n % down * up + down - 1) // down


def _total(be: Backend, segments: tuple[Array], windows: Sliding, dtype: DType) -> Array:
    return be.sum(be.cast(segments[0], dtype), -1)


def _statistic(be: Backend, x: Array, name: str, dtype: DType) -> Array:
    """(..., n) -> (..., 1)."""
    n = x.shape[-1]
    if name == "mean":
        return be.reduce(Windowed(_total, (Padded(x),), Sliding(n, 1, 1), dtype)) / n
    if name == "median":
        check_fixed(x.shape, -1)
        return on_rows(be, x, RowWork(median, dtype))
    x = x if be.dtype_of(x).kind in "if" else be.cast(x, dtype)
    extreme = be.xp.max if name == "maximum" else be.xp.min
    return be.cast(extreme(x, axis=-1, keepdims=True), dtype)


def _filter_extended(
    be: Backend, x: Array, plans: tuple[fir.Fir, Array], outputs: Outputs, dtype: DType
) -> Array:
    (plan, fill), mode, level = plans, outputs.mode, None
    if mode in STATISTICS:
        fill = _statistic(be, x, mode, dtype)
        mode, level = "constant", fill[..., None]
    fir_sum, extended = plan.shape.sum, Padded(x)
    if mode != "constant" or fill is not None:
        before, stop = -fir_sum.first_inputs(0), fir_sum.last_inputs(outputs.length - 1) + 1
        after = fir_sum.skew // fir_sum.up + 1 if is_symbolic(stop) else stop - x.shape[-1]
        extended = edges.extend(be, x, edges.Ends(mode, before, after), dtype, fill)
    numerics = Numerics(dtype, outputs.isolate, level)
    return fir.apply(be, extended, plan, numerics, between(0, outputs.length))


def run_polyphase(be: Backend, x: Array, design: Polyphase, outputs: Outputs) -> Array:
    axis, length, isolate, mode, fill = outputs
    batch = other_axes(x, axis)
    if design.taps.ndim > 1:
        batch = broadcast_batch(x=batch, filter=design.taps.shape[:-1])
    check_result(be, batch, length)
    dtype = working_dtype(be, x, design.taps, fill)
    if typical_length(x.shape[axis]) == 0:
        mode, fill = "constant", None
    if mode in STATISTICS[1:] and working_dtype(be, x).kind == "c":
        raise ValueError(f'padtype={mode!r} needs a real signal; use "mean" for a complex one')
    may_be_short = design.taps.ndim == 1 and mode not in STATISTICS
    plan = design.plan(be, dtype, length, batch if may_be_short else None)
    plans = plan, edges.plan_fill(be, dtype, fill)
    return along(be, _filter_extended, x, axis, plans, Outputs(axis, length, isolate, mode), dtype)


@public
def upfirdn(
    h: Input[ArrayT],
    x: Input[ArrayT],
    up: int = 1,
    down: int = 1,
    axis: int = -1,
    mode: str = "constant",
    cval: Input[ArrayT] = 0,
    *,
    isolate_nonfinite: bool = True,
    method: fir.Method = "direct",
) -> ArrayT:
    """Up-sample, filter and down-sample: `y[m] = sum_i x[i] h[m down - i up]`.

    Parameters
    ----------
    h
        The FIR filter, `(..., taps)`. Leading axes broadcast against the other axes of `x`.
    x
        The signal, of any shape with time along `axis`.
    up, down
        The factors. The result has `((n - 1) up + taps - 1) // down + 1` samples.
    axis
        The time axis. All others are a batch.
    mode
        How `x` continues beyond its ends: `"constant"`, `"edge"`, `"wrap"`, `"symmetric"`,
        `"reflect"`, `"antisymmetric"`, `"antireflect"`, `"smooth"` (the slope at each end) or
        `"line"` (the line through both ends).
    cval
        The constant of `"constant"`.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and silence
        gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to the
        largest samples of a block. `"auto"` takes the faster one.

    Returns
    -------
    y : array
        The result: the shape of `x`, with `((n - 1) up + taps - 1) // down + 1` samples along
        `axis`.

    Examples
    --------
    >>> xdsp.upfirdn([1, 1], [1, 2, 3], up=2)
    array([1., 1., 2., 2., 3., 3.])
    """
    be = backend_of(h=h, x=x, cval=cval)
    h, x = as_taps(be, h, "h"), as_signal(be, x, "x")
    axis, up, down = axis_of(x, axis), as_size(up, "up"), as_size(down, "down")
    mode = as_choice(mode, "mode", edges.MODES)
    check_not_empty(x, axis, "x")
    length = ((x.shape[axis] - 1) * up + h.shape[-1] - 1) // down + 1
    design = Polyphase(h, up, down, method=as_choice(method, "method", fir.METHODS))
    isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
    return run_polyphase(
        be, x, design, Outputs(axis, length, isolate, mode, as_fill(be, cval, mode))
    )


def _default_filter(factor: int, window: Window) -> Array:
    return firwin(2 * _HALF_WIDTH * factor + 1, 1 / factor, window=window)


def resampler(be: Backend, up: object, down: object, window: object) -> Polyphase:
    """The filter of `resample_poly`."""
    up, down = as_size(up, "up"), as_size(down, "down")
    common = gcd(up, down)
    up, down = up // common, down // common
    if not is_named(window):
        taps = as_taps(be, window, "window")
    else:
        # The plan's index and blocks take several times the filter's size.
        size = 16 * _HALF_WIDTH * max(up, down)
        check_fits(size, f"the ratio up/down = {up}/{down}", "use resample_rate")
        taps = constants(HOST, DOUBLE, _default_filter, max(up, down, 2), as_named(window))
    if up == down:
        return Polyphase(np.ones(1), 1, 1)
    return Polyphase(taps, up, down, (taps.shape[-1] - 1) // 2, up)


def _unchanged(be: Backend, x: Array, dtype: DType) -> Array:
    return be.copy(x) if be.dtype_of(x) == dtype else be.cast(x, dtype)


@public
def resample_poly(
    x: Input[ArrayT],
    up: int,
    down: int,
    axis: int = 0,
    window: Window | Input[ArrayT] = ("kaiser", 5.0),
    padtype: str = "constant",
    cval: Input[ArrayT] | None = None,
    *,
    isolate_nonfinite: bool = True,
    method: fir.Method = "direct",
) -> ArrayT:
    """Resample by `up / down`: `y[m] = up sum_i x[i] h[m down - i up + (taps - 1) // 2]`.

    The low-pass `h` has no delay, and the result has `ceil(n up / down)` samples. For a filter with
    a stated stop band, or rates with no small ratio, use `resample_rate`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    up
        The factor by which the rate is raised.
    down
        The factor by which it is then lowered.
    axis
        The time axis. As in SciPy, the default is the first.
    window
        The window that the low-pass is designed with, as a name or a tuple such as
        `("kaiser", 5.0)`; or the low-pass itself, `(..., taps)`.
    padtype
        How `x` continues beyond its ends: `"constant"`, `"edge"`, `"symmetric"`, `"reflect"`,
        `"antisymmetric"`, `"antireflect"`, `"wrap"`, `"smooth"` (the slope at each end), `"line"`
        (the line through both ends), or at its `"mean"`, `"median"`, `"maximum"` or `"minimum"`.
    cval
        The constant of `"constant"`; zero by default.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    method
        `"direct"` sums over the taps, so a later sample never changes an earlier output and silence
        gives exact zeros. `"fft"` is faster for hundreds of taps, but rounds relative to the
        largest samples of a block. `"auto"` takes the faster one.

    Returns
    -------
    y : array
        The result: the shape of `x`, with `ceil(n up / down)` samples along `axis`.

    Examples
    --------
    >>> xdsp.resample_poly(np.ones(480), 147, 160).shape
    (441,)
    """
    be = backend_of(x=x, window=if_array(window), cval=cval)
    x = as_signal(be, x, "x")
    axis = as_axis(axis, x.ndim)
    design = resampler(be, up, down, window)._replace(
        method=as_choice(method, "method", fir.METHODS)
    )
    mode = as_choice(padtype, "padtype", edges.MODES + STATISTICS)
    length = converted_length(be, x.shape[axis], design.up, design.down)
    fill = as_fill(be, cval, mode)
    isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
    if design.up == design.down:
        return run(be, _unchanged, x, working_dtype(be, x, fill))
    return run_polyphase(be, x, design, Outputs(axis, length, isolate, mode, fill))


@public
def interpolate(
    x: Input[ArrayT],
    factor: int,
    *,
    axis: int = -1,
    window: Window | Input[ArrayT] = ("kaiser", 5.0),
    isolate_nonfinite: bool = True,
) -> ArrayT:
    """Raise the rate by `factor`: `y[m] = factor sum_i x[i] h[m - i factor]`.

    This is `upsample`, then a centred low-pass `h` at `pi / factor`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    factor
        The factor by which the rate is raised.
    axis
        The time axis. All others are a batch.
    window
        The window that the low-pass is designed with, as a name or a tuple such as
        `("kaiser", 5.0)`; or the low-pass itself, `(..., taps)`.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.

    Returns
    -------
    y : array
        The result: the shape of `x`, with `n factor` samples along `axis`.

    Examples
    --------
    >>> xdsp.interpolate(np.arange(40.0), 2)[40:43].round(1)
    array([20. , 20.5, 21. ])
    """
    factor = as_size(factor, "factor")
    return resample_poly(x, factor, 1, axis, window, isolate_nonfinite=isolate_nonfinite)
