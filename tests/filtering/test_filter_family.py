"""The documented bounds, on filters that are drawn at random."""

from functools import cache

import numpy as np
import pytest

import xdsp

from ..support.checks import error, noise
from ..support.filters import KINDS, Drawn, bound, drawn, polynomials, sections
from ..support.libraries import Jax

pytestmark = [pytest.mark.both_paths, pytest.mark.sweep, pytest.mark.quick_on("numpy-portable")]
every_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
on_three = pytest.mark.not_on("jax-jit", "strict", "dask", "cupy-sim", "mlx")


@cache
def case(kind, seed):
    x = noise((20_000, 3000, 40_000)[seed % 3], dtype="f4", seed=seed)
    return drawn(kind, seed, x), x


def cases(xp, kind, first, many, few):
    """Few on JAX, which compiles each, and more of the designs than of the other kinds."""
    count = (few if isinstance(xp, Jax) else many) // (1 if kind in (sections, polynomials) else 2)
    first += 50 * (xp.namespace is not np)
    for seed in range(first, first + count):
        yield case(kind, seed)


@every_kind
@on_three
def test_from_rest(xp, kind):
    for given, x in cases(xp, kind, 0, 30, 4):
        exact, scipys = given.exact(x), given.scipys(x)
        for dtype in (np.float32, np.float64):
            y = xp(given.ours, x.astype(dtype))
            assert y.dtype == dtype
            assert error(y, exact) <= bound(dtype, scipys, exact), given.name


@every_kind
@on_three
def test_forwards_and_backwards(xp, kind):
    for given, x in cases(xp, kind, 100, 12, 2):
        exact, scipys = given.exact_both_ways(x), given.scipys_both_ways(x)
        for dtype in (np.float32, np.float64):
            y = xp(given.ours_both_ways, x.astype(dtype))
            assert error(y, exact) <= bound(dtype, scipys, exact), given.name


@every_kind
@on_three
def test_in_blocks_through_a_float64_state(xp, kind):
    for given, x in cases(xp, kind, 200, 12, 2):
        exact, scipys = given.exact(x), given.scipys(x)
        for dtype in (np.float32, np.float64):
            state, blocks = given.rest(), []
            for block in np.split(x.astype(dtype), 8):
                y, state = xp(given.ours, block, zi=state)
                blocks.append(y)
            assert error(np.concatenate(blocks), exact) <= bound(dtype, scipys, exact), given.name


@pytest.mark.parametrize("size", [20, 1000])
@on_three
@pytest.mark.optimised
def test_as_a_float32_stream(xp, size):
    for given, x in cases(xp, sections, 300, 6, 2):
        x, stream = x[: 200 * size], xdsp.stream.SOS(*given.coefficients)

        def streamed(*blocks, stream=stream):
            state, outputs = stream.init(blocks[0]), []
            for block in blocks:
                y, state = stream.step(block, state)
                outputs.append(y)
            return tuple(outputs)

        y = np.concatenate(xp(streamed, *np.split(x, x.size // size)))
        assert error(y, given.exact(x)) <= 2e-6, given.name


@every_kind
@pytest.mark.not_on("numpy", "jax-jit", "strict", "dask", "cupy-sim", "mlx")
def test_device_coefficients_are_within_a_hundred_times_the_plain_recursion(xp, kind):
    checked = 0
    for given, x in cases(xp, kind, 400, 20, 2):
        for dtype in (np.float32, np.float64):
            rounded = Drawn(given.name, tuple(p.astype(dtype) for p in given.coefficients))
            with np.errstate(all="ignore"):
                exact = rounded.exact(x)
                plain = error(rounded.scipys(x, dtype), exact)
            if plain < 0.01:  # or else the rounding of its coefficients has ruined the filter
                function = xdsp.sosfilt if kind is sections else xdsp.lfilter
                y = xp(function, *rounded.coefficients, x.astype(dtype))
                assert error(y, exact) <= 100 * plain, given.name
                checked += 1
    assert checked
