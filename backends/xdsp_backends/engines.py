"""The second layer of the default adapter: linear algebra that knows nothing of signals."""

from collections.abc import Callable
from math import gcd, prod
from typing import Any

import numpy as np

from .arrays import MOST_SLICES, Arrays
from .layout import Array, DType, Padded, SparseRows, map_arrays
from .patterns import Kernel
from .sizes import broadcast_shapes, typical_length
from .stacks import Chain, Cut, Pass, Stack, View, chained, with_chains
from .steps import Steps, scanned

#: The most terms that may be added one by one.
SHORT_SUM = 16
# Twiddles are repeated up to about this length, for the inner loop of a product.
_SHORTEST_PERIOD = 2**10


def _finite_part(be: Any, x: Array) -> tuple[Array, Array]:
    finite = be.xp.isfinite(x)
    return be.xp.where(finite, x, 0.0), ~finite


def squared_modulus(be: Any, z: Array) -> Array:
    """A formula for `fused` that an adapter may know."""
    re, im = be.xp.real(z), be.xp.imag(z)
    return be.add_product(re * re, im, im)


def centred(be: Any, x: Array, means: Array, window: Array) -> Array:
    """Another such formula."""
    return (x - means) * window


def product_dtype(signal: DType, weights: DType) -> DType:
    return np.promote_types(weights, np.complex64) if signal.kind == "c" else weights


def _count_below(be: Any, rising: Array, values: Array, steps: Array) -> Array:
    n, xp = rising.shape[-1], be.xp

    def halve(count: Array, step: Array) -> tuple[Array, None]:
        fits = count + step <= n
        probe = xp.take_along_axis(rising, xp.where(fits, count + step - 1, 0))
        return xp.where(fits & (probe < values), count + step, count), None

    return be.scan(halve, be.cast(xp.full_like(values, 0), be.dtype_of(steps)), steps)[0]


class Engines(Arrays):
    #: False if the device is another one, or is not known.
    _on_cpu = False

    def _adds_in_pairs(self, x: Array, axis: int) -> bool:
        """Whether the library's own sum is a tree. The standard does not say."""
        return True

    def sum(self, x: Array, axis: int) -> Array:
        """With `axis` kept. The error grows with the logarithm of its length, in any layout."""
        xp = self.xp
        if typical_length(x.shape[axis]) < 2 * SHORT_SUM or self._adds_in_pairs(x, axis):
            return xp.sum(x, axis=axis, keepdims=True)
        count, rest = divmod(x.shape[axis], SHORT_SUM)
        x = self.exchange(x, axis, 0)
        folded = xp.sum(self.xp.reshape(x[rest:, ...], (SHORT_SUM, count, *x.shape[1:])), axis=0)
        return self.exchange(self.sum(folded, 0) + xp.sum(x[:rest, ...], axis=0), axis, 0)

    def search_sorted(self, rising: Array, values: Array) -> Array:
        """How many of `rising` are below each of the rising `values`, in equal batches."""
        if not (n := rising.shape[-1]):
            return self.zeros(tuple(values.shape), self.default_int)
        steps = 2 ** self.xp.flip(self.arange(n.bit_length()))
        return self.fused(_count_below, rising, values, steps)

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b` at the full precision of the dtype."""
        return self.xp.matmul(a, b)

    def from_parts(self, re: Array, im: Array) -> Array:
        dtype = np.promote_types(self.dtype_of(re), np.complex64)
        if self.pays_per_operation:  # these libraries mix real and complex, which saves passes
            return self.cast(re + 1j * im, dtype)
        return self.cast(re, dtype) + 1j * self.cast(im, dtype)

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        return total + a * b

    def stack(self, x: Array, passes: tuple[Pass, ...], *, packed: bool = False) -> Array:
        """Each row of `x` through stages of butterflies, and the passes before and after them.

        The axes of the result may lie in memory as those of `x` do, unless it is to be `packed`.
        """
        for step in with_chains(passes):
            if isinstance(step, Stack):
                x = self._stages(x, step)
            elif isinstance(step, list):
                x = self._mixed(x, step)
            elif isinstance(step, Cut):
                x = self.cut(Padded(x), step.start, step.start + step.length)
            else:
                x = self._viewed(x, step)
        return x

    def _mixed(self, x: Array, chain: Chain) -> Array:
        formulas, operands, _ = zip(*chain, strict=True)
        rows = tuple(self.take(x, index) for index in chain[0].sources) or (x,)
        return self.fused(chained, formulas, rows, operands)

    def _viewed(self, x: Array, view: View) -> Array:
        if view is View.PAIRED:
            return self.from_parts(x[..., 0::2], x[..., 1::2])
        parts = self.xp.stack([self.xp.real(x), self.xp.imag(x)], axis=-1)
        return self.xp.reshape(parts, (*x.shape[:-1], 2 * x.shape[-1]))

    def _stages(self, x: Array, stack: Stack) -> Array:
        """In Pease's constant geometry, where a stage takes (radix, gap, blocks) to (gap, blocks,
        radix). So every operation covers many elements, however small the blocks are.
        """
        xp, shape, stages = self.xp, x.shape, stack.stages()
        for blocks, radix, gap, start, columns, count in (
            reversed(stages) if stack.backwards else stages
        ):
            table = stack.twiddles[start : start + blocks * columns * count]
            table = xp.permute_dims(xp.reshape(table, (blocks, columns, count)), (2, 1, 0))
            repeats = max(columns, gcd(gap, 1 << (_SHORTEST_PERIOD // blocks).bit_length()))
            table = xp.broadcast_to(table, (count, repeats, blocks))
            twiddles = tuple(xp.unstack(xp.reshape(table, (count, 1, repeats * blocks))))
            core = gap // repeats, repeats * blocks
            if stack.backwards:
                values = xp.unstack(xp.reshape(x, (*shape[:-1], *core, radix)), axis=-1)
            else:
                values = xp.unstack(xp.reshape(x, (*shape[:-1], radix, *core)), axis=-3)
            values = self.fused(stack.butterfly, tuple(values), twiddles)
            x = xp.reshape(xp.stack(values, axis=-3 if stack.backwards else -1), shape)
        return x

    def window_dots(self, x: Array, weights: Array, *, overhang: bool = False) -> Array:
        """`sum_k x[..., t + k] weights[..., k]` for every whole window. The batches broadcast.

        With `overhang`, also for those that reach into zeros beyond either end.
        """
        size = weights.shape[-1]
        x = self.pad(x, size - 1, size - 1) if overhang else x
        count = x.shape[-1] - size + 1
        if size > MOST_SLICES:
            return self.matmul(self.frames(x, size, 1), weights[..., None])[..., 0]
        terms = [x[..., k : k + count] * weights[..., k : k + 1] for k in range(size)]
        return sum(terms[1:], terms[0])

    def sparse_product(
        self, x: Array, rows: SparseRows, start: int, count: int, first: int = 0
    ) -> Array:
        """`count` outputs of the matrix times `x`, from row `first` of a period. The columns count
        from `start`.

        A term beyond the ends of `x` is left out. The batches broadcast. The result has the
        dtype of the weights, or is complex if `x` is.
        """
        xp, (starts, weights, bounds, hop, _, term, _) = self.xp, rows
        dtype, (runs, period) = (
            product_dtype(self.dtype_of(x), self.dtype_of(weights)),
            starts.shape,
        )
        x, weights = self.cast(x, dtype), self.cast(weights, dtype)
        size, batch = weights.shape[-2] // runs, tuple(x.shape[:-1])
        if bounds is None:  # the rows of the batch share each output's weights
            flat = xp.reshape(x, (prod(batch), x.shape[-1]))
            windows = self.exchange(self.windows_at(flat, starts[0, :] + start, size), 0, 1)
            y = self.matmul(windows, self.exchange(weights, 0, 1)[..., None])[..., 0]
            return xp.reshape(self.exchange(y, 0, 1), (*batch, count))
        i, k = self.arange(count) + first, self.arange(size)[:, None]
        begins, (low, high) = starts[:, None, :], xp.unstack(bounds[:, :, None, :])
        is_term = self.take(xp.reshape((k >= low) & (k < high), (runs * size, period)), i % period)
        at = self.take(xp.reshape(begins + k, (runs * size, period)), i % period)
        at = at + (i // period * hop + start)
        used = is_term & (at >= 0) & (at < x.shape[-1])
        terms = term(self, self.take(weights, i % period), self.take(x, xp.where(used, at, 0)))
        return xp.sum(xp.where(used, terms, 0), axis=-2)

    def fused(self, formula: Kernel, *operands: Any, summed: bool = False) -> Any:
        """`formula(backend, *operands)`, which may run as one pass. Both sides may be trees.

        A formula takes elementwise steps. It may also `take_along_axis` from an operand, and `scan`
        over some. A result may get the shape that all operands broadcast to, and may be `summed`
        over the last axis but one of that.
        """
        results = formula(self, *operands)
        return map_arrays(lambda y: self.sum(y, -2)[..., 0, :], results) if summed else results

    def recur(
        self,
        steps: Steps,
        x: Array,
        state: Array,
        dtype: DType,
        otherwise: Callable[[], Any] | None = None,
    ) -> tuple[Array, Array]:
        """`x` through the stages, one sample at a time: the output in `dtype`, and the last state.

        `state`, (..., stages, size), has the whole batch and sets the least precision. Neither
        `size` nor the length is zero. Where the formulas cannot be compiled after all,
        `otherwise()` may give the same result sooner.
        """
        return scanned(self, steps, x, state, dtype)

    def solve_banded(self, bands: Array, u: Array) -> Array:
        """The `y` with `y[i] + sum_{k > 0} bands[(i - k) % period, k] y[i - k] = u[i]`.

        `bands`, (..., period, 1 + width), holds the columns of that triangular matrix, which
        repeat. `u` is (..., whole periods), of the same dtype. The batches broadcast, and each step
        of the forward substitution is taken by all of them at once.
        """
        xp, (period, width) = self.xp, (bands.shape[-2], bands.shape[-1] - 1)
        batch, n = broadcast_shapes(bands.shape[:-2], u.shape[:-1]), u.shape[-1]

        def substituted(partial: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            """`partial` is what the unknowns so far add to the next equations."""
            solved = given[0] - partial[..., :1]
            return self.pad(partial[..., 1:], 0, 1) + given[1] * solved, solved

        def one_period(partial: Array, given: Array) -> tuple[Array, Array]:
            solved = []
            for phase in range(period):
                own = given[..., phase : phase + 1], bands[..., phase, 1:]
                partial, unknown = substituted(partial, own)
                solved.append(unknown)
            return partial, xp.concat(solved, axis=-1)

        rest = self.zeros((*batch, width), self.dtype_of(u))
        if period == n:
            each = xp.moveaxis(u[..., None], -2, 0), xp.moveaxis(bands[..., 1:], -2, 0)
            y = self.scan(substituted, rest, each)[1]
        else:
            steps = self.xp.reshape(u, (*u.shape[:-1], n // period, period))
            y = self.scan(one_period, rest, xp.moveaxis(steps, -2, 0))[1]
        return self.xp.reshape(xp.moveaxis(y, 0, -2), (*batch, n))

    def fft_method(self, kind: str, n: int, rows: int) -> str:
        """What is best for `rows` transforms: the "native" `fft`, or one of xdsp's own methods."""
        return "native" if hasattr(self.xp, "fft") else "stages"

    def fft(self, kind: str, x: Array, n: int, norm: str, *, times: Array = None) -> Array:
        """The library's own "fft", "ifft", "rfft" or "irfft" of `x * times`, on the last axis."""
        x = x if times is None else x * times
        if kind != "rfft":
            x = self.cast(x, np.promote_types(self.dtype_of(x), np.complex64))
        if kind == "irfft" and not self._on_cpu:
            # cuFFT may read the imaginary parts of the DC and Nyquist bins.
            bins, real = self.arange(x.shape[-1]), self.cast(self.xp.real(x), self.dtype_of(x))
            x = self.xp.where((bins == 0) | (2 * bins == n), real, x)
        return getattr(self.xp.fft, kind)(x, n=n, axis=-1, norm=norm)

    def finite_part(self, x: Array) -> tuple[Array, Array]:
        """`x` with zeros for what is not finite, and the mask of those places."""
        return self.fused(_finite_part, x)
