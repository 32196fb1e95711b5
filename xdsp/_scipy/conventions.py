"""For each function that is patched: the calls that xdsp answers as SciPy does, and their dtype."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: The arguments of a call by their names, defaults included.
Given: TypeAlias = dict[str, Any]


class Convention(NamedTuple):
    """The result has the dtype that the signals and the coefficients promote to."""

    signals: tuple[str, ...]
    #: The number of axes that SciPy allows each array of coefficients; None for any.
    coefficients: dict[str, int | None] | None = None
    agrees: Callable[[Given], object] = lambda given: True
    #: The kinds of dtype that a signal may have.
    kinds: str = "fc"
    #: The fewest samples at which xdsp is the faster.
    fewest: int = 2**12
    #: Whether all results but the last are axes of frequency or time, which SciPy gives in float64.
    has_axes: bool = False


def _is_real(*arrays: Any) -> bool:
    return not any(map(np.iscomplexobj, arrays))


def _are_monic(given: Given) -> bool:
    return bool(np.all(np.asarray(given["sos"])[..., 3:4] == 1))


def _fit_together(given: Given) -> bool:
    """xdsp broadcasts more than SciPy, which also crops a batch in the mode "same"."""
    first, second = given["in1"].shape, given["in2"].shape
    is_cropped = given.get("axes") is not None and any(map(int.__lt__, first, second))
    return len(first) == len(second) and not (is_cropped and given["mode"] == "same")


def _are_images(given: Given) -> bool:
    return given["in1"].ndim == given["in2"].ndim == 2 and _is_real(given["fillvalue"])


def _is_one_signal(given: Given) -> bool:
    """SciPy may warn of a complex signal, and returns a real `csd` of one object with itself."""
    x, y = given["x"], given.get("y")
    is_expected = _is_real(x, y, given["window"]) or given.get("return_onesided") is False
    return is_expected and x is not y and (y is None or x.ndim == y.ndim)


def _is_well_conditioned(given: Given) -> bool:
    """Beyond this, SciPy's fit has errors that xdsp's lacks."""
    return bool(given["polyorder"] * np.log10(max(given["window_length"], 1)) <= 7)


_SECTIONS: dict[str, int | None] = {"sos": 2, "zi": None}
_POLYNOMIALS: dict[str, int | None] = {"b": 1, "a": 1, "zi": None}
_BY_FFT = 2**15
_CONVOLUTION = Convention(("in1", "in2"), agrees=_fit_together, fewest=_BY_FFT)
_IMAGES = Convention(("in1", "in2"), agrees=_are_images, kinds="f", fewest=2**14)
_SPECTRUM = Convention(("x",), agrees=_is_one_signal, has_axes=True)

CONVENTIONS = {
    "sosfilt": Convention(("x",), _SECTIONS, _are_monic, "ifc"),
    "lfilter": Convention(("x",), _POLYNOMIALS, kinds="ifc"),
    "sosfiltfilt": Convention(("x",), _SECTIONS, lambda g: _are_monic(g) and _is_real(g["sos"])),
    "filtfilt": Convention(
        ("x",), _POLYNOMIALS, lambda g: g["method"] == "pad" and _is_real(g["b"], g["a"])
    ),
    "decimate": Convention(("x",)),
    "upfirdn": Convention(("x",), {"h": 1}),
    "resample_poly": Convention(("x",), {"window": 1}, lambda g: g["up"] != g["down"]),
    "resample": Convention(("x",), agrees=lambda g: g["t"] is g["window"] is None, fewest=2**19),
    **dict.fromkeys(("convolve", "correlate", "fftconvolve", "oaconvolve"), _CONVOLUTION),
    **dict.fromkeys(("convolve2d", "correlate2d"), _IMAGES),
    "savgol_filter": Convention(("x",), agrees=_is_well_conditioned, kinds="f"),
    "medfilt": Convention(("volume",), kinds="f"),
    "medfilt2d": Convention(("input",), agrees=lambda g: g["input"].ndim == 2, kinds="f"),
    "detrend": Convention(("data",), agrees=lambda g: not g["overwrite_data"]),
    "hilbert": Convention(("x",), kinds="f", fewest=_BY_FFT),
    **dict.fromkeys(("periodogram", "welch", "stft"), _SPECTRUM),
    **dict.fromkeys(("csd", "coherence"), _SPECTRUM._replace(signals=("x", "y"))),
    # The phase of a bin that is nearly zero or nearly -pi depends on the rounding.
    "spectrogram": _SPECTRUM._replace(
        agrees=lambda g: _is_one_signal(g) and g["mode"] not in ("angle", "phase")
    ),
}
