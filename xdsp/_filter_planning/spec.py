"""What a filter plan depends on."""

from typing import Literal, NamedTuple

from xdsp_backends import Array, Backend, DType, Shape, WindowSupport, typical_size

from .._core.arrays import merge
from .._core.coefficients import Cascade
from .._core.dtypes import DOUBLE, SINGLE
from .._kernels.fir import Method
from .._kernels.iir.recurrence_plan import depth_for
from .._kernels.iir.state_space import steady_state

Start = Literal["rest", "steady", "state"]


class FilterCall(NamedTuple):
    """What a call knows of its signal."""

    dtype: DType
    #: Of the result, without its time axis.
    batch: Shape
    length: int
    start: Start = "rest"
    method: Method = "direct"
    #: Whether many calls will share the plan, as in a stream.
    is_repeated: bool = False

    @property
    def samples(self) -> int:
        return typical_size(self.batch) * self.length


class Device(NamedTuple):
    """The capabilities that a plan depends on; see `Backend`."""

    has_float64: bool
    window_support: WindowSupport
    solves_banded: bool
    is_chunked: bool

    @property
    def widest(self) -> DType:
        return DOUBLE if self.has_float64 else SINGLE


class PlanSpec(NamedTuple):
    """A call, with its sizes rounded so that similar calls share a plan."""

    precision: DType
    start: Start
    method: Method
    #: The lengths of a row that the plan must serve.
    lengths: range
    #: About how many samples each filter of a batch has to do.
    samples: int
    device: Device

    @property
    def depth(self) -> int:
        return depth_for(self.lengths[-1])

    def for_rows_of(self, length: int) -> "PlanSpec":
        """Those of a part of a filter, which starts from rest."""
        return self._replace(start="rest", lengths=range(length, length + 1))


def steady_if_needed(be: Backend, cascade: Cascade, spec: PlanSpec) -> Array:
    """(..., 1, direct states): the state under a constant 1, if the filter starts so."""
    if spec.start != "steady":
        return None
    return merge(be, steady_state(be, cascade))[..., None, :]
