"""Taking filter coefficients from the caller."""

from typing import NamedTuple, TypeAlias

import numpy as np

from xdsp_backends import Array, Backend, Shape, check_fixed

from .inputs import as_coefficients, as_taps, broadcast_batch, is_host


class Cascade(NamedTuple):
    """Filters in a row: `b` and `a` are (..., stages, taps) each, and a[..., 0] is 1."""

    b: Array
    a: Array

    @property
    def stages(self) -> int:
        return int(self.a.shape[-2])

    @property
    def order(self) -> int:
        """How many numbers each stage has in SciPy's state, that of the transposed direct form."""
        return int(max(self.b.shape[-1], self.a.shape[-1]) - 1)

    @property
    def batch(self) -> Shape:
        if self.b.ndim == self.a.ndim == 2:
            return ()
        return broadcast_batch(b=self.b.shape[:-2], a=self.a.shape[:-2])


class Sections(NamedTuple):
    """A filter as the caller gave it: (..., sections, 6)."""

    sos: Array

    @property
    def stages(self) -> int:
        return int(self.sos.shape[-2])

    @property
    def order(self) -> int:
        return 2

    @property
    def batch(self) -> Shape:
        return tuple(self.sos.shape[:-2])

    def cascade(self) -> Cascade:
        sos = self.sos / self.sos[..., 3:4]
        return Cascade(sos[..., :3], sos[..., 3:])


class Polynomials(NamedTuple):
    """A filter as the caller gave it: (..., taps) each."""

    b: Array
    a: Array

    @property
    def stages(self) -> int:
        return 1

    @property
    def order(self) -> int:
        return int(max(self.b.shape[-1], self.a.shape[-1]) - 1)

    @property
    def batch(self) -> Shape:
        if self.b.ndim == self.a.ndim == 1:
            return ()
        return broadcast_batch(b=self.b.shape[:-1], a=self.a.shape[:-1])

    def cascade(self) -> Cascade:
        leading = self.a[..., None, :1]
        return Cascade(self.b[..., None, :] / leading, self.a[..., None, :] / leading)


Filter: TypeAlias = Sections | Polynomials


def _has_zero(values: Array) -> bool:
    return 0 in values.ravel().tolist()  # faster than a reduction, for so few


def as_transfer_function(be: Backend, b: object, a: object) -> Polynomials:
    """(..., taps) each, for a recursion: a[0] must not be zero."""
    b, a = as_taps(be, b, "b"), as_taps(be, a, "a")
    if b.ndim > 1 or a.ndim > 1:
        broadcast_batch(b=b.shape[:-1], a=a.shape[:-1])
    if isinstance(a, np.ndarray) and (a.ndim > 1 or not a[0]):
        check_leading(a, a[..., 0])
    return Polynomials(b, a)


def check_leading(a: Array, leading: Array) -> None:
    if is_host(a) and _has_zero(leading):
        raise ValueError(f"a[0] must not be zero, got a={a}; drop its leading zeros")


def as_rows_of_six(be: Backend, sos: object) -> Array:
    """(..., sections, 6); one row alone is one section."""
    sos = as_coefficients(be, sos, "sos", 1)
    sos = sos[None, :] if sos.ndim == 1 else sos
    check_fixed(sos.shape, -2, -1)
    if sos.shape[-1] != 6 or sos.shape[-2] == 0:
        raise ValueError(
            f"sos must have shape (..., sections, 6) with at least one section, got "
            f'{tuple(sos.shape)}; design it with output="sos"'
        )
    return sos


def as_sections(be: Backend, value: object) -> Array:
    """As `as_rows_of_six`, for a recursion."""
    sos = as_rows_of_six(be, value)
    if is_host(sos) and _has_zero(sos[..., 3]):
        raise ValueError(f"sos[..., 3], the a[0] of each section, must not be zero; got {sos}")
    return sos


def check_settles(a: Array, name: str) -> None:
    """A steady state needs denominators, (..., taps), with no pole at z = 1."""
    if is_host(a) and _has_zero(np.add.reduce(a, -1)):
        raise ValueError(f"{name} has a pole at z = 1, so a constant input has no steady state")
