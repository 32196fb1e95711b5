"""NVIDIA's own compiler, which needs no GPU, on the kernels that the simulator has been given."""

import ctypes as C
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_INCLUDE = re.compile(r"^\s*#include .*$", re.M)


@cache
def _library():
    roots = map(Path, find_spec("nvidia").submodule_search_locations)
    root = next(root / "cu13" for root in roots if (root / "cu13").exists())
    C.CDLL(next(root.glob("lib/libnvrtc-builtins.so.*")), C.RTLD_GLOBAL)
    return C.CDLL(root / "lib" / "libnvrtc.so.13"), root


def _text(name, program):
    library, size = _library()[0], C.c_size_t()
    getattr(library, f"nvrtcGet{name}Size")(program, C.byref(size))
    text = C.create_string_buffer(size.value)
    getattr(library, f"nvrtcGet{name}")(program, text)
    return text.value.decode()


def own_sources():
    """Every variant of xdsp's kernels that this process has run."""
    from . import kernels  # it needs CuPy

    return sorted({source for source in kernels.sources[1:] if "void xdsp_" in source})


def assembly(sources):
    """The PTX of each source. They are one program, since the headers take most of the time."""
    from . import kernels

    library, root = _library()
    lines = list(dict.fromkeys(line.strip() for s in sources for line in _INCLUDE.findall(s)))
    for number, source in enumerate(sources):
        body = _INCLUDE.sub("", source).replace("void xdsp_", f"void kernel{number}_")
        lines.append(f"namespace n{number} {{ {body} }}")
    folders = kernels.CUPY_INCLUDE, root / "include", root / "include" / "cccl"
    options = ["--std=c++17", "-ftz=true", "-arch=compute_80", *(f"-I{path}" for path in folders)]
    program, encoded = C.c_void_p(), [option.encode() for option in options]
    library.nvrtcCreateProgram(C.byref(program), "\n".join(lines).encode(), None, 0, None, None)
    failed = library.nvrtcCompileProgram(
        program, len(encoded), (C.c_char_p * len(encoded))(*encoded)
    )
    log, ptx = _text("ProgramLog", program), _text("PTX", program)
    library.nvrtcDestroyProgram(C.byref(program))
    assert not failed, log[:3000]
    found = dict(re.findall(r"\.entry kernel(\d+)_(.*?\n}\n)", ptx, re.S))
    return [found[str(number)] for number in range(len(sources))]


def instructions_for_each_product(ptx):
    """In the loop that has the most multiply-adds for its length."""
    loops = re.findall(r"^(\$L__\w+):\n((?:(?!^\$L__).)*?bra\s+\1;)", ptx, re.S | re.M)
    bodies = [re.findall(r"^\s+[@a-z].*;", body, re.M) for _, body in loops]
    counts = [(len(body), sum("fma.rn" in line for line in body)) for body in bodies]
    return min(length / products for length, products in counts if products)
