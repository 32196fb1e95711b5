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
from .engine import Split, filtered, plan_filter, realise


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
    missing = [None] * (len(lead) + len(expected) - len(shape))
    if shape == (*lead, order):  # one state for all channels
        zi = zi[
            (..., *missing[: len(expected) + axis], slice(None), *missing[len(expected) + axis :])
        ]
    else:
        zi = zi[(*[slice(None)] * len(lead), *missing, ...)]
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


def plan_entry(
    be: Backend, zi: Array, b: Array, a: Array, layout: Layout, dtype: DType
) -> tuple[Array, bool]:
    """`zi` on the device, and whether it is in the kernel's coordinates already."""
    if be is HOST or not (is_host(zi) and is_host(b) and (a is None or is_host(a))):
        return to_device(be, zi, at_precision(dtype, widest(be))) if is_host(zi) else zi, False
    # The change cancels digits, so do it where there is double precision.
    enter = constants(HOST, DOUBLE, _coordinates, HOST, b, a, DOUBLE)[0]
    return deliver(be, dtype, HOST.run(_converted, layout.flattened(HOST, zi), enter)), True


def plan_coordinates(be: Backend, b: Array, a: Array) -> tuple[Array, Array]:
    return planned(be, widest(be), _coordinates, b, a, widest(be))


def entered(
    be: Backend, zi: Array, ready: bool, enter: Array, layout: Layout, dtype: DType
) -> Array:
    """The result of `plan_entry` in the kernel's coordinates."""
    if not ready:
        zi = _converted(
            be, layout.flattened(be, be.cast(zi, at_precision(dtype, widest(be)))), enter
        )
    return be.cast(zi, dtype)


def _split_final(be: Backend, x: Array, y: Array, plan: Split, zi: Array, isolate: bool) -> Array:
    """What the last inputs, the last outputs and the unused part of `zi` add to later samples."""
    n, order = x.shape[-1], zi.shape[-1]
    final = be.cut(Extended(zi), n, n + order)
    if n == 0 or order == 0:
        return be.xp.broadcast_to(final, (*y.shape[:-1], order)) + 0
    job, kept = fir.Job(be.dtype_of(zi), isolate), min(n, order)
    shape = fir.layout(be, order + 1, skew=kept, method="auto", length=order)
    for signal, taps, sign in [(x, plan.b, 1), (y, plan.a, -1)][: 1 + (plan.poles is not None)]:
        taps = be.cast(taps[..., 0, :], job.dtype)
        tail = Extended(signal[..., n - kept :])
        final = final + fir.apply(be, tail, fir.build(be, taps, shape, sign), job, order)
    return final


def _from_state(
    be: Backend,
    x: Array,
    plan: Any,
    entry: tuple[Array, bool],
    maps: Any,
    layout: Layout,
    dtype: DType,
    isolate: bool,
) -> tuple[Array, Array]:
    x = to_last(be, x, layout.axis)
    if isinstance(plan, Split):
        zi = be.cast(layout.flattened(be, entry[0]), dtype)
        y = filtered(be, x, plan, zi, dtype, isolate)[0]
        final = _split_final(be, x, y, plan, zi, isolate)
    else:
        y, state = filtered(
            be, x, plan, entered(be, *entry, maps[0], layout, dtype), dtype, isolate
        )
        final = _converted(be, state, maps[1])
    if x.shape[-1] == 0:  # exactly the state that came in
        final = (
            be.xp.broadcast_to(be.cast(layout.flattened(be, entry[0]), layout.dtype), final.shape)
            + 0
        )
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
) -> tuple[Array, Array]:
    n = x.shape[layout.axis]
    plan, is_split = plan_filter(be, dtype, b, a, n)
    maps = None if is_split else plan_coordinates(be, b, a)
    if is_split or n == 0:
        entry = to_device(be, zi, at_precision(dtype, widest(be))) if is_host(zi) else zi, False
    else:
        entry = plan_entry(be, zi, b, a, layout, dtype)
    y, final = run(be, _from_state, x, plan, entry, maps, layout, dtype, isolate)
    return y, final
