"""Recursive filters."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import xdsp

from .. import peers
from ..harness import Case
from .common import AUDIO, LAYOUTS, SAMPLES, SOS, against_scipy, noise, own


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
    yield sos_case(
        "IIR filters",
        "sosfilt, order 8, 6 x 600,011",
        ((6, 600_011), "f4", -1),
        backends=("numpy", "jax"),
    )
    yield sos_case("IIR filters", "sosfilt, order 8, 3 x 1,280,023", ((3, 1_280_023), "f4", -1))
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
    name = "sosfilt, value and gradient in sos, beside its forward pass"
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
    name = "lfilter, 3,000 float64 frames of 320, order 24 each"
    frames = noise((3000, 320), dtype="f8")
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
    rng = np.random.default_rng(0)
    A, B, C = rng.standard_normal((3, 8, 8))
    plant, steps = (A / 5, B[:, :1], C[:1], np.zeros((1, 1)), 1), noise(100_000, dtype="f8")
    name, call = "dlsim, 8 states, 100,000 float64", lambda lib, u: lib.dlsim(plant, u)[2]
    yield against_scipy(group, name, steps, call, backends=("numpy", "torch"))
    call = lambda lib, u: lib.dlsim((A / rng.uniform(5, 5 + 1e-13), *plant[1:]), u)[2]
    yield against_scipy(group, f"{name}, a new system in each call", steps, call)
    b, a = signal.butter(8, 0.2)
    inputs = lambda: (b.astype("f4"), a.astype("f4"), *noise(AUDIO)())
    name, peer = "lfilter, traced b and a of order 8", {"SciPy": signal.lfilter}
    yield Case(group, name, inputs, xdsp.lfilter, peer, flops=33 * SAMPLES, backends=("jax",))
