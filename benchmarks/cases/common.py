"""Inputs, and the usual kind of case."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import xdsp

from ..harness import Call, Case

AUDIO, SAMPLES = (8, 480_000), 8 * 480_000
SOS = signal.butter(8, 0.2, output="sos")
# How other layouts of the same amount of data are filtered: shape, dtype and axis.
LAYOUTS = {
    "one channel": ((SAMPLES,), "f4", -1),
    "10,000 x 384": ((10_000, 384), "f4", -1),
    "time on axis 0": (AUDIO[::-1], "f4", 0),
    "float64": (AUDIO, "f8", -1),
    "complex64": (AUDIO, "c8", -1),
}


def noise(*shapes: Any, dtype: Any = "f4") -> Callable[[], tuple[Any, ...]]:
    def make() -> tuple[Any, ...]:
        rng = np.random.default_rng(0)
        parts = [rng.standard_normal((2, *np.atleast_1d(shape))) for shape in shapes]
        return tuple((p[0] + 1j * p[1] if "c" in dtype else p[0]).astype(dtype) for p in parts)

    return make


def against_scipy(group: str, name: str, inputs: Any, call: Call, **options: Any) -> Case:
    """`call(library, *inputs)` for xdsp and for `scipy.signal`."""
    return Case(
        group, name, inputs, partial(call, xdsp), {"SciPy": partial(call, signal)}, **options
    )


def own(library: Any, coefficients: Any, x: Any) -> Any:
    """SciPy needs coefficients in the signal's precision to work in that precision."""
    return coefficients if library is xdsp else np.asarray(coefficients, x.real.dtype)
