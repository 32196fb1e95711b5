"""Filtering from a state in SciPy's layout, which is converted to the kernel's and back."""

from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, Extended

from .._core.arrays import from_last, merge, product, split, to_last
from .._core.dtypes import DOUBLE, DType, at_precision, real_of, widest
from .._core.inputs import as_coefficients, is_host, to_device
from .._core.plans import constants, deliver, planned
from .._core.running import run
from .._kernels import fir
from .engine import filtered, plan_filter, realise


class Layout(NamedTuple):
    """How a caller's state is arranged."""

    axis: int
    #: The number of sections, which lead; 0 for a transfer function.
    sections: int
    dtype: DType

    def flattened(self, be: Backend, zi: Array) -> Array:
        """(..., direct states)."""
        zi = to_last(be, zi, self.axis)
        return merge(be, be.xp.moveaxis(zi, 0, -2)) if self.sections else zi

    def arranged(self, be: Backend, flat: Array) -> Array:
        if self.sections:
            flat = be.xp.moveaxis(split(be, flat, self.sections, 2), -2, 0)
        return from_last(be, be.cast(flat, self.dtype), self.axis)


def as_state(
    be: Backend, value: Any, batch: tuple[int, ...], axis: int, sections: int, order: int
) -> tuple[Array, DType]:
    """`zi` with an axis for each of the output's, and its precision."""
    zi = as_coefficients(be, value, "zi", 1)
    precision = be.dtype_of(value) if is_host(value) or not is_host(zi) else DOUBLE
    precision = real_of(precision) if precision.kind in "fc" and be.double else widest(be)
    lead, shape = (sections,) if sections else (), tuple(zi.shape)
    expected = list(batch)
    expected.insert(len(batch) + 1 + axis, order)
    missing = (None,) * (len(lead) + len(expected) - len(shape))
    if shape == (*lead, order):  # one state for all channels
        before = len(expected) + axis
        zi = zi[..., *missing[:before], :, *missing[before:]]
    else:
        zi = zi[*[slice(None)] * len(lead), *missing, ...]
    full = (*lead, *expected)
    fits = zi.ndim == len(full) and shape[: len(lead)] == lead and zi.shape[axis] == order
    if not fits or any(size not in (1, n) for size, n in zip(zi.shape, full, strict=True)):
        raise ValueError(f"zi must have shape {full} or broadcast to it over channels, got {shape}")
    return zi, precision


def _coordinates(be: Backend, b: Array, a: Array, precision: DType) -> tuple[Array, Array]:
    form = realise(be, b, a)
    # A scale that the precision cannot hold belongs to a state that has underflowed in it.
    huge = float(np.finfo(precision).max)
    return be.xp.where(be.xp.abs(form.enter) > huge, huge, form.enter), form.leave


def _converted(be: Backend, state: Array, matrix: Array) -> Array:
    state = be.cast(state, at_precision(be.dtype_of(state), be.dtype_of(matrix)))
    return product(be, state[..., None, :], matrix)[..., 0, :]


def _placed(be: Backend, zi: Array, dtype: DType) -> Array:
    """On the device, in the widest precision that it has."""
    return to_device(be, zi, at_precision(dtype, widest(be))) if is_host(zi) else zi


def plan_entry(
    be: Backend, zi: Array, b: Array, a: Array, layout: Layout, dtype: DType
) -> tuple[Array, bool]:
    """`zi` on the device, and whether it is in the kernel's coordinates already."""
    if be is HOST or not (is_host(zi) and is_host(b) and (a is None or is_host(a))):
        return _placed(be, zi, dtype), False
    # The change cancels digits, so do it where there is double precision.
    enter = constants(HOST, DOUBLE, _coordinates, HOST, b, a, DOUBLE)[0]
    return deliver(be, dtype, HOST.run(_converted, layout.flattened(HOST, zi), enter)), True


def plan_coordinates(be: Backend, b: Array, a: Array) -> tuple[Array, Array]:
    """The maps into the kernel's coordinates and out of them."""
    return planned(be, widest(be), _coordinates, b, a, widest(be))


def entered(
    be: Backend, entry: tuple[Array, bool], maps: Any, layout: Layout, dtype: DType
) -> Array:
    """The result of `plan_entry` in the kernel's coordinates."""
    zi, ready = entry
    if not ready:
        wide = be.cast(zi, at_precision(dtype, widest(be)))
        zi = _converted(be, layout.flattened(be, wide), maps[0])
    return be.cast(zi, dtype)


def _recursive(
    be: Backend, x: Array, plan: Any, entry: Any, maps: Any, layout: Layout, job: fir.Job
) -> tuple[Array, Array]:
    state = entered(be, entry, maps, layout, job.dtype)
    y, state = filtered(be, to_last(be, x, layout.axis), plan, state, job.dtype, job.isolate)
    return from_last(be, y, layout.axis), layout.arranged(be, _converted(be, state, maps[1]))


def _direct(
    be: Backend, x: Array, plan: Any, zi: Array, layout: Layout, job: fir.Job
) -> tuple[Array, Array]:
    """For a Split plan, or no samples: the state keeps its layout."""
    x, zi = to_last(be, x, layout.axis), layout.flattened(be, zi)
    n, order = x.shape[-1], zi.shape[-1]
    y = filtered(be, x, plan, be.cast(zi, job.dtype) if n else None, job.dtype, job.isolate)[0]
    # The final state is what is left of `zi`, and what the last inputs and outputs add later.
    final = be.zeros((*y.shape[:-1], order), layout.dtype) + be.cast(
        be.cut(Extended(zi), n, n + order), layout.dtype
    )
    if kept := min(n, order):
        shape = fir.layout(be, order + 1, skew=kept, method="auto", length=order)
        for signal, taps, sign in [(x, plan.b, 1), (y, plan.a, -1)][: 1 + (plan.poles is not None)]:
            tail = fir.build(be, be.cast(taps[..., 0, :], job.dtype), shape, sign)
            final = final + fir.apply(be, Extended(signal[..., n - kept :]), tail, job, order)
    return from_last(be, y, layout.axis), layout.arranged(be, final)


def filter_from_state(
    be: Backend,
    x: Array,
    b: Array,
    a: Array,
    zi: Array,
    layout: Layout,
    dtype: DType,
    isolate: bool,
) -> Any:
    """The output and the final state."""
    n, job = x.shape[layout.axis], fir.Job(dtype, isolate)
    plan, is_split = plan_filter(be, dtype, b, a, n)
    if is_split or n == 0:
        return run(be, _direct, x, plan, _placed(be, zi, dtype), layout, job)
    entry, maps = plan_entry(be, zi, b, a, layout, dtype), plan_coordinates(be, b, a)
    return run(be, _recursive, x, plan, entry, maps, layout, job)
