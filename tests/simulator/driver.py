"""The CUDA runtime and driver, replaced before the rest of CuPy binds to them."""

import ctypes as C
import itertools
import re
import sys
import threading
import traceback

from cupy_backends.cuda.api import driver, runtime

from . import kernels
from .ledger import LEDGER

libc, api = C.CDLL(None), C.pythonapi
libc.mmap.restype = libc.malloc.restype = api.PyCapsule_GetName.restype = C.c_void_p
libc.mmap.argtypes = [C.c_void_p, C.c_size_t, C.c_int, C.c_int, C.c_int, C.c_long]
libc.munmap.argtypes = [C.c_void_p, C.c_size_t]
libc.malloc.argtypes = [C.c_size_t]
api.PyCapsule_GetName.argtypes = [C.py_object]
api.PyCapsule_SetPointer.argtypes = [C.py_object, C.c_void_p]

C_TYPES = {
    "int": C.c_int,
    "intptr_t": C.c_ssize_t,
    "size_t": C.c_size_t,
    "unsigned int": C.c_uint,
    "PyObject *": C.py_object,
}
# By cudaDeviceAttr: capability 8.0, threads of a block, the warp, multiprocessors, the grid.
ATTRIBUTES = {75: 8, 76: 0, 1: 1024, 10: 32, 16: 108, 5: 2**31 - 1, 6: 65535, 7: 65535}
TO_DEVICE, TO_HOST, OUT_OF_MEMORY = 1, 2, 2
READ_WRITE, PRIVATE_UNRESERVED = 3, 0x4022

mapped, graphs, handles, local = {}, {}, itertools.count(1000), threading.local()


def replace(module, name, function):
    """Cython modules call each other through capsules; point one at a Python function."""
    capsule = module.__pyx_capi__[name]
    signature = C.string_at(api.PyCapsule_GetName(capsule)).decode()
    result, params = re.match(r"(.*?) ?\((.*)\)", signature).groups()
    params = [] if params == "void" else params.split(", ")
    own = next((i for i, param in enumerate(params) if "skip_dispatch" in param), len(params))

    def call(*args):
        try:
            return function(*args[:own])
        except BaseException:  # an exception cannot cross a ctypes callback
            LEDGER.faults.append(traceback.format_exc())
            print(LEDGER.faults[-1], file=sys.stderr)

    types = [C_TYPES.get(param, C.c_void_p) for param in params]
    callback = C.PYFUNCTYPE(C_TYPES.get(result, C.py_object), *types)(call)
    api.Py_IncRef(C.py_object(callback))
    api.PyCapsule_SetPointer(capsule, C.cast(callback, C.c_void_p))
    setattr(module, name, function)


def malloc(size):
    if sum(mapped.values()) + size > LEDGER.capacity:
        raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
    address = libc.mmap(None, size + 4096, READ_WRITE, PRIVATE_UNRESERVED, -1, 0)
    mapped[address] = size + 4096
    if not LEDGER.is_dry:
        C.memset(address, 0xFF, size)  # fresh memory reads as NaN
    return address


def free(address):
    libc.munmap(address, mapped.pop(address))


def memcpy(target, source, size, kind, stream=None):
    if kind not in (TO_DEVICE, TO_HOST):
        LEDGER.launch("memcpy", 2 * size)
        kernels.on_stream(stream, lambda: C.memmove(target, source, size))
        return
    if LEDGER.captured is not None:
        LEDGER.faults.append("a copy between host and device during a capture")
    LEDGER.waits += kind == TO_HOST
    LEDGER.uploads += kind == TO_DEVICE
    C.memmove(target, source, size)


def memset(target, value, size, stream=None):
    LEDGER.launch("memset", size)
    kernels.on_stream(stream, lambda: C.memset(target, value, size))


def wait(*_):
    LEDGER.waits += 1
    if LEDGER.captured is not None:
        LEDGER.faults.append("a wait during a capture")


def begin_capture(stream, mode=None):
    LEDGER.captured, LEDGER.graph = stream, []


def end_capture(stream):
    LEDGER.captured, graphs[handle := new_handle()] = None, LEDGER.graph
    return handle


def launch_graph(graph, stream):
    for work in graphs[graph]:
        work()


def ignore(*_):
    return None


def new_handle(*_):
    return next(handles)


RUNTIME = {
    "getDevice": lambda: getattr(local, "device", 0),
    "setDevice": lambda device: setattr(local, "device", device),
    "getDeviceCount": lambda: 2,
    "getDeviceProperties": lambda device: {"warpSize": 32, "name": b"simulated"},
    "deviceGetAttribute": lambda attribute, device: ATTRIBUTES.get(attribute, 0),
    "pointerGetAttributes": lambda address: runtime.PointerAttributes(0, address, address, 0),
    "memGetInfo": lambda: (1 << 36, 1 << 36),
    "hostAlloc": lambda size, flags: libc.malloc(size),
    "streamBeginCapture": begin_capture,
    "streamEndCapture": end_capture,
    "streamIsCapturing": lambda stream: stream == LEDGER.captured,
    "graphInstantiate": lambda graph: graph,
    "graphLaunch": launch_graph,
    **dict.fromkeys(["graphDestroy", "graphExecDestroy"], ignore),
    "free": free,
    **dict.fromkeys(["runtimeGetVersion", "driverGetVersion"], lambda: 13000),
    **dict.fromkeys(["memcpy", "memcpyAsync"], memcpy),
    **dict.fromkeys(["memset", "memsetAsync"], memset),
    **dict.fromkeys(["streamSynchronize", "deviceSynchronize"], wait),
    **dict.fromkeys(["deviceCanAccessPeer", "pointerGetMemoryType", "eventQuery"], lambda *_: 0),
    **dict.fromkeys(
        ["streamCreate", "streamCreateWithFlags", "streamCreateWithPriority"], new_handle
    ),
    "eventCreateWithFlags": new_handle,
    **dict.fromkeys(
        ["_ensure_context", "freeHost", "eventRecord", "eventDestroy", "streamDestroy"], ignore
    ),
}
DRIVER = {
    "moduleLoadData": kernels.load_module,
    "moduleGetFunction": kernels.get_function,
    "moduleUnload": ignore,
    "launchKernel": kernels.launch,
}


def install():
    for module, functions in ((runtime, RUNTIME), (driver, DRIVER)):
        for name, function in functions.items():
            replace(module, name, function)
    # This one may raise, so it is called through C.
    C.py_object.in_dll(kernels.grid(), "sim_allocator").value = runtime.malloc = malloc
    entry = C.cast(kernels.grid().sim_malloc, C.c_void_p)
    api.PyCapsule_SetPointer(runtime.__pyx_capi__["malloc"], entry)
