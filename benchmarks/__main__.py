"""Time xdsp beside its peers."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tqdm import tqdm

from xdsp_backends import Missing, discover

from . import programs, report, sizes
from .cases import all_cases
from .harness import Result, measure

_progress = partial(tqdm, leave=False, disable=None)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    backends = ["numpy", "jax", "torch", "cupy"]
    parser.add_argument(
        "--backend", action="append", choices=backends, help="default: all but cupy"
    )
    parser.add_argument("--part", action="append", choices=list(_PARTS), help="default: all")
    parser.add_argument("-k", "--filter", action="append", help="only rows whose name has this")
    parser.add_argument("--rounds", type=int, default=3, help="turns for each contender")
    parser.add_argument("--write", action="store_true", help="rewrite those parts of the manual")
    parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write and (arguments.backend or arguments.filter):
        parser.error("--write makes whole parts, so it takes no --backend or --filter")
    return arguments


def _one_thread_run(rounds: int) -> list[Result]:
    """In a process of its own, since thread pools take their size at start-up."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "results")
        options = "--part=cases", f"--rounds={rounds}", f"--save={saved}"
        command = [sys.executable, "-m", "benchmarks", *options]
        subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
        os.sched_setaffinity(0, cores)
        return pickle.loads(saved.read_bytes())


def _matches(arguments: argparse.Namespace, name: str) -> bool:
    return any(word in name for word in arguments.filter or [""])


def _programs(arguments: argparse.Namespace) -> bool:
    names = [
        name
        for name, run in programs.PROGRAMS.items()
        if _matches(arguments, f"{name} {run.__doc__}")
    ]
    results = [programs.measure(name, arguments.rounds) for name in _progress(names)]
    if results:
        print(*report.program_lines(results), sep="\n", end="\n\n")
    if arguments.write:
        report.write_programs(results)
    return bool(results)


def _sizes(arguments: argparse.Namespace) -> bool:
    rows = [row for row in sizes.ROWS if _matches(arguments, row.title)]
    results = [(row, sizes.measure_row(row)) for row in _progress(rows)]
    if results:
        print(*report.size_lines(results), sep="\n", end="\n\n")
    if arguments.write:
        report.write_sizes(results)
    return bool(results)


def _cases(arguments: argparse.Namespace) -> bool:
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
    results = []
    for case, found in _progress(jobs):
        results.append(measure(case, found, arguments.rounds))
        tqdm.write(report.line(results[-1]))
    if arguments.save:
        arguments.save.write_bytes(pickle.dumps(results))
    if arguments.write:
        report.write_cases(results, _one_thread_run(arguments.rounds))
    return bool(results)


_PARTS = {"programs": _programs, "sizes": _sizes, "cases": _cases}


def main() -> None:
    arguments = _arguments()
    has_numpy = "numpy" in (arguments.backend or ["numpy"])
    parts = arguments.part or (list(_PARTS) if has_numpy else ["cases"])
    print(report.machine(), end="\n\n")
    if not sum(_PARTS[part](arguments) for part in parts):
        sys.exit("no row matches that --filter on that --backend")


if __name__ == "__main__":
    main()
