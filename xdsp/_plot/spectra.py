"""Plots over frequency, and over time and frequency."""

from math import tau
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._core.annotations import AnyInput
from .._core.checks import as_choice, as_flag
from .._core.inputs import as_signal, backend_of
from .._fourier.windows import Window
from .._spectral.density import periodogram
from .._spectral.short_time import spectrogram as power_over_time
from .canvas import as_drawn, axes_for, decibels, frequency_label, on_host

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    rate = tau if fs is None else fs
    f, power = map(
        on_host, periodogram(as_drawn(x, 2), rate, window, nfft, False, True, "spectrum")
    )
    order, ax = np.argsort(f), axes_for(ax)
    ax.plot(f[order], decibels(power[..., order], dynamic_range).T)
    ax.set(xlabel=frequency_label(fs), ylabel="Power (dB)")
    ax.margins(x=0)
    ax.grid(True, alpha=0.3)
    return ax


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
    rate = tau if fs is None else fs
    result = power_over_time(as_drawn(x, 1), rate, window, nperseg, noverlap, nfft, False)
    f, t, power = map(on_host, result)
    order, ax = np.argsort(f), axes_for(ax)
    level = decibels(power[order], dynamic_range)
    image = ax.pcolormesh(t * (tau if fs is None else 1), f[order], level, rasterized=True)
    unit = "dB per rad/sample" if fs is None else "dB/Hz"
    ax.figure.colorbar(image, ax=ax, label=f"Power density ({unit})")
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
    image = ax.pcolormesh(t, f[order], decibels(power[order], dynamic_range), rasterized=True)
    ax.figure.colorbar(image, ax=ax, label="Level (dB)")
    ax.set_xlabel("Frame" if times is None else "Time (s)")
    ax.set_ylabel("Band" if frequencies is None else "Frequency (Hz)")
    if as_flag(log, "log"):
        ax.set_yscale("log")
        ax.yaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")
    return ax
