"""The spectral density through several orthogonal windows."""

from math import sqrt

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import ArrayT, Detrend, Input
from .._core.arrays import from_last, to_last
from .._core.checks import as_positive, as_size, check_fits, warn
from .._core.dtypes import working_dtype
from .._core.inputs import backend_of, take_signal
from .._core.plans import constants
from .._core.units import split_unit, with_unit
from .density import mean_density
from .framing import FrameOptions, Framing, as_framing, run_framed


def _slepian(size: int, NW: float, count: int, fs: float) -> Array:
    """(count, 1, size), scaled for a density."""
    from scipy.signal.windows import dpss

    return np.reshape(dpss(size, NW, count, norm=2), (count, 1, size)) / sqrt(fs)


def _over_tapers(be: Backend, x: Array, tapers: Array, framing: Framing) -> Array:
    each = mean_density(be, x[..., None, :], tapers, framing)
    return be.sum(each, -2)[..., 0, :] / tapers.shape[0]


def _estimate(be: Backend, x: Array, tapers: Array, framing: Framing, axis: int) -> Array:
    return from_last(be, _over_tapers(be, to_last(be, x, axis), tapers, framing), axis)


@public
def multitaper(
    x: Input[ArrayT],
    fs: float = 1.0,
    *,
    NW: float = 4,
    tapers: int | None = None,
    nperseg: int | None = None,
    noverlap: int = 0,
    detrend: Detrend = "constant",
    axis: int = -1,
) -> tuple[ArrayT, ArrayT]:
    """The density as a mean over Slepian's tapers and segments, `P = mean |fft(v x)|^2 / fs`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    NW
        The half-width of the smoothing, in bins: it spans `2 NW fs / nperseg`.
    tapers
        How many to use; `2 NW - 1` by default, since later ones leak.
    nperseg
        The samples in a segment; the whole signal by default.
    noverlap
        How many samples two segments share.
    detrend
        What to remove from each segment: its mean (`"constant"`), a line (`"linear"`), or nothing
        (False). Or a function of segments `(..., segments, nperseg)`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    f : array
        The frequencies; only those from zero up for a real signal.
    density : array
        The shape of `x`, with those along `axis`. It is scaled as that of `welch` is.

    Examples
    --------
    >>> f, density = xdsp.multitaper(np.sin(np.arange(1000)), 250)
    >>> float((density.sum() * f[1]).round(3))
    0.5
    """
    be = backend_of(x=x)
    x, axis, n = take_signal(be, x, "x", axis)
    size = n if nperseg is None else as_size(nperseg, "nperseg")
    fs, unit = split_unit(fs)
    fs = as_positive(fs, "fs")
    width = as_positive(NW, "NW")
    if size > n:
        warn(f"nperseg={size} is greater than the signal's length; using nperseg={n}")
        size = n
    count = max(int(2 * width) - 1, 1) if tapers is None else as_size(tapers, "tapers")
    if width >= size / 2 or count > size:
        raise ValueError(f"NW={NW} with {count} tapers needs longer segments than {size}; lower it")
    check_fits(count * size, f"{count} tapers of {size} samples", "pass a shorter nperseg")
    dtype = working_dtype(be, x)
    framing = as_framing(size, FrameOptions(None, size, noverlap, None, detrend, True), dtype)
    windows = constants(be, dtype, _slepian, size, width, count, fs)
    density = run_framed(be, framing, _estimate, x, windows, framing, axis)
    return with_unit(framing.frequencies(be, fs), unit), density
