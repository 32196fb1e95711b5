"""Cutting a signal in frames, and adding frames up again."""

from xdsp_backends import Array, Backend, check_fixed, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import to_last
from .._core.checks import as_size, check_result
from .._core.dtypes import working_dtype
from .._core.inputs import as_signal, axis_of, backend_of, other_axes
from .._core.running import run
from .._kernels import frames as kernels


def _framed(be: Backend, x: Array, size: int, hop: int, axis: int) -> Array:
    x = to_last(be, x, axis)
    if x.shape[-1] < size:
        return be.zeros((*x.shape[:-1], 0, size), be.dtype_of(x))
    return be.copy(be.frames(x, size, min(hop, x.shape[-1])))


@public
def frame(x: Input[ArrayT], size: int, hop: int, *, axis: int = -1) -> ArrayT:
    """The whole frames of a signal, as `stft` takes them: `y[..., p, m] = x[..., p hop + m]`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    size
        The samples in a frame.
    hop
        The samples from the start of one frame to that of the next.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    frames : array
        `(..., frames, size)`, in the dtype of `x`. There are none if `x` is shorter than `size`.

    Examples
    --------
    >>> xdsp.frame([1, 2, 3, 4, 5, 6], 3, 2)
    array([[1, 2, 3],
           [3, 4, 5]])
    """
    be = backend_of(x=x)
    x, size, hop = as_signal(be, x, "x"), as_size(size, "size"), as_size(hop, "hop")
    axis = axis_of(x, axis)
    check_result(be, (*other_axes(x, axis), max((x.shape[axis] - size) // hop + 1, 0)), size)
    return run(be, _framed, x, size, hop, axis)


def _added(be: Backend, frames: Array, hop: int) -> Array:
    dtype, count = working_dtype(be, frames), frames.shape[-2]
    if not (count and frames.shape[-1]):
        return be.zeros((*frames.shape[:-2], max(count - 1, 0) * hop), dtype)
    hop = hop if count > 1 else frames.shape[-1]
    y = kernels.overlap_add(be, be.cast(frames, dtype), hop)
    return be.copy(y) if hop == frames.shape[-1] else y


@public
def overlap_add(frames: Input[ArrayT], hop: int) -> ArrayT:
    """The transpose of `frame`, as `istft` uses it: `y[..., t] = sum_p frames[..., p, t - p hop]`.

    Parameters
    ----------
    frames
        `(..., frames, size)`.
    hop
        The samples from the start of one frame to that of the next.

    Returns
    -------
    y : array
        `(..., (frames - 1) hop + size)`; empty if there are no frames.

    Examples
    --------
    >>> xdsp.overlap_add([[1, 2, 3], [3, 4, 5]], 2)
    array([1., 2., 6., 4., 5.])
    """
    be = backend_of(frames=frames)
    x, hop = as_signal(be, frames, "frames", 2), as_size(hop, "hop")
    check_fixed(x.shape, -2, -1)
    check_result(be, tuple(x.shape[:-2]), max(x.shape[-2] - 1, 0) * hop + x.shape[-1])
    return run(be, _added, x, hop)
