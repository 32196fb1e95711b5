"""Calls that reach every kernel, each beside a reference in double precision."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import scipy.fft
import scipy.signal

import xdsp
from xdsp._kernels.fir import direct_sum
from xdsp_backends.numpy_.compiled import compiler, stacks, windows

from ..support.checks import assert_close, direct_circular, double, noise


@contextmanager
def at_any_size():
    """Small calls take the schedules of large ones."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stacks, "beats_scipy", lambda kind, n, rows: True)
        patch.setattr(windows, "_MANY_TERMS", 0)
        patch.setattr(direct_sum, "_FEW_PRODUCTS", 0)
        yield


@contextmanager
def compiled_by(jit):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "_for_host", lambda: jit)
        yield


def transforms(x, n=None):
    """Along the last axis, so the layout is that of `x`."""
    n = n or x.shape[-1]
    for name in ("fft", "ifft", "irfft") if x.dtype.kind == "c" else ("fft", "rfft"):
        assert_close(getattr(xdsp, name)(x, n), getattr(scipy.fft, name)(double(x), n))


def sums(x, taps, up=1, down=1):
    h = noise(taps, seed=1)
    assert_close(xdsp.upfirdn(h, x, up, down), scipy.signal.upfirdn(h, double(x), up, down))


def spectra(x, size):
    options = {"nperseg": size, "nfft": 2 * size, "return_onesided": x.dtype.kind != "c"}
    assert_close(xdsp.welch(x, **options)[1], scipy.signal.welch(double(x), **options)[1])


def products(x):
    for h in (x[0], x[::-1]):
        expected = direct_circular(double(x), double(h), x.shape[-1])
        assert_close(xdsp.circular_convolve(x, h, method="fft"), expected)


def learned(x):
    n = x.shape[-1]
    f = xdsp.butterflies(n)
    f = f.with_twiddles(noise(*f.twiddles.shape, dtype=complex))
    matrix = np.linalg.multi_dot([factor.dense() for factor in (*f.stages, f.permutation)])
    assert_close(f.apply(x), x @ matrix.T)
    assert_close(x @ f, x @ matrix)


def recursions(x):
    sos, cutoff = scipy.signal.butter(5, 0.2, output="sos"), np.full(x.shape[-1], 0.3)
    for view in (x, x[..., ::-1]):
        assert_close(xdsp.sosfilt(sos, view), scipy.signal.sosfilt(sos, double(view)))
    expected = scipy.signal.lfilter(*scipy.signal.butter(2, 0.3), double(x))
    assert_close(xdsp.svf(x, cutoff, 0.5**0.5, fs=2), expected)


def every_kernel(dtype):
    """One small call of each kind."""
    made = partial(noise, dtype=dtype)
    with at_any_size():
        transforms(made(9, 30), 60)
        transforms(made(8, 11).T)
        products(made(3, 10))
        spectra(made(50), 9)
        learned(made(3, 8))
        sums(made(2, 170), 19)
        sums(made(2, 90), 14, 3, 2)
        sums(made(40, 3).T, 5)
        recursions(made(9, 21))
        recursions(made(13, 5).T)
        recursions(made(7))
        sums((99 * noise(70)).astype("i2"), 6, 2, 1)
