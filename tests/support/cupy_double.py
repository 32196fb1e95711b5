"""A stand-in for CuPy, backed by NumPy, with CuPy's ways of failing. It is not CuPy.

It refuses NumPy operands, implicit copies to the host and work on the wrong device, and counts
what would stall a GPU. It says nothing about CuPy's numerics, streams or speed.
"""

import operator
import sys
import threading
import types

import numpy as np

FUNCTIONS = """
    abs all any arange arccos arccosh arcsin arcsinh arctan arctan2 arctanh argsort
    broadcast_arrays broadcast_to ceil concatenate conj cos cumprod cumsum exp flip floor full_like
    imag invert isfinite isnan left_shift log log2 matmul max maximum mean min minimum moveaxis
    ones ones_like pad power prod real reshape right_shift round sin sort sqrt stack sum
    swapaxes take take_along_axis tan transpose where zeros
""".split()  # noqa: SIM905
SHARED = """
    bool_ complex64 complex128 complexfloating floating dtype finfo float16 float32 float64 iinfo
    int8 int16 int32 int64 integer intp issubdtype result_type uint8 uint16 uint32 uint64
""".split()  # noqa: SIM905
SUBMODULES = {"fft": ["fft", "ifft", "rfft", "irfft"], "linalg": ["eigvals", "pinv"]}

#: Calls that would make the host wait, or copy a shared matrix for every row of a batch.
stalls = []
_current = threading.local()


class Device:
    __hash__ = None

    def __init__(self, device=None):
        self.id = getattr(_current, "id", 0) if device is None else getattr(device, "id", device)
        self._outer = []

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __enter__(self):
        self._outer.append(Device().id)
        _current.id = self.id
        return self

    def __exit__(self, *_):
        _current.id = self._outer.pop()


def _unwrap(value, anywhere=False):
    if isinstance(value, ndarray):
        if not anywhere and value.device != Device():
            raise ValueError(f"the array is on {value.device}, but {Device()} is current")
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item, anywhere) for item in value)
    return value


def _wrap(value, device=None):
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value), device or Device())
    return type(value)(map(_wrap, value)) if isinstance(value, list | tuple) else value


def _lifted(function):
    def lifted(*args, **kwargs):
        with np.errstate(all="ignore"):
            return _wrap(function(*_unwrap(args), **{k: _unwrap(v) for k, v in kwargs.items()}))

    return lifted


def _matmul(a, b):
    if a.ndim > 2 and np.prod(b.shape[:-2]) == 1:
        stalls.append("a batch times a shared matrix")
    return a @ b


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, data, device):
        self._data, self.device = data, device

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, ndarray) for part in parts):
            if any(getattr(part, "dtype", None) == np.bool_ for part in parts):
                stalls.append("a boolean mask")
            return _lifted(operator.getitem)(self, index)
        return _wrap(self._data[index], self.device)  # a view needs no current device

    def __len__(self):
        return len(self._data)

    def reshape(self, *shape):
        view = self._data.reshape(*shape)
        shares = view.size == 0 or np.may_share_memory(view, self._data)
        return _wrap(view, self.device) if shares else _lifted(np.reshape)(self, view.shape)


def _read(kind):
    def read(self):
        stalls.append(f"{kind.__name__}(array)")
        return kind(self._data)

    return read


for _name in ("shape", "ndim", "size", "dtype", "strides"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_data.{_name}")))
for _name in ("real", "imag"):
    setattr(ndarray, _name, property(_lifted(operator.attrgetter(_name))))
for _kind in (bool, int, float, complex):
    setattr(ndarray, f"__{_kind.__name__}__", _read(_kind))
for _name in ("astype", "copy", "swapaxes"):
    setattr(ndarray, _name, _lifted(getattr(np.ndarray, _name)))
for _name in ("lt", "le", "eq", "ne", "gt", "ge", "neg", "invert", "abs"):
    setattr(ndarray, f"__{_name}__", _lifted(getattr(operator, _name)))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    _operation = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _lifted(_operation))
    setattr(ndarray, f"__r{_name}__", _lifted(lambda b, a, op=_operation: op(a, b)))
ndarray.__matmul__ = lambda a, b: (
    _lifted(_matmul)(a, b) if isinstance(b, ndarray) else NotImplemented
)
ndarray.__module__ = "cupy"


def asarray(a, dtype=None, *, blocking=False):
    if isinstance(a, ndarray):
        return _wrap(np.asarray(_unwrap(a), dtype))
    if isinstance(a, np.ndarray) and not blocking:
        stalls.append("an upload that another stream could overtake")
    return _wrap(np.array(a, dtype))


def asnumpy(a):
    stalls.append("asnumpy")
    return np.array(a._data)


def as_strided(x, shape=None, strides=None):
    return _wrap(np.lib.stride_tricks.as_strided(x._data, shape, strides), x.device)


def _without_device(function):
    return lambda *args, dtype=None, stop=None, step=None: (
        function(*args, dtype=dtype) if step is None else function(*args, stop, step, dtype=dtype)
    )


def _module(name, **contents):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(contents, __all__=list(contents), __path__=[])
    return module


def install():
    """Become `cupy`. This must precede any use of the real one in the process."""
    if "cupy" in sys.modules:
        raise RuntimeError("cupy is imported already; the double needs a process of its own")
    functions = {name: _lifted(getattr(np, name)) for name in FUNCTIONS}
    functions["matmul"] = _lifted(_matmul)
    for name in ("zeros", "ones", "arange"):
        functions[name] = _without_device(functions[name])
    parts = {
        name: _module(f"cupy.{name}", **{n: _lifted(getattr(getattr(np, name), n)) for n in names})
        for name, names in SUBMODULES.items()
    }
    parts["linalg"].pinv = _lifted(lambda a, rcond=1e-15: np.linalg.pinv(a, rcond))
    for name in ("det", "lstsq", "matrix_power", "slogdet", "solve", "inv", "eigh", "eigvalsh"):
        setattr(parts["linalg"], name, None)
    device = _module("cupy.cuda.device", Device=Device)
    _module(
        "cupy",
        **functions,
        **{name: getattr(np, name) for name in SHARED},
        **parts,
        cuda=_module("cupy.cuda", Device=Device, device=device),
        lib=types.SimpleNamespace(stride_tricks=types.SimpleNamespace(as_strided=as_strided)),
        ndarray=ndarray,
        asarray=asarray,
        asnumpy=asnumpy,
    )
