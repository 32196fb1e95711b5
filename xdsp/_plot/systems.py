"""Plots of filters and of the FFT."""

from collections.abc import Sequence
from math import pi, tau
from typing import TYPE_CHECKING, Any

import numpy as np

from xdsp_backends import Array

from .._core.annotations import AnyInput
from .._core.checks import as_flag, as_size
from .._core.coefficients import as_sections, as_transfer_function
from .._core.inputs import as_signal, backend_of
from .._fourier.factorisation import Butterflies
from .._fourier.factorisation import butterflies as factorisation
from .._response.delay import group_delay, group_delay_sos
from .._response.frequency import freqz, freqz_sos
from .._response.phase import phase_response
from .canvas import axes_for, decibels, draw_curve, frequency_label, legend_beside, on_host

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

_LARGEST_FLOW_GRAPH = 64
# Beyond this radius, a root would shrink the unit circle to a dot.
_FARTHEST_ROOT = 5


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
        phase = on_host(phase_response(b, a, worN, **grid)[1])
        delay = group_delay((b, a), worN, **grid)[1]
    else:
        sos = as_signal(backend_of(sos=sos), sos, "sos", 2)
        w, h = freqz_sos(sos, worN, **grid)
        each = phase_response(sos[..., :3], sos[..., 3:], worN, **grid)[1]
        phase = on_host(each).sum(axis=-2)
        phase -= tau * np.round((phase[..., :1] - 0.25) / tau)
        delay = group_delay_sos(sos, worN, **grid)[1]
    axes = np.ravel(axes_for(ax, 3, sharex=True, figsize=(6.4, 6.4)))
    curves = {
        "Magnitude (dB)": decibels(abs(on_host(h)) ** 2, dynamic_range),
        "Phase (rad)": phase,
        "Group delay (samples)": on_host(delay),
    }
    for panel, (label, curve) in zip(axes, curves.items(), strict=True):
        draw_curve(panel, on_host(w), curve)
        panel.set_ylabel(label)
    axes[-1].set_xlabel(frequency_label(fs))
    return axes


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
    twiddles = on_host((n if isinstance(n, Butterflies) else factorisation(size)).twiddles)
    count, labels = len(twiddles), as_flag(labels, "labels")
    ax = axes_for(ax, figsize=(1.6 * count + 2, max(0.35 * size + 1, 2.5)))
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


def _roots(b: Array, a: Array) -> tuple[Array, Array]:
    """In z, so the shorter polynomial has roots at the origin."""

    def roots(p: Array) -> Array:
        # An end tap that is zero but for rounding would make a huge root, and spoil the others.
        is_kept = abs(p) > 4 * np.finfo(float).eps * abs(p).max()
        is_inside = np.maximum.accumulate(is_kept) & np.maximum.accumulate(is_kept[::-1])[::-1]
        return np.roots(np.pad(np.where(is_inside, p, 0), (0, max(len(b), len(a)) - len(p))))

    return roots(b), roots(a)


def poles_zeros(
    b: AnyInput | None = None,
    a: AnyInput = 1,
    *,
    sos: AnyInput | None = None,
    zpk: tuple[AnyInput, AnyInput, AnyInput] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The zeros (circles) and poles (crosses) of a digital filter, with the unit circle.

    A repeated root is labelled with its count. Roots beyond a radius of 5 are only counted in the
    legend.

    Parameters
    ----------
    b, a
        The filter's polynomials, `(taps,)` each.
    sos
        Or its sections, `(sections, 6)`.
    zpk
        Or its zeros, poles and gain.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.

    Examples
    --------
    >>> xdsp.plot.poles_zeros(sos=xdsp.butter(4, 0.2, output="sos")).get_xlabel()
    'Real part'
    """
    if [b is None, sos is None, zpk is None].count(False) != 1:
        raise TypeError("pass the filter as one of b and a, sos or zpk")
    if zpk is not None:
        stages = [tuple(np.ravel(on_host(roots)) for roots in zpk[:2])]
    elif sos is not None:
        sections = on_host(as_sections(backend_of(sos=sos), sos))
        if sections.ndim > 2:
            raise ValueError(f"sos must be one filter, (sections, 6); got shape {sections.shape}")
        stages = [_roots(row[:3], row[3:]) for row in sections]
    else:
        given = as_transfer_function(backend_of(b=b, a=a), b, a)
        if given.batch:
            raise ValueError(
                f"b and a must be 1-D, got a batch of {given.batch}; pass sections as sos"
            )
        stages = [_roots(*map(on_host, given))]
    ax, ring = axes_for(ax), np.exp(1j * np.linspace(0, tau, 361))
    ax.plot(ring.real, ring.imag, "k", linewidth=0.5)
    both = [np.concatenate(parts).astype(complex) for parts in zip(*stages, strict=True)]
    cancelled = min(np.count_nonzero(roots == 0) for roots in both)
    for roots, style, label in zip(both, ("C0o", "C3x"), ("Zeros", "Poles"), strict=True):
        roots = np.delete(roots, np.flatnonzero(roots == 0)[:cancelled])
        is_far = abs(roots) > _FARTHEST_ROOT
        roots, note = (
            roots[~is_far],
            f" ({is_far.sum()} beyond {_FARTHEST_ROOT})" * bool(is_far.any()),
        )
        ax.plot(roots.real, roots.imag, style, fillstyle="none", label=label + note)
        for root, count in zip(*np.unique(roots.round(3), return_counts=True), strict=True):
            if count > 1:
                ax.annotate(str(count), (root.real, root.imag), (5, 5), textcoords="offset points")
    ax.update_datalim([(0, side * ax.dataLim.width / 3) for side in (-1, 1)])  # not a flat strip
    ax.set(aspect="equal", xlabel="Real part", ylabel="Imaginary part")
    ax.grid(True, alpha=0.3)
    legend_beside(ax)
    return ax
