"""What PyTorch tells only through private names. A missing one costs just the feature it serves."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from operator import attrgetter
from typing import Any

import torch

from ..layout import Array
from ..sizes import SymbolicSizeError, is_symbolic, simplified


def private(name: str) -> Any:
    """That attribute of `torch`, or None."""
    try:
        return attrgetter(name)(torch)
    except AttributeError:
        return None


def _never(*_: Any) -> bool:
    return False


_MISSING: list[str] = []


def _needed(name: str) -> Any:
    """One by which a trace or a transform is known, or escaped from."""
    if (found := private(name)) is None:
        _MISSING.append(f"torch.{name}")
    return found


_stack_length = _needed("_C._len_torch_dispatch_stack")
_get_mode = _needed("_C._get_dispatch_mode")
_is_included = _needed("_C._dispatch_tls_is_dispatch_key_included")
_MODES = [_needed(f"_C._TorchDispatchModeKey.{name}") for name in ("FAKE", "PROXY", "FUNCTIONAL")]
_KEYS = [_needed(f"_C.DispatchKey.{name}") for name in ("PreDispatch", "Functionalize")]
_GUARDS = [_needed(f"_C.{name}") for name in ("_DisableTorchDispatch", "_DisableFuncTorch")]
_is_wrapped = _needed("_C._functorch.is_functorch_wrapped_tensor") or _never
_are_transforms_active = _needed("_C._are_functorch_transforms_active")
is_jit_tracing = private("jit.is_tracing") or _never

#: If so, every call is taken to be under a transform. That is always right, but slower.
IS_BLIND = bool(_MISSING)
if IS_BLIND:
    logging.getLogger("xdsp").warning(
        "PyTorch %s lacks %s, so xdsp cannot keep plans on its devices; calls will be slower",
        torch.__version__,
        ", ".join(_MISSING),
    )


def is_in_functorch() -> bool:
    return IS_BLIND or bool(_are_transforms_active())


def is_tracing() -> bool:
    """Whether operations are being recorded in a graph, or run on fake tensors."""
    if IS_BLIND or torch.compiler.is_compiling():
        return bool(torch.compiler.is_compiling())
    has_mode = _stack_length() and any(_get_mode(key) is not None for key in _MODES)
    return bool(has_mode) or any(map(_is_included, _KEYS))


def is_transforming() -> bool:
    """Whether tensors may be stand-ins or wrappers."""
    return is_in_functorch() or is_tracing()


def is_fake(x: object) -> bool:
    test = private("_subclasses.fake_tensor.is_fake")
    return bool(test(x)) if test else is_tracing()


def is_differentiated(x: Array) -> bool:
    return is_fake(x) or bool(_is_wrapped(x)) or (x.requires_grad and torch.is_grad_enabled())


@contextmanager
def suspended() -> Iterator[None]:
    """Makes plain tensors. Autograd refuses those of inference mode, and other modes wrap them."""
    with torch.inference_mode(False), ExitStack() as stack:
        for guard in filter(None, _GUARDS):
            stack.enter_context(guard())
        yield


def is_autocast(kind: str) -> bool:
    return bool(torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind))


def without_autocast(kind: str) -> Any:
    return torch.autocast(kind, enabled=False) if is_autocast(kind) else nullcontext()


def unwrapped(x: Array) -> Array:
    """The tensor inside a wrapper of `torch.func`."""
    return torch.func.debug_unwrap(x)


def is_from_a_shape(size: Any) -> bool:
    """Whether a symbolic integer depends on the size of a tensor. If not, it is an option."""
    sources = getattr(size.node.shape_env, "var_to_sources", {})
    first = [sources.get(symbol, [None])[0] for symbol in size.node.expr.free_symbols]
    return any(source is None or "Tensor" in type(source).__name__ for source in first)


def example_of(shape_env: Any, symbol: Any) -> int | None:
    for name in ("backed_var_to_val", "var_to_val"):
        if (values := getattr(shape_env, name, None)) is not None:
            return int(values[symbol]) if symbol in values else None
    raise NotImplementedError(
        f"xdsp cannot compile this call for any length on PyTorch {torch.__version__}; "
        f"pass dynamic=False to torch.compile"
    )


def without_guards(arrays: list[Array]) -> Any:
    """For an export. Kernels hold for every length, but PyTorch cannot prove that of a reshape."""
    sizes = (size for x in arrays for size in x.shape if isinstance(size, torch.SymInt))
    size = next(sizes, None) if torch.compiler.is_exporting() else None
    return getattr(size is not None and size.node.shape_env, "suppress_guards", nullcontext)()


def check_example(size: Any) -> None:
    """Without guards, an axis that has one element in the example would keep just that one."""
    is_exported = isinstance(size, torch.SymInt) and torch.compiler.is_exporting()
    if is_exported and is_symbolic(simplified(size)) and getattr(size.node, "hint", None) in (0, 1):
        raise SymbolicSizeError("the example gives only one frame or sample; pass a longer one")


def is_for_onnx() -> bool:
    return bool(torch.compiler.is_exporting() and torch.onnx.is_in_onnx_export())


def new_size(shape_env: Any) -> Any:
    """One that only a run can tell. The public way to it may break the graph."""
    as_size = private("fx.experimental.symbolic_shapes._constrain_range_for_size")
    if not (as_size and hasattr(shape_env, "create_unbacked_symint")):
        return torch.library.get_ctx().new_dynamic_size()
    size = shape_env.create_unbacked_symint()
    as_size(size, min=0)
    return size
