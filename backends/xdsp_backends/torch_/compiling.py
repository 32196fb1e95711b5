"""Calls under `torch.compile`.

Its front end reads bytecode, and cannot follow the planning. So a call enters the graph as one
node, which the next stage traces by running it. A node takes only tensors and plain values;
anything else travels as a dictionary with one key, which says what it stands for.
"""

from collections.abc import Callable
from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar, is_concrete_int
from torch.utils._pytree import tree_leaves

from ..layout import HOST_MARK, arrays_in, map_arrays
from ..sizes import SymbolicSizeError

_PLAIN = (complex, str, type(None), torch.dtype, torch.device)
_DTYPES = {
    kind.__name__: kind
    for kind in (int, float, complex, np.float32, np.float64, np.complex64, np.complex128)
}


def _packed(value: Any, kinds: set[str]) -> Any:
    """`value` as an argument of a node. What it holds is added to `kinds`."""
    if isinstance(value, torch.Tensor):
        kinds.add("tensor")
        return value
    if isinstance(value, np.ndarray):  # the front end takes NumPy's scalars for arrays too
        if value.ndim == 0 and torch.as_tensor(value).dtype == torch.int64:
            return guard_scalar(value.item())
        kinds.add("numpy")
        return {"numpy": torch.as_tensor(value)}
    if isinstance(value, list | tuple | range):
        items = [_packed(item, kinds) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, ModuleType):
        kinds.add("tensor" if "torch" in value.__name__ else "constant")
        return {"module": value.__name__}
    for name in _DTYPES:
        if value is _DTYPES[name]:
            return {"dtype": name}
    if isinstance(value, int | float):
        return guard_scalar(value)  # a new value then compiles again
    if not isinstance(value, _PLAIN):
        kinds.add("other")
    return value


def _settled(x: Any) -> Any:
    """`x`, with plain numbers for those of its symbolic sizes that the program is tied to."""
    shape = [int(size) if is_concrete_int(size) else size for size in x.shape]
    return x if list(map(type, shape)) == list(map(type, x.shape)) else x.view(shape)


def _unpacked(value: Any, device: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_unpacked(item, device) for item in value]
    if isinstance(value, torch.Tensor):
        return _settled(value)
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "module":
        return import_module(content)
    if kind == "dtype":
        return _DTYPES[content]
    if kind == "tuple":
        return tuple(_unpacked(content, device))
    moved = _settled(content).detach().to(device)
    setattr(moved, HOST_MARK, True)
    return moved


def _called(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
    """Any size may be symbolic here. The program is tied to those that turn out to matter."""
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    device = next((x.device for x in tensors if x.device.type != "cpu"), "cpu")
    while True:
        options = {key: _unpacked(value, device) for key, value in kwargs.items()}
        try:
            return resolve_name(name)(*_unpacked(args, device), **options)
        except (TypeError, AttributeError) as error:  # a symbol is neither hashable nor an int
            sizes = [error.size] if isinstance(error, SymbolicSizeError) else []
            sizes = sizes or [size for x in tensors for size in x.shape]
            if not [int(size) for size in sizes if not is_concrete_int(size)]:
                raise


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def xdsp_call(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
    return map_arrays(torch.as_tensor, _called(name, args, kwargs))


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _if_no_array(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
    result = _called(name, args, kwargs)
    return None if arrays_in(result) else result


def in_graph(
    function: Callable[..., Any], name: str, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """`function(*args, **kwargs)`; outside the graph if an argument cannot enter one."""
    kinds: set[str] = set()
    packed = _packed(list(args), kinds), {key: _packed(v, kinds) for key, v in kwargs.items()}
    if "other" in kinds:
        return torch.compiler.disable(function)(*args, **kwargs)
    if "tensor" in kinds:
        return xdsp_call(name, *packed)
    if "numpy" not in kinds and (constant := _if_no_array(name, *packed)) is not None:
        return constant
    result = xdsp_call(name, *packed)
    return tuple(part.numpy() for part in result) if isinstance(result, tuple) else result.numpy()
