"""Taking arrays from the caller: whose they are, and in what form kernels get them."""

import reprlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import (
    HOST,
    Array,
    Backend,
    broadcast_shapes,
    check_fixed,
    for_array,
    for_namespace,
    typical_length,
    was_host,
)

from .checks import as_axes, as_axis, as_size, check_result, refuse_masked
from .dtypes import DOUBLE, DType, at_precision, real_of, widest, working_dtype

_REALS = frozenset({int, float})
_PLAIN = frozenset({int, float, complex, bool, str, type(None), np.ndarray})


def is_host(x: object) -> bool:
    """Whether the values of an array can be read, checked and planned with for free."""
    return isinstance(x, np.ndarray)


def is_readable(be: Backend, x: Array) -> bool:
    """Whether a kernel may branch on `x` as a NumPy array, and let shapes depend on its values."""
    return isinstance(x, np.ndarray) and be.can_read()


def peeked(be: Backend, x: Array) -> Array:
    """The values of an argument on the host, to check them; None if that would cost a wait."""
    return x if is_host(x) else be.to_host(x) if be.can_read(x) else None


def is_host_data(*values: object) -> bool:
    """Whether arguments hold only NumPy arrays, lists and scalars."""
    return next(_owners(values), None) is None


def needs_upload(be: Backend, x: object) -> bool:
    return be is not HOST and isinstance(x, np.ndarray)


def _owners(value: object) -> Iterator[Backend]:
    if isinstance(value, list | tuple):
        if not _PLAIN.issuperset(map(type, value)):
            for item in value:
                yield from _owners(item)
    elif (backend := for_array(value)) is not None:
        yield backend


def backend_of(**arguments: object) -> Backend:
    """The one library and device among the arguments; host data goes with any."""
    found: Backend = HOST
    first = ""
    for name, value in arguments.items():
        if type(value) not in _PLAIN:
            for backend in _owners(value):
                found, first = _joined(found, first, backend, name), first or name
    return found


def _joined(found: Backend, first: str, backend: Backend, name: str) -> Backend:
    joined = backend if found is HOST else found.join(backend)
    if joined is not None:
        return joined
    if found.name != backend.name:
        raise TypeError(
            f"{first} belongs to {found.name} and {name} to {backend.name}; "
            f"convert one, or pass it as a NumPy array"
        )
    raise ValueError(
        f"{first} is on device {found.device} and {name} on {backend.device}; move one of them"
    )


def _host_array(value: object, name: str) -> Array:
    if type(value) is not np.ndarray:
        refuse_masked(value, name)
        try:
            value = np.asanyarray(value)
        except ValueError:
            raise ValueError(f"{name} is ragged; its rows must all have one length") from None
        refuse_masked(value, name)  # a netCDF variable, say, turns into a masked array
        value = np.asarray(value)
    if value.dtype.kind not in "biufc":
        got = reprlib.repr(value.item()) if value.ndim == 0 else f"an array of dtype {value.dtype}"
        raise TypeError(f"{name} must be an array of numbers, got {got}")
    return value


def _as_array(be: Backend, value: object, name: str) -> Array:
    """A NumPy array for host data, or else an array of `be`."""
    if type(value) is np.ndarray and value.dtype.kind in "fc":
        return value
    if be is HOST or next(_owners(value), None) is None:
        return _host_array(value, name)
    if not isinstance(value, list | tuple):
        return be.accepted(value)
    # A list with library arrays in it, such as [1, -pole].
    items = [_as_array(be, item, name) for item in value]
    if len({tuple(item.shape) for item in items}) > 1:
        raise ValueError(f"{name} is ragged; its rows must all have one length")
    precision = np.result_type(*(working_dtype(be, item) for item in items if not is_host(item)))
    dtype = np.result_type(*(at_precision(be.dtype_of(item), precision) for item in items))
    return be.run(_stacked, tuple(to_device(be, item, dtype) for item in items))


def _stacked(be: Backend, items: tuple[Array, ...]) -> Array:
    return be.xp.stack(items)


def to_device(be: Backend, x: Array, dtype: DType) -> Array:
    """A host or library array as a library array of `dtype`."""
    return be.place(x.astype(dtype)) if needs_upload(be, x) else be.cast(x, dtype)


def _too_few_axes(x: Array, name: str, least: int) -> ValueError:
    return ValueError(f"{name} must have at least {least} dimension(s), got shape {tuple(x.shape)}")


def as_signal(be: Backend, value: object, name: str, least_ndim: int = 1) -> Array:
    """An array of `be`. Its dtype is left alone, so that kernels can convert it piece by piece."""
    if type(value) is np.ndarray and be is HOST and value.ndim >= least_ndim:
        return value if value.dtype.kind in "fc" else _host_array(value, name)
    x = _as_array(be, value, name)
    if x.ndim < least_ndim:
        raise _too_few_axes(x, name, least_ndim)
    if not needs_upload(be, x):
        return x
    if x.dtype.kind in "fc":
        typed = hasattr(value, "dtype") and be.has_float64
        return to_device(be, x, at_precision(x.dtype, x.dtype if typed else be.default_float))
    fits = np.array_equal(x.astype(be.default_int), x)
    return to_device(be, x, be.default_int if fits else be.default_float)


def as_coefficients(be: Backend, value: object, name: str, least_ndim: int = 0) -> Array:
    """Host data as NumPy in double precision, to plan with; a library array as it is."""
    is_list = type(value) is list and _REALS.issuperset(map(type, value))
    if (is_list or type(value) is float) and least_ndim <= is_list:
        return np.array(value, DOUBLE)
    x = _as_array(be, value, name)
    if x.ndim < least_ndim:
        raise _too_few_axes(x, name, least_ndim)
    if not is_host(x) or x.dtype is DOUBLE:
        return x
    return x.astype(at_precision(x.dtype, DOUBLE), copy=False)


def as_samples(be: Backend, value: object, name: str) -> Array:
    """As `as_coefficients`, for as many as a signal has samples: floats are not copied."""
    x = _as_array(be, value, name)
    is_ready = not is_host(x) or (x.dtype.kind in "fc" and x.dtype.isnative)
    return x if is_ready else as_coefficients(be, x, name)


def as_reals(be: Backend, value: object, name: str) -> Array:
    """As `as_coefficients`, for frequencies and other real parameters."""
    x = as_coefficients(be, value, name)
    if be.dtype_of(x).kind == "c":
        raise TypeError(f"{name} must be real, got complex values")
    return x


def as_finite(be: Backend, value: object, name: str) -> Array:
    """As `as_reals`; host values must be finite."""
    x = as_reals(be, value, name)
    if is_host(x) and not HOST.known_finite(x):
        raise ValueError(f"{name} must be finite, got {x}")
    return x


def at_least_1d(x: Array) -> Array:
    return x if x.ndim else x[None]


def as_taps(be: Backend, value: object, name: str) -> Array:
    """Polynomial coefficients on the last axis; a scalar is one coefficient."""
    if type(value) is np.ndarray and value.dtype.kind == "f" and value.ndim and value.size:
        return value if value.dtype is DOUBLE else value.astype(DOUBLE)
    taps = at_least_1d(as_coefficients(be, value, name))
    check_not_empty(taps, -1, name)
    return taps


def as_times(be: Backend, value: object) -> Array:
    """Integer times: a NumPy array of int64, or a library array of an integer dtype."""
    times = _as_array(be, value, "times")
    kind = be.dtype_of(times).kind
    if kind in "iu" or (is_host(times) and kind == "f" and (times == np.round(times)).all()):
        return times.astype(np.int64) if is_host(times) else times
    raise ValueError(f"times must be integers, got {times if is_host(times) else times.dtype}")


def axis_of(x: Array, value: object, name: str = "axis") -> int:
    """The axis of `x` that a function works along, counted from the end."""
    is_last = type(value) is int and value == -1 and x.ndim
    axis = -1 if is_last else as_axis(value, x.ndim, name)
    if type(x) is not np.ndarray:
        check_fixed(x.shape, axis)
    return axis


def axes_of(x: Array, value: object) -> tuple[int, ...]:
    """As `axis_of`, for several; None stands for all."""
    axes = as_axes(value, x.ndim)
    check_fixed(x.shape, *axes)
    return axes


def take_signal(be: Backend, value: object, name: str, axis: object) -> tuple[Array, int, int]:
    """A signal that is not empty along `axis`, that axis counted from the end, and its length."""
    x = as_signal(be, value, name)
    axis = as_axis(axis, x.ndim)
    check_not_empty(x, axis, name)
    return x, axis, x.shape[axis]


def check_not_empty(x: Array, axis: int, name: str, *, may_be_symbolic: bool = False) -> None:
    if type(x) is not np.ndarray and not may_be_symbolic:
        check_fixed(x.shape, axis)
    if typical_length(x.shape[axis]) == 0:
        raise ValueError(f"{name} must not be empty along axis {axis}, got shape {tuple(x.shape)}")


def other_axes(x: Array, axis: int) -> tuple[int, ...]:
    """The shape of `x` without `axis`: its batch."""
    shape = list(x.shape)
    del shape[axis]
    return tuple(shape)


def broadcast_batch(**batches: tuple[int, ...]) -> tuple[int, ...]:
    """The batch that those of several arguments broadcast to."""
    shapes = list(filter(None, batches.values()))
    if len(shapes) <= 1:
        return tuple(shapes[0]) if shapes else ()
    try:
        return broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(f"{name} has {tuple(shape)}" for name, shape in batches.items())
        raise ValueError(f"the batch axes must broadcast, but {listed}") from None


def result_batch(be: Backend, length: int, **batches: tuple[int, ...]) -> tuple[int, ...]:
    """As `broadcast_batch`, refused if rows of `length` for all of it could not fit."""
    batch = broadcast_batch(**batches)
    check_result(be, batch, length)
    return batch


def analysis_precision(be: Backend, *arguments: Any) -> DType:
    """For a call whose coefficients stand in for a signal: NumPy arrays count too."""
    typed = [x for x in arguments if is_host(x) and x.ndim and x.dtype.kind in "fc"]
    if be is HOST and typed:
        return real_of(np.result_type(*(working_dtype(be, x) for x in typed)))
    return default_precision(be, *arguments)


class Placement(NamedTuple):
    """A constructor's last three arguments, as the caller gave them."""

    xp: Any
    device: Any
    dtype: Any


def as_dtype(be: Backend, dtype: Any) -> DType | None:
    """One of NumPy's dtypes or of the library's; None if it is neither."""
    with suppress(TypeError):
        if (known := np.dtype(dtype)).kind != "V":  # bfloat16 counts as the library's
            return known
        dtype = known
    with suppress(TypeError, AttributeError):
        return None if isinstance(dtype, str) else be.dtype_of(dtype)
    return None


def destination(xp: Any, device: Any, dtype: Any, **arguments: object) -> tuple[Backend, DType]:
    """Where a constructor puts its result, and in which dtype."""
    if xp is device is dtype is None and _PLAIN.issuperset(map(type, arguments.values())):
        return HOST, DOUBLE
    be = backend_of(**arguments)
    if xp is not None or (device is not None and be is HOST):
        asked = for_namespace(xp, device)
        if be is HOST or asked is HOST or device is not None or asked.name != be.name:
            be = _joined(be, "an array argument", asked, "xp")
    elif device is not None:
        be = _joined(be, "an array argument", for_namespace(be.xp, device), "device")
    if dtype is None:
        return be, default_precision(be, *arguments.values())
    known = as_dtype(be, dtype)
    if known is None or known.kind not in "fc":
        raise TypeError(f"dtype must be a floating-point type such as float32, got {dtype!r}")
    if real_of(known).itemsize > widest(be).itemsize:
        raise ValueError(f"dtype={known} is not available on this {be.name} device; use float32")
    return be, at_precision(known, known)


def real_destination(
    xp: Any, device: Any, dtype: Any, **arguments: object
) -> tuple[Backend, DType]:
    """As `destination`, for a result that is always real."""
    be, known = destination(xp, device, dtype, **arguments)
    if known.kind == "c":
        raise TypeError(f"dtype must be real here, got {known}; use {real_of(known)}")
    return be, known


def default_precision(be: Backend, *arguments: Any) -> DType:
    """For a call with no signal: that of its library arrays, or else the library's default."""
    flat = [x for value in arguments for x in (value if type(value) in (list, tuple) else [value])]
    arrays = [x for x in flat if type(x) not in _PLAIN and for_array(x) is not None]
    typed = [x for x in arrays if not was_host(x)]
    if not typed:  # NumPy arrays alone keep NumPy's default
        return widest(be) if arrays else be.default_float
    return real_of(np.result_type(*(working_dtype(be, x) for x in typed)))


def resized(be: Backend, x: Array, axis: int, value: object, name: str) -> int:
    """The length `value` that `axis` is to have in a result; None keeps that of `x`."""
    if value is None:
        return int(x.shape[axis])
    length = as_size(value, name)
    if x.ndim > 1:
        check_result(be, other_axes(x, axis), length)
    return length
