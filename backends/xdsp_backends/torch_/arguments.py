"""Arguments as those of a node in a graph, which takes only tensors and plain values.

Anything else travels as a dictionary with one key, which says what it stands for.
"""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import torch

from ..layout import Array

_PLAIN = (int, complex, str, type(None), torch.dtype, torch.device)
_DTYPES = {
    kind.__name__: kind
    for kind in (int, float, complex, np.float32, np.float64, np.complex64, np.complex128)
}


def packed(value: Any, kinds: set[str], fix: Callable[[Any], Any]) -> Any:
    """What `value` holds is added to `kinds`. `fix` ties the program to a number.

    The compiler reads this function. Older releases cannot read `isinstance(x, A | B)`.
    """
    if isinstance(value, torch.Tensor):
        kinds.add("tensor")
        return value
    if isinstance(value, np.ndarray):  # the front end takes NumPy's scalars for arrays too
        if value.ndim == 0 and torch.as_tensor(value).dtype == torch.int64:
            return fix(value.item())
        kinds.add("numpy")
        return {"numpy": torch.as_tensor(value)}
    if isinstance(value, (list, tuple, range)):
        items = [packed(item, kinds, fix) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, ModuleType):
        kinds.add("tensor" if "torch" in value.__name__ else "constant")
        return {"module": value.__name__}
    if isinstance(value, float):
        return fix(value)
    if isinstance(value, _PLAIN):
        return value
    for name in _DTYPES:
        if value is _DTYPES[name]:
            return {"dtype": name}
    kinds.add("other")
    return value


def unpacked(value: Any, from_numpy: Callable[[Array], Array]) -> Any:
    """`from_numpy` gets each tensor that stands for a NumPy array."""
    if isinstance(value, list | tuple):
        return [unpacked(item, from_numpy) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "module":
        return import_module(content)
    if kind == "dtype":
        return _DTYPES[content]
    return tuple(unpacked(content, from_numpy)) if kind == "tuple" else from_numpy(content)


def map_leaves(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: map_leaves(function, item) for key, item in tree.items()}
    if isinstance(tree, (list, tuple)):
        items = [map_leaves(function, item) for item in tree]
        return tuple(items) if isinstance(tree, tuple) else items
    return function(tree)


def leaves(tree: Any, kind: type) -> list[Any]:
    found: list[Any] = []
    map_leaves(found.append, tree)
    return [leaf for leaf in found if isinstance(leaf, kind)]
