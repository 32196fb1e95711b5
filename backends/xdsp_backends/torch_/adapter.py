"""PyTorch: no autocast, constants that outlive inference mode, and strided frames."""

import cmath
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch

from ..arrays import Member
from ..base import Backend
from ..cache import CACHE, LARGEST_KEPT
from ..engines import centred, squared_modulus
from ..layout import (
    Array,
    DType,
    Padded,
    Shape,
    Sliding,
    SparseRows,
    WindowSupport,
    arrays_in,
    times,
)
from ..patterns import Kernel, Windowed
from ..piecewise import Piecewise
from ..routines import Routines
from ..sizes import is_symbolic
from . import banded, convolutions, modes
from .namespace import NAMESPACE, ON_APPLE

# Larger temporaries come fresh from the system, and must be paged in.
_PIECE_BYTES_ON_A_CPU = 2**24

_STAND_INS: dict[Any, DType] = {
    torch.bfloat16: np.dtype("float16"),
    torch.complex32: np.dtype("complex64"),
}

# Beyond about 64 terms, a direct sum is no longer bound by memory.
_WITH_CONVOLUTIONS = WindowSupport(most_terms=64, longest_period=512)
_LARGEST_MATRIX = 2560


def _uploaded(host: Array, device: Any) -> Array:
    return torch.from_numpy(np.array(host, order="C")).to(device)


def _lacks_complex(x: Array) -> bool:
    """An exported program may go on to ONNX, which has few operations on complex numbers."""
    return bool(x.is_complex() and torch.compiler.is_exporting())


def _images(be: Backend, x: Array, operands: tuple[Array, Shape, Shape]) -> Array:
    return convolutions.convolve_images(x, *operands)


def _centred(x: Array, means: Array, window: Array) -> Array:
    """In one pass, since the gradient of a squared error is 2 (x - means) times a third operand."""
    x, means, half = torch.broadcast_tensors(x, means, window / 2)
    return torch.ops.aten.mse_loss_backward(half, x, means, 0, grad_input=x.new_empty(x.shape))


class Torch(Piecewise):
    def __init__(self, device: Any, default_float: Any) -> None:
        self._is_apple = is_mps = device.type == "mps"
        super().__init__("torch", ON_APPLE if is_mps else NAMESPACE, device, has_float64=not is_mps)
        self._on_cpu = device.type == "cpu"
        self.pays_per_operation = not self._on_cpu
        # Before macOS 15.1, no axis of a convolution's output may exceed 65,536.
        mps = torch.backends.mps
        self._has_short_convolutions = is_mps and not (
            mps.is_available() and mps.is_macos_or_newer(15, 1)
        )
        self.routines = Routines(
            convolve_images=self._convolved_images, masked_products=convolutions.masked_products
        )
        if self._on_cpu:
            self.piece_bytes = _PIECE_BYTES_ON_A_CPU
        self._ours: dict[Any, DType] = {
            theirs: ours for ours, theirs in self._dtypes.items()
        } | _STAND_INS
        self.default_float = np.promote_types(self._ours[default_float], "float32")

    @property
    def window_support(self) -> WindowSupport:  # type: ignore[override]
        # A compiler fuses the passes of a dense product, and may not know the number of channels.
        is_plain = self._on_cpu or modes.is_transforming() or self._has_short_convolutions
        return Backend.window_support if is_plain else _WITH_CONVOLUTIONS

    def compiles(self, member: Member) -> bool:
        return member == "solve_banded"

    def cached(self, key: Hashable, make: Callable[[], tuple[Any, int]]) -> Any:
        return None if modes.is_transforming() else self._kept(key, make)

    def _kept(self, key: Hashable, make: Callable[[], tuple[Any, int]]) -> Any:
        """Once evicted, its memory must not be reused while a stream or a graph may read it."""
        value = super().cached(key, make)
        if self.device.type == "cuda" and not modes.is_tracing():
            if torch.cuda.is_current_stream_capturing():
                CACHE.pin(value)
            else:
                for x in arrays_in(value):
                    x.record_stream(torch.cuda.current_stream(self.device))
        return value

    def _numpy_dtype(self, dtype: Any) -> DType | None:
        return self._ours.get(dtype)

    def cast(self, x: Array, dtype: DType) -> Array:
        own = self._own_dtype(dtype)
        return x if x.dtype is own else x.to(own)

    def place(self, host: Array, *, shared: bool = False) -> Array:
        if shared:
            with modes.suspended():
                return _uploaded(host, self.device)
        is_pretended = self.device.type == "cuda" and not torch.cuda.is_available()  # by a trace
        if self._on_cpu or is_pretended or modes.IS_BLIND:
            return _uploaded(host, self.device)

        # An upload waits for the device, and one in a compiled graph rules out a CUDA graph.
        def make() -> tuple[Array, int]:
            return self.place(host, shared=True), 2 * host.nbytes

        if host.nbytes > LARGEST_KEPT:
            kept = make()[0]
        else:
            kept = self._kept((host.dtype, host.shape, host.tobytes()), make)
        return torch.ops.aten.lift_fresh_copy(kept) if modes.is_tracing() else kept.clone()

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

    def from_parts(self, re: Array, im: Array) -> Array:
        is_plain = re.dtype is im.dtype and re.dtype in (torch.float32, torch.float64)
        return torch.complex(re, im) if is_plain else super().from_parts(re, im)

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        return torch.addcmul(total, a, b)

    def packed(self, x: Array, dtype: DType) -> Array:
        own = self._own_dtype(dtype)
        return (
            x.contiguous() if x.dtype is own else x.to(own, memory_format=torch.contiguous_format)
        )

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        if _lacks_complex(x):
            return self.from_parts(*(self.pad(part, before, after) for part in (x.real, x.imag)))
        return torch.nn.functional.pad(x, (before, after))

    def _cut_symbolic(self, x: Padded, start: int, stop: int) -> Array:
        modes.check_example(stop - start)
        return super()._cut_symbolic(x, start, stop)

    def take(self, x: Array, index: Array) -> Array:
        if _lacks_complex(x):
            return self.from_parts(x.real[..., index], x.imag[..., index])
        return x[..., index]

    def frames(self, x: Array, size: int, hop: int) -> Array:
        if _lacks_complex(x):
            return self.from_parts(*(self.frames(part, size, hop) for part in (x.real, x.imag)))
        modes.check_example((x.shape[-1] - size) // hop + 1)
        # The gradient of unfold is slow and does not batch. But a reshape needs proofs of sizes.
        if (x.requires_grad or modes.is_in_functorch()) and not is_symbolic(x.shape[-1]):
            return super().frames(x, size, hop)
        return x.unfold(-1, size, hop)

    def windows_at(self, x: Array, starts: Array, size: int) -> Array:
        if self._on_cpu or not self.may_cut(x):
            return super().windows_at(x, starts, size)
        return x.unfold(-1, size, 1)[..., starts, :]  # with no index for each element

    def detached(self, x: Array) -> Array:
        return x.detach()

    def may_cut(self, *trees: Any) -> bool:
        is_recorded = torch.is_grad_enabled() and any(x.requires_grad for x in arrays_in(trees))
        return not (is_recorded or modes.is_transforming())

    def fused(self, formula: Kernel, *operands: Any, summed: bool = False) -> Any:
        is_eager = not self._on_cpu and self.may_cut(operands)
        if (
            formula is centred
            and is_eager
            and not (self._is_apple or any(map(torch.is_complex, operands)))
        ):
            return _centred(*operands)
        # A norm is one pass, but it has no second derivative at zero.
        if formula is squared_modulus and summed and is_eager:
            parts = torch.view_as_real(operands[0].resolve_conj())  # Apple's has no complex one
            return torch.linalg.vector_norm(parts, dim=(parts.ndim - 3, parts.ndim - 1)).square()
        return super().fused(formula, *operands, summed=summed)

    def sparse_product(
        self, x: Array, rows: SparseRows, start: int, count: int, first: int = 0
    ) -> Array:
        if first:
            return self.sparse_product(x, rows, start, first + count)[..., first:]
        is_convolution = rows.bounds is not None and rows.term is times and rows.starts.numel() == 1
        if not (is_convolution and x.numel() and rows.weights.numel()):
            return super().sparse_product(x, rows, start, count)

        def piece(_: Backend, segments: tuple[Array], windows: Sliding, weights: Array) -> Array:
            own = rows._replace(weights=weights)
            return convolutions.product(segments[0], own, 0, windows.count)

        windows = Sliding(count, rows.hop, rows.span, start)
        work = Windowed(piece, (Padded(x),), windows, rows.weights)
        if self._fits(work, work.batch):  # a piece would be padded
            return convolutions.product(x, rows, start, count)
        return self.overlap(work, count)

    def _convolved_images(self, x: Array, *operands: Any) -> Array:
        if not (x.numel() and operands[0].numel()):
            batch = torch.broadcast_shapes(x.shape[:-2], operands[0].shape[:-2])
            return operands[0].new_zeros((*batch, *operands[2]))
        return self.rows(_images, x, operands, core=2)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        y = None if self._is_apple and u.is_complex() else banded.solve(bands, u)
        return super().solve_banded(bands, u) if y is None else y

    def fft_method(self, kind: str, n: int, rows: int) -> str:
        # Unless the length is a power of two, onnxruntime's FFT has errors of 1e-5.
        is_odd = n & n - 1 and n <= _LARGEST_MATRIX and "r" in kind[:2]
        return "matrix" if is_odd and modes.is_for_onnx() else "native"

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        if kind == "irfft" or times is not None:
            return super().fft(kind, x, n, norm, times=times)
        # It takes real input as it is. Its inverse is then a lazy conjugate, which NumPy refuses.
        return getattr(torch.fft, kind)(x, n=n, norm=norm).resolve_conj()

    def is_traced(self, value: object) -> bool:
        return bool(self.device.type == "meta" or modes.is_fake(value))

    def is_differentiated(self, x: Array) -> bool:
        return modes.is_differentiated(x)

    def known_finite(self, x: Array) -> bool:
        # A sum that overflows only costs time.
        return self.can_read() and cmath.isfinite(x.detach().sum().item())

    def finite_part(self, x: Array) -> tuple[Array, Array]:
        if x.is_complex():
            return super().finite_part(x)
        clean = torch.nan_to_num(x, 0, 0, 0)  # isfinite alone is four passes
        return clean, clean != x

    def can_read(self, x: Array = None) -> bool:
        return self._on_cpu and not modes.is_transforming()

    def run(self, kernel: Kernel, *args: Any, compiled: bool = True) -> Any:
        if not (modes.is_autocast(self.device.type) or torch.compiler.is_exporting()):
            return kernel(self, *args)
        with modes.without_autocast(self.device.type), modes.without_guards(arrays_in(args)):
            return kernel(self, *args)


_on_device = cache(Torch)


def for_array(x: Array) -> Backend:
    if modes.is_jit_tracing():
        raise TypeError(
            "torch.jit.trace is not supported, since its program would keep the length of the "
            "example and drop samples of a longer signal; use torch.export or torch.compile"
        )
    return _on_device(x.device, torch.get_default_dtype())


def for_namespace(namespace: Any, device: Any) -> Backend:
    return for_array(torch.empty(0, device=device))
