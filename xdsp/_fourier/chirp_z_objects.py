"""The chirp z-transforms as objects, for signals of one length."""

import cmath
from math import tau
from typing import Any

import numpy as np

from xdsp_backends import Array, Backend, public

from .._core.annotations import AnyInput, ArrayT, Input
from .._core.arrays import cis, ramp, to_complex
from .._core.checks import as_flag, as_positive, as_size
from .._core.inputs import as_coefficients, backend_of, default_precision, is_host, take_signal
from .._core.running import evaluate
from .chirp_z import as_band, czt, zoom_fft


@public
def _of_length(value: object, n: int, axis: object) -> Array:
    x, axis, length = take_signal(backend_of(x=value), value, "x", axis)
    if length != n:
        raise ValueError(f"x must have n={n} samples along axis {axis}, got {length}")
    return x


class CZT:
    """`czt` for signals of `n` samples. Call it as `transform(x, axis=-1)`.

    Parameters
    ----------
    n
        The length of the signals.
    m
        The number of points; `n` by default.
    w
        The ratio between points; by default they go once around the unit circle.
    a
        The first point.

    Examples
    --------
    >>> xdsp.CZT(4)([1, 1, 0, 0]).real
    array([2., 1., 0., 1.])
    """

    def __init__(self, n: int, m: int | None = None, w: Any = None, a: Any = 1 + 0j) -> None:
        self.n = as_size(n, "n")
        self.m = self.n if m is None else as_size(m, "m")
        self.w, self.a = cmath.exp(-1j * tau / self.m) if w is None else w, a
        # Plain numbers stay constants in a compiled program.
        self._contour = [complex(z) if isinstance(z, np.number) else z for z in (w, a)]

    def __call__(self, x: Input[ArrayT], *, axis: int = -1) -> ArrayT:
        x = _of_length(x, self.n, axis)
        return self._transform(x, axis)

    def _transform(self, x: Any, axis: int) -> Any:
        return czt(x, self.m, *self._contour, axis=axis)

    def points(self) -> Any:
        """Where the z-transform is evaluated, `z[k] = a w^-k`.

        Returns
        -------
        z : array
            Complex, `(m,)`.
        """
        be = backend_of(w=self.w, a=self.a)
        w, a = as_coefficients(be, self.w, "w"), as_coefficients(be, self.a, "a")
        return evaluate(be, default_precision(be, w, a), _points, w, a, self.m)


def _points(be: Backend, w: Array, a: Array, m: int) -> Array:
    step = be.xp.log(to_complex(be, w))[..., None]
    return a[..., None] * be.xp.exp(-step * ramp(be, m, step))


def _on_the_circle(be: Backend, band: Array, unit: float, steps: int) -> tuple[Array, Array]:
    first = band[..., 0] * (band.shape[-1] - 1)
    return cis(be, (first - band[..., -1]) * (unit / steps)), cis(be, first * unit)


class ZoomFFT(CZT):
    """`zoom_fft` for signals of `n` samples. Call it as `transform(x, axis=-1)`.

    Parameters
    ----------
    n
        The length of the signals.
    fn
        The band `[f1, f2]`, or `f2` alone for one from zero.
    m
        The number of frequencies; `n` by default.
    fs
        The sample rate, in hertz or any other unit; frequencies are in the same.
    endpoint
        Whether the last frequency is `f2` itself.

    Examples
    --------
    >>> xdsp.ZoomFFT(4, 1, 2)([1, 1, 0, 0]).real
    array([2., 1.])
    """

    def __init__(
        self, n: int, fn: AnyInput, m: int | None = None, *, fs: float = 2, endpoint: bool = False
    ) -> None:
        super().__init__(n, m)
        be = backend_of(fn=fn)
        self.fs, self._endpoint = as_positive(fs, "fs"), as_flag(endpoint, "endpoint")
        band = as_band(be, fn)
        self._band = band.tolist() if is_host(band) else band
        self.f1, self.f2 = (band[..., 0] if band.shape[-1] == 2 else 0.0), band[..., -1]
        steps, precision = max(self.m - self._endpoint, 1), default_precision(be, band)
        self.w, self.a = evaluate(be, precision, _on_the_circle, band, tau / self.fs, steps)

    def _transform(self, x: Any, axis: int) -> Any:
        return zoom_fft(x, self._band, self.m, fs=self.fs, endpoint=self._endpoint, axis=axis)
