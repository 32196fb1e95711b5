"""The `xp` fixture, which runs a test on every backend."""

import gc
import os
from contextlib import nullcontext
from functools import cache
from importlib import import_module

import pytest
from hypothesis import HealthCheck, settings

import xdsp

from . import simulator
from .simulator import nvrtc
from .support.libraries import (
    LIBRARIES,
    NEED_A_GPU,
    compile_quickly,
    with_the_optimiser,
    without_delegation,
)

os.environ.setdefault("JAX_NUM_CPU_DEVICES", "4")  # for the sharding tests
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a GPU is shared with CuPy
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("NUMBA_OPT", "0")  # librosa would compile for a minute

gc.set_threshold(100_000)  # tracing makes many objects, and the collector would rescan them all

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        action="append",
        choices=list(LIBRARIES),
        help="run only the tests that use the xp fixture, on this backend",
    )


@cache
def _library(name):
    """The backend, or why it is missing."""
    try:
        return LIBRARIES[name]()
    except (ImportError, RuntimeError) as error:
        return f"{type(error).__name__}: {str(error).splitlines()[0][:70]}"


def _asked(config):
    return config.getoption("backend") or [name for name in LIBRARIES if name != "cupy-sim"]


def _running(config):
    return [name for name in _asked(config) if not isinstance(_library(name), str)]


def pytest_configure(config):
    if {"jax", "jax-jit"} & set(_asked(config)):
        compile_quickly()
    config.addinivalue_line("markers", "optimised: eager JAX keeps XLA's optimiser")
    # Long tests leave out jax-jit, since an eager JAX call is the same compiled program.
    config.addinivalue_line("markers", "not_on(*backends): leave these backends out")
    config.addinivalue_line("markers", "only_on(*backends): leave all others out")
    config.addinivalue_line("markers", "slow: left to make test-slow")
    config.addinivalue_line("markers", "quick_on(*backends): cases that make test keeps")
    config.addinivalue_line("markers", "sweep: left to make test-slow, but for its quick_on")
    config.addinivalue_line("markers", "both_paths: without xp, also run with no delegation")
    for name in sorted(set(_asked(config)) - set(_running(config))):
        if name == "cupy-sim" and simulator.why_not() and not os.environ.get("CI"):
            pytest.exit(f"skipped: {_library(name)}", returncode=0)
        if config.getoption("backend") or (os.environ.get("CI") and name not in NEED_A_GPU):
            raise pytest.UsageError(f"the backend {name} is missing: {_library(name)}")


def pytest_report_header(config):
    running = _running(config)
    lines = [f"backends: {', '.join(running)}"]
    lines += [f"not run: {n} ({_library(n)})" for n in _asked(config) if n not in running]
    if not config.getoption("backend"):
        lines.append("not run: cupy-sim (needs its own process: make test-sim)")
    return lines


def pytest_generate_tests(metafunc):
    if "xp" in metafunc.fixturenames:
        excluded = [n for mark in metafunc.definition.iter_markers("not_on") for n in mark.args]
        names = [name for name in _running(metafunc.config) if name not in excluded]
        names = [name for name in names if name.removesuffix("-portable") not in excluded]
        for mark in metafunc.definition.iter_markers("only_on"):
            names = [name for name in names if name.removesuffix("-portable") in mark.args]
        # JAX compiles a program for each case, so make test takes only a sample of them.
        quick = [n for mark in metafunc.definition.iter_markers("quick_on") for n in mark.args]
        is_sweep = metafunc.definition.get_closest_marker("sweep")
        slow = set(names if is_sweep else ["jax", "jax-jit"]) - set(quick)
        slow = set() if metafunc.config.getoption("backend") else slow
        cases = [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in names]
        metafunc.parametrize("xp", cases, indirect=True)
    elif metafunc.definition.get_closest_marker("both_paths"):
        if "require" in metafunc.fixturenames:  # it tests another library
            return
        metafunc.parametrize("delegation", ["delegated", "portable"], indirect=True)


def pytest_collection_modifyitems(config, items):
    if config.getoption("backend"):
        chosen = _running(config)
        items[:] = [
            i for i in items if hasattr(i, "callspec") and i.callspec.params.get("xp") in chosen
        ]


@pytest.fixture(autouse=True)
def delegation(request):
    """Also keeps xdsp's own threads, whatever limit BLAS has been given."""
    is_portable = getattr(request, "param", None) == "portable"
    with xdsp.set_workers(-1), without_delegation() if is_portable else nullcontext():
        yield not is_portable


@pytest.fixture(scope="session", autouse=True)
def every_kernel_compiles(request):
    """After the tests on the simulator, NVRTC gets each variant that they have made."""
    yield
    if "cupy-sim" in _asked(request.config):
        nvrtc.assembly(nvrtc.own_sources())


@pytest.fixture
def xp(request):
    is_optimised = request.param == "jax" and request.node.get_closest_marker("optimised")
    with with_the_optimiser() if is_optimised else nullcontext():
        yield _library(request.param)


@pytest.fixture(scope="session")
def require():
    """Import an optional library: its absence skips a test, but fails it in CI."""
    return import_module if os.environ.get("CI") else pytest.importorskip
