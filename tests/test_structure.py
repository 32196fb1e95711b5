"""The shape of the source: imports, arguments, types and docstrings."""

import ast
import inspect
import os
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import xdsp
from xdsp_backends import Backend
from xdsp_backends.cache import CACHE

from .support.checks import error
from .support.libraries import leaves
from .support.table import OUR_OWN

ROOT = Path(__file__).parents[1]
SOURCES = sorted([*(ROOT / "xdsp").rglob("*.py"), *(ROOT / "backends").rglob("*.py")])
#: Each may import only from those after it.
ROOMS = """
    _scipy _plot _stream _audio _multirate _spectral _peaks _smoothing _time_varying _systems
    _filtering _recurrence _response _design _convolution _fourier _kernels _core
""".split()  # noqa: SIM905


def name_of(path):
    return ".".join(path.with_suffix("").parts[len(ROOT.parts) :]).removeprefix("backends.")


def imported_by(path):
    """The modules of the project that a file names, in a function too."""
    modules = {name_of(source).removesuffix(".__init__") for source in SOURCES}
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            package = name_of(path).split(".")[: -node.level] if node.level else []
            base = ".".join([*package, *filter(None, [node.module])])
            for alias in node.names:
                yield from [m for m in (f"{base}.{alias.name}", base) if m in modules][:1]
        elif isinstance(node, ast.Import):
            yield from modules & {alias.name for alias in node.names}


IMPORTS = {name_of(path).removesuffix(".__init__"): set(imported_by(path)) for path in SOURCES}


def test_imports_point_one_way():
    assert {path.name for path in (ROOT / "xdsp").glob("_*/") if path.is_dir()} - {
        "__pycache__"
    } == set(ROOMS)
    for module, others in IMPORTS.items():
        package, room, *_ = [*module.split("."), ""]
        for other in others:
            if package == "xdsp_backends":
                assert other.startswith("xdsp_backends"), (module, other)
            elif other.startswith("xdsp_backends"):
                assert other == "xdsp_backends", (module, other)
            elif room in ROOMS:
                assert other.split(".")[1] in ROOMS[ROOMS.index(room) :], (module, other)


def test_no_imports_go_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_algorithms_ask_for_capabilities_and_not_for_a_backend():
    """Only the files that move data to and from the host know which backend that is."""
    for path in (ROOT / "xdsp").rglob("*.py"):
        if path.parent.name != "_core" and path.name != "from_scipy.py":
            assert not re.search(r"is (not )?HOST|be\.name ==", path.read_text("utf-8")), path.name
    for path in (ROOT / "xdsp/_kernels").rglob("*.py"):
        assert "be.name" not in path.read_text("utf-8"), path.name


def test_the_adapter_interface_stays_small():
    backend = Backend("numpy", np, "cpu")
    members = [getattr(backend, name) for name in dir(backend) if not name.startswith("_")]
    assert len(members) < 60
    assert sum(isinstance(member, bool) for member in members) <= 4


def test_inner_functions_take_at_most_five_positional_arguments():
    public = {(f.__module__, f.__name__) for f in PUBLIC.values()}
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef) and (name_of(path), node.name) not in public:
                assert len({a.arg for a in node.args.args} - {"self"}) <= 5, (path.name, node.name)


def test_importing_has_no_side_effect():
    code = """if True:
        import os, threading, tracemalloc
        import array_api_extra, concurrent.futures.thread, numpy, numpy.typing, random
        os.register_at_fork = None
        tracemalloc.start()
        import xdsp
        now, peak = tracemalloc.get_traced_memory()
        assert peak - now < 2**22 and threading.active_count() == 1, peak - now
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_types_flow_from_arguments_to_results(require):
    require("torch"), require("jax"), require("mypy")
    options = ["--strict", "--follow-imports=silent", "--config-file=", f"--cache-dir={os.devnull}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "typing_page.py"],
        cwd=ROOT / "tests",
        env=os.environ | {"MYPYPATH": os.pathsep.join(map(str, [ROOT, ROOT / "backends"]))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def public_callables():
    values = {"butterflies()": type(xdsp.butterflies(2))} | OUR_OWN
    for label, value in values.items():
        if callable(value) and label != "butterflies()":
            yield label, value
        if inspect.isclass(value):
            for name, method in inspect.getmembers(value, inspect.isroutine):
                if not name.startswith("_"):
                    yield f"{label}.{name}", method


PUBLIC = dict(public_callables())


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_stands_alone(name):
    text = inspect.getdoc(PUBLIC[name])
    parts = re.split(r"^(\w+)\n-+\n", text, flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert list(sections) == [s for s in ("Parameters", "Returns", "Examples") if s in sections]
    assert ("Returns" in sections) != inspect.isclass(PUBLIC[name])
    entry = r"^(\S[^:\n]*?)(?: : .*)?\n {4}\S.{7}"  # a name, and then some words on it
    documented = ", ".join(re.findall(entry, sections.get("Parameters", ""), re.M))
    assert documented == ", ".join(
        p for p in inspect.signature(PUBLIC[name]).parameters if p != "self"
    )
    assert not re.search(r"\b(as|see) (for |given to )?`\w+`\.", text, re.I)


@pytest.mark.slow
def test_each_fast_path_gives_what_the_general_one_does():
    from benchmarks.fast_paths import fast_paths

    for path in fast_paths():
        results = [leaves(path.call())]
        CACHE.clear()
        with path.disabled():
            results.append(leaves(path.call()))
        CACHE.clear()
        for fast, general in zip(*results, strict=True):
            if not isinstance(fast, dict):
                assert error(fast, general) < 1e-5, path.name
