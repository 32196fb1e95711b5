"""Each streaming processor on short NumPy blocks, as a share of real time and beside a peer."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy import signal

import xdsp
from xdsp import stream

_FS, _BLOCK, _RADIO_FS, _RADIO_BLOCK = 48000, 128, 2_400_000, 1024
_STEPS, _PASSES = 320, 5
_NOISE = np.random.default_rng(0).standard_normal(3 * _FS)
_STEREO = _NOISE[: 2 * _BLOCK].reshape(2, _BLOCK).astype("f4")
_IQ = _NOISE[: 2 * _RADIO_BLOCK].astype("f4").view("c8")
_SOS = signal.butter(4, 0.1, output="sos")

#: Sets a stream up, and gives the function that takes its next step.
Starter = Callable[[], Callable[[], Any]]


class Row(NamedTuple):
    title: str
    start: Starter
    #: In outputs, and the seconds that a block lasts.
    latency: int = 0
    seconds: float = _BLOCK / _FS
    peer: tuple[str, Starter] | None = None


class Figures(NamedTuple):
    """In seconds. A step's time is its median over several passes, which leaves interrupts out."""

    first: float
    median: float
    worst: float
    #: The peer's mean step over ours.
    speedup: float | None


def _stepper(processor: Any, example: Any) -> Callable[..., Any]:
    state = processor.init(example)

    def step(block: Any = example) -> Any:
        nonlocal state
        y, state = processor.step(block, state)
        return y

    return step


def _row(title: str, processor: Any, block: Any = _STEREO, **more: Any) -> Row:
    return Row(title, lambda: _stepper(processor, block), processor.latency, **more)


def _uniform_partitions() -> Callable[[], Any]:
    """What one would write by hand: overlap-save with a ring of past spectra."""
    spectra = scipy.fft.rfft(_NOISE.reshape(-1, _BLOCK).astype("f4"), 2 * _BLOCK)[::-1]
    twice, ring = np.tile(spectra, (2, 1)), np.zeros((2, *spectra.shape), "c8")
    count, place = len(spectra), 0

    def step() -> Any:
        nonlocal place
        place = (place + 1) % count
        ring[:, place] = scipy.fft.rfft(np.concatenate([_STEREO, _STEREO], axis=1))
        weights = twice[count - 1 - place : 2 * count - 1 - place]
        return scipy.fft.irfft(np.einsum("cpk,pk->ck", ring, weights))[:, _BLOCK:]

    return step


def _new_sections() -> Callable[[], Any]:
    state = stream.SOS(_SOS).init(_STEREO)
    return lambda: stream.SOS(_SOS).step(_STEREO, state)


def _scipys_sections() -> Callable[[], Any]:
    zi = np.zeros((2, 2, 2))
    return lambda: signal.sosfilt(_SOS, _STEREO, zi=zi)


def _sweep() -> Callable[[], Any]:
    cutoff, zi = np.linspace(500, 900, _BLOCK), np.zeros((2, 2))
    xdsp.svf(_STEREO, cutoff, 0.7, fs=_FS, zi=zi)  # it has no init
    return lambda: xdsp.svf(_STEREO, cutoff, 0.7, fs=_FS, zi=zi)


def _soxr() -> Callable[[], Any]:
    import soxr

    resampler, frames = soxr.ResampleStream(48000, 44100, 2), _STEREO.T.copy()
    return lambda: resampler.resample_chunk(frames)


def _receiver() -> Callable[[], Any]:
    shift = _stepper(stream.FrequencyShift(-250_000, _RADIO_FS), _IQ)
    lower, delay = _stepper(stream.Resampler(1, 10), _IQ), _stepper(stream.FIR([0, 1]), _IQ)
    to_sound = _stepper(stream.Resampler(1, 5), _IQ.real)

    def step() -> Any:
        baseband = lower(shift())
        return to_sound(np.angle(baseband * delay(baseband).conj()))

    return step


def rows() -> Iterator[Row]:
    sosfilt, radio = ("`sosfilt(zi=)`", _scipys_sections), _RADIO_BLOCK / _RADIO_FS
    yield _row("`FIR`, 127 taps", stream.FIR(_NOISE[:127]))
    by_hand = "Uniform partitions in NumPy", _uniform_partitions
    yield _row(
        '`FIR(method="fft")`, a reverb of 3 s', stream.FIR(_NOISE, method="fft"), peer=by_hand
    )
    yield _row("`SOS`, order 4", stream.SOS(_SOS), peer=sosfilt)
    yield Row("A new `SOS` for every block", _new_sections, peer=sosfilt)
    yield Row("`svf`, with a moving cut-off", _sweep, peer=sosfilt)
    rates, soxr = stream.Resampler.from_rates, ("soxr", _soxr) if find_spec("soxr") else None
    yield _row("`Resampler.from_rates(48000, 44100)`", rates(48000, 44100), peer=soxr)
    yield _row("`Resampler.from_rates(48000, 44100.3)`", rates(48000, 44100.3))
    yield _row("`VariableResampler(1.0001)`", stream.VariableResampler(1.0001))
    yield _row("`STFT()`", stream.STFT())
    yield _row("`ISTFT()`", stream.ISTFT(), scipy.fft.rfft(_STEREO, 256)[..., None])
    yield _row("`Welch()`", stream.Welch())
    yield _row("Radio: `FrequencyShift`", stream.FrequencyShift(1, 7), _IQ, seconds=radio)
    yield _row("Radio: `Channelizer(8)`", stream.Channelizer(8), _IQ, seconds=radio)
    yield Row("Radio: the FM receiver of the recipes", _receiver, 12, radio)


def _times(step: Callable[[], Any]) -> Iterator[float]:
    for _ in range(_STEPS):
        start = perf_counter()
        step()
        yield perf_counter() - start


def measure(row: Row) -> Figures:
    starters = [row.start, *([row.peer[1]] if row.peer else [])]
    passes = np.array([[list(_times(start())) for start in starters] for _ in range(_PASSES)])
    ours, *peer = np.median(passes, axis=0)
    speedup = float(peer[0].mean() / ours.mean()) if peer else None
    return Figures(passes[0, 0, 0], float(np.median(ours)), ours.max(), speedup)
