"""The limits on NumPy's threads."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context

import numpy as np
import pytest
import scipy.fft
import scipy.signal

import xdsp
from xdsp_backends.numpy_ import threads
from xdsp_backends.numpy_.compiled.compiler import Compiler

from ..support.checks import noise

SOS = scipy.signal.butter(4, 0.2, output="sos")


@pytest.fixture
def four_cpus(require, monkeypatch):
    """Runs a function outside any `set_workers`, as if nothing limited four CPUs."""
    monkeypatch.setattr(threads, "_cpus", lambda: 4)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    threads._blas_controllers.cache_clear()
    with require("threadpoolctl").threadpool_limits(4):
        yield Context().run


def threads_in(call, monkeypatch):
    """How many threads ran kernels, SciPy's loops or FFTs, or were asked of the FFT."""
    seen, workers = set(), [1]

    def watch(module, name):
        def watched(*args, routine=getattr(module, name), **options):  # noqa: B008
            seen.add(threading.get_ident())
            workers.append(options.get("workers", 1))
            return routine(*args, **options)

        patch.setattr(module, name, watched)

    with monkeypatch.context() as patch:
        watch(scipy.signal, "sosfilt"), watch(scipy.fft, "rfft"), watch(Compiler, "call")
        call()
    assert seen
    return max(len(seen), *workers)


X = noise(16, 100_000)
CALLS = {
    "sosfilt": lambda: xdsp.sosfilt(SOS, X),
    "resample_poly": lambda: xdsp.resample_poly(X, 3, 2, axis=1),
    "convolve": lambda: xdsp.convolve(X, X[:1, :31]),
    "welch": lambda: xdsp.welch(X)[1],
    "rfft": lambda: xdsp.rfft(X),
    "hilbert": lambda: xdsp.hilbert(X.ravel()),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_limit_holds_a_call_to_one_thread(require, four_cpus, monkeypatch, name):
    def count():
        return threads_in(CALLS[name], monkeypatch)

    assert four_cpus(count) > 1
    with xdsp.set_workers(1):
        assert count() == 1
    with require("threadpoolctl").threadpool_limits(1):
        assert four_cpus(count) == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert four_cpus(count) == 1


@pytest.mark.parametrize("name", CALLS)
def test_the_result_does_not_depend_on_the_threads(name):
    with xdsp.set_workers(1):
        alone = CALLS[name]()
    np.testing.assert_array_equal(alone, CALLS[name]())


@pytest.mark.parametrize(("rows", "expected"), [(146, 1), (147, 4)])
def test_an_fft_of_up_to_a_megabyte_wakes_no_thread(four_cpus, monkeypatch, rows, expected):
    x = noise(rows, 896)
    assert four_cpus(threads_in, lambda: xdsp.rfft(x), monkeypatch) == expected


def test_which_limit_counts(require, four_cpus, monkeypatch):
    def check():
        assert xdsp.get_workers() == 4
        monkeypatch.setenv("OMP_NUM_THREADS", "4096")
        assert xdsp.get_workers() == 4
        monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
        assert xdsp.get_workers() == 3
        with require("threadpoolctl").threadpool_limits(2, "blas"):
            assert xdsp.get_workers() == 2
            with xdsp.set_workers(-1):
                assert xdsp.get_workers() == threads.allowed_threads() == 4
        assert xdsp.get_workers() == 3

    four_cpus(check)


@pytest.mark.parametrize("workers", [1, 3, 64, -1, -2, np.int8(2)])
def test_workers_mean_what_they_do_in_scipy(four_cpus, monkeypatch, workers):
    with xdsp.set_workers(workers):
        assert xdsp.get_workers() == (workers if workers > 0 else 5 + workers)
        assert threads.allowed_threads() == min(xdsp.get_workers(), 4)


def test_a_limit_is_restored_and_stays_in_its_thread(four_cpus):
    with xdsp.set_workers(2), ThreadPoolExecutor(1) as pool:
        with pytest.raises(ZeroDivisionError), xdsp.set_workers(3):
            raise ZeroDivisionError
        assert xdsp.get_workers() == 2
        assert pool.submit(four_cpus, xdsp.get_workers).result() == 4


def test_bad_workers_are_refused():
    for workers in (0, -(10**6), 1.5):
        with pytest.raises(ValueError, match="workers must be"):
            xdsp.set_workers(workers)
    with pytest.raises(TypeError, match="workers must be an integer"):
        xdsp.set_workers("all")
