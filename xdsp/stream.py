"""Processing a signal block by block.

Each processor is an immutable description, and its state is a value that the caller holds:

    state = p.init(block)            # shape, dtype and device from an example block
    y, state = p.step(block, state)
    tail = p.flush(state)

For any split into blocks, the joined outputs and the tail, less their first `p.latency` items,
are the result of the one-shot function.
"""

from ._stream.drift import VariableResampler
from ._stream.filters import FIR, SOS
from ._stream.radio import Channelizer, FrequencyShift
from ._stream.resampler import Resampler
from ._stream.spectra import ISTFT, STFT
from ._stream.welch import Welch

__all__ = [
    "FIR",
    "ISTFT",
    "SOS",
    "STFT",
    "Channelizer",
    "FrequencyShift",
    "Resampler",
    "VariableResampler",
    "Welch",
]
