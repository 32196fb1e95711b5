"""The output-normal form: the norm of a state is that of the output which it will cause.

In them no state is large for a small effect, so rounding one costs no more than rounding the
output. This works on the host, in the precision of the system that it is given.
"""

import numpy as np

from xdsp_backends import Array

from .state_space import Realisation, System

# A state that the output cannot see at all still needs a coordinate: this share of its own size.
_LEAST_SEEN = 2.0**-46


def _triangle(columns: Array) -> Array:
    """The upper triangular Z, (..., S, S), with Z Z^H = columns columns^H."""
    r: Array = np.linalg.qr(columns[..., ::-1, :].swapaxes(-1, -2), mode="r")
    return r.swapaxes(-1, -2)[..., ::-1, ::-1]


def _gramian_root(system: System, horizon: int) -> Array:
    """The triangle of [C, A C, A^2 C, ...] over `horizon` steps, by doubling."""
    states, lapack = system.A.shape[-1], complex if system.A.dtype.kind == "c" else float
    power, root = system.A, np.broadcast_to(system.C, (*system.A.shape[:-1], 1)).astype(lapack)
    for _ in range(max(horizon, 2 * states).bit_length()):
        later = (power @ root).astype(lapack)
        if not np.isfinite(later).all() or (abs(later) <= _LEAST_SEEN * abs(root).max()).all():
            break
        root = np.concatenate([root, later], axis=-1)
        root, power = _triangle(root) if root.shape[-1] > states else root, power @ power
    sizes = np.linalg.norm(root, axis=-1, keepdims=True)
    floor = np.where(sizes > 0, _LEAST_SEEN * sizes, 1) * np.eye(states)
    return _triangle(np.concatenate([root, floor], axis=-1))


def _solved(triangle: Array, right: Array) -> Array:
    """Back substitution, which LAPACK lacks in long double."""
    out = np.zeros((*triangle.shape[:-1], right.shape[-1]), np.result_type(triangle, right))
    for i in reversed(range(triangle.shape[-1])):
        row = triangle[..., i : i + 1, :]
        known = row[..., i + 1 :] @ out[..., i + 1 :, :]
        out[..., i : i + 1, :] = (right[..., i : i + 1, :] - known) / row[..., i : i + 1]
    return out


def output_normal(form: Realisation, horizon: int) -> Realisation:
    """The change is triangular, so the poles of a cascade stay in their own blocks."""
    (A, B, C, D), enter, leave = form
    change = _gramian_root(form.system, horizon).astype(A.dtype)
    system = System(_solved(change, A @ change), B @ change, _solved(change, C), D)
    return Realisation(system, enter @ change, _solved(change, leave))
