"""Calls under `torch.compile`.

Its front end reads bytecode, and cannot follow the planning. So a call enters the graph as one
node, which the next stage traces by running it. If that would tie the program to one length, the
node stays an operator, which runs the call eagerly.
"""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

import torch

from ..layout import HOST_MARK, Array, arrays_in, map_arrays
from ..sizes import simplified
from . import modes, operator
from .adapter import for_namespace
from .arguments import leaves, map_leaves, packed, unpacked

try:
    from torch.fx.experimental.symbolic_shapes import guard_scalar
except ImportError as error:
    raise ImportError(
        f"xdsp does not support torch.compile on PyTorch {torch.__version__}; call it eagerly"
    ) from error


def _settled(value: Any) -> Any:
    """With plain numbers for options, and for the sizes that the program is tied to."""
    if isinstance(value, torch.SymInt):
        return simplified(value) if modes.is_from_a_shape(value) else int(value)
    if not isinstance(value, torch.Tensor):
        return value
    shape = list(map(simplified, value.shape))
    return value if list(map(type, shape)) == list(map(type, value.shape)) else value.view(shape)


def _moved(device: Any, host: Array) -> Array:
    if not for_namespace(torch, device).has_float64:
        narrower = {torch.float64: torch.float32, torch.complex128: torch.complex64}
        host = host.to(narrower.get(host.dtype, host.dtype))
    moved = host.detach().to(device)
    setattr(moved, HOST_MARK, True)
    return moved


def _traced(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
    tensors = leaves((args, kwargs), torch.Tensor)
    move = partial(_moved, next((x.device for x in tensors if x.device.type != "cpu"), "cpu"))
    options = {key: unpacked(value, move) for key, value in kwargs.items()}
    return resolve_name(name)(*unpacked(args, move), **options)


def _backward_is_autocast(x: Array) -> bool:
    """The compiler traces the gradient under the autocast of the caller, and not under ours."""
    return bool(x.requires_grad and torch.is_grad_enabled() and modes.is_autocast(x.device.type))


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def xdsp_call(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
    call = name, map_leaves(_settled, args), map_leaves(_settled, kwargs)
    is_exported = torch.compiler.is_exporting()  # such a program must run without xdsp
    if is_exported or not any(map(_backward_is_autocast, leaves(call, torch.Tensor))):
        try:
            return map_arrays(torch.as_tensor, _traced(*call))
        except (TypeError, AttributeError):  # a symbol is neither hashable nor an int
            if is_exported or not operator.symbolic_sizes(call):
                raise
    return operator.call(call)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _if_no_array(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
    result = _traced(name, args, kwargs)
    return None if arrays_in(result) else result


def _fixed(value: Any) -> Any:
    return guard_scalar(value) if isinstance(value, (int, float)) else value


def in_graph(
    function: Callable[..., Any], name: str, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """`function(*args, **kwargs)`; outside the graph if an argument cannot enter one."""
    kinds: set[str] = set()
    options = {key: packed(value, kinds, _fixed) for key, value in kwargs.items()}
    given = packed(list(args), kinds, _fixed), options
    if "other" in kinds:
        return torch.compiler.disable(function)(*args, **kwargs)
    if "tensor" in kinds:
        return xdsp_call(name, *given)
    given = map_leaves(_fixed, given)
    if "numpy" not in kinds and (constant := _if_no_array(name, *given)) is not None:
        return constant
    result = xdsp_call(name, *given)
    return tuple(part.numpy() for part in result) if isinstance(result, tuple) else result.numpy()
