"""The windows of `scipy.signal.windows`, placed by the keywords `xp`, `device` and `dtype`."""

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

barthann = FromSciPy("barthann", _MODULE)
bartlett = FromSciPy("bartlett", _MODULE)
blackman = FromSciPy("blackman", _MODULE)
blackmanharris = FromSciPy("blackmanharris", _MODULE)
bohman = FromSciPy("bohman", _MODULE)
boxcar = FromSciPy("boxcar", _MODULE)
chebwin = FromSciPy("chebwin", _MODULE)
cosine = FromSciPy("cosine", _MODULE)
dpss = FromSciPy("dpss", _MODULE)
exponential = FromSciPy("exponential", _MODULE)
flattop = FromSciPy("flattop", _MODULE)
gaussian = FromSciPy("gaussian", _MODULE)
general_cosine = FromSciPy("general_cosine", _MODULE)
general_gaussian = FromSciPy("general_gaussian", _MODULE)
general_hamming = FromSciPy("general_hamming", _MODULE)
hamming = FromSciPy("hamming", _MODULE)
hann = FromSciPy("hann", _MODULE)
kaiser = FromSciPy("kaiser", _MODULE)
kaiser_bessel_derived = FromSciPy("kaiser_bessel_derived", _MODULE)
lanczos = FromSciPy("lanczos", _MODULE)
nuttall = FromSciPy("nuttall", _MODULE)
parzen = FromSciPy("parzen", _MODULE)
taylor = FromSciPy("taylor", _MODULE)
triang = FromSciPy("triang", _MODULE)
tukey = FromSciPy("tukey", _MODULE)
