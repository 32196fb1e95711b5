"""Reading a vector of times: its step, whether it is even, and how many steps it spans."""

from math import floor
from typing import NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from .inputs import as_reals, at_least_1d, check_not_empty, is_host, peeked

# Times that have been printed and read back are even to this share of a step, or to 8 decimals.
_PRINTED, _DECIMALS, _COARSEST = 2e-5, 2e-8, 1e-3


class Times(NamedTuple):
    #: (n,), as `as_reals` gives them.
    array: Array
    #: The same in float64 on the host, or None if they cannot be read without a wait.
    values: Array
    #: How far the dtype that they came in may have moved one.
    rounding: float

    def ends(self, be: Backend) -> Array:
        """The first time and the last; on the host, unless that would lose a gradient."""
        is_known = self.values is not None and (
            is_host(self.array) or not be.is_differentiated(self.array)
        )
        return (self.values if is_known else self.array)[:: max(self.array.shape[0] - 1, 1)]

    def is_uneven(self) -> bool:
        """False if the values are not known."""
        if (t := self.values) is None or not np.isfinite(t).all():
            return t is not None
        if t.size < 3:
            return False
        step = step_of(t, t.size)
        slack = _PRINTED * abs(step) + min(_DECIMALS, _COARSEST * abs(step))
        is_steady = abs(np.diff(t) - step).max() <= slack + 2 * self.rounding
        drift = abs(t - t[0] - step * np.arange(t.size)).max()
        return not (is_steady and drift <= t.size * slack + 2 * self.rounding)

    def whole_steps(self, step: float) -> int:
        """From time 0 to the last. One that falls short of a step by its rounding counts."""
        steps = float(self.values[-1]) / step
        allowed = min(2 * self.rounding / step + _PRINTED, 0.5)
        return round(steps) if abs(steps - round(steps)) <= allowed else floor(steps)


def step_of(ends: Array, count: int) -> Array:
    """From the whole span of `count` times, since two neighbours share most of their digits."""
    return (ends[-1] - ends[0]) / max(count - 1, 1)


def as_time_vector(be: Backend, value: object, name: str) -> Times:
    array = at_least_1d(as_reals(be, value, name))
    check_not_empty(array, -1, name)
    if array.ndim > 1:
        raise ValueError(f"{name} must have one dimension, got shape {tuple(array.shape)}")
    if (values := peeked(be, array)) is None:
        return Times(array, None, 0)
    dtype = np.asarray(value).dtype if is_host(array) else be.dtype_of(array)
    eps = max(np.finfo(dtype if dtype.kind == "f" else float).eps, np.finfo(float).eps)
    return Times(array, values.astype(float, copy=False), float(eps) * float(abs(values).max()))
