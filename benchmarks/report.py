"""Results as text, as the performance page, and as a chart."""

import platform
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from xdsp_backends.numpy_.threads import allowed_threads

from .harness import Result, Timing, machine_rates

DOCS = Path(__file__).parents[1] / "docs"
_CHARTED = (
    *("circular_convolve, 32,768 x 64", "convolve, 31 taps", "convolve, 511 taps"),
    *("resample_poly, 147/160", "resample_rate, 48000 to 44100", "resample_rate, 48000 to 44099.7"),
    *("sosfilt, order 8", "sosfiltfilt, order 8", "welch, nperseg 1024", "stft, nperseg 1024"),
    *("fft, 2^21 complex64 in rows of 1024", "lfilter, 256 samples"),
)
_METHOD = """\
# Performance

`make bench EXTRAS=torch ARGS=--write` writes this page. Nothing here ran on a GPU; to time one, run
`make bench EXTRAS=cuda13 ARGS="--backend cupy"`. `--filter` picks rows by name.

{machine}

- Unless a row says otherwise, the signal is 8 x 480,000 float32 and all arguments are defaults.
- xdsp and its peers take turns in one process, and each time is the best of all its calls. A
  call includes allocating its result. Plans are cached unless the row says that they are not.
- **Speed-up** is the fastest peer's time over ours. Below 1 it is a loss, and in bold. Peers in
  brackets are shown but not counted: they are specialists outside the SciPy stack.
- **One thread** is our time and speed-up in a second run, with everything held to one core.
  SciPy's filters use one core in both runs.
- **Error**, after each time, is the relative L2 distance from the first peer's float64 result.
- **Limit** is our time over the larger of two floors: one pass over the input and the output, and
  the textbook operation count at this machine's matrix product rate. It is left out for calls
  that are all overhead.
- JAX rows run under `jax.jit` and wait for the result. Compile time is not included.
- This is a shared virtual machine. Times move by 20% or more from run to run.

![Speed-ups](images/speedups.svg)
"""


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    return f"{seconds * 1e3:.1f} ms" if seconds < 0.1 else f"{seconds * 1e3:.0f} ms"


def _timing(timing: Timing) -> str:
    return duration(timing.seconds) + ("" if timing.error == "n/a" else f", {timing.error}")


def _peers(result: Result) -> str:
    named = [(f"{peer.name} {_timing(peer)}", peer.counted) for peer in result.peers]
    return "; ".join(text if counted else f"[{text}]" for text, counted in named)


def _ours(result: Result) -> str:
    compiled = result.compile_seconds
    return _timing(result.ours) + ("" if compiled is None else f" (compiles in {compiled:.1f} s)")


def line(result: Result) -> str:
    name = f"{result.name} [{result.backend}]"
    return f"{name:<58}{result.speedup:6.2f}x  xdsp {_ours(result)}; {_peers(result)}"


def _ratio(result: Result) -> str:
    text = f"{result.speedup:.2f}x" if result.speedup < 2 else f"{result.speedup:.1f}x"
    return f"**{text}**" if round(result.speedup, 2) < 1 else text


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [row for row in info.read_text().splitlines() if "model name" in row]
        if info.exists()
        else []
    )
    cpu = names[0].partition(":")[2].strip() if names else platform.processor()
    bandwidth, rate = machine_rates()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "JAX"))
    return (
        f"Measured on {allowed_threads()} cores of an {cpu} ({bandwidth / 1e9:.0f} GB/s copying, "
        f"{rate / 1e9:.0f} GFLOP/s in float32),\n"
        f"with Python {platform.python_version()}, {libraries}."
    )


def write_page(results: list[Result], one_thread: list[Result]) -> None:
    single = {(result.name, result.backend): result for result in one_thread}
    page = [_METHOD.format(machine=machine())]
    for group, rows in groupby(results, lambda result: result.group):
        page += [
            f"## {group}\n",
            "| Case | Backend | xdsp | Peers | Speed-up | One thread | Limit |",
        ]
        page.append("|---" * 7 + "|")
        for row in rows:
            alone = single[row.name, row.backend]
            limit = (
                f"{row.ours.seconds / row.limit_seconds:.0f}x" if row.limit_seconds > 1e-4 else ""
            )
            cells = [
                row.name,
                row.backend.split()[0],
                _ours(row),
                _peers(row).replace("[", "\\["),
                _ratio(row),
            ]
            cells += [f"{duration(alone.ours.seconds)}, {_ratio(alone)}", limit]
            page.append(f"| {' | '.join(cells)} |")
        page.append("")
    (DOCS / "performance.md").write_text("\n".join(page), encoding="utf-8")
    _write_chart(
        *(
            [r for r in run if r.backend == "NumPy" and r.name in _CHARTED]
            for run in (results, one_thread)
        )
    )


def _write_chart(results: list[Result], one_thread: list[Result]) -> None:
    from matplotlib import pyplot, ticker

    figure, ax = pyplot.subplots(figsize=(8, 4.6), layout="constrained")
    for shift, run, label in (
        (-0.2, results, f"{allowed_threads()} threads"),
        (0.2, one_thread, "1 thread"),
    ):
        places = [index + shift for index in range(len(run))]
        bars = ax.barh(places, [row.speedup - 1 for row in run], 0.4, left=1, label=label)
        ax.bar_label(bars, [f"{row.speedup:.1f}" for row in run], padding=2, fontsize="small")
    ax.set_yticks(range(len(results)), [f"{row.name} ({row.best.name})" for row in results])
    ax.set(xscale="log", xlim=(0.06, 16), xlabel="Speed-up on NumPy over the fastest peer")
    ax.set_xticks([0.1, 0.25, 0.5, 1, 2, 4, 8])
    ax.xaxis.set(major_formatter="{x:g}x", minor_locator=ticker.NullLocator())
    ax.axvline(1, color="k", linewidth=0.8)
    ax.invert_yaxis()
    ax.legend(loc="upper left")
    with pyplot.rc_context({"svg.hashsalt": "xdsp"}):
        figure.savefig(DOCS / "images" / "speedups.svg", metadata={"Date": None})
