"""The default adapter: all that xdsp asks of a library, said in the Array API standard."""

from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import array_api_extra as xpx
import numpy as np

from .layout import Array, Extended, Shape, Sliding, batch_shape, head

DType: TypeAlias = np.dtype[Any]
Kernel: TypeAlias = Callable[..., Any]

_DTYPE_NAMES = (
    *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
    *("float16", "float32", "float64", "complex64", "complex128"),
)
# Beyond this overlap, one gather makes a smaller program than a slice per hop.
_MOST_SLICES = 16


class Backend:
    """One array library on one device. xdsp names dtypes by their NumPy equivalents."""

    #: Overlapping frames reach the matrix product without being copied.
    multiplies_views = False
    #: Arrays are lazy and split in chunks, so a whole axis is dear.
    chunked = False
    #: False if the device is another one, or is not known.
    on_cpu = False
    default_float: DType
    default_int: DType

    def __init__(self, name: str, xp: Any, device: Any, *, double: bool = True) -> None:
        self.name = name
        self.xp = xp
        self.device = device
        #: Whether the device has float64.
        self.double = double
        self.has_fft = hasattr(xp, "fft")
        self.prefers_own_fft = self.has_fft
        self._dtypes = {np.dtype(n): getattr(xp, n) for n in _DTYPE_NAMES if hasattr(xp, n)}

    @property
    def key(self) -> Hashable:
        """Backends with equal keys can share cached constants."""
        return self.name, self.device

    def join(self, other: "Backend") -> "Backend | None":
        """The backend for a call with arrays of both, or None if they cannot meet."""
        return self if self.key == other.key else None

    # Arrays

    def read_dtype(self, dtype: Any) -> DType | None:
        """One of the library's dtypes as a NumPy one; None if it is not a number."""
        return next((ours for ours, theirs in self._dtypes.items() if theirs == dtype), None)

    def dtype_of(self, x: Array) -> DType:
        dtype = x.dtype if isinstance(x, np.ndarray) else self.read_dtype(x.dtype)
        if dtype is None:
            raise TypeError(f"arrays of dtype {x.dtype} are not supported; cast to float32")
        return dtype

    def cast(self, x: Array, dtype: DType) -> Array:
        return self.xp.astype(x, self._dtypes[dtype], copy=False)

    def place(self, host: Array) -> Array:
        """A new array on the device, with the values and dtype of a NumPy array."""
        return self.xp.asarray(np.array(host, order="C"), device=self.device)

    def constant(self, host: Array) -> Array:
        """As `place`, for an array that will be cached, shared by threads and never written."""
        return self.place(host)

    def to_host(self, x: Array) -> Array:
        """The values as a NumPy array, for showing them. No computation may use this."""
        cpu = self.xp.__array_namespace_info__().default_device()
        return np.from_dlpack(x.to_device(cpu))

    def copy(self, x: Array) -> Array:
        return self.xp.asarray(x, copy=True)

    def reshape(self, x: Array, shape: Shape) -> Array:
        return self.xp.reshape(x, shape)

    def exchange(self, x: Array, first: int, second: int) -> Array:
        """Swap two axes."""
        order = list(range(x.ndim))
        order[first], order[second] = order[second], order[first]
        return self.xp.permute_dims(x, tuple(order))

    def concat(self, parts: tuple[Array, ...], axis: int) -> Array:
        return self.xp.concat(parts, axis=axis)

    def contiguous(self, x: Array) -> Array:
        """`x`, with its last axis dense in memory if that makes several reads of it faster."""
        return x

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return self.xp.zeros(shape, dtype=self._dtypes[dtype], device=self.device)

    def arange(self, count: int) -> Array:
        return self.xp.arange(count, dtype=self._dtypes[self.default_int], device=self.device)

    def pad(self, x: Array, before: int, after: int) -> Array:
        """Zeros on either side of the last axis."""
        if not (before or after):
            return x
        return xpx.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)], xp=self.xp)

    def take(self, x: Array, index: Array) -> Array:
        """`x[..., index]` for an in-range, non-negative integer array of any shape."""
        flat = self.xp.take(x, self.xp.reshape(index, (-1,)), axis=-1)
        return self.xp.reshape(flat, (*x.shape[:-1], *index.shape))

    def cut(self, x: Extended, start: int, stop: int) -> Array:
        """Times `start` to `stop` of an extended signal."""
        found = [
            (max(start, at), part[..., max(start - at, 0) : min(stop - at, part.shape[-1])])
            for at, part in x.parts()
            if at < stop and start < at + part.shape[-1]
        ]
        if not found:
            return self.pad(x.signal[..., :0], stop - start, 0)
        first, joined = found[0]
        if len(found) > 1:
            dtype = np.result_type(*(self.dtype_of(part) for _, part in found))
            joined = self.xp.concat([self.cast(part, dtype) for _, part in found], axis=-1)
        return self.pad(joined, first - start, stop - first - joined.shape[-1])

    def frames(self, x: Array, size: int, hop: int) -> Array:
        """(..., n) -> (..., frames, size): every whole window; perhaps a view, so read-only."""
        count = (x.shape[-1] - size) // hop + 1
        if count == 1:
            return x[..., None, :size]
        hops = -(-size // hop)
        if hops > _MOST_SLICES:
            return self.take(x, self.arange(count)[:, None] * hop + self.arange(size))
        height = count + hops - 1
        rows = self.xp.reshape(self.cut(Extended(x), 0, height * hop), (*x.shape[:-1], height, hop))
        shifted = [rows[..., i : i + count, : min(hop, size - i * hop)] for i in range(hops)]
        return self.xp.concat(shifted, axis=-1)

    # Engines

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b` at the full precision of the dtype."""
        return self.xp.matmul(a, b)

    def small_matmul(self, a: Array, b: Array) -> Array:
        """As `matmul`, for the small matrices of a plan, where the call costs most."""
        return self.matmul(a, b)

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        """The library's own "fft", "ifft", "rfft" or "irfft" along the last axis."""
        if kind != "rfft":
            x = self.cast(x, np.promote_types(self.dtype_of(x), np.complex64))
        if kind == "irfft" and not self.on_cpu:
            # cuFFT may read the imaginary parts of the DC and Nyquist bins.
            bins, real = self.arange(x.shape[-1]), self.cast(self.xp.real(x), self.dtype_of(x))
            x = self.xp.where((bins == 0) | (2 * bins == n), real, x)
        return getattr(self.xp.fft, kind)(x, n=n, axis=-1, norm=norm)

    def eigenvalues(self, matrices: Array) -> Array:
        """Eigenvalues as constants: no gradient flows through them."""
        return self.xp.linalg.eigvals(matrices)

    # Control

    def is_traced(self, value: object) -> bool:
        """Whether `value` stands for data that cannot be read."""
        return False

    def known_finite(self, x: Array) -> bool:
        """True if all of `x` is finite and finding that out does not stall a device."""
        return False

    def when(self, flag: Array, change: Callable[[Array], Array], x: Array) -> Array:
        """`change(x)`, which may be skipped if the 0-d `flag` is false: it is then a no-op."""
        return change(x)

    def run(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` as one unit of work. Arguments but arrays must be hashable."""
        with np.errstate(all="ignore"):  # also where NumPy is underneath, inf and NaN are values
            return kernel(self, *args)

    def run_uncompiled(self, kernel: Kernel, *args: Any) -> Any:
        """As `run`, but nothing that depends on the arguments is kept for another call."""
        return self.run(kernel, *args)

    # Patterns of work. An adapter may cut them up; `weight` tells it how many times its input
    # the kernel keeps in use, and is 0 if cutting cannot make the kernel faster.

    def whole(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` for small arrays; the shapes that it returns ignore values."""
        return kernel(self, *args)

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        """`kernel(backend, x, operands)`, where each row of `x` is whole and independent."""
        return kernel(self, x, operands)

    def overlap(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        length: int,
        weight: float = 1,
    ) -> Array:
        """The first `length` items of `kernel(backend, segments, windows, operands)`.

        The segments are what `windows` cover of each signal. Every window yields equally many
        items, on the axis after the batch axes.
        """
        result = self._on_windows(kernel, signals, windows, operands)
        return head(result, len(batch_shape(signals, operands)), length)

    def overlap_last(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        weight: float = 1,
    ) -> Array:
        """As `overlap`, for one vector from each window, with the windows on the last axis."""
        vectors = self.overlap(kernel, signals, windows, operands, windows.count, weight)
        return self.exchange(vectors, -1, -2)

    def reduce(
        self,
        kernel: Kernel,
        signals: tuple[Extended, ...],
        windows: Sliding,
        operands: Any,
        weight: float = 1,
    ) -> Array:
        """As `overlap`, for a kernel that returns a sum over its windows."""
        return self._on_windows(kernel, signals, windows, operands)

    def carry(
        self, kernel: Kernel, advance: Kernel, x: Array, state: Array, operands: Any
    ) -> tuple[Array, Array]:
        """`y, state = kernel(backend, x, state, operands)`, linear in `x` and `state` together.

        `y` is as long as `x`, and `state` is shaped like a signal with the whole batch.
        `advance(backend, state, n, operands)` is the state after `n` zeros.
        """
        y, state = kernel(self, x, state, operands)
        return y, state

    def _on_windows(
        self, kernel: Kernel, signals: tuple[Extended, ...], windows: Sliding, operands: Any
    ) -> Array:
        start, stop = windows.reach()
        return kernel(self, tuple(self.cut(x, start, stop) for x in signals), windows, operands)
