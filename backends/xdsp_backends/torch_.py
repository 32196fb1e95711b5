"""PyTorch: no autocast, constants that outlive inference mode, and strided frames."""

from functools import cache
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch

from .base import Backend, DType, Kernel
from .layout import Array

_STAND_INS: dict[Any, DType] = {
    torch.bfloat16: np.dtype("float16"),
    torch.complex32: np.dtype("complex64"),
}


class Torch(Backend):
    default_int = np.dtype("int64")

    def __init__(self, device: Any, default_float: Any) -> None:
        super().__init__("torch", xp, device, double=device.type != "mps")
        self.on_cpu = device.type == "cpu"
        self._ours: dict[Any, DType] = {
            theirs: ours for ours, theirs in self._dtypes.items()
        } | _STAND_INS
        self.default_float = np.promote_types(self._ours[default_float], "float32")

    def read_dtype(self, dtype: Any) -> DType | None:
        return self._ours.get(dtype)

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.to(self._dtypes[dtype])

    def place(self, host: Array) -> Array:
        return torch.from_numpy(np.array(host, order="C")).to(self.device)

    def constant(self, host: Array) -> Array:
        with torch.inference_mode(False):  # autograd refuses tensors made in inference mode
            return self.place(host)

    def to_host(self, x: Array) -> Array:
        return (x.float() if x.dtype == torch.bfloat16 else x).numpy(force=True)

    def copy(self, x: Array) -> Array:
        return x.clone()

    def take(self, x: Array, index: Array) -> Array:
        return x[..., index]

    def frames(self, x: Array, size: int, hop: int) -> Array:
        if x.requires_grad or torch._C._are_functorch_transforms_active():
            return super().frames(x, size, hop)  # unfold's gradient is slow and does not batch
        return x.unfold(-1, size, hop)

    def matmul(self, a: Array, b: Array) -> Array:
        if not self.on_cpu and not (a.is_floating_point() or a.is_complex()):
            # Only the CPU has an integer product.
            return sum(a[..., k, None] * b[..., None, k, :] for k in range(a.shape[-1]))
        return xp.matmul(a, b)

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        if kind == "irfft":
            return super().fft(kind, x, n, norm)
        return getattr(torch.fft, kind)(x, n=n, norm=norm)  # takes real input as it is

    def eigenvalues(self, matrices: Array) -> Array:
        return torch.linalg.eigvals(torch.nan_to_num(matrices.detach()))

    def is_traced(self, value: object) -> bool:
        return bool(self.device.type == "meta")

    def known_finite(self, x: Array) -> bool:
        if not self.on_cpu or torch._C._are_functorch_transforms_active():
            return False
        return bool(torch.isfinite(x.detach().sum()))  # a sum that overflows only costs time

    def run(self, kernel: Kernel, *args: Any) -> Any:
        kind = self.device.type
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            with torch.autocast(kind, enabled=False):
                return kernel(self, *args)
        return kernel(self, *args)


_on_device = cache(Torch)


def for_array(x: Array) -> Backend:
    return _on_device(x.device, torch.get_default_dtype())


def for_namespace(namespace: Any, device: Any) -> Backend:
    return for_array(torch.empty(0, device=device))
