"""Results as text, as the performance page, and as a chart."""

import platform
import re
from importlib.metadata import version
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from statistics import median

from xdsp_backends.numpy_.threads import allowed_threads

from .harness import Result, Timing, machine_rates

DOCS = Path(__file__).parents[1] / "docs"
_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "jax": "JAX", "torch": "PyTorch"}
_CHARTED = (
    "resample_poly, 147/160",
    "resample_rate, 48000 to 44100",
    "resample_rate, 48000 to 16000",
    "sosfilt, order 8",
    "convolve, 31 taps",
    "convolve, 511 taps",
    "welch, nperseg 1024",
    "stft, nperseg 1024",
    "savgol_filter, 31 points",
    "melspectrogram, 400, hop 160, 80 mels",
    "fft, 2^21 complex64 in rows of 1024",
    "lfilter, 256 samples",
)
# Within this factor of the peer, a row is neither a win nor a loss.
_LEVEL = 1.1
_OPENING = """\
# Performance

Each figure is a speed-up: the fastest peer's time over ours, on the same work in the same run.
Below 1 it is a loss, and in bold. All are from a CPU; nothing here ran on a GPU.

![Speed-ups](images/speedups.svg)

A row within 10% of its peer counts as level. Each kind of work links to its rows.

{summary}

## Method

{machine}

`make bench EXTRAS=torch ARGS=--write` writes this page, and `--filter` picks rows by name. The rows
beside PhilTorch need that installed. To time a GPU, run
`make bench EXTRAS=cuda13 ARGS="--backend cupy"`.

- Unless a row says otherwise, the signal is 8 x 480,000 float32 and all arguments are defaults.
- xdsp and its peers take turns in one process, and each time is the best of all its calls. A
  call includes allocating its result. Plans are cached unless the row says that they are not.
- Peers in brackets are shown but not counted: they are specialists outside the SciPy stack.
- **One thread** is our time and speed-up in a second run, with everything held to one core.
  SciPy's filters use one core in both runs.
- **Error**, after each time, is the relative L2 distance from the first peer's float64 result.
- **Limit** is our time over the larger of two floors: one pass over the input and the output, and
  the textbook operation count at this machine's matrix product rate. It is left out for calls
  that are all overhead.
- JAX rows run under `jax.jit` and wait for the result. Compile time is not included.
- PyTorch rows run eagerly. A step is a value and its gradients for coefficients and signal.
- This is a shared virtual machine. Times move by 20% or more from run to run.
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


def _ratio(speedup: float) -> str:
    text = f"{speedup:.2f}x" if speedup < 2 else f"{speedup:.1f}x"
    return f"**{text}**" if round(speedup, 2) < 1 else text


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [row for row in info.read_text().splitlines() if "model name" in row]
        if info.exists()
        else []
    )
    cpu = names[0].partition(":")[2].strip() if names else platform.processor()
    bandwidth, rate = machine_rates()
    libraries = ", ".join(
        f"{label} {version(name)}" for name, label in _LIBRARIES.items() if find_spec(name)
    )
    return (
        f"Measured on {allowed_threads()} cores of an {cpu} ({bandwidth / 1e9:.0f} GB/s copying, "
        f"{rate / 1e9:.0f} GFLOP/s in float32),\n"
        f"with Python {platform.python_version()}, {libraries}."
    )


def _summary(results: list[Result]) -> str:
    lines = ["| Kind of work | Wins | Level | Losses | Median | Worst row |", "|---" * 6 + "|"]
    for group, grouped in groupby(results, lambda result: result.group):
        rows = sorted(grouped, key=lambda row: row.speedup)
        wins = sum(row.speedup > _LEVEL for row in rows)
        losses = sum(row.speedup < 1 / _LEVEL for row in rows)
        anchor = "-".join(re.findall(r"\w+", group.lower()))
        worst = f"{_ratio(rows[0].speedup)}: {rows[0].name}, on {rows[0].backend.split()[0]}"
        middle = _ratio(median(row.speedup for row in rows))
        cells = f"[{group}](#{anchor})", wins, len(rows) - wins - losses, losses, middle, worst
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def write_page(results: list[Result], one_thread: list[Result]) -> None:
    single = {(result.name, result.backend): result for result in one_thread}
    page = [_OPENING.format(summary=_summary(results), machine=machine())]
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
                _ratio(row.speedup),
            ]
            cells += [f"{duration(alone.ours.seconds)}, {_ratio(alone.speedup)}", limit]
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
