"""The same kernels for other vector widths, systems and processors."""

import mmap
import re
import sys
from functools import cache

import llvmlite.binding as llvm
import pytest

from xdsp_backends.numpy_.compiled import compiler
from xdsp_backends.numpy_.compiled.compiler import Compiler, Target

from . import calls

_AVX2 = "+avx,+avx2,+fma"
FOREIGN = {
    "Windows": Target("x86_64-pc-windows-msvc", "haswell", _AVX2, 32),
    "macOS": Target("arm64-apple-darwin", "apple-m1", "-sve", 16),
    "AArch64": Target("aarch64-unknown-linux-gnu", "generic", "+neon,-sve", 16),
    "SSE2": Target("x86_64-unknown-linux-gnu", "generic", "", 16),
    "AVX-512": Target("x86_64-unknown-linux-gnu", "skylake-avx512", _AVX2 + ",+avx512f", 32),
}


@cache
def _with_all_targets():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


@pytest.mark.parametrize("vector_bytes", [16, 64])
@pytest.mark.parametrize("dtype", "fdFD")
def test_other_widths(vector_bytes, dtype):
    """LLVM splits a vector that is wider than the registers. The narrow ones get no extension."""
    target = compiler.current().target._replace(vector_bytes=vector_bytes)
    target = target._replace(cpu="generic", features="") if vector_bytes == 16 else target
    with calls.compiled_by(Compiler(target)):
        calls.every_kernel(dtype)


class Recording(Compiler):
    """Runs on the host, and keeps the text of each kernel."""

    def __init__(self, target):
        super().__init__(target)
        self.texts = []

    def _loaded(self, name, text):
        self.texts.append(text)
        return super()._loaded(name, text)


@cache
def _texts(vector_bytes):
    jit = Recording(compiler.current().target._replace(vector_bytes=vector_bytes))
    with calls.compiled_by(jit):
        for dtype in "fdFD":
            calls.every_kernel(dtype)
    return jit.texts


@pytest.mark.parametrize("name", FOREIGN)
@pytest.mark.slow
def test_kernels_need_no_outside_symbol(name):
    """The engine would link one to address 0."""
    _with_all_targets()
    triple, cpu, features, vector_bytes = FOREIGN[name]
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=2)
    for text in _texts(vector_bytes):
        module = llvm.parse_assembly(text)
        module.verify()
        assembly = machine.emit_assembly(module)
        calls_out = re.findall(r"^\s+(?:callq?|blr?)\s+(\S+)", assembly, re.M)
        assert "xdsp" in assembly
        assert len(calls_out) == text.count("call void %")  # a driver calls its kernels by address
        assert set(re.findall(r"@llvm\.([a-z]+)", text)) <= {"fabs", "masked", "prefetch"}


class Emulated(Compiler):
    """AArch64 code in this process's memory, which the emulator maps at the same addresses."""

    def __init__(self, target, unicorn):
        super().__init__(target)
        self._unicorn, self.calls = unicorn, 0

    def call(self, kernel, arguments):
        unicorn, page, end = self._unicorn, mmap.PAGESIZE, 2**12
        cpu, names = unicorn.Uc(unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM), unicorn.arm64_const

        def share(cpu, access, address, size, *_):
            mapped = {first for first, *_ in cpu.mem_regions()}
            for first in {at - at % page for at in (address, address + size - 1)} - mapped:
                cpu.mem_map_ptr(first, page, unicorn.UC_PROT_ALL, first)
            return True

        cpu.hook_add(unicorn.UC_HOOK_MEM_UNMAPPED, share)
        cpu.mem_map(0, 2**16)  # the arguments, the address to return to, and the stack
        cpu.mem_write(8, arguments)
        registers = {"X0": 8, "LR": end, "SP": 2**16, "CPACR_EL1": 3 << 20}  # the last allows NEON
        for name, value in registers.items():
            cpu.reg_write(getattr(names, f"UC_ARM64_REG_{name}"), value)
        cpu.emu_start(kernel, end)
        self.calls += 1


@pytest.mark.parametrize("cpu", ["generic", "apple-m1"])
@pytest.mark.skipif(sys.platform != "linux", reason="the emulator is installed on Linux only")
@pytest.mark.slow
def test_aarch64_under_an_emulator(require, cpu):
    _with_all_targets()
    jit = Emulated(FOREIGN["AArch64"]._replace(cpu=cpu), require("unicorn"))
    with calls.compiled_by(jit):
        for dtype in "fdFD":
            calls.every_kernel(dtype)
    assert jit.calls > 50


@pytest.mark.parametrize(
    ("triple", "features", "expected"),
    [
        ("x86_64-linux", {}, ("generic", "", 16)),
        ("x86_64-linux", {"sse2": True, "avx": False}, ("named", "+sse2,-avx", 16)),
        ("x86_64-linux", {"avx": True}, ("named", "+avx", 32)),
        ("aarch64-linux", {"neon": True, "sve": True, "sve2": True}, ("named", "+neon,-sve", 16)),
        ("arm64-apple-darwin", {}, ("generic", "-sve", 16)),
    ],
)
def test_the_target_has_only_what_the_host_reports(monkeypatch, triple, features, expected):
    monkeypatch.setattr(llvm, "get_process_triple", lambda: triple)
    monkeypatch.setattr(llvm, "get_host_cpu_name", lambda: "named")
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: features)
    assert compiler.host_target(llvm) == (triple, *expected)
