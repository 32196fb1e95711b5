"""The same work in other shapes and dtypes, and on few samples."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from scipy import signal

import xdsp

from ..harness import Call, Case
from .common import LAYOUTS, SAMPLES, SOS, against_scipy, noise
from .convolution import fir_case
from .filters import sos_case
from .resampling import resample_case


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
