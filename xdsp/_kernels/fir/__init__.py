"""FIR filtering and polyphase resampling.

`choose` picks a layout, `plan` fills it with the taps, and `apply` runs it.
"""

from .choice import METHODS, Method, banded_cost, choose, is_short
from .filtering import Fir, apply, apply_sum, build, plan, reached

__all__ = [
    "METHODS",
    "Fir",
    "Method",
    "apply",
    "apply_sum",
    "banded_cost",
    "build",
    "choose",
    "is_short",
    "plan",
    "reached",
]
