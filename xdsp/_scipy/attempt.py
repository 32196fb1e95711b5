"""Trying a call that SciPy gets instead if anything about it is unusual."""

from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np

from .._core.checks import IS_STRICT


def is_plain(x: object) -> TypeGuard[np.ndarray[Any, Any]]:
    """Whether `x` is an array with no meaning of its own, such as a mask or a unit."""
    return type(x) in (np.ndarray, np.memmap)


def attempted(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """The result, or None in place of an error or a warning. Those are for SciPy to word."""
    token = IS_STRICT.set(True)
    try:
        return function(*args, **kwargs)
    except (ValueError, TypeError, Warning):
        return None
    finally:
        IS_STRICT.reset(token)
