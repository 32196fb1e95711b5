"""Whole operations that an adapter may delegate to its library's own routines."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

Routine: TypeAlias = Callable[..., Any] | None


class Routines(NamedTuple):
    """None where the library has no such routine. Arguments are checked beforehand.

    xdsp decides when one is the faster choice, and always has a portable implementation too.
    """

    #: `(name, x, *arguments, **options)`: that transform of `scipy.fft`, less its `workers`.
    transform: Routine = None
    #: `(b, a, x, state, dtype)`: the transposed direct form of one polynomial or of sections, with
    #: the arguments and results of `Engines.recur`.
    recursion: Routine = None
    #: `(b, a, x, axis, irlen)`: `filtfilt` by Gustafsson's method, for finite float64.
    gustafsson: Routine = None
    #: `(x, box)`: the median of a box around each sample, with zeros beyond the ends. A box with a
    #: NaN gives any value; on the host, the other boxes may too.
    median: Routine = None
    #: `(x, h, mode, boundary, fill)`: the direct sum for one image, with SciPy's arguments.
    convolve2d: Routine = None
    #: `(x, h, starts, lengths)`: that part of the full direct sum over the last two axes of floats.
    convolve_images: Routine = None
    #: `(x, block, mask, starts)`: the block times the window of `x` at each of a range of starts,
    #: one result after the other. A NaN passes only through the elements that the mask selects.
    masked_products: Routine = None
    #: `(function, rule)`: the function, with `value, tangent = rule(arguments, their tangents)`.
    with_derivative: Routine = None
    #: These three take one signal, and the arguments of SciPy's.
    find_peaks: Routine = None
    peak_prominences: Routine = None
    peak_widths: Routine = None
