"""What a filter costs on a CPU, by the library's own loop and by a plan, in nanoseconds.

The figures are rough fits to `benchmarks/sizes.py`. Only their ratios matter.
"""

from math import prod

import numpy as np

from .._core.coefficients import Filter, Polynomials
from .._core.dtypes import DOUBLE, DType, real_of
from .host_plans import MOST_STATES, has_gaps
from .probe import probed_samples

#: No plan takes less.
LEAST_PLANNING = 2e6
# Planning runs on one thread, and filtering on at least so many.
_THREADS = 2


def _poles(given: Filter) -> int:
    if isinstance(given, Polynomials):
        return int(np.flatnonzero(given.a.reshape(-1, given.a.shape[-1]).any(axis=0))[-1])
    return 2 * given.stages


def direct_form(given: Filter, dtype: DType, samples: int) -> float:
    return samples * (5 + 1.4 * given.stages * given.order) * (3 if dtype.kind == "c" else 1)


def running(given: Filter, dtype: DType, samples: int) -> float:
    """That of the planned form."""
    poles, parts = _poles(given), (1 + (dtype.kind == "c")) * (1 + (given[-1].dtype.kind == "c"))
    if isinstance(given, Polynomials) and (poles > MOST_STATES or has_gaps(given.a)):
        return samples * parts * (30 + np.count_nonzero(given.a) / prod(given.batch) / 3)
    taps = given.stages * given.order - poles
    each = 4 + poles / 3 + poles**2 / 150 + taps / 30
    return samples * parts * each * (2.5 if real_of(dtype) == DOUBLE else 1)


def planning(given: Filter, length: int) -> float:
    """For rows of `length`, if every form has to be tried."""
    poles = _poles(given)
    if isinstance(given, Polynomials) and (poles > MOST_STATES or has_gaps(given.a)):
        return LEAST_PLANNING
    each = 500 * poles**3 + probed_samples(given.cascade(), length) * (150 + 10 * poles)
    return _THREADS * (LEAST_PLANNING + prod(given.batch) * each)
