"""PyTorch: no autocast, constants that outlive inference mode, and strided frames."""

from collections.abc import Callable
from functools import cache
from math import prod
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch
from torch._subclasses.fake_tensor import is_fake

from ..base import Backend
from ..layout import Array, DType, arrays_in
from ..patterns import Kernel
from ..piecewise import Piecewise
from ..sizes import broadcast_shapes, typical_size

HOST_MARK = "_xdsp_was_numpy"

_STAND_INS: dict[Any, DType] = {
    torch.bfloat16: np.dtype("float16"),
    torch.complex32: np.dtype("complex64"),
}


# A banded system is solved in dense blocks of so many unknowns, and so many elements in all.
_LARGEST_BLOCK, _SMALLEST_BLOCK, _MOST_ELEMENTS = 256, 16, 2**22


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
    default_int = np.dtype("int64")

    def __init__(self, device: Any, default_float: Any) -> None:
        super().__init__("torch", xp, device, double=device.type != "mps")
        self.on_cpu = self.multiplies_integers = device.type == "cpu"
        self.has_eigenvalues = device.type != "mps"
        self.pays_per_operation = not self.on_cpu
        self._ours: dict[Any, DType] = {
            theirs: ours for ours, theirs in self._dtypes.items()
        } | _STAND_INS
        self.default_float = np.promote_types(self._ours[default_float], "float32")

    def read_dtype(self, dtype: Any) -> DType | None:
        return self._ours.get(dtype)

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.to(self.own_dtype(dtype))

    def place(self, host: Array) -> Array:
        return torch.from_numpy(np.array(host, order="C")).to(self.device)

    def constant(self, host: Array) -> Array:
        # Autograd refuses tensors made in inference mode, and another mode may wrap them.
        with torch.inference_mode(False), torch._C._DisableTorchDispatch():
            return self.place(host)

    def to_host(self, x: Array) -> Array:
        return (x.float() if x.dtype == torch.bfloat16 else x).numpy(force=True)

    def copy(self, x: Array) -> Array:
        return x.clone()

    def pad(self, x: Array, before: int, after: int) -> Array:
        return torch.nn.functional.pad(x, (before, after)) if before or after else x

    def take(self, x: Array, index: Array) -> Array:
        return x[..., index]

    def frames(self, x: Array, size: int, hop: int) -> Array:
        if x.requires_grad or torch._C._are_functorch_transforms_active():
            return super().frames(x, size, hop)  # unfold's gradient is slow and does not batch
        return x.unfold(-1, size, hop)

    def may_cut(self, *trees: Any) -> bool:
        is_recorded = torch.is_grad_enabled() and any(x.requires_grad for x in arrays_in(trees))
        return not (self.on_cpu or is_recorded or _is_transforming())

    def solve_banded(self, bands: Array, u: Array) -> Array:
        (period, columns), n = bands.shape[-2:], u.shape[-1]
        width, matrices = columns - 1, typical_size(bands.shape[:-2])
        batch = broadcast_shapes(bands.shape[:-2], u.shape[:-1])
        size = _LARGEST_BLOCK
        while (
            size > 1
            and typical_size(batch if matrices > 1 else ()) * size * (width + size) > _MOST_ELEMENTS
        ):
            size //= 2
        if size < max(_SMALLEST_BLOCK, period):
            return super().solve_banded(bands, u)
        size = min(size - size % period, n)
        # dense[j, i] is the weight of unknown j - width in equation i.
        i = self.arange(size)
        lag = i - self.arange(width + size)[:, None] + width
        dense = torch.where(
            (lag > 0) & (lag <= width), bands[..., (i - lag) % period, lag % columns], 0
        )
        u = u.expand(*batch, n)
        if matrices == 1:
            dense, u = dense.reshape(width + size, size), u.reshape(prod(batch), n)
        else:
            u = u[..., None, :]
        earlier, own = dense[..., :width, :], dense[..., width:, :]
        past = u.new_zeros((*u.shape[:-1], width))
        blocks: list[Array] = []
        for right in u.split(size, -1):
            if (count := right.shape[-1]) < size:
                earlier, own = earlier[..., :count], own[..., :count, :count]
            right = right - past @ earlier if blocks else right
            blocks.append(
                torch.linalg.solve_triangular(
                    own, right, upper=True, left=False, unitriangular=True
                )
            )
            past = torch.cat([past, blocks[-1]], -1)[..., -width:]
        return torch.cat(blocks, -1).reshape(*batch, n)

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        if kind == "irfft":
            return super().fft(kind, x, n, norm)
        return getattr(torch.fft, kind)(x, n=n, norm=norm)  # takes real input as it is

    def pseudo_inverse(self, matrices: Array, rtol: float) -> Array:
        return self.xp.linalg.pinv(matrices, rtol=rtol)

    def eigenvalues(self, matrices: Array) -> Array:
        return torch.linalg.eigvals(torch.nan_to_num(matrices.detach()))

    def is_traced(self, value: object) -> bool:
        return bool(self.device.type == "meta" or is_fake(value))

    def stands_for_host(self, x: Array) -> bool:
        return hasattr(x, HOST_MARK)

    def known_finite(self, x: Array) -> bool:
        # A sum that overflows only costs time.
        return self._may_read() and bool(torch.isfinite(x.detach().sum()))

    def finite_part(self, x: Array) -> tuple[Array, Array]:
        if x.is_complex():
            return super().finite_part(x)
        clean = torch.nan_to_num(x, 0, 0, 0)  # isfinite alone is four passes
        return clean, clean != x

    def repaired(self, flag: Array, repair: Callable[[], Array], x: Array) -> Array:
        return repair() if self._may_read() and flag else x

    def may_cache(self) -> bool:
        return not _is_transforming()

    def _may_read(self) -> bool:
        return self.on_cpu and not _is_transforming()

    def run(self, kernel: Kernel, *args: Any) -> Any:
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
