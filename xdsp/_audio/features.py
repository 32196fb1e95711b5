"""Mel spectrograms, and their cepstra."""

from math import pi
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, DType, Sliding, Windowed, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import join, magnitude, power, product, swap
from .._core.checks import as_int, as_positive, as_real, as_size
from .._core.dtypes import working_dtype
from .._core.inputs import as_signal, backend_of, broadcast_batch, check_not_empty, is_readable
from .._core.plans import constants, planned
from .._core.running import run
from .._fourier.cosine import Type, dct
from .._fourier.transforms import as_norm
from .._spectral.framing import Framing, spectra
from .decibels import Axes, power_to_db
from .mel_scale import Bank, as_bank, filters
from .short_time import Analysis, AudioWindow, FrameArguments

# The neighbouring filters that form one product, over the few bins that they use.
_GROUP = 16
# The columns of a cosine transform that are found at once.
_IMPULSES = 256

#: The first bin of each group, and its filters as columns.
_Columns: TypeAlias = tuple[tuple[int, Array], ...]


class _Runs(NamedTuple):
    """Each filter over its own bins, for a compiled loop: (bins of the widest, n_mels) each."""

    bins: Array
    weights: Array


def _columns(be: Backend, fmin: Array, fmax: Array, bank: Bank, layout: str) -> _Columns | _Runs:
    columns = swap(be, filters(be, fmin, fmax, bank))
    if layout == "dense" or not (is_readable(be, columns) and columns.ndim == 2):
        return ((0, columns),)
    if layout == "runs":
        width = max(np.count_nonzero(columns, axis=0).max(), 1)
        bins = np.minimum((columns != 0).argmax(axis=0), len(columns) - width) + np.c_[:width]
        return _Runs(bins, np.take_along_axis(columns, bins, 0))
    groups = []
    for first in range(0, bank.n_mels, _GROUP):
        used = np.append(np.flatnonzero(columns[:, first : first + _GROUP].any(axis=1)), 0)
        start, stop = int(used[0]), int(used.max()) + 1
        groups.append((start, columns[start:stop, first : first + _GROUP]))
    return tuple(groups)


def _filtered(be: Backend, rows: Array, groups: _Columns) -> Array:
    parts = [product(be, rows[..., at : at + columns.shape[-2]], columns) for at, columns in groups]
    return join(be, *parts) if len(parts) > 1 else parts[0]


def _band_sums(be: Backend, values: Array, runs: _Runs, zeros: Array, is_squared: bool) -> Array:
    def add(total: Array, item: _Runs) -> tuple[Array, None]:
        value = be.xp.take_along_axis(values, item.bins)
        return total + item.weights * (power(be, value) if is_squared else value), None

    return be.scan(add, zeros, runs)[0]


def _bands(
    be: Backend, segments: tuple[Array], _: Sliding, operands: tuple[Array, Any, Framing, float]
) -> Array:
    window, columns, framing, exponent = operands
    if exponent == 2 and not isinstance(columns, _Runs):
        return _filtered(be, spectra(be, segments[0], window, framing, "power"), columns)
    values = spectra(be, segments[0], window, framing)
    size = values if exponent == 2 else magnitude(be, values)  # squares are never stored
    if exponent not in (1, 2):
        size = be.xp.where(size == 0, 0.0, be.xp.where(size == 0, 1.0, size) ** exponent)
    if isinstance(columns, _Runs):
        return be.fused(_band_sums, size, columns, be.zeros((1,), framing.dtype), exponent == 2)
    return _filtered(be, size, columns)


def _from_signal(
    be: Backend, y: Array, analysis: Analysis, columns: _Columns | _Runs, exponent: float
) -> Array:
    windows, framing, _ = analysis.frames
    operands = analysis.window, columns, framing, exponent
    return be.overlap_last(
        Windowed(_bands, (analysis.extended(be, y),), windows, operands, framing.weight / 2)
    )


def _from_spectra(be: Backend, S: Array, columns: _Columns, dtype: DType) -> Array:
    return swap(be, _filtered(be, swap(be, be.cast(S, dtype)), columns))


@public
def melspectrogram(
    *,
    y: Input[ArrayT] | None = None,
    sr: float = 22050,
    S: Input[ArrayT] | None = None,
    n_fft: int = 2048,
    hop_length: int = 512,
    win_length: int | None = None,
    window: AudioWindow = "hann",
    center: bool = True,
    pad_mode: str = "constant",
    power: float = 2.0,
    **kwargs: Any,
) -> ArrayT:
    """The energy in bands of pitch, `mel(...) @ abs(stft(y)) ** power`.

    Each group of frames is reduced at once, so the whole STFT is never held.

    Parameters
    ----------
    y
        The real signal, `(..., samples)`.
    sr
        The sample rate, in hertz.
    S
        In place of `y`, a spectrogram that is already raised to its power, `(..., bins, frames)`.
    n_fft
        The length of the FFT, and of a frame.
    hop_length
        The samples from one frame to the next.
    win_length
        The length of the window, which is centred in the frame; `n_fft` by default.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, a function of the length, or the
        samples.
    center
        Whether the signal is continued by half a frame, so that frame `t` is centred at `t hop`.
    pad_mode
        How: by zeros (`"constant"`), `"reflect"`, `"symmetric"`, `"edge"` or `"linear_ramp"`.
    power
        2 for energy, and 1 for magnitude.
    kwargs
        The options of the filters: `n_mels`, `fmin`, `fmax`, `htk` and `norm`.

    Returns
    -------
    M : array
        `(..., n_mels, frames)`, in the precision of the input.

    Examples
    --------
    >>> xdsp.audio.melspectrogram(y=np.ones(16000), sr=16000, n_mels=80).shape
    (80, 32)
    """
    arguments = FrameArguments(n_fft, hop_length, win_length, window, center, pad_mode)
    options = {key: value for key, value in kwargs.items() if key != "dtype"}  # the input sets that
    limits = [options.get("fmin"), options.get("fmax")]
    be = backend_of(y=y, S=S, window=arguments.array, fmin_and_fmax=limits)
    if S is None and y is None:
        raise TypeError("pass either the signal as y, or its spectrogram as S")
    x = as_signal(be, y, "y") if S is None else as_signal(be, S, "S", 2)
    dtype = working_dtype(be, x)
    if S is not None:
        check_not_empty(x, -2, "S")
        n_fft = (
            n_fft if n_fft is not None and n_fft // 2 + 1 == x.shape[-2] else 2 * (x.shape[-2] - 1)
        )
    bank = as_bank(be, sr, n_fft, options)
    broadcast_batch(
        input=x.shape[: -1 if S is None else -2], fmin=bank[0].shape, fmax=bank[1].shape
    )
    if S is not None:
        return run(be, _from_spectra, x, planned(be, dtype, _columns, *bank, "dense"), dtype)
    analysis, exponent = Analysis.of(be, x, arguments, dtype), as_positive(power, "power")
    layout = "dense" if be.pays_per_operation else "groups"
    layout = "runs" if be.compiles("fused") else layout
    return run(be, _from_signal, x, analysis, planned(be, dtype, _columns, *bank, layout), exponent)


def _cepstral_rows(n: int, count: int, kind: Type, norm: Any, lifter: float) -> Array:
    """(count, n): the first rows of the cosine transform, each with its weight."""
    impulses = (np.eye(n, min(_IMPULSES, n - at), -at) for at in range(0, n, _IMPULSES))
    rows = np.hstack([dct(some, kind, axis=0, norm=norm)[:count].copy() for some in impulses])
    if not lifter:
        return rows
    return rows * (1 + lifter / 2 * np.sin(pi * np.arange(1, len(rows) + 1)[:, None] / lifter))


def _cepstra(be: Backend, levels: Array, rows: Array, dtype: DType) -> Array:
    return product(be, rows, be.cast(levels, dtype))


@public
def mfcc(
    *,
    y: Input[ArrayT] | None = None,
    sr: float = 22050,
    S: Input[ArrayT] | None = None,
    n_mfcc: int = 20,
    dct_type: Type = 2,
    norm: Literal["ortho"] | None = "ortho",
    lifter: float = 0,
    mel_norm: Literal["slaney"] | float | None = "slaney",
    top_db: float | None = 80.0,
    axes: Axes = None,
    **kwargs: Any,
) -> ArrayT:
    """Mel-frequency cepstral coefficients, `dct(power_to_db(melspectrogram(y)))[:n_mfcc]`.

    By default the levels of a whole batch share one floor, so a quiet clip's coefficients depend on
    the loudest clip beside it. For a batch of clips or channels, pass `axes="auto"`.

    Parameters
    ----------
    y
        The real signal, `(..., samples)`.
    sr
        The sample rate, in hertz.
    S
        In place of `y`, a mel spectrogram in decibels, `(..., n_mels, frames)`.
    n_mfcc
        How many coefficients to keep.
    dct_type
        The type of the cosine transform.
    norm
        Its scaling: `"ortho"` or None.
    lifter
        If positive, coefficient `k` is weighted by `1 + lifter sin(pi (k + 1) / lifter) / 2`.
    mel_norm
        The `norm` of the mel filters.
    top_db
        How far the floor of the levels lies below the highest; None for no floor. With `S`, which
        has its levels already, this and `axes` must keep their defaults.
    axes
        Over which axes of the mel spectrogram the highest level is taken: all by default, or the
        last two for `"auto"`.
    kwargs
        The other options of the mel spectrogram, such as `n_fft` and `n_mels`.

    Returns
    -------
    C : array
        `(..., n_mfcc, frames)`.

    Examples
    --------
    >>> xdsp.audio.mfcc(y=np.ones(16000), sr=16000, n_mfcc=13).shape
    (13, 32)
    """
    count, weight = as_size(n_mfcc, "n_mfcc"), as_real(lifter, "lifter")
    if weight < 0:
        raise ValueError(f"lifter must not be negative, got {lifter}")
    if S is None:
        S = power_to_db(
            melspectrogram(y=y, sr=sr, norm=mel_norm, **kwargs), top_db=top_db, axes=axes
        )
    elif top_db != 80 or axes is not None:
        raise ValueError("top_db and axes have no effect on S; pass them to power_to_db instead")
    be = backend_of(S=S)
    levels = as_signal(be, S, "S", 2)
    check_not_empty(levels, -2, "S")
    dtype, options = (
        working_dtype(be, levels),
        (as_int(dct_type, "dct_type"), as_norm(norm), weight),
    )
    rows = constants(be, dtype, _cepstral_rows, levels.shape[-2], count, *options)
    return run(be, _cepstra, levels, rows, dtype)
