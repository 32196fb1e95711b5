"""Powers of a small matrix as one node of autograd, whose bookkeeping is most of their cost."""

from collections.abc import Callable
from typing import Any

import torch

from ..layout import Array

#: The gradient copies a Hankel matrix, which pays up to so many elements.
MOST_ELEMENTS = 2**17


class Powers(torch.autograd.Function):  # type: ignore[misc]
    """The gradient is `sum_ij (Z^i)' G[i + j + 1] (Z^j)'`, which can be differentiated again."""

    @staticmethod
    def forward(ctx: Any, z: Array, count: int, powers: Callable[[Array, int], Array]) -> Array:
        table = powers(z, count)
        ctx.save_for_backward(table)
        return table

    @staticmethod
    def backward(ctx: Any, gradient: Array) -> tuple[Array, None, None]:
        (table,) = ctx.saved_tensors
        *batch, rows, n = table.shape
        eye = torch.eye(n, dtype=table.dtype, device=table.device).expand(*batch, n, n)
        earlier = torch.cat([eye, table[..., :-n, :]], -2).conj()  # Z^0 to Z^(count - 1)
        across = earlier.unflatten(-2, (rows // n, n)).mT.flatten(-3, -2)
        # By rows, the blocks G[1], G[2], ... side by side; each block row starts one later.
        beside = gradient.unflatten(-2, (rows // n, n)).transpose(-3, -2).flatten(-2)
        hankel = torch.nn.functional.pad(beside, (0, rows - n)).unfold(-1, rows, n)
        return earlier.mT @ (hankel.transpose(-3, -2).flatten(-3, -2) @ across), None, None
