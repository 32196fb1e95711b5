"""Kaiser's window, and the low-pass that it makes. Both are continuous, and on the host."""

import numpy as np

from xdsp_backends import Array


def kaiser(u: Array, beta: float) -> Array:
    """The Kaiser window at positions `u` from -1 to 1."""
    from scipy.special import i0e

    argument = abs(beta) * np.sqrt(np.maximum((1 - u) * (1 + u), 0))
    return i0e(argument) / i0e(beta) * np.exp(argument - abs(beta))


def windowed_sinc(time: Array, reach: float, beta: float, cutoff: float = 1.0) -> Array:
    """Zero beyond `reach`. The gain is one half at `cutoff` times the Nyquist frequency."""
    window = np.where(abs(time) <= reach, kaiser(time / reach, beta), 0)
    return cutoff * np.sinc(cutoff * time) * window
