"""Analysing and designing filters."""

import warnings
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy import pi

import xdsp

from .support.checks import assert_close, noise
from .support.libraries import Host
from .support.references import dense_phase


@given(
    st.integers(1, 80),
    st.sampled_from([1, 2, 7, 32, [0.3], noise(9), noise(2, 3)]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([float, complex]),
)
def test_freqz_matches_scipy(taps, worN, whole, nyquist, dtype):
    b, options = noise(taps, dtype=dtype), {"whole": whole, "fs": 10, "include_nyquist": nyquist}
    if np.ndim(worN) == 0 and worN == 1 and nyquist:
        worN = 3
    for a in (2, [1, -0.5]):
        assert_close(xdsp.freqz(b, a, worN, **options), scipy.signal.freqz(b, a, worN, **options))


@pytest.mark.parametrize(
    ("b", "a", "worN"),
    [
        ((5, 2, 1), (3,), 8),
        ((5,), (3, 4, 1), 8),
        ((5, 2, 1, 1), (2, 3, 1), noise(4)),
        ((5, 4), (2,), noise(4)),
    ],
)
def test_freqz_has_its_taps_first(xp, b, a, worN):
    b, a = noise(*b), noise(*a, seed=1)
    assert_close(xp(xdsp.freqz, b, a, worN), scipy.signal.freqz(b, a, worN))


def test_freqz_takes_real_frequencies_of_a_complex_type():
    assert_close(xdsp.freqz([1, 1], worN=2 + 0j), ([2], [1 + np.exp(-2j)]))


def test_freqz_calls_plot():
    calls = []
    result = xdsp.freqz([1, 2], worN=4, plot=lambda w, h: calls.append((w, h)))
    assert_close(calls[0], result)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_group_delay_at_zeros_on_the_unit_circle(xp, dtype):
    w = np.array([pi, pi - 1e-8, pi - 1e-3, 1], dtype)
    for b, delay in (([1, 1], 0.5), ([1, 2, 1], 1), (np.poly([-1] * 12), 6)):
        assert_close(xp(xdsp.group_delay, (np.array(b, dtype), 1), w)[1], np.full(4, delay))


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_group_delay_at_such_zeros_without_linear_phase(multiplicity):
    w = np.array([pi, pi - 1e-12, 2])
    rest = scipy.signal.group_delay(([1, -0.3], 1), w)[1]
    b = np.poly([-1] * multiplicity + [0.3])
    assert_close(xdsp.group_delay((b, 1), w)[1], multiplicity / 2 + rest, 1e-10)


def test_group_delay_beside_a_zero_that_is_only_near_the_circle():
    r = 1 - 1e-6
    assert_close(xdsp.group_delay(([1, -r], 1), [0.0])[1], [-r / (1 - r)], 1e-9)


@pytest.mark.parametrize(("order", "cutoff"), [(8, 0.2), (20, 0.002)])
def test_group_delay_of_sections_from_their_poles(order, cutoff):
    w = np.linspace(0, pi, 9) ** 4 / pi**3
    poles = scipy.signal.butter(order, cutoff, output="zpk")[1][:, None] * np.exp(-1j * w)
    expected = order / 2 + (poles / (1 - poles)).real.sum(axis=0)
    sos = scipy.signal.butter(order, cutoff, output="sos")
    assert_close(xdsp.group_delay_sos(sos, w)[1], expected, 1e-10)


SYSTEMS = {
    "lowpass": scipy.signal.butter(6, 0.05),
    "elliptic": scipy.signal.ellip(5, 1, 60, 0.3),
    "maximum phase": (np.poly([2, 1.5j, -1.5j, -3]).real, [1]),
    "long": (scipy.signal.firwin(201, 0.3), [1]),
    "complex": (noise(9, dtype=complex), [1, 0.9j]),
    "negative": ([-1, 0.2], [1, 0.5]),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_phase_response_on_a_coarse_grid(xp, name):
    b, a = (np.array(p) * 1.0 for p in SYSTEMS[name])
    w, h = scipy.signal.freqz(b, a, 7 * 2**13)
    steps = (np.diff(np.angle(h)) + pi - 0.1) % (2 * pi) - pi + 0.1  # jumps of pi go upwards
    expected = np.angle(h[0]) + np.append(0, np.cumsum(steps))
    assert_close(xp(xdsp.phase_response, b, a, 7), (w[:: 2**13], expected[:: 2**13]), 1e-9)


def test_phase_response_through_multiple_zeros():
    w = np.linspace(-7, 7, 29)
    assert_close(xdsp.phase_response([1, 2, 1], worN=w)[1], -w)
    assert_close(
        xdsp.phase_response([1, 3, 3, 1], worN=w)[1], -1.5 * w + pi * np.round(w / (2 * pi))
    )
    b, a = scipy.signal.butter(8, 0.3, "high")
    w, phase = xdsp.phase_response(b, a, 512)
    assert_close(phase, dense_phase([1], a, 512)[1] - 4 * w, 1e-3)


@pytest.mark.parametrize(
    ("h", "verdict"),
    [
        ([1, 2, 1], (1, 1)),
        ([0, 1, 1, 0, 0], (2, 1.5)),
        ([1, 0, -1], (3, 1)),
        ([1, -1], (4, 0.5)),
        ([1j, 2, -1j], (1, 1)),
        (scipy.signal.firwin(41, 0.5), (1, 20)),
        ([1, 2], None),
        ([1, 2, 1 + 1e-9], None),
        ([0, 0], None),
    ],
)
@pytest.mark.not_on("jax-jit", "dask")  # a verdict needs values
def test_linear_phase(xp, h, verdict):
    with xp.scope([np.zeros(0)]):
        assert xdsp.linear_phase(xp.to(np.array(h) * 1.0)) == verdict


@pytest.mark.parametrize(
    ("poles", "kind"),
    [([0.5j, 0.3, 0.1 + 0.2j, -0.5j, 0.1 - 0.2j], "f"), ([0.2, -0.4], "f"), ([0.5j, 0.3], "c")],
)
def test_allpass_is_real_where_it_can_be(poles, kind):
    sos, z = xdsp.allpass(poles), np.exp(-1j * np.arange(5))
    assert sos.dtype.kind == kind
    expected = np.prod([(z - np.conj(p)) / (1 - p * z) for p in poles], axis=0)
    assert_close(scipy.signal.freqz_sos(sos, np.arange(5.0))[1], expected)


@pytest.mark.parametrize(
    ("name", "ripple"), [("butter", ()), ("cheby1", (0.5,)), ("cheby2", (50,))]
)
@pytest.mark.parametrize(
    ("btype", "edges"),
    [("low", 90), ("high", 310), ("band", [100, 130]), ("band", [2, 480]), ("stop", [50, 300])],
)
@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_designs_match_scipy(name, ripple, btype, edges, order):
    def both(output):
        args = order, *ripple, edges, btype, False, output, 1000
        return getattr(xdsp, name)(*args), getattr(scipy.signal, name)(*args)

    assert_close(*both("ba"), 1e-12)
    ours, theirs = both("zpk")
    assert_close(ours[2], theirs[2], 1e-12)
    assert np.isrealobj(ours[0]) == (name != "cheby2" and btype in ("low", "high"))
    for roots, expected in zip(ours[:2], theirs[:2], strict=True):
        assert_close(np.sort_complex(roots.round(9)), np.sort_complex(expected.round(9)), 1e-9)
    ours, theirs = both("sos")
    assert ours.shape == theirs.shape
    assert_close(scipy.signal.freqz_sos(ours), scipy.signal.freqz_sos(theirs), 1e-10)


@pytest.mark.parametrize("ftype", ["butter", "ellip"])
@pytest.mark.parametrize("order", [0, 1, 6, 7])
@pytest.mark.parametrize(
    ("btype", "edges"),
    [("low", [2**-9]), ("high", [1 - 2**-9]), ("band", [2**-3, 0.127]), ("stop", [0.01, 0.9])],
)
@pytest.mark.not_on("jax")
def test_the_gain_beside_the_roots(xp, ftype, order, btype, edges):
    edges, options = np.float32(edges), {"btype": btype, "ftype": ftype, "output": "zpk"}
    gain = xp(xdsp.iirfilter, order, edges, 1, 60, **options)[2]
    exact = scipy.signal.iirfilter(order, edges.astype(float).squeeze(), 1, 60, **options)[2]
    assert gain == pytest.approx(exact, rel=1e-4, abs=0)


def test_float32_holds_the_gain_of_a_narrow_design(xp):
    sos = xp(xdsp.butter, 20, np.array(0.002, np.float32), output="sos")
    assert abs(sos[:, :3]).min() > 1e-6
    assert_close(
        sos[:, 0].astype(float).prod(), scipy.signal.butter(20, 0.002, output="zpk")[2], 1e-5
    )


def test_batches_of_designs(xp):
    cutoffs = np.array([[0.1], [0.4]])
    assert_close(
        xp(xdsp.butter, 3, cutoffs)[1], [scipy.signal.butter(3, c)[1] for c in cutoffs[:, 0]]
    )
    assert_close(xp(xdsp.firwin, 9, cutoffs), [scipy.signal.firwin(9, c) for c in cutoffs])
    assert_close(
        xp(xdsp.iirnotch, cutoffs[:, 0], 8)[0],
        [scipy.signal.iirnotch(c, 8)[0] for c in cutoffs[:, 0]],
    )


@given(
    st.integers(0, 30), st.integers(1, 4), st.booleans(), st.booleans(), st.sampled_from([None, 40])
)
def test_firwin_matches_scipy(half, edges, pass_zero, scale, width):
    options = {"pass_zero": pass_zero, "scale": scale, "width": width, "fs": 1000}
    numtaps, cutoff = 2 * half + 1 + (pass_zero == edges % 2), [70, 200, 310, 420][:edges]
    assert_close(
        xdsp.firwin(numtaps, cutoff, **options), scipy.signal.firwin(numtaps, cutoff, **options)
    )


@pytest.mark.parametrize(
    "design",
    [
        lambda: xdsp.butter(4, [0.5, 40], "band", fs=360, dtype="f4"),
        lambda: xdsp.butter(5, [49, 51], "band", fs=44000),
        lambda: xdsp.butter(7, 1e-4),
        lambda: xdsp.butter(7, [[0.3], [0.9999]], "high"),
        lambda: xdsp.cheby1(20, 1, 0.05),
    ],
)
def test_a_design_that_rounding_ruins(design):
    with pytest.warns(UserWarning, match='output="sos"'):
        design()


def test_a_design_is_judged_in_the_librarys_precision(require):
    xdsp.butter(4, [0.5, 40], "band", fs=360)
    with pytest.warns(UserWarning, match='float32.*output="sos"'):
        xdsp.butter(4, [0.5, 40], "band", fs=360, xp=require("jax.numpy"))


def is_stable(a):
    """Schur and Cohn's test, in exact arithmetic."""
    a = [Fraction(value) for value in a.tolist()]
    while len(a) > 1 and abs(a[-1]) < abs(a[0]):
        a = [p - a[-1] / a[0] * q for p, q in zip(a[:-1], a[:0:-1], strict=True)]
    return len(a) == 1


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_no_design_is_unstable_without_a_warning(dtype):
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(150):
        edges = np.sort(10 ** rng.uniform(-3, -0.01, rng.integers(1, 3)))
        btype = rng.choice([("low", "high"), ("band", "stop")][edges.size - 1])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            a = xdsp.cheby1(rng.integers(1, 9), 1, edges, btype, dtype=dtype)[1]
        verdicts.add((is_stable(a), bool(caught)))
    assert (False, False) not in verdicts
    assert {(True, False), (False, True)} <= verdicts


@pytest.mark.parametrize("order", [8, 9, 16])
def test_analog_constants_beyond_float32(xp, order):
    edge = 62_832
    w = np.float32([0.1, 0.95, 1, 1.05, 3]) * edge
    for band in ((edge, "low"), ([0.9 * edge, 1.1 * edge], "band")):
        roots = scipy.signal.butter(order, *band, analog=True, output="zpk")
        exact = scipy.signal.freqs_zpk(*roots, w.astype(float))[1]
        assert_close(xp(xdsp.freqs_zpk, *map(Host, map(np.array, roots)), w)[1], exact, 2e-5)
    b, a = scipy.signal.butter(min(order, 9), edge, analog=True)
    exact = scipy.signal.freqs(b, a, w.astype(float))[1]
    assert_close(xp(xdsp.freqs, Host(b), Host(a), w)[1], exact, 2e-5)


def test_a_digital_gain_below_float32(xp):
    """The poles' own rounding to float32 is what is left."""
    w, design = np.float32([0.01, 0.02]), partial(scipy.signal.butter, 24, 0.01)
    roots, sos = design(output="zpk"), design(output="sos")
    assert roots[2] < 1e-43
    exact = scipy.signal.freqz_zpk(*roots, w.astype(float))[1]
    assert_close(xp(xdsp.freqz_zpk, *map(Host, map(np.array, roots)), w)[1], exact, 1e-4)
    assert_close(xp(xdsp.freqz_sos, Host(sos), w)[1], exact, 2e-3)


@pytest.mark.parametrize("ftype", ["butter", "cheby1", "cheby2", "ellip", "bessel"])
def test_roots_come_in_exact_pairs(ftype):
    bands = [0.1, 0.2], [0.01, 0.9], [0.45, 0.47]
    for order, band, btype, analog in product((1, 3, 4, 7), bands, ("band", "stop"), (False, True)):
        roots = xdsp.iirfilter(order, band, 1, 40, btype, analog, ftype, "zpk")
        assert not any(map(np.iscomplexobj, xdsp.zpk2tf(*roots)))


def test_frequencies_off_the_axis():
    w, roots = np.array([1 + 1j, -2j, 3]), ([1.0], [-1, -0.5], 2)
    for name, system in (
        ("freqs", ([1, 2], [1, 1, 3])),
        ("freqs_zpk", roots),
        ("freqz_zpk", roots),
    ):
        assert_close(getattr(xdsp, name)(*system, w), getattr(scipy.signal, name)(*system, w))
