"""What the classic families of IIR filters share: their options, and the way to a result."""

from math import inf, pi
from typing import Any, Literal, NamedTuple

import numpy as np

from xdsp_backends import HOST

from .._core.checks import as_choice, as_flag, as_positive
from .._core.inputs import Placement, is_host, real_destination
from .._core.plans import deliver
from .._core.running import evaluate
from .bilinear import Prototype, Recipe, designed, warn_if_rounding_matters
from .fir import as_edges

Output = Literal["ba", "zpk", "sos"]

# Whether each kind has two edges, and whether it mirrors the prototype by s -> 1 / s.
_KINDS = {
    **dict.fromkeys(("lowpass", "low", "lp", "l"), (False, False)),
    **dict.fromkeys(("highpass", "high", "hp", "h"), (False, True)),
    **dict.fromkeys(("bandpass", "band", "pass", "bp"), (True, False)),
    **dict.fromkeys(("bandstop", "bands", "stop", "bs"), (True, True)),
}


class DesignOptions(NamedTuple):
    """The arguments that the designs share, as the caller gave them."""

    btype: object
    analog: object
    output: object
    fs: object


def design(prototype: Prototype, Wn: object, options: DesignOptions, where: Placement) -> Any:
    be, dtype = real_destination(*where, Wn=Wn)
    is_analog = as_flag(options.analog, "analog")
    if is_analog and options.fs is not None:
        raise ValueError(f"an analog filter has no sample rate, got fs={options.fs}; drop it")
    btype = options.btype
    band, mirrored = _KINDS[
        as_choice(btype.lower() if isinstance(btype, str) else btype, "btype", _KINDS)
    ]
    output = as_choice(options.output, "output", ("ba", "zpk", "sos"))
    fs = 2.0 if options.fs is None else as_positive(options.fs, "fs")
    edges = as_edges(be, Wn, "Wn", inf if is_analog else fs)
    if edges.shape[-1] != 1 + band:
        needed = "two frequencies" if band else "one frequency"
        raise ValueError(
            f"Wn must have {needed} on its last axis for btype={btype!r}, "
            f"got shape {tuple(edges.shape)}"
        )
    prototype = prototype.mirrored() if mirrored else prototype
    recipe = Recipe(mirrored, None if is_analog else fs, output)
    if output != "ba" or is_analog or not is_host(edges):
        return evaluate(be, dtype, designed, edges, prototype, recipe)
    b, a = evaluate(HOST, dtype, designed, edges, prototype, recipe)
    with np.errstate(all="ignore"):
        warn_if_rounding_matters(a, np.tan(edges * (pi / fs)), prototype)
    return deliver(be, dtype, (b, a))
