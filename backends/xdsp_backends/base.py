"""The default adapter: all that xdsp asks of a library, said in the Array API standard."""

from collections.abc import Callable, Hashable
from operator import itemgetter
from typing import Any

import array_api_extra as xpx
import numpy as np

from .layout import (
    Array,
    DType,
    Extended,
    Shape,
    SparseRows,
    WindowSupport,
    arrays_in,
    head,
    map_arrays,
)
from .patterns import Kernel, Recursion, Windowed

_DTYPE_NAMES = (
    *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
    *("float16", "float32", "float64", "complex64", "complex128"),
)
# Beyond this overlap, one gather makes a smaller program than a slice per hop.
_MOST_SLICES = 16
#: So many terms may be added one by one.
SHORT_SUM = 16


def _finite_part(xp: Any, x: Array) -> tuple[Array, Array]:
    finite = xp.isfinite(x)
    return xp.where(finite, x, 0.0), ~finite


class Backend:
    """One array library on one device. xdsp names dtypes by their NumPy equivalents."""

    window_support = WindowSupport()
    #: Each operation is a launch and a pass over a device's memory, so both are worth saving.
    pays_per_operation = False
    #: `when` is a branch that costs no wait.
    branches = False
    #: There is a fast matrix product of integers.
    multiplies_integers = True
    #: Arrays are lazy and split in chunks, so a whole axis is dear.
    chunked = False
    #: False if the device is another one, or is not known.
    on_cpu = False
    #: Values can be looked at for free, so code may branch on them.
    reads_freely = False
    #: A chain of elementwise steps runs as one pass.
    fuses = False
    #: Gradients may be taken of what is computed.
    differentiates = True
    #: `solve_banded` is a compiled loop, not a call or more for each unknown.
    solves_banded = False
    default_float: DType
    default_int: DType

    def __init__(self, name: str, xp: Any, device: Any, *, double: bool = True) -> None:
        self.name = name
        self.xp = xp
        self.device = device
        #: Whether the device has float64.
        self.double = double
        self.has_fft = hasattr(xp, "fft")
        self.has_eigenvalues = hasattr(getattr(xp, "linalg", None), "eigvals")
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

    def own_dtype(self, dtype: DType) -> Any:
        if dtype not in self._dtypes:
            raise TypeError(f"this call needs {dtype}, which {self.name} does not have")
        return self._dtypes[dtype]

    def dtype_of(self, x: Array) -> DType:
        dtype = x.dtype if isinstance(x, np.ndarray) else self.read_dtype(x.dtype)
        if dtype is None:
            raise TypeError(f"arrays of dtype {x.dtype} are not supported; cast to float32")
        return dtype

    def accepted(self, x: Array) -> Array:
        """A caller's array in a form that the other methods take; an error if there is none."""
        self.dtype_of(x)
        return x

    def cast(self, x: Array, dtype: DType) -> Array:
        return self.xp.astype(x, self.own_dtype(dtype), copy=False)

    def place(self, host: Array) -> Array:
        """A new array on the device, with the values and dtype of a NumPy array."""
        return self.xp.asarray(
            np.array(host, order="C"), dtype=self.own_dtype(host.dtype), device=self.device
        )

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

    def reverse(self, x: Array, axis: int = -1) -> Array:
        return self.xp.flip(x, axis=axis)

    def concat(self, parts: tuple[Array, ...], axis: int) -> Array:
        return self.xp.concat(parts, axis=axis)

    def contiguous(self, x: Array) -> Array:
        """`x`, with its last axis dense in memory if that makes several reads of it faster."""
        return x

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return self.xp.zeros(shape, dtype=self.own_dtype(dtype), device=self.device)

    def arange(self, count: int) -> Array:
        return self.xp.arange(count, dtype=self.own_dtype(self.default_int), device=self.device)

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

    def first_maximum(self, mask: Array) -> Array:
        """`argmax` of booleans along the last axis, which is kept."""
        return self.xp.argmax(self.cast(mask, np.dtype("int8")), axis=-1, keepdims=True)

    def adds_in_pairs(self, x: Array, axis: int) -> bool:
        """Whether the library's own sum is a tree. The standard does not say."""
        return True

    def sum(self, x: Array, axis: int) -> Array:
        """With `axis` kept. The error grows with the logarithm of its length, in any layout."""
        xp, (count, rest) = self.xp, divmod(x.shape[axis], SHORT_SUM)
        if count <= 1 or self.adds_in_pairs(x, axis):
            return xp.sum(x, axis=axis, keepdims=True)
        x = self.exchange(x, axis, 0)
        folded = xp.sum(self.reshape(x[rest:, ...], (SHORT_SUM, count, *x.shape[1:])), axis=0)
        return self.exchange(self.sum(folded, 0) + xp.sum(x[:rest, ...], axis=0), axis, 0)

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b` at the full precision of the dtype."""
        return self.xp.matmul(a, b)

    def small_matmul(self, a: Array, b: Array) -> Array:
        """As `matmul`, for the small matrices of a plan, where the call costs most."""
        return self.matmul(a, b)

    def window_dots(self, x: Array, weights: Array) -> Array:
        """`sum_k x[..., t + k] weights[..., k]` for every whole window. The batches broadcast."""
        size = weights.shape[-1]
        count = x.shape[-1] - size + 1
        if size > _MOST_SLICES:
            return self.matmul(self.frames(x, size, 1), weights[..., None])[..., 0]
        terms = [x[..., k : k + count] * weights[..., k : k + 1] for k in range(size)]
        return sum(terms[1:], terms[0])

    def sparse_product(self, x: Array, rows: SparseRows, start: int, count: int) -> Array:
        """The first `count` of `y[q period + p] = sum_k weights[k, p] x[q hop + columns[k, p]]`.

        Columns count from sample `start`, and a term beyond the ends of `x` is left out. The
        batches broadcast, and the result has the dtype of the weights.
        """
        xp, i = self.xp, self.arange(count)
        period = rows.columns.shape[-1]
        columns, weights = (self.take(table, i % period) for table in rows[:2])
        at = columns + (i // period * rows.hop + start)  # (terms, count)
        used = (columns >= 0) & (at >= 0) & (at < x.shape[-1])
        terms = self.take(self.cast(x, self.dtype_of(weights)), xp.where(used, at, 0)) * weights
        return xp.sum(xp.where(used, terms, 0), axis=-2)

    def fused(self, formula: Kernel, *arrays: Array) -> Any:
        """`formula(namespace, *arrays)`: elementwise steps only, which may run as one pass."""
        return formula(self.xp, *arrays)

    def fused_and_stacked(self, formula: Kernel, *arrays: Array) -> Array:
        """As `fused`, for two results of the operands' dtype, side by side on a new last axis."""
        return self.xp.stack(formula(self.xp, *arrays), axis=-1)

    def fused_and_summed(self, formula: Kernel, *arrays: Array) -> Array:
        """As `fused`, summed over the last axis but one, which the operands all have in full."""
        return self.sum(formula(self.xp, *arrays), -2)[..., 0, :]

    def pseudo_inverse(self, matrices: Array, rtol: float) -> Array:
        """Of (..., m, n) with a small m. Directions below `rtol` of the largest are left out.

        Solvers are optional in the standard, and wait for the host on a GPU. So this is Gram and
        Schmidt's process on the rows of [matrix, small I], which damps those directions.
        """
        xp, (*batch, m, n), dtype = self.xp, matrices.shape, self.dtype_of(matrices)

        def adjoint(x: Array) -> Array:
            return self.exchange(xp.conj(x) if dtype.kind == "c" else x, -1, -2)

        def size(x: Array) -> Array:
            return xp.sqrt(xp.sum(xp.abs(x) ** 2, axis=(-2, -1), keepdims=True))

        small = rtol**0.75 / m * size(matrices) + float(np.finfo(dtype).tiny) ** 0.4
        eye = self.cast(self.arange(m)[:, None] == self.arange(m), dtype)
        rows, done = self.concat((matrices, small * eye), -1), self.zeros((*batch, 0, n + m), dtype)
        for k in range(m):
            row = rows[..., k : k + 1, :]
            for _ in range(2 if k else 0):  # once leaves too much rounding
                row = row - self.matmul(self.matmul(row, adjoint(done)), done)
            done = self.concat((done, row / size(row)), -2)
        return self.matmul(adjoint(done[..., :n]), done[..., n:] / small)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        """The `y` with `y[i] + sum_{k > 0} bands[(i - k) % period, k] y[i - k] = u[i]`.

        `bands`, (..., period, 1 + width), holds the columns of that triangular matrix, which
        repeat. `u` is (..., whole periods), of the same dtype. The batches broadcast, and each step
        of the forward substitution is taken by all of them at once.
        """
        xp, (period, width) = self.xp, (bands.shape[-2], bands.shape[-1] - 1)
        batch, n = np.broadcast_shapes(bands.shape[:-2], u.shape[:-1]), u.shape[-1]
        columns = [bands[..., phase, 1:] for phase in range(period)]

        def step(owed: Array, given: Array) -> tuple[Array, Array]:
            """`owed` is what the unknowns so far add to the next equations."""
            solved = []
            for phase, column in enumerate(columns):
                solved.append(given[..., phase : phase + 1] - owed[..., :1])
                owed = self.pad(owed[..., 1:], 0, 1) + column * solved[-1]
            return owed, self.concat(tuple(solved), -1)

        steps = xp.moveaxis(self.reshape(u, (*u.shape[:-1], n // period, period)), -2, 0)
        y = self.scan(step, self.zeros((*batch, width), self.dtype_of(u)), steps)[1]
        return self.reshape(xp.moveaxis(y, 0, -2), (*batch, n))

    def fft(self, kind: str, x: Array, n: int, norm: str) -> Array:
        """The library's own "fft", "ifft", "rfft" or "irfft" along the last axis."""
        if kind != "rfft":
            x = self.cast(x, np.promote_types(self.dtype_of(x), np.complex64))
        if kind == "irfft" and not self.on_cpu:
            # cuFFT may read the imaginary parts of the DC and Nyquist bins.
            bins, real = self.arange(x.shape[-1]), self.cast(self.xp.real(x), self.dtype_of(x))
            x = self.xp.where((bins == 0) | (2 * bins == n), real, x)
        return getattr(self.xp.fft, kind)(x, n=n, axis=-1, norm=norm)

    def irfft_of_product(self, bins: Array, factor: Array, n: int) -> Array:
        """The library's own "irfft" of `bins * factor`, which has `n // 2 + 1` bins."""
        return self.fft("irfft", bins * factor, n, "backward")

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
        """`change(x)` if the 0-d `flag` is true, or else `x`; if the backend `branches`."""
        raise NotImplementedError

    def finite_part(self, x: Array) -> tuple[Array, Array]:
        """`x` with zeros for what is not finite, and the mask of those places."""
        return self.fused(_finite_part, x)

    def repaired(self, flag: Array, repair: Callable[[], Array], x: Array) -> Array:
        """`repair()` if the 0-d `flag` is true and finding that out does not stall a device."""
        return x

    def scan(self, step: Callable[[Any, Any], Any], carry: Any, items: Any) -> tuple[Any, Any]:
        """`carry, result = step(carry, item)` along the first axis, which must not be empty.

        All three are arrays or trees of them. Returns the last carry and the stacked results.
        """
        results = []
        for index in range(arrays_in(items)[0].shape[0]):
            carry, result = step(carry, map_arrays(itemgetter((index, ...)), items))
            results.append(arrays_in(result))
        stacked = (self.xp.stack(column) for column in zip(*results, strict=True))
        return carry, map_arrays(lambda _: next(stacked), result)

    def may_cache(self) -> bool:
        """Whether an array that is made now is an ordinary one, which other calls can use."""
        return True

    def run(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` as one unit of work. Arguments but arrays must be hashable."""
        with np.errstate(all="ignore"):  # also where NumPy is underneath, inf and NaN are values
            return kernel(self, *args)

    def run_uncompiled(self, kernel: Kernel, *args: Any) -> Any:
        """As `run`, but nothing that depends on the arguments is kept for another call."""
        return self.run(kernel, *args)

    # Patterns of work, which an adapter may cut up

    def whole(self, kernel: Kernel, *args: Any) -> Any:
        """`kernel(backend, *args)` for small arrays; the shapes that it returns ignore values."""
        return kernel(self, *args)

    def rows(self, kernel: Kernel, x: Array, operands: Any, weight: float = 1) -> Array:
        """`kernel(backend, x, operands)` on whole, independent rows. `weight` is `Windowed`'s."""
        return kernel(self, x, operands)

    def bounded(
        self, kernel: Kernel, x: Array, operands: Any, weight: float, core: int = 1
    ) -> Array:
        """As `rows`, for rows of `core` axes, where cutting only saves a device's memory."""
        return kernel(self, x, operands)

    def overlap(self, work: Windowed, length: int) -> Array:
        """The first `length` items. Each window yields as many, on the axis after the batch."""
        return head(self.at_once(work), len(work.batch), length)

    def overlap_last(self, work: Windowed) -> Array:
        """As `overlap`, for one vector from each window, with the windows on the last axis."""
        return self.exchange(self.overlap(work, work.windows.count), -1, -2)

    def reduce(self, work: Windowed) -> Array:
        """As `overlap`, for a kernel that returns a sum over its windows."""
        return self.at_once(work)

    def carry(self, work: Recursion, x: Array, state: Array) -> tuple[Array, Array]:
        """The output and the last state. `state` is shaped like a signal with the whole batch."""
        y, state = work.kernel(self, x, state, work.operands)
        return self.cast(y, work.dtype), state

    def at_once(self, work: Windowed) -> Array:
        """One call of the kernel, on all the windows."""
        start, stop = work.windows.reach()
        segments = tuple(self.cut(x, start, stop) for x in work.signals)
        return work.kernel(self, segments, work.windows, work.operands)
