"""Programs of other packages, as they are and with xdsp in SciPy's place."""

import sys
from collections.abc import Callable
from importlib.util import find_spec
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

import xdsp


def _librosa_features() -> Any:
    """librosa: a minute of sound, resampled, to MFCCs with their slopes"""
    import librosa

    y = np.random.default_rng(0).standard_normal(60 * 44100, np.float32)
    y = librosa.resample(y, orig_sr=44100, target_sr=16000, res_type="polyphase")
    mfcc = librosa.feature.mfcc(y=librosa.effects.preemphasis(y), sr=16000, n_fft=512)
    return np.concatenate([mfcc, librosa.feature.delta(mfcc)])


def _librosa_semitones() -> Any:
    """librosa: a bank of 85 semitone filters on ten seconds"""
    import librosa

    y = np.random.default_rng(0).standard_normal(10 * 22050, np.float32)
    return librosa.iirt(y, res_type="polyphase")


def _recording() -> Any:
    import mne

    mne.set_log_level("error")
    data = np.random.default_rng(0).standard_normal((32, 120_000)) * 1e-5
    return mne.io.RawArray(data, mne.create_info(32, 1000, "eeg"))


def _mne_iir() -> Any:
    """MNE: 32 channels of EEG through an IIR band-pass, resampling and Welch"""
    raw = _recording().filter(1, 40, method="iir").resample(250, method="polyphase")
    return raw.compute_psd(fmax=40).get_data()


def _mne_defaults() -> Any:
    """MNE: the same with its default FIR filter and FFT resampling"""
    return _recording().filter(1, 40).resample(250).compute_psd(fmax=40).get_data()


PROGRAMS: dict[str, list[Callable[[], Any]]] = {
    "librosa": [_librosa_features, _librosa_semitones],
    "mne": [_mne_iir, _mne_defaults],
}


class Figures(NamedTuple):
    title: str
    #: The seconds of the whole program.
    ours: float
    scipys: float
    #: Between the two results, relative to the largest value.
    difference: float


def _timed(program: Callable[[], Any]) -> tuple[float, Any]:
    program()  # its imports, and what it or xdsp compiles
    start, result = perf_counter(), program()
    return perf_counter() - start, result


def measure() -> list[Figures]:
    """Once in a process, since a package may import SciPy's functions by name."""
    assert not set(PROGRAMS) & set(sys.modules), "the patch must come first"
    programs = [own for name, each in PROGRAMS.items() if find_spec(name) for own in each]
    with xdsp.patch_scipy(), scipy.fft.set_backend(xdsp):
        patched = list(map(_timed, programs))
    figures = []
    for program, (ours, got) in zip(programs, patched, strict=True):
        scipys, expected = _timed(program)
        difference = float(abs(got - expected).max() / abs(expected).max())
        figures.append(Figures(program.__doc__ or "", ours, scipys, difference))
    return figures
