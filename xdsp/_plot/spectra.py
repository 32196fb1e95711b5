"""Plots over frequency, and over time and frequency."""

from collections.abc import Sequence
from math import pi, tau
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._core.annotations import AnyInput
from .._core.checks import as_choice, as_flag, as_positive
from .._core.inputs import as_signal, backend_of
from .._fourier.dtft import dtft as transform
from .._fourier.windows import Window
from .._spectral.density import periodogram
from .._spectral.short_time import spectrogram as power_over_time
from .canvas import (
    as_drawn,
    axes_for,
    decibels,
    draw_curve,
    draw_levels,
    frequency_label,
    on_host,
    without_rounding,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

_MULTIPLES_OF_PI = r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"


def spectrum(
    x: AnyInput,
    *,
    fs: float | None = None,
    window: Window | AnyInput = "hann",
    nfft: int | None = None,
    dynamic_range: float = 160,
    ax: "Axes | None" = None,
) -> "Axes":
    """The power spectrum `10 log10 |fft(w x) / sum(w)|^2` in decibels, a line for each channel.

    For a real signal the negative frequencies are added in, so a unit sine peaks at -3 dB.

    Parameters
    ----------
    x
        `(samples,)` or `(channels, samples)`.
    fs
        The sample rate in hertz; without it, the axes are in samples and radians per sample.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or a weight for each sample.
    nfft
        The length of the FFT, to which `x` is cropped or zero-padded; by default its own.
    dynamic_range
        How many decibels below the peak the levels end.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> xdsp.plot.spectrum(np.sin(np.arange(256)), fs=8000).get_xlabel()
    'Frequency (Hz)'
    """
    rate = tau if fs is None else as_positive(fs, "fs")
    f, power = map(
        on_host, periodogram(as_drawn(x, 2), rate, window, nfft, False, True, "spectrum")
    )
    order, ax = np.argsort(f), axes_for(ax)
    draw_curve(ax, f[order], decibels(power[..., order], dynamic_range))
    ax.set(xlabel=frequency_label(fs), ylabel="Power (dB)")
    return ax


def dtft(
    x: AnyInput,
    *,
    n0: int = 0,
    fs: float | None = None,
    ax: "Sequence[Axes] | NDArray[Any] | None" = None,
) -> "NDArray[Any]":
    """The magnitude `|X(w)|` on a linear scale and the phase of the DTFT, from `-pi` to `pi`.

    The phase is wrapped, and is left out where the magnitude is zero.

    Parameters
    ----------
    x
        One channel, `(samples,)`.
    n0
        The time index of the first sample.
    fs
        The sample rate in hertz; without it, frequency is in radians per sample.
    ax
        Two Matplotlib axes, for magnitude and phase; by default those of a new figure.

    Returns
    -------
    axes : array of Axes
        The two that were drawn on, as an array.

    Examples
    --------
    >>> [ax.get_ylabel() for ax in xdsp.plot.dtft(np.ones(5), n0=-2)]
    ['Magnitude', 'Phase (rad)']
    """
    x, scale = as_drawn(x, 1), 1 if fs is None else as_positive(fs, "fs") / tau
    if ax is not None and np.size(np.asarray(ax)) != 2:
        raise ValueError(f"ax must be two axes, for magnitude and phase; got {ax!r}")
    w = np.linspace(-pi, pi, max(1024, 8 * x.shape[0]) + 1)
    X = on_host(transform(x, w, n0=n0))
    peak = abs(X[np.isfinite(X)]).max(initial=0)
    re, im = (without_rounding(part, 32 * peak) for part in (X.real, X.imag))
    # On the negative real axis, the phase of a real signal is drawn odd.
    phase = np.where((im == 0) & (re < 0), np.copysign(pi, w), np.arctan2(im, re))
    phase[(re == 0) & (im == 0)] = np.nan
    axes = np.ravel(axes_for(ax, 2, sharex=True))
    draw_curve(axes[0], w * scale, abs(X), peak / 10)
    draw_curve(axes[1], w * scale, phase)
    axes[0].update_datalim([(0, 0)])
    axes[0].set_ylabel("Magnitude")
    axes[1].set(xlabel=frequency_label(fs), ylabel="Phase (rad)", ylim=(-3.5, 3.5))
    axes[1].set_yticks(np.linspace(-pi, pi, 5), _MULTIPLES_OF_PI)
    for panel in axes if fs is None else ():
        panel.set_xticks(np.linspace(-pi, pi, 5), _MULTIPLES_OF_PI)
    return axes


def spectrogram(
    x: AnyInput,
    *,
    fs: float | None = None,
    window: Window | AnyInput = "hann",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    dynamic_range: float = 100,
    ax: "Axes | None" = None,
) -> "Axes":
    """`10 log10` of `xdsp.spectrogram` of one channel, as an image with a colour bar.

    Parameters
    ----------
    x
        One channel, `(samples,)`.
    fs
        The sample rate in hertz; without it, the axes are in samples and radians per sample.
    window
        A name such as `"hann"`, a tuple such as `("kaiser", 8.0)`, or the samples, `(nperseg,)`.
    nperseg
        The samples in a frame: those of an array `window`, or else 256, by default. With a warning,
        it shrinks to the length of a shorter signal.
    noverlap
        How many samples two frames share; `nperseg // 8` by default.
    nfft
        The length of the FFT, if frames are to be zero-padded.
    dynamic_range
        How many decibels below the peak the levels end.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> xdsp.plot.spectrogram(np.sin(np.arange(4000) ** 2 / 3000), fs=8000).get_xlabel()
    'Time (s)'
    """
    rate = tau if fs is None else as_positive(fs, "fs")
    result = power_over_time(as_drawn(x, 1), rate, window, nperseg, noverlap, nfft, False)
    f, t, power = map(on_host, result)
    order, ax = np.argsort(f), axes_for(ax)
    level = decibels(power[order], dynamic_range)
    unit = "dB per rad/sample" if fs is None else "dB/Hz"
    draw_levels(ax, t * (tau if fs is None else 1), f[order], level, f"Power density ({unit})")
    ax.set(xlabel="Time (samples)" if fs is None else "Time (s)", ylabel=frequency_label(fs))
    return ax


def time_frequency(
    values: AnyInput,
    *,
    times: AnyInput | None = None,
    frequencies: AnyInput | None = None,
    scale: Literal["amplitude", "power", "decibels"] = "amplitude",
    dynamic_range: float = 80,
    log: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Any map over time and frequency, such as that of `cwt` or a mel spectrogram, in decibels.

    Parameters
    ----------
    values
        One channel, `(frequencies, times)`.
    times
        Those of the columns, in seconds; by default they are counted.
    frequencies
        Those of the rows, in hertz and in any order; by default they are counted.
    scale
        Whether the values are an `"amplitude"`, which may be complex, a `"power"`, or `"decibels"`
        already.
    dynamic_range
        How far below the highest level the colours end, in decibels.
    log
        Draw frequency on a logarithmic scale.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> xdsp.plot.time_frequency(np.ones((3, 8)), frequencies=[5, 10, 20]).get_ylabel()
    'Frequency (Hz)'
    """
    level = on_host(as_signal(backend_of(values=values), values, "values", 2))
    kind = as_choice(scale, "scale", ("amplitude", "power", "decibels"))
    if level.ndim > 2 or not level.size:
        raise ValueError(
            f"values must have shape (frequencies, times) and not be empty, got {level.shape}"
        )
    f, t = (
        np.arange(size) if given is None else np.asarray(on_host(given))
        for given, size in zip((frequencies, times), level.shape, strict=True)
    )
    if f.shape + t.shape != level.shape:
        raise ValueError(
            f"frequencies and times must match values, {level.shape}; got {f.shape} and {t.shape}"
        )
    if kind == "decibels":
        power = 10 ** (level.astype(float) / 10)
    else:
        power = abs(level).astype(float) ** (1 + (kind == "amplitude"))
    order, ax = np.argsort(f), axes_for(ax)
    draw_levels(ax, t, f[order], decibels(power[order], dynamic_range), "Level (dB)")
    ax.set_xlabel("Frame" if times is None else "Time (s)")
    ax.set_ylabel("Band" if frequencies is None else "Frequency (Hz)")
    if as_flag(log, "log"):
        ax.set_yscale("log")
        ax.yaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")
    return ax
