"""CuPy's own kernel sources, compiled by g++ and run on the CPU; and the bytes that they touch."""

import ctypes as C
import hashlib
import os
import re
import subprocess
import threading
from functools import cache
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import NamedTuple

from . import sectors
from .ledger import LEDGER

HERE = Path(__file__).parent
CUPY_INCLUDE = Path(find_spec("cupy").origin).parent / "_core" / "include"
# Compiled kernels are kept between runs, for as long as what they were compiled with is the same.
OWN_SOURCES = [HERE / "grid.cpp", *sorted((HERE / "include").rglob("*.*"))]
STAMP = hashlib.sha256(b"".join(path.read_bytes() for path in OWN_SOURCES)).hexdigest()[:12]
BUILD = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "xdsp-simulator", STAMP)
FLAGS = ["-std=c++17", "-O0", "-w", "-fpermissive", "-fPIC", "-pipe"]
WATCHING = [
    *("-O1", "-fsanitize=kernel-address", "--param=asan-instrumentation-with-call-threshold=0"),
    *("--param=asan-stack=0", "--param=asan-globals=0"),
]
INCLUDES = [f"-I{path}" for path in (BUILD, HERE / "include", CUPY_INCLUDE)]
ONE_THREAD, IN_TURN, COROUTINES = range(3)
ITEM_BYTES = [  # the first that matches
    ("complex<double>", 16), ("complex<float>", 8), ("double", 8), ("long", 8), ("float16", 2),
    ("short", 2), ("char", 1), ("bool", 1), ("", 4),
]  # fmt: skip

sources, functions, device = [None], [None], threading.Lock()


def gxx(target, *args, source=None):
    if not target.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        partial = f"{target}.{os.getpid()}"
        command = ["g++", *FLAGS, *INCLUDES, *map(str, args), "-o", partial]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"g++ cannot compile {target.name}: {done.stderr[:900]}")
        os.rename(partial, target)
    return str(target)


@cache
def grid():
    gxx(BUILD / "device.h.gch", "-x", "c++-header", HERE / "include" / "device.h")
    for name in ("libstdc++.so.6", "libm.so.6"):
        C.CDLL(name, C.RTLD_GLOBAL)
    library = C.CDLL(gxx(BUILD / "grid.so", "-O1", "-shared", HERE / "grid.cpp"), C.RTLD_GLOBAL)
    library.sim_launch.argtypes = [C.c_void_p] * 2 + [C.c_uint] * 6 + [C.c_int]
    return library


@cache
def compiled(handle, is_watched):
    source, name = functions[handle]
    mode = IN_TURN if is_watched or "CUPY_FOR" not in source else ONE_THREAD
    mode = COROUTINES if re.search("__sync|__shfl", source) else mode
    body = re.sub(r"extern __shared__ (.*) (\w+)\[\];", r"\1* \2 = (\1*)sim_shared;", source)
    body = re.sub(r'#include [<"]cupy/(complex|carray|atomics)\.cuh[>"]', "", body)
    entry = f'extern "C" void entry(void** a) {{ sim_call({name}, a); }}'
    body = f"#include <device.h>\n{body}\n{entry}"
    target = BUILD / f"{hashlib.sha256(body.encode()).hexdigest()[:32]}{'-w' * is_watched}.so"
    flags = [*WATCHING * is_watched, "-shared", "-nostdlib"]
    path = gxx(target, *flags, "-x", "c++", "-", "-lgcc", source=body)
    return C.cast(C.CDLL(path).entry, C.c_void_p), mode


@cache
def parameters(handle):
    """The text of each parameter of a kernel."""
    source, name = functions[handle]
    pattern = rf"\b{re.escape(name.partition('<')[0])}\s*\(([^)]*)\)"
    text, depth, found = re.search(pattern, source)[1], 0, [""]
    for letter in text:
        depth += (letter == "<") - (letter == ">")
        if letter == "," and not depth:
            found.append("")
        else:
            found[-1] += letter
    return found


class Operand(NamedTuple):
    """An array counts its distinct elements; a bare pointer, the allocation that it points into."""

    #: A copy of the argument, which a graph must keep.
    argument: C.Array
    pointer: int
    item: int
    nbytes: int


def operand(parameter, address):
    item = next(size for key, size in ITEM_BYTES if key in parameter)
    if layout := re.search(r"CArray<[^,]*, (\d+)|CIndexer<(\d+)", parameter):
        ndim = int(layout[1] or layout[2])
        words = (C.c_ssize_t * (1 + bool(layout[1]) + 2 * ndim)).from_address(address)
        words = type(words)(*words)
        if layout[2]:
            return Operand(words, 0, item, 0)
        pointer, _, *lengths = words
        axes = [(n, step) for n, step in zip(lengths[:ndim], lengths[ndim:], strict=True) if step]
        size, reach = prod(n for n, _ in axes), sum(max(n - 1, 0) * abs(step) for n, step in axes)
        return Operand(words, pointer, item, min(size * item, reach + item))
    if "*" not in parameter:
        return Operand(C.create_string_buffer(C.string_at(address, max(item, 8)), 16), 0, item, 0)
    pointer = C.c_size_t.from_address(address).value
    size = next((n for at, n in LEDGER.allocations.items() if at <= pointer < at + n), 0)
    return Operand((C.c_size_t * 1)(pointer), pointer, item, size)


def serial_steps(handle, operands, threads):
    """A thread's share of the largest operand, or the turns of its loop if those are more."""
    bounds = re.findall(r"for \(int v\d+ = 0; v\d+ < (in\d+);", functions[handle][0])
    named = {text.split()[-1]: own for text, own in zip(parameters(handle), operands, strict=True)}
    turns = [int.from_bytes(bytes(named[name].argument)[:4], "little") for name in bounds]
    return max(1, *turns, *(own.nbytes // own.item // threads for own in operands))


def on_stream(stream, work):
    if LEDGER.captured not in (None, stream):
        LEDGER.faults.append("work on another stream during a capture")
    LEDGER.enqueue(work)


def load_module(image):
    sources.append(image.decode())
    return len(sources) - 1


def get_function(module, name):
    functions.append((sources[module], name))
    return len(functions) - 1


def launch(handle, gx, gy, gz, bx, by, bz, shared, stream, args, extra):
    name, params = functions[handle][1], parameters(handle)
    if max(gy, gz) > 65535 or 0 in (gx, gy, gz, bx) or bx * by * bz > 1024:
        LEDGER.faults.append(f"{name}: invalid launch, grid {gx, gy, gz}, block {bx, by, bz}")
        return
    operands = list(map(operand, params, (C.c_size_t * len(params)).from_address(args)))

    def run():
        addresses = (C.c_void_p * len(params))(*(C.addressof(own.argument) for own in operands))
        with device:
            runner = grid()
            entry, mode = compiled(handle, LEDGER.is_watched)
            runner.sim_launch(entry, addresses, gx, gy, gz, bx, by, bz, mode)

    on_stream(stream, run)
    if "_if_lost" in name:  # its threads return at once, unless a check on the device has failed
        LEDGER.launch(name.partition("__")[0], 0)
        return
    LEDGER.launch(
        name.partition("__")[0],
        sum(own.nbytes for own in operands),
        sum(own.nbytes for own, text in zip(operands, params, strict=True) if "double" in text),
        sectors.waste(grid(), operands) if LEDGER.is_watched else 0,
        serial_steps(handle, operands, gx * gy * gz * bx * by * bz),
    )
