"""Any call as one operator of a compiled graph. It runs eagerly, so it takes any length.

The compiler needs the shapes of the results. They are found by trial calls on the `meta` device.
"""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from pkgutil import resolve_name
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch

from ..layout import HOST_MARK, Array
from . import modes
from .arguments import leaves, map_leaves, unpacked

_TENSOR, _SIZE = torch.Tensor, torch.SymInt  # they mark their own places in a template
#: For each compilation: the sizes of results in the example, where only a run can tell them.
_EXAMPLES: WeakKeyDictionary[Any, dict[Any, int]] = WeakKeyDictionary()
_ANY_SIZE = 1000


def _filled(template: Any, tensors: list[Array], sizes: list[int]) -> Any:
    given = {_TENSOR: iter(tensors), _SIZE: iter(sizes)}
    return map_leaves(lambda leaf: next(given[leaf]) if isinstance(leaf, type) else leaf, template)


def _template(tree: Any) -> Any:
    def marked(leaf: Any) -> Any:
        return next((kind for kind in (_TENSOR, _SIZE) if isinstance(leaf, kind)), leaf)

    return map_leaves(marked, tree)


def _as_host(x: Array) -> Array:
    if x.is_meta:
        setattr(x, HOST_MARK, True)
        return x
    with modes.suspended():
        return modes.unwrapped(x).numpy(force=True)


def _result(text: str, tensors: list[Array], sizes: list[int]) -> Any:
    name, args, kwargs = _filled(pickle.loads(bytes.fromhex(text)), tensors, sizes)
    options = {key: unpacked(value, _as_host) for key, value in kwargs.items()}
    result = resolve_name(name)(*unpacked(args, _as_host), **options)
    return map_leaves(lambda x: torch.as_tensor(x) if isinstance(x, np.ndarray) else x, result)


def _own_copies(results: list[Array], given: list[Array]) -> list[Array]:
    """An operator's results must be dense, and share no memory."""
    taken = {x.untyped_storage().data_ptr() for x in given}
    for number, y in enumerate(results):
        if y.untyped_storage().data_ptr() in taken or y.storage_offset() or not y.is_contiguous():
            results[number] = y.clone(memory_format=torch.contiguous_format)
        taken.add(y.untyped_storage().data_ptr())
    return [y.resolve_conj().resolve_neg() for y in results]


@torch.library.custom_op("xdsp::call", mutates_args=())  # type: ignore[untyped-decorator]
def _forward(text: str, tensors: list[torch.Tensor], sizes: list[int]) -> list[torch.Tensor]:
    with torch.no_grad():
        return _own_copies(leaves(_result(text, tensors, sizes), _TENSOR), tensors)


def _is_inexact(x: Array) -> bool:
    return bool(x.is_floating_point() or x.is_complex())


@torch.library.custom_op("xdsp::gradients", mutates_args=())  # type: ignore[untyped-decorator]
def _gradients(
    text: str,
    tensors: list[torch.Tensor],
    sizes: list[int],
    wanted: list[int],
    slopes: list[torch.Tensor],
) -> list[torch.Tensor]:
    """The call runs again, since an operator cannot keep the record of autograd."""

    def function(*varied: Array) -> list[Array]:
        given = dict(zip(wanted, varied, strict=True))
        result = _result(text, [given.get(number, x) for number, x in enumerate(tensors)], sizes)
        return list(filter(_is_inexact, leaves(result, _TENSOR)))

    with modes.without_autocast(slopes[0].device.type):
        pulled = torch.func.vjp(function, *(tensors[number] for number in wanted))[1](slopes)
    return _own_copies(list(pulled), tensors + slopes)


def _keep(ctx: Any, inputs: tuple[Any, ...], output: list[Array]) -> None:
    ctx.text, tensors, ctx.sizes = inputs
    ctx.wanted = [number for number, x in enumerate(tensors) if x.requires_grad]
    ctx.are_inexact = list(map(_is_inexact, output))
    ctx.save_for_backward(*tensors)


def _backward(ctx: Any, slopes: list[Array]) -> tuple[Any, ...]:
    tensors = list(ctx.saved_tensors)
    slopes = [slope for slope, counts in zip(slopes, ctx.are_inexact, strict=True) if counts]
    pulled = _gradients(ctx.text, tensors, ctx.sizes, ctx.wanted, slopes)
    found = dict(zip(ctx.wanted, pulled, strict=True))
    return None, [found.get(number) for number in range(len(tensors))], None if ctx.sizes else []


class _Spec(NamedTuple):
    shape: tuple[Any, ...]
    dtype: Any


@lru_cache(maxsize=256)
def _trial(text: str, specs: tuple[_Spec, ...], sizes: tuple[int, ...]) -> Any:
    def on_meta() -> Any:
        tensors = [torch.empty(shape, dtype=dtype, device="meta") for shape, dtype in specs]
        return _result(text, tensors, list(sizes))

    # The compiler's modes belong to its own thread.
    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings(action="ignore"):
        return pool.submit(on_meta).result()


def _at(values: dict[Any, int], size: Any) -> int:
    return size if isinstance(size, int) else int(size.node.expr.xreplace(values))


def _tried(text: str, tensors: list[Array], sizes: list[Any], values: dict[Any, int]) -> Any:
    at = partial(_at, values)
    specs = tuple(_Spec(tuple(map(at, x.shape)), x.dtype) for x in tensors)
    return _trial(text, specs, tuple(map(at, sizes)))


def symbolic_sizes(tree: Any) -> list[Any]:
    return leaves([*(tuple(x.shape) for x in leaves(tree, _TENSOR)), tree], _SIZE)


def _example(symbolic: list[Any]) -> dict[Any, int]:
    """The value of each symbol in the call that is being compiled."""
    values = {}
    for node in (size.node for size in symbolic):
        known = _EXAMPLES.get(node.shape_env, {})
        for symbol in node.expr.free_symbols:
            values[symbol] = modes.example_of(node.shape_env, symbol) or known.get(
                symbol, _ANY_SIZE
            )
    return values


def _fake_results(text: str, tensors: list[Array], sizes: list[Any]) -> list[Array]:
    """A size is taken for an input's, or for a constant, if no trial says otherwise."""
    symbolic = symbolic_sizes((tensors, sizes))
    example, is_tied = _example(symbolic), False
    trials = [(example, leaves(_tried(text, tensors, sizes, example), _TENSOR))]
    for symbol, value in example.items():
        for other in (2 * value + 1001, value // 2 + 1, 2):
            try:
                values = example | {symbol: other}
                trials.append((values, leaves(_tried(text, tensors, sizes, values), _TENSOR)))
            except (ValueError, TypeError, RuntimeError):  # it may change along with another
                is_tied |= other > value

    def size_of(number: int, axis: int) -> Any:
        first = trials[0][1][number].shape[axis]
        for size in symbolic if is_tied else [first, *symbolic]:
            if all(_at(values, size) == ys[number].shape[axis] for values, ys in trials):
                return size
        size = modes.new_size(symbolic[0].node.shape_env)
        _EXAMPLES.setdefault(size.node.shape_env, {})[size.node.expr] = first
        return size

    device = next((x.device for x in tensors if x.device.type != "cpu"), "cpu")
    return [
        torch.empty(
            [size_of(number, axis) for axis in range(y.ndim)],
            dtype=y.dtype,
            device=device if y.is_meta else y.device,
        )
        for number, y in enumerate(trials[0][1])
    ]


def _fake_gradients(_: str, tensors: list[Array], __: Any, wanted: list[int], ___: Any) -> Any:
    return [tensors[number].new_empty(tensors[number].shape) for number in wanted]


_forward.register_fake(_fake_results)
_forward.register_autograd(_backward, setup_context=_keep)
_gradients.register_fake(_fake_gradients)


def call(packed: tuple[str, list[Any], dict[str, Any]]) -> Any:
    """The result for a function's name and its packed arguments."""
    # The text describes the call in full, since a compiler keeps programs between processes.
    text = pickle.dumps(_template(packed)).hex()
    tensors, sizes = leaves(packed, _TENSOR), leaves(packed, _SIZE)
    example = _tried(text, tensors, sizes, _example(symbolic_sizes((tensors, sizes))))
    return _filled(_template(example), _forward(text, tensors, sizes), [])
