"""Fourier analysis and signal processing, written once for NumPy, CuPy, JAX and PyTorch."""

from . import plot, stream
from ._convolution.circular import (
    circulant,
    circular_convolve,
    circular_correlate,
    circular_reverse,
    circular_shift,
)
from ._convolution.linear import convolve, correlate, correlation_lags, fftconvolve, oaconvolve
from ._design.allpass import allpass
from ._design.equaliser import biquad
from ._design.fir import filter_bank, firwin
from ._design.iir import butter, cheby1, cheby2
from ._design.notch import iirnotch, iirpeak
from ._filtering.bands import split_bands
from ._filtering.sections import sosfilt, sosfilt_zi
from ._filtering.state_variable import svf
from ._filtering.transfer import lfilter, lfilter_zi
from ._filtering.varying import lfilter_varying, sosfilt_varying
from ._filtering.zero_phase import filtfilt, sosfiltfilt
from ._fourier.analytic import hilbert, unwrap
from ._fourier.chirp_z import czt, zoom_fft
from ._fourier.dtft import dtft, ztransform
from ._fourier.factorisation import butterflies, dft_matrix
from ._fourier.grids import fftfreq, fftshift, frequencies, ifftshift, next_fast_len, rfftfreq
from ._fourier.series import dft, fourier_series, fourier_synthesis, idft, line_spectrum
from ._fourier.synthesis import idtft, line_synthesis
from ._fourier.transforms import fft, ifft, irfft, rfft
from ._fourier.transforms_nd import fft2, fftn, ifft2, ifftn, irfftn, rfftn
from ._fourier.windows import get_window
from ._multirate.decimation import decimate
from ._multirate.fourier import resample
from ._multirate.polyphase import interpolate, resample_poly, upfirdn
from ._multirate.rates import resample_rate
from ._multirate.sampling import downsample, upsample
from ._response.delay import group_delay, group_delay_sos, linear_phase
from ._response.frequency import freqz, freqz_sos, periodic_response
from ._response.phase import phase_response
from ._spectral.density import coherence, csd, periodogram, welch
from ._spectral.inverse import istft
from ._spectral.prediction import lpc
from ._spectral.short_time import spectrogram, stft
from ._spectral.trend import detrend

__version__ = "0.1.0"

__all__ = [
    "allpass",
    "biquad",
    "butter",
    "butterflies",
    "cheby1",
    "cheby2",
    "circulant",
    "circular_convolve",
    "circular_correlate",
    "circular_reverse",
    "circular_shift",
    "coherence",
    "convolve",
    "correlate",
    "correlation_lags",
    "csd",
    "czt",
    "decimate",
    "detrend",
    "dft",
    "dft_matrix",
    "downsample",
    "dtft",
    "fft",
    "fft2",
    "fftconvolve",
    "fftfreq",
    "fftn",
    "fftshift",
    "filter_bank",
    "filtfilt",
    "firwin",
    "fourier_series",
    "fourier_synthesis",
    "frequencies",
    "freqz",
    "freqz_sos",
    "get_window",
    "group_delay",
    "group_delay_sos",
    "hilbert",
    "idft",
    "idtft",
    "ifft",
    "ifft2",
    "ifftn",
    "ifftshift",
    "iirnotch",
    "iirpeak",
    "interpolate",
    "irfft",
    "irfftn",
    "istft",
    "lfilter",
    "lfilter_varying",
    "lfilter_zi",
    "line_spectrum",
    "line_synthesis",
    "linear_phase",
    "lpc",
    "next_fast_len",
    "oaconvolve",
    "periodic_response",
    "periodogram",
    "phase_response",
    "plot",
    "resample",
    "resample_poly",
    "resample_rate",
    "rfft",
    "rfftfreq",
    "rfftn",
    "sosfilt",
    "sosfilt_varying",
    "sosfilt_zi",
    "sosfiltfilt",
    "spectrogram",
    "split_bands",
    "stft",
    "stream",
    "svf",
    "unwrap",
    "upfirdn",
    "upsample",
    "welch",
    "zoom_fft",
    "ztransform",
]
