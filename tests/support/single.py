"""Judging a result in single precision.

The reference is the float64 result of the same rounded input. Beyond the rounding of the result,
the error may be the documented bound, or ten times that of SciPy or librosa in float32.
"""

import warnings

import numpy as np
import scipy.fft
import scipy.signal

from .checks import TOLERANCE, double, single
from .libraries import leaves

FLOAT32 = np.finfo(np.float32)
#: Their peers convert to float64, and we do not. The accuracy page lists them.
ROUND_THE_OFFSET = {
    *("czt", "CZT", "ZoomFFT", "ShortTimeFFT", "audio.mfcc", "lombscargle", "wiener-estimate")
}


def norm(x):
    peak = abs(x).max(initial=0)
    return peak and peak * np.linalg.norm((x / peak).ravel())


def quietly(function, *arrays):
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return [double(np.asarray(part)) for part in leaves(function(*arrays))]


def peers_result(row, arrays):
    """Where no peer works in float32, one more rounding of the signal stands in for its error."""
    arrays = [single(array) for array in arrays]
    has_peer = "." in row.name or hasattr(scipy.signal, row.name) or hasattr(scipy.fft, row.name)
    if str(row) in ROUND_THE_OFFSET or not has_peer:
        jitter = np.random.default_rng(0).uniform(-0.5, 0.5, arrays[0].shape) * FLOAT32.eps
        arrays = [double(arrays[0]) * (1 + jitter), *map(double, arrays[1:])]
    return quietly(row.expected, *arrays)


def fits(exact):
    """Whether float32 holds a result with all its digits."""
    peak = abs(exact).max(initial=0)
    return peak == 0 or FLOAT32.tiny / FLOAT32.eps < peak < FLOAT32.max


def assert_accurate(row, result, arrays, sizes=None):
    """The bound is relative to `sizes`; by default, to the result itself."""
    exacts, bound = quietly(row.expected, *map(double, arrays)), TOLERANCE[FLOAT32.dtype]
    parts = zip(leaves(result), exacts, peers_result(row, arrays), sizes or exacts, strict=True)
    for ours, exact, peers, size in parts:
        assert ours.shape == exact.shape
        assert not np.isnan(exact).any()
        if fits(exact):
            excess = np.maximum(abs(ours - exact) - 2 * FLOAT32.eps * abs(exact), 0)
            peers_error = norm(peers - exact) if np.isfinite(peers).all() else 0
            assert norm(excess) <= max(row.condition * bound * norm(size), 10 * peers_error)
