"""Conversion between any two sample rates, at a stated quality."""

from fractions import Fraction
from functools import lru_cache
from math import ceil, isqrt
from numbers import Rational

import numpy as np

from xdsp_backends import public

from .._core.annotations import ArrayT, Input
from .._core.checks import as_axis, as_flag, as_positive, check_fits, check_result
from .._core.dtypes import working_dtype
from .._core.inputs import as_signal, backend_of, other_axes
from .._core.running import Numerics, along
from .lowpass import Lowpass, Quality, as_lowpass
from .polyphase import converted_length
from .stages import Converter, convert

# A fraction is small if no more than this share of all ratios lie within rounding of one like it.
_COINCIDENCE = 0.01


def _as_rate(value: object, name: str) -> Fraction:
    """A float means the decimal that it prints as, so 47999.7 is 479997 / 10."""
    number = as_positive(value, name)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return Fraction(str(value) if isinstance(value, np.floating) else repr(number))


def _as_ratio(fs_in: object, fs_out: object) -> Fraction:
    """Rates such as 1 / 0.003 are rounded, so a ratio within rounding of a small one is that."""
    if type(fs_in) is type(fs_out) is int and min(fs_in, fs_out) > 0:
        return Fraction(fs_in, fs_out)
    rates = _as_rate(fs_in, "fs_in"), _as_rate(fs_out, "fs_out")
    ratio, rounding = rates[0] / rates[1], 0.0
    for value, rate in zip((fs_in, fs_out), rates, strict=True):
        if not isinstance(value, Rational) and rate.denominator > 1:
            is_single = str(getattr(value, "dtype", "")).endswith("float32")
            rounding += 2 * float(np.finfo(np.float32 if is_single else float).eps)
    if not rounding:
        return ratio
    above_one = max(ratio, 1 / ratio)
    small = above_one.limit_denominator(max(isqrt(int(_COINCIDENCE / rounding / above_one)), 1))
    if abs(small / above_one - 1) > rounding:
        return ratio
    return small if ratio >= 1 else 1 / small


def _designed(fs_in: object, fs_out: object, lowpass: Lowpass) -> Converter:
    ratio = _as_ratio(fs_in, fs_out)
    check_fits(
        ceil(1 / ratio), f"converting fs_in={fs_in} to fs_out={fs_out}", "convert in two steps"
    )
    return Converter.of(lowpass, ratio)


_remembered = lru_cache(maxsize=256, typed=True)(_designed)  # exact fractions are slow


def converter(fs_in: object, fs_out: object, quality: object) -> Converter:
    is_plain = {type(fs_in), type(fs_out)} <= {int, float}
    return (_remembered if is_plain else _designed)(fs_in, fs_out, as_lowpass(quality))


@public
def resample_rate(
    x: Input[ArrayT],
    fs_in: float,
    fs_out: float,
    *,
    quality: Quality = "high",
    axis: int = -1,
    isolate_nonfinite: bool = True,
) -> ArrayT:
    """Convert between any two sample rates: `y[m] = sum_i x[i] g(m fs_in / fs_out - i)`.

    Here `g` is a windowed sinc with no delay. The result has `ceil(n fs_out / fs_in)` samples. That
    and every sample's time are exact, with a float rate read as the decimal it prints as; a ratio
    within rounding of a small fraction, as from `fs_in=1 / 0.003`, is that fraction.

    On a CPU, long float32 signals go through FFTs of blocks, except at `"fast"`. Those round
    relative to the largest samples in a block, usually 10 to 20 times the filter's length.

    | `quality` | Flat to 0.01 dB up to | Aliases and images below |
    |---|---|---|
    | `"fast"` | 80% of the lower Nyquist frequency | -80 dB |
    | `"high"` | 90% | -125 dB |
    | `"best"` | 95% | -160 dB; float32 rounds at about -130 dB |

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fs_in
        The sample rate of the signal, in hertz or any other unit.
    fs_out
        The sample rate of the result, in the same unit.
    quality
        A row of the table above.
    axis
        The time axis. All others are a batch.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.

    Returns
    -------
    y : array
        The result: the shape of `x`, with `ceil(n fs_out / fs_in)` samples along `axis`.

    Examples
    --------
    >>> xdsp.resample_rate(np.ones(48000), 48000, 44100).shape
    (44100,)
    """
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    axis, design = as_axis(axis, x.ndim), converter(fs_in, fs_out, quality)
    isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
    length = converted_length(be, x.shape[axis], design.ratio.denominator, design.ratio.numerator)
    check_result(be, other_axes(x, axis), length)
    return along(be, convert, x, axis, design, Numerics(working_dtype(be, x), isolate), length)
