"""Dropping samples and inserting zeros."""

from xdsp_backends import Array, Backend, Kernel, public

from .._core.annotations import ArrayT, Input
from .._core.arrays import merge
from .._core.checks import as_int, as_size, check_result
from .._core.inputs import as_signal, axis_of, backend_of
from .._core.running import along


def _call(kernel: Kernel, x: object, factor: object, phase: object, axis: object) -> Array:
    be = backend_of(x=x)
    x = as_signal(be, x, "x")
    factor, phase = as_size(factor, "factor"), as_int(phase, "phase", 0)
    if phase >= factor:
        raise ValueError(f"phase must be less than factor={factor}, got {phase}")
    return along(be, kernel, x, axis_of(x, axis), factor, phase)


def every(be: Backend, x: Array, factor: int, phase: int = 0) -> Array:
    return be.copy(x[..., phase::factor] if phase < x.shape[-1] else x[..., :0])


@public
def downsample(x: Input[ArrayT], factor: int, *, phase: int = 0, axis: int = -1) -> ArrayT:
    """Keep every `factor`-th sample, `y[m] = x[m factor + phase]`, with no filter.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    factor
        The step from one kept sample to the next.
    phase
        The first sample that is kept; less than `factor`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        In the dtype of `x`: the shape of `x`, with `ceil((n - phase) / factor)` samples along
        `axis`.

    Examples
    --------
    >>> xdsp.downsample([0, 1, 2, 3, 4], 2, phase=1)
    array([1, 3])
    """
    return _call(every, x, factor, phase, axis)


def _zero_stuffed(be: Backend, x: Array, factor: int, phase: int) -> Array:
    check_result(be, x.shape[:-1], x.shape[-1] * factor)
    return merge(be, be.pad(x[..., None], phase, factor - 1 - phase)) if factor > 1 else be.copy(x)


@public
def upsample(x: Input[ArrayT], factor: int, *, phase: int = 0, axis: int = -1) -> ArrayT:
    """Insert zeros, `y[m factor + phase] = x[m]`, with no filter. The length is `n * factor`.

    Parameters
    ----------
    x
        The signal, of any shape with time along `axis`.
    factor
        The number of outputs for each input.
    phase
        How many zeros come before each sample; less than `factor`.
    axis
        The time axis. All others are a batch.

    Returns
    -------
    y : array
        In the dtype of `x`: the shape of `x`, with `n factor` samples along `axis`.

    Examples
    --------
    >>> xdsp.upsample([1, 2], 3)
    array([1, 0, 0, 2, 0, 0])
    """
    return _call(_zero_stuffed, x, factor, phase, axis)
