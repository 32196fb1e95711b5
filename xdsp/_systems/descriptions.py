"""From a tuple or one of SciPy's objects to the four matrices."""

import sys
from typing import Any

import numpy as np

from xdsp_backends import HOST, Array, Backend, arrays_in, broadcast_shapes, check_fixed, typical

from .._core.arrays import swap
from .._core.dtypes import widest
from .._core.inputs import as_coefficients, as_taps, broadcast_batch, is_host
from .._core.running import evaluate
from .._design.conversion import zpk2tf
from .._kernels.iir.state_space import System, companion, identity

_FIELDS = {
    "StateSpace": ("A", "B", "C", "D"),
    "TransferFunction": ("num", "den"),
    "ZerosPolesGain": ("zeros", "poles", "gain"),
}
_AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "C": ("outputs", "states"),
    "D": ("outputs", "inputs"),
}


def parts_of(system: Any, is_discrete: bool) -> list[Any]:
    """Two, three or four arrays; then the sampling interval, if it is discrete."""
    signal = sys.modules.get("scipy.signal")
    for name, fields in _FIELDS.items() if signal else ():
        if isinstance(system, getattr(signal, name)):
            if isinstance(system, signal.dlti) != is_discrete:  # type: ignore[union-attr]
                kind, remedy = ("continuous", "lsim") if is_discrete else ("discrete", "dlsim")
                raise TypeError(f"system is in {kind} time; use {remedy}")
            return [getattr(system, field) for field in (*fields, *["dt"] * is_discrete)]
    if not isinstance(system, list | tuple) or not 2 <= len(system) - is_discrete <= 4:
        end = ", dt)" if is_discrete else ")"
        got = f"{len(system)} items" if isinstance(system, list | tuple) else type(system).__name__
        raise ValueError(
            f"system must be (num, den{end}, (zeros, poles, gain{end}, (A, B, C, D{end} or one of "
            f"SciPy's objects, got {got}"
        )
    return list(system)


def _controller_form(be: Backend, num: Array, den: Array) -> tuple[Array, ...]:
    """That of `tf2ss`. A static gain gets one idle state."""
    order = den.shape[-1] - 1
    num, den = (be.pad(p, order + 1 - p.shape[-1], int(not order)) / den[:1] for p in (num, den))
    first = identity(be, max(order, 1), den)[:, :1] * min(order, 1)
    return companion(be, den[1:]), first, num[:, 1:] - num[:, :1] * den[1:], num[:, :1]


def _without_leading_zeros(p: Array) -> Array:
    return p[..., np.atleast_2d(p).any(axis=0).argmax() :] if is_host(p) and p.any() else p


def _from_polynomials(be: Backend, num: object, den: object) -> list[Array]:
    above, below = (
        _without_leading_zeros(as_taps(be, p, name)) for p, name in ((num, "num"), (den, "den"))
    )
    for p in (above, below):
        check_fixed(p.shape, *range(p.ndim))
    if above.ndim > 2 or below.ndim > 1 or above.shape[-1] > below.shape[-1]:
        raise ValueError(
            f"den must be one polynomial, and num one for each output, of no higher degree; got "
            f"shapes {tuple(below.shape)} and {tuple(above.shape)}"
        )
    if is_host(below) and not below.any():
        raise ValueError("den must not be all zeros")
    return list(
        on_coefficients(be, _controller_form, above[(*[None] * (2 - above.ndim), ...)], below)
    )


def on_coefficients(be: Backend, formula: Any, *args: Any) -> Any:
    """As `evaluate`, but the result for host data stays on the host, to be planned with."""
    if all(map(is_host, arrays_in(args))):
        return HOST.run(formula, *args)
    return evaluate(be, widest(be), formula, *args)


def _in_rows(be: Backend, *matrices: Array) -> System:
    dtype = np.result_type(*map(be.dtype_of, matrices))
    batch = broadcast_shapes(*(tuple(m.shape[:-2]) for m in matrices))
    whole = (be.xp.broadcast_to(be.cast(m, dtype), (*batch, *m.shape[-2:])) for m in matrices)
    return System(*(swap(be, m) for m in whole))


def as_system(be: Backend, parts: list[Any]) -> System:
    """In row vectors, with one batch and one dtype. It is all host data, or all on the device."""
    if len(parts) == 3:
        parts = list(zpk2tf(*parts))
    if len(parts) == 2:
        parts = _from_polynomials(be, *parts)
    named = zip("ABCD", parts, strict=True)
    given = {name: as_coefficients(be, m, name) for name, m in named if m is not None}
    given = {name: m[(*[None] * (2 - m.ndim), ...)] for name, m in given.items()}
    given = {name: m for name, m in given.items() if 0 not in typical(m.shape[-2:])}
    sizes: dict[str, int] = {}
    for name, m in given.items():
        check_fixed(m.shape, -2, -1)
        for size, meaning in zip(m.shape[-2:], _AXES[name], strict=True):
            if sizes.setdefault(meaning, size) != size:
                raise ValueError(
                    f"{name} must have shape (..., {', '.join(_AXES[name])}) with "
                    f"{sizes[meaning]} {meaning}, got {tuple(m.shape)}"
                )
    if missing := {"inputs", "outputs"} - set(sizes):
        raise ValueError(f"the matrices must tell the number of {missing.pop()}; give D")
    broadcast_batch(**{name: tuple(m.shape[:-2]) for name, m in given.items()})
    zeros = {name: np.zeros([sizes.get(axis, 1) for axis in _AXES[name]]) for name in "ABCD"}
    return on_coefficients(be, _in_rows, *(zeros | given).values())
