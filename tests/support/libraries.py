"""The backends under test. Each takes NumPy arguments and gives NumPy results."""

import contextlib
import functools
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from xdsp_backends.numpy_ import HOST, PIECE, SERIAL
from xdsp_backends.numpy_.compiled import compiler
from xdsp_backends.routines import Routines

from .. import simulator


def compile_quickly():
    """Make XLA skip its optimiser, which takes three quarters of the time. Call it before JAX."""
    flags = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    probe = [sys.executable, "-c", "import jax; jax.devices('cpu')"]
    if "XLA_FLAGS" not in os.environ:  # an XLA that lacks a flag aborts the process
        done = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
        os.environ["XLA_FLAGS"] = "" if done.returncode else flags


@contextlib.contextmanager
def with_the_optimiser():
    """Eager JAX calls as users compile them, with vector instructions and fused multiply-adds."""
    import jax

    from xdsp_backends.jax_ import adapter

    options = {"xla_backend_optimization_level": 3, "xla_cpu_use_fusion_emitters": True}
    usual = adapter.program
    optimised = functools.cache(lambda *key: jax.jit(usual(*key), compiler_options=options))

    def program(*key):
        def call(*arrays):  # only the outermost program takes options
            is_nested = any(isinstance(array, jax.core.Tracer) for array in arrays)
            return (usual if is_nested else optimised)(*key)(*arrays)

        return call

    with pytest.MonkeyPatch.context() as patch:
        if "fusion_emitters" in os.environ.get("XLA_FLAGS", ""):
            patch.setattr(adapter, "program", program)
        yield


@contextlib.contextmanager
def as_on_an_apple_gpu():
    """PyTorch's CPU takes the paths of Apple's GPUs, on a macOS before 15.1."""
    import torch

    from xdsp_backends.cache import CACHE
    from xdsp_backends.torch_ import adapter

    backend = adapter.Torch(torch.device("mps"), torch.float32)
    backend.device = torch.device("cpu")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adapter, "_on_device", lambda *_: backend)
        CACHE.clear()  # the CPU's plans have the same keys
        yield
    CACHE.clear()


@contextlib.contextmanager
def as_on_an_accelerator(platform="gpu"):
    """JAX on a CPU takes the paths of its other devices."""
    from xdsp_backends.jax_ import adapter

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adapter, "_platform", lambda device: platform)
        patch.setattr(adapter, "_backend", functools.cache(adapter._backend.__wrapped__))
        yield


class Host(NamedTuple):
    """An argument that stays a NumPy array on every backend."""

    array: np.ndarray


def mapped(function, value):
    if isinstance(value, tuple) and not isinstance(value, Host):
        return tuple(mapped(function, item) for item in value)
    return function(value)


def leaves(value):
    if isinstance(value, tuple) and not isinstance(value, Host):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]


def is_double(value):
    return isinstance(value, np.ndarray) and value.dtype in (np.float64, np.complex128)


class Library:
    """`xp(function, *args, **kwargs)` calls with every NumPy array moved to this library.

    It checks that the results are this library's and on the same device, and returns them as NumPy.
    """

    namespace = np
    device = None
    #: Set by tests of the few functions that are documented to read a value.
    may_read = False
    has_float64 = True
    #: Or a simulation of one.
    is_gpu = False

    def to(self, array):
        array = array.copy()
        array.flags.writeable = False
        return array

    def back(self, array):
        assert isinstance(array, np.ndarray | np.generic)
        return np.asarray(array)

    def scope(self, arrays):
        if not self.has_float64 and any(map(is_double, arrays)):
            pytest.skip("this device has no float64")
        return contextlib.nullcontext()

    def invoke(self, function, arrays):
        return function(*arrays)

    def __call__(self, function, *args, **kwargs):
        given = (args, tuple(kwargs.values()))
        arrays = [leaf for leaf in leaves(given) if isinstance(leaf, np.ndarray)]
        if not (self.has_float64 or all(map(is_double, arrays))):
            # Double-precision coefficients stay on the host, beside a single-precision signal.
            given = mapped(lambda leaf: Host(leaf) if is_double(leaf) else leaf, given)
            arrays = [array for array in arrays if not is_double(array)]

        def rebuilt(*moved):
            supply = iter(moved)

            def argument(leaf):
                if isinstance(leaf, np.ndarray):
                    return next(supply)
                return leaf.array if isinstance(leaf, Host) else leaf

            args, values = mapped(argument, given)
            return function(*args, **dict(zip(kwargs, values, strict=True)))

        with self.scope(arrays):
            return mapped(self.back, self.invoke(rebuilt, [self.to(array) for array in arrays]))

    def repeated(self, function):
        """For several calls with arrays alone, which then share a compiled program."""
        return functools.partial(self, function)

    def make(self, constructor, *args, dtype=np.float64, **kwargs):
        """Call a constructor for this library and device."""
        with self.scope([np.zeros(0, dtype)]):
            made = constructor(*args, xp=self.namespace, device=self.device, dtype=dtype, **kwargs)
            return mapped(self.back, made)


@contextlib.contextmanager
def without_a_compiler():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "_failures", ["a test has turned it off"])
        yield


@contextlib.contextmanager
def without_delegation():
    """NumPy with none of SciPy's routines and no compiler, so that the portable code runs."""
    with without_a_compiler(), pytest.MonkeyPatch.context() as patch:
        for backend in (HOST, PIECE, SERIAL):
            patch.setattr(backend, "routines", Routines())
        yield


class PortableNumPy(Library):
    def scope(self, arrays):
        return without_delegation()


class Jax(Library):
    """In 64-bit mode only for 64-bit floats, so float32 is tested as most people run it."""

    def __init__(self, platform="cpu", traced=False):
        import jax

        self.jax, self.namespace, self.traced = jax, jax.numpy, traced
        self.jitted = functools.lru_cache(200)(jax.jit)  # several sweeps run the same programs
        self.device, self.is_gpu = jax.devices(platform)[-1], platform != "cpu"

    def to(self, array):
        return self.jax.device_put(array, self.device)

    def back(self, array):
        assert isinstance(array, self.jax.Array)
        assert array.devices() == {self.device} or not array.committed
        return np.asarray(array)

    def scope(self, arrays):
        return self.jax.enable_x64(any(map(is_double, arrays)))

    def invoke(self, function, arrays):
        return (self.jax.jit(function) if self.traced else function)(*arrays)

    def repeated(self, function):
        if not self.traced:
            return super().repeated(function)
        compiled = self.jitted(function)

        def call(*arrays):
            with self.scope(arrays):
                return mapped(self.back, compiled(*map(self.to, arrays)))

        return call


class Torch(Library):
    def __init__(self, device="cpu"):
        import torch

        if device != "cpu" and not getattr(torch, device).is_available():
            raise RuntimeError(f"PyTorch has no {device} device")
        self.namespace, self.device, self.has_float64 = torch, device, device != "mps"
        self.is_gpu = device != "cpu"

    def to(self, array):
        return self.namespace.from_numpy(array.copy()).to(self.device)

    def back(self, array):
        assert isinstance(array, self.namespace.Tensor)
        assert array.device.type == self.device
        return array.cpu().numpy()


class Strict(Library):
    def __init__(self, device="device1"):
        import array_api_strict

        array_api_strict.set_array_api_strict_flags(
            boolean_indexing=False, data_dependent_shapes=False
        )
        self.namespace, self.device = array_api_strict, array_api_strict.Device(device)

    def to(self, array):
        return self.namespace.asarray(array, device=self.device, copy=True)

    def back(self, array):
        assert array.device == self.device
        return np.from_dlpack(array.to_device(self.namespace.Device("CPU_DEVICE")))


class Dask(Library):
    """Every axis in uneven chunks. Nothing may be computed before the call returns."""

    def __init__(self):
        import dask
        import dask.array

        self.dask, self.namespace = dask, dask.array

    def to(self, array):
        chunks = [(n // 3, n - n // 3 - 1, 1) if n > 6 else -1 for n in array.shape]
        if array.ndim > 1 and array.shape[0] == 2:
            chunks[0] = 1
        return self.namespace.from_array(array, chunks=tuple(chunks))

    def back(self, array):
        assert isinstance(array, self.namespace.Array)
        result = np.asarray(array.compute(scheduler="synchronous"))
        assert (result.shape, result.dtype) == (array.shape, array.dtype)
        return result

    def invoke(self, function, arrays):
        def refuse(*_, **__):
            raise AssertionError("computed at call time")

        with self.dask.config.set(scheduler=refuse):
            return function(*arrays)

    def __call__(self, function, *args, **kwargs):
        with np.errstate(all="ignore"):
            return super().__call__(function, *args, **kwargs)


class CuPy(Library):
    is_gpu = True

    def __init__(self, device=None):
        import cupy

        self.namespace = cupy
        last = cupy.cuda.runtime.getDeviceCount() - 1 if device is None else device
        self.device = cupy.cuda.Device(last)

    def to(self, array):
        with self.device:
            return self.namespace.asarray(array, blocking=True)

    def back(self, array):
        assert isinstance(array, self.namespace.ndarray)
        assert array.device.id == self.device.id
        return self.namespace.asnumpy(array)


class SimulatedCuPy(CuPy):
    """On device 1 while device 0 is current. A call whose plans are cached may not wait."""

    def __init__(self):
        simulator.install()
        super().__init__(device=1)

    def invoke(self, function, arrays):
        ledger = simulator.LEDGER
        ledger.faults.clear()
        for _ in range(2):
            ledger.reset()
            result = function(*arrays)
            if self.may_read or not ledger.waits:
                break
        assert self.may_read or not ledger.waits
        assert not ledger.faults, ledger.faults[0]
        return result


class Mlx(Library):
    has_float64 = False

    def __init__(self):
        import mlx.core

        self.namespace = mlx.core

    def to(self, array):
        return self.namespace.array(array.copy())

    def back(self, array):
        assert isinstance(array, self.namespace.array)
        return np.array(array)


LIBRARIES = {
    "numpy": Library,
    "numpy-portable": PortableNumPy,
    "jax": Jax,
    "jax-jit": lambda: Jax(traced=True),
    "torch": Torch,
    "strict": Strict,
    "dask": Dask,
    "mlx": Mlx,
    "cupy": CuPy,
    "jax-gpu": lambda: Jax("gpu"),
    "torch-cuda": lambda: Torch("cuda"),
    "torch-mps": lambda: Torch("mps"),
    "cupy-sim": SimulatedCuPy,
}
NEED_A_GPU = ("cupy", "jax-gpu", "torch-cuda", "torch-mps")
