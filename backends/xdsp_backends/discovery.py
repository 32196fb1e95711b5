"""Finding the libraries and devices of this machine, for `python -m xdsp`."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from .base import Backend
from .layout import Array
from .lookup import for_namespace
from .numpy_ import HOST
from .numpy_.compiled import compiler


def _nothing(result: Array) -> None:
    """A result on the CPU is ready when it is returned."""


class Found(NamedTuple):
    label: str
    backend: Backend
    #: Returns once a result has been computed.
    wait: Callable[[Array], Any] = _nothing
    #: These transform functions, where the library can.
    jit: Callable[[Any], Any] | None = None
    grad: Callable[[Any], Any] | None = None


class Missing(NamedTuple):
    label: str
    reason: str


def _cupy(cupy: Any) -> Iterator[Found]:
    for number in range(cupy.cuda.runtime.getDeviceCount()):
        device = cupy.cuda.Device(number)
        yield Found(f"CuPy gpu:{number}", for_namespace(cupy, device), _synchronise)


def _synchronise(result: Array) -> None:
    result.device.synchronize()


def _jax(jax: Any) -> Iterator[Found]:
    for device in dict.fromkeys([jax.devices("cpu")[0], jax.devices()[0]]):
        backend, label = for_namespace(jax.numpy, device), f"JAX {device.platform}"
        yield Found(label, backend, jax.block_until_ready, jax.jit, jax.grad)


def _torch(torch: Any) -> Iterator[Found]:
    yield Found("PyTorch cpu", for_namespace(torch, "cpu"))
    if torch.cuda.is_available():
        yield Found(
            "PyTorch cuda", for_namespace(torch, "cuda"), lambda _: torch.cuda.synchronize()
        )
    if torch.backends.mps.is_available():
        yield Found("PyTorch mps", for_namespace(torch, "mps"), lambda _: torch.mps.synchronize())


def _mlx(mx: Any) -> Iterator[Found]:
    label = f"MLX {mx.default_device().type.name}"
    yield Found(label, for_namespace(mx, None), mx.eval, mx.compile, mx.grad)


_LIBRARIES = (
    ("CuPy", "cupy", "cuda12 or cuda13", _cupy),
    ("JAX", "jax", "jax", _jax),
    ("PyTorch", "torch", "torch", _torch),
    ("MLX", "mlx.core", "mlx", _mlx),
)


def try_compiler() -> tuple[bool, str]:
    """Whether a kernel can be compiled and run, and then by what and for what; or else why not."""
    HOST.stack(np.ones(1), ())
    if reason := compiler.why_not():
        return False, reason
    _, cpu, _, vector_bytes = compiler.current().target
    version = import_module("llvmlite").__version__
    return True, f"llvmlite {version}, for {cpu} with {8 * vector_bytes}-bit vectors"


def discover() -> Iterator[Found | Missing]:
    yield Found("NumPy", HOST)
    for label, module, extra, devices in _LIBRARIES:
        try:
            found = list(devices(import_module(module)))
            yield from found if found else [Missing(label, "it has no device")]
        except Exception as error:  # a broken driver can raise anything
            if isinstance(error, ModuleNotFoundError) and error.name == module.partition(".")[0]:
                yield Missing(label, f"not installed; it comes with the extra {extra}")
            else:
                yield Missing(label, f"installed, but not usable: {' '.join(str(error).split())}")
