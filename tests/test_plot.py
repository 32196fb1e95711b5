import sys

import numpy as np
import pytest
import scipy.signal

import xdsp

from .support.checks import assert_close, noise

TONE = np.sin(2 * np.pi * 1000 / 8000 * np.arange(2048))


@pytest.fixture(autouse=True)
def pyplot(require):
    module = require("matplotlib.pyplot")
    yield module
    module.close("all")


@pytest.mark.not_on("jax-jit")
def test_any_backends_arrays_are_drawn(xp):
    with xp.scope([TONE]):
        tone, short = xp.to(TONE), xp.to(np.array([0.5, 0.5]))
        f, level = xdsp.plot.spectrum(tone, fs=8000).lines[0].get_data()
        assert (f[level.argmax()], level.max()) == (1000, pytest.approx(-3.0103, abs=1e-4))
        image = xdsp.plot.spectrogram(tone, fs=8000).collections[0].get_array()
        assert set(image.argmax(axis=0)) == {32}
        assert xdsp.plot.stem(short, n0=-1).lines[0].get_xydata().tolist() == [[-1, 0.5], [0, 0.5]]
        assert_close(xdsp.plot.circular(short).lines[-1].get_xydata(), [[0, 1.5], [0, -1.5]])
        assert_close(xdsp.plot.response(short)[2].lines[0].get_ydata(), np.full(1024, 0.5))


def test_the_response_of_sections_and_of_polynomials():
    (b, a), w = scipy.signal.butter(3, 0.3), np.linspace(0, 40, 50)
    h = scipy.signal.freqz(b, a, w, fs=100)[1]
    curves = (
        20 * np.log10(abs(h)),
        np.unwrap(np.angle(h)),
        scipy.signal.group_delay((b, a), w, fs=100)[1],
    )
    for system in ({"b": b, "a": a}, {"sos": scipy.signal.butter(3, 0.3, output="sos")}):
        axes = xdsp.plot.response(**system, worN=w, fs=100)
        assert_close(tuple(ax.lines[0].get_ydata() for ax in axes), curves, 1e-6)
        assert axes[-1].get_xlabel() == "Frequency (Hz)"


def test_a_given_ax_is_used_labelled_and_returned(pyplot):
    x = noise(300, dtype=complex)
    others = {"butterflies": 8, "time_frequency": x.reshape(10, 30), "poles_zeros": x[:5]}
    for name in set(xdsp.plot.__all__) - {"response", "dtft"}:
        ax = pyplot.subplots()[1]
        assert getattr(xdsp.plot, name)(others.get(name, x), ax=ax) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()


def test_the_flow_graph_names_its_inputs_and_twiddles():
    texts = [text.get_text() for text in xdsp.plot.butterflies(xdsp.butterflies(4)).texts]
    assert [text for text in texts if text[0] == "x"] == ["x[0]", "x[2]", "x[1]", "x[3]"]
    assert [text for text in texts if text[0] == "$"] == ["$W^{0}$"] * 3 + ["$W^{1}$"]


def test_silence_is_drawn_without_warnings():
    assert np.isfinite(xdsp.plot.spectrum(np.zeros(64)).lines[0].get_ydata()).all()


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="the extra plot"):
        xdsp.plot.stem([1])


def test_a_map_over_time_and_frequency(xp):
    values = xp.to(np.array([[1, 0.1, 0], [10, 10, 1]], "f4"))
    for scale, expected in [
        ("amplitude", [20, 20, 0, 0, -20, -30]),
        ("power", [10, 10, 0, 0, -10, -40]),
    ]:
        ax = xdsp.plot.time_frequency(values, frequencies=[9, 3], scale=scale, dynamic_range=50)
        assert_close(np.ravel(ax.collections[0].get_array()), expected, 1e-6)


def test_poles_and_zeros_from_each_description():
    z, p, k = scipy.signal.cheby2(5, 40, 0.3, output="zpk")
    b, a = scipy.signal.zpk2tf(z, p, k)
    for given in ({"b": b, "a": a}, {"sos": scipy.signal.zpk2sos(z, p, k)}, {"zpk": (z, p, k)}):
        for line, roots in zip(xdsp.plot.poles_zeros(**given).lines[1:], (z, p), strict=True):
            assert_close(np.poly(line.get_xydata() @ [1, 1j]), np.poly(roots), 1e-10)
    assert [text.get_text() for text in xdsp.plot.poles_zeros([1, 0, -1]).texts] == ["2"]


@pytest.mark.parametrize("window", ["hamming", "blackman", ("kaiser", 14)])
def test_tiny_end_taps_leave_the_unit_circle_in_view(window):
    taps = scipy.signal.firwin(21, 0.5, window=window)
    ax = xdsp.plot.poles_zeros(taps, [1])
    ax.figure.canvas.draw()
    assert 2 <= np.ptp(ax.get_xlim()) <= 2 * np.ptp(ax.get_ylim()) < 24
    assert ax.get_legend().get_window_extent().x0 >= ax.get_window_extent().x1
    zeros = ax.lines[1].get_xydata() @ [1, 1j]
    assert abs(np.polyval(taps, zeros[abs(zeros) < 1.01])).max() < 1e-12


def test_far_roots_are_counted_in_the_legend():
    ax = xdsp.plot.poles_zeros(zpk=([4.9, 5.1, 1e15], [0.5], 1))
    assert [text.get_text() for text in ax.get_legend().texts] == ["Zeros (2 beyond 5)", "Poles"]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rounding_is_not_magnified(dtype):
    b, impulse = np.array([0.5, 1], dtype), np.eye(64, dtype=dtype)[21] + 0j
    flat = xdsp.plot.response(b, b[::-1])[0], *xdsp.plot.response(3 * b, b)
    for ax in (*flat, xdsp.plot.spectrum(impulse, window="boxcar")):
        assert np.ptp(ax.get_ylim()) >= 2
    assert np.ptp(xdsp.plot.response([1, 0.01])[0].get_ylim()) < 0.2  # a real ripple still is
    image = xdsp.plot.time_frequency(1 + 1e-7 * noise(3, 4)).collections[0]
    assert np.ptp(image.get_clim()) == pytest.approx(1)
    y = xdsp.circular_convolve(np.array([1, 2, 3, 0, 0, 0, 0], dtype), [1, -1], method="fft")
    labels = [text.get_text().split()[-1] for text in xdsp.plot.circular(y).texts]
    assert labels == ["1", "1", "1", "-3", "0", "0", "0"]


def test_the_dtft_of_a_textbook():
    magnitude, phase = xdsp.plot.dtft([1, 1, 1], n0=-1)
    w, size = magnitude.lines[0].get_data()
    assert_close(size, abs(1 + 2 * np.cos(w)), 1e-9)
    assert_close(phase.lines[0].get_ydata(), np.pi * np.sign(w) * (abs(w) > 2 * np.pi / 3))
    assert np.isnan(xdsp.plot.dtft([1, 1], fs=8)[1].lines[0].get_xydata()[0]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="two axes"):
        xdsp.plot.dtft([1], ax=magnitude)
