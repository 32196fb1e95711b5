import pickle
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import xdsp
from xdsp.stream import FIR, ISTFT, SOS, STFT, Channelizer, FrequencyShift, Resampler, Welch

from .support.checks import assert_close, noise
from .support.libraries import leaves

pytestmark = pytest.mark.both_paths

H, ZI = noise(9), noise(2, 8)
SECTIONS = scipy.signal.butter(5, 0.1, output="sos")
STATE = noise(3, 2, 2) * 1e-3


class Stream(NamedTuple):
    processor: Any
    one_shot: Any
    #: A block length that keeps the processor in phase.
    period: int = 1
    shortest: int = 1

    def signal(self, n, dtype=float):
        if isinstance(self.processor, ISTFT):
            return noise(2, 7, n, dtype=np.result_type(dtype, np.complex64))
        return noise(2, n, dtype=dtype)


def resampling(up, down, **options):
    def one_shot(x):
        return scipy.signal.resample_poly(x, up, down, axis=-1, **options)

    return Stream(Resampler(up, down, **options), one_shot, down, 2)


def converting(fs_in, fs_out):
    def one_shot(x):
        return xdsp.resample_rate(x, fs_in, fs_out, quality="fast")

    return Stream(Resampler.from_rates(fs_in, fs_out, quality="fast"), one_shot, fs_in)


def framing(**options):
    options = {"nperseg": 12, "noverlap": 8} | options
    hop = options["nperseg"] - options["noverlap"]
    return Stream(STFT(**options), lambda x: scipy.signal.stft(x, **options)[2], hop, 13)


def estimating(**options):
    options = {"nperseg": 12, "noverlap": 7} | options
    hop = options["nperseg"] - options["noverlap"]
    return Stream(Welch(**options), lambda x: xdsp.welch(x, **options)[1], hop, 12)


def joining(**options):
    options = {"nperseg": 12, "window": "hamming"} | options
    return Stream(ISTFT(**options), lambda z: scipy.signal.istft(z, **options)[1])


STREAMS = {
    "fir": Stream(FIR(H), lambda x: scipy.signal.lfilter(H, 1, x)),
    "fir zi": Stream(FIR(H, zi=ZI), lambda x: scipy.signal.lfilter(H, 1, x, zi=ZI)[0]),
    "sos": Stream(SOS(SECTIONS), lambda x: scipy.signal.sosfilt(SECTIONS, x)),
    "sos zi": Stream(
        SOS(SECTIONS, zi=STATE), lambda x: scipy.signal.sosfilt(SECTIONS, x, zi=STATE)[0]
    ),
    "3/2": resampling(3, 2),
    "3/2 reflect": resampling(3, 2, padtype="reflect"),
    "any rate": converting(44100, 47999.7),
    "stft": framing(),
    "stft odd": framing(boundary="odd"),
    "istft": joining(),
    "shift": Stream(
        FrequencyShift([0.3, -1], 7, n0=5), lambda x: xdsp.frequency_shift(x, [0.3, -1], 7, n0=5)
    ),
    "channels": Stream(
        Channelizer(6, h=H, oversample=2), lambda x: xdsp.channelize(x, 6, h=H, oversample=2), 6
    ),
    "welch": estimating(),
}
MORE_STREAMS = {
    "welch with gaps": estimating(noverlap=-3, detrend="linear", scaling="spectrum"),
    "welch of each sample": estimating(noverlap=11, nfft=15),
    "147/160": resampling(147, 160),
    "1/1": resampling(2, 2),
    "1/7 cval": resampling(1, 7, cval=2.0),
    "5/1 taps": resampling(5, 1, window=noise(4)),
    **{
        f"2/3 {m}": resampling(2, 3, padtype=m)
        for m in ("edge", "smooth", "symmetric", "antireflect")
    },
    "48 to 44.1": converting(48000, 44100),
    "any rate down": converting(48000, 10007.3),
    "stft bare": framing(boundary=None, padded=False, noverlap=7),
    "stft unpadded": framing(padded=False, nperseg=13, noverlap=0, detrend="linear", nfft=16),
    "stft even": framing(boundary="even", noverlap=11, scaling="psd", fs=3),
    "stft constant": framing(boundary="constant", noverlap=1, return_onesided=False),
    "istft apart": joining(noverlap=0),
    "istft odd": joining(nperseg=13, noverlap=12, boundary=False),
    "istft two-sided": joining(nperseg=7, input_onesided=False, scaling="psd"),
}
ALL = STREAMS | MORE_STREAMS


def outputs(p, x, cuts):
    state, parts = p.init(x[..., :0]), []
    for start, stop in pairwise([0, *cuts, x.shape[-1]]):
        y, state = p.step(x[..., start:stop], state)
        parts.append(y)
    return *parts, p.flush(state)


def joined(p, parts):
    return np.concatenate(parts, axis=-1)[..., p.latency :]


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=25)
@given(data=st.data())
@pytest.mark.slow
def test_any_split_gives_the_one_shot_result(name, data):
    stream = ALL[name]
    n = data.draw(st.integers(stream.shortest, 30) | st.integers(30, 400))
    sizes = data.draw(st.lists(st.sampled_from([0, 1, 1, 2]) | st.integers(0, 90), max_size=12))
    x, cuts = stream.signal(n), np.minimum(np.cumsum(sizes, dtype=int), n)
    assert_close(
        joined(stream.processor, outputs(stream.processor, x, cuts)), stream.one_shot(x), 1e-12
    )


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.not_on("dask", "jax")  # Dask streams by its chunks; jax-jit runs the same programs
def test_on_every_backend(xp, name, monkeypatch):
    p, x = STREAMS[name].processor, STREAMS[name].signal(80, np.float32)
    monkeypatch.setattr(xp, "may_read", name in ("3/2 reflect", "stft odd"))  # in flush
    result = joined(p, xp(lambda x: outputs(p, x, [1, 1]), x))
    assert np.finfo(result.dtype).dtype == np.float32
    assert_close(result, STREAMS[name].one_shot(x.astype(np.result_type(x, float))))


@pytest.mark.parametrize("name", [name for name in STREAMS if name != "any rate"])
@pytest.mark.slow
def test_as_the_body_of_a_scan(require, name):
    jax, stream = require("jax"), STREAMS[name]
    p, x = stream.processor, stream.signal(20 * 2 * stream.period, np.float32)
    blocks = jax.numpy.asarray(np.stack(np.split(x, 20, axis=-1)))
    state, ys = jax.lax.scan(
        lambda state, block: p.step(block, state)[::-1], p.init(blocks[0]), blocks
    )
    assert_close(
        joined(p, [*ys, p.flush(state)]), stream.one_shot(x.astype(np.result_type(x, float)))
    )


@pytest.mark.parametrize("name", ALL)
def test_a_state_is_a_value_of_fixed_size(name):
    p, block = ALL[name].processor, ALL[name].signal(37)
    state = p.init(block)
    shapes = [array.shape for array in state.arrays]
    for _ in range(20):
        state = p.step(block, state)[1]
    assert [array.shape for array in state.arrays] == shapes
    saved = pickle.dumps((p, state))
    first = p.step(block, state)[0].copy()
    for result in leaves((p.step(block, state)[0], p.flush(state))):
        result[...] = 0
    restored, old = pickle.loads(saved)
    np.testing.assert_array_equal(p.step(block, state)[0], first)
    np.testing.assert_array_equal(restored.step(block, old)[0], first)


def test_processors_are_immutable_and_keep_no_buffer_of_the_callers():
    h, block = np.array([1.0, 1.0]), np.array([1.0, 2.0])
    p = FIR(h)
    state = p.step(block, p.init(block))[1]
    h[:], block[:] = 0, 0
    assert p.step([1.0], state)[0].tolist() == [3]
    with pytest.raises(AttributeError, match="immutable"):
        p.latency = 3


def test_a_join_is_seamless(xp):
    p = Resampler(2, 1)
    y = joined(p, xp(lambda x: outputs(p, x, [160]), np.ones(320)))
    assert y[319] == pytest.approx(0.9995, abs=1e-4)


def test_a_narrow_filter_stays_accurate_in_float32():
    sos, x = scipy.signal.butter(8, 0.001, output="sos"), noise(48_000, dtype="f4")
    p = SOS(sos)
    assert_close(joined(p, outputs(p, x, range(480, 48_000, 480))), scipy.signal.sosfilt(sos, x))


def test_the_default_stft_and_istft_are_inverses():
    x, analysis, synthesis = noise(1000), STFT(), ISTFT()
    values = joined(analysis, outputs(analysis, x, [300]))
    assert_close(joined(synthesis, outputs(synthesis, values, [2]))[:1000], x)


def test_misuse_is_refused():
    p = FIR([1, 1])
    state = p.init(np.zeros((2, 4)))
    with pytest.raises(ValueError, match=r"block has shape \(3, 4\)"):
        p.step(np.zeros((3, 4)), state)
    with pytest.raises(TypeError, match="block is complex"):
        p.step(np.zeros((2, 4), complex), state)
    with pytest.raises(TypeError, match="state must come from this SOS"):
        SOS(SECTIONS).step(np.zeros((2, 4)), state)
    with pytest.raises(TypeError, match="another processor's"):
        FIR([1, 1, 1]).step(np.zeros((2, 4)), state)
    with pytest.raises(ValueError, match="padtype='mean' needs the end"):
        Resampler(1, 2, padtype="mean")
    with pytest.raises(ValueError, match="pass nperseg=8"):
        ISTFT().init(np.zeros((5, 1)))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_sections_without_feedback_recover_from_a_nan(xp, dtype):
    for sos, expected in [
        ([[1, 2, 1, 1, 0, 0]], [1, 3, np.nan, np.nan, np.nan, 4, 4]),
        ([[1, 1, 0, 1, 0, 0], [2, 2, 0, 2, 0, 0]], [1, 3, np.nan, np.nan, np.nan, 4, 4]),
    ]:

        def streamed(x, stream=SOS(sos)):  # noqa: B008
            first, state = stream.step(x[:3], stream.init(x))
            return first, stream.step(x[3:], state)[0]

        x = np.array([1, 1, np.nan, 1, 1, 1, 1], dtype)
        assert_close(np.concatenate(xp(streamed, x)), expected)


def test_new_sections_take_over_a_state_as_in_scipy():
    x, other = noise(2, 3000), scipy.signal.butter(5, 0.3, output="sos")
    state = SOS(SECTIONS).step(x, SOS(SECTIONS).init(x))[1]
    zi = scipy.signal.sosfilt(SECTIONS, x, zi=np.zeros((3, 2, 2)))[1]
    assert_close(SOS(other).step(x, state)[0], scipy.signal.sosfilt(other, x, zi=zi)[0])


def test_sections_on_an_explicit_mesh(require):
    jax, x = require("jax"), noise(4, 50, dtype="f4")
    sos = scipy.signal.butter(4, 0.2, output="sos")
    mesh = jax.make_mesh((4,), ("b",), devices=jax.devices("cpu"))
    block, processor = jax.device_put(x, jax.NamedSharding(mesh, jax.P("b"))), xdsp.stream.SOS(sos)
    y = processor.step(block, processor.step(block, processor.init(block))[1])[0]
    assert y.sharding.spec[0] == "b"
    assert_close(y, scipy.signal.sosfilt(sos, np.tile(x, 2))[:, 50:])
