"""An engine holds no arithmetic: given another formula, it gives that formula's result."""

from itertools import product
from math import prod

import numpy as np
import pytest

from xdsp._core.inputs import backend_of
from xdsp_backends import HOST, Cut, Mix, SparseRows, Stack, StageFormula, Steps, View
from xdsp_backends.numpy_.compiled import compiler, stacks
from xdsp_backends.numpy_.compiled.ir import CompilerError

from ..support.checks import assert_close, noise
from .calls import at_any_size


def lopsided(be, values, twiddles):
    """No butterfly of any DFT, and not even linear."""
    first, *others = values
    turned = [be.xp.conj(z) * w - 0.25 * first for z, w in zip(others, twiddles, strict=True)]
    return (be.xp.real(others[0]) * first * 0.1 - others[-1] / 2, *turned)


def by_definition(x, stack):
    """Each butterfly in turn."""
    x, n, table, stages = x.astype(complex), x.shape[-1], iter(stack.twiddles), []
    for number, radix in enumerate(stack.radices):
        size = n // prod(stack.radices[:number])
        stages.append([])
        for start in range(0, n, size):
            for column in range(size // radix):
                if stack.has_own_twiddles or not column:
                    twiddles = [next(table) for _ in range(radix - 1)]
                stages[-1].append((slice(start + column, start + size, size // radix), twiddles))
    for stage in stages[:: -1 if stack.backwards else 1]:
        for where, twiddles in stage:
            x[..., where] = np.stack(lopsided(HOST, x[..., where].T, twiddles)).T
    return x


def in_a_kernel(kernel):
    return lambda x, *others: backend_of(x=x).run(kernel, x, *others)  # which selects the device


@pytest.mark.parametrize("radices", [(2,), (3, 2, 2, 2), (2, 5, 2), (2,) * 9], ids=str)
@pytest.mark.parametrize("has_own_twiddles", [False, True])
@pytest.mark.parametrize("backwards", [False, True])
def test_another_butterfly(xp, radices, has_own_twiddles, backwards):
    def kernel(be, x, table):
        def rows(be, x, table):
            return be.stack(x, (stack._replace(twiddles=table[0, :]),))

        return be.rows(rows, x, table[None, :], 0)

    x = noise(3, prod(radices), dtype="c8")
    table = noise(len(radices) * prod(radices), dtype="c8") / 2
    stack = Stack(lopsided, radices, table, has_own_twiddles, backwards)
    assert_close(xp(in_a_kernel(kernel), x, table), by_definition(x, stack))


def _blend(be, a, b, weight, level):
    return be.xp.where(be.xp.real(a) > level, a * weight, -b)


def _shifted(be, x, offset):
    return x - offset


@pytest.mark.not_on("dask")  # its tasks are NumPy's
def test_other_passes_around_the_stages(xp):
    def kernel(be, x, offsets, weights, first, second):
        blend = Mix(_blend, (weights, 0.25), (first, second))
        passes = Mix(_shifted, (offsets,)), Cut(1, 14), View.PAIRED, blend, View.UNPAIRED
        return be.stack(x, passes)

    x, offsets = noise(2, 1, 12, dtype="f4"), noise(2, 1, 1, dtype="f4")
    weights, first, second = noise(5, 4, dtype="c8"), np.int32([6, 0, 0, 3]), np.int32([1, 2, 5, 4])
    z = np.pad((x - offsets)[..., 1:], [(0, 0), (0, 0), (0, 3)]).view("c8")
    expected = _blend(HOST, z[..., first], z[..., second], weights, 0.25).copy().view("f4")
    assert_close(xp(in_a_kernel(kernel), x, offsets, weights, first, second), expected)


def squared_distance(be, weight, sample):
    return (weight - sample) * (weight - sample) + 1


@pytest.mark.parametrize(("period", "hop"), [(1, 1), (3, 2)])
@pytest.mark.not_on("dask")
def test_another_term(xp, period, hop):
    """Its term of a zero is not zero, so one beyond the signal or the bounds would show."""

    def kernel(be, x, starts, weights, bounds):
        rows = SparseRows(starts, weights, bounds, hop, 13, squared_distance)
        return be.sparse_product(x, rows, -5, count)

    x, weights, count = (
        noise(2, 200, dtype="f4"),
        noise(11, period, dtype="f4"),
        205 * period // hop,
    )
    starts = np.int32([[2, 0, 1]])[:, :period]
    bounds = np.int32([[[1, 0, 4]], [[11, 9, 4]]])[..., :period]
    expected = np.zeros((2, count))
    for output in range(count):
        turn, phase = divmod(output, period)
        for k in range(*bounds[:, 0, phase]):
            if 0 <= (at := turn * hop + starts[0, phase] + k - 5) < 200:
                expected[:, output] += squared_distance(None, weights[k, phase], x[:, at])
    with at_any_size():
        assert_close(xp(in_a_kernel(kernel), x, starts, weights, bounds), expected)


def _rates(be, floor, rates):
    return rates[0], be.xp.abs(rates[1]) + floor


def _follower(be, weights, state, x):
    """An envelope follower with a memory of its input: no linear filter."""
    level, last = state
    level = level + be.xp.where(x > level, *weights) * (x - level)
    return (level, x), level - 0.25 * last


@pytest.mark.parametrize("hop", [None, 1, 7, 300])
@pytest.mark.parametrize("rows", [1, 3, 9])
@pytest.mark.not_on("dask")
def test_another_step(xp, hop, rows):
    def kernel(be, x, state, rates):
        steps = Steps(StageFormula(_rates, _follower, 0.01), (rates,), hop)
        return be.recur(steps, x, state, np.dtype("f4"))

    n, stages = 520 if xp.namespace is np else 30, 5
    x, state = noise(rows, n, dtype="f4"), noise(rows, stages, 2, dtype="f4")
    rates = abs(noise(rows, -(-n // (hop or n)), stages, 2, dtype="f4")) / 5
    expected, final = x.astype(float), state.astype(float)
    for time, k in product(range(n), range(stages)):
        weights = _rates(HOST, 0.01, rates[:, time // (hop or n), k].T)
        after, y = _follower(HOST, weights, final[:, k].T.copy(), expected[:, time].copy())
        final[:, k], expected[:, time] = np.transpose(after), y
    got = xp(in_a_kernel(kernel), x, state, rates if hop else rates[:, 0])
    assert_close(got, (expected, final), 2e-6)


def test_the_targets_own_sine_and_quotient():
    x, z = (
        np.geomspace(1e-300, 6e7, 8000).reshape(8, -1) * np.sign(noise(8, 1000)),
        noise(8, 50, dtype=complex),
    )
    x[0, :99] = np.arange(99) * np.pi / 2
    sine = stacks.stack(x, (Mix(lambda be, x: be.xp.sin(x), ()),), False, lambda: 1)
    np.testing.assert_allclose(sine, np.sin(x), 5e-16, 1e-30)
    for scale in (1e-300, 1, 1e300):
        mix = Mix(lambda be, a, b: a / b, (z[::-1] * scale,))
        assert_close(stacks.stack(z * scale, (mix,), False, lambda: 1), z / z[::-1])


def _logarithm(be, x):
    return be.xp.log2(be.xp.abs(x))


@pytest.mark.parametrize(
    ("formula", "dtype"), [(_logarithm, "f8"), (_shifted, ">f8"), (_shifted, np.longdouble)]
)
def test_what_the_target_lacks_is_left_to_the_portable_code(formula, dtype):
    x, mix = noise(3, 9).astype(dtype), Mix(formula, (0.5,) * (formula is _shifted))
    if x.dtype != np.float64 or formula is _logarithm:  # a long double may be a double
        with pytest.raises(CompilerError):
            stacks.stack(x, (mix,), False, lambda: 1)
    np.testing.assert_array_equal(HOST.stack(x, (mix,)), formula(HOST, x, *mix.operands))
    assert compiler.why_not() is None
