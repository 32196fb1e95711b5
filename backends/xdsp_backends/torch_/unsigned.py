"""uint16, uint32 and uint64, which PyTorch stores but can hardly move or compare."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import array_api_compat.torch as xp
import torch

from ..layout import Array

SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


def _in_signed(function: Callable[..., Array], count: int) -> Callable[..., Array]:
    """`function` with the top bit of its first `count` operands flipped, which keeps the order."""

    def mended(*args: Any, **options: Any) -> Array:
        dtype = getattr(args[0], "dtype", None)
        if dtype not in SIGNED:
            return function(*args, **options)
        top = torch.iinfo(SIGNED[dtype]).min
        result = function(
            *(x.to(SIGNED[dtype]) ^ top for x in args[:count]), *args[count:], **options
        )
        return result if result.dtype is torch.bool else (result ^ top).to(dtype)

    return mended


_COMPARING = "maximum", "minimum", "greater", "greater_equal", "less", "less_equal"
NAMESPACE = SimpleNamespace(
    **vars(xp)
    | {name: _in_signed(getattr(xp, name), 2) for name in _COMPARING}
    | {name: _in_signed(getattr(xp, name), 1) for name in ("flip", "sort")}
)
gather = _in_signed(torch.gather, 1)
