"""Window functions. They depend on static parameters alone, so they are made on the host."""

from numbers import Real
from typing import Any

import numpy as np

from xdsp_backends import HOST, Array, public

from .._core.annotations import ArrayT, Namespace
from .._core.checks import as_flag, as_real, as_size, check_fits, refuse_traced
from .._core.dtypes import DOUBLE
from .._core.inputs import real_destination
from .._core.plans import constants, deliver
from .._kernels.resampling.kaiser import kaiser

Window = str | float | tuple[Any, ...]

# w = sum_k a[k] cos(k pi u), for u from -1 to 1.
_COSINE_SUMS = {
    "boxcar": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackmanharris": (0.35875, 0.48829, 0.14128, 0.01168),
    "nuttall": (0.3635819, 0.4891775, 0.1365995, 0.0106411),
    "flattop": (0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
}


def is_named(window: object) -> bool:
    """Whether `window` is a name with parameters, and not an array of samples."""
    if isinstance(window, tuple):
        return len(window) > 0 and isinstance(window[0], str)
    return window is not None and isinstance(window, (str, Real))


def if_array(window: object) -> object:
    """The window if it may belong to a library, for `backend_of`; None for a name."""
    return None if is_named(window) else window


def as_named(window: object) -> tuple[Any, ...]:
    """A hashable (name, *parameters)."""
    if type(window) is str:
        return (window,)
    refuse_traced(window, "window")
    if not is_named(window):
        raise ValueError(
            f"window must be a name, a tuple of a name and its parameters, or a Kaiser beta; "
            f"got {window!r}"
        )
    if not isinstance(window, tuple):
        return (window,) if isinstance(window, str) else ("kaiser", as_real(window, "window"))
    if {str, int, float}.issuperset(map(type, window)):
        return window
    for parameter in window[1:]:
        refuse_traced(parameter, "a parameter of window")
    return tuple(tuple(np.asarray(p).tolist()) if np.ndim(p) else _scalar(p) for p in window)


def _scalar(parameter: Any) -> Any:
    return parameter.item() if hasattr(parameter, "item") else parameter


def _samples(window: tuple[Any, ...], n: int, periodic: bool) -> Array:
    name, *parameters = window
    if name.endswith(("_periodic", "_symmetric")):
        name, _, symmetry = name.rpartition("_")
        periodic = symmetry == "periodic"
    span = n if periodic else n - 1
    u = (2 * np.arange(n) - span) / span if n > 1 else np.zeros(n)
    if name in _COSINE_SUMS and not parameters:
        terms = enumerate(_COSINE_SUMS[name])
        return sum(a * np.cos(k * np.pi * u) for k, a in terms) if n > 1 else np.ones(n)
    if name == "bartlett" and not parameters:
        return 1 - abs(u)
    if name == "gaussian" and len(parameters) == 1:
        return np.exp(-0.5 * (u * span / 2 / as_real(parameters[0], "the width of window")) ** 2)
    if name == "kaiser" and len(parameters) == 1:
        return kaiser(u, as_real(parameters[0], "the beta of window"))
    if name == "tukey" and len(parameters) == 1:
        taper = min(as_real(parameters[0], "the taper of window"), 1.0)
        edge = np.minimum((1 - abs(u)) / taper, 1) if taper > 0 else np.ones(n)
        return 0.5 - 0.5 * np.cos(np.pi * edge)

    from scipy.signal.windows import get_window as rare_window

    try:
        return rare_window((name, *parameters) if parameters else name, n, periodic).astype(float)
    except (ValueError, TypeError) as error:
        raise ValueError(f"window={window!r} is not a valid window: {error}") from None


def window_samples(window: object, n: int, periodic: bool) -> Array:
    """A named window as a read-only host array."""
    check_fits(n, f"a window of {n} samples", "use a shorter one")
    return constants(HOST, DOUBLE, _samples, as_named(window), n, periodic)


@public
def get_window(
    window: Window,
    Nx: int,
    fftbins: bool = True,
    *,
    xp: Namespace[ArrayT] | None = None,
    device: Any = None,
    dtype: Any = None,
) -> ArrayT:
    """A window of `Nx` samples, such as Hann's `w[m] = (1 - cos(2 pi m / Nx)) / 2`.

    Parameters
    ----------
    window
        Any name that `scipy.signal.get_window` knows, a tuple such as `("kaiser", 8.0)`, or a
        number, which is a Kaiser window's beta. A suffix `_periodic` or `_symmetric` on the name
        overrides `fftbins`.
    Nx
        The number of samples.
    fftbins
        True for a periodic window, for spectra; False for a symmetric one, for filter design.
    xp
        The library of the result, such as `jax.numpy`; by default that of an array argument, or
        NumPy.
    device
        The device of the result; by default that of an array argument, or the library's.
    dtype
        The floating-point type of the result; by default that of a library array among the
        arguments, or the library's.

    Returns
    -------
    w : array
        The samples, `(Nx,)`.

    Examples
    --------
    >>> xdsp.get_window("hann", 4)
    array([0. , 0.5, 1. , 0.5])
    """
    samples = window_samples(window, as_size(Nx, "Nx"), as_flag(fftbins, "fftbins"))
    be, dtype = real_destination(xp, device, dtype)
    return deliver(be, dtype, samples)
