"""Plots of samples."""

from math import tau
from typing import TYPE_CHECKING

import numpy as np

from xdsp_backends import Array

from .._core.annotations import AnyInput
from .._core.checks import as_int, as_positive
from .._core.dtypes import is_complex
from .._core.inputs import backend_of
from .canvas import as_drawn, axes_for, legend_beside, on_host, without_rounding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 32


def _parts(x: object) -> dict[str, Array]:
    x = as_drawn(x, 1)
    values = on_host(x)
    if is_complex(backend_of(x=x), x):
        return {"Real": values.real, "Imaginary": values.imag}
    return {"": values if values.dtype.kind == "f" else values.astype(float)}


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
    step, ax = 1 if fs is None else 1 / as_positive(fs, "fs"), axes_for(ax)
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
    parts, ax = _parts(x), axes_for(ax)
    values = np.array(list(parts.values()))
    n, peak = values.shape[1], np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    ring = 1j * np.exp(-1j * np.linspace(0, tau, 361))
    ax.plot(ring.real, ring.imag, "k", linewidth=0.5)
    base = 1j * np.exp(-1j * tau * np.arange(n) / n)
    for colour, (label, part) in enumerate(parts.items()):
        tips = base * (1 + 0.5 * part / peak)
        ax.plot([base.real, tips.real], [base.imag, tips.imag], f"C{colour}")
        ax.plot(tips.real, tips.imag, f"C{colour}o", markersize=4, label=label)
    values = without_rounding(values, peak)
    for m in range(0, n, -(-n // _MOST_LABELS)):
        text = f"x[{m}] = {values[0, m]:.3g}" if n <= 12 and len(parts) == 1 else str(m)
        at = base[m] * (1.9 if "=" in text else 1.7)
        ax.text(at.real, at.imag, text, ha="center", va="center", fontsize="small")
    if len(parts) > 1:
        legend_beside(ax)
    ax.set(aspect="equal", xlim=(-2.4, 2.4), ylim=(-2.1, 2.1), xticks=[], yticks=[])
    ax.set(xlabel="Time (samples, clockwise)", ylabel="Amplitude (outwards)", frame_on=False)
    return ax
