"""Fourier analysis and signal processing, written once for NumPy, CuPy, JAX and PyTorch."""

from ._convolution.circular import circulant, circular_convolve, circular_correlate, circular_reverse, circular_shift
from ._filters.fir_design import filter_bank, firwin
from ._fourier.factorisation import butterflies, dft_matrix
from ._fourier.grids import fftfreq, fftshift, frequencies, ifftshift, next_fast_len, rfftfreq
from ._fourier.transforms import fft, ifft, irfft, rfft
from ._fourier.transforms_nd import fft2, fftn, ifft2, ifftn, irfftn, rfftn
from ._fourier.windows import get_window
from ._multirate.fourier import resample
from ._multirate.polyphase import interpolate, resample_poly, upfirdn
from ._multirate.sampling import downsample, upsample

__version__ = "0.1.0"

__all__ = [
    "butterflies",
    "circulant",
    "circular_convolve",
    "circular_correlate",
    "circular_reverse",
    "circular_shift",
    "dft_matrix",
    "downsample",
    "fft",
    "fft2",
    "fftfreq",
    "fftn",
    "fftshift",
    "filter_bank",
    "firwin",
    "frequencies",
    "get_window",
    "ifft",
    "ifft2",
    "ifftn",
    "ifftshift",
    "interpolate",
    "irfft",
    "irfftn",
    "next_fast_len",
    "resample",
    "resample_poly",
    "rfft",
    "rfftfreq",
    "rfftn",
    "upfirdn",
    "upsample",
]
