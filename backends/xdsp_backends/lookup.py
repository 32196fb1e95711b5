"""Which adapter an array or a namespace belongs to. It is imported when first needed."""

from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from types import ModuleType
from typing import Any

from .base import Backend
from .numpy_ import HOST
from .trees import announce

_ADAPTERS = {
    "cupy": "cupy_",
    "dask": "dask_",
    "jax": "jax_",
    "jaxlib": "jax_",
    "mlx": "mlx_",
    "torch": "torch_",
}


def _adapter(name: str) -> ModuleType:
    announce()
    return import_module(f".{name}", __package__)


@lru_cache(maxsize=256)
def _lookup(kind: type) -> Callable[[Any], Backend] | None:
    libraries = [base.__module__.partition(".")[0] for base in kind.__mro__]
    if "numpy" in libraries or not hasattr(kind, "shape"):
        return None
    standard = hasattr(kind, "__array_namespace__")
    name = next((_ADAPTERS[name] for name in libraries if name in _ADAPTERS), None)
    if name is None and not standard:
        return None
    lookup: Callable[[Any], Backend] = _adapter(name or "standard").for_array
    return lookup


def for_array(value: object) -> Backend | None:
    """The backend that owns `value`, or None for host data: NumPy, lists and scalars."""
    kind: type = type(value)
    lookup = _lookup(kind)
    return None if lookup is None else lookup(value)


def for_namespace(xp: Any, device: Any) -> Backend:
    """The backend that creates arrays of the namespace `xp` on `device`."""
    library = getattr(xp, "__name__", "").removeprefix("array_api_compat.").partition(".")[0]
    if xp is None or library == "numpy":
        if device not in (None, "cpu"):
            raise ValueError(f"device={device!r} is not NumPy's; pass its library as xp as well")
        return HOST
    if library not in _ADAPTERS and not hasattr(xp, "asarray"):
        raise TypeError(f"xp must be an array namespace such as numpy or jax.numpy, got {xp!r}")
    backend: Backend = _adapter(_ADAPTERS.get(library, "standard")).for_namespace(xp, device)
    return backend
