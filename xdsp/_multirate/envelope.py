"""The envelope of a band of a signal, at any rate."""

from typing import Literal, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, DType, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, magnitude, move_axis, power, to_last
from .._core.checks import as_choice, as_flag, as_int, as_tuple
from .._core.dtypes import is_complex, working_dtype
from .._core.inputs import backend_of, resized, take_signal
from .._core.plans import constants
from .._core.running import RowWork, on_rows, run
from .._fourier.grids import signed_bins
from .._kernels import fft
from .fourier import resampled_spectrum


class _Band(NamedTuple):
    #: The signed bins from `start` up to `stop`.
    start: int
    stop: int
    n_out: int
    squared: bool
    residual: str | None


def _selections(
    n: int, start: int, stop: int, is_real: bool, residual: str | None
) -> tuple[Array, ...]:
    """The band's bins and their weights, and the weights of the residual's bins."""
    k, band = signed_bins(n), np.arange(start, stop)
    # A real signal stands for its analytic one, whose highest bin is at either end.
    weights = np.where(band > 0, 2.0, 1.0 * ((band == 0) | (2 * band == -n)))
    weights = weights if is_real else np.ones(len(band))
    k = abs(k) if is_real and start == 0 else k
    kept = (k < start) | ((k >= stop) & (residual == "all"))
    return band % n, weights, 1.0 * kept


def _envelope(be: Backend, z: Array, band: _Band) -> Array:
    """(..., n) -> (..., n_out), or (..., 2, n_out) with the residual."""
    n, is_real, dtype = z.shape[-1], not is_complex(be, z), be.dtype_of(z)
    bins, weights, kept = constants(be, dtype, _selections, n, *band[:2], is_real, band.residual)
    spectrum = fft.fft(be, z)
    # A shift in frequency leaves the magnitude alone, so the band may start at bin 0.
    lowered = fft.backward(
        be, be.take(spectrum, bins) * weights * (band.n_out / n), band.n_out, False
    )
    size = power(be, lowered) if band.squared else magnitude(be, lowered)
    if band.residual is None:
        return size
    rest = spectrum * kept
    rest = resampled_spectrum(
        be, rest[..., : n // 2 + 1] if is_real else rest, n, band.n_out, is_real
    )
    return be.xp.stack([be.cast(size, dtype), rest], axis=-2)


def _along(be: Backend, z: Array, axis: int, dtype: DType, band: _Band) -> Array:
    y = on_rows(be, to_last(be, z, axis), RowWork(_envelope, dtype, (band,), 6))
    return from_last(be, y if band.residual is None else move_axis(be, y, -2, 0), axis)


@public
def envelope(
    z: Input[ArrayT],
    bp_in: tuple[int | None, int | None] = (1, None),
    *,
    n_out: int | None = None,
    squared: bool = False,
    residual: Literal["lowpass", "all"] | None = "lowpass",
    axis: int = -1,
) -> ArrayT:
    """The magnitude of a band of the analytic signal, `|ifft(band of fft(z))|`, and what is left.

    Parameters
    ----------
    z
        The signal, taken to be periodic. A complex one is used as it is.
    bp_in
        The first bin of the band and the one after its last, from `-n // 2` to `(n + 1) // 2`. None
        stands for that end. The default leaves out the mean.
    n_out
        The samples of the result; by default those of `z`.
    squared
        Give the square of the envelope, which has a narrower band.
    residual
        What to return beside the envelope: the frequencies below the band (`"lowpass"`), `"all"`
        outside it, or None.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        The shape of `z` with `n_out` along `axis`. With a residual, the envelope and the residual
        are stacked on a new first axis.

    Examples
    --------
    >>> size, rest = xdsp.envelope(3 + 2 * np.cos(np.pi * np.arange(4) / 2))
    >>> size, rest
    (array([2., 2., 2., 2.]), array([3., 3., 3., 3.]))
    """
    be = backend_of(z=z)
    z, axis, n = take_signal(be, z, "z", axis)
    ends, limits = as_tuple(bp_in), (-(n // 2), (n + 1) // 2)
    if len(ends) != 2:
        raise ValueError(f"bp_in must be two bins or None, got {bp_in!r}")
    start, stop = (
        end if k is None else as_int(k, "bp_in") for k, end in zip(ends, limits, strict=True)
    )
    if not -n // 2 <= start < stop <= limits[1]:
        raise ValueError(f"bp_in must rise, within {-n // 2} and {limits[1]}; got {bp_in!r}")
    kept = as_choice(residual, "residual", ("lowpass", "all", None))
    length = resized(be, z, axis, n_out, "n_out")
    band = _Band(start, stop, length, as_flag(squared, "squared"), kept)
    return run(be, _along, z, axis, working_dtype(be, z), band)
