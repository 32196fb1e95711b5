"""What PyTorch tells only through private names. A missing one costs just the feature it serves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from operator import attrgetter
from typing import Any

import torch

from ..layout import Array


def private(name: str) -> Any:
    """That attribute of `torch`, or None."""
    try:
        return attrgetter(name)(torch)
    except AttributeError:
        return None


def _never(*_: Any) -> bool:
    return False


_stack_length = private("_C._len_torch_dispatch_stack") or _never
_get_mode = private("_C._get_dispatch_mode")
_is_included = private("_C._dispatch_tls_is_dispatch_key_included")
_MODES = [private(f"_C._TorchDispatchModeKey.{name}") for name in ("FAKE", "PROXY", "FUNCTIONAL")]
_MODES = [key for key in _MODES if _get_mode and key is not None]
_KEYS = [private(f"_C.DispatchKey.{name}") for name in ("PreDispatch", "Functionalize")]
_KEYS = [key for key in _KEYS if _is_included and key is not None]
_GUARDS = [private(f"_C.{name}") for name in ("_DisableTorchDispatch", "_DisableFuncTorch")]
_is_wrapped = private("_C._functorch.is_functorch_wrapped_tensor") or _never

is_in_functorch = private("_C._are_functorch_transforms_active") or _never


def is_tracing() -> bool:
    """Whether operations are being recorded in a graph, or run on fake tensors."""
    if torch.compiler.is_compiling() or any(map(_is_included, _KEYS)):
        return True
    return bool(_stack_length()) and any(_get_mode(key) is not None for key in _MODES)


def is_transforming() -> bool:
    """Whether tensors may be stand-ins or wrappers."""
    return is_tracing() or bool(is_in_functorch())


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
