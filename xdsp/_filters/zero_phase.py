"""Filtering forwards, then backwards."""

from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import Array, Backend

from .._core import edges
from .._core.arrays import conj, join, reverse, take_rows
from .._core.checks import as_choice, as_flag, as_size
from .._core.dtypes import DType, working_dtype
from .._core.inputs import backend_of, broadcast_batch, is_host, other_axes, take_signal
from .._core.plans import planned
from .._core.running import along
from .coefficients import as_sections, as_transfer_function, check_settles
from .engine import Recursive, Split, filtered, plan_filter
from .gustafsson import gustafsson

PadType = Literal["odd", "even", "constant"] | None

_EDGE_MODES = {"odd": "antireflect", "even": "reflect", "constant": "edge", None: "edge"}


class Padding(NamedTuple):
    mode: str
    length: int


def _both_ways(be: Backend, x: Array, job: tuple[Any, ...]) -> Array:
    plan, padding, spare, dtype, isolate, step = job
    n, pad = x.shape[-1], padding.length

    # Holding the first value for longer changes nothing, and can fill the kernel's last block.
    block = plan.recurrence.levels[0].response.shape[-1] if isinstance(plan, Recursive) else 1
    held = -(n + 2 * pad) % block

    def from_steady_state(x: Array) -> Array:
        return filtered(be, x, plan, plan.steady[..., 0, :] * x[..., :1], dtype, isolate)[0]

    def starting(x: Array) -> Array:
        """`x` as if it began after the spare padding."""
        if spare is None or not pad:
            return x
        return join(
            be,
            take_rows(be, x[..., :pad], be.xp.maximum(be.arange(pad), spare[..., 0])),
            x[..., pad:],
        )

    extended = edges.extend(be, x, padding.mode, pad, pad, dtype)
    parts = [be.cast(part, dtype) for _, part in extended.parts()]
    parts[0] = starting(parts[0])
    hold = be.xp.broadcast_to(parts[0][..., :1], (*parts[0].shape[:-1], held))
    y = from_steady_state(join(be, hold, *parts))
    # With the conjugates the second pass has the response conj(H), also for complex filters.
    y = from_steady_state(starting(conj(be, reverse(be, y))))
    return conj(be, reverse(be, y[..., pad : pad + n])[..., ::step])


def forwards_and_back(
    be: Backend,
    x: Array,
    plan: Recursive | Split,
    padding: Padding,
    spare: Array,
    dtype: DType,
    isolate: bool,
    step: int = 1,
) -> Array:
    """Every `step`-th output. `spare`, (..., 1, 1) or None, is the padding to leave unused."""
    job = plan, padding, spare, dtype, isolate, step
    # Rows that stay in the cache between the passes are faster; chunks need not be whole rows.
    return _both_ways(be, x, job) if be.chunked else be.rows(_both_ways, x, job, weight=2)


def _padding(padtype: Any, padlen: Any, default: int, n: int) -> Padding:
    mode = _EDGE_MODES[as_choice(padtype, "padtype", _EDGE_MODES)]
    length = default if padlen is None else as_size(padlen, "padlen", 0)
    length = 0 if padtype is None else length
    if n <= length:
        raise ValueError(f"x must be longer than padlen={length}, got {n} samples; lower padlen")
    return Padding(mode, length)


def filtfilt(
    b: Array,
    a: Array,
    x: Array,
    axis: int = -1,
    padtype: PadType = "odd",
    padlen: int | None = None,
    method: Literal["pad", "gust"] = "pad",
    irlen: int | None = None,
    *,
    isolate_nonfinite: bool = True,
) -> Array:
    """Filter forwards and backwards, for the response `|H(w)|^2` and no delay.

    Examples
    --------
    >>> xdsp.filtfilt([0.5, 0.5], [1], [0, 0, 0, 4, 0, 0, 0])
    array([0., 0., 1., 2., 1., 0., 0.])

    Parameters
    ----------
    b, a, x, axis, isolate_nonfinite
        As for `lfilter`.
    padtype
        How `x` is continued: by `"odd"` or `"even"` reflection, by its `"constant"` end values,
        or not at all.
    padlen
        By how many samples; `3 max(len(a), len(b))` by default.
    method
        `"pad"` starts each pass in the steady state of its first padded sample. `"gust"` does not
        pad, and picks the initial states for which the order of the passes matters least
        (Gustafsson's method).
    irlen
        For `"gust"`: the length after which the impulse response may be ignored.
    """
    be = backend_of(b=b, a=a, x=x)
    b, a = as_transfer_function(be, b, a)
    x, axis, n = take_signal(be, x, "x", axis)
    broadcast_batch(x=other_axes(x, axis), b=b.shape[:-1], a=a.shape[:-1])
    dtype, isolate = working_dtype(be, x, b, a), as_flag(isolate_nonfinite, "isolate_nonfinite")
    if as_choice(method, "method", ("pad", "gust")) == "gust":
        return gustafsson(be, x, axis, b, a, n if irlen is None else as_size(irlen, "irlen"), dtype)
    padding = _padding(padtype, padlen, 3 * max(b.shape[-1], a.shape[-1]), n)
    check_settles(a, "a")
    plan = plan_filter(be, dtype, b, a, n + 2 * padding.length, steady=True)[0]
    return along(be, forwards_and_back, x, axis, plan, padding, None, dtype, isolate)


def _spare_padding(be: Backend, sos: Array) -> Array:
    """(..., 1, 1): three samples for each order that first-order sections lack."""
    lacking = (be.xp.sum(be.cast(sos[..., k] == 0, be.default_int), axis=-1) for k in (2, 5))
    return 3 * be.xp.minimum(*lacking)[..., None, None]


def plan_both_ways(
    be: Backend, dtype: DType, sos: Array, n: int, padtype: Any = "odd", padlen: Any = None
) -> tuple[Any, Padding, Array]:
    """The arguments `plan`, `padding` and `spare` of `forwards_and_back`."""
    default, spare = 3 * (2 * sos.shape[-2] + 1), None
    if is_host(sos) and sos.ndim == 2:
        default -= 3 * min(np.count_nonzero(sos[:, 2] == 0), np.count_nonzero(sos[:, 5] == 0))
    elif padlen is None:  # the length depends on values, so pad for the longest
        spare = planned(be, dtype, _spare_padding, sos)
    padding = _padding(padtype, padlen, int(default), n)
    check_settles(sos[..., 3:], "sos")
    return plan_filter(be, dtype, sos, None, n + 2 * padding.length, True)[0], padding, spare


def sosfiltfilt(
    sos: Array,
    x: Array,
    axis: int = -1,
    padtype: PadType = "odd",
    padlen: int | None = None,
    *,
    isolate_nonfinite: bool = True,
) -> Array:
    """Filter with sections forwards and backwards, for the response `|H(w)|^2` and no delay.

    Arguments as for `sosfilt` and `filtfilt`; `padlen` is `3 (order + 1)` by default.

    Examples
    --------
    >>> xdsp.sosfiltfilt(xdsp.butter(2, 0.3, output="sos"), np.arange(40.0))[18:21]
    array([18., 19., 20.])
    """
    be = backend_of(sos=sos, x=x)
    sos = as_sections(be, sos)
    x, axis, n = take_signal(be, x, "x", axis)
    broadcast_batch(x=other_axes(x, axis), sos=sos.shape[:-2])
    dtype, isolate = working_dtype(be, x, sos), as_flag(isolate_nonfinite, "isolate_nonfinite")
    job = plan_both_ways(be, dtype, sos, n, padtype, padlen)
    return along(be, forwards_and_back, x, axis, *job, dtype, isolate)
