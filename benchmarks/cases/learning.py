"""Gradients, compile times, and filters that change with time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import xdsp

from .. import peers
from ..harness import Call, Case
from .common import AUDIO, noise


def _step(function: Call) -> Call:
    """The value of a loss, and its gradients for the coefficients and the signal."""

    def step(*tensors: Any) -> Any:
        import torch

        given = [tensor.detach().requires_grad_() for tensor in tensors]
        return torch.autograd.grad(function(*given).square().mean(), given)[0]

    return step


def _compiling(design: Call, run: Call) -> Call:
    def compile_once(x: Any) -> Any:
        import jax

        jax.clear_caches()
        loss = lambda cutoff, x: (run(design(cutoff), x) ** 2).mean()
        return jax.jit(jax.value_and_grad(loss, (0, 1)))(0.1, x)[0]

    return compile_once


def _gradient_step(function: Call) -> Call:
    """In JAX, for all arguments."""

    def step(*arrays: Any) -> Any:
        import jax

        return jax.grad(lambda *a: (abs(function(*a)) ** 2).mean(), range(len(arrays)))(*arrays)

    return lambda *arrays: _with_the_others(*step(*arrays))


def _with_the_others(first: Any, *others: Any) -> Any:
    """One result that needs every gradient."""
    return first + sum(other.sum() for other in others)


def _compiled_anew(step: Call) -> Call:
    def compile_once(*arrays: Any) -> Any:
        import jax

        jax.clear_caches()
        return jax.jit(step).lower(*arrays).compile() and arrays[0]

    return compile_once


def _one_pole(p: Any, x: Any) -> Any:
    xp = p.__array_namespace__()
    return xdsp.lfilter([1], xp.stack([xp.ones_like(p), -p], axis=-1), x, axis=1)


def _spectral_loss(stft: Call) -> Call:
    return lambda x: sum(abs(stft(x, n)).mean() for n in (256, 512, 1024))


def _equaliser(run: Call) -> Call:
    return lambda k, x: run(xdsp.biquad("peaking", k[0], k[1], gain_db=k[2], fs=48000)[:, 0], x)


def _models() -> Iterator[Case]:
    poles, layer = (0.9 * np.exp(0.05j * np.arange(64))).astype("c8"), (8, 2048, 64)
    knobs = np.float32([np.geomspace(100, 9000, 6), np.ones(6), np.linspace(-5, 5, 6)])
    options = {"boundary": None, "padded": False}
    for name, inputs, ours, plain in [
        (
            "a complex pole for each channel",
            lambda: (poles, *noise(layer)()),
            _one_pole,
            peers.scanned_pole,
        ),
        (
            "4 taps for each channel",
            noise((64, 4), layer),
            lambda h, x: xdsp.lfilter(h, [1], x, axis=1),
            peers.shifted_sums,
        ),
        (
            "filtered noise",
            noise((16, 250, 128), (16, 16000)),
            lambda b, x: xdsp.lfilter_varying(b, [1], x, hop=64, method="fft"),
            peers.filtered_noise,
        ),
        (
            "three STFT sizes",
            noise((16, 16000)),
            _spectral_loss(lambda x, n: xdsp.stft(x, nperseg=n, noverlap=3 * n // 4, **options)[2]),
            _spectral_loss(peers.gathered_stft),
        ),
        (
            "six designed biquads",
            lambda: (knobs, *noise((4, 16000))()),
            _equaliser(xdsp.sosfilt),
            _equaliser(peers.scan_sosfilt),
        ),
    ]:
        step, peer = _gradient_step(ours), _gradient_step(plain)
        on_jax = partial(Case, "Learning", inputs=inputs, peers={}, backends=("jax",))
        yield on_jax(name=f"a gradient step, {name}", ours=step, jax_peers={"plain JAX": peer})
        compiling = {"plain JAX": _compiled_anew(peer)}
        yield on_jax(
            name=f"compiling that step, {name}",
            ours=_compiled_anew(step),
            jax_peers=compiling,
            is_jitted=False,
            most_rounds=1,
        )


def learning() -> Iterator[Case]:
    group = "Learning"
    yield from _models()
    fixed = peers.installed("philtorch", PhilTorch=_step(peers.philtorch_sosfilt))
    for name, order, filters, shape in [
        ("one biquad, 4 x 4,000", 2, (), (4, 4000)),
        ("one biquad, 32 x 16,000", 2, (), (32, 16000)),
        ("a biquad for each row, 32 x 16,000", 2, (32,), (32, 16000)),
        ("order 8", 8, (), AUDIO),
    ] * bool(fixed):
        sos = xdsp.butter(order, np.full((*filters, 1), 0.1), output="sos", dtype="f4")
        inputs = lambda sos=sos, shape=shape: (sos, *noise(shape)())
        yield Case(
            group,
            f"sosfilt step, {name}",
            inputs,
            _step(xdsp.sosfilt),
            {},
            torch_peers=fixed,
            backends=("torch",),
        )
    for order, name in ((4, "sosfilt"), (8, "sosfiltfilt")):
        design = partial(xdsp.butter, order, output="sos")
        scan = {"lax.scan, one way": _compiling(design, peers.scan_sosfilt)}
        label = f"compiling a step of butter({order}) and {name}, 32 x 16,000"
        ours = _compiling(design, getattr(xdsp, name))
        yield Case(
            group,
            label,
            noise((32, 16000)),
            ours,
            {},
            jax_peers=scan,
            backends=("jax",),
            is_jitted=False,
            most_rounds=2,
        )

    def sweeps() -> tuple[Any, Any]:
        f0 = 500 * np.exp(np.sin(np.arange(16000) / 900 + np.arange(32)[:, None]))
        return xdsp.biquad("lowpass", f0, 2, fs=16000, dtype="f4"), *noise((32, 16000))()

    if peer := peers.installed("philtorch", PhilTorch=peers.philtorch_varying):
        name = "sosfilt_varying, one biquad, 32 x 16,000"
        yield Case(group, name, sweeps, xdsp.sosfilt_varying, peer, backends=None)
        stepped = {"PhilTorch": _step(peers.philtorch_varying)}
        yield Case(
            group,
            f"{name}, a step",
            sweeps,
            _step(xdsp.sosfilt_varying),
            {},
            torch_peers=stepped,
            backends=("torch",),
        )
