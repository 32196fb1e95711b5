"""What is timed. Unless a name says otherwise, the signal is 8 x 480,000 float32."""

from ..harness import Case
from .convolution import convolutions
from .fields import fields, smoothing
from .filters import filters, structured_filters
from .fourier import more_spectra, more_transforms, spectra, transforms
from .layouts import layouts, small_calls
from .learning import learning
from .resampling import multirate

_GROUPS = (
    multirate,
    filters,
    structured_filters,
    convolutions,
    spectra,
    more_spectra,
    smoothing,
    fields,
    learning,
    more_transforms,
    transforms,
    layouts,
    small_calls,
)


def all_cases() -> list[Case]:
    return [case for group in _GROUPS for case in group()]
