"""The real CuPy wheel on a simulated driver with two devices. No GPU is involved.

CuPy's Python and Cython run unchanged. The kernels that it generates are compiled by g++ and run on
the CPU, where fresh memory reads as NaN. NumPy stands in for cuBLAS, cuFFT, cuSOLVER and Thrust,
with their limits on sizes and alignment. docs/gpus.md lists what this does not cover.
"""

import os
import platform
import shutil
import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from .ledger import LEDGER

__all__ = ["LEDGER", "install", "why_not"]

#: The simulator hooks CuPy's internals, so it fits one release.
WHEEL, VERSION = "cupy-cuda13x", "14.2.0"


def why_not():
    """What keeps the simulator from running here, or None."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "it needs x86-64 Linux"
    if shutil.which("g++") is None:
        return "it needs g++"
    try:
        found = version(WHEEL)
    except PackageNotFoundError:
        found = None
    return None if found == VERSION else f"it needs {WHEEL}=={VERSION}, from the extra sim"


@cache
def install():
    """Import CuPy on the simulated driver, for the rest of the process."""
    if reason := why_not():
        raise RuntimeError(f"the simulator cannot run: {reason}")
    if "cupy" in sys.modules:
        raise RuntimeError("cupy is imported already; the simulator needs a process of its own")
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB is compiled device code
    from . import driver, kernels, libraries

    driver.install()
    libraries.install_blas()

    import cuda.pathfinder
    import cupy
    import cupy.cuda.thrust

    def as_module(source, options=(), *_, name_expressions=None, **__):
        """In place of NVRTC: the "binary" is the source, and g++ sees it at the first launch."""
        module = cupy.cuda.function.Module()
        module.load(source.encode())
        if name_expressions:
            module._set_mapping({name: name for name in name_expressions})
        return module

    class Pool(cupy.cuda.MemoryHook):
        name = "simulator"

        def malloc_postprocess(self, mem_ptr, mem_size, **_):
            LEDGER.allocate(mem_ptr, mem_size)

        def free_postprocess(self, mem_ptr, **_):
            LEDGER.release(mem_ptr)

    cupy.cuda.compiler._compile_module_with_cache = as_module
    cupy._core.core._cuda_include_dir = str(kernels.CUPY_INCLUDE)
    cuda.pathfinder.find_nvidia_header_directory = lambda name: str(kernels.CUPY_INCLUDE)
    libraries.install_others(cupy)
    # The peer, cupyx.scipy.signal, imports this for its splines; it would load cuSPARSE.
    libraries.Library("cupyx.scipy.sparse.linalg", spsolve=None)
    Pool().__enter__()
    return cupy
