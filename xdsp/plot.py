"""Plots of signals, spectra and systems, with Matplotlib (the extra `plot`).

Each takes arrays of any backend and an optional `ax`, and returns the axes. Only what is drawn
comes to the host.
"""

from collections.abc import Sequence
from math import pi, tau
from typing import TYPE_CHECKING, Any

import numpy as np

from xdsp_backends import Array

from ._core.annotations import AnyInput
from ._core.checks import as_flag, as_int, as_positive, as_size
from ._core.dtypes import is_complex
from ._core.inputs import as_signal, backend_of
from ._fourier.factorisation import Butterflies
from ._fourier.factorisation import butterflies as factorisation
from ._fourier.windows import Window
from ._response.delay import group_delay, group_delay_sos
from ._response.frequency import freqz, freqz_sos
from ._response.phase import phase_response
from ._spectral.density import periodogram
from ._spectral.short_time import spectrogram as power_over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

__all__ = ["butterflies", "circular", "response", "spectrogram", "spectrum", "stem"]

_LARGEST_FLOW_GRAPH = 64
_MOST_LABELS = 32


def _axes(ax: Any, rows: int = 1, **options: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "xdsp.plot needs Matplotlib; install it, or xdsp with the extra plot"
        ) from error
    return pyplot.subplots(rows, layout="constrained", **options)[1]


def _signal(x: object, most_ndim: int) -> Array:
    x = as_signal(backend_of(x=x), x, "x")
    if x.ndim > most_ndim or 0 in x.shape:
        allowed = "(samples,)" if most_ndim == 1 else "(samples,) or (channels, samples)"
        raise ValueError(f"x must have shape {allowed} and not be empty, got {tuple(x.shape)}")
    return x


def _host(x: object) -> Array:
    return backend_of(x=x).to_host(x)


def _decibels(power: Array, dynamic_range: float) -> Array:
    level = 10 * np.log10(np.maximum(power.astype(float), 1e-300))
    top = level[np.isfinite(level)].max(initial=-300)
    return np.maximum(level, top - as_positive(dynamic_range, "dynamic_range"))


def _frequency_label(fs: float | None) -> str:
    return "Frequency (rad/sample)" if fs is None else "Frequency (Hz)"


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
    f, power = map(_host, periodogram(_signal(x, 2), rate, window, nfft, False, True, "spectrum"))
    order, ax = np.argsort(f), _axes(ax)
    ax.plot(f[order], _decibels(power[..., order], dynamic_range).T)
    ax.set(xlabel=_frequency_label(fs), ylabel="Power (dB)")
    ax.margins(x=0)
    ax.grid(True, alpha=0.3)
    return ax


def response(
    b: AnyInput | None = None,
    a: AnyInput = 1,
    *,
    sos: AnyInput | None = None,
    worN: AnyInput = 1024,
    whole: bool = False,
    fs: float | None = None,
    dynamic_range: float = 160,
    ax: "Sequence[Axes] | NDArray[Any] | None" = None,
) -> "NDArray[Any]":
    """The magnitude `20 log10 |H|`, the phase and the group delay of `b, a` or of `sos`.

    Parameters
    ----------
    b
        The numerator, `(taps,)`.
    a
        The denominator, `(taps,)`.
    sos
        Sections, `(sections, 6)`, in place of `b` and `a`.
    worN
        The number of evenly spaced frequencies, or the frequencies themselves.
    whole
        Space a number of frequencies up to `fs`, not to `fs / 2`.
    fs
        The sample rate in hertz; without it, the axes are in samples and radians per sample.
    dynamic_range
        How many decibels below the peak the levels end.
    ax
        Three Matplotlib axes, for magnitude, phase and delay; by default those of a new figure.

    Returns
    -------
    axes : array of Axes
        The three that were drawn on, as an array.

    Examples
    --------
    >>> [ax.get_ylabel() for ax in xdsp.plot.response(sos=xdsp.butter(4, 0.3, output="sos"))]
    ['Magnitude (dB)', 'Phase (rad)', 'Group delay (samples)']
    """
    if (b is None) == (sos is None):
        raise TypeError("pass the filter either as b and a, or as sos")
    if ax is not None and np.size(np.asarray(ax)) != 3:
        raise ValueError(f"ax must be three axes, for magnitude, phase and delay; got {ax!r}")
    grid: dict[str, Any] = {"whole": whole, "fs": tau if fs is None else fs}
    if sos is None:
        b, a = (as_signal(backend_of(b=b, a=a), p, "b and a", 0) for p in (b, a))
        if max(b.ndim, a.ndim) > 1:
            raise ValueError(
                f"b and a must be 1-D, got shape {tuple(b.shape)}; pass sections as sos"
            )
        w, h = freqz(b, a, worN, **grid)
        phase = _host(phase_response(b, a, worN, **grid)[1])
        delay = group_delay((b, a), worN, **grid)[1]
    else:
        sos = as_signal(backend_of(sos=sos), sos, "sos", 2)
        w, h = freqz_sos(sos, worN, **grid)
        each = phase_response(sos[..., :3], sos[..., 3:], worN, **grid)[1]
        phase = _host(each).sum(axis=-2)
        phase -= tau * np.round((phase[..., :1] - 0.25) / tau)
        delay = group_delay_sos(sos, worN, **grid)[1]
    axes = np.ravel(_axes(ax, 3, sharex=True, figsize=(6.4, 6.4)))
    curves = {
        "Magnitude (dB)": _decibels(abs(_host(h)) ** 2, dynamic_range),
        "Phase (rad)": phase,
        "Group delay (samples)": _host(delay).round(6),  # a constant is not zoomed in on
    }
    for panel, (label, curve) in zip(axes, curves.items(), strict=True):
        panel.plot(_host(w), curve.T)
        panel.set_ylabel(label)
        panel.margins(x=0)
        panel.grid(True, alpha=0.3)
    axes[-1].set_xlabel(_frequency_label(fs))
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
    rate = tau if fs is None else fs
    result = power_over_time(_signal(x, 1), rate, window, nperseg, noverlap, nfft, False)
    f, t, power = map(_host, result)
    order, ax = np.argsort(f), _axes(ax)
    level = _decibels(power[order], dynamic_range)
    image = ax.pcolormesh(t * (tau if fs is None else 1), f[order], level, rasterized=True)
    unit = "dB per rad/sample" if fs is None else "dB/Hz"
    ax.figure.colorbar(image, ax=ax, label=f"Power density ({unit})")
    ax.set(xlabel="Time (samples)" if fs is None else "Time (s)", ylabel=_frequency_label(fs))
    return ax


def _parts(x: object) -> dict[str, Array]:
    x = _signal(x, 1)
    values = _host(x)
    if is_complex(backend_of(x=x), x):
        return {"Real": values.real, "Imaginary": values.imag}
    return {"": values.astype(float)}


def stem(x: AnyInput, *, n0: int = 0, fs: float | None = None, ax: "Axes | None" = None) -> "Axes":
    """The samples `x[m]` at the times `n0 + m`, or in seconds if `fs` is given.

    Parameters
    ----------
    x
        One channel, `(samples,)`.
    n0
        The time index of the first sample.
    fs
        The sample rate in hertz; without it, time is in samples.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> xdsp.plot.stem([1, 2, 1], n0=-1).get_xlabel()
    'Time (samples)'
    """
    parts, n0 = _parts(x), as_int(n0, "n0")
    step, ax = 1 if fs is None else 1 / as_positive(fs, "fs"), _axes(ax)
    for colour, (label, values) in enumerate(parts.items()):
        time = (n0 + np.arange(values.size)) * step
        stems = ax.stem(time, values, linefmt=f"C{colour}-", basefmt="k-", label=label)
        stems.markerline.set_markersize(4)
        stems.baseline.set_linewidth(0.5)
    if len(parts) > 1:
        ax.legend()
    if fs is None:
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Time (samples)" if fs is None else "Time (s)", ylabel="Amplitude")
    return ax


def circular(x: AnyInput, *, ax: "Axes | None" = None) -> "Axes":
    """One period on a ring: `x[m]` stands out from it at `2 pi m / n`, clockwise from the top.

    Parameters
    ----------
    x
        One period, `(samples,)`.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> xdsp.plot.circular([0, 1, 2, 3]).get_xlabel()
    'Time (samples, clockwise)'
    """
    parts, ax = _parts(x), _axes(ax)
    values = np.array(list(parts.values()))
    n, peak = values.shape[1], np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    ring = 1j * np.exp(-1j * np.linspace(0, tau, 361))
    ax.plot(ring.real, ring.imag, "k", linewidth=0.5)
    base = 1j * np.exp(-1j * tau * np.arange(n) / n)
    for colour, (label, part) in enumerate(parts.items()):
        tips = base * (1 + 0.5 * part / peak)
        ax.plot([base.real, tips.real], [base.imag, tips.imag], f"C{colour}")
        ax.plot(tips.real, tips.imag, f"C{colour}o", markersize=4, label=label)
    for m in range(0, n, -(-n // _MOST_LABELS)):
        text = f"x[{m}] = {values[0, m]:.3g}" if n <= 12 and len(parts) == 1 else str(m)
        at = base[m] * (1.9 if "=" in text else 1.7)
        ax.text(at.real, at.imag, text, ha="center", va="center", fontsize="small")
    if len(parts) > 1:
        ax.legend(loc="center")
    ax.set(aspect="equal", xlim=(-2.4, 2.4), ylim=(-2.1, 2.1), xticks=[], yticks=[])
    ax.set(xlabel="Time (samples, clockwise)", ylabel="Amplitude (outwards)", frame_on=False)
    return ax


def butterflies(n: int | Butterflies, *, labels: bool = True, ax: "Axes | None" = None) -> "Axes":
    """The flow graph of `F = A1 ... Ag P`, for a length `n` or an `xdsp.butterflies` value.

    A lower input is multiplied by its twiddle, `W^k = exp(-2j pi k / n)` for the DFT. Then solid
    lines add, and dashed ones subtract. `labels=False` leaves the twiddles out.

    Parameters
    ----------
    n
        A power of two from 2 to 64, or a value of `xdsp.butterflies`.
    labels
        Write each twiddle beside its line.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> [label.get_text() for label in xdsp.plot.butterflies(4).get_xticklabels()]
    ['$A_{2}$', '$A_{1}$']
    """
    size = n.shape[0] if isinstance(n, Butterflies) else as_size(n, "n")
    if not 2 <= size <= _LARGEST_FLOW_GRAPH:
        raise ValueError(f"n must be from 2 to {_LARGEST_FLOW_GRAPH} to be legible, got {size}")
    twiddles = _host((n if isinstance(n, Butterflies) else factorisation(size)).twiddles)
    count, labels = len(twiddles), as_flag(labels, "labels")
    ax = _axes(ax, figsize=(1.6 * count + 2, max(0.35 * size + 1, 2.5)))
    for column, row in enumerate(twiddles[::-1]):
        half, fork, end = 2**column, column + 0.35, column + 1
        for index, twiddle in enumerate(row):
            top = index // half * 2 * half + index % half
            bottom = top + half
            for source, target in ((top, top), (top, bottom), (bottom, top), (bottom, bottom)):
                style = "C3--" if source == target == bottom else "C0-"
                ax.plot([fork, end], [source, target], style, linewidth=1)
            ax.plot([column, fork], [[top, bottom], [top, bottom]], "k-", linewidth=1)
            ax.plot([end, end], [top, bottom], "ko", markersize=4)
            if labels:
                k = round(-np.angle(twiddle) * size / tau) % size
                exact = abs(twiddle - np.exp(-2j * pi * k / size)) < 1e-6
                text = f"$W^{{{k}}}$" if exact else f"{twiddle:.2f}"
                ax.text(column + 0.2, bottom, text, ha="center", va="bottom", fontsize="small")
    for k, source in enumerate(factorisation(size).permutation.apply(np.arange(size)).real):
        ax.text(-0.05, k, f"x[{source:.0f}]", ha="right", va="center")
        ax.text(count + 0.08, k, f"X[{k}]", ha="left", va="center")
    ax.set_xticks(np.arange(count) + 0.65, [f"$A_{{{count - i}}}$" for i in range(count)])
    ax.set(xlim=(-0.5, count + 0.5), ylim=(size - 0.5, -0.7), yticks=[], frame_on=False)
    ax.set(xlabel="Stage", ylabel="Input (bit-reversed order)")
    return ax
