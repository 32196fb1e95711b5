"""PyTorch: no autocast, constants that outlive inference mode, and strided frames."""

import cmath
from collections.abc import Hashable
from functools import cache
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch
from torch._subclasses.fake_tensor import is_fake

from ..base import Backend
from ..layout import Array, DType, arrays_in
from ..patterns import Kernel
from ..piecewise import Piecewise
from . import banded
from .namespace import NAMESPACE, WITHOUT_LINALG

# Larger temporaries come fresh from the system, and must be paged in.
_PIECE_BYTES_ON_A_CPU = 2**24

_STAND_INS: dict[Any, DType] = {
    torch.bfloat16: np.dtype("float16"),
    torch.complex32: np.dtype("complex64"),
}


_TRACING_MODES = tuple(
    getattr(torch._C._TorchDispatchModeKey, name) for name in ("FAKE", "PROXY", "FUNCTIONAL")
)


def _is_transforming() -> bool:
    """Whether tensors may be stand-ins or wrappers: in any trace, fake mode or functorch."""
    return bool(
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or (
            torch._C._len_torch_dispatch_stack()
            and any(torch._C._get_dispatch_mode(key) is not None for key in _TRACING_MODES)
        )
        or torch._C._dispatch_tls_is_dispatch_key_included(torch._C.DispatchKey.PreDispatch)
        or torch._C._dispatch_tls_is_dispatch_key_included(torch._C.DispatchKey.Functionalize)
    )


class Torch(Piecewise):
    solves_banded = True

    def __init__(self, device: Any, default_float: Any) -> None:
        is_mps = device.type == "mps"
        super().__init__(
            "torch", WITHOUT_LINALG if is_mps else NAMESPACE, device, has_float64=not is_mps
        )
        self._on_cpu = device.type == "cpu"
        self.pays_per_operation = not self._on_cpu
        if self._on_cpu:
            self.piece_bytes = _PIECE_BYTES_ON_A_CPU
        self._ours: dict[Any, DType] = {
            theirs: ours for ours, theirs in self._dtypes.items()
        } | _STAND_INS
        self.default_float = np.promote_types(self._ours[default_float], "float32")

    @property
    def key(self) -> Hashable | None:
        return None if _is_transforming() else (self.name, self.device)

    def _numpy_dtype(self, dtype: Any) -> DType | None:
        return self._ours.get(dtype)

    def cast(self, x: Array, dtype: DType) -> Array:
        own = self._own_dtype(dtype)
        return x if x.dtype is own else x.to(own)

    def place(self, host: Array, *, shared: bool = False) -> Array:
        if not shared:
            return torch.from_numpy(np.array(host, order="C")).to(self.device)
        # Autograd refuses tensors made in inference mode, and another mode may wrap them.
        with torch.inference_mode(False), torch._C._DisableTorchDispatch():
            return self.place(host)

    def to_host(self, x: Array) -> Array:
        return (x.float() if x.dtype == torch.bfloat16 else x).numpy(force=True)

    def copy(self, x: Array) -> Array:
        return x.clone()

    def exchange(self, x: Array, first: int, second: int) -> Array:
        return x.transpose(first, second)

    def matmul(self, a: Array, b: Array) -> Array:
        return a @ b if a.dtype == b.dtype else xp.matmul(a, b)

    def search_sorted(self, rising: Array, values: Array) -> Array:
        return torch.searchsorted(rising.contiguous(), values.contiguous())

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        return torch.addcmul(total, a, b)

    def packed(self, x: Array, dtype: DType) -> Array:
        own = self._own_dtype(dtype)
        return (
            x.contiguous() if x.dtype is own else x.to(own, memory_format=torch.contiguous_format)
        )

    def pad(self, x: Array, before: int, after: int) -> Array:
        return torch.nn.functional.pad(x, (before, after)) if before or after else x

    def take(self, x: Array, index: Array) -> Array:
        return x[..., index]

    def frames(self, x: Array, size: int, hop: int) -> Array:
        if x.requires_grad or torch._C._are_functorch_transforms_active():
            return super().frames(x, size, hop)  # unfold's gradient is slow and does not batch
        return x.unfold(-1, size, hop)

    def detached(self, x: Array) -> Array:
        return x.detach()

    def may_cut(self, *trees: Any) -> bool:
        is_recorded = torch.is_grad_enabled() and any(x.requires_grad for x in arrays_in(trees))
        return not (is_recorded or _is_transforming())

    def solve_banded(self, bands: Array, u: Array) -> Array:
        y = banded.solve(bands, u)
        return super().solve_banded(bands, u) if y is None else y

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        if kind == "irfft" or times is not None:
            return super().fft(kind, x, n, norm, times=times)
        # It takes real input as it is. Its inverse is then a lazy conjugate, which NumPy refuses.
        return getattr(torch.fft, kind)(x, n=n, norm=norm).resolve_conj()

    def is_traced(self, value: object) -> bool:
        return bool(self.device.type == "meta" or is_fake(value))

    def is_differentiated(self, x: Array) -> bool:
        is_wrapped = torch._C._functorch.is_functorch_wrapped_tensor(x)
        return self.is_traced(x) or is_wrapped or (x.requires_grad and torch.is_grad_enabled())

    def known_finite(self, x: Array) -> bool:
        # A sum that overflows only costs time.
        return self.can_read() and cmath.isfinite(x.detach().sum().item())

    def finite_part(self, x: Array) -> tuple[Array, Array]:
        if x.is_complex():
            return super().finite_part(x)
        clean = torch.nan_to_num(x, 0, 0, 0)  # isfinite alone is four passes
        return clean, clean != x

    def can_read(self) -> bool:
        return self._on_cpu and not _is_transforming()

    def run(self, kernel: Kernel, *args: Any, compiled: bool = True) -> Any:
        kind = self.device.type
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            with torch.autocast(kind, enabled=False):
                return kernel(self, *args)
        return kernel(self, *args)


_on_device = cache(Torch)


def for_array(x: Array) -> Backend:
    if torch._C._is_tracing():
        raise TypeError(
            "torch.jit.trace is not supported, since its program would keep the length of the "
            "example and drop samples of a longer signal; use torch.export or torch.compile"
        )
    return _on_device(x.device, torch.get_default_dtype())


def for_namespace(namespace: Any, device: Any) -> Backend:
    return for_array(torch.empty(0, device=device))
