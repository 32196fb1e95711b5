"""Transforms and spectra."""

from collections.abc import Iterator
from functools import partial
from math import log2
from typing import Any

import numpy as np
import scipy.fft
from scipy import signal

import xdsp
from xdsp_backends.numpy_.threads import allowed_threads

from .. import peers
from ..harness import Call, Case
from .common import AUDIO, SAMPLES, against_scipy, noise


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
    from xdsp_backends.cache import CACHE

    def call(*inputs: Any) -> Any:
        CACHE.clear()
        return function(*inputs)

    return call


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


def more_transforms() -> Iterator[Case]:
    ours, peer = partial(xdsp.fft, method="radix2"), {"numpy.fft": np.fft.fft}
    name, inputs = "fft, 2^21 complex64 in rows of 2048, radix2", noise((1024, 2048), dtype="c8")
    yield Case("FFT", name, inputs, ours, peer, flops=55 * 2**21)
    peer = {"scipy.fft": partial(scipy.fft.dct, workers=allowed_threads())}
    yield Case("FFT", "dct", noise(AUDIO), xdsp.dct, peer, flops=47 * SAMPLES)


def more_spectra() -> Iterator[Case]:
    sliding = {lib: lib.ShortTimeFFT.from_window("hann", 1, 1024, 512) for lib in (xdsp, signal)}
    name, call = "ShortTimeFFT.stft, 1024", lambda lib, x: sliding[lib].stft(x)
    yield against_scipy("Spectra", name, noise(AUDIO), call, flops=50 * SAMPLES)
    t, w = np.cumsum(abs(noise(10**4, dtype="f8")()[0])), np.linspace(0.01, 3, 10**4)
    name, call = "lombscargle, 10^4 by 10^4 float64", lambda lib, y: lib.lombscargle(t, y, w)
    yield against_scipy("Spectra", name, noise(10**4, dtype="f8"), call, most_rounds=3)
