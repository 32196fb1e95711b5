"""The operations that calls would ask of an Apple GPU. They are recorded, and run, on the CPU."""

import numpy as np
import pytest
import scipy.signal

import xdsp

from ..support.checks import assert_close, double, noise, single
from ..support.libraries import as_on_an_apple_gpu, mapped
from ..support.table import ROWS

# PyTorch 2.8 and 2.13 have all these for Apple's GPUs, by their native_functions.yaml and their
# lists of what takes complex numbers. Check there before you add one.
ANY = """
    _conj_physical _fft_c2c _fft_c2r _to_copy _unsafe_view abs add addcmul alias bmm cat clone
    constant_pad_nd copy_ detach div eq exp expand flip full_like index lift_fresh log mm mul ne
    neg new_zeros permute prod reciprocal rsub select slice split split_with_sizes sqrt squeeze
    stack sub sum transpose unbind unfold unsqueeze view view_as_real where zeros_like
"""
REAL_ONLY = """
    __lshift__ __rshift__ _fft_r2c all amax amin any arange argmax atan2 bitwise_and bitwise_and_
    bitwise_not bitwise_or ceil complex cos cumprod cumsum empty expm1 floor floor_divide gather ge
    gt isnan le linalg_solve_triangular linalg_vector_norm log10 log2 lt maximum mean minimum
    nan_to_num ones_like pow remainder repeat round scalar_tensor searchsorted sin sort tan zeros
"""


def recorded(torch, function, *arrays):
    """The result, and the operations that would be refused."""
    from torch.utils._python_dispatch import TorchDispatchMode
    from torch.utils._pytree import tree_leaves

    refused, known = set(), {False: (ANY + REAL_ONLY).split(), True: ANY.split()}

    class Recording(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            dtypes = {x.dtype for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)}
            name, is_complex = operation.__name__.split(".")[0], torch.complex64 in dtypes
            if name not in known[is_complex] or dtypes & {torch.float64, torch.complex128}:
                refused.add(f"{name} of {dtypes}")
            return operation(*args, **kwargs or {})

    tensors = [torch.tensor(x) for x in arrays]
    with as_on_an_apple_gpu(), Recording():
        result = function(*tensors)
    return mapped(lambda x: np.asarray(x.resolve_conj()), result), refused


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_every_call_uses_operations_that_exist(require, row):
    arrays = list(map(single, row.arrays))
    results, refused = recorded(require("torch"), row.ours, *arrays)
    assert not refused
    assert_close(results, row.expected(*map(double, arrays)), 2e-5 * row.condition)


TURNED = np.poly(0.7 * np.exp(1j * np.arange(5)))
CALLS = {
    "welch": lambda x, a: xdsp.welch(x)[1],
    "device poles": lambda x, a: xdsp.lfilter([1], a, x[:, :300]),
    "varying poles": lambda x, a: xdsp.lfilter_varying([1], a, x[:, :300]),
    "an echo": lambda x, a: xdsp.lfilter([1], [1, *[0] * 999, -0.5], x),
    "device sections": lambda x, a: xdsp.sosfiltfilt(a[None, [0, 1, 2, 0, 4, 5]], x),
    "a long output": lambda x, a: xdsp.convolve(x, a[None]),
    "an image": lambda x, a: xdsp.convolve2d(x, a.reshape(2, 3)),
    "resampling": lambda x, a: xdsp.resample_poly(x, 3, 2, axis=1),
    "any ratio": lambda x, a: xdsp.resample_rate(x, 48000, 44099.7),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_long_and_complex_signals(require, name, dtype):
    x = noise(2, 70_000, dtype=dtype)
    a = single(TURNED if dtype == "c8" else scipy.signal.butter(5, 0.5)[1])
    results, refused = recorded(require("torch"), CALLS[name], x, a)
    assert not refused
    assert_close(results, CALLS[name](double(x), double(a)), 1e-4)
