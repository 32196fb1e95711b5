"""What a plan depends on."""

from functools import lru_cache
from math import prod
from typing import Literal, NamedTuple

from xdsp_backends import Array, Backend, DType, Shape, WindowSupport, typical, typical_size

from .._core.arrays import merge
from .._core.coefficients import Cascade, Filter, Polynomials, Sections
from .._core.dtypes import DOUBLE, SINGLE, real_of
from .._kernels.fir import Method
from .._kernels.iir.direct_form import has_loop
from .._kernels.iir.recurrence_plan import depth_for
from .._kernels.iir.state_space import steady_state

Start = Literal["rest", "steady", "state"]


class Call(NamedTuple):
    """What a call knows of its signal."""

    dtype: DType
    #: Of the result, without its time axis.
    batch: Shape
    length: int
    start: Start = "rest"
    method: Method = "direct"

    @property
    def samples(self) -> int:
        return typical_size(self.batch) * self.length


class Device(NamedTuple):
    """The capabilities that a plan depends on; see `Backend`."""

    has_float64: bool
    window_support: WindowSupport
    solves_banded: bool
    holds_whole_rows: bool
    has_loop: bool

    @classmethod
    def of(cls, be: Backend) -> "Device":
        return cls(
            be.has_float64,
            be.window_support,
            be.compiles("solve_banded"),
            be.holds_whole_rows(),
            has_loop(be),
        )

    @property
    def widest(self) -> DType:
        return DOUBLE if self.has_float64 else SINGLE


class PlanSpec(NamedTuple):
    """The calls that one plan serves."""

    precision: DType
    start: Start
    method: Method
    #: The lengths that a row may have.
    lengths: range
    #: About how many samples each filter of a batch has to do.
    samples: int
    device: Device

    @staticmethod
    def rounded(be: Backend, given: Filter, call: Call) -> "PlanSpec":
        """For a plan that is cached, and that similar calls share."""
        is_fir = isinstance(given, Polynomials) and given.a.shape[-1] == 1
        call = call._replace(batch=typical(call.batch))
        return _rounded(call, typical(given.batch), is_fir, Device.of(be))

    @staticmethod
    def exact(be: Backend, given: Filter, call: Call) -> "PlanSpec":
        """For a plan that is built inside its one call."""
        rows = typical_size(call.batch) // max(typical_size(given.batch), 1)
        length, precision = max(call.length, 1), real_of(call.dtype)
        if (
            isinstance(given, Sections)
            and be.has_float64
            and real_of(be.dtype_of(given.sos)) == DOUBLE
        ):
            precision = DOUBLE  # no probe can tell if float32 would do
        lengths = range(length, length + 1)
        return PlanSpec(precision, call.start, call.method, lengths, rows * length, Device.of(be))

    @property
    def depth(self) -> int:
        return depth_for(self.lengths[-1])

    def for_rows_of(self, length: int) -> "PlanSpec":
        """That of a part of a filter, which starts from rest."""
        return self._replace(start="rest", lengths=range(length, length + 1))


@lru_cache(maxsize=256)
def _rounded(call: Call, filters: Shape, is_fir: bool, device: Device) -> PlanSpec:
    # A recursion takes long to plan, so its plan serves a wide range of lengths.
    bits = 1 if is_fir or call.start == "state" else 3
    length = max(call.length, 1)
    shortest = 1 << (length.bit_length() - 1) // bits * bits
    samples = prod(call.batch) * length // max(prod(filters), 1)
    samples = 0 if is_fir else 1 << depth_for(samples) >> 2
    lengths = range(shortest, shortest << bits)
    return PlanSpec(real_of(call.dtype), call.start, call.method, lengths, samples, device)


def steady_if_needed(be: Backend, cascade: Cascade, spec: PlanSpec) -> Array:
    """(..., 1, direct states): the state under a constant 1, if the filter starts so."""
    if spec.start != "steady":
        return None
    return merge(be, steady_state(be, cascade))[..., None, :]
