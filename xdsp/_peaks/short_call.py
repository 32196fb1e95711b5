"""`find_peaks` as one run of the library's routine, which is quicker than our steps are."""

from typing import Any

import numpy as np

from xdsp_backends import HOST, Array

from . import delegated
from .measures import as_options, in_single

_NUMBERS = frozenset({type(None), int, float, np.float64, np.float32, np.int64})


def _is_plain(limit: Any, x: Array) -> bool:
    """Whether a condition needs no checking or conversion."""
    if type(limit) in (tuple, list):
        return len(limit) == 2 and _NUMBERS.issuperset(map(type, limit))
    return type(limit) is np.ndarray and limit.shape == x.shape and limit.dtype.char in "df"


def suits(x: Any, limits: list[Any]) -> bool:
    """`limits` are the conditions as given, from `plateau_size` to `width`."""
    if type(x) is not np.ndarray or x.ndim != 1 or x.dtype.char not in "dfhil":
        return False
    for limit in limits:
        if type(limit) not in _NUMBERS and not _is_plain(limit, x):
            return False
    if limits[2] is not None and not HOST.known_finite(x):  # its differences would warn
        return False
    is_short = x.size <= delegated.SHORT or limits[3] is limits[4] is None
    return is_short and HOST.routines.find_peaks is not None


def find_peaks(x: Array, limits: list[Any], distance: Any, wlen: Any, rel_height: Any) -> Any:
    assert HOST.routines.find_peaks
    if not (distance is wlen is None and type(rel_height) is float and 0 <= rel_height <= 1):
        distance, reach, rel_height = as_options(distance, wlen, rel_height, x.size)
        wlen = delegated.wlen_for(reach, x.size)
    plateau, height, threshold, prominence, width = limits
    peaks, known = HOST.routines.find_peaks(
        x, height, threshold, distance, prominence, width, wlen, rel_height, plateau
    )
    return peaks, in_single(known) if known and x.dtype.char == "f" else known
