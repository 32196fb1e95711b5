"""Replacing functions of `scipy.signal`."""

import inspect
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import update_wrapper
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

import numpy as np

from xdsp_backends import HOST

from .._core.dtypes import DOUBLE, DType, at_precision
from .attempt import attempted, is_plain
from .conventions import CONVENTIONS, Convention, Given

_FLOATS = "fs", "cval", "delta", "fillvalue"
_OPTIONS = type(None), int, str, np.integer, np.bool_, tuple, list


def _is_ordinary(name: str, value: object) -> bool:
    """Not a function, an object, or a float for a size, all of which xdsp treats in its own way."""
    is_float = name in _FLOATS and isinstance(value, float | np.floating)
    return is_float or isinstance(value, _OPTIONS) or (is_plain(value) and value.ndim > 0)


def _scipys_dtype(given: Given, convention: Convention) -> DType | None:
    """None for a call that is SciPy's to answer."""
    arrays, coefficients = (
        [given[name] for name in convention.signals],
        convention.coefficients or {},
    )
    if not all(is_plain(x) and x.size and x.dtype.kind in convention.kinds for x in arrays):
        return None
    if not all(name in coefficients or _is_ordinary(name, given[name]) for name in given):
        return None
    for name, most_axes in coefficients.items():
        value = given.get(name)
        if value is not None and not (name == "window" and isinstance(value, str | tuple)):
            arrays.append(np.asanyarray(value))
            if not is_plain(arrays[-1]) or arrays[-1].ndim > (most_axes or np.inf):
                return None
    dtype = np.result_type(*arrays)
    is_usual = dtype.char in "fdFD" and all(x.dtype.isnative and x.dtype != "f2" for x in arrays)
    return dtype if is_usual and convention.agrees(given) else None


def _axes(ours: Callable[..., Any], given: Given, signals: tuple[str, ...]) -> tuple[Any, ...]:
    """Those of a spectrum in float64, from an empty batch of signals of the same lengths."""
    empty = {
        name: np.empty((0, given[name].shape[given["axis"]]), given[name].dtype) for name in signals
    }
    empty = {name: x.astype(at_precision(x.dtype, DOUBLE)) for name, x in empty.items()}
    return ours(**given | empty | {"axis": -1})[:-1]


def _answer(ours: Callable[..., Any], given: Given, convention: Convention) -> Any:
    """SciPy's result, or None."""
    if (dtype := _scipys_dtype(given, convention)) is None:
        return None
    signals, zi = convention.signals, given.get("zi")
    cast = {
        name: given[name].astype(at_precision(given[name].dtype, dtype), copy=False)
        for name in signals
    }
    result = ours(**given | cast)
    if convention.has_axes:
        axes = result[:-1] if np.finfo(dtype).dtype == DOUBLE else _axes(ours, given, signals)
        return (*axes, result[-1]) if HOST.known_finite(result[-1]) else None
    parts = [
        np.ascontiguousarray(y, at_precision(y.dtype, dtype))
        for y in ((result,) if zi is None else result)
    ]
    # SciPy lets a NaN spread further, keeps infinities, and hardly broadcasts a state.
    if not HOST.known_finite(parts[0]) or (zi is not None and parts[1].shape != np.shape(zi)):
        return None
    return parts[0] if zi is None else tuple(parts)


class _Replacement:
    """It equals SciPy's function, so that tables which are keyed on that one still find it."""

    def __init__(self, name: str, original: Callable[..., Any]) -> None:
        update_wrapper(self, original)
        self.scipys_own, self._name, self._signature = original, name, inspect.signature(original)
        names = list(self._signature.parameters)
        self._places = [(names.index(key), key) for key in CONVENTIONS[name].signals]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        signals = (args[at] if at < len(args) else kwargs.get(key) for at, key in self._places)
        size = max(x.size if is_plain(x) else 0 for x in signals)
        # A package that imported it during a patch keeps it afterwards.
        is_active = getattr(sys.modules["scipy.signal"], self._name) is not self.scipys_own
        is_ours = is_active and size >= CONVENTIONS[self._name].fewest
        result = attempted(self._ours, args, kwargs) if is_ours else None
        return self.scipys_own(*args, **kwargs) if result is None else result

    def _ours(self, args: Any, kwargs: Given) -> Any:
        bound, ours = self._signature.bind(*args, **kwargs), vars(sys.modules["xdsp"])[self._name]
        bound.apply_defaults()
        return _answer(ours, bound.arguments, CONVENTIONS[self._name])

    def __eq__(self, other: object) -> bool:
        return self.scipys_own is getattr(other, "scipys_own", other)

    def __hash__(self) -> int:
        return hash(self.scipys_own)

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (f"scipy.signal:{self._name}",)


def patch_scipy() -> ExitStack:
    """Replace the functions of `scipy.signal` that xdsp runs faster, in the whole process.

    Call it before another package runs `from scipy.signal import ...`. The functions keep SciPy's
    dtypes, shapes and conventions. A call that is small, or that xdsp would refuse or answer
    differently, goes to the original. For `scipy.fft`, use `scipy.fft.set_backend(xdsp)`.

    Returns
    -------
    contextlib.ExitStack
        Leaving it as a `with` block, or its `close`, restores everything. Ignore it to patch for
        good.

    Examples
    --------
    >>> import scipy.signal
    >>> with xdsp.patch_scipy():
    ...     scipy.signal.lfilter([1], [1, -0.5], np.ones(100_000, np.float32))[-2:]
    array([2., 2.])
    """
    signal, undo = import_module("scipy.signal"), ExitStack()
    for name in CONVENTIONS:
        if not hasattr(original := getattr(signal, name), "scipys_own"):
            setattr(signal, name, _Replacement(name, original))
            undo.callback(setattr, signal, name, original)
    return undo
