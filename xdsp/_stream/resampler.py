"""Streaming rate conversion."""

from collections.abc import Hashable
from math import ceil, floor

from xdsp_backends import Backend, public

from .._core import edges
from .._core.annotations import AnyInput
from .._core.checks import as_choice, as_flag, check_fits
from .._core.dtypes import DType
from .._core.edges import Ends, as_fill
from .._core.inputs import backend_of, broadcast_batch
from .._core.running import Numerics
from .._fourier.windows import Window, if_array, is_named
from .._kernels import fir
from .._multirate.lowpass import Quality
from .._multirate.polyphase import STATISTICS, Polyphase, resampler
from .._multirate.rates import converter
from .._multirate.stages import Converter, by_direct_sums, choose
from .history import Emitter, Polyphased
from .processor import Arrays, Header, snapshot

_NEED_THE_END = ("wrap", "line", *STATISTICS)


class Resampler(Polyphased):
    """`resample_poly` in blocks. After `n` samples, `ceil(n up / down)` have come out.

    Blocks that are a multiple of `down` long give outputs of equal length.

    Parameters
    ----------
    up
        The factor by which the rate is raised.
    down
        The factor by which it is then lowered.
    window
        The window that the low-pass is designed with, as a name or a tuple such as
        `("kaiser", 5.0)`; or the low-pass itself, `(..., taps)`.
    padtype
        How the signal continues beyond its ends: `"constant"`, `"edge"`, `"symmetric"`,
        `"reflect"`, `"antisymmetric"`, `"antireflect"` or `"smooth"` (the slope at each end).
    cval
        The constant of `"constant"`; zero by default.
    isolate_nonfinite
        Confine a NaN or infinity to the outputs that depend on it. False is a little faster.
    axis
        The time axis of a block.

    Examples
    --------
    >>> p = xdsp.stream.Resampler(147, 160)
    >>> y, state = p.step(np.ones(480), p.init(np.ones(480)))
    >>> y.shape, p.latency, p.flush(state).shape
    ((441,), 10, (10,))
    """

    _design: Polyphase | Converter

    @public
    def __init__(
        self,
        up: int,
        down: int,
        *,
        window: Window | AnyInput = ("kaiser", 5.0),
        padtype: str = "constant",
        cval: AnyInput | None = None,
        isolate_nonfinite: bool = True,
        axis: int = -1,
    ) -> None:
        super().__init__(axis)
        be = backend_of(window=if_array(window), cval=cval)
        mode = as_choice(padtype, "padtype", edges.MODES + STATISTICS)
        if mode in _NEED_THE_END:
            raise ValueError(
                f'padtype={mode!r} needs the end of the signal to begin; use "edge" or "reflect"'
            )
        self._fill = snapshot(as_fill(be, cval, mode))
        self._data = ("_fill",) if is_named(window) else ("_taps", "_fill")
        self._describe(resampler(be, up, down, window), mode, isolate_nonfinite)

    @classmethod
    @public
    def from_rates(
        cls,
        fs_in: float,
        fs_out: float,
        *,
        quality: Quality = "high",
        isolate_nonfinite: bool = True,
        axis: int = -1,
    ) -> "Resampler":
        """`resample_rate` in blocks.

        Parameters
        ----------
        fs_in
            The sample rate of the signal, in hertz or any other unit.
        fs_out
            The sample rate of the result, in the same unit.
        quality
            `"fast"`, `"high"` or `"best"`: flat up to 80%, 90% or 95% of the lower Nyquist
            frequency, with aliases below -80, -125 or -160 dB.
        isolate_nonfinite
            Confine a NaN or infinity to the outputs that depend on it. False is a little
            faster.
        axis
            The time axis of a block.

        Returns
        -------
        resampler : Resampler
            After `n` samples, `ceil(n fs_out / fs_in)` have come out of it.
        """
        self = cls.__new__(cls)
        Polyphased.__init__(self, axis)
        self._isolate = as_flag(isolate_nonfinite, "isolate_nonfinite")
        self._design = design = converter(fs_in, fs_out, quality)
        self._down, self._up = design.ratio.as_integer_ratio()
        # The outputs are delayed until they depend on no later input than their own time.
        self._latency, self._repeat = ceil(design.margin / design.ratio), design.period
        self._history, self._first = (
            ceil(self._latency * design.ratio) + design.margin,
            -self._latency,
        )
        check_fits(self._history, f"a stream from {fs_in} to {fs_out}", "chain two of them")
        return self

    def _describe(self, design: Polyphase, mode: str, isolate: object) -> None:
        self._isolate = as_flag(isolate, "isolate_nonfinite")
        ratio = design.ratio
        self._down, self._up = ratio.as_integer_ratio()
        self._repeat = self._down
        taps, up, down, skew = design.taps, design.up, design.down, design.skew
        reach = (taps.shape[-1] - 1 - skew) // up, -(-skew // up)
        self._ends = Ends(mode, *reach) if up != down else Ends()
        self._latency = max(-(-skew // down), ceil((self._ends.needed - 1) / ratio))
        skew -= self._latency * down
        self._history = floor((taps.shape[-1] - 1 - skew) / up)
        self._taps, self._design = snapshot(taps), design._replace(taps=None, skew=skew)

    def _initial(self, be: Backend, header: Header) -> Arrays:
        if isinstance(self._design, Polyphase):
            broadcast_batch(block=header.channels, filter=self._taps.shape[:-1])
        return super()._initial(be, header)

    def _identity(self) -> tuple[Hashable, ...]:
        return *super()._identity(), self._history

    def _polyphase(self) -> Polyphase | None:
        if isinstance(self._design, Polyphase):
            return self._design._replace(taps=self._taps)
        form = None if self._design.factors else choose(self._design)
        return form if isinstance(form, Polyphase) else None

    def _items(self, samples: int) -> int:
        return -(-samples * self._up // self._down)

    def _emitter(self, be: Backend, dtype: DType, first: int, count: int) -> Emitter:
        design, numerics = self._design, Numerics(dtype, self._isolate)
        if isinstance(design, Converter):
            first += self._first
            return Emitter(by_direct_sums, (design, numerics, range(first, first + count)))
        plan = design._replace(taps=self._taps).plan(be, dtype, count)
        return Emitter(fir.apply, (plan, numerics, range(first, first + count)))
