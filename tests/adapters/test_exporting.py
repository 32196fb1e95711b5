"""Exported programs that take clips of any length."""

import re

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp import audio

from ..support.checks import assert_close, noise
from ..support.libraries import as_on_an_accelerator
from ..support.table import ROWS
from .test_compiling import as_module

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore::UserWarning:torch"),
]
SOS, TAPS = scipy.signal.butter(6, 0.1, output="sos"), scipy.signal.firwin(63, 0.3)


def masked(x):
    D = audio.stft(x, n_fft=400, hop_length=160, pad_mode="reflect")
    return audio.istft(D * (abs(D) / (1 + abs(D))), hop_length=160, length=x.shape[-1])


def log_mel(x):
    mels = audio.melspectrogram(y=x, sr=16000, n_fft=512, hop_length=160, n_mels=40, center=False)
    return audio.power_to_db(mels, ref=np.max, axes="auto")


MODELS = {
    "a mask": masked,
    "log-mel": log_mel,
    "mfcc": lambda x: audio.mfcc(y=x, sr=16000, n_fft=400, hop_length=160, n_mels=40),
    "decibels": audio.amplitude_to_db,
    "resample_poly": lambda x: xdsp.resample_poly(x, 160, 441, axis=-1, padtype="line"),
    "resample_rate": lambda x: xdsp.resample_rate(x, 16000, 8000.5),
    "lfilter": lambda x: xdsp.lfilter(TAPS, 1, x),
    "sosfilt": lambda x: xdsp.sosfilt(SOS, x),
    "welch": lambda x: xdsp.welch(x)[1],
}
#: More options, on JAX alone, which exports quickest. These take any length from 1 on.
SHORT = {
    "istft": lambda x: audio.istft(audio.stft(x, n_fft=32, hop_length=3), hop_length=3, length=50),
    **{
        mode: lambda x, mode=mode: audio.stft(x, n_fft=16, pad_mode=mode)
        for mode in ("reflect", "symmetric", "linear_ramp")
    },
    **{
        mode: lambda x, mode=mode: xdsp.resample_poly(x, 3, 2, axis=-1, padtype=mode)
        for mode in ("wrap", "antireflect", "smooth", "mean")
    },
    "a large ratio": lambda x: xdsp.resample_rate(x, 48000, 100),
    "an echo": lambda x: xdsp.lfilter([1, *[0] * 999, 0.5], 1, x),
    "an integrator": lambda x: xdsp.sosfilt([[1, 0, 0, 1, -1, 0]], x.T, axis=0),
}
every_model = pytest.mark.parametrize("name", MODELS)


def check(run, model, shapes=((2, 700), (1, 12_345), (4, 4000))):
    for shape in shapes:
        x = noise(*shape, dtype="f4")
        assert_close(run(x), model(x.astype(float)))


def exported_by_jax(jax, function, *constraints, operands=()):
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b, n", constraints=constraints), "f4")
    return jax.export.export(jax.jit(function))(shape, *operands).call


def arguments(torch, function):
    sizes = {0: torch.export.Dim("b"), 1: torch.export.Dim("n", min=700)}
    return (as_module(torch, function).eval(), (torch.ones(3, 4000),)), {"dynamic_shapes": (sizes,)}


def in_onnxruntime(require, function, **changes):
    torch = require("torch")
    args, options = arguments(torch, function)
    program = torch.onnx.export(*args, **options | changes, dynamo=True, verbose=False)
    session = require("onnxruntime").InferenceSession(program.model_proto.SerializeToString())
    return lambda x: session.run(None, {"x": x})[0]


@every_model
def test_jax(require, name):
    check(exported_by_jax(require("jax"), MODELS[name], "n >= 512"), MODELS[name])


@pytest.mark.parametrize("name", SHORT)
def test_the_shortest_lengths(require, name):
    check(exported_by_jax(require("jax"), SHORT[name]), SHORT[name], [(1, 1), (2, 2), (2, 1500)])


def test_traced_coefficients_and_nans_on_an_accelerator(require):
    def model(x, sos, taps):
        return xdsp.sosfilt(sos, xdsp.lfilter(taps, 1, xdsp.resample_rate(x, 16000, 8000.5)))

    operands, x = (SOS.astype("f4"), TAPS.astype("f4")), noise(2, 3000, dtype="f4")
    x[0, 2000] = np.nan
    with as_on_an_accelerator():
        result = exported_by_jax(require("jax"), model, operands=operands)(x, *operands)
    assert_close(result, model(x.astype(float), *operands), 1e-5)


@every_model
def test_torch(require, name):
    torch = require("torch")
    args, options = arguments(torch, MODELS[name])
    program = torch.export.export(*args, **options).module()
    check(lambda x: program(torch.tensor(x)).numpy(), MODELS[name])


def test_an_example_of_one_frame_is_refused(require):
    torch = require("torch")
    model, sizes = as_module(torch, audio.stft), ({0: torch.export.Dim.AUTO},)
    with pytest.raises(TypeError, match="only one frame"):
        torch.export.export(model, (torch.ones(500),), dynamic_shapes=sizes)


@every_model
def test_onnx(require, name):
    check(in_onnxruntime(require, MODELS[name]), MODELS[name])


def test_onnx_at_a_fixed_length(require):
    check(in_onnxruntime(require, masked, dynamic_shapes=None), masked, [(3, 4000)])


def test_onnx_refuses_what_needs_a_length(require):
    with pytest.raises(Exception, match="hilbert cannot take a symbolic size"):
        in_onnxruntime(require, lambda x: abs(xdsp.hilbert(x)))


@pytest.mark.parametrize("row", [row for row in ROWS if row.signal], ids=str)
def test_anything_else_is_refused_by_name(require, row):
    jax, (x, *rest) = require("jax"), row.arrays
    shape = jax.ShapeDtypeStruct((*x.shape[:-1], *jax.export.symbolic_shape("n")), "f4")
    try:
        jax.eval_shape(lambda x: row.ours(x, *rest), shape)
    except TypeError as error:
        name = {"ZoomFFT": "CZT", "butterflies": "Operator", "butterfly_network": "Operator"}.get(
            row.name, row.name.split(".")[-1]
        )
        assert re.match(rf"{name}[.\w]* cannot take a symbolic size", str(error))
    else:
        takes_any = "audio.", "resample_poly", "resample_rate", "interpolate", "sosfilt", "lfilter"
        assert row.name.startswith(takes_any) or row.options.get("axes") == -2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (xdsp.welch, "may be below 256; declare"),
        (lambda x: xdsp.lfilter(1, [1, -0.5], x), "lfilter cannot take"),
        (lambda x: xdsp.resample_poly(x, 2, 3, axis=-1, padtype="median"), "resample_poly cannot"),
        (lambda x: xdsp.resample_rate(x, 48000, 44099.7), "overflows int32"),
        (lambda x: xdsp.rfft(x.T, x.shape[-1]), "n must be a fixed number"),
    ],
)
def test_arguments_that_need_a_length(require, call, message):
    jax = require("jax")
    with pytest.raises(TypeError, match=message):
        jax.eval_shape(call, jax.ShapeDtypeStruct(jax.export.symbolic_shape("2, n"), "f4"))
