"""Which implementation an FIR filter runs in."""

from math import prod
from typing import Literal, Protocol, TypeAlias

from xdsp_backends import Shape, WindowSupport

from . import banded, direct_sum, overlap_save
from .banded import Banded
from .direct_sum import DirectSum
from .fir_sum import FirSum
from .overlap_save import OverlapSave

Method = Literal["direct", "fft", "auto"]
METHODS: tuple[Method, ...] = ("direct", "fft", "auto")
Layout: TypeAlias = DirectSum | OverlapSave | Banded

# What the banded form costs per output beside its multiply-adds; see benchmarks/fit_costs.py.
_BANDED_OVERHEAD = 120
# With fewer multiply-adds a row is all overhead, and the product has less of that than the FFT.
_SMALL_ROW = 2**18
# The banded matrix of a long filter costs this many times a short one's plan, which a few short
# rows do not repay.
_LONG_FILTER_PLAN, _SHORT_ROW, _FEW_OUTPUTS = 16, 12_000, 2**15
#: With more terms for each output, overlap-save may beat a direct sum in one pass.
FEW_TERMS = 128
#: From this length on, the ends of a row no longer matter to its plan.
LONG_ROW = 2**16


class Capabilities(Protocol):
    """A `Backend`, or what a cached plan knows of one."""

    @property
    def window_support(self) -> WindowSupport: ...


def banded_cost(taps: float) -> float:
    """The cost of one output."""
    return taps + _BANDED_OVERHEAD


def is_short(
    be: Capabilities, fir_sum: FirSum, length: int, batch: Shape, method: str = "auto"
) -> bool:
    """Whether a call of `length` outputs in each row has too few terms to repay any plan."""
    if not (most := be.window_support.most_unplanned) or max(fir_sum.up, fir_sum.down) > LONG_ROW:
        return False
    outputs = prod(batch) * length
    if method == "direct" and length <= _SHORT_ROW and outputs <= _FEW_OUTPUTS:
        most *= _LONG_FILTER_PLAN
    return 0 < outputs * direct_sum.terms(fir_sum) <= most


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
        repeats_soon = max(up, down) <= (support.longest_period or LONG_ROW)
        most = support.most_terms if method == "direct" else min(support.most_terms, FEW_TERMS)
        most = most * max(down, up) // up if support.shares_long_sums else most
        has_few_terms = direct_sum.terms(fir_sum) <= most and repeats_soon
        if has_few_terms or (batch is not None and is_short(be, fir_sum, length, batch, method)):
            return direct_sum.layout(fir_sum)
    if method != "direct":
        cost, points = overlap_save.best_block(taps, max(length, 1) * down)
        pays = cost * down < banded_cost(taps / up) and taps / up * length > _SMALL_ROW
        if method == "fft" or pays:
            return overlap_save.with_points(fir_sum, points)
    return banded.cheapest(fir_sum, support, min(1 << (length | 32).bit_length(), LONG_ROW))
