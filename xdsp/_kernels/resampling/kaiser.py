"""Kaiser's window, and the low-pass that it makes. Both are continuous, and on the host."""

import numpy as np

from xdsp_backends import Array

# Up to this beta, the power series of I0 is short, and spares a program the import of SciPy's.
_LARGEST_SERIES = 40


def kaiser(u: Array, beta: float) -> Array:
    """The Kaiser window at positions `u` from -1 to 1."""
    square = np.maximum((1 - u) * (1 + u), 0)
    if not abs(beta) <= _LARGEST_SERIES:
        from scipy.special import i0e

        argument = abs(beta) * np.sqrt(square)
        return i0e(argument) / i0e(beta) * np.exp(argument - abs(beta))
    terms = [1.0]
    while terms[-1] > 2.0**-56 * max(terms):
        terms.append(terms[-1] * (beta / 2 / len(terms)) ** 2)
    total, peak = np.zeros_like(square), 0.0
    for term in reversed(terms):  # Horner's rule, with the value at u = 0 rounded alike
        total *= square
        total += term
        peak += term
    return total / peak


def windowed_sinc(time: Array, reach: float, beta: float, cutoff: float = 1.0) -> Array:
    """Zero beyond `reach`. The gain is one half at `cutoff` times the Nyquist frequency."""
    window = np.where(abs(time) <= reach, kaiser(time / reach, beta), 0)
    return cutoff * np.sinc(cutoff * time) * window
