"""What is timed. Unless a name says otherwise, the signal is 8 x 480,000 float32."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from math import log2
from typing import Any

import numpy as np
import scipy.fft
from scipy import signal

import xdsp
from xdsp_backends.numpy_.threads import allowed_threads

from . import peers
from .harness import Call, Case

AUDIO, SAMPLES = (8, 480_000), 8 * 480_000
SOS = signal.butter(8, 0.2, output="sos")
# How other layouts of the same amount of data are filtered: shape, dtype and axis.
LAYOUTS = {
    "one channel": ((SAMPLES,), "f4", -1),
    "10,000 x 384": ((10_000, 384), "f4", -1),
    "time on axis 0": (AUDIO[::-1], "f4", 0),
    "float64": (AUDIO, "f8", -1),
    "complex64": (AUDIO, "c8", -1),
}


def noise(*shapes: Any, dtype: Any = "f4") -> Callable[[], tuple[Any, ...]]:
    def make() -> tuple[Any, ...]:
        rng = np.random.default_rng(0)
        parts = [rng.standard_normal((2, *np.atleast_1d(shape))) for shape in shapes]
        return tuple((p[0] + 1j * p[1] if "c" in dtype else p[0]).astype(dtype) for p in parts)

    return make


def against_scipy(group: str, name: str, inputs: Any, call: Call, **options: Any) -> Case:
    """`call(library, *inputs)` for xdsp and for `scipy.signal`."""
    return Case(
        group, name, inputs, partial(call, xdsp), {"SciPy": partial(call, signal)}, **options
    )


def own(library: Any, coefficients: Any, x: Any) -> Any:
    """SciPy needs coefficients in the signal's precision to work in that precision."""
    return coefficients if library is xdsp else np.asarray(coefficients, x.real.dtype)


def transforms() -> Iterator[Case]:
    engines = {
        "numpy.fft": np.fft.fft,
        "scipy.fft": partial(scipy.fft.fft, workers=allowed_threads()),
    }
    for n in (64, 256, 1024, 4096, 1021, 65537):
        inputs, flops = noise((2**21 // n, n), dtype="c8"), 5 * 2**21 * log2(n)
        name = f"fft, 2^21 complex64 in rows of {n}"
        beside = peers.installed("pyfftw", FFTW=peers.fftw())
        beside |= peers.installed("torch", torch__fft=peers.torch_fft)
        backends = None if n in (64, 4096) else ("numpy",)
        yield Case("FFT", name, inputs, xdsp.fft, engines, beside, flops=flops, backends=backends)
        for method in ("stages", "radix2")[: 1 if n % 2 else 2]:
            ours, peer = partial(xdsp.fft, method=method), {"numpy.fft": np.fft.fft}
            yield Case("FFT", f"{name}, {method}", inputs, ours, peer, flops=flops)
    x_w = lambda: (noise(65536, dtype="f8")()[0], np.random.default_rng(1).uniform(0, np.pi, 4096))
    direct = {"SciPy freqz": lambda x, w: signal.freqz(x, worN=w)[1]}
    nufft = peers.installed("finufft", FINUFFT=peers.finufft_dtft)
    yield Case("DTFT", "dtft, 65,536 float64 at 4,096 frequencies", x_w, xdsp.dtft, direct, nufft)
    yield Case(
        "DTFT", "dtft, the same with no cached plan", x_w, uncached(xdsp.dtft), direct, nufft
    )
    for n in (1000, 100_000):
        zoom = lambda lib, x: lib.zoom_fft(x, [0.1, 0.3])
        yield against_scipy("DTFT", f"zoom_fft, {n:,} float64", noise(n, dtype="f8"), zoom)
    a = signal.butter(8, 0.2)[1]
    yield against_scipy(
        "DTFT", "freqz, order 8 at 512", noise(9, dtype="f8"), lambda lib, b: lib.freqz(b, a)[1]
    )
    given = lambda lib, b, w: lib.freqz(b, a, w)[1]
    yield against_scipy("DTFT", "freqz, order 8 at 512 given", noise(9, 512, dtype="f8"), given)
    long = lambda lib, b: lib.freqz(b, worN=8192)[1]
    yield against_scipy("DTFT", "freqz, 1,001 taps at 8,192", noise(1001, dtype="f8"), long)


def uncached(function: Call) -> Call:
    from xdsp._core.cache import CACHE

    def call(*inputs: Any) -> Any:
        CACHE.clear()
        return function(*inputs)

    return call


def fir_case(group: str, name: str, shape: Any, dtype: str, axis: int, taps: int) -> Case:
    def lined_up(x: Any, h: Any) -> Any:
        return h[(slice(None), None)[:: 1 if axis == 0 else -1]] if x.ndim > 1 else h

    rivals = {
        "oaconvolve": lambda x, h: signal.oaconvolve(x, lined_up(x, h), axes=axis),
        "fftconvolve": lambda x, h: signal.fftconvolve(x, lined_up(x, h), axes=axis),
    }
    if taps < 1000:
        rivals["lfilter"] = lambda x, h: signal.lfilter(h, np.ones(1, h.dtype), x, axis)
    inputs = lambda: (noise(shape, dtype=dtype)()[0], noise(taps)()[0])
    flops = SAMPLES * min(2 * taps, 5 * log2(4 * taps) * 4 / 3) * (1 + ("c" in dtype))
    return Case(
        group,
        name,
        inputs,
        lambda x, h: xdsp.convolve(x, lined_up(x, h), axes=axis),
        rivals,
        flops=flops,
    )


def convolutions() -> Iterator[Case]:
    idiom = {"numpy.fft": lambda x, h: np.fft.irfft(np.fft.rfft(x) * np.fft.rfft(h))}
    yield Case(
        "Convolution",
        "circular_convolve, 32,768 x 64",
        noise((32768, 64), 64),
        xdsp.circular_convolve,
        idiom,
        flops=30 * 2**21,
        backends=None,
    )
    for taps in (3, 31, 127, 511, 16384):
        case = fir_case("Convolution", f"convolve, {taps:,} taps", AUDIO, "f4", -1, taps)
        if taps in (127, 511):
            case.jax_peers = {
                "jnp.convolve": peers.jax_convolve,
                "jax fftconvolve": peers.jax_fftconvolve,
            }
            case.backends = None
        yield case
    three_ffts = 3 * 2.5 * 2**20 * 20  # real ones, of 2^20 points
    same = lambda lib, x, h: lib.convolve(x, h, "same")
    for size in (3, 9, 63):
        name, inputs = (
            f"convolve, 1024 x 1024 by {size} x {size}",
            noise((1024, 1024), (size, size)),
        )
        flops = min(2 * size**2 * 2**20, three_ffts)
        yield against_scipy("Convolution", name, inputs, same, flops=flops)
    name, inputs = "convolve, 500,000 by 500,000", noise(500_000, 500_000)
    both = lambda lib, x, h: lib.convolve(x, h)
    yield against_scipy("Convolution", name, inputs, both, flops=three_ffts)
    pcm = lambda: (np.random.default_rng(0).integers(-(2**15), 2**15, 200_000),)
    name = "exact correlate, 200,000 int64 of 16 bits"
    yield against_scipy("Convolution", name, pcm, lambda lib, v: lib.correlate(v, v))


def resample_case(group: str, name: str, up: int, down: int, layout: Any, **options: Any) -> Case:
    shape, dtype, axis = layout
    flops = 2 * SAMPLES * 20 * max(up, down) / down * (1 + ("c" in dtype))
    call = lambda lib, x: lib.resample_poly(x, up, down, axis)
    return against_scipy(group, name, noise(shape, dtype=dtype), call, flops=flops, **options)


def alias_level(convert: Call) -> str:
    """What is left of a 23 kHz tone that 44.1 kHz cannot hold."""
    tone = np.sin(2 * np.pi * 23000 / 48000 * np.arange(48000), dtype=float).astype("f4")
    left = np.asarray(convert(tone[None]), float)[0, 5000:-5000]
    return f"alias {10 * np.log10(2 * np.mean(left**2)):.0f} dB"


def multirate() -> Iterator[Case]:
    for up, down in ((147, 160), (160, 441), (1, 3), (1, 10), (2, 1), (16000, 16001)):
        yield resample_case(
            "Resampling", f"resample_poly, {up}/{down}", up, down, (AUDIO, "f4", -1), backends=None
        )
    for up, down in ((160, 441), (1, 3), (1, 10)):
        yield resample_case(
            "Resampling", f"resample_poly, {up}/{down}, float64", up, down, LAYOUTS["float64"]
        )
    for rate in (44100, 44099.7):
        if soxr := peers.installed("soxr", soxr=partial(peers.soxr_hq, fs_out=rate)):
            ours = partial(xdsp.resample_rate, fs_in=48000, fs_out=rate)
            yield Case(
                "Resampling",
                f"resample_rate, 48000 to {rate}",
                noise(AUDIO),
                ours,
                soxr,
                flops=2 * 156 * SAMPLES,
                quality=alias_level,
            )
    yield against_scipy(
        "Resampling",
        "decimate by 4",
        noise(AUDIO),
        lambda lib, x: lib.decimate(x, 4),
        flops=72 * SAMPLES,
    )


def sos_case(group: str, name: str, layout: Any, function: str = "sosfilt", **options: Any) -> Case:
    shape, dtype, axis = layout
    flops = 36 * SAMPLES * (1 + ("c" in dtype)) * (1 + (function != "sosfilt"))
    call = lambda lib, x: getattr(lib, function)(own(lib, SOS, x), x, axis)
    return against_scipy(group, name, noise(shape, dtype=dtype), call, flops=flops, **options)


def filters() -> Iterator[Case]:
    scan = {"lax.scan": partial(peers.scan_sosfilt, SOS)}
    yield sos_case(
        "IIR filters", "sosfilt, order 8", (AUDIO, "f4", -1), jax_peers=scan, backends=None
    )
    yield sos_case(
        "IIR filters", "sosfiltfilt, order 8", (AUDIO, "f4", -1), "sosfiltfilt", backends=None
    )
    yield sos_case(
        "IIR filters", "sosfiltfilt, order 8, float64", LAYOUTS["float64"], "sosfiltfilt"
    )
    for order in (1, 2, 8):
        b, a = signal.butter(order, 0.2)
        call = lambda lib, x, b=b, a=a: lib.lfilter(own(lib, b, x), own(lib, a, x), x)
        yield against_scipy(
            "IIR filters",
            f"lfilter, order {order}",
            noise(AUDIO),
            call,
            flops=(4 * order + 1) * SAMPLES,
        )
    narrow = signal.butter(20, 0.002, output="sos")
    call = lambda lib, x: lib.sosfilt(narrow, x)
    yield against_scipy(
        "IIR filters",
        "sosfilt, order 20, narrow (SciPy in float64)",
        noise(AUDIO),
        call,
        flops=90 * SAMPLES,
    )

    def energy(sos: Any, x: Any) -> Any:
        return (xdsp.sosfilt(sos, x) ** 2).mean()

    def with_gradient(sos: Any, x: Any) -> Any:
        import jax

        value, gradient = jax.value_and_grad(energy)(sos, x)
        return jax.numpy.append(gradient, value)

    inputs = lambda: (xdsp.butter(8, 0.2, output="sos", dtype="f4"), *noise(AUDIO)())
    plain = {"SciPy": signal.sosfilt}
    yield Case(
        "IIR filters",
        "sosfilt, traced sos",
        inputs,
        xdsp.sosfilt,
        plain,
        flops=36 * SAMPLES,
        backends=("jax",),
    )
    forward = {"xdsp forward": xdsp.sosfilt}
    name = "its value and gradient in sos, beside the forward pass"
    yield Case(
        "IIR filters",
        name,
        inputs,
        with_gradient,
        {},
        jax_peers=forward,
        flops=3 * 36 * SAMPLES,
        backends=("jax",),
    )


def structured_filters() -> Iterator[Case]:
    group = "Other filters"
    angles = np.random.default_rng(0).uniform(0, 0.2, (3000, 12)) + np.arange(12) / 4
    each = np.stack([np.poly(0.9 * np.exp(1j * np.append(w, -w))).real for w in angles])
    loop = {"SciPy loop": lambda x: np.stack([*map(partial(signal.lfilter, [1]), each, x)])}
    name, frames = (
        "lfilter, 3,000 float64 frames of 320, order 24 each",
        noise((3000, 320), dtype="f8"),
    )
    yield Case(group, name, frames, partial(xdsp.lfilter, [1], each), loop)
    string, comb = np.zeros(537), np.zeros(1117)
    string[[0, -2, -1]], comb[[0, 1, -1]] = (1, -0.498, -0.498), (1, -0.2, -0.67)
    for name, a in {"plucked string, delay 535": string, "damped comb, delay 1,116": comb}.items():
        call = lambda lib, x, a=a: lib.lfilter([1], a, x)
        yield against_scipy(group, f"{name}, 44,100 float64", noise(44_100, dtype="f8"), call)
    for taps in (480, 4000):
        call = lambda lib, x, h: lib.lfilter(h, np.ones(1, h.dtype), x)
        name, flops = f"lfilter, {taps:,} taps, direct", 2 * taps * SAMPLES
        yield against_scipy(group, name, noise(AUDIO, taps), call, flops=flops)
    stop = signal.butter(8, [0.01, 0.9], "bandstop", output="sos")
    name = "sosfilt, order 16, wide band-stop (SciPy in float64)"
    yield against_scipy(
        group, name, noise(AUDIO), lambda lib, x: lib.sosfilt(stop, x), flops=72 * SAMPLES
    )
    b, a = signal.butter(8, 0.2)
    inputs = lambda: (b.astype("f4"), a.astype("f4"), *noise(AUDIO)())
    name, peer = "lfilter, traced b and a of order 8", {"SciPy": signal.lfilter}
    yield Case(group, name, inputs, xdsp.lfilter, peer, flops=33 * SAMPLES, backends=("jax",))


def spectra() -> Iterator[Case]:
    for name in ("welch", "stft"):
        beside = peers.installed("torch", torch__stft=peers.torch_stft) if name == "stft" else {}
        call = lambda lib, x, name=name: getattr(lib, name)(x, nperseg=1024)[-1]
        rivals = {"jax.scipy": peers.jax_signal(name, nperseg=1024)}
        yield against_scipy(
            "Spectra",
            f"{name}, nperseg 1024",
            noise(AUDIO),
            call,
            beside=beside,
            jax_peers=rivals,
            flops=50 * SAMPLES,
            backends=None,
        )
    frames = lambda: (signal.stft(noise(AUDIO)()[0], nperseg=1024)[2],)
    yield against_scipy(
        "Spectra", "istft, nperseg 1024", frames, lambda lib, z: lib.istft(z)[1], flops=50 * SAMPLES
    )


def layouts() -> Iterator[Case]:
    for name, layout in LAYOUTS.items():
        shape, dtype, axis = layout
        yield resample_case("Other layouts", f"resample_poly 147/160, {name}", 147, 160, layout)
        yield sos_case("Other layouts", f"sosfilt, {name}", layout)
        yield fir_case("Other layouts", f"convolve 31 taps, {name}", *layout, 31)
        call = lambda lib, x, axis=axis: lib.welch(
            x, axis=axis, return_onesided=x.dtype.kind == "f"
        )[1]
        yield against_scipy(
            "Other layouts", f"welch, {name}", noise(shape, dtype=dtype), call, flops=40 * SAMPLES
        )
    call = lambda lib, x: lib.lfilter([1.0], [1, -0.9], x)
    yield against_scipy(
        "Other layouts",
        "lfilter order 1, one float64 channel",
        noise(SAMPLES, dtype="f8"),
        call,
        flops=3 * SAMPLES,
    )


def stepping(processor: Any) -> Call:
    state = processor.init(np.zeros((2, 0), "f4"))
    return lambda block: processor.step(block, state)[0]


def small_calls() -> Iterator[Case]:
    short, group = noise(256, dtype="f8"), "Small calls"
    yield Case(group, "fft, 256 samples", short, xdsp.fft, {"numpy.fft": np.fft.fft})
    b, a = signal.butter(2, 0.2)
    calls = {
        "sosfilt": lambda lib, x: lib.sosfilt(SOS, x),
        "lfilter": lambda lib, x: lib.lfilter(b, a, x),
        "resample_poly": lambda lib, x: lib.resample_poly(x, 3, 2),
        "convolve": lambda lib, x: lib.convolve(x, x[:31]),
        "welch": lambda lib, x: lib.welch(x)[1],
    }
    for name, call in calls.items():
        yield against_scipy(group, f"{name}, 256 samples", short, call)

    # No value comes twice, or the best time would be that of a cached plan.
    calls_made, (b8, a8) = count(1), signal.butter(8, 0.2)
    nudge = lambda taps: taps * (1 + 2.0**-50 * next(calls_made))
    fresh = {
        "sosfilt": lambda lib, x: lib.sosfilt(np.hstack([nudge(SOS[:, :3]), SOS[:, 3:]]), x),
        "lfilter order 8": lambda lib, x: lib.lfilter(nudge(b8), a8, x),
        "upfirdn": lambda lib, x: lib.upfirdn(nudge(x[:61]), x, 3, 2),
    }
    for name, call in fresh.items():
        yield against_scipy(group, f"{name}, 256 samples, new coefficients", short, call)

    name = "sosfilt, 4,096 samples, new coefficients"
    yield against_scipy(group, name, noise(4096, dtype="f8"), fresh["sosfilt"])

    block, rest = noise((2, 480)), np.zeros((4, 2, 2))
    stateful = {"sosfilt with zi": lambda x: signal.sosfilt(SOS, x, zi=rest)[0]}
    yield Case(group, "stream.SOS step, 2 x 480", block, stepping(xdsp.stream.SOS(SOS)), stateful)
    taps = 147 * signal.firwin(3201, 1 / 160, window=("kaiser", 5.0))
    stateless = {"upfirdn": lambda x: signal.upfirdn(taps, x, 147, 160)[:, :441]}
    yield Case(
        group,
        "stream.Resampler step, 2 x 480",
        block,
        stepping(xdsp.stream.Resampler(147, 160)),
        stateless,
    )


def all_cases() -> list[Case]:
    groups = (
        transforms,
        convolutions,
        multirate,
        filters,
        structured_filters,
        spectra,
        layouts,
        small_calls,
    )
    return [case for group in groups for case in group()]
