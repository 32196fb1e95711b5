"""What the plots share."""

from typing import Any

import numpy as np

from xdsp_backends import Array

from .._core.checks import as_positive
from .._core.inputs import as_signal, backend_of


def axes_for(ax: Any, rows: int = 1, **options: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "xdsp.plot needs Matplotlib; install it, or xdsp with the extra plot"
        ) from error
    return pyplot.subplots(rows, layout="constrained", **options)[1]


def as_drawn(x: object, most_ndim: int) -> Array:
    x = as_signal(backend_of(x=x), x, "x")
    if x.ndim > most_ndim or 0 in x.shape:
        allowed = "(samples,)" if most_ndim == 1 else "(samples,) or (channels, samples)"
        raise ValueError(f"x must have shape {allowed} and not be empty, got {tuple(x.shape)}")
    return x


def on_host(x: object) -> Array:
    return backend_of(x=x).to_host(x)


def decibels(power: Array, dynamic_range: float) -> Array:
    level = 10 * np.log10(np.maximum(power.astype(float), 1e-300))
    top = level[np.isfinite(level)].max(initial=-300)
    return np.maximum(level, top - as_positive(dynamic_range, "dynamic_range"))


def frequency_label(fs: float | None) -> str:
    return "Frequency (rad/sample)" if fs is None else "Frequency (Hz)"


def draw_curve(ax: Any, x: Array, y: Array, unit: float = 1) -> None:
    """A line for each row of `y`. Lines that are flat but for rounding get a view of +-`unit`."""
    ax.plot(x, y.T)
    finite = y[np.isfinite(y)]
    if finite.size and np.ptp(finite) <= max(1e-3 * unit, 1e-5 * abs(finite).max()):
        ax.update_datalim([(x[0], finite[0] - unit), (x[0], finite[0] + unit)])
    ax.margins(x=0)
    ax.grid(True, alpha=0.3)


def draw_levels(ax: Any, t: Array, f: Array, levels: Array, label: str) -> None:
    """An image with a colour bar of at least 1 dB, so that rounding is not drawn as a pattern."""
    finite = levels[np.isfinite(levels)]
    lowest = min(finite.min(), finite.max() - 1) if finite.size else None
    image = ax.pcolormesh(t, f, levels, vmin=lowest, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=label)


def legend_beside(ax: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def without_rounding(x: Array, peak: float) -> Array:
    """Zeros for the elements of a real array that are lost in the rounding of `peak`."""
    noise = 32 * np.finfo(x.dtype).eps * peak if x.dtype.kind == "f" and x.itemsize > 2 else 0
    return np.where(abs(x) <= noise, 0, x)
