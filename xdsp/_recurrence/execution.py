"""Running a form over a whole signal."""

from xdsp_backends import Array, Backend, Recursion, batch_shape, map_arrays, typical_length

from .._core.extended import Extended
from .._core.running import Numerics, within_memory
from .composites import Series
from .forms import Blocked, DirectForm, Form

# Forms of several steps keep this many times their input in use between those.
_BETWEEN_STEPS = 4


def _step(
    be: Backend, x: Array, state: Extended, operands: tuple[Form, Numerics]
) -> tuple[Array, Extended]:
    return operands[0].run(be, x, state, operands[1])


def _output(be: Backend, x: Array, operands: tuple[Form, Numerics]) -> Array:
    return _step(be, x, None, operands)[0]


def _with_batch(be: Backend, x: Array, form: Form, state: Extended) -> Extended:
    batch = batch_shape((x, state), form)
    return map_arrays(lambda part: be.xp.broadcast_to(part, (*batch, part.shape[-1])), state)


def from_state(
    be: Backend, x: Array, form: Form, state: Extended, numerics: Numerics
) -> tuple[Array, Extended]:
    """As `Form.run`, for a signal of any length."""
    if x.shape[-1] == 0:
        y = be.zeros((*batch_shape((x, state), form), 0), numerics.dtype)
        return y, map_arrays(be.copy, _with_batch(be, x, form, state))
    if be.pays_per_operation and be.has_float64 and not isinstance(form, Blocked):
        work = Recursion(_step, (form, numerics), numerics.dtype, weight=_BETWEEN_STEPS / 2)
        return be.carry(work, x, _with_batch(be, x, form, state))
    return form.run(be, x, state, numerics)


def from_rest(be: Backend, x: Array, form: Form, numerics: Numerics) -> Array:
    if typical_length(x.shape[-1]) == 0:
        return be.zeros((*batch_shape(x, form), 0), numerics.dtype)
    is_one_step = isinstance(form, Blocked | DirectForm) or (
        isinstance(form, Series) and form.poles is None
    )
    if is_one_step:
        return form.run(be, x, None, numerics)[0]
    return within_memory(be, _output, x, (form, numerics), weight=_BETWEEN_STEPS)
