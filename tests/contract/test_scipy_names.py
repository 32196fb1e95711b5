"""The smaller names that SciPy's users call: transforms, designs, waveforms and SciPy's own."""

import inspect
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.fft
import scipy.signal

import xdsp
from xdsp_backends.numpy_.threads import allowed_threads

from ..support.checks import assert_close, noise
from ..support.libraries import Strict, leaves


def both(call, reference=scipy.signal, tolerance=None):
    assert_close(tuple(leaves(call(xdsp))), leaves(call(reference)), tolerance)


@pytest.mark.parametrize("name", ["dct", "idct", "dst", "idst"])
@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_cosine_transforms_by_the_fft_and_by_the_engine(name, kind):
    cases = itertools.product([1, 2, 3, 8, 13], [None, "ortho", "forward"], [None, True, False])
    for n, norm, orthogonalize in cases:
        if (n, kind, name[-2]) != (1, 1, "c"):
            x = noise(9, 2, dtype=complex if n == 8 else float)
            options = {
                "type": kind,
                "n": n,
                "axis": 0,
                "norm": norm,
                "orthogonalize": orthogonalize,
            }
            expected = getattr(scipy.fft, name)(x.real, **options)
            if n == 8:  # SciPy ignores orthogonalize for complex input
                expected = expected + 1j * getattr(scipy.fft, name)(x.imag, **options)
            assert_close(getattr(xdsp, name)(x, **options), expected)
            assert_close(Strict()(getattr(xdsp, name), x, **options), expected)


def test_workers_set_the_threads_of_one_call(monkeypatch):
    seen, engine, x = [], scipy.fft.rfft, noise(16, 7 * 2**11)
    monkeypatch.setattr(
        scipy.fft, "rfft", lambda *a, **k: seen.append(k["workers"]) or engine(*a, **k)
    )
    assert_close(xdsp.rfft(x, None, -1, None, True, 1, plan=None), np.fft.rfft(x))
    xdsp.rfft(x)
    assert seen == [1, allowed_threads()]
    for options in ({"workers": 0}, {"workers": -(10**6)}, {"plan": object()}):
        with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
            xdsp.fft(x, **options)


def test_fast_lengths_below():
    for target, real in itertools.product([*range(200), 10**9 + 7], [False, True]):
        assert xdsp.prev_fast_len(target, real) == scipy.fft.prev_fast_len(target, real)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("residual", ["lowpass", "all", None])
def test_envelopes(dtype, residual):
    bands = [(1, None), (2, 4), (None, None), (-3, 2), (-4, -1)]
    for n, band, n_out in itertools.product([10, 11], bands, [None, 3, 4, 16]):
        z, options = noise(n, 2, dtype=dtype), {"n_out": n_out, "residual": residual, "axis": 0}
        assert_close(xdsp.envelope(z, band, **options), scipy.signal.envelope(z, band, **options))


def test_a_band_from_zero_leaves_the_rest_as_its_residual():
    z = np.exp(2j * np.pi * np.outer([1, -2], np.arange(9)) / 9)
    for band, inside in [((0, 3), 0), ((-3, 0), 1)]:
        assert_close(xdsp.envelope(z.sum(0), band, residual="all"), [np.ones(9), z[1 - inside]])


def test_chirp_z_objects():
    x = noise(12, 2)
    for make in (
        lambda m: m.CZT(12),
        lambda m: m.CZT(12, 5, 0.99j, 1.1),
        lambda m: m.ZoomFFT(12, [1, 3], 7, fs=9, endpoint=True),
        lambda m: m.ZoomFFT(12, 0.5),
    ):
        both(lambda m, make=make: (make(m)(x, axis=0), make(m).points(), make(m).w, make(m).a + 0j))
    with pytest.raises(ValueError, match="n=12 samples"):
        xdsp.CZT(12)(x)


@pytest.mark.parametrize("normalize", [False, True, "amplitude"])
@pytest.mark.parametrize("floating_mean", [False, True])
def test_lombscargle_in_pieces_and_batches(normalize, floating_mean):
    t, y, w = 50 + np.cumsum(abs(noise(2, 900)), -1), 3 + noise(2, 900), np.linspace(0.01, 2, 700)
    options = {"normalize": normalize, "floating_mean": floating_mean, "weights": abs(noise(900))}
    for times in (t, t[0]):
        rows = zip(np.broadcast_to(times, y.shape), y, strict=True)
        expected = [scipy.signal.lombscargle(*row, w, **options) for row in rows]
        assert_close(xdsp.lombscargle(times, y, w, **options), expected, 1e-11)


def test_lombscargle_of_dates_without_float64():
    t, y, w = 2.46e6 + np.cumsum(abs(noise(99))), noise(99, dtype="f4"), np.linspace(0.1, 2, 9)
    result = Strict("no_float64")(lambda y: xdsp.lombscargle(t, y, w), y)
    assert_close(result, scipy.signal.lombscargle(t, y, w), 2e-5)


FAMILIES = ["butter", "cheby1", "cheby2", "ellip", "bessel", "bessel_mag", "bessel_delay"]


@pytest.mark.parametrize("ftype", FAMILIES)
@pytest.mark.parametrize("btype", ["low", "high", "band", "stop"])
@pytest.mark.parametrize("analog", [False, True])
def test_every_family(ftype, btype, analog):
    edges, w = [0.2, 0.55] if btype in ("band", "stop") else 0.3, np.linspace(0.05, 3, 40)
    for order in (0, 1, 2, 5, 8):

        def design(library, output, order=order):
            return library.iirfilter(order, edges, 0.5, 50, btype, analog, ftype, output)

        z, p, k = design(scipy.signal, "zpk")
        expected = (scipy.signal.freqs_zpk if analog else scipy.signal.freqz_zpk)(z, p, k, w)[1]
        assert_close(design(xdsp, "ba"), design(scipy.signal, "ba"), 1e-11)
        roots, sos = design(xdsp, "zpk"), design(xdsp, "sos")
        assert (roots[0].shape, roots[1].shape, sos.shape) == (
            z.shape,
            p.shape,
            design(scipy.signal, "sos").shape,
        )
        assert_close((xdsp.freqs_zpk if analog else xdsp.freqz_zpk)(*roots, w)[1], expected, 1e-11)
        each = [
            (scipy.signal.freqs if analog else scipy.signal.freqz)(s[:3], s[3:], w)[1] for s in sos
        ]
        assert_close(np.prod(each, axis=0), expected, 1e-11)


@pytest.mark.not_on("mlx")
def test_analog_responses_choose_their_own_frequencies(xp):
    z, p, k = scipy.signal.ellip(5, 1, 40, 300, analog=True, output="zpk")
    assert_close(xp(xdsp.freqs_zpk, z, p, k, 30), scipy.signal.freqs_zpk(z, p, k, 30))
    for b, a in [([0.0, 0, 2e3], [1.0, 300, 4e4]), ([1.0, 0], [1.0, 0.02]), ([1.0, 5], [2.0])]:
        assert_close(xp(xdsp.freqs, np.array(b), np.array(a), 9), scipy.signal.freqs(b, a, 9))


def test_a_high_analog_order_stays_in_the_range_of_float32():
    b, a = (p.astype("f4") for p in scipy.signal.butter(8, 1e4, "high", analog=True))
    w = np.array([2e4, 1e6], "f4")
    assert_close(
        Strict("no_float64")(xdsp.freqs, b, a, w)[1], scipy.signal.freqs(b, a, w.astype(float))[1]
    )


def test_roots_in_pairs_give_real_polynomials():
    roots = scipy.signal.cheby2(5, 30, 0.3, output="zpk")
    assert [p.dtype for p in xdsp.zpk2tf(*roots)] == [np.float64] * 2
    both(lambda m: m.zpk2tf([1j], [0.5, 2j], 3))


def test_division_and_initial_states():
    both(lambda m: m.lfiltic([1, 2, 3, 4], [2, 1], [5.0], [1, 2]))
    quotient, remainder = xdsp.deconvolve([1.0, 2], [0, 1, 2])
    assert (quotient.size, remainder.tolist()) == (0, [1, 2])


@pytest.mark.parametrize("method", ["linear", "quadratic", "logarithmic", "hyperbolic"])
def test_sweeps(method):
    t = np.linspace(-0.2, 1.2, 50)
    for f1, vertex_zero in [(7.0, True), (2.0, False), (3.0, True)]:
        arguments = t, 3.0, 1.5, f1, method, 30, vertex_zero
        assert_close(
            xdsp.chirp(*arguments, complex=True), scipy.signal.chirp(*arguments, complex=True)
        )


def test_waveforms():
    t, share = np.linspace(-9, 9, 41), np.array([[-0.1], [0], [0.3], [1]])
    both(lambda m: (m.sawtooth(t, share), m.square(t, share), m.gausspulse("cutoff", 3, tpr=-20)))
    both(lambda m: m.gausspulse(t, 0.4, 0.3, -3, retquad=True, retenv=True))
    both(
        lambda m: (
            m.unit_impulse((3, 4), "mid", int),
            m.unit_impulse((3, 3), -1),
            m.unit_impulse(2),
        )
    )


CALLS = {
    "iirdesign": (0.2, 0.3, 1, 40),
    **dict.fromkeys(
        ("buttord", "cheb1ord", "cheb2ord", "ellipord"), ([0.2, 0.5], [0.1, 0.6], 3, 40)
    ),
    "kaiserord": (60, 0.1),
    "kaiser_beta": (60,),
    "kaiser_atten": (31, 0.1),
    "remez": (15, [0, 0.1, 0.2, 0.5], [1, 0]),
    "firls": (15, [0, 0.2, 0.4, 1], [1, 1, 0, 0]),
    "firwin2": (15, [0, 0.5, 1], [1, 1, 0]),
    "minimum_phase": (scipy.signal.firwin(15, 0.3),),
    "iircomb": (0.25, 30),
    "gammatone": (0.1, "iir"),
    **dict.fromkeys(("bilinear", "tf2zpk", "tf2sos"), ([1, 2], [1, 1, 3])),
    "sos2zpk": (scipy.signal.butter(2, 0.2, output="sos"),),
    "zpk2sos": ([-1], [0.5], 2),
    "max_len_seq": (4,),
}


@pytest.mark.parametrize("name", CALLS)
def test_scipys_own_designs_are_placed(require, name):
    torch, ours, theirs = require("torch"), getattr(xdsp, name), getattr(scipy.signal, name)
    expected = leaves(theirs(*CALLS[name]))
    assert_close(tuple(leaves(ours(*CALLS[name]))), expected)
    for part, exact in zip(leaves(ours(*CALLS[name], xp=torch)), expected, strict=True):
        assert isinstance(part, int if isinstance(exact, int) else torch.Tensor)
        assert_close(np.asarray(part), exact)
    assert set(inspect.signature(ours).parameters) == {
        *inspect.signature(theirs).parameters,
        "xp",
        "device",
        "dtype",
    }
    assert f"scipy.signal.{name}" in pickle.loads(pickle.dumps(ours)).__doc__


def test_a_host_design_goes_beside_its_argument_and_refuses_a_traced_one(require):
    jax, torch, bands = require("jax"), require("torch"), [0, 0.125, 0.25, 0.5]
    taps = xdsp.remez(15, jax.numpy.array(bands), [1, 0])
    assert isinstance(taps, jax.Array)
    assert_close(taps, scipy.signal.remez(15, bands, [1, 0]))
    with pytest.raises(TypeError, match="remez is SciPy's own"):
        jax.jit(lambda bands: xdsp.remez(15, bands, [1, 0]))(jax.numpy.array(bands))
    with pytest.raises(TypeError, match="needs a gradient"):
        xdsp.bilinear([1], torch.ones(2, requires_grad=True))


def test_windows(xp):
    assert set(xdsp.windows.__all__) >= set(scipy.signal.windows.__all__)
    tapers = xp.make(xdsp.windows.dpss, 16, 2, 3, return_ratios=True, dtype=np.float32)
    assert_close(tapers, scipy.signal.windows.dpss(16, 2, 3, return_ratios=True))
    assert tapers[0].dtype == np.float32


def test_a_missing_name_says_where_it_is():
    for name, home in [
        ("cspline1d", "scipy.signal.cspline1d"),
        ("fht", "scipy.fft.fht"),
        ("hann", "xdsp.windows.hann"),
    ]:
        with pytest.raises(AttributeError, match=f"use {home}$"):
            getattr(xdsp, name)
    assert not hasattr(xdsp, "nothing")
    assert len({*scipy.signal.__all__, *scipy.fft.__all__} - set(xdsp.__all__)) <= 27


def test_scipy_signal_is_imported_only_when_it_is_needed():
    code = "import sys; from xdsp import bode, remez; assert 'scipy.signal' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
