"""Which implementation an FIR filter runs in."""

from typing import Literal, Protocol, TypeAlias

from xdsp_backends import Shape, WindowSupport

from . import banded, direct_sum, overlap_save, short_call
from .banded import Banded
from .direct_sum import DirectSum
from .fir_sum import FirSum
from .overlap_save import OverlapSave
from .short_call import Short

Method = Literal["direct", "fft", "auto"]
METHODS: tuple[Method, ...] = ("direct", "fft", "auto")
Layout: TypeAlias = Short | DirectSum | OverlapSave | Banded

# What the banded form costs per output beside its multiply-adds; see benchmarks/fit_costs.py.
_BANDED_OVERHEAD = 120
# With fewer multiply-adds a row is all overhead, and the product has less of that than the FFT.
_SMALL_ROW = 2**18
#: From this length on, the ends of a row no longer matter to its plan.
LONG_ROW = 2**16


class Capabilities(Protocol):
    """A `Backend`, or what a cached plan knows of one."""

    @property
    def window_support(self) -> WindowSupport: ...
    @property
    def is_chunked(self) -> bool: ...


def banded_cost(taps: float) -> float:
    """The cost of one output."""
    return taps + _BANDED_OVERHEAD


def short_layout(be: Capabilities, fir_sum: FirSum, length: int, batch: Shape) -> Short | None:
    """The first row of `choose`, for a caller that would not use any other layout."""
    has_views = be.window_support.multiplies_views and not be.is_chunked
    return short_call.layout(fir_sum, batch, length) if has_views else None


def choose(
    be: Capabilities,
    fir_sum: FirSum,
    method: Method = "direct",
    length: int = LONG_ROW,
    batch: Shape | None = None,
) -> Layout:
    """For rows of about `length` outputs. A single call with one filter also gives its `batch`."""
    (taps, up, down, _), support = fir_sum, be.window_support
    if method != "fft":
        if batch is not None and (short := short_layout(be, fir_sum, length, batch)):
            return short
        repeats_soon = max(up, down) <= (support.longest_period or LONG_ROW)
        if direct_sum.terms(fir_sum) <= support.most_terms and repeats_soon:
            return direct_sum.layout(fir_sum)
    if method != "direct":
        cost, points = overlap_save.best_block(taps, max(length, 1) * down)
        pays = cost * down < banded_cost(taps / up) and taps / up * length > _SMALL_ROW
        if method == "fft" or pays:
            return overlap_save.with_points(fir_sum, points)
    return banded.cheapest(fir_sum, support, min(1 << (length | 32).bit_length(), LONG_ROW))
