"""Time xdsp beside its peers."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from xdsp_backends import Missing, discover

from . import compiled, packages, programs, report, sizes, streams
from .cases import all_cases
from .harness import Result, Runs, measure

_progress = partial(tqdm, leave=False, disable=None)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    backends = ["numpy", "jax", "torch", "cupy"]
    parser.add_argument(
        "--backend", action="append", choices=backends, help="default: all but cupy"
    )
    parser.add_argument("--part", action="append", choices=list(_PARTS), help="default: all")
    parser.add_argument("-k", "--filter", action="append", help="only rows whose name has this")
    parser.add_argument("--runs", type=int, default=3, help="fresh processes for each figure")
    parser.add_argument("--write", action="store_true", help="rewrite those parts of the manual")
    parser.add_argument("--rounds", type=int, default=2, help="turns within a process")
    parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write and (arguments.backend or arguments.filter):
        parser.error("--write makes whole parts, so it takes no --backend or --filter")
    return arguments


def _in_fresh_processes(part: str, runs: int, *options: str, **variables: str) -> list[Any]:
    """For each row, its results in all the runs."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "results")
        for _ in range(runs):
            command = [sys.executable, "-m", "benchmarks", f"--part={part}", f"--save={saved}"]
            if subprocess.run([*command, *options], env=os.environ | variables).returncode:
                sys.exit(1)
            found.append(pickle.loads(saved.read_bytes()))
    return list(zip(*found, strict=True))


def _options(arguments: argparse.Namespace) -> list[str]:
    filters = (f"--filter={word}" for word in arguments.filter or ())
    backends = (f"--backend={name}" for name in arguments.backend or ())
    return [*filters, *backends, f"--rounds={arguments.rounds}"]


@contextmanager
def _one_core() -> Iterator[dict[str, str]]:
    """For a child process, with its variables. Thread pools take their size at start-up."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield {"OMP_NUM_THREADS": "1"}
    finally:
        os.sched_setaffinity(0, cores)


def _on_one_core(part: str, runs: int, *options: str) -> list[Any]:
    with _one_core() as variables:
        return _in_fresh_processes(part, runs, *options, **variables)


def _on_one_and_all(part: str, arguments: argparse.Namespace) -> tuple[list[Any], list[Any]]:
    job = part, arguments.runs, *_options(arguments)
    return _on_one_core(*job), _in_fresh_processes(*job)


def _matches(arguments: argparse.Namespace, name: str) -> bool:
    return any(word in name for word in arguments.filter or [""])


def _programs(arguments: argparse.Namespace) -> bool:
    names = [
        name
        for name, run in programs.PROGRAMS.items()
        if _matches(arguments, f"{name} {run.__doc__}")
    ]
    results = [programs.measure(name, arguments.runs) for name in _progress(names)]
    if not results:
        return False
    with _one_core() as variables:
        alone = [programs.measure(name, arguments.runs, **variables)[1] for name in names]
    start = programs.from_process_start(arguments.runs)
    print(*report.program_lines(results, alone, start), sep="\n", end="\n\n")
    if arguments.write:
        report.write_programs(results, alone, start)
    return True


def _packages(arguments: argparse.Namespace) -> bool:
    is_wanted = _matches(arguments, " ".join(packages.PROGRAMS))
    if arguments.save:
        arguments.save.write_bytes(pickle.dumps(packages.measure()))
    elif is_wanted:
        lines = report.package_lines(*_on_one_and_all("packages", arguments))
        print(*lines, sep="\n", end="\n\n")
        if arguments.write:
            report.write_section("packages", lines, report.DOCS / "from-scipy.md")
    return is_wanted


def _sizes(arguments: argparse.Namespace) -> bool:
    rows = [row for row in sizes.ROWS if _matches(arguments, row.title)]
    if arguments.save:
        arguments.save.write_bytes(pickle.dumps([*map(sizes.measure_row, _progress(rows))]))
    elif rows:
        alone, together = (
            list(map(sizes.combined, f)) for f in _on_one_and_all("sizes", arguments)
        )
        print(*report.size_lines(rows, together), sep="\n", end="\n\n")
        if arguments.write:
            report.write_sizes(rows, alone, together)
    return bool(rows)


def _compiled(arguments: argparse.Namespace) -> bool:
    rows = [row for row in compiled.rows() if _matches(arguments, row.title)]
    if arguments.save:
        loading = compiled.loading_seconds()
        found = [[compiled.measure(row, p, arguments.rounds) for p in "fd"] for row in rows]
        arguments.save.write_bytes(pickle.dumps([loading, *found]))
    elif rows:
        found = _on_one_and_all("compiled", arguments)
        lines = report.compiled_lines(rows, *found)
        print(*lines, sep="\n", end="\n\n")
        if arguments.write:
            report.write_section("compiled", lines)
            report.write_core(rows, *found)
    return bool(rows)


def _streams(arguments: argparse.Namespace) -> bool:
    rows = [row for row in streams.rows() if _matches(arguments, row.title)]
    if arguments.save:
        arguments.save.write_bytes(pickle.dumps(list(map(streams.measure, rows))))
    elif rows:
        lines = report.stream_lines(
            rows, _on_one_core("streams", arguments.runs, *_options(arguments))
        )
        print(*lines, sep="\n", end="\n\n")
        if arguments.write:
            report.write_section("streams", lines, report.DOCS / "streaming.md")
    return bool(rows)


def _measured_here(arguments: argparse.Namespace) -> list[Result]:
    wanted, devices = arguments.backend or ["numpy", "jax", "torch"], []
    for found in discover():
        if not isinstance(found, Missing):
            devices += [found] * (found.backend.name in wanted)
        elif found.label.lower().removeprefix("py") in (arguments.backend or ()):
            sys.exit(f"{found.label}: {found.reason}")
    jobs = [
        (case, found)
        for case in all_cases()
        if _matches(arguments, f"{case.group} {case.name}")
        for found in devices
        if case.backends is None or found.backend.name in case.backends
    ]
    return [measure(case, found, arguments.rounds) for case, found in _progress(jobs)]


def _cases(arguments: argparse.Namespace) -> bool:
    if arguments.save:
        arguments.save.write_bytes(pickle.dumps(_measured_here(arguments)))
        return True
    results = list(map(Runs, _in_fresh_processes("cases", arguments.runs, *_options(arguments))))
    print(*map(report.line, results), sep="\n")
    if arguments.write:
        alone = _on_one_core("cases", arguments.runs, *_options(arguments))
        report.write_cases(results, list(map(Runs, alone)))
    return bool(results)


_PARTS = {
    "compiled": _compiled,
    "programs": _programs,
    "packages": _packages,
    "streams": _streams,
    "sizes": _sizes,
    "cases": _cases,
}


def main() -> None:
    arguments = _arguments()
    has_numpy = "numpy" in (arguments.backend or ["numpy"])
    parts = arguments.part or (list(_PARTS) if has_numpy else ["cases"])
    if not arguments.save:
        print(report.machine(), end="\n\n")
    if not sum(_PARTS[part](arguments) for part in parts):
        sys.exit("no row matches that --filter on that --backend")


if __name__ == "__main__":
    main()
