"""Samples that beat all their neighbours within some distance."""

import operator
from collections.abc import Callable
from functools import reduce
from math import prod
from typing import Any, Literal, NamedTuple, get_args

from xdsp_backends import Array, Backend, check_fixed, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import from_last, to_last
from .._core.checks import as_choice, as_size
from .._core.dtypes import is_complex
from .._core.inputs import as_signal, axis_of, backend_of, is_host, is_readable
from .lists import as_list_size, count_present, fitted, true_positions

Mode = Literal["clip", "wrap"]
#: The standard's name of each comparison, by that name and by the one in `operator`.
_COMPARISONS = {
    alias: name
    for name, short in [
        *(("greater", "gt"), ("greater_equal", "ge"), ("less", "lt"), ("less_equal", "le")),
        *(("equal", "eq"), ("not_equal", "ne")),
    ]
    for alias in (name, short)
}


class _Rule(NamedTuple):
    compare: str | Callable[[Array, Array], Array]
    axis: int
    order: int
    mode: str


def _sliding(x: Array, size: int, best: Callable[[Array, Array], Array]) -> Array:
    """(..., n) -> (..., n - size + 1): the best of each window, by doubling."""
    reach = 1
    while reach < size:
        step = min(reach, size - reach)
        x, reach = best(x[..., :-step], x[..., step:]), reach + step
    return x


def _beats_all(be: Backend, x: Array, rule: _Rule) -> Array:
    name, n = rule.compare if isinstance(rule.compare, str) else "", x.shape[-1]
    compare: Any = getattr(be.xp, name) if name else rule.compare
    order = min(rule.order, n)  # further neighbours are the same ones again
    if rule.mode == "wrap":
        before, after = x[..., n - order :], x[..., :order]
    else:
        before, after = x[..., :1], x[..., -1:]
        if order > 1:
            before, after = (
                be.xp.broadcast_to(end, (*x.shape[:-1], order)) for end in (before, after)
            )
    around = be.xp.concat((before, x, after), axis=-1)
    if not name.startswith(("greater", "less")):
        shifts = (shift for shift in range(2 * order + 1) if shift != order)
        return reduce(
            operator.and_, (compare(x, around[..., shift : shift + n]) for shift in shifts)
        )
    best = be.xp.maximum if name.startswith("greater") else be.xp.minimum
    rivals = _sliding(around, order, best)
    return compare(x, rivals[..., :n]) & compare(x, rivals[..., order + 1 :])


def _indices(be: Backend, x: Array, rule: _Rule, size: int | None) -> tuple[Array, ...]:
    total = prod(x.shape)
    if be.dtype_of(x).kind == "b":
        x = be.cast(x, be.default_int)
    rows = to_last(be, x, rule.axis)
    mask = from_last(be, _beats_all(be, rows, rule), rule.axis) if total else x != x
    if size is None and is_readable(be, x):
        return be.xp.nonzero(mask)
    flat = true_positions(be, be.xp.reshape(mask, (total,)), size)
    strides = [max(prod(x.shape[axis + 1 :]), 1) for axis in range(x.ndim)]
    lists = (
        be.xp.where(flat < total, flat // stride % max(n, 1), -1)
        for stride, n in zip(strides, x.shape, strict=True)
    )
    return tuple(part if size is None else fitted(be, part, size, -1) for part in lists)


def _whole(be: Backend, x: Array, rule: _Rule, size: int | None) -> tuple[Array, ...]:
    return be.whole(_indices, x, rule, size)


@public
def _extrema(
    data: object, comparator: Any, options: tuple[object, object, object], size: object
) -> tuple[Array, ...]:
    be, (axis, order, mode) = backend_of(data=data), options
    x = as_signal(be, data, "data")
    check_fixed(x.shape, *range(x.ndim))
    if is_complex(be, x):
        raise TypeError("data must be real, got complex values; pass its magnitude")
    compare, count = _COMPARISONS.get(comparator, comparator), as_list_size(be, size, x)
    if not (callable(compare) or compare in _COMPARISONS):
        raise TypeError(f"comparator must be a function such as numpy.greater, got {comparator!r}")
    rule = _Rule(
        compare, axis_of(x, axis), as_size(order, "order"), as_choice(mode, "mode", get_args(Mode))
    )
    # A caller's function may read outside state, so it is never compiled and kept.
    lists = be.run(_whole, x, rule, count, compiled=isinstance(comparator, str))
    if count is None and not is_host(x):
        count = count_present(be, lists[0])
        return tuple(part[:count] for part in lists)
    return lists


def argrelmax(
    data: Input[ArrayT],
    axis: int = 0,
    order: int = 1,
    mode: Mode = "clip",
    *,
    size: int | None = None,
) -> tuple[ArrayT, ...]:
    """The samples with `data[i] > data[i + k]` for all `k` other than 0 from `-order` to `order`.

    Without `size`, the call waits for a device to count them.

    Parameters
    ----------
    data
        The signal, of any shape with time along `axis`.
    axis
        The axis along which samples are compared.
    order
        How many neighbours on either side count.
    mode
        Beyond its ends, the signal holds its end values (`"clip"`) or repeats (`"wrap"`).
    size
        The length to crop the results to, or to pad them to with -1. It lets the call be compiled.

    Returns
    -------
    indices : tuple of arrays
        One for each axis of `data`, in the order of `numpy.nonzero`.

    Examples
    --------
    >>> xdsp.argrelmax([0, 3, 1, 2, 0])
    (array([1, 3]),)
    """
    return _extrema(data, "greater", (axis, order, mode), size)


def argrelmin(
    data: Input[ArrayT],
    axis: int = 0,
    order: int = 1,
    mode: Mode = "clip",
    *,
    size: int | None = None,
) -> tuple[ArrayT, ...]:
    """The samples with `data[i] < data[i + k]` for all `k` other than 0 from `-order` to `order`.

    Without `size`, the call waits for a device to count them.

    Parameters
    ----------
    data
        The signal, of any shape with time along `axis`.
    axis
        The axis along which samples are compared.
    order
        How many neighbours on either side count.
    mode
        Beyond its ends, the signal holds its end values (`"clip"`) or repeats (`"wrap"`).
    size
        The length to crop the results to, or to pad them to with -1. It lets the call be compiled.

    Returns
    -------
    indices : tuple of arrays
        One for each axis of `data`, in the order of `numpy.nonzero`.

    Examples
    --------
    >>> xdsp.argrelmin([0, 3, 1, 2, 0], size=2)
    (array([ 2, -1]),)
    """
    return _extrema(data, "less", (axis, order, mode), size)


def argrelextrema(
    data: Input[ArrayT],
    comparator: Callable[[Any, Any], Any],
    axis: int = 0,
    order: int = 1,
    mode: Mode = "clip",
    *,
    size: int | None = None,
) -> tuple[ArrayT, ...]:
    """The samples where `comparator(data[i], data[i + k])` holds for all neighbours within `order`.

    Without `size`, the call waits for a device to count them.

    Parameters
    ----------
    data
        The signal, of any shape with time along `axis`.
    comparator
        A function of two arrays. NumPy's four orderings, such as `numpy.greater`, work on every
        library.
    axis
        The axis along which samples are compared.
    order
        How many neighbours on either side count.
    mode
        Beyond its ends, the signal holds its end values (`"clip"`) or repeats (`"wrap"`).
    size
        The length to crop the results to, or to pad them to with -1. It lets the call be compiled.

    Returns
    -------
    indices : tuple of arrays
        One for each axis of `data`, in the order of `numpy.nonzero`.

    Examples
    --------
    >>> xdsp.argrelextrema([0, 3, 3, 0], np.greater_equal)
    (array([1, 2]),)
    """
    name = getattr(comparator, "__name__", None)
    is_known = name in _COMPARISONS and getattr(comparator, "__code__", None) is None
    return _extrema(data, name if is_known else comparator, (axis, order, mode), size)
