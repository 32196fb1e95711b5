"""SciPy's own designs and windows. They never see a signal, so they are only placed."""

import inspect
from functools import cache
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

import numpy as np

from xdsp_backends import HOST, for_array, is_reading_bytecode, public

from .._core.dtypes import DOUBLE, at_precision
from .._core.inputs import destination
from .._core.plans import deliver

_PLACEMENT = ("xp", "device", "dtype")


_PLAIN = frozenset({int, float, bool, str, type(None), np.float64, np.ndarray})
_resolved = cache(resolve_name)


def _on_host(value: Any, label: str) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_on_host(item, label) for item in value)
    be = for_array(value)
    if be is None:
        return value
    if be.is_traced(value) or be.is_differentiated(value):
        raise TypeError(
            f"{label} is SciPy's own and runs on the host, so it cannot take an array that is "
            f"traced, lazy or needs a gradient; pass a concrete one, or call it beforehand"
        )
    host = be.to_host(value)
    return host.astype(at_precision(host.dtype, DOUBLE)) if host.dtype.kind in "fc" else host


@public
def _call(path: str, args: tuple[Any, ...], options: list[tuple[str, Any]], *where: Any) -> Any:
    name = path.rpartition(".")[2]
    given = {key: _on_host(value, name) for key, value in options}
    plain = _on_host(args, name)
    be, dtype = destination(*where, arguments=[*args, *(value for _, value in options)])
    result = _resolved(path)(*plain, **given)
    if be is HOST and where[2] is None:
        return result

    def placed(part: Any) -> Any:
        if isinstance(part, int | np.integer):  # an order, or a length
            return part
        is_bits = np.asarray(part).dtype.kind in "iu" and where[2] is None
        return be.place(np.asarray(part)) if is_bits else deliver(be, dtype, np.asarray(part) * 1.0)

    return tuple(map(placed, result)) if isinstance(result, tuple) else placed(result)


def where_is(name: str) -> str:
    """The message for a name that xdsp lacks."""
    message = f"module 'xdsp' has no attribute {name!r}"
    for module in () if name.startswith("_") else ("signal", "fft", "signal.windows"):
        if name in import_module(f"scipy.{module}").__all__:
            home = "xdsp.windows" if module == "signal.windows" else f"scipy.{module}"
            return f"{message}; use {home}.{name}"
    return message


class FromSciPy:
    def __init__(self, name: str, module: str = "scipy.signal") -> None:
        self.__name__, self._path = name, f"{module}.{name}"

    def __call__(
        self, *args: Any, xp: Any = None, device: Any = None, dtype: Any = None, **kwargs: Any
    ) -> Any:
        is_plain = _PLAIN.issuperset(map(type, (*args, *kwargs.values())))
        if is_plain and xp is device is dtype is None and not is_reading_bytecode():
            return _resolved(self._path)(*args, **kwargs)
        return _call(self._path, args, list(kwargs.items()), xp, device, dtype)

    def __repr__(self) -> str:
        return f"<{self._path}, with its result placed by xdsp>"

    # SciPy takes a second to import, so these wait until they are asked for.

    @property
    def __signature__(self) -> inspect.Signature:
        theirs = inspect.signature(resolve_name(self._path)).parameters.values()
        ours = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in _PLACEMENT
        ]
        return inspect.Signature([*(p for p in theirs if p.name not in _PLACEMENT), *ours])

    @property
    def __doc__(self) -> str:  # type: ignore[override]
        return (
            f"This is `{self._path}`. Its result is placed by `xp`, `device` and `dtype`, or "
            f"beside an array argument.\n\n{inspect.getdoc(resolve_name(self._path))}"
        )


bilinear = FromSciPy("bilinear")
buttord = FromSciPy("buttord")
cheb1ord = FromSciPy("cheb1ord")
cheb2ord = FromSciPy("cheb2ord")
ellipord = FromSciPy("ellipord")
firls = FromSciPy("firls")
firwin2 = FromSciPy("firwin2")
gammatone = FromSciPy("gammatone")
iircomb = FromSciPy("iircomb")
iirdesign = FromSciPy("iirdesign")
kaiser_atten = FromSciPy("kaiser_atten")
kaiser_beta = FromSciPy("kaiser_beta")
kaiserord = FromSciPy("kaiserord")
max_len_seq = FromSciPy("max_len_seq")
minimum_phase = FromSciPy("minimum_phase")
remez = FromSciPy("remez")
sos2zpk = FromSciPy("sos2zpk")
tf2sos = FromSciPy("tf2sos")
tf2zpk = FromSciPy("tf2zpk")
zpk2sos = FromSciPy("zpk2sos")
