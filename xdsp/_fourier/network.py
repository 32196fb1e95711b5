"""A network of butterflies in which every 2 x 2 matrix is free, so that it can be learned."""

from operator import index

import numpy as np

from xdsp_backends import Array, Backend, is_reading_bytecode, public

from .._core.annotations import AnyInput
from .._core.arrays import conj, swap
from .._core.dtypes import working_dtype
from .._core.inputs import as_signal, backend_of, is_host
from .._core.running import run
from .operators import REVERSED, WHOLE, Operator


def _transposed(be: Backend, blocks: Array) -> Array:
    return be.copy(swap(be, blocks))


def _adjoint(be: Backend, blocks: Array) -> Array:
    return be.copy(conj(be, swap(be, blocks)))


def _inverted(be: Backend, blocks: Array) -> Array:
    """Each is scaled first, so that its determinant stays in range."""
    xp = be.xp
    size = xp.max(xp.abs(be.detached(blocks)), axis=(-2, -1), keepdims=True)
    (a, b), (c, d) = (xp.unstack(row, axis=-1) for row in xp.unstack(blocks / size, axis=-2))
    adjugate = xp.stack([xp.stack([d, -b], axis=-1), xp.stack([-c, a], axis=-1)], axis=-2)
    return adjugate / (a * d - b * c)[..., None, None] / size


@public
def _changed(name: str, blocks: Array) -> Array:
    change = {"T": _transposed, "H": _adjoint, "inverse": _inverted}[name]
    changed = run(backend_of(blocks=blocks), change, blocks)
    if name == "inverse" and is_host(blocks) and np.isfinite(blocks).all():
        for stage, number in np.argwhere(~np.isfinite(changed).all(axis=(-2, -1)))[:1].tolist():
            raise ValueError(f"blocks[{stage}, {number}] is singular, so there is no inverse")
    return changed


@public
def _as_blocks(blocks: object) -> Array:
    be = backend_of(blocks=blocks)
    given = as_signal(be, blocks, "blocks", 0)
    if given.ndim != 4 or tuple(given.shape[1:]) != (2 ** given.shape[0] // 2, 2, 2):
        raise ValueError(
            f"blocks must have shape (g, n / 2, 2, 2) with n = 2^g, got {tuple(given.shape)}"
        )
    return be.copy(be.cast(given, working_dtype(be, given)))


class ButterflyNetwork(Operator):
    """The product that `butterfly_network` returns. Immutable."""

    _data = ("_blocks",)

    def __init__(self, blocks: Array, which: int) -> None:
        super().__init__(2 ** index(blocks.shape[0]), ((blocks, which),))
        if is_host(blocks) and not is_reading_bytecode():
            blocks.flags.writeable = False

    @property
    def _tables(self) -> tuple[Array, ...]:
        return (self._blocks,)

    @_tables.setter
    def _tables(self, tables: tuple[Array, ...]) -> None:
        (self._blocks,) = tables

    @property
    def blocks(self) -> Array:
        """Shape `(g, n / 2, 2, 2)`. It is the one leaf of the pytree, and not a copy."""
        return self._blocks

    @property
    def stages(self) -> tuple[Operator, ...]:
        """The factors, from left to right."""
        stages = tuple(
            Operator(self._n, ((self._blocks, i),)) for i in range(self._blocks.shape[0])
        )
        return stages if self._which == (WHOLE,) else stages[::-1]

    def _reversed(self, change: str) -> "ButterflyNetwork":
        which = REVERSED if self._which == (WHOLE,) else WHOLE
        return ButterflyNetwork(_changed(change, self._blocks), which)

    @property
    def T(self) -> "ButterflyNetwork":
        """The transpose: each block transposed, and the stages in the other order."""
        return self._reversed("T")

    @property
    def H(self) -> "ButterflyNetwork":
        """The conjugate transpose."""
        return self._reversed("H")

    def inverse(self) -> "ButterflyNetwork":
        """Each block inverted, and the stages in the other order.

        Returns
        -------
        network : ButterflyNetwork
            A singular block is refused on the host, and gives infinities or NaNs on a device.
        """
        return self._reversed("inverse")


def butterfly_network(blocks: AnyInput) -> ButterflyNetwork:
    """The product `A1 ... Ag` of `g` stages of free butterflies, for `n = 2^g`, as a value.

    `Ai` has `2^(i-1)` equal squares down its diagonal. In each, the elements `j` of the first half
    and of the second meet in one 2 x 2 matrix. There is no permutation, so the DFT is
    `butterfly_network(f.blocks) @ f.permutation` for `f = butterflies(n)`.

    Parameters
    ----------
    blocks
        `(g, n / 2, 2, 2)`: `blocks[i]` holds the matrices of `A(i+1)`, square by square. Real ones
        keep a real signal real. They are copied, and the result is differentiable in them.

    Returns
    -------
    network : ButterflyNetwork
        An operator of shape `(n, n)`, and a JAX pytree whose leaf is `blocks`.

    Examples
    --------
    >>> hadamard = xdsp.butterfly_network(np.broadcast_to([[1, 1], [1, -1]], (2, 2, 2, 2)))
    >>> hadamard @ [0, 1, 0, 0]
    array([ 1., -1.,  1., -1.])
    """
    return ButterflyNetwork(_as_blocks(blocks), WHOLE)
