"""Meshes with explicit axes, where JAX wants the sharding of every intermediate spelled out."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

from ..layout import Array


def with_inferred_sharding(function: Callable[..., Any], mesh: Any) -> Callable[..., Any]:
    """`function` with the compiler sharding its inside, and outputs sharded like its inputs."""
    kinds = tuple(AxisType.Auto if kind == AxisType.Explicit else kind for kind in mesh.axis_types)
    automatic = AbstractMesh(mesh.axis_sizes, mesh.axis_names, kinds)

    def sharded(*arrays: Array) -> Any:
        with jax.sharding.use_abstract_mesh(automatic):
            shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
            outputs = jax.eval_shape(function, *shapes)
        model = max(arrays, key=lambda a: (any(jax.typeof(a).sharding.spec), a.size))
        shardings = jax.tree.map(lambda out: NamedSharding(mesh, _like(model, out.shape)), outputs)
        with jax.sharding.use_abstract_mesh(mesh):
            inferred = jax.sharding.auto_axes(
                function, axes=mesh.explicit_axes, out_sharding=shardings
            )
            return inferred(*arrays)

    return sharded


def _like(model: Array, shape: tuple[int, ...]) -> Any:
    """Give each sharded axis of `model` to the nearest axis of `shape` that has its size."""
    spec: list[Any] = [None] * len(shape)
    for axis, names in enumerate(jax.typeof(model).sharding.spec):
        free = [i for i, size in enumerate(shape) if size == model.shape[axis] and spec[i] is None]
        if names is not None and free:
            spec[min((abs(i - axis), i) for i in free)[1]] = names
    return PartitionSpec(*spec)
