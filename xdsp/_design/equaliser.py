"""The sections of an audio equaliser: analog ones of order two, under the bilinear transform."""

from math import pi
from typing import Any, Literal, get_args

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Input, Namespace
from .._core.checks import as_choice, as_positive
from .._core.inputs import as_finite, as_reals, real_destination, result_batch
from .._core.running import evaluate
from .notch import check_resonance, in_range

Kind = Literal[
    "lowpass", "highpass", "bandpass", "notch", "allpass", "peaking", "lowshelf", "highshelf"
]
_Quadratic = tuple[Array | float, Array | float, Array | float]


def _analog(btype: str, k: Array, level: Array) -> tuple[_Quadratic, _Quadratic]:
    """From s^2 down, for a frequency of 1. `k` is 1 / Q, and `level` the root of the gain."""
    if btype == "peaking":
        return (1, k * level, 1), (1, k / level, 1)
    if btype.endswith("shelf"):
        middle = k * level**0.5
        b, a = (level, level * middle, level * level), (level, middle, 1)
        return (b, a) if btype == "lowshelf" else (b[::-1], a[::-1])
    numerators: dict[str, _Quadratic] = {
        "lowpass": (0, 0, 1),
        "highpass": (1, 0, 0),
        "bandpass": (0, k, 0),
        "notch": (1, 0, 1),
        "allpass": (1, -k, 1),
    }
    return numerators[btype], (1, k, 1)


def _section(be: Backend, numbers: tuple[Array, ...], btype: str, fs: float) -> Array:
    f0, quality, gain_db = be.xp.broadcast_arrays(*numbers)
    f0, quality = in_range(be, f0, quality, fs)
    sine, cosine = (be.xp.sin(f * (pi / fs)) for f in (f0, fs / 2 - f0))  # 0 at either end
    high, middle, low = cosine * cosine, sine * cosine, sine * sine
    taps = []
    for p2, p1, p0 in _analog(btype, 1 / quality, 10.0 ** (gain_db / 40)):
        even, odd = p2 * high + p0 * low, p1 * middle
        taps += [even + odd, 2 * (p0 * low - p2 * high), even - odd]
    return (be.xp.stack(taps, axis=-1) / taps[3][..., None])[..., None, :]


@public
def biquad(
    btype: Kind,
    f0: Input[ArrayT],
    Q: Input[ArrayT],
    *,
    gain_db: Input[ArrayT] = 0,
    fs: float,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """One section of an equaliser, with the values of Bristow-Johnson's Audio EQ Cookbook.

    The low-pass is `1 / (s^2 + s / Q + 1)` with `s = j tan(pi f / fs) / tan(pi f0 / fs)`. `f0`, `Q`
    and `gain_db` broadcast to a batch, and the result is differentiable in each.

    Parameters
    ----------
    btype
        `"lowpass"`, `"highpass"`, `"bandpass"` (with a peak of 1), `"notch"`, `"allpass"`,
        `"peaking"`, `"lowshelf"` or `"highshelf"`.
    f0
        The cut-off, the centre, or the middle of a shelf's slope; from 0 to `fs / 2`.
    Q
        The resonance, above zero. With 0.707, a low-pass, high-pass or shelf has no overshoot.
    gain_db
        The height of the peak or the shelf, in decibels. The other kinds have neither.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    xp
        The library of the result, such as `jax.numpy`; by default that of an array argument, or
        NumPy.
    device
        The device of the result; by default that of an array argument, or the library's.
    dtype
        The floating-point type of the result; by default that of a library array among the
        arguments, or the library's.

    Returns
    -------
    sos : array
        `(..., 1, 6)`, with `a0 = 1`. Join several along the last axis but one for a cascade.

    Examples
    --------
    >>> sos = xdsp.biquad("peaking", 1000, 2, gain_db=6, fs=48000)
    >>> 20 * np.log10(abs(xdsp.freqz_sos(sos, [1000.0], fs=48000)[1]))
    array([6.])
    """
    given = {"f0": f0, "Q": Q, "gain_db": gain_db}
    be, dtype = real_destination(xp, device, dtype, **given)
    kind, fs = as_choice(btype, "btype", get_args(Kind)), as_positive(fs, "fs")
    numbers = {name: as_reals(be, value, name) for name, value in given.items()}
    result_batch(be, 6, **{name: number.shape for name, number in numbers.items()})
    check_resonance(numbers["f0"], "f0", numbers["Q"], fs)
    as_finite(be, numbers["gain_db"], "gain_db")
    return evaluate(be, dtype, _section, tuple(numbers.values()), kind, fs)
