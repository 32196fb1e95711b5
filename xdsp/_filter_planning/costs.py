"""Whether a plan pays: what a filter costs by the library's routine and in a planned form.

Costs are rough nanoseconds of one CPU thread, from `benchmarks/sizes.py`. Only their ratios matter.
"""

from math import prod

import numpy as np

from .._core.coefficients import Filter, Sections
from .._core.dtypes import DOUBLE, DType, real_of
from .host_plans import MOST_STATES, has_sparse_feedback
from .probe import probed_samples
from .spec import FilterCall

_LEAST_PLANNING = 2e6
# Planning runs on one thread, and filtering on at least so many.
_THREADS = 2
# So many filters on such short rows take each step of the recursion together.
_MANY_FILTERS, _SHORT_ROW = 64, 4096


def _direct_form(coefficients: Filter, dtype: DType) -> float:
    """Of one sample."""
    if_complex = 1.5 if isinstance(coefficients, Sections) else 3
    each = 5 + 1.4 * coefficients.stages * coefficients.order
    return each * if_complex if dtype.kind == "c" else each


def _states(coefficients: Filter) -> int | None:
    """Those of the blocked form, or None if the plan is a delay line or a banded solver."""
    if isinstance(coefficients, Sections):
        return 2 * coefficients.stages
    a = coefficients.a
    poles = int(np.flatnonzero(a.reshape(-1, a.shape[-1]).any(axis=0))[-1])
    return None if poles > MOST_STATES or has_sparse_feedback(a[..., : poles + 1]) else poles


def _planned_form(coefficients: Filter, dtype: DType, states: int | None) -> float:
    """Of one sample."""
    parts = (1 + (dtype.kind == "c")) * (1 + (coefficients[-1].dtype.kind == "c"))
    if states is None:
        return parts * (30 + int(np.count_nonzero(coefficients[-1])) / prod(coefficients.batch) / 3)
    taps = coefficients.stages * coefficients.order - states
    each = 4 + states / 3 + states**2 / 150 + taps / 30
    return parts * each * (2 if real_of(dtype) == DOUBLE else 1)


@np.errstate(all="ignore")
def _planning(coefficients: Filter, length: int, states: int) -> float:
    """For rows of `length`, if every form has to be tried."""
    each = 500 * states**3 + probed_samples(coefficients.cascade(), length) * (150 + 10 * states)
    return _THREADS * (_LEAST_PLANNING + prod(coefficients.batch) * each)


def pays_to_plan(coefficients: Filter, call: FilterCall) -> bool:
    """By the whole cost of this one call, as if nothing were cached. A stream plans once."""
    if call.length <= _SHORT_ROW and prod(coefficients.batch) >= _MANY_FILTERS:
        return True
    samples = call.samples * (2 if call.start == "steady" else 1)
    direct = samples * _direct_form(coefficients, call.dtype)
    if direct < _LEAST_PLANNING and not call.is_repeated:
        return False
    states = _states(coefficients)
    saving = direct - samples * _planned_form(coefficients, call.dtype, states)
    if call.is_repeated or saving < _LEAST_PLANNING:
        return call.is_repeated and saving > 0
    return states is None or saving > _planning(coefficients, call.length, states)
