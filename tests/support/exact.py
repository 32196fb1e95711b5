"""Recursions to the last digit of float64, on any platform: long double is not always longer.

SciPy's result is corrected by filtering what it leaves of the difference equation. That residual is
computed with about 70 bits, since sums of products of short fixed-point numbers are exact.
"""

from fractions import Fraction

import numpy as np
from scipy.signal import lfilter


def _split(x, bits):
    """The first `bits` of each row, counted from its largest element, and the rest."""
    unit = 2.0 ** (np.frexp(abs(x).max(axis=-1, keepdims=True))[1] - bits).clip(-1000)
    head = np.round(x / unit) * unit
    return head, x - head


def _convolved(taps, x, x_low):
    """`taps * (x + x_low)`: an exact part, and a small one."""
    bits = (52 - int(np.count_nonzero(taps)).bit_length()) // 2
    (head, tail), (x_head, x_tail) = _split(taps, bits), _split(x, bits)
    return lfilter(head, 1, x_head), lfilter(head, 1, x_tail + x_low) + lfilter(tail, 1, x)


def _stage(b, a, x, x_low, zi):
    right, right_low = _convolved(b, x, x_low)
    start = np.zeros(x.shape, np.result_type(a, zi))
    start[..., : zi.shape[-1]] = (a[0] * zi)[..., : x.shape[-1]]
    y, y_low = lfilter([1], a, right + right_low + start), 0
    for _ in range(2):
        left, left_low = _convolved(a, y, y_low)
        change = y_low + lfilter([1], a, (right - left + start) + (right_low - left_low))
        y, y_low = y + change, change - ((y + change) - y)
        if abs(change).max(initial=0) <= 1e-11 * abs(y).max(initial=0):  # its square is left
            break
    return y, y_low


def stages_of(coefficients):
    """Each `(b, a)` of `(sos,)` or of `(b, a)`."""
    parts = [np.atleast_1d(p).astype(np.result_type(np.asarray(p), float)) for p in coefficients]
    return [(row[:3], row[3:]) for row in parts[0]] if len(parts) == 1 else [parts]


def recursion(coefficients, x, zi=None):
    """The output along the last axis. `zi` has a state for each stage."""
    y, y_low = x.astype(np.result_type(x, float)), 0
    for k, (b, a) in enumerate(stages_of(coefficients)):
        y, y_low = _stage(b, a, y, y_low, np.zeros(0) if zi is None else zi[k])
    return y


def from_steady_state(coefficients, x):
    """For real coefficients, as if the first sample had always been there."""
    gains = (sum(map(Fraction, b)) / sum(map(Fraction, a)) for b, a in stages_of(coefficients))
    return recursion(coefficients, x - x[0]) + x[0] * float(np.prod(list(gains)))
