import pickle
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import xdsp
from xdsp.stream import (
    FIR,
    ISTFT,
    SOS,
    STFT,
    Channelizer,
    FrequencyShift,
    Resampler,
    VariableResampler,
    Welch,
)
from xdsp_backends.numpy_.compiled.compiler import Compiler, host_target

from .compiled.calls import compiled_by
from .support.checks import assert_close, noise
from .support.libraries import Host, leaves

pytestmark = pytest.mark.both_paths

H, LONG, ZI = noise(9), noise(30_000), noise(2, 8)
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
    "fir tail": Stream(FIR(H, tail=True), lambda x: scipy.signal.convolve(x, H[None])),
    "partitions": Stream(
        FIR(LONG[:2049], method="fft"), lambda x: scipy.signal.lfilter(LONG[:2049], 1, x)
    ),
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


@pytest.mark.parametrize("taps", [2048, 2049, 8192, 8193, 30_000])
@pytest.mark.parametrize(
    "sizes", [[128], [1, 255, 0, 257, 4096, 100], [9000, 3], [70_000]], ids=str
)
@pytest.mark.parametrize(("signal", "filter_"), [("f4", float), ("c16", float), ("f8", complex)])
def test_partitions_of_any_filter_in_any_blocks(taps, sizes, signal, filter_):
    h, x = noise(taps, dtype=filter_), noise(2, 14_000 if len(sizes) == 1 else 45_000, dtype=signal)
    p, cuts = FIR(h, method="fft", tail=True), np.cumsum(sizes * 200)
    y = joined(p, outputs(p, x, cuts[cuts < x.shape[-1]]))
    assert_close(y, scipy.signal.fftconvolve(x.astype(np.result_type(x, float)), h[None]))


@pytest.mark.parametrize("size", [100, 256, 4100])
@pytest.mark.not_on("dask", "jax-jit")
def test_partitions_keep_a_nan_to_its_taps_on_every_backend(xp, size):
    h, x = noise(2, 1, 8200), noise(3, 12_300 // size * size, dtype="f4")
    expected = scipy.signal.fftconvolve(x[None].astype(float), h, axes=-1)[..., : x.shape[-1]]
    x[1, 999], x[2, [5, 60]] = np.nan, np.inf
    expected[:, 1, 999:9199] = expected[:, 2, 5:8260] = np.nan
    p = FIR(h, method="auto")
    assert_close(
        joined(p, xp(lambda x: outputs(p, x, range(size, x.shape[-1], size)), x)), expected
    )


@pytest.mark.parametrize("size", [96, 300])
@pytest.mark.slow
def test_partitions_in_a_scan_are_differentiable(require, size):
    jax, x, h, weights = require("jax"), noise(9600), LONG[:8500], noise(9600, seed=1)

    def score(h, x):
        p, blocks = FIR(h, method="fft"), x.reshape(-1, size)
        return jax.lax.scan(lambda s, b: p.step(b, s)[::-1], p.init(x), blocks)[1].ravel() @ weights

    expected = [scipy.signal.correlate(weights, v)[v.size - 1 :] for v in (x, h)]
    gradients = jax.jit(jax.grad(score, (0, 1)))(h.astype("f4"), x.astype("f4"))
    assert_close(gradients, (expected[0][:8500], expected[1]))


@pytest.mark.parametrize("taps", [9, 9000])
@pytest.mark.not_on("dask", "jax-jit")
def test_new_taps_take_over_the_past_input(xp, taps):
    x, (old, new) = (
        noise(5050, dtype="f4"),
        (FIR(h[:taps], method="auto") for h in (LONG, LONG[::-1])),
    )
    y = xp(lambda x: new.step(x[5000:], old.step(x[:5000], old.init(x))[1])[0], x)
    assert_close(y, np.convolve(x.astype(float), LONG[::-1][:taps])[5000:5050])


@pytest.mark.parametrize("place", [Host, np.float32], ids=["host", "device"])
@pytest.mark.not_on("dask")
def test_turning_a_knob_does_not_click(xp, place):
    def equaliser(gain):
        peak = xdsp.biquad("peaking", 300, 1, gain_db=3, fs=48000)
        return np.concatenate([xdsp.biquad("highshelf", 4000, 1, gain_db=gain, fs=48000), peak])

    def second_block(x, before, after):
        return SOS(after).step(x, SOS(before).step(x, SOS(before).init(x))[1])[0]

    x = np.ones(512, "f4")
    for pair in ((9, 10), (-30, 40)):
        before, after = map(equaliser, pair)
        zi = scipy.signal.sosfilt(before, x, zi=np.zeros((2, 2)))[1]
        y = xp(second_block, x, place(before), place(after))
        assert_close(y, scipy.signal.sosfilt(after, x, zi=zi)[0], 2e-6 if place is Host else 1e-3)


ALONG = {
    "fir": (lambda **k: FIR(H, tail=True, **k), lambda x, axis: xdsp.upfirdn(H, x, axis=axis)),
    "sos": (lambda **k: SOS(SECTIONS, **k), lambda x, axis: xdsp.sosfilt(SECTIONS, x, axis)),
    "3/2": (lambda **k: Resampler(3, 2, **k), lambda x, axis: xdsp.resample_poly(x, 3, 2, axis)),
    "rates": (partial(Resampler.from_rates, 3, 2), partial(xdsp.resample_rate, fs_in=3, fs_out=2)),
    "drift": (
        partial(VariableResampler, 0.75),
        partial(xdsp.resample_at, times=np.arange(75) / 0.75, bandwidth=0.75),
    ),
    "shift": (partial(FrequencyShift, 1, 7), partial(xdsp.frequency_shift, frequency=1, fs=7)),
    "channels": (partial(Channelizer, 4), partial(xdsp.channelize, channels=4)),
    "stft": (partial(STFT, nperseg=8), lambda x, axis: xdsp.stft(x, nperseg=8, axis=axis)[2]),
    "welch": (partial(Welch, nperseg=8), lambda x, axis: xdsp.welch(x, nperseg=8, axis=axis)[1]),
}


@pytest.mark.parametrize("name", ALONG)
@pytest.mark.parametrize(
    ("shape", "axis"), [((100, 2), 0), ((3, 100, 2), -2), ((100, 3, 2), 0), ((100,), 0)]
)
def test_time_on_any_axis(name, shape, axis):
    (make, one_shot), x = ALONG[name], noise(*shape)
    p, parts = make(axis=axis), []
    state = p.init(x)
    for block in np.split(x, [7, 7, 50], axis):
        y, state = p.step(block, state)
        parts.append(y)
    time = -1 if name in ("channels", "stft") else axis
    y = np.delete(np.concatenate([*parts, p.flush(state)], time), range(p.latency), time)
    assert_close(y, one_shot(x, axis=axis), 1e-11)
    if name == "stft":
        q = ISTFT(nperseg=8, axis=axis)
        assert_close(np.delete(q.step(y, q.init(y))[0], range(q.latency), axis), x)
    with pytest.raises(ValueError, match="axis=3 is out of range"):
        make(axis=3).init(x)


def test_initial_states_lie_along_the_axis():
    x, zi = noise(30, 2), noise(3, 2, 2)
    fir, sos = FIR(H, zi=ZI.T, axis=0), SOS(SECTIONS, zi=zi, axis=0)
    assert_close(fir.step(x, fir.init(x))[0], scipy.signal.lfilter(H, 1, x, 0, ZI.T)[0])
    assert_close(sos.step(x, sos.init(x))[0], scipy.signal.sosfilt(SECTIONS, x, 0, zi)[0])


@pytest.mark.parametrize("nominal", [1, 44100 / 48000, 3.1, 0.05])
@pytest.mark.not_on("dask", "jax-jit")
def test_a_tone_stays_a_tone_while_the_ratio_moves(xp, nominal):
    p, w = VariableResampler(nominal), 0.75 * np.pi * min(nominal, 1)
    sizes = np.array([400, 0, 1, 300, 299]) * round(max(1 / nominal, 1))
    ratios = nominal * np.array([1.0001, 1, 2, 0.9, 1.3])

    def streamed(x):
        state, parts = p.init(x), []
        for (start, stop), ratio in zip(
            pairwise([0, *np.cumsum(sizes).tolist()]), ratios, strict=True
        ):
            y, state = p.step(x[start:stop], state, ratio=ratio)
            parts.append(y)
        return tuple(parts)

    parts = xp(streamed, np.sin(w * np.arange(sizes.sum())).astype("f4"))
    steps = np.repeat(1 / ratios, list(map(len, parts)))
    times = np.cumsum(steps) - steps - p.latency / nominal
    assert abs(np.array(list(map(len, parts))) - sizes * ratios).max() < 3
    settled = times > p.latency / nominal
    assert abs(np.concatenate(parts) - np.sin(w * times))[settled].max() < 3e-6


def test_no_ratio_that_is_accepted_aliases():
    p, time = VariableResampler(1.0, min_ratio=0.5), np.arange(3000)
    for ratio in (0.5, 0.71, 0.995):
        y = p.step(np.cos(np.pi * ratio * 1.001 * time), p.init(time), ratio)[0]
        assert abs(y[3 * p.latency :]).max() < 10 ** (-125 / 20)
    for bad, message in ((0.49, "would alias"), (np.nan, "ratio must"), (1e18, "result")):
        with pytest.raises(ValueError, match=message):
            p.step(time, p.init(time), bad)
    with pytest.raises(ValueError, match=r"at least 0\.875"):
        VariableResampler(2).step(time, VariableResampler(2).init(time), 0.87)


def test_the_position_does_not_drift():
    p, ratio, block = VariableResampler(1.0), 1 + 1e-5 / 3, np.zeros((0, 2**20))
    state, count = p.init(block), 0
    for _ in range(170):  # an hour at 48 kHz
        y, state = p.step(block, state, ratio)
        count += y.shape[-1]
    exact = count / Fraction(ratio) - 170 * 2**20
    assert 0 <= exact < 1
    assert abs(Fraction(state.header.value.phase.position, 2**96) - exact) < 1e-20


def test_a_variable_ratio_cannot_be_traced(require):
    jax, p, x = require("jax"), VariableResampler(1.0), noise(9, dtype="f4")
    with pytest.raises(TypeError, match="depends on ratio"):
        jax.jit(p.step)(x, p.init(x))
    with pytest.raises(TypeError, match="ratio must be static"):
        jax.jit(lambda ratio: p.step(x, p.init(x), ratio))(1.0)


@pytest.mark.parametrize("name", [*ALL, "drift"])
def test_init_leaves_no_kernel_to_a_step(name, monkeypatch):
    stream = Stream(VariableResampler(1), None) if name == "drift" else ALL[name]
    p, block = pickle.loads(pickle.dumps(stream.processor)), stream.signal(128, np.float32)
    llvm.initialize_native_target(), llvm.initialize_native_asmprinter()
    with compiled_by(jit := Compiler(host_target(llvm))):
        state = p.init(block)
        monkeypatch.setattr(jit, "_loaded", None)
        for _ in range(40):
            y, state = p.step(block, state)
    assert np.isfinite(y).all()
