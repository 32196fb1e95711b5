"""Running a kernel on a backend, as one program where the backend compiles."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from xdsp_backends import HOST, Array, Backend, Kernel, arrays_in

from .arrays import from_last, to_last
from .dtypes import DOUBLE, DType
from .inputs import is_host
from .plans import Deferred, deliver, resolved

Result = TypeVar("Result")


class Numerics(NamedTuple):
    """The precision of a filter, and how it handles offsets and non-finite samples."""

    #: That of the arithmetic and the result.
    dtype: DType
    #: Whether a sample that is not finite may propagate only to the outputs that depend on it.
    isolate: bool
    #: (..., 1, 1), taken off the input and added to the output.
    level: Array = None
    #: Whether the output is known to be whole numbers, and is wanted as such.
    rounded: bool = False


def run(be: Backend, kernel: Callable[..., Result], *args: Any) -> Result:
    """`kernel(be, *args)`, with deferred plans built first."""
    if be is HOST:
        return be.run(kernel, *args)
    return be.run(_with_plans, kernel, args)


def along(be: Backend, kernel: Kernel, x: Array, axis: int, *args: Any) -> Array:
    """As `run`, for a kernel that takes and returns an array with time last."""
    if axis == -1:
        return run(be, kernel, x, *args)
    return run(be, _moved, kernel, x, axis, args)


class RowWork(NamedTuple):
    """`kernel(be, rows, *operands)`, on whole rows that are cast to `dtype` first."""

    kernel: Kernel
    dtype: DType
    operands: tuple[Any, ...] = ()
    #: See `Backend.rows`.
    weight: float = 2


def rowwise(
    be: Backend,
    kernel: Kernel,
    x: Array,
    axis: int,
    dtype: DType,
    *operands: Any,
    weight: float = 2,
) -> Array:
    """Run the `RowWork` of these arguments along `axis`."""
    return along(be, on_rows, x, axis, RowWork(kernel, dtype, operands, weight))


def on_rows(be: Backend, x: Array, work: RowWork) -> Array:
    """As `rowwise`, from inside a kernel."""
    return be.rows(_converted, x, work, work.weight)


def within_memory(
    be: Backend, kernel: Kernel, x: Array, operands: Any, *, weight: float, core: int = 1
) -> Array:
    """As `Backend.rows`, for work that is cut up only to bound a GPU's memory."""
    if be.pays_per_operation:
        return be.rows(kernel, x, operands, weight, core=core)
    return kernel(be, x, operands)


def within_cache(be: Backend, kernel: Kernel, x: Array, operands: Any, *, weight: float) -> Array:
    """As `Backend.rows`, for several passes that could also take chunks of a row."""
    return (
        kernel(be, x, operands)
        if not be.holds_whole_rows()
        else be.rows(kernel, x, operands, weight)
    )


def at_points(be: Backend, x: Array, axis: int, work: RowWork, points: Array) -> Array:
    """As `rowwise`, for a kernel that evaluates at `points`; a 0-d one drops the axis."""
    if points is not None and points.ndim == 0:
        return run(be, _single_point, x, axis, work)
    return along(be, on_rows, x, axis, work)


def evaluate(be: Backend, precision: DType, formula: Callable[..., Result], *args: Any) -> Result:
    """A function of coefficients alone, in the widest precision at hand and rounded last."""
    if not all(map(is_host, arrays_in(args))):
        return run(be, _first, Deferred(formula, precision, args))
    result = HOST.run(formula, *args)
    return result if be is HOST and precision == DOUBLE else deliver(be, precision, result)


def _with_plans(be: Backend, kernel: Kernel, args: tuple[Any, ...]) -> Any:
    return kernel(be, *resolved(be, args))


def _moved(be: Backend, kernel: Kernel, x: Array, axis: int, args: tuple[Any, ...]) -> Array:
    return from_last(be, kernel(be, to_last(be, x, axis), *args), axis)


def _single_point(be: Backend, x: Array, axis: int, work: RowWork) -> Array:
    return on_rows(be, to_last(be, x, axis), work)[..., 0]


def _converted(be: Backend, x: Array, work: RowWork) -> Array:
    return work.kernel(be, be.cast(x, work.dtype), *work.operands)


def _first(be: Backend, value: object) -> Any:
    return value
