"""Whether a plan pays: what a filter costs by the library's own loop and in a planned form.

Costs are rough nanoseconds of one CPU thread, from `benchmarks/sizes.py`. Only their ratios matter.
"""

from math import prod

import numpy as np

from .._core.coefficients import Filter, Sections
from .._core.dtypes import DOUBLE, DType, real_of
from .host_plans import MOST_STATES, has_gaps
from .needs import Request
from .probe import probed_samples

_LEAST_PLANNING = 2e6
# Planning runs on one thread, and filtering on at least so many.
_THREADS = 2
# So many filters on such short rows take each step of the recursion together.
_MANY_FILTERS, _SHORT_ROW = 64, 4096


def _direct_form(given: Filter, dtype: DType) -> float:
    """Of one sample."""
    return (5 + 1.4 * given.stages * given.order) * (3 if dtype.kind == "c" else 1)


def _states(given: Filter) -> int | None:
    """Those of the blocked form, or None if the plan is a delay line or a banded solver."""
    if isinstance(given, Sections):
        return 2 * given.stages
    poles = int(np.flatnonzero(given.a.reshape(-1, given.a.shape[-1]).any(axis=0))[-1])
    return None if poles > MOST_STATES or has_gaps(given.a[..., : poles + 1]) else poles


def _planned_form(given: Filter, dtype: DType, states: int | None) -> float:
    """Of one sample."""
    parts = (1 + (dtype.kind == "c")) * (1 + (given[-1].dtype.kind == "c"))
    if states is None:
        return parts * (30 + int(np.count_nonzero(given[-1])) / prod(given.batch) / 3)
    taps = given.stages * given.order - states
    each = 4 + states / 3 + states**2 / 150 + taps / 30
    return parts * each * (2 if real_of(dtype) == DOUBLE else 1)


@np.errstate(all="ignore")
def _planning(given: Filter, length: int, states: int) -> float:
    """For rows of `length`, if every form has to be tried."""
    each = 500 * states**3 + probed_samples(given.cascade(), length) * (150 + 10 * states)
    return _THREADS * (_LEAST_PLANNING + prod(given.batch) * each)


def pays_to_plan(given: Filter, request: Request) -> bool:
    """By the whole cost of this one call, as if nothing were cached. A stream plans once."""
    if request.length <= _SHORT_ROW and prod(given.batch) >= _MANY_FILTERS:
        return True
    samples = request.samples * (2 if request.start == "steady" else 1)
    direct = samples * _direct_form(given, request.dtype)
    if direct < _LEAST_PLANNING and not request.is_repeated:
        return False
    states = _states(given)
    saving = direct - samples * _planned_form(given, request.dtype, states)
    if request.is_repeated or saving < _LEAST_PLANNING:
        return request.is_repeated and saving > 0
    return states is None or saving > _planning(given, request.length, states)
