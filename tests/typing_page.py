"""User code for mypy. Strict mode reports an `ignore` that is not needed, so each is a refusal."""

from typing import Any, assert_type

import jax
import jax.numpy as jnp
import numpy as np
import torch
from numpy.typing import NDArray

import xdsp

Host = NDArray[Any]


def results_follow_the_library(x: NDArray[np.float32], t: torch.Tensor, j: jax.Array) -> None:
    assert_type(xdsp.fft(x), Host)
    assert_type(xdsp.fft([1, 2, 3]), Host)
    assert_type(xdsp.fft(t, norm="ortho"), torch.Tensor)
    assert_type(xdsp.rfft(j, 64), jax.Array)
    assert_type(xdsp.welch(j, window=x), tuple[jax.Array, jax.Array])
    assert_type(xdsp.stft(t), tuple[torch.Tensor, torch.Tensor, torch.Tensor])
    assert_type(xdsp.convolve(x, t), torch.Tensor)
    assert_type(xdsp.butterflies(8).apply(j), jax.Array)


def constructors_follow_xp_or_an_argument(j: jax.Array) -> None:
    assert_type(xdsp.firwin(5, 0.2), Host)
    assert_type(xdsp.firwin(5, j), jax.Array)
    assert_type(xdsp.fftfreq(8, xp=jnp), jax.Array)
    assert_type(xdsp.get_window("hann", 8, xp=torch), torch.Tensor)
    assert_type(xdsp.fftfreq(8, xp=np), Host)


def options_change_the_shape_of_a_result(x: Host, t: torch.Tensor) -> None:
    sos = xdsp.butter(4, 0.2, output="sos")
    assert_type(sos, Host)
    assert_type(xdsp.butter(4, t), tuple[torch.Tensor, torch.Tensor])
    assert_type(xdsp.cheby1(4, 1, [0.1, 0.2], "band", output="zpk"), tuple[Host, Host, Host])
    assert_type(xdsp.sosfilt(sos, t), torch.Tensor)
    assert_type(xdsp.sosfilt(sos, t, zi=x), tuple[torch.Tensor, torch.Tensor])
    assert_type(xdsp.lfilter([1], [1, -0.5], x, -1, [0.0]), tuple[Host, Host])
    assert_type(xdsp.resample(t, 5), torch.Tensor)
    assert_type(xdsp.resample(t, 5, x)[0], torch.Tensor)


def a_stream_remembers_the_library(t: torch.Tensor) -> None:
    stream = xdsp.stream.Resampler(3, 2)
    y, state = stream.step(t, stream.init(t))
    assert_type(y, torch.Tensor)
    assert_type(stream.flush(state), torch.Tensor)


def wrong_calls(x: Host) -> None:
    xdsp.fft("noise")  # type: ignore[arg-type]
    xdsp.fft(None)  # type: ignore[arg-type]
    xdsp.fft(x, norm="unit")  # type: ignore[arg-type]
    xdsp.welch(x, detrend="cubic")  # type: ignore[arg-type]
    xdsp.resample_poly(x, 1.5, 2)  # type: ignore[arg-type]
    xdsp.butter(4, 0.2, output="tf")  # type: ignore[call-overload]
    xdsp.sosfilt(x, x, zi=x).reshape(2)  # type: ignore[attr-defined]
    xdsp.firwin(5, 0.2, xp="jax")  # type: ignore[arg-type]
