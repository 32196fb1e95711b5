"""The types in public signatures. The library of an array argument flows to the result."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray


class LibraryArray(Protocol):
    """An array of JAX, PyTorch, CuPy, Dask or any other library."""

    @property
    def shape(self) -> Any: ...

    @property
    def dtype(self) -> Any: ...


class _Series(Protocol):
    def to_numpy(self) -> Any: ...


if TYPE_CHECKING:  # only type checkers need a default, and they bring this module
    import typing_extensions

    ArrayT = typing_extensions.TypeVar("ArrayT", bound=LibraryArray, default=NDArray[Any])
else:
    ArrayT = TypeVar("ArrayT", bound=LibraryArray)
_Made = TypeVar("_Made", covariant=True)


class _Makes(Protocol[_Made]):
    @property
    def asarray(self) -> Callable[..., _Made]: ...


class _Names(Protocol[_Made]):
    """A namespace whose functions a type checker cannot match, but whose class it can."""

    @property
    def Tensor(self) -> Callable[..., _Made]: ...


#: What goes with any library, and alone gives NumPy.
HostData: TypeAlias = (
    np.ndarray[Any, Any]
    | np.number[Any]
    | complex
    | list[Any]
    | tuple[Any, ...]
    | Sequence[complex]
    | _Series
)
Input: TypeAlias = ArrayT | HostData
#: For an argument whose library says nothing of the result.
AnyInput: TypeAlias = LibraryArray | HostData
Namespace: TypeAlias = _Makes[ArrayT] | _Names[ArrayT]
Detrend: TypeAlias = Literal["constant", "c", "linear", "l", False] | Callable[[Any], Any] | None
NanPolicy: TypeAlias = Literal["propagate", "omit"]
