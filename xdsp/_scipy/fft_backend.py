"""SciPy's protocol for a backend of `scipy.fft`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .attempt import attempted, is_plain

DOMAIN = "numpy.scipy.fft"
# With fewer points xdsp would only pass the call back.
_FEWEST_POINTS = 2**16


def dispatched(method: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    """The result of one of `scipy.fft`'s functions, with SciPy's dtype and memory order."""
    ours, x = vars(sys.modules["xdsp"]).get(method.__name__), args[0] if args else kwargs.get("x")
    kinds = "fd" if method.__name__.lstrip("i").startswith("d") else "fdFD"  # see `orthogonalize`
    is_ours = ours and is_plain(x) and x.dtype.char in kinds and x.size >= _FEWEST_POINTS
    if ours and is_ours and "method" not in kwargs:
        y = attempted(ours, *args, **kwargs)
        if y is not None:
            return np.ascontiguousarray(y)
    # A global backend replaces SciPy's own, so to decline would leave the call with none.
    with sys.modules["scipy.fft"].set_backend("scipy", only=True):
        return method(*args, **kwargs)
