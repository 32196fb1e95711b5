"""Time and memory as signals grow: one machine up to 10^8 samples, then 32 GB through Dask."""

import argparse
import resource
import sys
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.diagnostics import ProgressBar
from scipy import signal

import xdsp
from xdsp_backends.cache import CACHE

from .cases.common import own
from .harness import median_times
from .report import DOCS, machine, table, with_range

SOS, TAPS = xdsp.butter(8, 0.2, output="sos"), xdsp.firwin(31, 0.2, dtype="f4")
# Each takes a library, xdsp or scipy.signal, and the signal.
CALLS = {
    "resample_poly, 147/160": lambda lib, x: lib.resample_poly(x, 147, 160),
    "resample_poly, 16000/16001": lambda lib, x: lib.resample_poly(x, 16000, 16001),
    "convolve, 31 taps": lambda lib, x: (lib.convolve if lib is xdsp else lib.oaconvolve)(x, TAPS),
    "sosfilt, order 8": lambda lib, x: lib.sosfilt(own(lib, SOS, x), x),
    "welch, nperseg 1024": lambda lib, x: lib.welch(x, nperseg=1024)[1],
}
_COLUMNS = (xdsp, 10**6), (xdsp, 10**7), (xdsp, 10**8), (signal, 10**8)
_Figures = TypeVar("_Figures")
_MARK = "<!-- The rest is written by make bench-scale ARGS=--write. -->\n"


def _in_fresh_processes(measure: Callable[[], _Figures], runs: int) -> list[_Figures]:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return [pool.submit(measure).result() for _ in range(runs)]


def _dask_figures(gigabytes: float) -> tuple[float, float, float]:
    """Seconds, the process's peak in GB, and the density over its theoretical value."""
    shape = (8, int(gigabytes * 1e9) // 32)
    x = da.random.default_rng(0).standard_normal(shape, dtype=np.float32, chunks=(8, 2**20))
    lowered = xdsp.sosfilt(SOS, xdsp.resample_poly(x, 147, 160, axis=-1))
    f, density = xdsp.welch(lowered, nperseg=1024)
    start = perf_counter()
    with ProgressBar(dt=2):
        density = density.compute()
    seconds = perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    # White noise of variance 1 has the one-sided density 2, and resampling narrows the band.
    flat = density[:, 2 : np.searchsorted(f.compute(), 0.05)].mean() / (2 * 147 / 160)
    return seconds, peak / 1e9, flat


def through_dask(gigabytes: float, runs: int) -> str:
    found = _in_fresh_processes(partial(_dask_figures, gigabytes), runs)
    seconds, peaks, densities = zip(*found, strict=True)
    took, peak = (
        with_range(seconds, "{:.0f}".format, " s"),
        with_range(peaks, "{:.2f}".format, " GB"),
    )
    return (
        f"Generating {gigabytes:g} GB of float32 noise in 32 MiB chunks, then `resample_poly`, "
        f"`sosfilt` and `welch`,\ntook {took} on Dask's threads, with a "
        f"peak of {peak} for the whole process.\n"
        f"The pass band's density was {median(densities):.3f} times the theoretical one."
    )


def _extra_megabytes(call: Callable[[], Any]) -> float:
    CACHE.clear()  # so that the plan counts too
    tracemalloc.start()
    size = call().nbytes
    beyond = tracemalloc.get_traced_memory()[1] - size
    tracemalloc.stop()
    return beyond / 1e6


def _machine_figures() -> list[list[list[float]]]:
    """(calls, 2, columns): nanoseconds per sample, then megabytes."""
    noise = np.random.default_rng(0).standard_normal(10**8, np.float32)
    figures = []
    for function in CALLS.values():
        calls = [partial(function, library, noise[:n]) for library, n in _COLUMNS]
        timed = zip(median_times(calls, 4), _COLUMNS, strict=True)
        times = [seconds / n * 1e9 for seconds, (_, n) in timed]
        figures.append([times, [*map(_extra_megabytes, calls)]])
    return figures


def on_one_machine(runs: int) -> str:
    heads = ["One float32 channel", "10^6 samples", "10^7", "10^8", "SciPy at 10^8", "Speed-up"]
    rows, tenths = [heads], "{:.1f}".format
    figures = np.stack(_in_fresh_processes(_machine_figures, runs), axis=-1)
    for name, (times, memory) in zip(CALLS, figures, strict=True):
        cells = (
            f"{with_range(nanoseconds, tenths, ' ns')}, {median(megabytes):.0f} MB"
            for nanoseconds, megabytes in zip(times, memory, strict=True)
        )
        rows.append([name, *cells, with_range(times[3] / times[2], tenths, "x")])
    return (
        "Time per sample, and peak memory beyond the input and the output, the plan's included.\n"
        "For `convolve`, SciPy runs `oaconvolve`.\n\n"
    ) + "\n".join(table(*rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=32)
    parser.add_argument("--runs", type=int, default=3, help="fresh processes for each figure")
    parser.add_argument("--write", action="store_true", help="update docs/large-data.md")
    arguments = parser.parse_args()
    runs = arguments.runs
    parts = through_dask(arguments.gigabytes, runs), on_one_machine(runs)
    method = f"Each figure is the median of {runs} fresh processes, with their range in brackets."
    text = "\n\n".join([f"{machine()}\n{method}", *parts]) + "\n"
    print(text)
    if arguments.write:
        page = DOCS / "large-data.md"
        page.write_text(page.read_text("utf-8").partition(_MARK)[0] + _MARK + "\n" + text, "utf-8")


if __name__ == "__main__":
    main()
