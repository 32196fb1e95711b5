"""A call of a public function, and its reference."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

import scipy.fft
import scipy.linalg
import scipy.signal

import xdsp


@dataclass
class Row:
    name: str
    #: `call(f, *arrays, **options)`, where `f` is the function, ours or the reference.
    arrays: tuple
    call: Callable = lambda f, *arrays, **options: f(*arrays, **options)
    options: dict = field(default_factory=dict)
    #: Called like the function; by default SciPy's of the same name.
    reference: Callable | None = None
    signal: bool = True
    #: Whether the dtype of the signal is kept as it is, since samples are only moved.
    moves: bool = False
    #: For a problem that amplifies the rounding of its own inputs.
    condition: float = 1
    label: str = ""

    def __str__(self):
        return f"{self.name}-{self.label}" if self.label else self.name

    @property
    def function(self):
        return getattr(xdsp.audio, self.name[6:]) if "." in self.name else getattr(xdsp, self.name)

    @property
    def parameters(self):
        return inspect.signature(self.function).parameters

    def ours(self, *arrays, **options):
        return self.call(self.function, *arrays, **self.options | options)

    def expected(self, *arrays):
        f = (
            self.reference
            or getattr(scipy.signal, self.name, None)
            or getattr(scipy.fft, self.name)
        )
        return self.call(f, *arrays, **self.options)
