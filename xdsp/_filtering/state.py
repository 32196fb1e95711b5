"""Filtering from a state in SciPy's layout.

A form wants it flat and in extended precision.
Without float64 each stage's part is also scaled by a power of two,
since a cascade's gain may take its first states out of the range of float32.
"""

from math import log2
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import (
    HOST,
    SYMBOLIC_LENGTHS,
    Array,
    Backend,
    Shape,
    check_fixed,
    head,
    is_symbolic,
    map_arrays,
    typical,
    typical_size,
)

from .._core import extended
from .._core.arrays import from_last, in_precision, merge, move_axis, split, to_last
from .._core.coefficients import Cascade, Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, SINGLE, DType, at_precision, real_of, widest, working_dtype
from .._core.extended import Extended
from .._core.inputs import (
    as_coefficients,
    is_host,
    needs_upload,
    other_axes,
    result_batch,
    to_device,
)
from .._core.plans import deliver, planned
from .._core.running import Numerics, along, run
from .._kernels.fir import Method
from .._kernels.iir import direct_form
from .._kernels.iir.state_space import with_shared_gain
from .._recurrence.choice import choose, needs_no_plan
from .._recurrence.device_plans import MOST_DOTS
from .._recurrence.execution import from_rest, from_state
from .._recurrence.forms import Form
from .._recurrence.spec import Call


class Filtering(NamedTuple):
    """The checked options that the filtering functions share."""

    axis: int
    isolate: bool
    method: Method = "direct"


def batch_with(be: Backend, given: Filter, x: Array, axis: int) -> Shape:
    """The batch of the result."""
    if not given.batch:
        return other_axes(x, axis)
    core = 1 + isinstance(given, Sections)
    batches = {name: array.shape[:-core] for name, array in given._asdict().items()}
    return result_batch(be, x.shape[axis], x=other_axes(x, axis), **batches)


class Layout(NamedTuple):
    """How a caller's state is arranged."""

    axis: int
    #: The number of sections, which lead; 0 for a transfer function.
    sections: int
    precision: DType

    def flattened(self, be: Backend, zi: Array) -> Array:
        """(..., direct states)."""
        zi = to_last(be, zi, self.axis)
        return merge(be, move_axis(be, zi, 0, -2)) if self.sections else zi

    def arranged(self, be: Backend, flat: Array) -> Array:
        if self.sections:
            flat = split(be, flat, self.sections, flat.shape[-1] // self.sections)
            flat = move_axis(be, flat, -2, 0)
        return from_last(be, flat, self.axis)


class Entry(NamedTuple):
    """A caller's state on its way into a form."""

    #: On the device. A host one is in extended precision already.
    zi: Extended
    layout: Layout
    is_scaled: bool


class StateShape(NamedTuple):
    """That of a signal's `batch`, with `order` numbers along `axis`, and any `sections` first."""

    batch: Shape
    axis: int
    order: int
    sections: int = 0

    @classmethod
    def of(cls, coefficients: Filter, batch: Shape, axis: int) -> "StateShape":
        sections = coefficients.stages if isinstance(coefficients, Sections) else 0
        return cls(batch, axis, coefficients.order, sections)


def as_state(be: Backend, value: object, wanted: StateShape) -> tuple[Array, Layout]:
    """`zi` with an axis for each of the output's, and how it is arranged."""
    batch, axis, order, sections = wanted
    zi = as_coefficients(be, value, "zi", 1)
    precision = be.dtype_of(value) if is_host(value) or not is_host(zi) else DOUBLE
    precision = real_of(precision) if precision.kind in "fc" and be.has_float64 else widest(be)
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
    if not fits or any(
        typical((size,)) != (1,) and size != n for size, n in zip(zi.shape, full, strict=True)
    ):
        raise ValueError(f"zi must have shape {full} or broadcast to it over channels, got {shape}")
    return zi, Layout(axis, sections, precision)


def _exponents(be: Backend, sos: Array) -> Array:
    """(..., 1, direct states)."""
    exponent = with_shared_gain(be, Sections(sos).cascade())[1]
    return merge(be, be.xp.stack([exponent, exponent], axis=-1))[..., None, :]


def _scale(be: Backend, sos: Array, most: float) -> Array:
    """A state whose scale is beyond `most` has underflowed anyway."""
    exponent = _exponents(be, sos)
    return be.xp.where(exponent > log2(most), most, 2.0**exponent)


def _is_scaled(be: Backend, given: Filter) -> bool:
    return not be.has_float64 and isinstance(given, Sections) and given.stages > 1


def plan_scale(be: Backend, given: Filter) -> Array:
    """What a state is multiplied by on its way in, or None."""
    return planned(be, SINGLE, _scale, given[0], 2.0**126) if _is_scaled(be, given) else None


def plan_exponents(be: Backend, given: Filter) -> Array:
    """The base-2 logarithm of that, without its limit."""
    return planned(be, SINGLE, _exponents, given[0]) if _is_scaled(be, given) else None


def plan_entry(be: Backend, zi: Array, coefficients: Filter, layout: Layout) -> Entry:
    if not needs_upload(be, zi):
        return Entry(zi, layout, False)
    is_scaled = (
        not be.has_float64 and isinstance(coefficients, Sections) and is_host(coefficients.sos)
    )
    if is_scaled:
        scale = _scale(HOST, coefficients[0], 2.0**1000)[..., 0, :]
        zi = layout.arranged(HOST, layout.flattened(HOST, zi) * scale)
    return Entry(deliver(be, None, extended.from_host(zi, be.has_float64)), layout, is_scaled)


def entered(be: Backend, entry: Entry, scale: Array, dtype: DType) -> Extended:
    """The state for a form whose result has `dtype`."""
    dtype = at_precision(dtype, widest(be))
    state = map_arrays(lambda part: entry.layout.flattened(be, be.cast(part, dtype)), entry.zi)
    state = extended.widened(be, state, be.has_float64)
    if scale is None or entry.is_scaled:
        return state
    return map_arrays(lambda part: part * scale[..., 0, :], state)


def _with_state(
    be: Backend, x: Array, plans: tuple[Form, Array], entry: Entry, numerics: Numerics
) -> tuple[Array, Array]:
    (form, scale), layout = plans, entry.layout
    state = entered(be, entry, scale, numerics.dtype)
    y, final = from_state(be, to_last(be, x, layout.axis), form, state, numerics)
    zf = extended.narrowed(be, final, at_precision(numerics.dtype, layout.precision))
    zf = zf if scale is None else zf / scale[..., 0, :]
    return from_last(be, y, layout.axis), layout.arranged(be, zf)


def _as_given(be: Backend, given: Filter, x: Array, axis: int, zi: Any) -> Any:
    """The result of one call of the backend's loop, or None if more than that is needed."""
    if (
        not needs_no_plan(be, given, typical_size(x.shape), *((x,) if zi is None else ()))
        or given.batch
    ):
        return None
    is_sections, dtype = type(given) is Sections, working_dtype(be, x, *given)
    if is_sections:
        cascade, order = Cascade(given[0][:, :3], given[0][:, 3:]), 2
    else:
        cascade, order = Cascade(given[0][None], given[-1][None]), given.order
    x = x if axis == -1 else x.swapaxes(axis, -1)
    shape, precise = (*x.shape[:-1], len(cascade.a), order), at_precision(dtype, DOUBLE)
    if zi is None:
        y = direct_form.looped(be, cascade, x, np.zeros(shape, precise), dtype)[0]
        return y if axis == -1 else y.swapaxes(axis, -1)
    if type(zi) is not np.ndarray or zi.dtype.char not in ("fdFD" if dtype.kind == "c" else "fd"):
        return None
    if zi.ndim != x.ndim + is_sections:
        return None
    ndim, state = x.ndim, (zi if is_sections else zi[None]).swapaxes(axis, -1)
    if (state := state.transpose(*range(1, ndim), 0, ndim)).shape != shape:
        return None
    y, state = direct_form.looped(be, cascade, x, state.astype(precise, copy=False), dtype)
    zf = state.transpose(ndim - 1, *range(ndim - 1), ndim).swapaxes(axis, -1)
    if zi.dtype is not precise:
        zf = be.run(in_precision, zf, zi.dtype)
    return y.swapaxes(axis, -1), zf if is_sections else zf[0]


def _are_few_taps(be: Backend, given: Filter) -> bool:
    is_fir = type(given) is Polynomials and given.a.shape[-1] == 1 and not is_host(given.b)
    return is_fir and be.compiles("scan") and given[0].shape[-1] <= MOST_DOTS


def _shifted_sums(be: Backend, x: Array, given: Polynomials, axis: int) -> Array:
    """Along any axis, since a compiler fuses these sums but would copy a transposed signal."""
    dtype = working_dtype(be, x, *given)
    b, a = (to_device(be, part, dtype) for part in given)
    b = (b / a)[(*[None] * max(x.ndim - max(b.ndim, a.ndim), 0), ...)]
    taps, n, after = from_last(be, b, axis), x.shape[axis], [slice(None)] * (-1 - axis)
    rest = from_last(be, be.zeros((*other_axes(x, axis), b.shape[-1] - 1), dtype), axis)
    padded, last = be.xp.concat((rest, be.cast(x, dtype)), axis=axis), b.shape[-1] - 1
    terms = [
        taps[..., k : k + 1, *after] * padded[..., last - k : last - k + n, *after]
        for k in range(last + 1)
    ]
    return sum(terms[1:], terms[0])


def filter_signal(
    be: Backend,
    coefficients: Filter,
    x: Array,
    zi: Any,
    axis: int,
    *,
    isolate: bool,
    method: Method = "direct",
) -> Array | tuple[Array, Array]:
    """What `lfilter` and `sosfilt` return."""
    if (result := _as_given(be, coefficients, x, axis, zi)) is not None:
        return result
    batch, n = batch_with(be, coefficients, x, axis), x.shape[axis]
    if zi is not None or (isinstance(coefficients, Polynomials) and coefficients.a.shape[-1] > 1):
        check_fixed(x.shape, axis)
    if zi is None:
        if axis != -1 and not is_symbolic(n) and _are_few_taps(be, coefficients):
            return run(be, _shifted_sums, x, coefficients, axis)
        dtype, padded = working_dtype(be, x, *coefficients), be.pad_to_bucket(x, axis)
        longest = SYMBOLIC_LENGTHS - 1 if is_symbolic(n) else padded.shape[axis]
        call = Call(dtype, batch, longest, "rest", method)
        form = choose(be, coefficients, call, x).form
        y = along(be, from_rest, padded, axis, form, Numerics(dtype, isolate))
        return y if padded is x else head(y, axis % y.ndim, n)
    zi, layout = as_state(be, zi, StateShape.of(coefficients, batch, axis))
    dtype = working_dtype(be, x, *coefficients, zi)
    form = choose(be, coefficients, Call(dtype, batch, n, "state", method), x, zi).form
    plans = form, plan_scale(be, coefficients)
    entry = plan_entry(be, zi, coefficients, layout)
    return run(be, _with_state, x, plans, entry, Numerics(dtype, isolate))
