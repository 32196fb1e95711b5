"""Taking filter coefficients from the caller."""

from typing import Any

from xdsp_backends import Array, Backend

from .._core.inputs import as_coefficients, as_taps, broadcast_batch, is_host


def _has_zero(values: Array) -> bool:
    return 0 in values.ravel().tolist()  # faster than a reduction, for so few


def as_transfer_function(be: Backend, b: Any, a: Any) -> tuple[Array, Array]:
    """(..., taps) each, for a recursion: a[0] must not be zero."""
    b, a = as_taps(be, b, "b"), as_taps(be, a, "a")
    broadcast_batch(b=b.shape[:-1], a=a.shape[:-1])
    check_leading(a, a[..., 0])
    return b, a


def check_leading(a: Array, leading: Array) -> None:
    if is_host(a) and _has_zero(leading):
        raise ValueError(f"a[0] must not be zero, got a={a}; drop its leading zeros")


def as_sections(be: Backend, sos: Any) -> Array:
    """(..., sections, 6); one row alone is one section."""
    sos = as_coefficients(be, sos, "sos", 1)
    sos = sos[None, :] if sos.ndim == 1 else sos
    if sos.shape[-1] != 6 or sos.shape[-2] == 0:
        raise ValueError(
            f"sos must have shape (..., sections, 6) with at least one section, got "
            f'{tuple(sos.shape)}; design it with output="sos"'
        )
    if is_host(sos) and _has_zero(sos[..., 3]):
        raise ValueError(f"sos[..., 3], the a[0] of each section, must not be zero; got {sos}")
    return sos


def check_settles(a: Array, name: str) -> None:
    """A steady state needs denominators, (..., taps), with no pole at z = 1."""
    if is_host(a) and _has_zero(a.sum(axis=-1)):
        raise ValueError(f"{name} has a pole at z = 1, so a constant input has no steady state")
