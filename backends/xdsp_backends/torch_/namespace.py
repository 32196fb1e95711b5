"""PyTorch's namespace: quicker small calls, and the unsigned types that it hardly supports."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import array_api_compat.torch as xp
import torch

from ..layout import Array
from ..namespace import overriding

_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


def _in_signed(function: Callable[..., Array], count: int) -> Callable[..., Array]:
    """`function` with the top bit of its first `count` operands flipped, which keeps the order."""

    def signed(*args: Any, **options: Any) -> Array:
        dtype = getattr(args[0], "dtype", None)
        if dtype not in _SIGNED:
            return function(*args, **options)
        top = torch.iinfo(_SIGNED[dtype]).min
        result = function(
            *(x.to(_SIGNED[dtype]) ^ top for x in args[:count]), *args[count:], **options
        )
        return result if result.dtype is torch.bool else (result ^ top).to(dtype)

    return signed


def _argmax(x: Array, **options: Any) -> Array:
    return xp.argmax(x.to(torch.int8) if x.dtype is torch.bool else x, **options)


def _eigvals(matrices: Array) -> Array:
    return torch.linalg.eigvals(torch.nan_to_num(matrices))  # it would crash on a NaN


_COMPARING = "maximum", "minimum", "greater", "greater_equal", "less", "less_equal"
_gather = _in_signed(torch.gather, 1)
NAMESPACE = overriding(
    xp,
    **{name: _in_signed(getattr(xp, name), 2) for name in _COMPARING},
    **{name: _in_signed(getattr(xp, name), 1) for name in ("flip", "sort")},
    argmax=_argmax,
    linalg=overriding(xp.linalg, eigvals=_eigvals),
    # take_along_dim would fix a symbolic batch size.
    take_along_axis=lambda x, indices, axis=-1: _gather(x, axis, indices),
    # The compatibility layer's own versions of these cost more than a small tensor does.
    reshape=torch.reshape,
    concat=lambda parts, axis=0: torch.cat(tuple(parts), axis),
    unstack=lambda x, axis=0: x.unbind(axis),
)


def _by_parts(linear: Callable[..., Array]) -> Callable[..., Array]:
    def on_any(x: Array, *args: Any, **options: Any) -> Array:
        if not x.is_complex():
            return linear(x, *args, **options)
        return torch.complex(*(linear(part, *args, **options) for part in (x.real, x.imag)))

    return on_any


def _cumulative_prod(x: Array, *, axis: int) -> Array:
    if not x.is_complex():
        return torch.cumprod(x, axis)
    return torch.stack(list(accumulate(x.unbind(axis), torch.mul)), axis)


def _pow(base: Array, exponent: Array) -> Array:
    if not base.is_complex():
        return xp.pow(base, exponent)
    return torch.where(exponent == 0, 1, torch.exp(exponent * torch.log(base)))


#: Apple's GPUs lack most solvers, and in PyTorch 2.8 these operations on complex numbers.
ON_APPLE = overriding(
    NAMESPACE,
    linalg=None,
    pow=_pow,
    take_along_axis=_by_parts(NAMESPACE.take_along_axis),
    cumulative_sum=_by_parts(xp.cumulative_sum),
    cumulative_prod=_cumulative_prod,
)
