"""llvmlite: whether it may be used, and turning a function's text into something to call."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ...layout import Array
from .ir import DATA_OFFSET, CompilerError, Function

# Every kernel takes its arguments as one array of 64-bit integers.
_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_char_p)
_LOCK = threading.RLock()


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    vector_bytes: int


def address(x: Array) -> int:
    """`x.ctypes.data`, in a fifth of the time."""
    return ctypes.c_size_t.from_address(id(x) + DATA_OFFSET).value


class Compiler:
    """Kernels for one target. They live as long as this does."""

    def __init__(self, target: Target) -> None:
        self.target, self._llvm = target, import_module("llvmlite.binding")
        self._machine = self._llvm.Target.from_triple(target.triple).create_target_machine(
            target.cpu, target.features, opt=2, jit=True
        )
        self._engine: Any = None
        self._kernels: dict[Hashable, int] = {}

    def kernel(self, build: Callable[..., Function], *structure: Hashable) -> int:
        """The address of the function `build(*structure)`, which is compiled once."""
        if (key := (build, structure)) not in self._kernels:
            with _LOCK:
                if key not in self._kernels:
                    name = f"xdsp{build.__name__}_{len(self._kernels)}"
                    self._kernels[key] = self._loaded(name, build(*structure).text(name))
        return self._kernels[key]

    def _loaded(self, name: str, text: str) -> int:
        """No optimiser runs but the code generator's, which is why this takes milliseconds."""
        try:
            self._llvm.check_jit_execution()  # or the code would compile, and crash when called
        except OSError as error:
            raise _given_up(f"this process may not run generated code ({error})") from None
        module = self._llvm.parse_assembly(text)
        module.verify()  # or LLVM would abort
        if self._engine is None:
            self._engine = self._llvm.create_mcjit_compiler(module, self._machine)
        else:
            self._engine.add_module(module)
        self._engine.finalize_object()
        entry: int = self._engine.get_function_address(name)
        self._engine.remove_module(module)  # the machine code stays
        if not entry:
            raise _given_up(f"LLVM gave no code for {name}")
        return entry

    def call(self, kernel: int, arguments: bytes) -> None:
        """Without the GIL. The caller keeps alive every array that the arguments point into."""
        _callable(kernel)(arguments)


_callable = cache(_KERNEL)
_failures: list[str] = []


def _given_up(reason: str) -> CompilerError:
    _failures.append(reason)
    return CompilerError(reason)


@cache
def _ruled_out() -> str | None:
    asked = os.environ.get("XDSP_COMPILE", "").strip().lower()
    if asked in ("0", "false", "no", "off"):
        return f"XDSP_COMPILE={asked}"
    if not asked and sys.platform == "darwin" and getattr(sys, "frozen", False):
        return "macOS may kill a frozen application that generates code; XDSP_COMPILE=1 allows it"
    if sys.implementation.name != "cpython" or sys.maxsize < 2**32 or sys.byteorder != "little":
        return "it needs CPython on a 64-bit, little-endian processor"
    return None if find_spec("llvmlite") else "llvmlite is not installed"


def why_not() -> str | None:
    """What is known to rule the compiler out, without loading it."""
    return _failures[0] if _failures else _ruled_out()


def host_target(llvm: Any) -> Target:
    triple, cpu = llvm.get_process_triple(), llvm.get_host_cpu_name()
    try:
        features = dict(llvm.get_host_cpu_features())
    except RuntimeError:
        features = {}
    if not features:  # the name alone promises instructions that a virtual machine may lack
        cpu = "generic"
    if triple.startswith(("aarch64", "arm64")):
        features = {name: has for name, has in features.items() if not name.startswith("sve")}
        features["sve"] = False  # some virtual machines report it, and then fault
    flags = ",".join(f"{'+' if has else '-'}{name}" for name, has in features.items())
    return Target(triple, cpu, flags, 32 if features.get("avx") else 16)


@cache
def _for_host() -> Compiler:
    probe = np.zeros(2)[1:]
    if address(probe) != probe.ctypes.data:
        raise _given_up("this build of NumPy lays its arrays out in an unknown way")
    with _LOCK:  # `cache` alone would let each of two threads build its own, and every kernel twice
        return _new_for_host()


@cache
def _new_for_host() -> Compiler:
    try:
        llvm = import_module("llvmlite.binding")
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        compiler = Compiler(host_target(llvm))
    except (ImportError, OSError, RuntimeError) as error:
        raise _given_up(f"llvmlite does not load ({' '.join(str(error).split())})") from None
    _keep_forks_out_of_llvm(llvm)
    return compiler


def _keep_forks_out_of_llvm(llvm: Any) -> None:
    """A child would inherit the locks of a compilation, ours or Numba's, and never get them."""
    locks, held = [_LOCK, *filter(None, [getattr(llvm.ffi.lib, "_lock", None)])], ExitStack()

    def wait() -> None:
        for lock in locks:
            held.enter_context(lock)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=wait, after_in_parent=held.close, after_in_child=held.close)


def current() -> Compiler:
    """Loads llvmlite when first called."""
    if reason := why_not():
        raise CompilerError(reason)
    return _for_host()
