"""Plans: the constants that a kernel needs, built in double precision and rounded last.

A plan is a tree of tuples. Its builder is written once, against the Array API: it runs on the
host and is cached when the coefficients are host data, and runs on the device, where it can be
differentiated, when they are not.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from xdsp_backends import HOST, Array, Backend, Kernel, arrays_in, map_arrays

from .dtypes import DType, at_precision, real_of, widest
from .inputs import is_host, to_device

Plan = TypeVar("Plan")


def _rounded(be: Backend, host: Array, precision: DType | None) -> Array:
    if host.dtype.kind not in "fc":
        return host if host.dtype.kind == "b" else host.astype(be.default_int, copy=False)
    return (
        host if precision is None else host.astype(at_precision(host.dtype, precision), copy=False)
    )


@np.errstate(all="ignore")
def deliver(be: Backend, precision: DType | None, tree: Any) -> Any:
    """Host results as new arrays of `be`."""
    return map_arrays(lambda host: be.place(_rounded(be, np.asarray(host), precision)), tree)


def _frozen(args: tuple[Any, ...], sizes: list[int]) -> tuple[Hashable, ...]:
    """`args` with the bytes of each array, whose number is added to `sizes`."""
    key: list[Hashable] = []
    for arg in args:
        if isinstance(arg, np.ndarray):
            key.append((arg.dtype, arg.shape, arg.tobytes()))
            sizes.append(arg.nbytes)
        elif isinstance(arg, tuple) and arg and isinstance(arg[0], np.ndarray):  # a named value
            key.append((type(arg), _frozen(arg, sizes)))
        else:
            key.append(arg)
    return tuple(key)


def _built(
    be: Backend, precision: DType | None, build: Kernel, args: tuple[Any, ...], sizes: list[int]
) -> tuple[Any, int]:
    def stored(host: Array) -> Array:
        host = _rounded(be, host, precision)
        sizes.append(host.nbytes)
        return be.place(host, shared=True)

    with np.errstate(all="ignore"):
        # Copies, since a plan may hold on to an argument that the caller then changes.
        plan = map_arrays(stored, build(*(map_arrays(np.copy, args) if sizes else args)))
    return plan, sum(sizes)


def constants(be: Backend, precision: DType | None, build: Callable[..., Plan], *args: Any) -> Plan:
    """`build(*args)`, cached, with its NumPy arrays rounded and on the device. Read-only.

    With no `precision`, the builder does its own rounding.
    """
    sizes: list[int] = []
    key = None if precision is None else real_of(precision), build, _frozen(args, sizes)
    plan = be.cached(key, partial(_built, be, precision, build, args, sizes))
    if plan is None:
        plan = deliver(be, precision, constants(HOST, precision, build, *args))
    return cast(Plan, plan)


class Deferred(NamedTuple):
    """A plan for device coefficients, to be built inside the same program as its kernel."""

    build: Callable[..., Any]
    precision: DType | None
    args: tuple[Any, ...]

    def resolve(self, be: Backend) -> Any:
        def widened(x: Array) -> Array:
            return to_device(be, x, at_precision(be.dtype_of(x), widest(be)))

        def narrowed(x: Array) -> Array:
            dtype = be.dtype_of(x)
            if self.precision is None or dtype.kind not in "fc":
                return x
            return be.cast(x, at_precision(dtype, self.precision))

        return map_arrays(narrowed, be.whole(self.build, *map_arrays(widened, self.args)))


def planned(be: Backend, precision: DType | None, build: Callable[..., Plan], *args: Any) -> Plan:
    """The plan `build(backend, *args)`, as an argument for `run`."""
    if be is HOST or all(map(is_host, arrays_in(args))):
        return constants(be, precision, build, HOST, *args)
    return cast(Plan, Deferred(build, precision, args))


def resolved(be: Backend, tree: Any) -> Any:
    """`tree` with each deferred plan in its (named) tuples built."""
    if type(tree) is Deferred:
        return tree.resolve(be)
    if isinstance(tree, tuple):
        return tuple.__new__(type(tree), [resolved(be, item) for item in tree])
    return tree
