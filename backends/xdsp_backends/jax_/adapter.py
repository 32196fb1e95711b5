"""JAX: full-precision products, constants that hold no tracer, and one program per call."""

from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import JaxprTracer

from ..base import Backend
from ..layout import Array, DType
from ..namespace import overriding
from ..patterns import Kernel
from ..sizes import typical
from .accelerator import LargePieces
from .cpu import SmallPieces
from .sharding import with_inferred_sharding

MOST_PROGRAMS = 128
# Padding costs two copies, and saves all but two tiny programs for each new length.
_SHORTEST_PADDED, _MOST_PADDED = 2**12, 2**20


def _eigvals(matrices: Array) -> Array:
    """NaN where a program that was traced here is lowered for a device without the solver."""

    def unknown(x: Array) -> Array:
        return jnp.full(x.shape[:-1], np.nan, np.promote_types(x.dtype, np.complex64))

    solver = jnp.linalg.eigvals
    return jax.lax.platform_dependent(matrices, cpu=solver, cuda=solver, default=unknown)


def _positive(x: Array) -> Array:
    """`x`, but XLA cannot see how it was made. It would simplify `(c + x) - c` for a constant c."""
    return jnp.where(x == x, x, np.nan)


_NAMESPACE = overriding(jnp, positive=_positive, linalg=overriding(jnp.linalg, eigvals=_eigvals))
_WITHOUT_EIGENVALUES = overriding(_NAMESPACE, linalg=overriding(jnp.linalg, eigvals=None))


def register(kind: Any) -> None:
    """Make a `Tree` a pytree, and instances of any other class part of a pytree's structure."""
    if hasattr(kind, "_flatten"):
        jax.tree_util.register_pytree_node(kind, kind._flatten, kind._unflatten)
    else:
        jax.tree_util.register_static(kind)


class Jax(Backend):
    """`device` is None unless an array is committed to one; `mesh` is that of sharded arrays."""

    def __init__(self, device: Any, mesh: Any, double: bool) -> None:
        namespace = _WITHOUT_EIGENVALUES if _platform(device) == "tpu" else _NAMESPACE
        super().__init__("jax", namespace, device, has_float64=double)
        self.mesh = mesh
        self.default_float = np.dtype("float64" if double else "float32")
        self.default_int = np.dtype("int64" if double else "int32")
        self._on_cpu = _on_cpu(device)
        self.pays_per_operation = not self._on_cpu

    @property
    def _key(self) -> Hashable:
        return self

    def join(self, other: Backend) -> Backend | None:
        if not isinstance(other, Jax):
            return None
        if None not in (self.device, other.device) and self.device != other.device:
            return None
        return _backend(self.device or other.device, self.mesh or other.mesh, self.has_float64)

    def _numpy_dtype(self, dtype: Any) -> DType | None:
        if not jnp.issubdtype(dtype, jnp.number) and dtype != jnp.bool:
            return None
        ours: DType = np.dtype(dtype)
        if ours in self._dtypes:
            return ours
        return np.dtype("float16" if jnp.issubdtype(dtype, jnp.floating) else "int8")

    def accepted(self, x: Array) -> Array:
        if max(typical(x.shape), default=0) > np.iinfo(self.default_int).max:
            raise ValueError(
                f"an axis of the shape {x.shape} is too long for 32-bit indices; enable "
                f"jax_enable_x64, or pass shorter rows"
            )
        return super().accepted(x)

    def cast(self, x: Array, dtype: DType) -> Array:
        return jnp.asarray(x, dtype=jax.dtypes.canonicalize_dtype(dtype))

    def place(self, host: Array, *, shared: bool = False) -> Array:
        if not shared:
            return jax.device_put(np.array(host, order="C"), self.device)
        if self.mesh is not None:
            return host  # JAX replicates it as each program needs
        with jax.ensure_compile_time_eval():  # a cached tracer would leak
            return self.place(host)

    def to_host(self, x: Array) -> Array:
        return np.asarray(x)

    def copy(self, x: Array) -> Array:
        return x  # immutable

    def zeros(self, shape: tuple[int, ...], dtype: DType) -> Array:
        return jnp.zeros(shape, dtype)

    def arange(self, count: int) -> Array:
        return jnp.arange(count)

    def pad(self, x: Array, before: int, after: int) -> Array:
        if not (before or after):
            return x
        widths = [(0, 0, 0)] * (x.ndim - 1) + [(before, after, 0)]
        return jax.lax.pad(x, np.zeros((), x.dtype), widths)

    def take(self, x: Array, index: Array) -> Array:
        return jnp.take(x, index, axis=-1, mode="clip")

    def windows_at(self, x: Array, starts: Array, size: int) -> Array:
        def window(start: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(x, start, size, x.ndim - 1)

        return jax.vmap(window, out_axes=-2)(starts)

    def detached(self, x: Array) -> Array:
        return jax.lax.stop_gradient(x)

    def matmul(self, a: Array, b: Array) -> Array:
        return jnp.matmul(a, b, precision="highest")  # the default is TF32 or bfloat16

    def fft_method(self, kind: str, n: int, rows: int) -> str:
        # XLA gathers a sharded batch before its FFT, but splits matrix products.
        is_whole = self.mesh is None or self.mesh.size == 1 or self.mesh.are_all_axes_manual
        return "native" if is_whole else "stages"

    def is_traced(self, value: object) -> bool:
        return isinstance(value, jax.core.Tracer)

    def can_read(self, x: Array = None) -> bool:
        return x is not None and self._on_cpu and not self.is_traced(x) and x.is_fully_addressable

    def pad_to_bucket(self, x: Array, axis: int) -> Array:
        n, widths = x.shape[axis], [(0, 0, 0)] * x.ndim
        is_eager = not self.is_traced(x) and self.mesh is None
        if not (is_eager and n >= _SHORTEST_PADDED and x.size <= _MOST_PADDED):
            return x
        widths[axis] = (0, -n % (1 << n.bit_length() - 3), 0)  # four lengths to an octave
        return jax.lax.pad(x, np.zeros((), x.dtype), widths) if widths[axis][1] else x

    def scan(self, step: Callable[[Any, Any], Any], carry: Any, items: Any) -> tuple[Any, Any]:
        if self.mesh is not None:
            # Inside shard_map, a carry must vary over the mesh from the start as it will later.
            later = step(carry, jax.tree.map(lambda item: item[0], items))[0]
            carry = jax.tree.map(lambda now, then: jnp.where(True, now, then), carry, later)
        carry, results = jax.lax.scan(step, carry, items)
        return carry, results

    def run(self, kernel: Kernel, *args: Any, compiled: bool = True) -> Any:
        if not compiled:
            # Kernels broadcast and promote as the standard says, however strict the caller is.
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                return kernel(self, *args)
        leaves, structure = jax.tree.flatten(args)
        # JAX remembers how it rounded a NumPy array, even after x64 changes, so it gets a new view.
        arrays = [x.view() if isinstance(x, np.ndarray) else x for x in leaves if _is_array(x)]
        # Shapes are in the key so that each entry holds one program, and the bound is real.
        signature: tuple[Any, ...] = tuple(
            (leaf.shape, leaf.dtype) if _is_array(leaf) else (type(leaf), leaf, None)
            for leaf in leaves
        )
        return program(self._for_arrays(arrays), kernel, structure, signature)(*arrays)

    def _for_arrays(self, arrays: list[Array]) -> "Jax":
        if any(isinstance(x, JaxprTracer) for x in arrays):  # only under jax.linear_transpose
            return _transposable(self.device, self.mesh, self.has_float64)
        if self.mesh is None or not jax.sharding.get_abstract_mesh().empty:
            return self
        # Outside a mesh's context, a program finds the devices in its arguments.
        is_placed = any(not jax.typeof(x).sharding.mesh.empty for x in arrays)
        return self if is_placed else _backend(self.device, None, self.has_float64)


class Transposable(Jax):
    """For a map that must stay linear, so it may not look for NaNs."""

    def known_finite(self, x: Array) -> bool:
        return True

    def finite_part(self, x: Array) -> tuple[Array, Array]:
        return x, jnp.zeros(x.shape, bool)


_transposable = cache(Transposable)


class JaxOnCpu(SmallPieces, Jax):
    """One CPU device."""


class JaxOnAccelerator(LargePieces, Jax):
    """One GPU or TPU."""


def _platform(device: Any) -> str:
    return str(jax.default_backend() if device is None else device.platform)


def _on_cpu(device: Any) -> bool:
    return _platform(device) == "cpu"


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray)


@lru_cache(maxsize=MOST_PROGRAMS)
def program(backend: Jax, kernel: Kernel, structure: Any, signature: tuple[Any, ...]) -> Any:
    """The compiled `kernel`. A signature entry is (shape, dtype) or (type, static value, None)."""

    def xdsp(*arrays: Array) -> Any:
        given = iter(arrays)
        leaves = [next(given) if len(entry) == 2 else entry[1] for entry in signature]
        return backend.run(kernel, *jax.tree.unflatten(structure, leaves), compiled=False)

    has_arrays = any(len(entry) == 2 for entry in signature)
    explicit = has_arrays and backend.mesh is not None and backend.mesh.explicit_axes
    return jax.jit(with_inferred_sharding(xdsp, backend.mesh) if explicit else xdsp)


@cache
def _backend(device: Any, mesh: Any, double: bool) -> Jax:
    looping = JaxOnCpu if _on_cpu(device) else JaxOnAccelerator
    return (looping if mesh is None else Jax)(device, mesh, double)


def _current(device: Any, mesh: Any) -> Backend:
    if mesh is None or mesh.empty:
        mesh = jax.sharding.get_abstract_mesh()
    return _backend(device, None if mesh.empty else mesh, jax.config.jax_enable_x64)


def for_array(x: Array) -> Backend:
    device = None
    if not isinstance(x, jax.core.Tracer) and x.committed and len(x.devices()) == 1:
        (device,) = x.devices()
    return _current(device, jax.typeof(x).sharding.mesh)


def for_namespace(namespace: Any, device: Any) -> Backend:
    return _current(device, None)
