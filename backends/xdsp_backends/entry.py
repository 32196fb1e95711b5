"""The decorator of every public function, and how it meets `torch.compile`."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def is_reading_bytecode() -> bool:
    """Whether `torch.compile` is reading the caller's code, and not running it."""
    compiler = getattr(sys.modules.get("torch"), "compiler", None)
    return compiler is not None and compiler.is_dynamo_compiling()


def public(function: Function) -> Function:
    """`function`, as one call to a compiler that reads bytecode and so cannot follow a plan."""
    name = f"{function.__module__}:{function.__qualname__}"

    def entry(*args: Any, **kwargs: Any) -> Any:
        if "torch" in sys.modules and is_reading_bytecode():
            from .torch_.compiling import in_graph

            return in_graph(function, name, args, kwargs)
        return function(*args, **kwargs)

    # PyTorch limits the compilations of each code object, and a profile goes by its name.
    entry.__code__ = entry.__code__.replace(co_name=function.__name__)
    return cast(Function, wraps(function)(entry))
