"""Transforms: the FFT, the DTFT, the z-transform and Fourier series, and windows."""
