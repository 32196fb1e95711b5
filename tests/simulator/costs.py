"""What xdsp's main calls ask of a GPU: counts on the simulator, and on PyTorch's meta device."""

import warnings
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.signal

import xdsp
from xdsp._core.cache import CACHE

from . import LEDGER, install
from .ledger import Ledger

AUDIO, IMAGE, ROWS = ((64, 480_000), "f4"), ((4096, 4096), "f4"), ((8192, 1024), "c8")
SOS, BOX = scipy.signal.butter(8, 0.2, output="sos"), np.ones((3, 3), "f4")
SHORT, LONG, POLYPHASE = (scipy.signal.firwin(n, 0.005).astype("f4") for n in (31, 1001, 3201))
POLES, ECHO = np.poly([0.5] * 3), np.array([1, *[0] * 999, -0.5])


class Cost(NamedTuple):
    #: Bytes read and written, over those of the input and the output.
    traffic: float
    launches: int
    waits: int
    #: The most bytes in use beyond the input and the output.
    extra: int


class Case(NamedTuple):
    #: The shape and the dtype of the input.
    input: tuple
    #: `ours(x, on)` and `peer(library, x, on)`, where `on(host)` is a copy on the device.
    ours: Callable
    peer: Callable | None = None


def _long(x, **options):
    return xdsp.convolve(x, LONG[None], axes=-1, **options)


def _fft(cupyx, x, on):
    return install().fft.fft(x)


CASES = {
    "convolve, 31 taps": Case(
        AUDIO,
        lambda x, on: xdsp.convolve(x, SHORT[None], axes=-1),
        lambda cupyx, x, on: cupyx.upfirdn(on(SHORT), x),
    ),
    "convolve, an image by 3 x 3": Case(
        IMAGE,
        lambda x, on: xdsp.convolve(x, BOX),
        lambda cupyx, x, on: cupyx.convolve2d(x, on(BOX)),
    ),
    "convolve, 1,001 taps": Case(
        AUDIO,
        lambda x, on: _long(x),
        lambda cupyx, x, on: cupyx.oaconvolve(x, on(LONG)[None], axes=-1),
    ),
    "the same without isolation": Case(AUDIO, lambda x, on: _long(x, isolate_nonfinite=False)),
    "resample_poly, 147/160": Case(
        AUDIO,
        lambda x, on: xdsp.resample_poly(x, 147, 160, axis=-1),
        lambda cupyx, x, on: cupyx.upfirdn(on(POLYPHASE), x, 147, 160),
    ),
    "resample_rate, to 44,100": Case(AUDIO, lambda x, on: xdsp.resample_rate(x, 48000, 44100)),
    "resample_rate, to 44,099.7": Case(AUDIO, lambda x, on: xdsp.resample_rate(x, 48000, 44099.7)),
    "sosfilt": Case(
        AUDIO, lambda x, on: xdsp.sosfilt(SOS, x), lambda cupyx, x, on: cupyx.sosfilt(on(SOS), x)
    ),
    "sosfilt, device sections": Case(AUDIO, lambda x, on: xdsp.sosfilt(on(SOS), x)),
    "sosfiltfilt": Case(AUDIO, lambda x, on: xdsp.sosfiltfilt(SOS, x)),
    "welch": Case(
        AUDIO,
        lambda x, on: xdsp.welch(x, nperseg=1024),
        lambda cupyx, x, on: cupyx.welch(x, nperseg=1024),
    ),
    "stft": Case(
        AUDIO,
        lambda x, on: xdsp.stft(x, nperseg=1024),
        lambda cupyx, x, on: cupyx.stft(x, nperseg=1024),
    ),
    "hilbert": Case(AUDIO, lambda x, on: xdsp.hilbert(x), lambda cupyx, x, on: cupyx.hilbert(x)),
    "irfft": Case(ROWS, lambda x, on: xdsp.irfft(x), lambda cupyx, x, on: install().fft.irfft(x)),
    "fft, radix2": Case(ROWS, lambda x, on: xdsp.fft(x, method="radix2"), _fft),
    "fft, stages": Case(ROWS, lambda x, on: xdsp.fft(x, method="stages"), _fft),
}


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
    return Cost(traffic, ledger.launches, ledger.waits, max(ledger.peak - output, 0))


def on_cupy(call, shape, dtype):
    cupy = install()
    try:
        with LEDGER.dry():
            return _measured(call, cupy.empty(shape, dtype), cupy.asarray, LEDGER)
    finally:
        CACHE.clear()  # what a dry run has planned is garbage
        cupy.get_default_memory_pool().free_all_blocks()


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
            result = operation(*args, **kwargs or {})
            given = tensors((args, kwargs))
            storages = {t.untyped_storage()._cdata for t in given}
            made = [t for t in tensors(result) if t.untyped_storage()._cdata not in storages]
            for storage in (t.untyped_storage() for t in made):
                ledger.allocate(storage._cdata, storage.nbytes())
                weakref.finalize(storage, ledger.release, storage._cdata)
            if (made or operation._schema.is_mutable) and "empty" not in operation.__name__:
                ledger.launch(operation.__name__, sum(map(distinct_bytes, given + made)))
            return result

    x = torch.empty(shape, dtype=torch.from_numpy(np.empty(0, dtype)).dtype, device="meta")
    with Counting():
        return _measured(call, x, lambda host: torch.tensor(host, device="meta"), ledger)


#: Calls whose temporaries are bounded on a device, for any batch and any length.
BOUNDED = {
    "a short FIR": lambda x, on: xdsp.upfirdn(SHORT, x, mode="reflect"),
    "a long FIR": lambda x, on: xdsp.lfilter(LONG, 1, x),
    "a very long FIR": lambda x, on: xdsp.lfilter(np.ones(30_000), 1, x),
    "convolve": lambda x, on: _long(x),
    "resample_poly, up": lambda x, on: xdsp.resample_poly(x, 3, 1, axis=-1),
    "resample_poly, down": lambda x, on: xdsp.resample_poly(x, 1, 10, axis=-1),
    "resample_rate": CASES["resample_rate, to 44,100"].ours,
    "resample_rate, any ratio": CASES["resample_rate, to 44,099.7"].ours,
    "sosfilt": CASES["sosfilt"].ours,
    "sosfilt, device sections": CASES["sosfilt, device sections"].ours,
    "welch": CASES["welch"].ours,
    "coherence": lambda x, on: xdsp.coherence(x, x, detrend="linear"),
    "stft": CASES["stft"].ours,
    "spectrogram": lambda x, on: xdsp.spectrogram(x),
}
#: The same for any batch, since they work on whole rows.
BOUNDED_BY_ROWS = {
    "sosfiltfilt": CASES["sosfiltfilt"].ours,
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
    "hilbert": CASES["hilbert"].ours,
    "fft": lambda x, on: xdsp.fft(x),
    "rfft, stages": lambda x, on: xdsp.rfft(x, method="stages"),
    "irfft": CASES["irfft"].ours,
    "fft2": lambda x, on: xdsp.fft2(x.reshape(len(x), 480, -1)),
}
