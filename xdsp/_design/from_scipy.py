"""SciPy's own designs and windows. They never see a signal, so they are only placed."""

import inspect
from functools import cache
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

import numpy as np

from xdsp_backends import HOST, for_array, is_reading_bytecode, public

from .._core.checks import refuse_masked
from .._core.dtypes import DOUBLE, at_precision
from .._core.inputs import destination
from .._core.plans import deliver

CLASSES = ("BadCoefficients", "StateSpace", "TransferFunction", "ZerosPolesGain", "dlti", "lti")
_PLACEMENT = ("xp", "device", "dtype")
_PLAIN = frozenset({int, float, bool, str, type(None), np.float64, np.ndarray})
_resolved = cache(resolve_name)


def on_host(value: Any, reason: str) -> Any:
    """Arguments as host data. `reason` is why they are needed there."""
    if isinstance(value, list | tuple):
        return type(value)(on_host(item, reason) for item in value)
    be = for_array(value)
    if be is None:
        refuse_masked(value, "an argument")
        return value
    if be.is_traced(value) or be.is_differentiated(value):
        raise TypeError(
            f"{reason}, so it cannot take an array that is traced, lazy or needs a gradient; "
            f"pass a concrete one, or call it beforehand"
        )
    host = be.to_host(value)
    return host.astype(at_precision(host.dtype, DOUBLE)) if host.dtype.kind in "fc" else host


@public
def _call(path: str, args: tuple[Any, ...], options: list[tuple[str, Any]], *where: Any) -> Any:
    reason = f"{path.rpartition('.')[2]} is SciPy's own and runs on the host"
    given, plain = {key: on_host(value, reason) for key, value in options}, on_host(args, reason)
    be, dtype = destination(*where, arguments=[*args, *(value for _, value in options)])
    result = _resolved(path)(*plain, **given)
    if be is HOST and where[2] is None:
        return result

    def placed(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(placed, part))
        is_interval = type(part) is float and any(part is x for x in (*plain, *given.values()))
        if is_interval or not isinstance(part, np.ndarray | np.inexact | float | complex | list):
            return part  # an order, a length or an object
        is_bits = np.asarray(part).dtype.kind in "iu" and where[2] is None
        return be.place(np.asarray(part)) if is_bits else deliver(be, dtype, np.asarray(part) * 1.0)

    return placed(result)


def looked_up(name: str) -> Any:
    """One of SciPy's classes, which are imported only when asked for; or where else a name is."""
    if name in CLASSES:
        return _resolved(f"scipy.signal.{name}")
    message = f"module 'xdsp' has no attribute {name!r}"
    for module in () if name.startswith("_") else ("signal", "fft", "signal.windows"):
        if name in import_module(f"scipy.{module}").__all__:
            home = "xdsp.windows" if module == "signal.windows" else f"scipy.{module}"
            raise AttributeError(f"{message}; use {home}.{name}", name=name)
    raise AttributeError(message, name=name)


class FromSciPy:
    def __init__(self, name: str, module: str = "scipy.signal") -> None:
        self.__name__, self._path = name, f"{module}.{name}"

    def __call__(
        self, *args: Any, xp: Any = None, device: Any = None, dtype: Any = None, **kwargs: Any
    ) -> Any:
        is_eager = xp is device is dtype is None and not is_reading_bytecode()
        if is_eager and _PLAIN.issuperset(map(type, (*args, *kwargs.values()))):
            return self._on_host(*args, **kwargs)
        return _call(self._path, args, list(kwargs.items()), xp, device, dtype)

    def _on_host(self, *args: Any, **kwargs: Any) -> Any:
        return _resolved(self._path)(*args, **kwargs)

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


abcd_normalize = FromSciPy("abcd_normalize")
band_stop_obj = FromSciPy("band_stop_obj")
besselap = FromSciPy("besselap")
bilinear = FromSciPy("bilinear")
bode = FromSciPy("bode")
buttap = FromSciPy("buttap")
buttord = FromSciPy("buttord")
cheb1ap = FromSciPy("cheb1ap")
cheb1ord = FromSciPy("cheb1ord")
cheb2ap = FromSciPy("cheb2ap")
cheb2ord = FromSciPy("cheb2ord")
closest_STFT_dual_window = FromSciPy("closest_STFT_dual_window")
cont2discrete = FromSciPy("cont2discrete")
czt_points = FromSciPy("czt_points")
dbode = FromSciPy("dbode")
dfreqresp = FromSciPy("dfreqresp")
ellipap = FromSciPy("ellipap")
ellipord = FromSciPy("ellipord")
findfreqs = FromSciPy("findfreqs")
firls = FromSciPy("firls")
firwin2 = FromSciPy("firwin2")
firwin_2d = FromSciPy("firwin_2d")
freqresp = FromSciPy("freqresp")
gammatone = FromSciPy("gammatone")
iircomb = FromSciPy("iircomb")
iirdesign = FromSciPy("iirdesign")
invres = FromSciPy("invres")
invresz = FromSciPy("invresz")
kaiser_atten = FromSciPy("kaiser_atten")
kaiser_beta = FromSciPy("kaiser_beta")
kaiserord = FromSciPy("kaiserord")
lp2bp = FromSciPy("lp2bp")
lp2bp_zpk = FromSciPy("lp2bp_zpk")
lp2bs = FromSciPy("lp2bs")
lp2bs_zpk = FromSciPy("lp2bs_zpk")
lp2hp = FromSciPy("lp2hp")
lp2hp_zpk = FromSciPy("lp2hp_zpk")
lp2lp = FromSciPy("lp2lp")
lp2lp_zpk = FromSciPy("lp2lp_zpk")
max_len_seq = FromSciPy("max_len_seq")
minimum_phase = FromSciPy("minimum_phase")
normalize = FromSciPy("normalize")
place_poles = FromSciPy("place_poles")
remez = FromSciPy("remez")
residue = FromSciPy("residue")
residuez = FromSciPy("residuez")
sos2zpk = FromSciPy("sos2zpk")
ss2tf = FromSciPy("ss2tf")
ss2zpk = FromSciPy("ss2zpk")
sweep_poly = FromSciPy("sweep_poly")
tf2sos = FromSciPy("tf2sos")
tf2ss = FromSciPy("tf2ss")
tf2zpk = FromSciPy("tf2zpk")
unique_roots = FromSciPy("unique_roots")
zpk2sos = FromSciPy("zpk2sos")
zpk2ss = FromSciPy("zpk2ss")
