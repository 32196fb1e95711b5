"""Exact convolution of integers, in floating point where that is faster."""

from itertools import product
from math import ceil, log2, prod

import numpy as np

from xdsp_backends import Array, Backend

from .._core.checks import warn
from .._core.dtypes import widest
from .._core.inputs import is_host, is_host_data
from .._core.running import Numerics
from . import methods

# An FFT rounds to the right integers if their sum leaves this many bits of a float unused.
_FFT_SPARE_BITS = 9


def largest(be: Backend, given: object, x: Array) -> int:
    """A bound on the size of `x`: from its values if it was `given` on the host, or its type."""
    if is_host(x) or is_host_data(given):
        values = x if is_host(x) else np.asarray(given)
        return max(int(values.max(initial=0)), -int(values.min(initial=0)))
    dtype = be.dtype_of(x)
    return 1 if dtype.kind == "b" else max(int(np.iinfo(dtype).max), -int(np.iinfo(dtype).min))


def warn_of_overflow(be: Backend, bound: int) -> None:
    if be.default_int.itemsize < 8 and bound > np.iinfo(be.default_int).max:
        warn(
            f"these integers may add up to {bound:.1e}, and the result would silently wrap around "
            f"in {be.default_int}; enable 64-bit types (jax_enable_x64 on JAX), or pass floats"
        )


def _limbs(be: Backend, x: Array, count: int, bits: int) -> list[Array]:
    """The digits of `x` in base 2^bits, lowest first. The last has the sign."""
    limbs, x = [], x if count == 1 else be.cast(x, be.default_int)
    for _ in range(count - 1):
        limbs.append(x % 2**bits)
        x = x // 2**bits
    return [*limbs, x]


def _limb_counts(bits: tuple[int, int], budget: float) -> tuple[int, int]:
    """The fewest limbs for two operands, so that a product of two has at most `budget` bits."""
    counts = product(range(1, max(bits[0], 1) + 1), range(1, max(bits[1], 1) + 1))
    fitting = ((p, q) for p, q in counts if ceil(bits[0] / p) + ceil(bits[1] / q) <= budget)
    return min(fitting, key=prod)


def convolve(be: Backend, x: Array, h: Array, problem: methods.Problem) -> Array:
    """`h` is the shorter operand."""
    n, m = (prod(a.shape[-len(problem.starts) :]) for a in (x, h))
    bits, digits = problem.integer_bits, np.finfo(widest(be)).nmant + 1
    assert bits is not None
    budget = digits - _FFT_SPARE_BITS - log2(n * m) / 2
    problem = problem._replace(
        numerics=Numerics(widest(be), False, rounded=True), doubt_filter=False
    )
    if problem.method == "direct" or not be.has_float64 or budget < 2:
        problem, budget = problem._replace(method="direct"), digits - log2(m)
        # GPU libraries have no fast matrix product of integers.
        as_integers = not be.pays_per_operation and (sum(bits) > budget or not be.has_float64)
        takes_integers = be.window_support.longest_period is None
        if as_integers or (takes_integers and methods.is_one_pass(be, h, problem)):
            return methods.convolve(
                be, x, h, problem._replace(numerics=Numerics(be.default_int, False))
            )
        if budget < 2:
            raise ValueError(f"integers with {m:,} terms in a sum need float64 here; pass floats")
    if sum(bits) <= budget:
        return methods.convolve(be, x, h, problem)
    counts = _limb_counts(bits, budget)
    steps = [ceil(size / count) for size, count in zip(bits, counts, strict=True)]
    x_limbs, h_limbs = map(_limbs, (be, be), (x, h), counts, steps)
    total = 0
    for (i, x_limb), (j, h_limb) in product(enumerate(x_limbs), enumerate(h_limbs)):
        # The sum is exact modulo 2^64, so a term may overflow as long as the result fits.
        if (shift := i * steps[0] + j * steps[1]) < 64:
            term = methods.convolve(be, x_limb, h_limb, problem)
            total = total + term * 2 ** (shift // 2) * 2 ** (shift - shift // 2)
    return total
