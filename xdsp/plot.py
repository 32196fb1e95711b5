"""Plots of signals, spectra and systems, with Matplotlib (the extra `plot`).

Each takes arrays of any backend and an optional `ax`, and returns the axes. Only what is drawn
comes to the host.
"""

from ._plot.samples import circular, stem
from ._plot.spectra import dtft, spectrogram, spectrum, time_frequency
from ._plot.systems import butterflies, poles_zeros, response

__all__ = [
    "butterflies",
    "circular",
    "dtft",
    "poles_zeros",
    "response",
    "spectrogram",
    "spectrum",
    "stem",
    "time_frequency",
]
