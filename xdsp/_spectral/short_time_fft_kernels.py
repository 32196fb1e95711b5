"""What `ShortTimeFFT` computes, as functions of its window and its plain settings."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend, Sliding, Windowed, public

from .._core import edges
from .._core.arrays import conj, power, roll, to_last, wrap
from .._core.checks import as_choice, as_int, check_result
from .._core.dtypes import complex_of, promoted_dtype, working_dtype
from .._core.inputs import (
    analysis_precision,
    as_coefficients,
    as_signal,
    axis_of,
    backend_of,
    is_readable,
    other_axes,
)
from .._core.plans import constants, planned
from .._core.running import evaluate, run
from .._kernels.fft.twiddles import unit_roots
from .framing import FrameOptions, Framing, as_framing, run_framed, spectra
from .inverse import Inverse, Synthesis, added, overlap

PADDINGS = {"zeros": "constant", "edge": "edge", "even": "reflect", "odd": "antireflect"}


class Settings(NamedTuple):
    size: int
    #: The window is zero outside these samples.
    first: int
    stop: int
    is_complex: bool
    hop: int
    fs: float
    fft_mode: str
    mfft: int
    scaling: str | None
    phase_shift: int | None


@lru_cache(maxsize=64)
def geometry(settings: Settings) -> Any:
    """SciPy's object for these settings. It checks them, and says which frames there are."""
    from scipy.signal import ShortTimeFFT

    size, first, stop, is_complex, hop, fs, fft_mode, mfft, scaling, phase_shift = settings
    window = np.pad(np.ones(stop - first, complex if is_complex else float), (first, size - stop))
    scale_to = None if scaling == "unitary" else scaling
    return ShortTimeFFT(
        window, hop, fs, fft_mode=fft_mode, mfft=mfft, scale_to=scale_to, phase_shift=phase_shift
    )


def _bin_weights(settings: Settings, is_inverse: bool) -> tuple[Array]:
    """What moves a frame's origin, and counts negative frequencies; None if nothing does."""
    size, mfft, mode = settings.size, settings.mfft, settings.fft_mode
    shift = 0 if settings.phase_shift is None else (settings.phase_shift + size // 2) % size
    k = np.arange(mfft // 2 + 1 if mode.startswith("onesided") else mfft)
    weights = unit_roots(k * shift, mfft, inverse=True)
    if mode == "onesided2X":
        weights[1 : (mfft + 1) // 2] *= 2**0.5 if settings.scaling == "psd" else 2
    return (None if (weights == 1).all() else 1 / weights if is_inverse else weights,)


class _Frames(NamedTuple):
    window: Array
    weights: Array
    framing: Framing
    is_centred: bool
    is_power: bool


def _values(be: Backend, segments: tuple[Array, ...], _: Sliding, frames: _Frames) -> Array:
    values = [spectra(be, segment, frames.window, frames.framing) for segment in segments]
    weights = frames.weights
    if frames.is_power:
        y = power(be, values[0]) if len(values) == 1 else values[0] * conj(be, values[1])
        y = y if weights is None else y * power(be, weights)
    else:
        y = values[0] if weights is None else values[0] * weights
    return roll(be, y, y.shape[-1] // 2) if frames.is_centred else y


def _transform(
    be: Backend, arrays: tuple[Array, ...], frames: _Frames, windows: Sliding, how: tuple[int, str]
) -> Array:
    (axis, mode), (start, stop), framing = how, windows.reach(), frames.framing
    ends = edges.Ends(mode, max(-start, 0), max(stop - arrays[0].shape[axis], 0))
    signals = tuple(edges.extend(be, to_last(be, x, axis), ends, framing.dtype) for x in arrays)
    values = be.overlap_last(
        Windowed(_values, signals, windows, frames, framing.weight * len(arrays))
    )
    return be.xp.moveaxis(values, -2, axis - 1)


@public
def forward(
    signals: list[Any],
    window: Array,
    static: tuple[Any, ...],
    options: tuple[Any, ...],
    is_power: bool,
) -> Array:
    """The spectra of one signal, their power, or the product of those of two."""
    (detrend, p0, p1, k_offset, padding, axis), settings = options, Settings(*static)
    be = backend_of(x=signals, window=window)
    arrays = tuple(as_signal(be, x, name) for x, name in zip(signals, "xy", strict=False))
    axis = axis_of(arrays[0], axis)
    host = geometry(settings)
    size, mid = settings.size, settings.size // 2
    if arrays[-1].shape != arrays[0].shape:
        raise ValueError(
            f"y must have the shape of x, {tuple(arrays[0].shape)}, got {tuple(arrays[1].shape)}"
        )
    n, dtype = arrays[0].shape[axis], promoted_dtype(be, *arrays)
    if host.onesided_fft and dtype.kind == "c":
        raise ValueError(
            f'a complex signal needs fft_mode="twosided" or "centered", got {host.fft_mode!r}'
        )
    if n < size - mid:
        raise ValueError(f"x must have at least half a window, {size - mid} samples; got {n}")
    p0, p1 = host.p_range(
        n, *(None if p is None else as_int(p, name) for p, name in ((p0, "p0"), (p1, "p1")))
    )
    window = as_coefficients(be, window, "win")
    dtype = complex_of(dtype) if settings.is_complex else dtype
    given = FrameOptions(
        window, None, size - settings.hop, settings.mfft, detrend, host.onesided_fft
    )
    framing = as_framing(size, given, dtype)
    windows = Sliding(
        p1 - p0, settings.hop, size, p0 * settings.hop - mid + as_int(k_offset, "k_offset")
    )
    check_result(be, (*other_axes(arrays[0], axis), framing.bins), windows.count)
    weights = constants(be, dtype, _bin_weights, settings, False)[0]
    frames = _Frames(
        planned(be, dtype, conj, window), weights, framing, host.fft_mode == "centered", is_power
    )
    how = axis, PADDINGS[as_choice(padding, "padding", PADDINGS)]
    return run_framed(be, framing, _transform, arrays, frames, windows, how)


def _synthesis(be: Backend, dual: Array) -> Synthesis:
    return Synthesis(dual, None)


def _resynthesised(
    be: Backend, S: Array, inverse: Inverse, kept: range, how: tuple[int, int, bool]
) -> Array:
    (f_axis, t_axis, is_centred), hop = how, inverse.framing.hop
    first = max(kept.start // hop - overlap(inverse.framing) + 1, 0)  # of the frames that count
    hops = range(kept.start // hop - first, -(-kept.stop // hop) - first)
    values = be.xp.moveaxis(S, (t_axis, f_axis), (-2, -1))
    values = values[..., first : min(first + hops.stop, values.shape[-2]), :]
    values = roll(be, values, -(values.shape[-1] // 2)) if is_centred else values
    x = added(be, values, inverse, hops)[..., kept.start % hop :][..., : len(kept)]
    # Time takes the place of the frequencies, or else the last one.
    place = f_axis % S.ndim
    return be.xp.moveaxis(x, -1, place if place < x.ndim else t_axis % S.ndim)


@public
def backward(S: object, dual: Array, static: tuple[Any, ...], options: tuple[Any, ...]) -> Array:
    (k0, k1, f_axis, t_axis), settings = options, Settings(*static)
    be = backend_of(S=S, dual_win=dual)
    host = geometry(settings)
    size, hop = settings.size, settings.hop
    values = as_signal(be, S, "S", 2)
    axes = axis_of(values, f_axis, "f_axis"), axis_of(values, t_axis, "t_axis")
    if axes[0] == axes[1]:
        raise ValueError(f"f_axis and t_axis must differ, got {f_axis} and {t_axis}")
    bins, count = (values.shape[axis] for axis in axes)
    shortest = size - size // 2
    if bins != host.f_pts or count < host.p_num(shortest):
        raise ValueError(
            f"S must have {host.f_pts} bins and at least {host.p_num(shortest)} frames, "
            f"got {bins} and {count}"
        )
    end = host.k_min + (count - 1) * hop + size
    k0, k1 = as_int(k0, "k0"), end if k1 is None else as_int(k1, "k1")
    if not host.k_min <= k0 <= k1 - shortest <= end - shortest:
        raise ValueError(
            f"k0 and k1 must lie from {host.k_min} to {end}, at least {shortest} apart; "
            f"got {k0} and {k1}"
        )
    dtype = working_dtype(be, values)
    framing = Framing(size, hop, settings.mfft, host.onesided_fft, None, dtype)
    synthesis = planned(be, dtype, _synthesis, as_coefficients(be, dual, "dual_win"))
    inverse = Inverse(synthesis, framing, constants(be, dtype, _bin_weights, settings, True)[0])
    kept = range(k0 - host.k_min, k1 - host.k_min)
    return run(be, _resynthesised, values, inverse, kept, (*axes, host.fft_mode == "centered"))


def _over_overlap_sum(be: Backend, window: Array, hop: int, exponent: float) -> Array:
    overlap_sum = wrap(be, power(be, window), hop)
    least = np.finfo(be.dtype_of(overlap_sum)).resolution
    if is_readable(be, overlap_sum) and not (overlap_sum > least * overlap_sum.max()).all():
        raise ValueError(
            "the transform is not invertible: some samples are in no window; lower hop"
        )
    return window / be.take(overlap_sum, be.arange(window.shape[-1]) % hop) ** exponent


@public
def dual_of(window: Array, hop: int, exponent: float = 1.0) -> Array:
    """The window of least energy that inverts the transform; for 0.5, one that is its own dual."""
    be, size = backend_of(win=window), window.shape[-1]
    if hop > size:
        raise ValueError(f"the transform is not invertible: hop={hop} exceeds the window's {size}")
    samples = as_coefficients(be, window, "win")
    return evaluate(be, analysis_precision(be, window), _over_overlap_sum, samples, hop, exponent)
