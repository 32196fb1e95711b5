"""The two filters of an interpolation that first doubles the rate.

A signal then fills half its band, and a Kaiser window of 8 samples rejects its images by 130 dB.
That window droops in the pass band, so the sharp filter which doubles the rate makes up for it.
"""

from dataclasses import dataclass
from functools import cache
from math import ceil, pi

import numpy as np

from xdsp_backends import Array

from .._kernels.resampling.farrow import polynomial_taps
from .._kernels.resampling.kaiser import kaiser
from .lowpass import Lowpass

#: How far the window reaches to either side, in samples of the doubled rate.
REACH = 4
_BETA, _TERMS = 18.9, 8
# The same for the filter that undoes its droop.
_EQUALISER_REACH = 8


@cache
def window_matrix() -> Array:
    """(2 REACH, terms): from the samples around an interval to its polynomial."""
    offsets = REACH - 1 - np.arange(2 * REACH)
    return polynomial_taps(lambda time: kaiser(time / REACH, _BETA), _TERMS, 1.0, offsets).T


@cache
def _equaliser() -> Array:
    """Symmetric taps, from the middle outwards, each for both sides."""
    w, u = np.linspace(0, pi / 2, 64)[:, None], np.linspace(-1, 1, 32, endpoint=False)
    taps = window_matrix() @ np.vander(u, _TERMS, increasing=True).T  # (2 REACH, places)
    times = np.arange(2 * REACH)[:, None] - (REACH - 1) - (u + 1) / 2
    response = (np.cos(w[..., None] * times) * taps).sum(axis=1).mean(axis=1, keepdims=True)
    basis = 2 * np.cos(w * np.arange(_EQUALISER_REACH + 1)) * response
    return np.linalg.lstsq(basis, np.ones(len(w)))[0]


@dataclass(frozen=True)
class Equalised(Lowpass):
    """The low-pass `designed`, narrowed to a share of the band, and equalised for the window."""

    designed: Lowpass
    share: float

    @classmethod
    def of(cls, lowpass: Lowpass, share: float) -> "Equalised":
        reach = ceil(lowpass.reach / share + _EQUALISER_REACH / 2)
        return cls(lowpass.cutoff * share, reach, lowpass.beta, lowpass.terms, lowpass, share)

    def __call__(self, time: Array) -> Array:
        taps = _equaliser() * self.share
        shifts = np.arange(len(taps)) / 2
        both = (self.designed((time[..., None] + side * shifts) * self.share) for side in (-1, 1))
        return sum(both) @ taps
