"""Device sections with a derivative rule of their own, which spares differentiating their plan.

A section solves a * y = b * x. So its tangent solves a * dy = b * dx + db * x - da * y: the same
poles, on another input. The transpose of that is the same recursion, backwards.
"""

from functools import partial
from math import nan
from typing import Any, NamedTuple

from xdsp_backends import Array, Backend, batch_shape, blocks_for, map_arrays

from .._core.arrays import in_precision, join, to_length
from .._core.coefficients import Sections
from .._core.extended import Extended
from .._core.running import Numerics
from .._kernels import nonfinite
from .._kernels.iir import recurrence, small_plan, state_space
from . import device_plans
from .spec import PlanSpec


def _output(be: Backend, options: tuple[PlanSpec, Numerics], sos: Array, x: Array) -> Array:
    return device_plans.plan(be, Sections(sos), options[0]).run(be, x, None, options[1])[0]


def _delayed(be: Backend, x: Array) -> list[Array]:
    padded, n = be.pad(x, 2, 0), x.shape[-1]
    return [x, padded[..., 1 : n + 1], padded[..., :n]]


def _numerator(be: Backend, sos: Array, x: Array) -> Array:
    first, *others = (sos[..., k : k + 1] * own for k, own in enumerate(_delayed(be, x)))
    return sum(others, first)


def _tangent(be: Backend, options: tuple[PlanSpec, Numerics], given: Any, tangents: Any) -> Any:
    """The output and its tangent. The sections share one loop, so that one is compiled."""
    xp, (spec, numerics), n = be.xp, options, given[1].shape[-1]
    signals = small_plan.Signals(n, spec.samples, spec.precision, may_pad=True)

    def section(both: tuple[Array, Array], taps: tuple[Array, Array]) -> tuple[Any, None]:
        (x, dx), sos = both, taps[0]
        all_pole = join(be, be.pad(sos[..., 3:4], 0, 2), sos[..., 3:])
        z = state_space.careful_section_matrix(be, xp.stack([sos, all_pole]))
        plans = small_plan.build(be, z, signals)._replace(ceiling=None)  # so it stays linear
        steps = plans.levels[0].gather.shape[-2]

        def solved(which: int, right: Array) -> Array:
            plan = map_arrays(lambda matrices: matrices[which], plans)
            rest = be.zeros((*right.shape[:-1], 2), be.dtype_of(right))
            right = to_length(be, right, blocks_for(n, steps) * steps)
            return recurrence.run(be, right, rest, plan)[0][..., :n]

        y, (own, change) = solved(0, x), (in_precision(be, part, spec.precision) for part in taps)
        forcing = _numerator(be, change, x) - _numerator(be, change[..., 3:], y)
        return (y, solved(1, _numerator(be, own, dx) + forcing)), None

    shape, dtype = (*batch_shape(given[1], given[0]), n), numerics.dtype
    start = tuple(
        xp.broadcast_to(in_precision(be, be.cast(pair[1], dtype), spec.precision), shape)
        for pair in (given, tangents)
    )
    both = be.scan(
        section, start, tuple(xp.moveaxis(pair[0], -2, 0) for pair in (given, tangents))
    )[0]
    return tuple(be.cast(part, dtype) for part in both)


class WithDerivative(NamedTuple):
    """A form, for filtering from rest."""

    #: With a[0] = 1, and numerators of like sizes.
    sos: Array
    spec: PlanSpec

    def run(
        self, be: Backend, x: Array, state: Extended, numerics: Numerics
    ) -> tuple[Array, Extended]:
        options, attach = (self.spec, numerics._replace(isolate=False)), be.routines.with_derivative
        assert attach
        filtered = partial(
            attach(partial(_output, be, options), partial(_tangent, be, options)), self.sos
        )

        def mark(y: Array, bad: Array) -> Array:
            return be.xp.where(be.arange(y.shape[-1]) >= nonfinite.first_true(be, bad), nan, y)

        x = be.cast(x, numerics.dtype)
        y = nonfinite.guarded(be, (x,), filtered, mark) if numerics.isolate else filtered(x)
        return y, None


def plan(be: Backend, given: Sections, spec: PlanSpec) -> WithDerivative:
    return WithDerivative(join(be, *device_plans.as_cascade(be, given, spec)), spec)
