"""The discrete cosine and sine transforms."""

from typing import Any, Literal, NamedTuple

from xdsp_backends import Array, Backend, DType, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import at_most, from_last, to_last
from .._core.checks import as_flag, as_int
from .._core.dtypes import working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, resized
from .._core.running import RowWork, on_rows, run
from .._core.workers import set_workers
from .._kernels.fft.cosine import Trigonometric, transform
from .transforms import INVERSE_NORMS, Norm, as_norm, default_length
from .transforms_nd import Ints, sizes_and_axes

Type = Literal[1, 2, 3, 4]


class _CosineOptions(NamedTuple):
    """Which transform, and the arguments that they all share, as the caller gave them."""

    name: str
    type: object
    norm: Norm
    workers: Any
    orthogonalize: object

    def checked(self, n: int) -> Trigonometric:
        is_sine, kind, norm = "s" in self.name, as_int(self.type, "type"), as_norm(self.norm)
        if not 1 <= kind <= 4:
            raise ValueError(f"type must be 1, 2, 3 or 4, got {kind}")
        if kind == 1 and n == 1 and not is_sine:
            raise ValueError("a cosine transform of type=1 needs at least two points, got 1")
        if self.name[0] == "i":
            kind, norm = {2: 3, 3: 2}.get(kind, kind), INVERSE_NORMS[norm]
        orthogonal = norm == "ortho" if self.orthogonalize is None else self.orthogonalize
        return Trigonometric(is_sine, kind, n, norm, as_flag(orthogonal, "orthogonalize"))


def _in_turn(
    be: Backend, x: Array, dtype: DType, steps: tuple[tuple[int, Trigonometric], ...]
) -> Array:
    for axis, wanted in steps:
        # A library's own transform manages the cache and the threads itself.
        work = RowWork(transform, dtype, (wanted,), 0 if be.routines.transform else 4)
        x = from_last(be, on_rows(be, to_last(be, x, axis), work), axis)
    return x if steps else be.copy(be.cast(x, dtype))


def _call(x: object, lengths: object, axes: object, options: _CosineOptions) -> Array:
    if options.workers is not None:
        with set_workers(options.workers):
            return _call(x, lengths, axes, options._replace(workers=None))
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    if options.name.endswith("n"):
        sizes, checked = sizes_and_axes(be, x, lengths, axes, "fft")
    else:
        checked = (axis_of(x, axes),)
        sizes = [resized(be, x, checked[0], lengths, "n") or default_length("fft", 0, "n")]
        x = x if lengths is None else at_most(x, checked[0], sizes[0])
    dtype, routine = working_dtype(be, x), be.routines.transform
    # SciPy ignores `orthogonalize` for complex input.
    if routine and (lengths is None or len(sizes) == 1) and sizes and x.size and dtype.kind != "c":
        is_sine, kind, _, norm, orthogonal = options.checked(min(sizes))
        name, x = "dst" if is_sine else "dct", be.cast(x, dtype)
        if len(sizes) == 1:
            n = None if lengths is None else sizes[0]
            return routine(name, x, kind, n, checked[0], norm, orthogonalize=orthogonal)
        chosen = None if len(checked) == x.ndim else checked  # the default is quicker
        return routine(f"{name}n", x, kind, None, chosen, norm, orthogonalize=orthogonal)
    steps = tuple(zip(checked, map(options.checked, sizes), strict=True))
    return run(be, _in_turn, x, dtype, steps)


@public
def dct(
    x: Input[ArrayT],
    type: Type = 2,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """The cosine transform; of type 2, `y[k] = 2 sum_m x[m] cos(pi k (2 m + 1) / (2 n))`.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `n` along `axis`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.dct([1, 1, 1, 1])
    array([8., 0., 0., 0.])
    """
    return _call(x, n, axis, _CosineOptions("dct", type, norm, workers, orthogonalize))


@public
def idct(
    x: Input[ArrayT],
    type: Type = 2,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """The inverse of `dct`: types 2 and 3 exchanged, and divided by the period of about `2 n`.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `n` along `axis`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.idct(xdsp.dct([1, 2, 3]))
    array([1., 2., 3.])
    """
    return _call(x, n, axis, _CosineOptions("idct", type, norm, workers, orthogonalize))


@public
def dst(
    x: Input[ArrayT],
    type: Type = 2,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """The sine transform; of type 2, `y[k] = 2 sum_m x[m] sin(pi (k + 1) (2 m + 1) / (2 n))`.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `n` along `axis`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.dst([1, 0, 0], type=1)
    array([1.4142, 2.    , 1.4142])
    """
    return _call(x, n, axis, _CosineOptions("dst", type, norm, workers, orthogonalize))


@public
def idst(
    x: Input[ArrayT],
    type: Type = 2,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """The inverse of `dst`: types 2 and 3 exchanged, and divided by the period of about `2 n`.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    n
        The length of the transform; `x` is cropped or zero-padded to it.
    axis
        The axis to transform. All others are a batch.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `n` along `axis`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.idst(xdsp.dst([1, 2, 3]))
    array([1., 2., 3.])
    """
    return _call(x, n, axis, _CosineOptions("idst", type, norm, workers, orthogonalize))


@public
def dctn(
    x: Input[ArrayT],
    type: Type = 2,
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    *,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """`dct` along each of several axes.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `s` along `axes`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.dctn(np.ones((2, 3)), s=(4, 4)).shape
    (4, 4)
    """
    return _call(x, s, axes, _CosineOptions("dctn", type, norm, workers, orthogonalize))


@public
def idctn(
    x: Input[ArrayT],
    type: Type = 2,
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """`idct` along each of several axes.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `s` along `axes`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.idctn(xdsp.dctn([1, 2, 3]))
    array([1., 2., 3.])
    """
    return _call(x, s, axes, _CosineOptions("idctn", type, norm, workers, orthogonalize))


@public
def dstn(
    x: Input[ArrayT],
    type: Type = 2,
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """`dst` along each of several axes.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `s` along `axes`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.dstn(np.ones((2, 3)), s=(4, 4)).shape
    (4, 4)
    """
    return _call(x, s, axes, _CosineOptions("dstn", type, norm, workers, orthogonalize))


@public
def idstn(
    x: Input[ArrayT],
    type: Type = 2,
    s: Ints = None,
    axes: Ints = None,
    norm: Norm = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> ArrayT:
    """`idst` along each of several axes.

    Parameters
    ----------
    x
        The input, of any shape.
    type
        From 1 to 4: whether the samples (2), the frequencies (3), both (4) or neither (1) are
        offset by half a step.
    s
        The length of the transform along each of `axes`; -1 keeps that of `x`.
    axes
        The axes to transform; None stands for the last `len(s)`, or for all.
    norm
        Where the factor of one over the number of points goes: on the inverse transform
        (`"backward"`, the default), on the forward one (`"forward"`), or as its square root on both
        (`"ortho"`).
    overwrite_x
        Accepted; `x` is never changed.
    workers
        The most threads to use, where the library has any; -1 and None mean all.
    orthogonalize
        Weight the end samples so that the matrix is orthogonal; by default if `norm` is `"ortho"`.

    Returns
    -------
    y : array
        The shape of `x`, with `s` along `axes`. It is real if `x` is.

    Examples
    --------
    >>> xdsp.idstn(xdsp.dstn([1, 2, 3]))
    array([1., 2., 3.])
    """
    return _call(x, s, axes, _CosineOptions("idstn", type, norm, workers, orthogonalize))
