"""Streaming rate conversion."""

from math import ceil, floor, lcm
from typing import Any

from xdsp_backends import Array, Backend

from .._core import edges
from .._core.checks import as_choice, as_flag
from .._core.dtypes import DType
from .._core.edges import Ends
from .._core.inputs import backend_of, broadcast_batch
from .._core.running import Treatment
from .._fourier.windows import Window, is_named
from .._kernels import farrow, fir
from .._multirate.polyphase import STATISTICS, Polyphase, as_fill, resampler
from .._multirate.rates import Quality, converter
from .history import WithHistory
from .processor import Header, snapshot

_NEED_THE_END = ("wrap", "line", *STATISTICS)


class Resampler(WithHistory):
    """`resample_poly` in blocks. After `n` samples, `ceil(n up / down)` have come out.

    Blocks that are a multiple of `down` long give outputs of equal length. The options are those
    of `resample_poly`, but for the `padtype`s that need the end of the signal at its start.

    Examples
    --------
    >>> p = xdsp.stream.Resampler(147, 160)
    >>> y, state = p.step(np.ones(480), p.init(np.ones(480)))
    >>> y.shape, p.latency, p.flush(state).shape
    ((441,), 10, (10,))
    """

    def __init__(
        self,
        up: int,
        down: int,
        *,
        window: Window | Array = ("kaiser", 5.0),
        padtype: str = "constant",
        cval: complex | None = None,
        isolate_nonfinite: bool = True,
    ) -> None:
        be = backend_of(window=None if is_named(window) else window, cval=cval)
        mode = as_choice(padtype, "padtype", edges.MODES + STATISTICS)
        if mode in _NEED_THE_END:
            raise ValueError(
                f'padtype={mode!r} needs the end of the signal to begin; use "edge" or "reflect"'
            )
        self._fill = snapshot(as_fill(be, cval, mode))
        self._describe(resampler(be, up, down, window), mode, isolate_nonfinite)

    @classmethod
    def from_rates(
        cls,
        fs_in: float,
        fs_out: float,
        *,
        quality: Quality = "high",
        isolate_nonfinite: bool = True,
    ) -> "Resampler":
        """`resample_rate` in blocks."""
        self = cls.__new__(cls)
        self._describe(converter(fs_in, fs_out, quality), "constant", isolate_nonfinite)
        return self

    def _describe(self, design: Polyphase | farrow.Farrow, mode: str, isolate: Any) -> None:
        self._isolate = as_flag(isolate, "isolate_nonfinite")
        ratio = design.ratio
        self._down, self._up = ratio.as_integer_ratio()
        # The outputs are delayed until they depend on no later input than their own time.
        if isinstance(design, farrow.Farrow):
            self._latency = ceil(design.margin / ratio)
            self._history = ceil(self._latency * ratio) + design.margin
            self._design: Polyphase | farrow.Farrow = design._replace(delay=self._latency)
            return
        taps, up, down, skew = design.taps, design.up, design.down, design.skew
        reach = (taps.shape[-1] - 1 - skew) // up, -(-skew // up)
        self._ends = Ends(mode, *reach) if up != down else Ends()
        self._latency = max(-(-skew // down), ceil((self._ends.needed - 1) / ratio))
        skew -= self._latency * down
        self._history = floor((taps.shape[-1] - 1 - skew) / up)
        self._design = design._replace(taps=snapshot(taps), skew=skew)
        self._coefficients = (self._design.taps, self._fill)

    def _initial(self, be: Backend, header: Header) -> tuple[Array, ...]:
        if isinstance(self._design, Polyphase):
            broadcast_batch(block=header.channels, filter=self._design.taps.shape[:-1])
        return super()._initial(be, header)

    def _period(self) -> int:
        design = self._design
        return lcm(self._down, design.stride) if isinstance(design, farrow.Farrow) else self._down

    def _items(self, samples: int) -> int:
        return -(-samples * self._up // self._down)

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> tuple[Any, ...]:
        design, treatment = self._design, Treatment(dtype, self._isolate)
        if isinstance(design, farrow.Farrow):
            return farrow.apply, design, treatment, range(first, first + count)
        return fir.apply, design.plan(be, dtype, count), treatment, range(first, first + count)
