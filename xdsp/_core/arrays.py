"""Small array operations that kernels share. Shapes are spelled out, so empty batches work."""

import numpy as np

from xdsp_backends import Array, Backend, Padded, broadcast_shapes, head, squared_modulus

from .dtypes import DType, at_precision, complex_of, is_complex


def move_axis(be: Backend, x: Array, source: int, target: int) -> Array:
    """The library's `moveaxis` takes longer than a short call's arithmetic, so it comes last."""
    distance = abs(source % x.ndim - target % x.ndim)
    if distance > 1:
        return be.xp.moveaxis(x, source, target)
    return be.exchange(x, source, target) if distance else x


def to_last(be: Backend, x: Array, axis: int) -> Array:
    return x if axis == -1 else move_axis(be, x, axis, -1)


def from_last(be: Backend, x: Array, axis: int) -> Array:
    return x if axis == -1 else move_axis(be, x, -1, axis)


def running_count(be: Backend, mask: Array) -> Array:
    """How many of each row are true so far. 32 bits, where they suffice, halve the traffic."""
    is_short = type(n := mask.shape[-1]) is int and n < 2**31
    counts = be.cast(mask, np.dtype("int32") if is_short else be.default_int)
    return be.xp.cumulative_sum(counts, axis=-1, dtype=counts.dtype)


def swap(be: Backend, x: Array) -> Array:
    """Exchange the last two axes."""
    return be.exchange(x, -1, -2)


def split(be: Backend, x: Array, *shape: int) -> Array:
    """Reshape the last axis."""
    return be.xp.reshape(x, (*x.shape[:-1], *shape))


def merge(be: Backend, x: Array) -> Array:
    """Join the last two axes."""
    *batch, rows, columns = x.shape
    return be.xp.reshape(x, (*batch, rows * columns))


def reverse(be: Backend, x: Array, axis: int = -1) -> Array:
    return be.xp.flip(x, axis=axis)


def join(be: Backend, *parts: Array, axis: int = -1) -> Array:
    """Concatenate along `axis`, broadcasting the axes before it."""
    lead = parts[0].shape[:axis]
    for part in parts:
        if part.shape[:axis] != lead:
            batch = broadcast_shapes(*(tuple(part.shape[:axis]) for part in parts))
            parts = tuple(be.xp.broadcast_to(p, (*batch, *p.shape[axis:])) for p in parts)
            break
    return be.xp.concat(parts, axis=axis)


def to_length(be: Backend, x: Array, length: int) -> Array:
    """Crop or zero-pad the last axis."""
    is_ready = type(x.shape[-1]) is type(length) is int and x.shape[-1] == length
    return x if is_ready else be.cut(Padded(x), 0, length)


def at_most(x: Array, axis: int, length: int) -> Array:
    """The first samples of a host signal, so that no others are cast. A kernel crops the rest."""
    return head(x, axis % x.ndim, length) if isinstance(x, np.ndarray) else x


def wrap(be: Backend, x: Array, period: int) -> Array:
    """Add up the segments of `period` samples; a shorter signal is padded."""
    turns = -(-x.shape[-1] // period)
    if turns <= 1:
        return to_length(be, x, period)
    return be.sum(split(be, to_length(be, x, turns * period), turns, period), -2)[..., 0, :]


def roll(be: Backend, x: Array, shift: int) -> Array:
    """A circular delay along the last axis."""
    stay = -shift % x.shape[-1] if x.shape[-1] else 0
    return be.xp.concat([x[..., stay:], x[..., :stay]], axis=-1) if stay else be.copy(x)


def take_rows(be: Backend, x: Array, index: Array) -> Array:
    """`x[..., index[..., k]]`, where the other axes of the two broadcast."""
    if index.ndim == 1:
        return be.take(x, index)
    return be.rows(_take_along_rows, x, index[..., None, :], 0)


def _take_along_rows(be: Backend, x: Array, index: Array) -> Array:
    batch = broadcast_shapes(tuple(x.shape[:-1]), tuple(index.shape[:-2]))
    x, index = (be.xp.broadcast_to(a, (*batch, a.shape[-1])) for a in (x, index[..., 0, :]))
    return be.xp.take_along_axis(x, index)


def conj(be: Backend, x: Array) -> Array:
    return be.xp.conj(x) if is_complex(be, x) else x


def real(be: Backend, x: Array) -> Array:
    return be.xp.real(x) if is_complex(be, x) else x


def to_complex(be: Backend, x: Array) -> Array:
    return be.cast(x, complex_of(be.dtype_of(x)))


def cis(be: Backend, angle: Array) -> Array:
    """exp(j angle)."""
    return be.xp.exp(1j * to_complex(be, angle))


def power(be: Backend, z: Array) -> Array:
    """|z|^2, smooth at zero."""
    return be.fused(squared_modulus, z) if is_complex(be, z) else z * z


def magnitude(be: Backend, z: Array) -> Array:
    """|z|, with a gradient of zero at zero."""
    if not be.has_autodiff:
        return be.xp.abs(z)
    silent = z == 0
    return be.xp.where(silent, 0.0, be.xp.abs(be.xp.where(silent, 1.0, z)))


def angle(be: Backend, z: Array) -> Array:
    """arg z, with a gradient of zero at zero."""
    xp, z = be.xp, be.xp.where(z == 0, 1.0, to_complex(be, z))
    re, im = xp.real(z), xp.imag(z)
    if be.has_autodiff:  # the gradient divides by |z|^2, which must stay in range
        third = 2.0 ** (np.finfo(be.dtype_of(re)).maxexp // 3)
        size, one = xp.abs(re) + xp.abs(im), xp.full_like(re, 1)
        scale = xp.where(size < 1 / third, third**2, xp.where(size > third, third**-2, one))
        re, im = re * scale, im * scale
    return xp.atan2(im, re)


def promoted(be: Backend, a: Array, b: Array) -> tuple[Array, Array]:
    """Both in the dtype that they promote to."""
    if a.dtype == b.dtype:
        return a, b
    dtype = np.result_type(be.dtype_of(a), be.dtype_of(b))
    return be.cast(a, dtype), be.cast(b, dtype)


def product(be: Backend, a: Array, b: Array) -> Array:
    """`a @ b`, for operands whose dtypes may differ."""
    return be.matmul(*promoted(be, a, b))


def ramp(be: Backend, count: int, like: Array) -> Array:
    """0, 1, ..., count - 1 in the dtype of `like`."""
    return be.cast(be.arange(count), be.dtype_of(like))


def filled(be: Backend, like: Array, value: float) -> Array:
    return be.xp.full_like(like, value)


def in_precision(be: Backend, x: Array, precision: DType) -> Array:
    """`x`, real or complex as it is, in single or double precision. None stays None."""
    return None if x is None else be.cast(x, at_precision(be.dtype_of(x), precision))
