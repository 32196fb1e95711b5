"""Time xdsp beside its peers."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from tqdm import tqdm

from xdsp_backends import Missing, discover

from . import report
from .cases import all_cases
from .harness import Result, measure


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    backends = ["numpy", "jax", "torch", "cupy"]
    parser.add_argument(
        "--backend", action="append", choices=backends, help="default: all but cupy"
    )
    parser.add_argument("-k", "--filter", action="append", help="only rows whose name has this")
    parser.add_argument("--rounds", type=int, default=8, help="turns for each contender")
    parser.add_argument("--write", action="store_true", help="rewrite docs/performance.md")
    parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write and (arguments.backend or arguments.filter):
        parser.error("--write makes the whole page, so it takes no --backend or --filter")
    return arguments


def _one_thread_run(rounds: int) -> list[Result]:
    """In a process of its own, since thread pools take their size at start-up."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "results")
        command = [sys.executable, "-m", "benchmarks", f"--rounds={rounds}", f"--save={saved}"]
        subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
        os.sched_setaffinity(0, cores)
        return pickle.loads(saved.read_bytes())


def main() -> None:
    arguments = _arguments()
    wanted, devices = arguments.backend or ["numpy", "jax", "torch"], []
    for found in discover():
        if not isinstance(found, Missing):
            devices += [found] * (found.backend.name in wanted)
        elif found.label.lower().removeprefix("py") in (arguments.backend or ()):
            sys.exit(f"{found.label}: {found.reason}")
    jobs = [
        (case, found)
        for case in all_cases()
        if any(word in f"{case.group} {case.name}" for word in arguments.filter or [""])
        for found in devices
        if case.backends is None or found.backend.name in case.backends
    ]
    if not jobs:
        sys.exit("no row matches that --filter on that --backend")
    print(report.machine())
    results = []
    for case, found in tqdm(jobs, leave=False, disable=None):
        results.append(measure(case, found, arguments.rounds))
        tqdm.write(report.line(results[-1]))
    if arguments.save:
        arguments.save.write_bytes(pickle.dumps(results))
    if arguments.write:
        report.write_page(results, _one_thread_run(arguments.rounds))


if __name__ == "__main__":
    main()
