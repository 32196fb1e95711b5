"""`ShortTimeFFT` beside SciPy's."""

import copy

import numpy as np
import pytest
import scipy.signal

import xdsp

from ..support.checks import assert_close, noise
from ..support.libraries import Strict

PROPERTIES = [
    name
    for name, value in vars(scipy.signal.ShortTimeFFT).items()
    if isinstance(value, property) and not name.startswith("_")
]


def drawn(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 20))
    mode = str(rng.choice(["onesided", "onesided2X", "twosided", "centered"]))
    dtype = float if "one" in mode else complex
    window = 2 + noise(size, dtype=dtype, seed=seed) / 3
    window[: rng.integers(2)], window[size - rng.integers(2) :] = 0, 0
    options = {
        "fft_mode": mode,
        "mfft": size + int(rng.integers(4)),
        "phase_shift": [None, 0, -3][seed % 3],
    }
    options["scale_to"] = ["psd", "magnitude", None][rng.integers(2 if "2X" in mode else 3)]
    arguments = window, int(rng.integers(1, size - 1)), 8.0
    x = noise(int(rng.integers(2 * size, 90)), 3, dtype=dtype)
    return (
        xdsp.ShortTimeFFT(*arguments, **options),
        scipy.signal.ShortTimeFFT(*arguments, **options),
        x,
    )


@pytest.mark.parametrize("seed", range(24))
def test_every_method_and_property(seed):
    ours, theirs, x = drawn(seed)
    n, padding = len(x), ["zeros", "edge", "even", "odd"][seed % 4]
    for name in PROPERTIES:
        value = getattr(theirs, name)
        assert getattr(ours, name) == (value if isinstance(value, str) else pytest.approx(value))
    for name in ("p_max", "k_max", "p_num", "p_range", "t", "nearest_k_p", "upper_border_begin"):
        assert getattr(ours, name)(n) == pytest.approx(getattr(theirs, name)(n)), name
    if ours.fft_mode != "twosided":
        assert ours.extent(n, "ft") == pytest.approx(theirs.extent(n, "ft"))
    S = theirs.stft(x, axis=0)
    for call in (
        lambda t: t.stft(x, padding=padding, axis=0),
        lambda t: t.stft_detrend(x, "linear", 0, 2, k_offset=1, axis=0),
        lambda t: t.spectrogram(x, axis=-2),
        lambda t: t.spectrogram(x, x[::-1], lambda frames: 2 * frames, axis=0),
        lambda t: t.istft(S, f_axis=0),
        lambda t: t.istft(S.T, 0, n - 1, f_axis=2, t_axis=0),
    ):
        assert_close(call(ours), call(theirs))
    assert_close(ours.istft(S, 3, n, f_axis=0), x[3:])


@pytest.mark.parametrize("scale_to", [None, "psd", "unitary"])
def test_the_other_constructors(scale_to):
    window = np.hanning(9) + 0.1
    for name in ("from_win_equals_dual", "from_dual")[: 1 + (scale_to != "unitary")]:
        ours, theirs = (
            getattr(m.ShortTimeFFT, name)(window, 3, 2.0, mfft=12, scale_to=scale_to)
            for m in (xdsp, scipy.signal)
        )
        assert_close((ours.win, ours.dual_win), (theirs.win, theirs.dual_win))
        assert ours.scaling == theirs.scaling


def test_settings_change_in_place_and_a_refusal_changes_nothing():
    transform = xdsp.ShortTimeFFT.from_window("hann", 1, 8, 4)
    other = copy.deepcopy(transform)
    transform.T, transform.mfft, transform.fft_mode = 0.25, 10, "centered"
    with pytest.raises(ValueError, match="mfft"):
        transform.mfft = 7
    assert (transform.f_pts, transform.f[0], other.f_pts) == (10, -2, 5)
    assert not xdsp.ShortTimeFFT(np.hanning(8), 8, 1).invertible


def test_a_learned_window(require):
    jax, x, window = require("jax"), noise(40), np.hanning(8) + 0.2

    def energy(window, library=xdsp):
        transform = library.ShortTimeFFT(window, 3, 1.0, scale_to="psd")
        return (abs(transform.istft(transform.stft(x) ** 2)) ** 2).sum()

    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(energy))(window)[2]
    ahead, behind = (energy(window + step * np.eye(8)[2], scipy.signal) for step in (1e-6, -1e-6))
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("name", ["check_COLA", "check_NOLA"])
@pytest.mark.parametrize(
    ("window", "overlap"), [(np.ones(9), 6), (np.ones(9), 4), (np.hanning(9), 0)]
)
def test_window_verdicts(name, window, overlap):
    check, expected = getattr(xdsp, name), getattr(scipy.signal, name)(window, 9, overlap)
    assert check(window, 9, overlap) is bool(expected)
    assert Strict()(check, window, 9, overlap) == expected
