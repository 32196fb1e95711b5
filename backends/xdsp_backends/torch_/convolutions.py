"""Sliding products on a GPU, by PyTorch's convolutions.

cuDNN may round float32 to TF32, or spread a NaN by an FFT. It does not get a depthwise convolution
of two channels or more, which is a plain sum. So where all rows of the matrix are alike, each
signal is a channel.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import nan, prod

import torch
from torch.nn.functional import conv1d, conv2d, pad

from ..layout import Array, Shape, SparseRows
from . import modes

# The only way to refuse TF32 without changing a setting of the whole process.
_convolution = modes.private("_convolution")


def _in_real_parts(linear: Callable[[Array, Array], Array], x: Array, weights: Array) -> Array:
    if x.is_complex():
        re, im = (_in_real_parts(linear, part, weights) for part in (x.real, x.imag))
        return re + 1j * im if re.is_complex() else torch.complex(re, im)
    if weights.is_complex():
        weights = weights.resolve_conj()
        return torch.complex(*(linear(x.to(w.dtype), w) for w in (weights.real, weights.imag)))
    return linear(x.to(weights.dtype), weights)


def _covered(x: Array, axis: int, start: int, stop: int) -> Array:
    """Those samples, with zeros beyond the ends."""
    n = x.shape[axis]
    first, last = min(max(start, 0), n), min(max(stop, 0), n)
    before = min(max(-start, 0), stop - start)
    widths = (0, 0) * (-1 - axis) + (before, stop - start - before - (last - first))
    return pad(x.narrow(axis, first, last - first), widths)


def _evenly_padded(x: Array, axis: int, size: int, outputs: range) -> tuple[Array, int, slice]:
    """For windows that begin at `outputs`: the input, its padding at both ends, and the results."""
    x = x.narrow(axis, 0, max(min(outputs[-1] + size, x.shape[axis]), 0))
    if not x.shape[axis] or outputs.start >= x.shape[axis]:
        return _covered(x, axis, outputs.start, outputs[-1] + size), 0, slice(len(outputs))
    x = x.narrow(axis, max(outputs.start, 0), x.shape[axis] - max(outputs.start, 0))
    before = max(-outputs.start, 0)
    after = outputs[-1] - outputs.start + size - before - x.shape[axis]
    skipped = max(-(-(after - before) // outputs.step), 0)
    return x, before + skipped * outputs.step, slice(skipped, skipped + len(outputs))


def _depthwise(places: tuple[range, ...], x: Array, weights: Array) -> Array:
    """The dot products of `weights` with the windows at `places`, over the last one or two axes."""
    core, first = len(places), places[0]
    kernel, shape = weights.shape[-core:], tuple(map(len, places))
    batch = torch.broadcast_shapes(x.shape[:-core], weights.shape[:-core])
    x, weights = (
        a.expand(*batch, *a.shape[-core:]).reshape(prod(batch), *a.shape[-core:])
        for a in (x, weights)
    )
    if len(x) == 1:  # its two halves are the channels
        half = -(-len(first) // 2) * first.step
        size = half - first.step + kernel[0]
        x = _covered(x[0], -core, first.start, first.start + half + size)
        x, weights = x.unfold(0, size, half).movedim(-1, 1), weights.expand(2, *kernel)
        places = range(0, half, first.step), *places[1:]
    padding, kept = [], []
    for axis, outputs in enumerate(places, -core):
        x, width, part = _evenly_padded(x, axis, kernel[axis], outputs)
        padding.append(width)
        kept.append(part)
    steps = [outputs.step for outputs in places]
    convolve = conv1d if core == 1 else conv2d
    y = convolve(x.contiguous()[None], weights[:, None], None, steps, padding, 1, len(x))[0]
    y = y[(slice(None), *kept)]
    return (y.flatten(0, 1)[: shape[0]] if prod(batch) == 1 else y).reshape(*batch, *shape)


def _strided(x: Array, block: Array, outputs: range) -> Array:
    """(..., n) -> (..., windows, rows of the block). cuDNN's FFTs would need a stride of 1."""
    size, rows = block.shape[-1], prod(x.shape[:-1])
    # The gradient of a convolution would go by the process's setting for TF32.
    if _convolution and block.ndim == 2 and not any(map(modes.is_differentiated, (x, block))):
        signals, width, kept = _evenly_padded(x.reshape(rows, 1, x.shape[-1]), -1, size, outputs)
        layout = [outputs.step], [width], [1], False, [0], 1
        options = {"benchmark": False, "deterministic": True, "cudnn_enabled": True}
        with suppress(NotImplementedError):  # as on the meta device of older releases
            y = _convolution(signals, block[:, None], None, *layout, **options, allow_tf32=False)
            return y.reshape(*x.shape[:-1], *y.shape[-2:])[..., kept].mT
    x = _covered(x, -1, outputs.start, outputs[-1] + size)
    return x.unfold(-1, size, outputs.step) @ block.mT


def _masked(mask: Array, outputs: range, x: Array, block: Array) -> Array:
    clean = torch.nan_to_num(x, 0, 0, 0)
    is_bad = torch.ne(clean.detach(), x.detach(), out=torch.empty_like(x, dtype=torch.float16))
    is_reached, y = _strided(is_bad, mask.half(), outputs) > 0, _strided(clean, block, outputs)
    del clean, is_bad  # as large as the signal
    out = None if modes.is_differentiated(y) else y.new_empty(y.shape)  # and so put in order
    lost = torch.full((), nan, dtype=y.dtype, device=y.device)
    return torch.where(is_reached, lost, y, out=out).flatten(-2)


def masked_products(x: Array, block: Array, mask: Array, starts: range) -> Array:
    return _in_real_parts(partial(_masked, mask, starts), x, block)


def product(x: Array, rows: SparseRows, start: int, count: int) -> Array:
    """See `Backend.sparse_product`, for rows that are all alike."""
    places = range(start, start + count * rows.hop, rows.hop)
    return _in_real_parts(partial(_depthwise, (places,)), x, rows.weights[..., 0])


def convolve_images(x: Array, h: Array, starts: Shape, lengths: Shape) -> Array:
    sizes = zip(starts, lengths, h.shape[-2:], strict=True)
    places = tuple(range(at - m + 1, at - m + 1 + n) for at, n, m in sizes)
    return _in_real_parts(partial(_depthwise, places), x, h.flip(-2, -1))
