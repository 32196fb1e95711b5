"""Classical closed forms of discrete-time Fourier analysis, on every backend."""

import numpy as np
import pytest
import scipy.linalg
from numpy import cos, exp, pi, sin

import xdsp

from ..support.checks import assert_close, direct_circular, direct_dtft, noise

W = np.linspace(-3, 3, 12)
X, Y = noise(12), noise(12, seed=1)
T = np.arange(-6, 6)


def lowpass(w):
    return abs(w) < pi / 2


# The DTFT


def test_the_dtft_is_periodic_linear_and_the_z_transform_on_the_circle(xp):
    assert_close(xp(xdsp.dtft, X, W + 2 * pi), direct_dtft(X, W))
    assert_close(xp(xdsp.dtft, 2 * X - Y, W), 2 * direct_dtft(X, W) - direct_dtft(Y, W))
    assert_close(xp(xdsp.ztransform, X, exp(1j * W)), direct_dtft(X, W))
    assert_close(xp(xdsp.dtft, np.eye(12)[5], W), exp(-5j * W))


def test_delay_modulation_convolution_product_symmetry_and_parseval(xp):
    spectrum = direct_dtft(X, W)
    assert_close(xp(xdsp.dtft, X, W, n0=4), exp(-4j * W) * spectrum)
    assert_close(xp(xdsp.dtft, X * exp(0.7j * np.arange(12)), W), direct_dtft(X, W - 0.7))
    assert_close(xp(xdsp.dtft, xp(xdsp.convolve, X, Y), W), spectrum * direct_dtft(Y, W))
    grid = 2 * pi * np.arange(12) / 12
    spectra = xp(xdsp.dtft, X, grid), xp(xdsp.dtft, Y, grid)
    assert_close(xp(xdsp.circular_convolve, *spectra) / 12, direct_dtft(X * Y, grid))
    assert_close(xp(xdsp.dtft, X, -W), spectrum.conj())
    assert_close(np.mean(abs(spectra[0]) ** 2), X @ X)


def test_a_two_sided_exponential(xp):
    a, n = 0.5, np.arange(-200, 201)
    w, z = np.append(W, 0), np.array([0.7, -1.5, 1.2j, 1])
    spectrum = xp(xdsp.dtft, a ** abs(n), w, n0=-200)
    assert_close(spectrum, (1 - a * a) / (1 + a * a - 2 * a * cos(w)))
    assert_close(spectrum[-1], (1 + a) / (1 - a))
    expected = (1 - a * a) / ((1 - a / z) * (1 - a * z))
    assert_close(xp(xdsp.ztransform, a ** abs(n), z, n0=-200), expected)
    single = (a ** abs(n)).astype("f4"), z.astype("c8")
    assert_close(xp(xdsp.ztransform, *single, n0=-200), expected)


def test_a_pulse(xp):
    expected = 2 * exp(-1.5j * W) * (cos(W / 2) + cos(3 * W / 2))
    assert_close(xp(xdsp.dtft, np.ones(4), W), expected)


def ideal_lowpass(xp, times):
    def inverse(gain):
        def on_backend(w):  # a gain of 1 takes the values to the backend
            return xdsp.lfilter(gain, 1, lowpass(w) * 1.0)

        return xdsp.idtft(on_backend, times.tolist(), breakpoints=[-pi / 2, pi / 2])

    return xp(inverse, np.ones(1))


def test_the_ideal_lowpass_and_its_even_samples(xp):
    h = ideal_lowpass(xp, T)
    assert abs(h - np.where(T == 0, 0.5, sin(pi * T / 2) / (pi * T + (T == 0)))).max() < 1e-12
    assert abs(xp(xdsp.downsample, h, 2) - 0.5 * (T[::2] == 0)).max() < 1e-12


def test_the_lines_of_a_sinusoid(xp):
    n, w0 = np.arange(12), 2 * pi / 6
    w, weights = xp(xdsp.line_spectrum, 3 * cos(w0 * n + 0.4))
    positive, negative = np.isclose(w, w0), np.isclose(w, -w0)
    assert_close(weights, 3 * pi * (exp(0.4j) * positive + exp(-0.4j) * negative))
    assert_close(xp(xdsp.line_spectrum, sin(w0 * n))[1], -1j * pi * positive + 1j * pi * negative)


def test_a_constant_plus_lines(xp):
    w, weights = np.array([4.0, -4, 2, -2]), np.array([1, 1, 0.5, 0.5])
    x = xp(xdsp.idtft, np.ones(16), T) + xp(xdsp.line_synthesis, w, weights, T)
    assert_close(x, (T == 0) + cos(4 * T) / pi + cos(2 * T) / (2 * pi))


def test_units_of_frequency(xp):
    fs, w = 50.0, 2 * pi * np.arange(12) / 12
    assert_close(xp(xdsp.dtft, X, W * fs / (2 * pi), fs=fs), direct_dtft(X, W))
    scales = {"rad/sample": 1, "normalized": 1 / pi, "rad/s": fs, "Hz": fs / (2 * pi)}
    for unit, scale in scales.items():
        assert_close(xp.make(xdsp.frequencies, 12, unit=unit, fs=fs), w * scale)


# Changing the rate


def test_the_spectra_of_up_and_down_sampling(xp):
    assert_close(xp(xdsp.dtft, xp(xdsp.upsample, X, 3), W), direct_dtft(X, 3 * W))
    aliases = [direct_dtft(X, (W - 2 * pi * k) / 3) for k in range(3)]
    assert_close(xp(xdsp.dtft, xp(xdsp.downsample, X, 3), W), np.mean(aliases, axis=0))


def test_a_pulse_aliases(xp):
    halved = xp(xdsp.downsample, np.ones(4), 2)
    assert_close(halved, [1.0, 1.0])
    assert_close(xp(xdsp.dtft, halved, W), 2 * exp(-0.5j * W) * cos(W / 2))


def test_decimators_and_interpolators(xp):
    x, m = noise(90), np.arange(-30, 31)
    h = np.sinc(m / 3) * np.hamming(61)
    assert_close(xp(xdsp.decimate, x, 3, ftype="fir"), np.convolve(x, h / h.sum(), "same")[::3])
    h = np.sinc(m / 3) * np.kaiser(61, 5)
    expected = np.convolve(np.kron(x, [1, 0, 0]), 3 * h / h.sum(), "same")
    assert_close(xp(xdsp.interpolate, x, 3), expected)


# Systems


def test_exponentials_are_eigenfunctions(xp):
    b, a, tone = np.array([1.0, 0.5]), np.array([1, -0.5]), exp(0.8j * np.arange(120))
    gain = (1 + 0.5 * exp(-0.8j)) / (1 - 0.5 * exp(-0.8j))
    assert_close(xp(xdsp.lfilter, b, a, tone)[60:], gain * tone[60:])
    assert_close(xp(xdsp.freqz, b, a, np.array([0.8]))[1], [gain])
    twice = np.array([[1, 0.5, 0, 1, -0.5, 0]] * 2)
    assert_close(
        xp(xdsp.freqz_sos, twice, np.array([0.8]))[1], [abs(gain) ** 2 * exp(2j * np.angle(gain))]
    )


def test_the_moving_average(xp):
    h, zeros = np.ones(10) / 10, 2 * pi * np.arange(1, 10) / 10
    assert abs(xp(xdsp.freqz, h, worN=zeros)[1]).max() < 1e-15
    phase = xp(xdsp.phase_response, h, worN=np.append(zeros - 1e-3, zeros + 1e-3))[1]
    assert_close(phase[9:] - phase[:9], np.full(9, pi - 4.5 * 2e-3), 1e-12)
    assert_close(xp(xdsp.group_delay, (h, 1), np.append(zeros, W))[1], np.full(21, 4.5))


def test_linear_phase_taps(xp):
    h = np.array([0, 0, 0, 0.5, 1.1, 0.5])
    assert_close(xp(xdsp.dtft, h[3:], W, n0=3), exp(-4j * W) * (1.1 + cos(W)))
    assert_close(xp(xdsp.phase_response, h, worN=W)[1], -4 * W)


def test_allpass_sections(xp):
    poles = np.array([0.5 + 0.3j, -0.2j, 0.9])
    h = xp(xdsp.freqz_sos, xp(xdsp.allpass, poles), W)[1]
    assert_close(abs(h), np.ones(12))
    a, z = poles.conj()[:, None], exp(1j * W)
    ratio = h / np.prod(abs(a) * (z - 1 / a) / (z - a.conj()), axis=0)
    assert_close(ratio, np.full(12, ratio[0]))


def test_a_filter_bank_gives_its_input_back(xp):
    bank, x = xp(xdsp.filter_bank, np.array([0.2, 0.5]), 21), noise(2, 60)
    assert_close(xp(xdsp.lfilter, bank, 1, x[0]).sum(axis=0), np.append(np.zeros(10), x[0, :-10]))
    assert_close(xp(xdsp.split_bands, x, bank).sum(axis=0), x)


# Periodic signals


def test_fourier_coefficients(xp):
    k = np.arange(12)
    c = np.polyval(X[::-1], exp(-2j * pi * k / 12)) / 12
    assert_close(xp(xdsp.fourier_series, X), c)
    assert_close(xp(xdsp.ztransform, X, exp(2j * pi * k / 12)) / 12, c)
    assert_close(xp(xdsp.dft, X), 12 * c)
    assert_close(xp(xdsp.line_spectrum, X), (2 * pi * T / 12, 2 * pi * c[T]))


def test_a_square_wave(xp):
    k = np.arange(1, 20)
    c = exp(-9j * pi * k / 20) * sin(pi * k / 2) / (20 * sin(pi * k / 20))
    assert_close(xp(xdsp.fourier_series, np.ones(10), period=20), np.append(0.5, c))


def test_an_impulse_train(xp):
    train = np.tile(np.eye(5)[0], 3)
    assert_close(xp(xdsp.fourier_series, train[:13], period=5), np.full(5, 1 / 5))
    assert_close(xp(xdsp.line_spectrum, train[:5])[1], np.full(5, 2 * pi / 5))


def test_the_steady_state(xp):
    y = xp(xdsp.periodic_response, np.array([2.0]), np.array([1, -0.9]), X)
    assert_close(np.fft.fft(y), np.fft.fft(X) * 2 / (1 - 0.9 * exp(-2j * pi * np.arange(12) / 12)))


def test_circular_delay_and_reversal(xp):
    delayed = xp(xdsp.fourier_series, xp(xdsp.circular_shift, X, 5))
    assert_close(delayed, np.fft.fft(X) / 12 * exp(-2j * pi * 5 * np.arange(12) / 12))
    assert xp(xdsp.circular_reverse, np.arange(4)).tolist() == [0, 3, 2, 1]
    assert xp(xdsp.circular_shift, np.arange(4), 1).tolist() == [3, 0, 1, 2]


def test_products_and_circular_convolutions(xp):
    c, d = np.fft.fft(X) / 12, np.fft.fft(Y) / 12
    assert_close(xp(xdsp.circular_convolve, c, d), np.fft.fft(X * Y) / 12)
    assert_close(xp(xdsp.fourier_series, xp(xdsp.circular_convolve, X, Y)), 12 * c * d)
    assert_close(
        xp(xdsp.circular_convolve, X, np.roll(Y, 2)), np.roll(direct_circular(X, Y, 12), 2)
    )


# The DFT and the FFT


def test_zero_padding_samples_the_same_dtft(xp):
    grid = 2 * pi * np.arange(20) / 20
    assert_close(xp(xdsp.fft, X, 20), direct_dtft(X, grid))
    spectrum = xp(xdsp.dft, X, 20, n0=-3)
    assert_close(spectrum, direct_dtft(X, grid, -3))
    assert_close(xp(xdsp.ifft, spectrum), np.concatenate([X[3:], np.zeros(8), X[:3]]))
    assert_close(xp(xdsp.idft, spectrum, n0=-3, length=12), X)


def test_several_periods(xp):
    spectrum = xp(xdsp.dft, np.tile(X, 3), periods=3)
    assert_close(spectrum, np.kron(direct_dtft(X, 2 * pi * np.arange(12) / 12), [1, 0, 0]))
    assert_close(xp(xdsp.idft, spectrum, periods=3), np.tile(X, 3))


def test_circular_against_linear_convolution(xp):
    linear = np.convolve(X, Y)
    assert_close(xp(xdsp.circular_convolve, X, Y, 25), np.append(linear, [0, 0]))
    assert_close(xp(xdsp.circular_convolve, X, Y, 16), linear[:16] + np.pad(linear[16:], (0, 9)))


def factors(n, **where):
    f = xdsp.butterflies(n, **where)
    return tuple(factor.dense() for factor in (*f.stages, f.permutation, f))


def test_the_butterfly_factorisation(xp):
    a1, a2, p, _ = xp.make(factors, 4)
    assert a1.tolist() == [[1, 0, 1, 0], [0, 1, 0, -1j], [1, 0, -1, 0], [0, 1, 0, 1j]]
    assert a2.tolist() == [[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 1], [0, 0, 1, -1]]
    assert (p @ np.arange(4)).tolist() == [0, 2, 1, 3]
    *stages, p, whole = xp.make(factors, 16)
    for i, stage in enumerate(stages):
        m = 16 >> i
        eye, d = np.eye(m // 2), np.diag(exp(-2j * pi * np.arange(m // 2) / m))
        assert_close(stage, np.kron(np.eye(2**i), np.block([[eye, d], [eye, -d]])))
    assert_close((np.linalg.multi_dot([*stages, p]), whole), (scipy.linalg.dft(16),) * 2)


@pytest.mark.parametrize("g", [1, 2, 6])
def test_operation_counts(xp, g):
    n = 2**g
    count = xdsp.butterflies(n, xp=xp.namespace, device=xp.device).operation_count()
    assert (count.additions, count.multiplications) == (n * g, n * (g - 2) // 2 + 1)
    twiddles = xp.make(lambda **where: xdsp.butterflies(n, **where).twiddles)
    assert count.multiplications == np.count_nonzero(abs(twiddles.real) != 1)


def test_the_inverse_and_the_symmetries_of_the_dft(xp):
    z = noise(12, dtype=complex)
    assert_close(xp(xdsp.ifft, z), direct_dtft(z.conj(), 2 * pi * np.arange(12) / 12).conj() / 12)
    matrix = xp.make(xdsp.dft_matrix, 12)
    assert_close((matrix.T, matrix[:0:-1]), (matrix, matrix[1:].conj()))
