"""The FFT by each method, and the transforms that are built on it."""

from .transforms import (
    Transform,
    backward,
    choose,
    fft,
    filtered,
    forward,
    ifft,
    times_spectrum,
    transform,
)

__all__ = [
    "Transform",
    "backward",
    "choose",
    "fft",
    "filtered",
    "forward",
    "ifft",
    "times_spectrum",
    "transform",
]
