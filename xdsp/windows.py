"""The windows of `scipy.signal.windows`, placed by the keywords `xp`, `device` and `dtype`."""

from math import inf
from typing import Any

from ._design.from_scipy import FromSciPy
from ._fourier.windows import get_window

__all__ = [
    "barthann",
    "bartlett",
    "blackman",
    "blackmanharris",
    "bohman",
    "boxcar",
    "chebwin",
    "cosine",
    "dpss",
    "exponential",
    "flattop",
    "gaussian",
    "general_cosine",
    "general_gaussian",
    "general_hamming",
    "get_window",
    "hamming",
    "hann",
    "kaiser",
    "kaiser_bessel_derived",
    "lanczos",
    "nuttall",
    "parzen",
    "taylor",
    "triang",
    "tukey",
]

_MODULE = "scipy.signal.windows"


class _Common(FromSciPy):
    """One that `get_window` makes itself, so that a plain call need not import SciPy's module."""

    def __init__(self, name: str, *parameters: str) -> None:
        super().__init__(name, _MODULE)
        self._names = ("M", *parameters, "sym")

    def _on_host(self, *args: Any, **kwargs: Any) -> Any:
        given = dict(zip(self._names, args, strict=False))
        values: dict[str, Any] = {"M": None, "beta": None, "std": None, "alpha": 0.5, "sym": True}
        length, *numbers, sym = map((values | given | kwargs).__getitem__, self._names)
        is_plain = len(given) == len(args) and set(kwargs) <= set(self._names[len(args) :])
        is_plain &= type(length) is int and all(
            type(x) in (int, float) and 0 < x < inf for x in numbers
        )
        if not (is_plain and length):
            return super()._on_host(*args, **kwargs)
        return get_window((self.__name__, *numbers), length, not sym)


barthann = FromSciPy("barthann", _MODULE)
bartlett = _Common("bartlett")
blackman = _Common("blackman")
blackmanharris = _Common("blackmanharris")
bohman = FromSciPy("bohman", _MODULE)
boxcar = _Common("boxcar")
chebwin = FromSciPy("chebwin", _MODULE)
cosine = FromSciPy("cosine", _MODULE)
dpss = FromSciPy("dpss", _MODULE)
exponential = FromSciPy("exponential", _MODULE)
flattop = _Common("flattop")
gaussian = _Common("gaussian", "std")
general_cosine = FromSciPy("general_cosine", _MODULE)
general_gaussian = FromSciPy("general_gaussian", _MODULE)
general_hamming = FromSciPy("general_hamming", _MODULE)
hamming = _Common("hamming")
hann = _Common("hann")
kaiser = _Common("kaiser", "beta")
kaiser_bessel_derived = FromSciPy("kaiser_bessel_derived", _MODULE)
lanczos = FromSciPy("lanczos", _MODULE)
nuttall = _Common("nuttall")
parzen = FromSciPy("parzen", _MODULE)
taylor = FromSciPy("taylor", _MODULE)
triang = FromSciPy("triang", _MODULE)
tukey = _Common("tukey", "alpha")
