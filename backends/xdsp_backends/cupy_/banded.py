"""The schedule of `solve_banded`: a thread for each segment of a row, or else for each row.

What a segment adds to the equations after it is linear in what it was given. So all segments are
swept at once, joined by a short loop, and swept again. A third sweep corrects what does not meet.
A row is kept if its joins are then as small as the rounding of plain substitution. Any other is
solved again in one piece. The device decides that, so nothing is waited for.
"""

from math import isqrt, prod
from typing import NamedTuple

import cupy
import numpy as np

from ..layout import Array, Shape
from .copies import copy_into, packed
from .fusion import compiled

# Segments pay for a few long rows, if a state fits in a thread's registers.
_SHORTEST_ROW, _MOST_ROWS, _MOST_STATE_BYTES = 2**12, 2**13, 256

_SUBSTITUTION = """
const ptrdiff_t period = bands.shape()[0], width = bands.shape()[1] - 1;
for (ptrdiff_t row = 0; is_wanted && row < y.shape()[0]; row++) {
    const ptrdiff_t own[] = {row, i};
    T total = u[own];
    for (ptrdiff_t k = row < width ? row : width; k > 0; k--) {
        const ptrdiff_t entry[] = {(row - k) % period, k, matrix}, known[] = {row - k, i};
        total -= bands[entry] * y[known];
    }
    y[own] = total;
}
"""
# `pending[k]` is what the unknowns so far add to the k-th equation from here.
_SWEEP = """
T pending[WIDTH + 1];
const ptrdiff_t threads = _ind.size(), period = bands.shape()[0];
#pragma unroll
for (int k = 0; k < WIDTH; k++) pending[k] = starts[k * threads + i];
pending[WIDTH] = 0;
for (ptrdiff_t t = 0; t < steps; t++) {
    const T solved = DRIVE - pending[0];
    const T& column = advanced(band, t % period * bands.strides()[0]);
    #pragma unroll
    for (int k = 0; k < WIDTH; k++)
        pending[k] = pending[k + 1] + advanced(column, (k + 1) * bands.strides()[1]) * solved;
    KEEP
}
#pragma unroll
for (int k = 0; k < WIDTH; k++) ends[k * threads + i] = pending[k];
"""
_SAMPLE = "y[t * threads + i]"
#: What each sweep takes as the right-hand side, and what it does with the solution.
_SWEEPS = {
    "unit": ("T(0)", ""),
    "trial": (_SAMPLE, ""),
    "solution": (_SAMPLE, f"{_SAMPLE} = solved;"),
    "correction": ("T(0)", f"{_SAMPLE} += solved;"),
}
_JOIN = """
T state[WIDTH] = {}, next[WIDTH];
for (ptrdiff_t segment = 0; segment < starts.shape()[2]; segment++) {
    #pragma unroll
    for (int k = 0; k < WIDTH; k++) {
        const ptrdiff_t own[] = {k, i, segment};
        starts[own] = state[k], next[k] = added[own];
        #pragma unroll
        for (int j = 0; j < WIDTH; j++) {
            const ptrdiff_t entry[] = {k, j, matrix, segment};
            next[k] += maps[entry] * state[j];
        }
    }
    #pragma unroll
    for (int k = 0; k < WIDTH; k++) state[k] = next[k];
}
"""


class _Segments(NamedTuple):
    #: (steps or 1, 1 + width, matrices, segments or 1)
    bands: Array
    #: (steps, *batch, segments): the right-hand side, and in the end the solution.
    y: Array
    #: The batch of the matrices.
    own: Shape

    def swept(self, kind: str, starts: Array) -> Array:
        """What each segment leaves to the next. Both are (width, ..., segments)."""
        body = _SWEEP.replace("WIDTH", str(len(starts))).replace("DRIVE", _SWEEPS[kind][0])
        inputs = "raw T bands, raw T starts, T band, int64 steps"
        body = body.replace("KEEP", _SWEEPS[kind][1])
        kernel = compiled(f"{kind}_sweep", inputs, "raw T y, raw T ends", body)
        band = cupy.broadcast_to(self.bands[0, 0].reshape(*self.own, -1), starts.shape[1:])
        ends = cupy.empty(starts.shape, starts.dtype)
        y = ends[:0] if kind == "unit" else self.y
        return kernel(self.bands, starts, band, len(self.y), y, ends)[1]

    def joined(self, added: Array, maps: Array) -> Array:
        """The start of each segment, if each `maps` its own to the next, and something is added."""
        (width, *batch, count), starts = added.shape, cupy.empty_like(added)
        body = _JOIN.replace("WIDTH", str(width))
        kernel = compiled("join", "raw T added, raw T maps, int64 matrix", "raw T starts", body)
        flat = added.reshape(width, -1, count), maps.reshape(width, width, -1, count)
        kernel(*flat, _numbered(self.own, tuple(batch)), starts.reshape(width, -1, count))
        return starts


def _numbered(own: Shape, batch: Shape) -> Array:
    """For each row of the flattened `batch`, which row of an operand with the batch `own` it is."""
    numbers = cupy.arange(prod(own), dtype=np.int64).reshape(own)
    return cupy.broadcast_to(numbers, batch).reshape(prod(batch))


def _by_steps(x: Array, count: int, steps: int) -> Array:
    """(..., n) -> (steps, ..., count), with zeros to fill the last segment."""
    y, (whole, rest) = (
        cupy.empty((steps, *x.shape[:-1], count), x.dtype),
        divmod(x.shape[-1], steps),
    )
    segments = x[..., : whole * steps].reshape(*x.shape[:-1], whole, steps)
    copy_into(y[..., :whole], cupy.moveaxis(segments, -1, 0))
    if rest:
        y[:rest, ..., -1], y[rest:, ..., -1] = cupy.moveaxis(x[..., -rest:], -1, 0), 0
    return y


def _in_segments(bands: Array, u: Array) -> tuple[Array, Array]:
    """A solution, and for each row whether it is inaccurate. Both have the axes of one batch."""
    (*own, period, columns), n = bands.shape, u.shape[-1]
    width, steps = columns - 1, isqrt(n * (columns - 1) // 3)  # sweeps and joins are equally long
    count, bands = -(-n // steps), cupy.moveaxis(bands.reshape(-1, period, columns), -1, 0)
    bands = _by_steps(bands, count, steps) if period > 1 else bands[None]
    work = _Segments(bands, _by_steps(u, count, steps), tuple(own))
    parts = cupy.arange(width).reshape(width, *[1] * u.ndim)
    units = (parts[:, None] == parts).astype(u.dtype)
    maps = work.swept("unit", cupy.broadcast_to(units, (width, width, *own, count)))

    starts = cupy.zeros((width, *u.shape[:-1], count), u.dtype)
    starts = work.joined(work.swept("trial", starts), maps)
    ends = work.swept("solution", starts)
    gaps = ends - cupy.roll(starts, -1, -1)
    changes = work.joined(gaps, maps)
    left = (gaps + work.swept("correction", changes))[..., :-1] - changes[..., 1:]
    limits = np.finfo(u.dtype)
    is_met = abs(left).max(0) <= abs(ends[..., :-1]).max(0) * limits.eps + limits.tiny
    y = cupy.moveaxis(work.y, 0, -1)
    del work, bands, maps  # before the copy
    y = packed(y, u.dtype).reshape(*u.shape[:-1], -1)
    return y[..., :n], ~is_met.all(-1)


def solve_banded(bands: Array, u: Array) -> Array:
    batch, n = np.broadcast_shapes(bands.shape[:-2], u.shape[:-1]), u.shape[-1]
    bands, u = bands[(None,) * (len(batch) + 2 - bands.ndim)], cupy.broadcast_to(u, (*batch, n))
    (period, columns), rows = bands.shape[-2:], prod(batch)
    if not u.size or columns == 1:
        return u.copy()
    flat, by_row = u.reshape(rows, n).T, bands.reshape(-1, period, columns).transpose(1, 2, 0)
    is_small = (columns - 1) * u.itemsize <= _MOST_STATE_BYTES and period in (1, n)
    if is_small and n >= _SHORTEST_ROW and rows <= _MOST_ROWS:
        y, is_lost = _in_segments(bands, u)
        name, y, is_wanted = "substitution_if_lost", y.reshape(rows, n).T, is_lost.reshape(rows)
    else:  # the rows are innermost in memory, so that neighbours share their loads
        name, is_wanted, by_row = "substitution", True, packed(by_row, u.dtype)
        y = flat = copy_into(cupy.empty((n, rows), u.dtype), flat)
    inputs = "raw T bands, raw T u, int64 matrix, bool is_wanted"
    matrices = _numbered(bands.shape[:-2], batch)
    compiled(name, inputs, "raw T y", _SUBSTITUTION)(by_row, flat, matrices, is_wanted, y)
    y = y.T if y.strides[0] == y.itemsize else packed(y.T, y.dtype)
    return y.reshape(*batch, n)
