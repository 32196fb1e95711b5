"""`resample_rate`: its quality, its lengths, and each of its forms against the defining sum."""

from fractions import Fraction
from math import ceil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xdsp
from xdsp._kernels.resampling import fft_blocks
from xdsp._multirate.rates import converter

from ..support.checks import assert_close, noise
from ..support.references import pulse, sinc_interpolation

RATES = [(48000, 44100), (44100, 48000), (44100, 47999.7), (48000, 10007.3)]
QUALITIES = {"fast": (0.8, -80), "high": (0.9, -125), "best": (0.95, -160)}


def tone_response(fs_in, fs_out, quality, frequencies, dtype=float, length=5000):
    """The gain at each frequency, and the level of all else that comes out, in decibels."""
    x = np.exp(2j * np.pi * np.outer(frequencies, np.arange(length)) / fs_in)
    y = xdsp.resample_rate(
        x.astype(np.result_type(dtype, np.complex64)), fs_in, fs_out, quality=quality
    )
    inner = np.arange(y.shape[1] // 4, y.shape[1] * 3 // 4)
    ideal = np.exp(2j * np.pi * np.outer(frequencies, inner) / fs_out)
    gain = (y[:, inner] * ideal.conj()).mean(axis=1) * (frequencies < fs_out / 2)
    rest = np.sqrt((abs(y[:, inner] - gain[:, None] * ideal) ** 2).mean(axis=1))
    return gain, 20 * np.log10(rest)


@pytest.mark.parametrize(("fs_in", "fs_out"), RATES)
@pytest.mark.parametrize(
    ("quality", "dtype"), [("fast", "f4"), ("high", "f4"), ("high", "f8"), ("best", "f8")]
)
def test_resample_rate_keeps_its_figures(fs_in, fs_out, quality, dtype):
    (flat, floor), nyquist = QUALITIES[quality], min(fs_in, fs_out) / 2
    near_the_edge = nyquist * (1 + np.linspace(-0.02, 0.02, 41))
    frequencies = np.append(np.linspace(0, fs_in / 2, 60), [*near_the_edge, flat * nyquist])
    frequencies = frequencies[frequencies <= fs_in / 2]
    gain, rest = tone_response(fs_in, fs_out, quality, frequencies, dtype)
    assert abs(gain[frequencies <= flat * nyquist] - 1).max() < 1 - 10 ** (-0.01 / 20)
    assert rest.max() < floor


@pytest.mark.parametrize(("fs_in", "fs_out"), [(44100, 47999.7), (1000.003, 170), (np.pi, 11)])
def test_any_ratio_follows_the_continuous_filter(xp, fs_in, fs_out):
    x = noise(2, 700, dtype=np.float32)
    assert_close(
        xp(xdsp.resample_rate, x, fs_in, fs_out), sinc_interpolation(x, fs_in, fs_out, "high")
    )


@pytest.mark.not_on("jax-jit", "strict", "cupy-sim")
@pytest.mark.slow
def test_any_ratio_does_not_drift(xp):
    n = 1_200_000
    x = np.cos(2 * np.pi * (np.arange(n) % 5) / 5).astype(np.float32)
    y = xp(xdsp.resample_rate, x, 44100, 47999.7)
    m = np.arange(len(y) - 3000, len(y) - 1000)
    assert_close(y[m], np.cos(2 * np.pi * (m * 441000 % (5 * 479997)) / (5 * 479997)))


@pytest.mark.parametrize(
    ("n", "fs_in", "fs_out"),
    [(0, "2", "3"), (1, "48000", "1.5"), (30, "0.3", "0.1"), (10, "0.1", "0.3"), (7, "5", "5")],
)
def test_the_length_is_exact(n, fs_in, fs_out):
    expected = ceil(n * Fraction(fs_out) / Fraction(fs_in))
    assert xdsp.resample_rate(np.ones(n), float(fs_in), float(fs_out), quality="fast").shape == (
        expected,
    )


@pytest.mark.parametrize(
    ("fs_in", "fs_out", "length"),
    [
        (1 / 0.003, 1000, 9000),
        (1000, 1 / 0.003, 1000),
        (np.float32(1 / 0.003), 1000, 9000),
        (1 / 0.007, 1 / 0.003, 7000),
        (0.1 * 3, 0.3, 3000),
        (333.33333333, 1000, 9001),  # further off than rounding
    ],
)
def test_a_ratio_within_rounding_of_a_small_fraction(fs_in, fs_out, length):
    assert xdsp.resample_rate(np.zeros(3000), fs_in, fs_out, quality="fast").shape == (length,)


def some_sums(x, fs_in, fs_out, outputs):
    """The definition at these outputs alone."""
    stretch = max(fs_in / fs_out, 1)
    times, reach = outputs[:, None] * fs_in / fs_out, int(79 * stretch)
    inputs = times.astype(int) + np.arange(-reach, reach + 2)
    taps = pulse((times - inputs) / stretch, "high") * (inputs >= 0) * (inputs < x.shape[-1])
    return (np.take(x, inputs, -1, mode="clip") * taps).sum(-1) / stretch


@pytest.fixture
def block_runs(monkeypatch):
    """The layout of each call that went through the frequency domain."""
    runs, apply = [], fft_blocks.apply

    def recorded(be, x, work, length):
        runs.append(work.blocks)
        return apply(be, x, work, length)

    monkeypatch.setattr(fft_blocks, "apply", recorded)
    return runs


# With lengths in the ratio of the rates, and with an interpolator.
IN_BLOCKS = [(3, 1), (1, 3), (441, 160), (24, 1), (48000, 44099.7), (13, 17), (1000.3, 170)]


@pytest.mark.parametrize(("fs_in", "fs_out"), IN_BLOCKS)
@pytest.mark.only_on("numpy", "torch", "dask")
def test_blocks_follow_the_definition(xp, block_runs, fs_in, fs_out):
    x = noise(3, 200_003, dtype=np.float32)
    y = xp(xdsp.resample_rate, x, fs_in, fs_out)
    outputs = np.r_[0:40, 40 : y.shape[1] : y.shape[1] // 150, y.shape[1] - 40 : y.shape[1]]
    assert_close(y[:, outputs], some_sums(x, fs_in, fs_out, outputs))
    assert block_runs or xp.namespace.__name__ == "dask.array"


@settings(max_examples=30)
@given(
    st.integers(1, 60) | st.floats(1, 60),
    st.integers(1, 60),
    st.integers(1000, 40_000),
    st.sampled_from(["high", "best"]),
    st.sampled_from([np.float32, np.complex64]),
)
def test_single_precision_equals_double_at_any_rates(fs_in, fs_out, n, quality, dtype):
    x, options = noise(n, 5, dtype=dtype), {"quality": quality, "axis": 0}
    expected = xdsp.resample_rate(x.astype(np.result_type(x, float)), fs_in, fs_out, **options)
    assert_close(xdsp.resample_rate(x, fs_in, fs_out, **options), expected)


@pytest.mark.parametrize(
    ("shape", "is_in_blocks"),
    [((8191,), False), ((8192,), True), ((9, 1023), False), ((9, 1024), True)],
)
def test_both_sides_of_the_fewest_blocks(block_runs, shape, is_in_blocks):
    x = noise(*shape, dtype=np.float32)
    y = xdsp.resample_rate(x, 1, 2)
    assert bool(block_runs) == is_in_blocks
    assert_close(y, some_sums(x, 1, 2, np.arange(y.shape[-1])))


@pytest.mark.parametrize(("factor", "is_in_blocks"), [(64, True), (65, False)])
def test_both_sides_of_the_longest_block(block_runs, factor, is_in_blocks):
    x = noise(8200, dtype=np.float32)
    y, outputs = xdsp.resample_rate(x, 1, factor), np.arange(0, 8200 * factor, 997)
    assert bool(block_runs) == is_in_blocks
    assert_close(y[outputs], some_sums(x, 1, factor, outputs))


@pytest.mark.parametrize(("fs_in", "fs_out"), [*IN_BLOCKS, (1000, 1), (77_777.7, 100)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_sample_reaches_only_its_own_outputs(fs_in, fs_out, value):
    clean = noise(2, 900_000 if fs_in > fs_out else 90_000, dtype=np.float32)
    x, place = clean.copy(), clean.shape[1] // 2 + 17
    x[1, place] = value
    y, expected = (xdsp.resample_rate(signal, fs_in, fs_out) for signal in (x, clean))
    distance = abs(np.arange(y.shape[1]) * fs_in / fs_out - place) / max(fs_in / fs_out, 1)
    assert not np.isfinite(y[1, distance < 77]).any()
    assert_close(y[1, distance > 80], expected[1, distance > 80])
    assert_close(y[0], expected[0])


@pytest.mark.parametrize(("fs_in", "fs_out"), IN_BLOCKS)
def test_silence_beside_a_loud_sound(fs_in, fs_out):
    x = noise(200_000, dtype=np.float32)
    x[100_000:] = 0
    y = xdsp.resample_rate(x, fs_in, fs_out)
    quiet = y[int(100_000 * fs_out / fs_in + 80 * max(fs_out / fs_in, 1)) :]
    assert abs(quiet).max() < 1e-6 * abs(x).max()
    assert not quiet[len(quiet) // 2 :].any()


@pytest.mark.parametrize(("fs_in", "fs_out"), [(3, 1), (48000, 44099.7)])
def test_the_gradient_of_blocks_is_their_transpose(require, block_runs, fs_in, fs_out):
    torch, x = require("torch"), noise(2, 30_000, dtype=np.float32)
    gradients = []
    for signal in (torch.tensor(x), torch.tensor(x).double()):
        y = xdsp.resample_rate(signal.requires_grad_(), fs_in, fs_out)
        y.backward(torch.tensor(noise(*y.shape)).to(y.dtype))
        gradients.append(signal.grad.numpy())
    assert len(block_runs) == 1
    assert_close(*gradients)


@pytest.mark.parametrize("ratio", [64, 65, 67.3, 509, 2048, 2057.7])
@pytest.mark.parametrize(("quality", "dtype"), [("fast", "f4"), ("high", "f4"), ("best", "f8")])
@pytest.mark.slow
def test_large_ratios_keep_the_figures(ratio, quality, dtype):
    (flat, floor), rng = QUALITIES[quality], np.random.default_rng(0)
    middle_rate = float(converter(ratio, 1, quality).sharp.ratio)
    folds = middle_rate + np.array([-0.45, 0.3])  # the short filters fold these inwards
    frequencies = np.r_[0.1, flat / 2, 0.5, 0.52, rng.uniform(0.5, ratio / 2, 2), folds]
    frequencies = frequencies[frequencies <= ratio / 2]
    length = int(ratio * {"fast": 130, "high": 330, "best": 800}[quality])
    gain, rest = tone_response(ratio, 1, quality, frequencies, dtype, length)
    assert abs(gain[:2] - 1).max() < 1 - 10 ** (-0.01 / 20)
    assert rest.max() < floor


@pytest.mark.parametrize(("fs_in", "fs_out"), [(1000, 1), (777.7, 3)])
@pytest.mark.not_on("jax-jit")
@pytest.mark.slow
def test_stages_follow_the_definition(xp, fs_in, fs_out):
    x = noise(2, 50_001, dtype=np.float32)
    y = xp(xdsp.resample_rate, x, fs_in, fs_out)
    assert_close(y, some_sums(x, fs_in, fs_out, np.arange(y.shape[1])))


@pytest.mark.parametrize("ratio", [10**6, 10**9, 1e30])
def test_no_ratio_is_too_large(ratio):
    x = noise(3000) + 1
    assert_close(xdsp.resample_rate(x, ratio, 1), sinc_interpolation(x, ratio, 1, "high"), 1e-6)


@pytest.mark.parametrize(("fs_in", "fs_out"), [(3, 1), (65, 1), (1000, 3), (7777.7, 10)])
def test_a_stream_of_stages_equals_one_call(fs_in, fs_out):
    x, stream = noise(2, 120_000), xdsp.stream.Resampler.from_rates(fs_in, fs_out)
    state, blocks = stream.init(x), []
    for block in np.split(x, [1, 64, 5000, 5001, 77_777], axis=1):
        y, state = stream.step(block, state)
        blocks.append(y)
    joined = np.concatenate([*blocks, stream.flush(state)], axis=1)
    assert_close(joined[:, stream.latency :], xdsp.resample_rate(x, fs_in, fs_out))
