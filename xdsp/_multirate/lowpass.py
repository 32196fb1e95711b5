"""The continuous-time low-pass prototype of each quality."""

from dataclasses import dataclass
from math import ceil
from typing import Literal

import numpy as np

from xdsp_backends import Array, DType

from .._core.checks import as_choice
from .._kernels.resampling.kaiser import windowed_sinc

Quality = Literal["fast", "high", "best"]


@dataclass(frozen=True)
class Lowpass:
    """A Kaiser-windowed sinc whose stop band begins at the lower Nyquist frequency."""

    #: Where the gain is one half, as a share of that frequency.
    cutoff: float
    #: To either side, in samples of the lower rate.
    reach: int
    beta: float
    #: Of a polynomial that follows it as closely over one sample.
    terms: int

    @property
    def stop_band(self) -> float:
        """About its gain there, by Kaiser's formula."""
        return float(10 ** -((self.beta / 0.1102 + 11) / 20))

    def stop_band_rounds_away(self, dtype: DType) -> bool:
        """Whether its stop band lies below the rounding of `dtype`, so that it may be dropped."""
        return bool(self.stop_band < 3 * np.finfo(dtype).eps)

    def short(self) -> "Lowpass":
        """One with a lower stop band, for a signal that needs only an eighth of its band."""
        beta = self.beta + 2
        return Lowpass(1.0, ceil(beta / 2.7), beta, 0)

    def __call__(self, time: Array) -> Array:
        return windowed_sinc(time, self.reach, self.beta, self.cutoff)


_PULSES = {
    "fast": Lowpass(0.895, 28, 8.6, 7),
    "high": Lowpass(0.9437, 78, 13.3, 10),
    "best": Lowpass(0.9706, 196, 17.7, 12),
}


def as_lowpass(quality: object) -> Lowpass:
    return _PULSES[as_choice(quality, "quality", _PULSES)]
