"""Audio features with librosa's names, arguments, defaults and values.

Time is the last axis, and any others are a batch. Gradients are finite at silence.
"""

from ._audio.decibels import amplitude_to_db, power_to_db
from ._audio.features import melspectrogram, mfcc
from ._audio.mel_scale import mel
from ._audio.short_time import istft, stft

__all__ = ["amplitude_to_db", "istft", "mel", "melspectrogram", "mfcc", "power_to_db", "stft"]
