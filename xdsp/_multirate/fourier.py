"""Resampling a periodic signal by cropping or padding its spectrum."""

from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import join, ramp, reverse, roll
from .._core.checks import as_choice, as_size
from .._core.dtypes import complex_of, is_complex, working_dtype
from .._core.inputs import (
    as_coefficients,
    as_reals,
    backend_of,
    default_precision,
    is_host_data,
    other_axes,
    resized,
    result_batch,
    take_signal,
)
from .._core.plans import planned
from .._core.running import evaluate, rowwise
from .._core.times import as_time_vector, step_of
from .._fourier.grids import signed_bins
from .._fourier.windows import Window, if_array, is_named, window_samples
from .._kernels import fft


def _weights(be: Backend, window: Array, onesided: bool) -> Array:
    if onesided:  # a real result sees the mean of the weights at +f and -f
        mirrored = roll(be, reverse(be, window), 1)
        window = ((window + mirrored) / 2)[..., : window.shape[-1] // 2 + 1]
    return window[..., None, :]


def _resample(be: Backend, x: Array, num: int, weights: Array, from_time: bool) -> Array:
    n, onesided = x.shape[-1], not is_complex(be, x)
    spectrum = fft.forward(be, x, n, onesided) if from_time else x
    if weights is not None:
        spectrum = spectrum * weights[..., 0, :]
    return resampled_spectrum(be, spectrum, n, num, onesided)


def resampled_spectrum(be: Backend, spectrum: Array, n: int, num: int, onesided: bool) -> Array:
    """`num` samples of the signal whose `n` samples have that spectrum."""
    kept = min(n, num)
    paired = (kept - 1) // 2  # frequencies with a bin at +f and another at -f
    low = [spectrum[..., : paired + 1]]
    high = [] if onesided or not paired else [spectrum[..., n - paired :]]
    gap = num - kept
    if kept % 2 == 0:  # the shorter signal has one bin for both its highest frequencies
        edge = spectrum[..., kept // 2 : kept // 2 + 1]
        if num < n:
            other = edge if onesided else spectrum[..., n - kept // 2 : n - kept // 2 + 1]
            edge = edge + other
        elif num > n:
            edge, gap = edge / 2, gap - 1
            high = high if onesided else [edge, *high]
        low.append(edge)
    spectrum = join(be, *low)
    if not onesided:
        spectrum = join(be, be.pad(spectrum, 0, gap), *high)
    return fft.backward(be, spectrum * (num / n), num, onesided)


def _times(be: Backend, ends: Array, count: int, n: int, num: int) -> Array:
    return ends[0] + step_of(ends, count) * (n / num) * ramp(be, num, ends)


@overload
def resample(
    x: Input[ArrayT],
    num: int,
    t: None = None,
    axis: int = 0,
    window: Window | Input[ArrayT] | Callable[[Any], Any] | None = None,
    domain: Literal["time", "freq"] = "time",
) -> ArrayT: ...
@overload
def resample(
    x: Input[ArrayT],
    num: int,
    t: AnyInput,
    axis: int = ...,
    window: Window | Input[ArrayT] | Callable[[Any], Any] | None = ...,
    domain: Literal["time", "freq"] = ...,
) -> tuple[ArrayT, Any]: ...
@public
def resample(
    x: Input[ArrayT],
    num: int,
    t: AnyInput | None = None,
    axis: int = 0,
    window: Window | Input[ArrayT] | Callable[[Any], Any] | None = None,
    domain: Literal["time", "freq"] = "time",
) -> ArrayT | tuple[ArrayT, Any]:
    """Sample the Fourier series of `x` at `num` points: `y[m] = sum_k c[k] exp(2j pi k m / num)`.

    Terms above the new Nyquist frequency are dropped. `x` is taken to be periodic.

    Parameters
    ----------
    x
        The signal, or its DFT if `domain` is `"freq"`.
    num
        The number of samples of the result.
    t
        The evenly spaced times of `x`, as numbers or dates. If given, the result is
        `(y, new times)`.
    axis
        The time axis. As in SciPy, the default is the first.
    window
        Weights for the spectrum: a name such as `"hann"`, centred on zero frequency; an array in
        the order of the FFT's bins; or a function of their frequencies in cycles per sample.
    domain
        `"time"` or `"freq"`.

    Returns
    -------
    y : array
        The result: the shape of `x`, with `num` samples along `axis`.
    new_t : array
        Only if `t` is given: the times of `y`, `(num,)`, in the unit of `t`.

    Examples
    --------
    >>> xdsp.resample([1, 0, -1, 0], 8)[:2]
    array([1.    , 0.7071])
    """
    be = backend_of(x=x, t=t, window=if_array(window))
    x, axis, n = take_signal(be, x, "x", axis)
    num = resized(be, x, axis, as_size(num, "num"), "num")
    from_time = as_choice(domain, "domain", ("time", "freq")) == "time"
    if callable(window):
        window = window(signed_bins(n) / n)
    elif is_named(window):
        window = np.roll(window_samples(window, n, True), n // 2)
    if window is not None:
        window = as_coefficients(be, window, "window", 1)
        if window.shape[-1] != n:
            raise ValueError(f"window must have {n} weights, got shape {tuple(window.shape)}")
        result_batch(be, n, x=other_axes(x, axis), window=window.shape[:-1])
    dtype = working_dtype(be, x, window)
    dtype = dtype if from_time else complex_of(dtype)
    weights = None if window is None else planned(be, dtype, _weights, window, dtype.kind != "c")
    weight = 2 * max(num / n, 1) if be.pays_per_operation else 0
    y = rowwise(be, _resample, x, axis, dtype, num, weights, from_time, weight=weight)
    if t is None:
        return y
    is_dates = is_host_data(t) and np.asarray(t).dtype.kind in "mMO"
    given, t = t, np.asarray(t) if is_dates else as_reals(be, t, "t")
    if t.ndim != 1 or t.shape[0] < 2:
        raise ValueError(f"t must list at least two times, got shape {tuple(t.shape)}")
    if is_dates:  # no array library has a type for them, so they stay NumPy's
        return y, t[0] + (t[1] - t[0]) * (n / num) * np.arange(num)
    times = as_time_vector(be, given, "t")
    ends, count = (t[:2], 2) if times.is_uneven() else (times.ends(be), t.shape[0])  # as SciPy
    return y, evaluate(be, default_precision(be, t), _times, ends, count, n, num)
