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


def learning() -> Iterator[Case]:
    group = "Learning"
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
