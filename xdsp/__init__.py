"""Fourier analysis and signal processing, written once for NumPy, CuPy, JAX and PyTorch."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import audio, plot, stream, windows
from ._convolution.circular import (
    circulant,
    circular_convolve,
    circular_correlate,
    circular_reverse,
    circular_shift,
)
from ._convolution.images import convolve2d, correlate2d
from ._convolution.linear import convolve, correlate, correlation_lags, fftconvolve, oaconvolve
from ._core.workers import get_workers, set_workers
from ._design.allpass import allpass
from ._design.chebyshev_elliptic import cheby1, cheby2, ellip
from ._design.conversion import bilinear_zpk, sos2tf, zpk2tf
from ._design.equaliser import biquad
from ._design.fir import filter_bank, firwin
from ._design.from_scipy import (
    abcd_normalize,
    band_stop_obj,
    besselap,
    bilinear,
    bode,
    buttap,
    buttord,
    cheb1ap,
    cheb1ord,
    cheb2ap,
    cheb2ord,
    closest_STFT_dual_window,
    cont2discrete,
    czt_points,
    dbode,
    dfreqresp,
    ellipap,
    ellipord,
    findfreqs,
    firls,
    firwin2,
    firwin_2d,
    freqresp,
    gammatone,
    iircomb,
    iirdesign,
    invres,
    invresz,
    kaiser_atten,
    kaiser_beta,
    kaiserord,
    lp2bp,
    lp2bp_zpk,
    lp2bs,
    lp2bs_zpk,
    lp2hp,
    lp2hp_zpk,
    lp2lp,
    lp2lp_zpk,
    max_len_seq,
    minimum_phase,
    normalize,
    place_poles,
    remez,
    residue,
    residuez,
    sos2zpk,
    ss2tf,
    ss2zpk,
    sweep_poly,
    tf2sos,
    tf2ss,
    tf2zpk,
    unique_roots,
    zpk2sos,
    zpk2ss,
)
from ._design.from_scipy import looked_up as _looked_up
from ._design.iir import bessel, butter, iirfilter
from ._design.notch import iirnotch, iirpeak
from ._design.waveforms import chirp, gausspulse, sawtooth, square, unit_impulse
from ._filtering.filter_bank import split_bands
from ._filtering.sections import sosfilt, sosfilt_zi
from ._filtering.transfer_function import deconvolve, lfilter, lfilter_zi, lfiltic
from ._filtering.zero_phase import filtfilt, sosfiltfilt
from ._fourier.analytic import hilbert, hilbert2, unwrap
from ._fourier.chirp_z import czt, zoom_fft
from ._fourier.chirp_z_objects import CZT, ZoomFFT
from ._fourier.cosine import dct, dctn, dst, dstn, idct, idctn, idst, idstn
from ._fourier.dtft import dtft, ztransform
from ._fourier.factorisation import butterflies, dft_matrix
from ._fourier.grids import (
    fftfreq,
    fftshift,
    frequencies,
    ifftshift,
    next_fast_len,
    prev_fast_len,
    rfftfreq,
)
from ._fourier.network import butterfly_network
from ._fourier.series import dft, fourier_series, fourier_synthesis, idft, line_spectrum
from ._fourier.synthesis import idtft, line_synthesis
from ._fourier.transforms import fft, hfft, ifft, ihfft, irfft, rfft
from ._fourier.transforms_nd import fft2, fftn, ifft2, ifftn, irfft2, irfftn, rfft2, rfftn
from ._fourier.windows import get_window
from ._multirate.channelizer import channelize, dechannelize
from ._multirate.decimation import decimate
from ._multirate.envelope import envelope
from ._multirate.fourier import resample
from ._multirate.fractional import resample_at
from ._multirate.mixing import frequency_shift
from ._multirate.polyphase import interpolate, resample_poly, upfirdn
from ._multirate.rates import resample_rate
from ._multirate.sampling import downsample, upsample
from ._peaks.extrema import argrelextrema, argrelmax, argrelmin
from ._peaks.finding import find_peaks
from ._peaks.measures import peak_prominences, peak_widths
from ._response.delay import group_delay, group_delay_sos, linear_phase
from ._response.frequency import freqz, freqz_sos, periodic_response, sosfreqz
from ._response.from_roots import freqs, freqs_zpk, freqz_zpk
from ._response.phase import phase_response
from ._scipy import fft_backend as _fft_backend
from ._scipy.patch import patch_scipy
from ._smoothing.median import medfilt, medfilt2d
from ._smoothing.savitzky_golay import savgol_coeffs, savgol_filter
from ._smoothing.wiener import wiener
from ._spectral.density import coherence, csd, periodogram, welch
from ._spectral.frames import frame, overlap_add
from ._spectral.inverse import check_COLA, check_NOLA, istft
from ._spectral.lomb_scargle import lombscargle
from ._spectral.multitaper import multitaper
from ._spectral.prediction import lpc
from ._spectral.short_time import spectrogram, stft
from ._spectral.short_time_fft import ShortTimeFFT
from ._spectral.trend import detrend
from ._spectral.wavelets import cwt
from ._systems.responses import dimpulse, dstep, impulse, step
from ._systems.simulation import dlsim, lsim
from ._time_varying.difference_equation import lfilter_varying, sosfilt_varying
from ._time_varying.state_variable import svf

__version__ = "0.1.0"

__all__ = [
    "CZT",
    "BadCoefficients",
    "ShortTimeFFT",
    "StateSpace",
    "TransferFunction",
    "ZerosPolesGain",
    "ZoomFFT",
    "abcd_normalize",
    "allpass",
    "argrelextrema",
    "argrelmax",
    "argrelmin",
    "audio",
    "band_stop_obj",
    "bessel",
    "besselap",
    "bilinear",
    "bilinear_zpk",
    "biquad",
    "bode",
    "buttap",
    "butter",
    "butterflies",
    "butterfly_network",
    "buttord",
    "channelize",
    "cheb1ap",
    "cheb1ord",
    "cheb2ap",
    "cheb2ord",
    "cheby1",
    "cheby2",
    "check_COLA",
    "check_NOLA",
    "chirp",
    "circulant",
    "circular_convolve",
    "circular_correlate",
    "circular_reverse",
    "circular_shift",
    "closest_STFT_dual_window",
    "coherence",
    "cont2discrete",
    "convolve",
    "convolve2d",
    "correlate",
    "correlate2d",
    "correlation_lags",
    "csd",
    "cwt",
    "czt",
    "czt_points",
    "dbode",
    "dct",
    "dctn",
    "dechannelize",
    "decimate",
    "deconvolve",
    "detrend",
    "dfreqresp",
    "dft",
    "dft_matrix",
    "dimpulse",
    "dlsim",
    "dlti",
    "downsample",
    "dst",
    "dstep",
    "dstn",
    "dtft",
    "ellip",
    "ellipap",
    "ellipord",
    "envelope",
    "fft",
    "fft2",
    "fftconvolve",
    "fftfreq",
    "fftn",
    "fftshift",
    "filter_bank",
    "filtfilt",
    "find_peaks",
    "findfreqs",
    "firls",
    "firwin",
    "firwin2",
    "firwin_2d",
    "fourier_series",
    "fourier_synthesis",
    "frame",
    "freqresp",
    "freqs",
    "freqs_zpk",
    "frequencies",
    "frequency_shift",
    "freqz",
    "freqz_sos",
    "freqz_zpk",
    "gammatone",
    "gausspulse",
    "get_window",
    "get_workers",
    "group_delay",
    "group_delay_sos",
    "hfft",
    "hilbert",
    "hilbert2",
    "idct",
    "idctn",
    "idft",
    "idst",
    "idstn",
    "idtft",
    "ifft",
    "ifft2",
    "ifftn",
    "ifftshift",
    "ihfft",
    "iircomb",
    "iirdesign",
    "iirfilter",
    "iirnotch",
    "iirpeak",
    "impulse",
    "interpolate",
    "invres",
    "invresz",
    "irfft",
    "irfft2",
    "irfftn",
    "istft",
    "kaiser_atten",
    "kaiser_beta",
    "kaiserord",
    "lfilter",
    "lfilter_varying",
    "lfilter_zi",
    "lfiltic",
    "line_spectrum",
    "line_synthesis",
    "linear_phase",
    "lombscargle",
    "lp2bp",
    "lp2bp_zpk",
    "lp2bs",
    "lp2bs_zpk",
    "lp2hp",
    "lp2hp_zpk",
    "lp2lp",
    "lp2lp_zpk",
    "lpc",
    "lsim",
    "lti",
    "max_len_seq",
    "medfilt",
    "medfilt2d",
    "minimum_phase",
    "multitaper",
    "next_fast_len",
    "normalize",
    "oaconvolve",
    "overlap_add",
    "patch_scipy",
    "peak_prominences",
    "peak_widths",
    "periodic_response",
    "periodogram",
    "phase_response",
    "place_poles",
    "plot",
    "prev_fast_len",
    "remez",
    "resample",
    "resample_at",
    "resample_poly",
    "resample_rate",
    "residue",
    "residuez",
    "rfft",
    "rfft2",
    "rfftfreq",
    "rfftn",
    "savgol_coeffs",
    "savgol_filter",
    "sawtooth",
    "set_workers",
    "sos2tf",
    "sos2zpk",
    "sosfilt",
    "sosfilt_varying",
    "sosfilt_zi",
    "sosfiltfilt",
    "sosfreqz",
    "spectrogram",
    "split_bands",
    "square",
    "ss2tf",
    "ss2zpk",
    "step",
    "stft",
    "stream",
    "svf",
    "sweep_poly",
    "tf2sos",
    "tf2ss",
    "tf2zpk",
    "unique_roots",
    "unit_impulse",
    "unwrap",
    "upfirdn",
    "upsample",
    "welch",
    "wiener",
    "windows",
    "zoom_fft",
    "zpk2sos",
    "zpk2ss",
    "zpk2tf",
    "ztransform",
]

# So that `scipy.fft.set_backend(xdsp)` works.
__ua_domain__, __ua_function__ = _fft_backend.DOMAIN, _fft_backend.dispatched


if _TYPE_CHECKING:  # a type checker should report a missing name itself
    from scipy.signal import (
        BadCoefficients,
        StateSpace,
        TransferFunction,
        ZerosPolesGain,
        dlti,
        lti,
    )
else:
    __getattr__ = _looked_up

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
