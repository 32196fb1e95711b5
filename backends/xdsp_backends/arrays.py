"""The first layer of the default adapter: what a library can do, and its arrays."""

from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeAlias

import array_api_extra as xpx
import numpy as np

from .cache import CACHE
from .layout import Array, DType, Padded, Shape, WindowSupport, arrays_in, with_arrays
from .routines import Routines
from .sizes import is_symbolic, simplified

_DTYPE_NAMES = (
    *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
    *("float16", "float32", "float64", "complex64", "complex128"),
)
# Beyond this overlap, one gather makes a smaller program than a slice per hop.
MOST_SLICES = 16

Member: TypeAlias = Literal["fused", "recur", "scan", "solve_banded", "when"]


class Arrays:
    """One array library on one device. xdsp names dtypes by their NumPy equivalents."""

    #: What the library makes of a Python float and a Python integer.
    default_float: DType = np.dtype("float64")
    default_int: DType = np.dtype("int64")
    window_support = WindowSupport()
    routines = Routines()

    #: Each operation is a launch and a pass over a GPU's memory, so both are worth saving.
    pays_per_operation = False
    #: Gradients may be taken of what is computed.
    has_autodiff = True

    def __init__(self, name: str, xp: Any, device: Any, *, has_float64: bool = True) -> None:
        """`xp` follows the Array API standard; `overriding` can make it do so."""
        self.name = name
        self.xp = xp
        self.device = device
        self.has_float64 = has_float64
        self._dtypes = {np.dtype(n): getattr(xp, n) for n in _DTYPE_NAMES if hasattr(xp, n)}

    @property
    def _key(self) -> Hashable:
        """Backends with equal keys share cached constants."""
        return self.name, self.device

    def compiles(self, member: Member) -> bool:
        """Whether that member is compiled code here, and not a call or more for each step.

        For "fused" this includes the gathers and loops of a formula. A "when" then costs no wait.
        """
        return False

    def holds_whole_rows(self) -> bool:
        """False if arrays are lazy chunks, so that an operation on a whole axis is expensive."""
        return True

    def cached(self, key: Hashable, make: Callable[[], tuple[Any, int]]) -> Any:
        """The constants for `key`, or None while none may be kept. `make` also gives the bytes."""
        key = self._key, key
        if (value := CACHE.get(key)) is None:
            value, size = make()
            CACHE.put(key, value, size)
        return value

    def _numpy_dtype(self, dtype: Any) -> DType | None:
        """One of the library's dtypes as a NumPy one; None if it is not a number."""
        return next((ours for ours, theirs in self._dtypes.items() if theirs == dtype), None)

    def _own_dtype(self, dtype: DType) -> Any:
        if dtype not in self._dtypes:
            raise TypeError(f"this call needs {dtype}, which {self.name} does not have")
        return self._dtypes[dtype]

    def dtype_of(self, x: Any) -> DType:
        """The NumPy dtype of an array, or the equivalent of one of the library's dtypes."""
        own = getattr(x, "dtype", x)
        dtype = own if isinstance(x, np.ndarray) else self._numpy_dtype(own)
        if dtype is None:
            raise TypeError(f"arrays of dtype {own} are not supported; cast to float32")
        return dtype

    def accepted(self, x: Array) -> Array:
        """A caller's array in a form that the other methods take; an error if there is none."""
        self.dtype_of(x)
        return x

    def cast(self, x: Array, dtype: DType) -> Array:
        return self.xp.astype(x, self._own_dtype(dtype), copy=False)

    def place(self, host: Array, *, shared: bool = False) -> Array:
        """A new array on the device, with the values and dtype of a NumPy array.

        A `shared` one will be cached, read by other threads and streams, and never written.
        """
        return self.xp.asarray(
            np.array(host, order="C"), dtype=self._own_dtype(host.dtype), device=self.device
        )

    def to_host(self, x: Array) -> Array:
        """The values as a NumPy array, for showing them. No computation may use this."""
        cpu = self.xp.__array_namespace_info__().default_device()
        return np.from_dlpack(x.to_device(cpu))

    def copy(self, x: Array) -> Array:
        return self.xp.asarray(x, copy=True)

    def exchange(self, x: Array, first: int, second: int) -> Array:
        """Swap two axes."""
        order = list(range(x.ndim))
        order[first], order[second] = order[second], order[first]
        return self.xp.permute_dims(x, tuple(order))

    def contiguous(self, x: Array) -> Array:
        """`x`, with its last axis dense in memory if that makes several reads of it faster."""
        return x

    def packed(self, x: Array, dtype: DType) -> Array:
        """`cast`, with all axes in their order in memory if that makes reads faster."""
        return self.cast(x, dtype)

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return self.xp.zeros(shape, dtype=self._own_dtype(dtype), device=self.device)

    def arange(self, count: int) -> Array:
        return self.xp.arange(count, dtype=self._own_dtype(self.default_int), device=self.device)

    def pad(self, x: Array, before: int, after: int) -> Array:
        """Zeros on either side of the last axis."""
        if not (before or after):
            return x
        return xpx.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)], xp=self.xp)

    def take(self, x: Array, index: Array) -> Array:
        """`x[..., index]` for an in-range, non-negative integer array of any shape."""
        flat = self.xp.take(x, self.xp.reshape(index, (-1,)), axis=-1)
        return self.xp.reshape(flat, (*x.shape[:-1], *index.shape))

    def cut(self, x: Padded, start: int, stop: int) -> Array:
        """Times `start` to `stop` of an extended signal."""
        if not type(stop) is type(x.signal.shape[-1]) is int and is_symbolic(
            stop + x.signal.shape[-1]
        ):
            return self._cut_symbolic(x, start, stop)
        first, last = start - x.origin, stop - x.origin
        if x.before is None and x.after is None and first < (n := x.signal.shape[-1]) and last > 0:
            is_whole = first <= 0 and last >= n  # ONNX cannot alias a complex array
            inside = x.signal if is_whole else x.signal[..., max(first, 0) : min(last, n)]
            return self.pad(inside, max(-first, 0), max(last - n, 0))
        found = [
            (max(start, at), part[..., max(start - at, 0) : min(stop - at, part.shape[-1])])
            for at, part in x.parts()
            if at < stop and start < at + part.shape[-1]
        ]
        if not found:
            return self.pad(x.signal[..., :0], stop - start, 0)
        first, joined = found[0]
        if len(found) > 1:
            joined = self._joined([part for _, part in found])
        return self.pad(joined, first - start, stop - first - joined.shape[-1])

    def _joined(self, parts: list[Array]) -> Array:
        dtype = np.result_type(*map(self.dtype_of, parts))
        return self.xp.concat([self.cast(part, dtype) for part in parts], axis=-1)

    def _cut_symbolic(self, x: Padded, start: int, stop: int) -> Array:
        """A slice would need a proof that it fits. A gather needs none."""
        (origin, joined), *others = parts = x.parts()
        joined = self._joined([part for _, part in parts]) if others else joined
        n, spare = joined.shape[-1], simplified(stop - origin - joined.shape[-1])
        if start <= origin and not is_symbolic(spare) and spare >= 0:
            return self.pad(joined, origin - start, spare)
        at = self.arange(stop - start) + (start - origin + 1)
        return self.take(self.pad(joined, 1, 0), self.xp.where((at > 0) & (at <= n), at, 0))

    def frames(self, x: Array, size: int, hop: int) -> Array:
        """(..., n) -> (..., frames, size): every whole window; perhaps a view, so read-only."""
        count = (x.shape[-1] - size) // hop + 1
        if not is_symbolic(count) and count == 1:
            return x[..., None, :size]
        hops = -(-size // hop)
        if hops > MOST_SLICES:
            return self.take(x, self.arange(count)[:, None] * hop + self.arange(size))
        height = count + hops - 1
        rows = self.xp.reshape(self.cut(Padded(x), 0, height * hop), (*x.shape[:-1], height, hop))
        shifted = [rows[..., i : i + count, : min(hop, size - i * hop)] for i in range(hops)]
        return self.xp.concat(shifted, axis=-1)

    def windows_at(self, x: Array, starts: Array, size: int) -> Array:
        """(..., n) and (count,) -> (..., count, size): the whole windows that begin there."""
        return self.take(x, starts[:, None] + self.arange(size))

    def detached(self, x: Array) -> Array:
        """`x` as a constant to any gradient."""
        return x

    def scan(self, step: Callable[[Any, Any], Any], carry: Any, items: Any) -> tuple[Any, Any]:
        """`carry, result = step(carry, item)` along the first axis, which must not be empty.

        All three are arrays or trees of them. Returns the last carry and the stacked results.
        """
        results = []
        # The gradient of an index would be as large as all the items, at every step.
        for item in zip(*map(self.xp.unstack, arrays_in(items)), strict=True):
            carry, result = step(carry, with_arrays(items, item))
            results.append(arrays_in(result))
        return carry, with_arrays(result, map(self.xp.stack, zip(*results, strict=True)))
