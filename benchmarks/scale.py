"""Time and memory as signals grow: one machine up to 10^8 samples, then 32 GB through Dask."""

import argparse
import resource
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import dask.array as da
import numpy as np
from dask.diagnostics import ProgressBar
from scipy import signal

import xdsp
from xdsp_backends.cache import CACHE

from .cases.common import own
from .harness import median_times
from .report import DOCS, machine

SOS, TAPS = xdsp.butter(8, 0.2, output="sos"), xdsp.firwin(31, 0.2, dtype="f4")
# Each takes a library, xdsp or scipy.signal, and the signal.
CALLS = {
    "resample_poly, 147/160": lambda lib, x: lib.resample_poly(x, 147, 160),
    "resample_poly, 16000/16001": lambda lib, x: lib.resample_poly(x, 16000, 16001),
    "convolve, 31 taps": lambda lib, x: (lib.convolve if lib is xdsp else lib.oaconvolve)(x, TAPS),
    "sosfilt, order 8": lambda lib, x: lib.sosfilt(own(lib, SOS, x), x),
    "welch, nperseg 1024": lambda lib, x: lib.welch(x, nperseg=1024)[1],
}
_MARK = "<!-- The rest is written by make bench-scale ARGS=--write. -->\n"


def through_dask(gigabytes: float) -> str:
    """Runs first, since the peak memory is that of the process so far."""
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
    return (
        f"Generating {x.nbytes / 1e9:.0f} GB of float32 noise in 32 MiB chunks, then "
        f"`resample_poly`, `sosfilt` and `welch`,\ntook {seconds:.0f} s on Dask's threads, with a "
        f"peak of {peak / 1e9:.2f} GB for the whole process. The pass band's density\nwas "
        f"{flat:.3f} times the theoretical one."
    )


def _cell(call: Callable[[], Any], seconds: float, samples: int) -> str:
    CACHE.clear()  # so that the plan counts too
    tracemalloc.start()
    size = call().nbytes
    beyond = tracemalloc.get_traced_memory()[1] - size
    tracemalloc.stop()
    return f"{seconds / samples * 1e9:.1f} ns, {beyond / 1e6:.0f} MB"


def on_one_machine() -> str:
    heads = ["One float32 channel", "10^6 samples", "10^7", "10^8", "SciPy at 10^8", "Speed-up"]
    rows = [heads, ["---"] * len(heads)]
    noise = np.random.default_rng(0).standard_normal(10**8, np.float32)
    runs = [(xdsp, 10**6), (xdsp, 10**7), (xdsp, 10**8), (signal, 10**8)]
    for name, function in CALLS.items():
        calls = [partial(function, library, noise[:n]) for library, n in runs]
        times = median_times(calls, 4)
        cells = map(_cell, calls, times, (n for _, n in runs))
        rows.append([name, *cells, f"{times[3] / times[2]:.1f}x"])
    return (
        "Time per sample, and peak memory beyond the input and the output, the plan's included.\n"
        "For `convolve`, SciPy runs `oaconvolve`.\n\n"
    ) + "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=32)
    parser.add_argument("--write", action="store_true", help="update docs/large-data.md")
    arguments = parser.parse_args()
    parts = through_dask(arguments.gigabytes), on_one_machine()
    text = "\n\n".join([machine(), *parts]) + "\n"
    print(text)
    if arguments.write:
        page = DOCS / "large-data.md"
        page.write_text(page.read_text("utf-8").partition(_MARK)[0] + _MARK + "\n" + text, "utf-8")


if __name__ == "__main__":
    main()
