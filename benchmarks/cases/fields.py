"""Smoothing and peaks, and the functions for audio, radio and biosignals."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import xdsp

from .. import peers
from ..harness import Case
from .common import AUDIO, SAMPLES, against_scipy, noise


def smoothing() -> Iterator[Case]:
    group, row = "Smoothing and peaks", noise(480_000)
    call = lambda lib, x: lib.savgol_filter(x, 31, 3)
    yield against_scipy(group, "savgol_filter, 31 points", noise(AUDIO), call, flops=62 * SAMPLES)
    for size in (3, 9, 31, 601):
        call = lambda lib, x, size=size: lib.medfilt(x, size)
        yield against_scipy(group, f"medfilt, {size} points, one channel", row, call)
    walk = lambda: (np.cumsum(row()[0]),)
    for name, inputs in {"noise": row, "a random walk": walk}.items():
        call = lambda lib, x: lib.find_peaks(x, distance=50, prominence=1)[0]
        yield against_scipy(
            group, f"find_peaks, distance and prominence, one channel of {name}", inputs, call
        )


def _channel_by_channel(h: Any, x: Any) -> Any:
    turns = np.exp(-2j * np.pi * np.outer(range(64), range(64)) / 64).astype(x.dtype)
    rows = [signal.upfirdn(h, (x.reshape(-1, 64) * turn).ravel(), 1, 64) for turn in turns]
    return np.stack(rows)[:, : len(x) // 64]


def _wavelet_by_wavelet(frequencies: Any, x: Any) -> Any:
    rows = []
    for deviation in 7 * 250 / (2 * np.pi * frequencies):
        time = np.arange(-int(6 * deviation), int(6 * deviation) + 1) / deviation
        envelope = np.exp(-0.5 * time**2)
        wavelet = (2 * envelope / envelope.sum() * np.exp(7j * time)).astype(np.result_type(x, 1j))
        rows.append(signal.oaconvolve(x, wavelet[None], "same", axes=-1))
    return np.stack(rows, axis=-2)


def fields() -> Iterator[Case]:
    group = "Audio, radio and biosignals"
    options = {"sr": 16000, "n_fft": 400, "hop_length": 160, "n_mels": 80}
    if peer := peers.installed("librosa", librosa=partial(peers.librosa_mels, **options)):
        ours = lambda y: xdsp.audio.melspectrogram(y=y, **options)
        yield Case(
            group,
            "melspectrogram, 400, hop 160, 80 mels",
            noise(AUDIO),
            ours,
            peer,
            flops=255 * SAMPLES,
            backends=None,
        )
    ours, rival = partial(xdsp.audio.stft, n_fft=1024), {"torch.stft": peers.torch_centred_stft}
    yield Case(
        group,
        "audio.stft, 1024",
        noise(AUDIO),
        ours,
        {},
        torch_peers=rival,
        flops=100 * SAMPLES,
        backends=("torch",),
    )
    mixer = {"NumPy": lambda x: x * np.exp(0.2j * np.pi * np.arange(x.shape[-1])).astype(x.dtype)}
    ours = partial(xdsp.frequency_shift, frequency=0.1, fs=1)
    yield Case(
        group, "frequency_shift, one complex64 channel", noise(SAMPLES, dtype="c8"), ours, mixer
    )
    h = signal.firwin(768, 1 / 64).astype("f4")
    name, ours = "channelize, 480,000 complex64 in 64", partial(xdsp.channelize, channels=64, h=h)
    yield Case(
        group,
        name,
        noise(480_000, dtype="c8"),
        ours,
        {"upfirdn for each": partial(_channel_by_channel, h)},
    )
    frequencies = np.geomspace(1, 100, 30)
    name = "cwt, 8 x 60,000 at 30 frequencies"
    ours = partial(xdsp.cwt, frequencies=frequencies, fs=250)
    yield Case(
        group,
        name,
        noise((8, 60_000)),
        ours,
        {"oaconvolve for each": partial(_wavelet_by_wavelet, frequencies)},
    )
    if soxr := peers.installed("soxr", soxr=partial(peers.soxr_hq, fs_in=48000, fs_out=48005)):
        ours = partial(xdsp.resample_at, times=np.arange(480_050) * 48000 / 48005)
        yield Case(
            group,
            "resample_at, beside a fixed ratio",
            noise(AUDIO),
            ours,
            soxr,
            quality=lambda _: "n/a",
        )
