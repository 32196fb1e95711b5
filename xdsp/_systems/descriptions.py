"""From a tuple or one of SciPy's objects to a system in state space."""

import sys
from typing import Any, NamedTuple

import numpy as np

from xdsp_backends import HOST, Array, Backend, arrays_in, broadcast_shapes, check_fixed, typical

from .._core.arrays import join, real, swap
from .._core.dtypes import widest
from .._core.inputs import as_coefficients, as_taps, at_least_1d, broadcast_batch, is_host
from .._core.running import evaluate
from .._design.conversion import is_mirrored, monic_of, zpk2tf
from .._kernels.iir.state_space import System, companion, identity
from . import sections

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


def parts_of(system: Any, name: str, *, is_discrete: bool) -> list[Any]:
    """Two, three or four arrays; then the sampling interval, if it is discrete. `name` takes it."""
    signal = sys.modules.get("scipy.signal")
    for kind, fields in _FIELDS.items() if signal else ():
        if isinstance(system, getattr(signal, kind)):
            if isinstance(system, signal.dlti) != is_discrete:  # type: ignore[union-attr]
                time, remedy = ("continuous", name[1:]) if is_discrete else ("discrete", f"d{name}")
                raise TypeError(f"system is in {time} time; use {remedy}")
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


class Model(NamedTuple):
    """A system in coordinates that suit it. It has at least one state, input and output."""

    #: In row vectors, with one batch and one dtype. It is all host data, or all on the device.
    system: System
    #: The matrices that take the caller's state to the system's, in turn.
    enter: tuple[Array, ...]
    #: The caller's own numbers of these, which may be zero.
    inputs: int
    outputs: int
    states: int


def _in_rows(be: Backend, has_states: bool, *matrices: Array) -> System:
    """If it `has_states`, those are further outputs."""
    dtype = np.result_type(*map(be.dtype_of, matrices))
    batch = broadcast_shapes(*(tuple(m.shape[:-2]) for m in matrices))
    whole = (be.xp.broadcast_to(be.cast(m, dtype), (*batch, *m.shape[-2:])) for m in matrices)
    A, B, C, D = (swap(be, m) for m in whole)
    if not has_states:
        return System(A, B, C, D)
    return System(A, B, join(be, C, identity(be, A.shape[-1], A)), be.pad(D, 0, A.shape[-1]))


def _from_matrices(be: Backend, parts: list[Any], has_states: bool) -> Model:
    named = zip("ABCD", parts, strict=True)
    given = {name: as_coefficients(be, m, name) for name, m in named if m is not None}
    given = {name: m for name, m in given.items() if typical(m.shape) != (0,)}  # as None
    given = {name: m[(*[None] * (2 - m.ndim), ...)] for name, m in given.items()}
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
    matrices = {name: np.zeros([sizes.get(axis) or 1 for axis in _AXES[name]]) for name in "ABCD"}
    matrices |= {name: m for name, m in given.items() if 0 not in m.shape[-2:]}
    system = on_coefficients(be, _in_rows, has_states, *matrices.values())
    return Model(system, (), sizes["inputs"], sizes["outputs"], sizes.get("states", 1))


def _side_by_side(be: Backend, *cascades: tuple[Array, Array]) -> System:
    """Systems [A B], [C D] of one size and one input, as one."""
    size, count = cascades[0][0].shape[0], len(cascades)

    def placed(number: int, m: Array) -> Array:
        states = be.pad(m[:, :size], number * size, (count - 1 - number) * size)
        return join(be, states, m[:, size:])

    rows, outputs = (
        be.xp.concat([placed(number, m) for number, m in enumerate(own)])
        for own in zip(*cascades, strict=True)
    )
    return _in_rows(be, False, rows[:, :-1], rows[:, -1:], outputs[:, :-1], outputs[:, -1:])


def _as_sections(
    be: Backend, roots: tuple[Array, ...], layouts: Any, is_real: bool, has_states: bool
) -> tuple[System, Array]:
    """A cascade for each output, and the map from the states of `tf2ss` to theirs.

    Those states are the input through all the poles, and its derivatives or later samples. The
    sections with zeros cannot give them, so a cascade of the poles alone runs beside.
    """
    dtype = np.result_type(*map(be.dtype_of, roots))
    z, p, k = (be.cast(part, dtype) for part in roots)
    cascades = [sections.cascade(be, z[i, :], p, own, is_real) for i, own in enumerate(layouts)]
    k, monic = (real(be, part) if is_real else part for part in (k, monic_of(be, p)))
    cascades = [(rows, k[i] * output) for i, (rows, output) in enumerate(cascades)]
    if has_states:
        poles = tuple(sections.Section(section.poles) for section in layouts[0])
        rows, state = sections.cascade(be, p, p, poles, is_real)
        states = [state]
        while len(states) < p.shape[-1]:
            states.insert(0, be.matmul(states[0][:, :-1], rows))
        cascades.append((rows, be.xp.concat(states)))
    system = _side_by_side(be, *cascades)
    enter = [system.B]
    while len(enter) < p.shape[-1]:  # Horner's rule for the denominator
        enter.append(be.matmul(enter[-1], system.A) + monic[len(enter)] * system.B)
    return system, be.xp.concat(enter)


def _from_roots(be: Backend, parts: list[Any], has_states: bool) -> Model | None:
    """None if there is nothing to lose by polynomials, or if those will refuse the shapes."""
    z, p, k = (
        at_least_1d(as_coefficients(be, part, name))
        for part, name in zip(parts, "zpk", strict=True)
    )
    z = z[None, :] if z.ndim == 1 else z
    is_proper = p.ndim == k.ndim == z.ndim - 1 == 1 and z.shape[-1] <= p.shape[-1]
    if not is_proper or p.shape[-1] < 2 or k.shape[0] not in (1, z.shape[0]):
        return None
    check_fixed((*z.shape, *p.shape), 0, 1, 2)
    k = (np if is_host(k) else be.xp).broadcast_to(k, z.shape[:1])
    if is_host(z) and is_host(p):
        is_real = all(map(is_mirrored, (p, *z))) and be.dtype_of(k).kind != "c"
        layouts = tuple(sections.paired(own, p, is_real) for own in z)
    else:
        is_real, layouts = False, (sections.in_given_order(z.shape[-1], p.shape[-1]),) * z.shape[0]
    system, enter = on_coefficients(be, _as_sections, (z, p, k), layouts, is_real, has_states)
    return Model(system, (enter,), 1, z.shape[0], p.shape[-1])


def as_model(be: Backend, parts: list[Any], *, has_states: bool) -> Model:
    """If it `has_states`, the caller's are outputs too, after the others."""
    if len(parts) == 3:
        if model := _from_roots(be, parts, has_states):
            return model
        parts = list(zpk2tf(*parts))
    return _from_matrices(
        be, _from_polynomials(be, *parts) if len(parts) == 2 else parts, has_states
    )
