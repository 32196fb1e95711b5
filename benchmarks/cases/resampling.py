"""Resampling."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import xdsp

from .. import peers
from ..harness import Call, Case
from .common import AUDIO, LAYOUTS, SAMPLES, against_scipy, noise


def resample_case(group: str, name: str, up: int, down: int, layout: Any, **options: Any) -> Case:
    shape, dtype, axis = layout
    flops = 2 * SAMPLES * 20 * max(up, down) / down * (1 + ("c" in dtype))
    call = lambda lib, x: lib.resample_poly(x, up, down, axis)
    return against_scipy(group, name, noise(shape, dtype=dtype), call, flops=flops, **options)


def alias_level(fs_in: float, fs_out: float, convert: Call) -> str:
    """What comes out beside a tone near the lower Nyquist frequency; above it, if it may be."""
    frequency = 0.52 * fs_out if fs_out < fs_in else 0.44 * fs_in
    tone = np.sin(2 * np.pi * frequency / fs_in * np.arange(int(fs_in))).astype("f4")
    y = np.asarray(convert(tone[None]), float)[0, 2000:-2000]
    if fs_out > fs_in:
        phase = 2 * np.pi * frequency / fs_out * np.arange(len(y))
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=-1)
        y = y - waves @ np.linalg.lstsq(waves, y)[0]
    return f"alias {10 * np.log10(2 * np.mean(y**2)):.0f} dB"


def rates() -> Iterator[Case]:
    for fs_in, fs_out, shape in [
        *((48000, rate, AUDIO) for rate in (44100, 16000, 44099.7)),
        (16000, 48000, AUDIO),
        (192_000, 8000, AUDIO),
        (44100, 16000, (1, 160_000)),
        (44100, 48000, (3, 600_011)),
    ]:
        given = {"fs_in": fs_in, "fs_out": fs_out}
        name = f"resample_rate, {fs_in} to {fs_out}"
        name += "" if shape == AUDIO else f", {shape[0]} x {shape[1]:,}"
        if soxr := peers.installed("soxr", soxr=partial(peers.soxr_hq, **given)):
            ours = partial(xdsp.resample_rate, **given)
            quality = partial(alias_level, fs_in, fs_out)
            flops = 30 * shape[0] * shape[1] * (1 + fs_out / fs_in)
            yield Case("Resampling", name, noise(shape), ours, soxr, flops=flops, quality=quality)
        if shape == AUDIO and fs_in == 48000 and fs_out % 1 == 0:
            # Its default filter has a third of the length of ours.
            rival = peers.installed("julius", julius=partial(peers.julius_resample, **given))
            ours = partial(xdsp.resample_rate, **given, quality="fast")
            if rival:
                yield Case(
                    "Resampling",
                    f'{name}, "fast"',
                    noise(shape),
                    ours,
                    {},
                    torch_peers=rival,
                    backends=("torch",),
                )


def multirate() -> Iterator[Case]:
    for up, down in ((147, 160), (160, 441), (1, 3), (1, 10), (2, 1), (16000, 16001)):
        yield resample_case(
            "Resampling", f"resample_poly, {up}/{down}", up, down, (AUDIO, "f4", -1), backends=None
        )
    for up, down in ((160, 441), (1, 3), (1, 10)):
        yield resample_case(
            "Resampling", f"resample_poly, {up}/{down}, float64", up, down, LAYOUTS["float64"]
        )
    yield from rates()
    yield against_scipy(
        "Resampling",
        "decimate by 4",
        noise(AUDIO),
        lambda lib, x: lib.decimate(x, 4),
        flops=72 * SAMPLES,
    )
