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
