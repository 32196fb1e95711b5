"""Adding overlapping frames up: the transpose of `Backend.frames`."""

from xdsp_backends import Array, Backend

from .._core.arrays import merge, split, to_length

_MOST_SLICES = 8


def covered_hops(be: Backend, frames: Array, hop: int) -> Array:
    """(..., depth - 1 + count, size) -> (..., count * hop): the hops that have all their frames."""
    depth = -(-frames.shape[-1] // hop)
    count = frames.shape[-2] - depth + 1
    parts = split(be, to_length(be, frames, depth * hop), depth, hop)
    if depth <= _MOST_SLICES:
        shifted = [parts[..., depth - 1 - j : depth - 1 - j + count, j, :] for j in range(depth)]
        return merge(be, sum(shifted[1:], shifted[0]))
    return _skewed_sum(be, parts, 0)[..., (depth - 1) * hop :]


def _skewed_sum(be: Backend, parts: Array, spare: int) -> Array:
    """Of (..., frames, depth, hop), over as many hops as there are frames, and `spare` more."""
    # Reading rows of a padded array one hop short shifts each row by one hop more than the last.
    frames, depth, hop = parts.shape[-3:]
    rows, length = merge(be, be.xp.moveaxis(parts, -2, -3)), (frames + spare) * hop
    flat = merge(be, be.pad(rows, 0, (spare + 1) * hop))
    return be.sum(split(be, flat[..., : depth * length], depth, length), -2)[..., 0, :]


def overlap_add(be: Backend, frames: Array, hop: int) -> Array:
    """(..., count, size) -> (..., (count - 1) hop + size), for at least one frame."""
    count, size = frames.shape[-2:]
    depth, length = -(-size // hop), (count - 1) * hop + size
    if depth > max(count, _MOST_SLICES):  # few long frames: each is a row, as in `_skewed_sum`
        flat = merge(be, be.pad(frames, 0, count * hop))
        return be.sum(split(be, flat[..., : count * length], count, length), -2)[..., 0, :]
    parts = split(be, to_length(be, frames, depth * hop), depth, hop)
    if depth > _MOST_SLICES:
        return _skewed_sum(be, parts, depth - 1)[..., :length]
    shifted = [
        be.pad(merge(be, parts[..., j, :]), j * hop, (depth - 1 - j) * hop) for j in range(depth)
    ]
    return sum(shifted[1:], shifted[0])[..., :length]
