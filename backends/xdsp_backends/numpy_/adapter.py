"""NumPy: strided views, SciPy's FFT engine, and cache-sized pieces on all cores."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..arrays import Member
from ..base import Backend
from ..layout import Array, DType, Rows, Shape, SparseRows, WindowSupport
from ..namespace import overriding, unchanged, unstack_by_index
from ..piecewise import Piecewise, T
from ..stacks import Pass
from ..steps import Steps
from . import banded, routines
from . import matmul as products
from .compiled import recursions, stacks, windows
from .compiled.compiler import why_not
from .compiled.ir import CompilerError
from .pieces import PIECE_BYTES, keep_temporaries_mapped, plan_pieces
from .threads import allowed_threads, share


def _flip(x: Array, axis: int | None = None) -> Array:
    if axis == -2:
        return x[..., ::-1, :]
    return x[..., ::-1] if axis == -1 else np.flip(x, axis)


def _take_along_axis(x: Array, indices: Array, axis: int = -1) -> Array:
    return x.take(indices, mode="clip") if x.ndim == 1 else np.take_along_axis(x, indices, axis)


# NumPy's own versions take several times as long on a short array.
_NAMESPACE = overriding(
    np,
    reshape=lambda x, shape: x.reshape(shape),
    flip=_flip,
    positive=unchanged,
    take_along_axis=_take_along_axis,
    unstack=lambda x, axis=0: tuple(x) if axis == 0 and x.ndim > 1 else unstack_by_index(x, axis),
)
_WITH_VIEWS = WindowSupport(multiplies_views=True, most_compared=13)
_WITH_A_COMPILER = _WITH_VIEWS._replace(
    most_terms=windows.MOST_TERMS, most_unplanned=2**22, most_axes=1
)
_MOST_GATHERED = 2**17


class NumPyPiece(Backend):
    """NumPy on the calling thread, for work that is cut up already."""

    has_autodiff = False
    _key = "numpy"

    def __init__(self) -> None:
        super().__init__("numpy", _NAMESPACE, "cpu")
        self.routines = routines.scipy_routines(self.threads)

    def threads(self) -> int:
        return 1

    @property
    def window_support(self) -> WindowSupport:  # type: ignore[override]
        return _WITH_VIEWS if why_not() else _WITH_A_COMPILER

    def compiles(self, member: Member) -> bool:
        return member == "solve_banded" or (member == "recur" and not why_not())

    def dtype_of(self, x: Any) -> DType:
        return x.dtype

    def cast(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype, copy=False)

    def place(self, host: Array, *, shared: bool = False) -> Array:
        if not shared:
            return np.array(host, order="C")
        host = np.asarray(host, order="C").view()
        host.flags.writeable = False
        return host

    def exchange(self, x: Array, first: int, second: int) -> Array:
        return x.swapaxes(first, second)

    def to_host(self, x: Array) -> Array:
        return np.asarray(x)

    def contiguous(self, x: Array) -> Array:
        return x if x.strides[-1] == x.itemsize else np.ascontiguousarray(x)

    def packed(self, x: Array, dtype: DType) -> Array:
        return x.astype(dtype, order="C", copy=False)

    def zeros(self, shape: tuple[int, ...], dtype: DType) -> Array:
        return np.zeros(shape, dtype)

    def arange(self, count: int) -> Array:
        return np.arange(count, dtype=self.default_int)

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        end = before + x.shape[-1]
        if x.size <= products.TINY:  # half the calls, which a short filter call feels
            padded = np.zeros((*x.shape[:-1], end + after), x.dtype)
            padded[..., before:end] = x
            return padded
        padded = np.empty_like(x, shape=(*x.shape[:-1], end + after), subok=False)
        padded[..., :before] = 0
        padded[..., before:end] = x
        padded[..., end:] = 0
        return padded

    def take(self, x: Array, index: Array) -> Array:
        return x.take(index, axis=-1, mode="clip")  # "clip" skips the bounds check

    def frames(self, x: Array, size: int, hop: int) -> Array:
        count = (x.shape[-1] - size) // hop + 1
        if count == 1:
            return x[..., None, :size]
        x = self.contiguous(x)
        strides = (*x.strides[:-1], hop * x.itemsize, x.itemsize)
        shape = (*x.shape[:-1], count, size)
        if x.flags.c_contiguous and x.size:  # a tenth of the time of as_strided
            return np.ndarray(shape, x.dtype, x, 0, strides)
        return as_strided(x, shape, strides)

    def windows_at(self, x: Array, starts: Array, size: int) -> Array:
        windows = self.frames(x, size, 1)
        if x.size != x.shape[-1] or windows.strides[-1] != x.itemsize:
            return windows[..., starts, :]
        # As one item, a window of one row is copied in half the time.
        items = windows.view(np.dtype((np.void, size * x.itemsize))).reshape(-1)
        return items[starts].view(x.dtype).reshape(*x.shape[:-1], len(starts), size)

    def _adds_in_pairs(self, x: Array, axis: int) -> bool:
        return bool(x.strides[axis] == x.itemsize)  # along any other axis, one by one

    def sum(self, x: Array, axis: int) -> Array:
        if x.strides[axis] == x.itemsize:  # a third of the time of the function
            return np.add.reduce(x, axis, keepdims=True)
        return super().sum(x, axis)

    def search_sorted(self, rising: Array, values: Array) -> Array:
        if rising.ndim > 1:
            return super().search_sorted(rising, values)
        return rising.searchsorted(values)

    def from_parts(self, re: Array, im: Array) -> Array:
        shape = re.shape if re.shape == im.shape else np.broadcast_shapes(re.shape, im.shape)
        z = np.empty(shape, np.result_type(re, im, np.complex64))
        z.real, z.imag = re, im
        return z

    def stack(self, x: Array, passes: tuple[Pass, ...], *, packed: bool = False) -> Array:
        if x.size:
            with suppress(CompilerError):
                return stacks.stack(x, passes, packed, self.threads)
        return super().stack(x, passes)

    def sparse_product(
        self, x: Array, rows: SparseRows, start: int, count: int, first: int = 0
    ) -> Array:
        if rows.kept is not None:
            try:
                if (y := windows.short_product(x, rows, (start, count, first))) is not None:
                    return y
            except CompilerError:
                pass
        if first:
            return self.sparse_product(x, rows, start, first + count)[..., first:]
        if rows.bounds is None or len(rows.starts) > 1 or not count:
            return super().sparse_product(x, rows, start, count)
        with suppress(CompilerError):
            return windows.sparse_product(x, rows, start, count, self.threads)
        # The compiler has failed since this form was chosen. The default gathers every term.
        period, terms = rows.starts.size, rows.weights.size * prod(x.shape[:-1])
        step, gathered = max(_MOST_GATHERED // (terms or 1), 1) * period, super().sparse_product
        parts = [
            gathered(x, rows, start + done // period * rows.hop, min(step, count - done))
            for done in range(0, count, step)
        ]
        return np.concatenate(parts, axis=-1)

    def recur(
        self,
        steps: Steps,
        x: Array,
        state: Array,
        dtype: DType,
        otherwise: Callable[[], Any] | None = None,
    ) -> tuple[Array, Array]:
        if not state.size:  # an empty batch
            return np.empty((*state.shape[:-2], x.shape[-1]), dtype), state.copy()
        try:
            return recursions.recur(steps, x, state, dtype, self.threads)
        except CompilerError:
            return otherwise() if otherwise else super().recur(steps, x, state, dtype)

    def matmul(self, a: Array, b: Array) -> Array:
        return products.matmul(a, b)

    def window_dots(self, x: Array, weights: Array, *, overhang: bool = False) -> Array:
        if x.ndim == weights.ndim == 1:
            weights = weights.conj() if weights.dtype.kind == "c" else weights
            return np.correlate(x, weights, "full" if overhang else "valid")
        size = weights.shape[-1]
        x = self.pad(x, size - 1, size - 1) if overhang else x
        if weights.ndim == 1 and x.size and 2 * size <= x.shape[-1]:
            # All rows as one, without the windows that span two of them.
            dots = self.window_dots(x.ravel(), weights, overhang=True)[size - 1 :]
            return dots.reshape(x.shape)[..., : x.shape[-1] - size + 1]
        return np.einsum("...tk,...k->...t", self.frames(x, size, 1), weights)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        return banded.solve(bands, u)

    def fft_method(self, kind: str, n: int, rows: int) -> str:
        return "radix2" if stacks.beats_scipy(kind, n, rows) and not why_not() else "native"

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        x = x if times is None else x * times
        length = None if kind != "irfft" and n == x.shape[-1] else n
        return routines.transform(self.threads, kind, x, length, norm=norm)

    def can_read(self, x: Array = None) -> bool:
        return True

    def known_finite(self, x: Array) -> bool:
        return bool(np.count_nonzero(np.isfinite(x)) == x.size)


class NumPySerial(NumPyPiece, Piecewise):
    """NumPy in pieces whose temporaries stay in the cache."""

    piece_bytes = PIECE_BYTES

    def tiles(self, x: Array, batch: Shape, count: int, cost: float) -> tuple[list[Rows], int]:
        return plan_pieces(x, batch, count, cost * self.sample_bytes(x))

    def each(self, work: Callable[[T], None], items: Sequence[T]) -> None:
        keep_temporaries_mapped()
        share(work, items, self.threads())

    def zeros(self, shape: tuple[int, ...], dtype: DType) -> Array:
        if (array := np.zeros(shape, dtype)).nbytes > PIECE_BYTES // 4:  # such as a stream's state
            keep_temporaries_mapped()
        return array

    def for_piece(self, is_large: bool = False) -> Backend:
        return SERIAL if is_large else PIECE


class NumPy(NumPySerial):
    """NumPy in pieces, on all the threads that the process may use."""

    def threads(self) -> int:
        return allowed_threads()


PIECE = NumPyPiece()
SERIAL = NumPySerial()
HOST = NumPy()
