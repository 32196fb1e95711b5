"""Convolution."""

from collections.abc import Iterator
from functools import partial
from math import log2
from typing import Any

import numpy as np
from scipy import signal

import xdsp

from .. import peers
from ..harness import Case
from .common import AUDIO, SAMPLES, against_scipy, noise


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
        name = f"convolve, 1024 x 1024 by {size} x {size}"
        inputs = noise((1024, 1024), (size, size))
        flops = min(2 * size**2 * 2**20, three_ffts)
        yield against_scipy("Convolution", name, inputs, same, flops=flops)
    name, inputs = "convolve, 500,000 by 500,000", noise(500_000, 500_000)
    both = lambda lib, x, h: lib.convolve(x, h)
    yield against_scipy("Convolution", name, inputs, both, flops=three_ffts)
    pcm = lambda: (np.random.default_rng(0).integers(-(2**15), 2**15, 200_000),)
    name = "exact correlate, 200,000 int64 of 16 bits"
    yield against_scipy("Convolution", name, pcm, lambda lib, v: lib.correlate(v, v))
    for name, options in {"": {}, ", symm": {"mode": "same", "boundary": "symm"}}.items():
        call = lambda lib, x, h, options=options: lib.convolve2d(x, h, **options)
        name, inputs = f"convolve2d, 1024 x 1024 by 9 x 9{name}", noise((1024, 1024), (9, 9))
        yield against_scipy("Convolution", name, inputs, call, flops=162 * 2**20, backends=None)
    name, taps = "lfilter, 127 taps", signal.firwin(127, 0.2).astype("f4")
    rival = {"conv1d": partial(peers.torch_fir, taps)}
    call = lambda lib, x: lib.lfilter(taps, np.ones(1, "f4"), x)
    yield against_scipy(
        "Convolution",
        name,
        noise(AUDIO),
        call,
        torch_peers=rival,
        flops=254 * SAMPLES,
        backends=("torch",),
    )
