"""A sample rate or spacing with one of astropy's units, which the axes of a result inherit."""

from typing import Any

import numpy as np

from xdsp_backends import Array


def split_unit(value: Any) -> tuple[Any, Any]:
    """The plain value, and its unit or None."""
    unit = getattr(value, "unit", None) if isinstance(value, np.ndarray) else None
    return (value, None) if unit is None else (value.value, unit)


def with_unit(axis: Array, unit: Any, power: int = 1) -> Array:
    """Only NumPy's arrays can carry one."""
    return axis << unit**power if unit is not None and isinstance(axis, np.ndarray) else axis
