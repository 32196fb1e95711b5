"""What xdsp's main calls ask of a GPU: counts on the simulator, and on PyTorch's meta device."""

import warnings
import weakref
from typing import NamedTuple

import numpy as np

import xdsp
from xdsp_backends.cache import CACHE

from ..support.checks import single
from ..support.libraries import as_on_an_accelerator
from ..support.table import ROWS
from . import LEDGER, install
from .ledger import Ledger
from .workloads import ALL, LONG, MAIN, SHORT

POLES, ECHO = np.poly([0.5] * 3), np.array([1, *[0] * 999, -0.5])


class Cost(NamedTuple):
    #: Bytes read and written, over those of the input and the output.
    traffic: float
    launches: int
    waits: int
    #: The most bytes in use beyond the input and the output.
    extra: int
    #: Copies from the host.
    uploads: int
    #: The share of the traffic that is in double precision.
    double: float
    #: The steps that follow each other: those of the busiest thread of every launch.
    chain: int


def _nbytes(result):
    return sum(map(_nbytes, result)) if isinstance(result, tuple) else result.nbytes


def _measured(call, x, place, ledger):
    """The cost of a second call, whose plans are cached."""
    placed = {}

    def on(host):
        if id(host) not in placed:
            placed[id(host)] = place(host.astype("f4"))
        return placed[id(host)]

    call(x, on)
    ledger.reset()
    output = _nbytes(call(x, on))
    traffic = ledger.traffic.total() / (x.nbytes + output)
    extra, double = max(ledger.peak - output, 0), ledger.double / max(ledger.traffic.total(), 1)
    return Cost(
        traffic, ledger.launches, ledger.waits, extra, ledger.uploads, double, ledger.chain.total()
    )


def on_cupy(call, shape, dtype):
    cupy = install()
    try:
        with LEDGER.dry():
            return _measured(call, cupy.empty(shape, dtype), cupy.asarray, LEDGER)
    finally:
        CACHE.clear()  # what a dry run has planned is garbage
        cupy.get_default_memory_pool().free_all_blocks()


def sector_ratio(call, host):
    """Bytes moved in whole sectors, over the bytes needed. `host` keeps its memory order."""
    x = install().asarray(host)
    call(x)
    LEDGER.reset()
    LEDGER.is_watched = True
    try:
        call(x)
    finally:
        LEDGER.is_watched = False
    return LEDGER.moved.total() / LEDGER.traffic.total()


def replayed(call, first, second):
    """Capture a warm call on the values `first`, and give the graph's result on `second`."""
    import cupy  # real or simulated

    with cupy.cuda.Stream(non_blocking=True) as stream:
        x = cupy.asarray(first)
        call(x)
        stream.begin_capture()
        try:
            result = call(x)
        finally:
            graph = stream.end_capture()
        x.set(second)
        graph.launch()
    return result


def _is_captured(call, shape, dtype):
    calls = []

    def twice(x, on):
        calls.append(None)
        if len(calls) == 1:
            return call(x, on)
        stream.begin_capture()
        try:
            return call(x, on)
        finally:
            stream.end_capture()

    with install().cuda.Stream(non_blocking=True) as stream:
        try:
            on_cupy(twice, shape, dtype)
        except NotImplementedError:
            return False
    return True


def not_captured():
    """The calls that need cuBLAS or cuSOLVER, at the size of a GPU's work or at that of a test."""
    cases = [(name, case.ours, *case.input) for name, case in ALL.items()]
    for row in ROWS:
        x, *rest = row.arrays
        cases.append(
            (str(row), lambda x, on, f=row.ours, r=rest: f(x, *r), x.shape, single(x).dtype)
        )
    return list(dict.fromkeys(name for name, *case in cases if not _is_captured(*case)))


def of_cupyx(case):
    install()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cupyx.scipy.signal
    return on_cupy(lambda x, on: case.peer(cupyx.scipy.signal, x, on), *case.input)


def on_meta(call, shape, dtype):
    """Each operation that is not a view counts as a launch that touches its operands once."""
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode
    from torch.utils._pytree import tree_leaves

    ledger = Ledger()

    def tensors(tree):
        return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]

    def distinct_bytes(t):
        reach = 1 + sum((n - 1) * step for n, step in zip(t.shape, t.stride(), strict=True))
        return min(t.numel(), max(reach, 0)) * t.element_size()

    class Counting(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            result, name = operation(*args, **kwargs or {}), operation.__name__
            given = tensors((args, kwargs))
            storages = {t.untyped_storage()._cdata for t in given}
            made = [t for t in tensors(result) if t.untyped_storage()._cdata not in storages]
            for storage in (t.untyped_storage() for t in made):
                ledger.allocate(storage._cdata, storage.nbytes())
                weakref.finalize(storage, ledger.release, storage._cdata)
            if any(t.is_cpu for t in given) and any(t.is_meta for t in tensors(result)):
                ledger.uploads += any(t.is_cpu and t.ndim for t in given) or "copy" in name
            ledger.uploads += "lift_fresh" in name and result.is_meta  # as by torch.tensor
            if (made or operation._schema.is_mutable) and "empty" not in name:
                operands = [t for t in given + made if t.is_meta]
                doubles = (t for t in operands if t.dtype in (torch.float64, torch.complex128))
                ledger.launch(name, *(sum(map(distinct_bytes, ts)) for ts in (operands, doubles)))
            return result

    x = torch.empty(shape, dtype=torch.from_numpy(np.empty(0, dtype)).dtype, device="meta")
    with Counting():
        return _measured(call, x, lambda host: torch.tensor(host, device="meta"), ledger)


def on_xla(call, shape, dtype):
    """The bytes of XLA's temporaries, when it compiles the path of an accelerator for the CPU."""
    import jax

    with as_on_an_accelerator():
        program = jax.jit(lambda x: call(x, lambda host: jax.numpy.asarray(host, "f4")))
        lowered = program.lower(jax.ShapeDtypeStruct(shape, dtype))
    return lowered.compile().memory_analysis().temp_size_in_bytes


#: Calls whose temporaries are bounded on a device, for any batch and any length.
BOUNDED = {
    "a short FIR": lambda x, on: xdsp.upfirdn(SHORT, x, mode="reflect"),
    "a long FIR": lambda x, on: xdsp.lfilter(LONG, 1, x),
    "a very long FIR": lambda x, on: xdsp.lfilter(np.ones(30_000), 1, x),
    "convolve": MAIN["convolve, 1,001 taps"].ours,
    "resample_poly, up": lambda x, on: xdsp.resample_poly(x, 3, 1, axis=-1),
    "resample_poly, down": lambda x, on: xdsp.resample_poly(x, 1, 10, axis=-1),
    "resample_rate": MAIN["resample_rate, to 44,100"].ours,
    "resample_rate, any ratio": MAIN["resample_rate, to 44,099.7"].ours,
    "sosfilt": MAIN["sosfilt"].ours,
    "sosfilt, device sections": MAIN["sosfilt, device sections"].ours,
    "welch": MAIN["welch"].ours,
    "coherence": lambda x, on: xdsp.coherence(x, x, detrend="linear"),
    "stft": MAIN["stft"].ours,
    "spectrogram": lambda x, on: xdsp.spectrogram(x),
}
#: The same for any batch, since they work on whole rows.
BOUNDED_BY_ROWS = {
    "sosfiltfilt": MAIN["sosfiltfilt"].ours,
    "filtfilt": lambda x, on: xdsp.filtfilt(LONG, 1, x),
    "lfilter, a long numerator": lambda x, on: xdsp.lfilter(LONG, [1, -0.5], x),
    "lfilter, device coefficients": lambda x, on: xdsp.lfilter(on(SHORT), on(POLES), x),
    "lfilter with zi": lambda x, on: xdsp.lfilter(LONG, 1, x, zi=np.zeros(1000)),
    "an echo": lambda x, on: xdsp.lfilter(1, ECHO, x),
    "decimate": lambda x, on: xdsp.decimate(x, 4),
    "decimate, one way": lambda x, on: xdsp.decimate(x, 4, zero_phase=False),
    "resample": lambda x, on: xdsp.resample(x, 400_000, axis=-1),
    "periodogram": lambda x, on: xdsp.periodogram(x),
    "welch by the median": lambda x, on: xdsp.welch(x, average="median"),
    "istft": lambda x, on: xdsp.istft(x.reshape(len(x), 128, -1), nperseg=254),
    "hilbert": MAIN["hilbert"].ours,
    "fft": lambda x, on: xdsp.fft(x),
    "rfft, stages": lambda x, on: xdsp.rfft(x, method="stages"),
    "irfft": MAIN["irfft"].ours,
    "fft2": lambda x, on: xdsp.fft2(x.reshape(len(x), 480, -1)),
}
