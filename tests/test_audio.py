"""`xdsp.audio` beside librosa and PyTorch."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

from xdsp import audio

from .support.checks import assert_close, noise

Y = (noise(2, 5001) * np.linspace(0, 1, 5001) ** 3).astype("f4")
FRAMES = [
    {},
    {"n_fft": 400, "hop_length": 160},
    {"n_fft": 255, "win_length": 100, "window": ("kaiser", 5.0), "pad_mode": "reflect"},
    {"n_fft": 64, "hop_length": 70, "window": np.hamming, "center": False},
    {"n_fft": 64, "win_length": 51, "window": np.hamming(51), "pad_mode": "edge"},
    {"n_fft": 128, "pad_mode": "symmetric"},
    {"n_fft": 128, "pad_mode": "linear_ramp"},
]


@pytest.fixture
def librosa(require):
    return require("librosa")


def assert_like(ours, theirs):
    assert ours.dtype == theirs.dtype
    assert_close(ours, theirs, 1e-5)


@pytest.mark.parametrize("options", FRAMES)
def test_stft_and_back(librosa, options):
    y = Y[:, ::-1]
    D = librosa.stft(y, **options)
    assert_like(audio.stft(y, **options), D)
    options = {key: value for key, value in options.items() if key != "pad_mode"}
    for length in (None, 3000, 5001, 9000):
        ours, theirs = (
            m.istft(D.astype(complex), length=length, **options) for m in (audio, librosa)
        )
        assert_close(ours, theirs, 1e-8)
    assert audio.istft(D, **options).dtype == np.float32


def test_stft_is_pytorchs(require):
    torch = require("torch")
    y, window = torch.tensor(Y), torch.hann_window(300)
    expected = torch.stft(y, 400, 160, 300, window, return_complex=True)
    options = {"n_fft": 400, "hop_length": 160, "win_length": 300, "pad_mode": "reflect"}
    assert_like(audio.stft(y, window=window, **options).numpy(), expected.numpy())


@pytest.mark.parametrize("htk", [False, True])
@pytest.mark.parametrize("norm", ["slaney", None, 1, 2, np.inf])
def test_mel_filters(librosa, htk, norm):
    for options in ({"n_fft": 2048}, {"n_fft": 401, "n_mels": 20, "fmin": 1200, "fmax": 7000}):
        given = {"sr": 16000, "htk": htk, "norm": norm} | options
        assert_like(audio.mel(**given), librosa.filters.mel(**given))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"power": 1, "n_fft": 400, "n_mels": 40, "sr": 16000},
        {"power": 0.5, "htk": True, "fmin": 50},
    ],
    ids=str,
)
def test_features(librosa, options):
    assert_like(
        audio.melspectrogram(y=Y, **options), librosa.feature.melspectrogram(y=Y, **options)
    )
    more = options | {"n_mfcc": 13, "lifter": 22, "dct_type": 3}
    assert_like(audio.mfcc(y=Y, **more), librosa.feature.mfcc(y=Y, **more))
    S = abs(librosa.stft(Y, n_fft=1024))
    assert_like(audio.melspectrogram(S=S), librosa.feature.melspectrogram(S=S))
    assert_like(audio.mfcc(S=S, norm=None), librosa.feature.mfcc(S=S, norm=None))


@pytest.mark.parametrize("name", ["power_to_db", "amplitude_to_db"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ref": np.max, "top_db": 30},
        {"ref": np.median, "amin": 1e-3},
        {"ref": 2, "top_db": None},
    ],
    ids=["default", "max", "median", "number"],
)
@pytest.mark.not_on("jax-jit")
def test_decibels(librosa, xp, name, options):
    S = Y[:, :300] ** 2 * 1e6
    assert_like(xp(getattr(audio, name), S, **options), getattr(librosa, name)(S, **options))


def test_gradients_are_finite_at_silence(require):
    jax, torch = require("jax"), require("torch")

    def loss(y):
        options = {"n_fft": 64, "n_mels": 4, "hop_length": 16}
        levels = audio.amplitude_to_db(audio.stft(y, n_fft=64), ref=np.max)
        roots = audio.melspectrogram(y=y, power=0.5, **options)
        return levels.sum() + roots.sum() + audio.mfcc(y=y, **options).sum()

    for y in (np.zeros(300, "f4"), Y[0, -300:] * (np.arange(300) > 200)):
        assert np.isfinite(jax.jit(jax.grad(loss))(y)).all()
        tensor = torch.tensor(y, requires_grad=True)
        assert torch.autograd.grad(loss(tensor), tensor)[0].isfinite().all()


def test_a_mel_spectrogram_never_holds_the_stft():
    y = np.zeros(2**24, "f4")
    tracemalloc.start()
    audio.melspectrogram(y=y, n_mels=32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes  # the STFT is four times that


def test_refusals():
    with pytest.warns(UserWarning, match="Empty filters"):
        audio.mel(sr=16000, n_fft=32)
    for call, message in [
        (lambda: audio.stft(Y, n_fft=64, win_length=65), "win_length must be at most"),
        (lambda: audio.stft(Y, n_fft=6000, center=False), "at least n_fft=6000"),
        (lambda: audio.stft(Y, pad_mode="wrap"), "pad_mode must be one of"),
        (lambda: audio.stft(Y, out=np.zeros(1)), "out must be None"),
        (lambda: audio.stft(Y * 1j), "y must be real"),
        (lambda: audio.melspectrogram(y=Y, n_mel=3), "n_mel is no option"),
        (lambda: audio.melspectrogram(), "pass either"),
        (lambda: audio.power_to_db(Y, amin=0), "amin must be positive"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_the_floor_goes_by_the_finite_levels(xp, bad):
    S = np.float32([1, 1e-10, bad])
    np.testing.assert_allclose(xp(audio.power_to_db, S), [0, -80, bad], atol=1e-5)
    np.testing.assert_allclose(xp(audio.amplitude_to_db, S), [0, -80, bad], atol=1e-5)


def test_a_nan_changes_only_its_own_cepstra(xp):
    y = np.float32(np.sin(np.arange(4000) / 3) * np.hanning(4000))
    clean = xp(lambda y: audio.mfcc(y=y, n_fft=256, hop_length=128, n_mels=20), y)
    y[1000], clean = np.nan, np.where(np.isin(np.arange(32), [7, 8]), np.nan, clean)
    assert_close(xp(lambda y: audio.mfcc(y=y, n_fft=256, hop_length=128, n_mels=20), y), clean)


def test_references_and_floors_beyond_float32(xp):
    S = np.float32([1e-30, 0, np.nan])
    levels = xp(audio.power_to_db, S, ref=1e-50, amin=1e-60, top_db=None)
    np.testing.assert_allclose(levels, [200, -100, np.nan], rtol=1e-6)
    levels = xp(audio.power_to_db, S, ref=np.nanmax, amin=1e-60)
    np.testing.assert_allclose(levels, [0, -80, np.nan], atol=1e-4)


@pytest.mark.parametrize("ref", [1.0, np.max, np.median, np.mean])
@pytest.mark.parametrize("axes", ["auto", 0, (0, 2), ()])
@pytest.mark.parametrize("name", ["power_to_db", "amplitude_to_db"])
def test_each_slice_has_its_own_floor_and_reference(xp, name, axes, ref):
    S = noise(3, 4, 5) ** 2 * 10.0 ** np.array([-3, 0, 4])[:, None, None]
    own = (1, 2) if axes == "auto" else np.atleast_1d(axes).astype(int)
    moved = np.moveaxis(S, own, range(-len(own), 0))
    expected, theirs = np.empty_like(moved), getattr(pytest.importorskip("librosa"), name)
    for at in np.ndindex(moved.shape[: 3 - len(own)]):
        expected[at] = theirs(moved[at], ref=ref, top_db=15)
    result = xp(getattr(audio, name), S, ref=ref, top_db=15, axes=axes)
    np.testing.assert_allclose(np.moveaxis(result, own, range(-len(own), 0)), expected, atol=1e-12)


def test_axes_of_few_dimensions_and_a_callers_own_reference():
    assert audio.power_to_db(100, ref=np.max, axes="auto") == 0
    assert_close(audio.power_to_db([1, 0], axes="auto"), [0, -80])
    levels = audio.power_to_db([[1, 9], [50, 50]], ref=np.sum, axes=-1)
    assert_close(levels, 10 * np.log10([[0.1, 0.9], [0.5, 0.5]]))
    for axes in ("all", 2, (0, 0)):
        with pytest.raises(ValueError, match="axes"):
            audio.power_to_db(np.ones((2, 2)), axes=axes)


@pytest.mark.parametrize("options", [{"axes": "auto"}, {"top_db": None}])
def test_a_clips_cepstra_need_not_depend_on_its_batch(xp, options):
    clips = noise(2, 2000) * [[1e-5], [100]]
    call = partial(audio.mfcc, n_fft=256, n_mels=20, **options)
    assert_close(xp(lambda y: call(y=y), clips)[0], call(y=clips[0]))
    assert abs(audio.mfcc(y=clips, n_fft=256, n_mels=20)[0] - call(y=clips[0])).max() > 100
    with pytest.raises(ValueError, match="no effect on S"):
        audio.mfcc(S=np.ones((20, 3)), **options)
